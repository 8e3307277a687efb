"""Compiled losses, against plain cvxpy and against the built-in ones."""

import pickle

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import convexgraph as cg
from benchmarks import literature
from benchmarks.literature import l1

from ..helpers import X
from ..setups.expressions import LOSS
from .helpers import S, assert_proven, optimum


@pytest.mark.parametrize("name", literature.LOSSES)
def test_a_custom_loss_against_plain_cvxpy(name, tmp_path):
    fn, lam = literature.LOSSES[name]
    model = cg.CustomLoss(fn, X, standardize=True) + cg.Lasso(lam)
    best, fit = optimum("custom", S, lambda T: fn(T, S), lambda T: lam * l1(T)), model.solve()
    assert_proven(fit, best)
    assert 0 < len(fit.edges()) < 28 and cg.crosscheck(model).ok
    assert model.to_cvxpy().solve(cp.CLARABEL) == pytest.approx(best, abs=1e-5)
    assert model.evaluate(fit.matrix).objective == pytest.approx(fit.objective)
    assert pickle.loads(pickle.dumps(model)).solve().objective == pytest.approx(fit.objective)
    assert np.array_equal(fit.refit().matrix == 0, fit.matrix == 0)
    fit.save(tmp_path / "fit")
    loaded = cg.load(tmp_path / "fit")
    pd.testing.assert_frame_equal(loaded.edges(), fit.edges())
    with pytest.raises(ValueError, match="is code"):
        loaded.refit()


def test_the_gaussian_loss_as_a_custom_loss():
    loss = cg.CustomLoss(lambda T, S: cp.trace(S @ T) - cp.log_det(T), X, standardize=True)
    fit, built_in = ((each + cg.Lasso(0.1)).solve(tol=1e-8) for each in (loss, LOSS))
    assert_proven(fit, built_in.objective)
    assert np.array_equal(fit.matrix == 0, built_in.matrix == 0)
    ours, theirs = (cg.select(each + cg.Lasso([0.01, 0.05, 0.3]), folds=2) for each in (loss, LOSS))
    np.testing.assert_allclose(ours.scores["score"], theirs.scores["score"], atol=5e-3)


def test_a_custom_loss_need_not_be_definite_and_finds_its_own_range():
    loss = cg.CustomLoss(lambda T, S: cp.sum_squares(T + S) / 2, X, True, kind="covariance")
    fit = (loss + cg.Lasso(0.2)).solve(tol=1e-9)
    expected = -np.where(np.eye(8), S, S - np.clip(S, -0.2, 0.2))
    np.testing.assert_allclose(fit.matrix, expected, atol=1e-4)
    path = (cg.CustomLoss(literature.d_trace, X, True) + cg.Lasso()).path()
    assert len(path[0].edges()) > 20 and len(path[-1].edges()) == 0 < len(path[-3].edges())


def test_a_custom_loss_says_what_it_cannot_do():
    with pytest.raises(ValueError, match="no BIC"):
        cg.select(cg.CustomLoss(literature.d_trace, X) + cg.Lasso([0.1, 1]), "bic")
    with pytest.raises(ValueError, match="stars"):
        cg.select(cg.CustomLoss(literature.clime, X) + cg.Lasso([0.1, 1]))
    with pytest.raises(cg.NoMinimumError):
        (cg.CustomLoss(literature.d_trace, np.asarray(X)[:4]) + cg.Lasso(0.01)).solve()
    with pytest.raises(ValueError, match=r"CustomLoss\(fn\) is not convex"):
        cg.CustomLoss(lambda T, S: -cp.sum_squares(T - S), X).solve()
    with pytest.raises(TypeError, match="needs fn"):
        cg.CustomLoss(X)
