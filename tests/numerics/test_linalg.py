"""The sparse log determinant."""

import numpy as np
import pytest

from convexgraph.numerics import linalg


def test_the_sparse_log_determinant():
    p = 400
    chain = np.eye(p) + 0.4 * (np.eye(p, k=1) + np.eye(p, k=-1))
    chain[:30, :30] += 0.1
    assert linalg.logdet(chain) == pytest.approx(np.linalg.slogdet(chain)[1])
    assert linalg.logdet(chain - 0.3 * np.eye(p)) == -np.inf
