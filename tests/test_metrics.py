"""The measures of a fit against the truth."""

import numpy as np
import pytest

from convexgraph import metrics


def test_the_measures():
    truth = np.array([[1, 0.2, 0.2], [0.2, 1, 0], [0.2, 0, 1]])
    estimate = np.array([[1, 0.2, 0], [0.2, 1, 0.1], [0, 0.1, 1]])
    assert metrics.false_positive_rate(truth, estimate) == 1
    assert metrics.false_negative_rate(truth, estimate) == 0.5
    assert metrics.frobenius(truth, estimate) == pytest.approx(0.1**0.5)
    assert metrics.kl_divergence(np.eye(3), 2 * np.eye(3)) == pytest.approx(3 - 3 * np.log(2))
    assert metrics.rand_index([0, 0, 1], [0, 1, 1]) == pytest.approx(1 / 3)
    expected = {
        "edges": 2,
        "correct_edges": 1,
        "hub_edges": 0.5,
        "hub_nodes": 0,
        "squared_error": 0.05,
    }
    assert metrics.hub_measures(truth, estimate, [0], degree=2) == pytest.approx(expected)
