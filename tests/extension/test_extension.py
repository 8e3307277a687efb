"""A new loss and a new term, one file each, work everywhere without an edit to the package."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import convexgraph as cg

from .d_trace import DTrace
from .tilted import Tilted

NAMES = list("abcdefg")
CHAIN = {("a", "b"), ("b", "c"), ("c", "d"), ("d", "e"), ("e", "f"), ("f", "g")}


def chain(seed, n=800):
    """Only the edge between c and d is negative."""
    precision = np.eye(7) - 0.4 * (np.eye(7, k=1) + np.eye(7, k=-1))
    precision[2, 3] = precision[3, 2] = 0.4
    rng = np.random.default_rng(seed)
    rows = rng.multivariate_normal(np.zeros(7), np.linalg.inv(precision), n)
    return pd.DataFrame(rows, columns=NAMES)


def edges(fit):
    return set(zip(fit.edges()["source"], fit.edges()["target"]))


LOSS = DTrace(chain(0), standardize=True)


def test_the_fit_is_certified_and_agrees_with_plain_cvxpy():
    theta = cp.Variable((7, 7), symmetric=True)
    root = np.linalg.cholesky(np.corrcoef(chain(0).T))
    penalty = cp.sum(cp.multiply(1 - np.eye(7), 0.5 * theta + 1.5 * cp.abs(theta)))
    cost = cp.sum_squares(theta @ root) / 2 - cp.trace(theta) + 0.1 * penalty
    optimum = cp.Problem(cp.Minimize(cost)).solve(solver="CLARABEL")
    fit = (LOSS + Tilted(0.1)).solve()
    assert fit.certified and fit.objective - fit.gap - 1e-7 <= optimum <= fit.objective + 1e-7
    assert cg.crosscheck(LOSS + Tilted(0.1)).ok


@pytest.mark.parametrize("criterion", ["cv", "bic", "stars", "structure"])
def test_they_are_tuned(criterion):
    selection = cg.select(LOSS + Tilted(), criterion, subsamples=5)
    assert edges(selection.fit) >= CHAIN and "rivals" in selection.scores
    if criterion == "structure":
        built_in = cg.select(cg.Gaussian(chain(0), standardize=True) + cg.Lasso(), criterion)
        assert edges(selection.fit) == edges(built_in.fit)


def test_they_are_bootstrapped():
    draws = cg.bootstrap(LOSS + Tilted(0.1), 20)
    often = draws.nodes["rival_frequency"]
    assert often[["c", "d"]].min() == 1 and often[["a", "g"]].max() < 0.3


def test_they_are_saved_refitted_and_reported(tmp_path):
    fit = (LOSS + Tilted(0.1)).solve()
    fit.save(tmp_path / "fit.npz")
    loaded = cg.load(tmp_path / "fit.npz")
    assert str(loaded) == str(fit) and "2 rivals" in str(fit)
    assert loaded.nodes()["rival"].tolist() == [name in "cd" for name in NAMES]
    assert np.allclose(loaded.refit().matrix, fit.refit().matrix)
    cg.export(loaded, tmp_path / "out")
    page = (tmp_path / "out/report.html").read_text("utf-8")
    assert "2 rivals, with a negative edge" in page and "tr ΘSΘ" in page


def test_they_take_several_classes():
    loss = DTrace({"first": chain(1), "second": chain(2)}, standardize=True)
    fit = (loss + Tilted(0.1) + cg.Fused(1.0)).solve()
    assert fit.certified and edges(fit["first"]) == edges(fit["second"]) >= CHAIN
