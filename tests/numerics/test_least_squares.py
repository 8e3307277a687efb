"""A factor that is updated behaves as one that is made anew."""

import numpy as np
import pytest
from scipy import sparse

from convexgraph.numerics.least_squares import LeastSquares

DIFFERENCES = np.array([[1.0, -1.0, 0.0], [0.0, 1.0, -1.0]])
RIGHT_SIDE = np.array([1.0, 2.0, 4.0])
WEIGHTS = np.ones(2)
LOST_IN_ROUNDING = np.full(3, 1e-30)  # With this diagonal, the last pivot is exactly zero.


def dense_solution(own):
    return np.linalg.solve(np.diag(own) + DIFFERENCES.T @ DIFFERENCES, RIGHT_SIDE)


def test_a_zero_pivot_is_refused_in_a_first_factor():
    system = LeastSquares(sparse.csr_array(DIFFERENCES))
    with pytest.raises(FloatingPointError):
        system.factored("role", LOST_IN_ROUNDING, WEIGHTS)(RIGHT_SIDE)


def test_a_zero_pivot_is_refused_in_an_update_and_spoils_no_other_solve():
    system = LeastSquares(sparse.csr_array(DIFFERENCES))
    earlier = system.factored("role", np.ones(3), WEIGHTS)
    earlier(RIGHT_SIDE)
    with pytest.raises(FloatingPointError):
        system.factored("role", LOST_IN_ROUNDING, WEIGHTS)(RIGHT_SIDE)
    np.testing.assert_allclose(earlier(RIGHT_SIDE), dense_solution(np.ones(3)))
    later = system.factored("role", np.full(3, 2.0), WEIGHTS)
    np.testing.assert_allclose(later(RIGHT_SIDE), dense_solution(np.full(3, 2.0)))
