"""The criteria, also on data where they could choose a useless strength in silence."""

import cvxpy as cp
import numpy as np
import pytest

import convexgraph as cg

from ..helpers import TREE, X, off
from ..setups.chains import chain
from ..setups.expressions import LOSS, RAW_LOSS

pytestmark = pytest.mark.filterwarnings("ignore:.*edge of the grid")
FOLDS = np.arange(80) % 4


def gaussian_score(S, theta):
    return np.trace(S @ theta) - np.linalg.slogdet(theta)[1]


@pytest.mark.parametrize("refit", [False, True])
def test_cross_validation_uses_the_training_rows_alone(refit):
    def held_out(lam, fold):
        train, test = X[fold != FOLDS], X[fold == FOLDS]
        fit = (cg.Gaussian(train, True) + cg.Clusterpath(lam, k=2)).solve(tol=1e-11)
        Z = ((test - train.mean()) / train.std(ddof=0)).to_numpy()
        return gaussian_score(Z.T @ Z / len(Z), (fit.refit() if refit else fit).matrix)

    model = cg.Gaussian(X, True) + cg.Clusterpath([0.2, 1.0, 5.0], k=2)
    selection = cg.select(model, folds=FOLDS, refit=refit, tol=1e-11)
    expected = [np.mean([held_out(lam, fold) for fold in range(4)]) for lam in (0.2, 1.0, 5.0)]
    np.testing.assert_allclose(selection.scores["score"], expected, atol=1e-4)
    assert selection.params == {"Clusterpath.lam": (0.2, 1.0, 5.0)[np.argmin(expected)]}


@pytest.mark.parametrize("count", [4, 16])
def test_the_covariance_targets_score(count):
    folds, expected = np.arange(80) % count, []
    for fold in range(count):
        train, test = X[folds != fold], X[folds == fold]
        sigma = (cg.Gaussian(train, target="covariance") + cg.Lasso(0.1)).solve(tol=1e-12).matrix
        if len(test) > 8:
            expected.append(gaussian_score(np.linalg.inv(test.cov(ddof=0)), sigma))
        else:
            Z = (test - train.mean()).to_numpy()
            expected.append(gaussian_score(Z.T @ Z / len(Z), np.linalg.inv(sigma)))
    model = cg.Gaussian(X, target="covariance") + cg.Lasso([0.1])
    assert cg.select(model, folds=folds, tol=1e-12).scores["score"][0] == pytest.approx(
        np.mean(expected)
    )


def test_the_information_criteria():
    S, fit = RAW_LOSS.covariance, (RAW_LOSS + cg.Lasso(0.2)).solve(tol=1e-12)
    deviance, edges = 80 * gaussian_score(S, fit.matrix), len(fit.edges())
    for criterion, price in [("bic", np.log(80)), ("ebic", np.log(80) + 2 * np.log(8))]:
        for loss in (RAW_LOSS, cg.Gaussian(covariance=S, n_samples=80)):
            score = cg.select(loss + cg.Lasso([0.2]), criterion, tol=1e-12).scores["score"][0]
            assert score == pytest.approx(deviance + price * edges)
    hub = cg.select(RAW_LOSS + cg.Hub([0.4], 0.2, 0.8), "bic")
    Z, V, hubs = hub.fit.parts["Z"], hub.fit.parts["V"], len(hub.fit.hubs)
    count = np.count_nonzero(off(Z)) / 2 + hubs + 0.2 * (np.count_nonzero(V + V.T) / 2 - hubs)
    assert hubs and hub.scores["score"][0] == pytest.approx(
        80 * gaussian_score(S, hub.fit.matrix) + np.log(80) * count
    )
    assert (RAW_LOSS + cg.Clusterpath(1e3)).solve().degrees_of_freedom == 2
    assert (RAW_LOSS + cg.TreeAggregation(1e3, TREE)).solve().degrees_of_freedom == 9


