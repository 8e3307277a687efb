"""Data on which a criterion could choose a useless strength in silence."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import GroupKFold, KFold, PredefinedSplit

import convexgraph as cg

from .helpers import data

pytestmark = pytest.mark.filterwarnings("ignore:.*edge of the grid")
X = data()
LOSS = cg.Gaussian(X, standardize=True)


def chain(p, n, seed, strength=0.4):
    theta = np.eye(p) + strength * (np.eye(p, k=1) + np.eye(p, k=-1))
    return np.random.default_rng(seed).multivariate_normal(np.zeros(p), np.linalg.inv(theta), n)


@pytest.mark.parametrize("criterion", ["cv", "ebic"])
@pytest.mark.parametrize("seed", range(3))
def test_log_ratios_are_tuned_like_any_other_data(seed, criterion):
    counts = np.random.default_rng(seed).poisson(np.exp(4 + chain(20, 500, seed)))
    loss = cg.Gaussian(cg.preprocess.clr(counts).round(5 + 9 * seed), standardize=seed > 0)
    with pytest.warns(UserWarning, match="linearly dependent"):
        selection = cg.select(loss + cg.Lasso(), criterion)
    assert selection.fit.matrix.diagonal(1).all() and len(selection.fit.edges()) < 95
    assert len(selection.notes) == 1


def test_the_note_names_only_the_dependent_columns():
    with pytest.warns(UserWarning, match="columns 'b', 'd', 'total' are linearly dependent"):
        cg.select(cg.Gaussian(X.assign(total=X["b"] + X["d"])) + cg.Lasso(), "bic")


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


def test_the_log_ratio_adds_a_pseudocount_to_counts_alone():
    counts = np.random.default_rng(0).integers(1, 50, (6, 4))
    shares = counts / counts.sum(axis=1, keepdims=True)

    def centred(x):
        return np.log(x) - np.log(x).mean(axis=1, keepdims=True)

    np.testing.assert_allclose(cg.preprocess.clr(shares), centred(counts))
    np.testing.assert_allclose(cg.preprocess.clr(counts * 1.0), centred(counts + 1))
    np.testing.assert_allclose(cg.preprocess.clr(shares, 1.0), centred(shares + 1))
    with pytest.raises(ValueError, match="Column 1 has zeros.*pseudocount=0.05"):
        cg.preprocess.clr([[1, 0], [0.9, 0.1]])


def test_the_log_ratio_names_columns_that_are_hardly_ever_counted():
    counts = pd.DataFrame(np.random.default_rng(0).integers(1, 50, (40, 3)))
    with pytest.raises(ValueError, match="'absent' is zero in every row"):
        cg.preprocess.clr(counts.assign(absent=0))
    with pytest.warns(UserWarning, match="'rare' is zero in over 95%"):
        cg.preprocess.clr(counts.assign(rare=np.arange(40) == 3))


def test_stars_refines_the_grid_where_it_crosses_the_bound():
    selection = cg.select(cg.Gaussian(chain(120, 20, 0), True) + cg.Lasso(), "stars")
    assert 0.045 < selection.scores.query("chosen")["score"].item() <= 0.05


def test_an_ising_strength_means_the_same_on_a_subsample():
    theta = np.eye(12, k=1) + np.eye(12, k=-1) - np.eye(12)
    rows = cg.simulate.gibbs(theta, 6000, sweeps=30, random_state=0)
    fit = cg.select(cg.Ising(rows) + cg.Lasso(), "stars", subsamples=10).fit
    assert fit.matrix.diagonal(1).all() and len(fit.edges()) <= 13

    halves = [(np.arange(3000), np.arange(3000, 6000))]
    edges = cg.select(cg.Ising(rows) + cg.Lasso([20]), folds=halves).scores["edges"][0]
    assert edges == len((cg.Ising(rows[:3000]) + cg.Lasso(10)).solve().edges())


def test_latent_keeps_its_degrees_of_freedom_beside_another_term():
    model = LOSS + cg.Latent(0.3, 0.3)
    alone = model.solve(tol=1e-10).degrees_of_freedom
    assert alone > 15
    for other, fewer in [
        (cg.Ridge(1e-9), 0),
        (cg.Lasso(1e-9), 0),
        (cg.KnownZeros([("a", "h")]), 1),
    ]:
        assert (model + other).solve(tol=1e-10).degrees_of_freedom == pytest.approx(alone - fewer)


@pytest.mark.parametrize("p", [8, 40])
@pytest.mark.parametrize("custom", [False, True])
def test_the_degrees_of_freedom_of_a_ridge(p, custom):
    term = cg.Custom(0.7, cp.sum_squares) if custom else cg.Ridge(0.7, diagonal=True)
    fit = (cg.Gaussian(chain(p, 80, 0)) + term).solve(tol=1e-10)
    values = np.linalg.eigvalsh(fit.covariance)
    curvatures = np.outer(values, values)[np.triu_indices(p)]
    expected = (curvatures / (curvatures + 1.4)).sum()
    assert fit.degrees_of_freedom == pytest.approx(expected, rel=1e-6 if p == 8 else 0.02)
    assert fit.refit().degrees_of_freedom == p * (p + 1) / 2


def test_bic_refuses_a_penalty_whose_degrees_of_freedom_are_unknown():
    smooth = cg.Custom(fn=lambda T: cp.sum(cp.logistic(T) + cp.logistic(-T)))
    with pytest.raises(ValueError, match=r"Custom\(fn\).*criterion='cv'"):
        cg.select(LOSS + smooth, "bic")


def test_folds_as_in_scikit_learn():
    model, groups = LOSS + cg.Lasso([0.02, 0.1, 0.3]), np.arange(80) // 20
    expected = cg.select(model, folds=groups).scores
    masks = [(groups != k, groups == k) for k in range(4)]
    for folds in (list(KFold(4).split(X)), KFold(4).split(X), masks):
        assert cg.select(model, folds=folds).scores.equals(expected)
    for folds in (GroupKFold(4), 4):
        estimator = cg.GraphicalLasso([0.02, 0.1, 0.3], standardize=True, folds=folds)
        scores = estimator.fit(X, groups=groups).selection_.scores
        np.testing.assert_allclose(scores["score"], expected["score"])
    with pytest.raises(ValueError, match=r"GroupKFold.*splitter.split\(X, y, groups\)"):
        cg.select(model, folds=GroupKFold(4))
    with pytest.raises(ValueError, match="Split 1 of folds.*80 rows"):
        cg.select(model, folds=[([0, 1, 2], [80])])


@pytest.mark.filterwarnings("ignore:Dropped")
def test_folds_count_the_rows_that_were_dropped():
    numbers = np.arange(80) % 3
    model = cg.Gaussian(X.mask(X > 2.5), missing="drop") + cg.Lasso([0.02, 0.1, 0.3])
    expected = cg.select(model, folds=numbers).scores
    for folds in (PredefinedSplit(numbers), list(PredefinedSplit(numbers).split())):
        assert cg.select(model, folds=folds).scores.equals(expected)


@pytest.mark.parametrize("lam", [0, 0.01])
def test_infinite_weights_are_known_zeros(lam):
    earlier = (LOSS + cg.Lasso(0.1)).solve().matrix
    with np.errstate(divide="ignore"):
        adaptive = cg.Lasso(lam, 1 / abs(earlier))
    finite = cg.Lasso(lam, 1 / np.where(earlier == 0, 1, abs(earlier)))
    expected = (
        LOSS + finite + cg.KnownZeros(np.array(X.columns)[np.argwhere(earlier == 0)])
    ).solve()
    assert (LOSS + adaptive).solve().objective == pytest.approx(expected.objective)
    assert cg.crosscheck(LOSS + adaptive).ok
    assert not cg.select(LOSS + cg.Lasso(None, adaptive.weights)).fit.matrix[earlier == 0].any()


def test_an_infinite_weight_joins_a_clusterpaths_pair():
    weights = np.ones((8, 8))
    weights[0, 7] = weights[7, 0] = np.inf
    fit = (LOSS + cg.Clusterpath(1e-3, weights=weights)).solve()
    assert ["a", "h"] in fit.clusters.values() and len(fit.clusters) == 7
    weights[7, 0] = 1
    with pytest.raises(ValueError, match="not symmetric"):
        cg.Clusterpath(1, weights=weights)


@pytest.mark.parametrize(
    ("action", "advice"),
    [
        (cg.GraphicalLasso(0.1).fit, "sklearn.impute"),
        (cg.ISEE().fit, "sklearn.impute"),
        (cg.Ising, r"choose missing='drop'\.$"),
        (cg.isee, r"drop their rows\.$"),
        (lambda table: cg.preprocess.clr(abs(table)), r"drop their rows\.$"),
        (lambda table: cg.Gaussian(covariance=table[:8].to_numpy()), r"Fill them in\.$"),
    ],
)
def test_the_advice_on_gaps_can_be_followed(action, advice):
    with pytest.raises(ValueError, match=advice):
        action(X.mask(X > 2))


@pytest.mark.parametrize("correlation", ["spearman", "kendall"])
def test_a_column_that_is_constant_on_the_rows_it_shares(correlation):
    table = X.assign(b=X["b"].mask(X.index < 40, 1.0), c=X["c"].where(X.index < 40))
    with pytest.raises(ValueError, match="'b' is constant on the 40 rows"):
        cg.Gaussian(table, missing="pairwise", correlation=correlation)
