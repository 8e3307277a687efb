"""What tuning and resampling may assume of a loss that the user wrote."""

import cvxpy as cp
import numpy as np
import pytest
from scipy.linalg import sqrtm

import convexgraph as cg

from ..plain import chain, draw, gaussian

X = draw(chain(6), 400, 0)


def from_outside(T, S):
    return cp.sum_squares(X @ T) / (2 * len(X)) - cp.trace(T)


def d_trace(T, S):
    return cp.sum_squares(sqrtm(S) @ T) / 2 - cp.trace(T)


@pytest.mark.parametrize("by", [None, np.arange(400) % 2])
@pytest.mark.parametrize("use", ["cv", "stars", "bootstrap"])
def test_a_loss_that_ignores_its_data_is_not_resampled(use, by):
    loss = cg.CustomLoss(from_outside, X, by=by)
    assert (loss + cg.Lasso(0.05)).solve().certified
    with pytest.raises(ValueError, match=r"CustomLoss\(from_outside\) does not depend on S"):
        if use == "bootstrap":
            cg.bootstrap(loss + cg.Lasso(0.05), draws=3, n_jobs=1)
        else:
            cg.select(loss + cg.Lasso([0.05, 0.1]), use, n_jobs=1)


def test_a_loss_with_its_data_in_a_constraint_is_resampled():
    def clime(T, S):
        return cp.sum(cp.abs(T)), [cp.abs(S @ T - np.eye(6)) <= 0.1]

    edges = cg.bootstrap(cg.CustomLoss(clime, X), draws=5, n_jobs=1).edges
    assert (edges.upper - edges.lower).max() > 0.01


@pytest.mark.parametrize("kind", ["precision", "interaction"])
def test_a_loss_for_a_difference_is_not_scored_as_a_graph_of_its_data(kind):
    other = np.cov(draw(chain(6), 400, 1).T)

    def difference(D, S):
        return cp.sum_squares(sqrtm(S) @ D @ sqrtm(other)) / 2 - cp.trace(D @ (other - S))

    with pytest.raises(ValueError, match="estimates something else.*'cv'"):
        cg.select(cg.CustomLoss(difference, X, kind=kind) + cg.Lasso(), "structure")


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("scale", [1, 100])
@pytest.mark.parametrize("fn", [d_trace, gaussian])
def test_a_loss_for_the_precision_matrix_is(fn, scale):
    fit = cg.select(cg.CustomLoss(fn, X * scale) + cg.Lasso(), "structure", n_jobs=1).fit
    built_in = cg.select(cg.Gaussian(X, True) + cg.Lasso(), "structure").fit
    assert np.array_equal(fit.matrix != 0, built_in.matrix != 0)
    assert fit.matrix[chain(6) != 0].all()