def test_stars_keeps_the_true_edges_and_reports_their_frequency():
    theta = np.eye(20) + 0.4 * (np.eye(20, k=1) + np.eye(20, k=-1))
    rows = np.random.default_rng(0).multivariate_normal(np.zeros(20), np.linalg.inv(theta), 600)
    selection = cg.select(cg.Gaussian(rows, True) + cg.Lasso(), "stars")
    assert selection.scores.query("chosen")["score"].item() <= 0.05
    assert cg.metrics.false_negative_rate(theta, selection.fit) == 0
    often = selection.frequencies.query("target == source + 1")["frequency"]
    assert len(often) == 19 and often.min() > 0.9 and selection.frequencies["frequency"].min() < 0.5


@pytest.mark.parametrize("criterion", ["cv", "ebic"])
@pytest.mark.parametrize("seed", range(3))
def test_log_ratios_are_tuned_like_any_other_data(seed, criterion):
    counts = np.random.default_rng(seed).poisson(np.exp(4 + chain(20, 500, seed)))
    loss = cg.Gaussian(cg.preprocess.clr(counts).round(5 + 9 * seed), standardize=seed > 0)
    with pytest.warns(UserWarning, match="linearly dependent"):
        selection = cg.select(loss + cg.Lasso(), criterion)
    assert selection.fit.matrix.diagonal(1).all() and len(selection.fit.edges()) < 95
    assert len(selection.notes) == 1


@pytest.mark.parametrize("criterion", ["bic", "ebic"])
@pytest.mark.parametrize("seed", range(3))
def test_an_indefinite_matrix_is_not_tuned_to_the_edge_of_having_a_minimum(seed, criterion):
    signs = np.sign(chain(20, 150, seed, 0.48))
    S = np.sin(np.pi / 2 * signs.T @ signs / 150)
    with pytest.warns(UserWarning, match="S is indefinite.*repair S"):
        selection = cg.select(cg.Gaussian(covariance=S, n_samples=150) + cg.Lasso(), criterion)
    bounded = selection.scores.query("score < inf")
    assert not bounded["chosen"].iloc[:3].any() and len(selection.fit.edges()) < 100


@pytest.mark.parametrize("seed", range(3))
def test_bic_with_fewer_rows_than_variables_does_not_fall_to_the_weakest_strength(seed):
    selection = cg.select(cg.Gaussian(chain(40, 12, seed), True) + cg.Lasso(), "bic")
    assert len(selection.fit.edges()) < 80


@pytest.mark.parametrize("gaps", ["empty rows", "one value", "three columns", "at random"])
@pytest.mark.filterwarnings("ignore:Dropped")
def test_gaps_are_not_counted_as_observations(gaps):
    rng = np.random.default_rng(0)
    row, column = np.indices((1000, 15))
    missing = {
        "empty rows": row >= 100,
        "one value": (row >= 100) & (column != row % 15),
        "three columns": (row >= 30) & (column < 3),
        "at random": rng.random((1000, 15)) < 0.75,
    }[gaps]
    loss = cg.Gaussian(np.where(missing, np.nan, rng.normal(size=(1000, 15))), missing="pairwise")
    assert len(cg.select(loss + cg.Lasso(), "ebic").fit.edges()) == 0


def test_stars_refines_the_grid_where_it_crosses_the_bound():
    selection = cg.select(cg.Gaussian(chain(120, 20, 0), True) + cg.Lasso(), "stars")
    assert 0.045 < selection.scores.query("chosen")["score"].item() <= 0.05


def test_bic_refuses_a_penalty_whose_degrees_of_freedom_are_unknown():
    smooth = cg.Custom(fn=lambda T: cp.pnorm(T[0], 2.7, approx=False))
    with pytest.raises(ValueError, match=r"Custom\(fn\).*criterion='cv'"):
        cg.select(LOSS + smooth, "bic")
