"""Entries that are known to be zero."""

import numpy as np

from ..helpers import data, model


def test_known_zeros_alone_match_the_covariance_on_the_graph():
    fit, S = model("precision", "zeros").solve(tol=1e-12), data().cov(ddof=0).to_numpy()
    assert (fit.matrix == 0).sum() == 6
    np.testing.assert_allclose(fit.covariance[fit.matrix != 0], S[fit.matrix != 0], atol=1e-5)
