"""A correlation that rests on few rows spoils no other, and is kept where it is strong."""

import numpy as np
import pandas as pd
import pytest

import convexgraph as cg
from benchmarks import graphs

pytestmark = pytest.mark.filterwarnings("ignore:(Rare items|The correlation rests)")

LENGTH = 10
CHAIN = {(j, j + 1) for j in range(LENGTH - 1)}


def chain(n, rng):
    covariance = np.linalg.inv(graphs.chain(LENGTH, rng))
    return rng.multivariate_normal(np.zeros(LENGTH), covariance, n, method="cholesky")


def ratings(n, rng):
    return np.digitize(chain(n, rng), [-1, 0, 1]).astype(float)


def rare_items(n, items, endorsers, rng):
    return rng.permuted(np.tile(np.arange(n) < endorsers, (items, 1)), axis=1).T


def assert_finds_the_chain(loss):
    found = graphs.edges(cg.select(loss + cg.Lasso(), "structure").fit.matrix)
    assert {(j, k) for j, k in found if k >= LENGTH} == set()
    assert found >= CHAIN


@pytest.mark.parametrize(
    ("n", "items", "endorsers"), [(300, 4, 5), (300, 10, 2), (300, 4, 296), (1000, 8, 5)]
)
def test_rare_items_are_named_and_leave_the_ratings_as_they_are(n, items, endorsers):
    rng = np.random.default_rng([n, items, endorsers])
    common = ratings(n, rng)
    X = np.hstack([common, rare_items(n, items, endorsers, rng)])
    loss = cg.Gaussian(X, correlation="polychoric")

    alone = cg.Gaussian(common, correlation="polychoric")
    np.testing.assert_allclose(loss.covariance[:LENGTH, :LENGTH], alone.covariance, atol=1e-12)
    (note,) = [note for note in loss.notes if note.startswith("Rare items")]
    assert f": {', '.join(map(str, range(LENGTH, LENGTH + items)))}." in note
    assert_finds_the_chain(loss)


def test_a_strong_correlation_of_rare_items_is_kept():
    rng = np.random.default_rng(0)
    hidden = rng.multivariate_normal([0, 0], [[1, 0.9], [0.9, 1]], 1000, method="cholesky")
    loss = cg.Gaussian(np.hstack([ratings(1000, rng), hidden > 2.1]), correlation="polychoric")
    assert any(note.startswith("Rare items") for note in loss.notes)
    assert loss.covariance[10, 11] == pytest.approx(0.9, abs=0.15)
    assert (10, 11) in graphs.edges(cg.select(loss + cg.Lasso(), "structure").fit.matrix)


@pytest.mark.parametrize("seed", range(3))
def test_rare_items_that_go_together_do_not_hide_the_chain(seed):
    rng = np.random.default_rng(seed)
    hidden = 0.9 * rng.normal(size=(400, 1)) + 0.44 * rng.normal(size=(400, 6))
    loss = cg.Gaussian(np.hstack([ratings(400, rng), hidden > 2.1]), correlation="polychoric")
    found = graphs.edges(cg.select(loss + cg.Lasso(), "structure").fit.matrix)
    assert found >= CHAIN
    assert {(j, k) for j, k in found if j < LENGTH <= k} == set()


def test_a_strong_correlation_on_few_shared_rows_is_kept():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(chain(300, rng))
    X[LENGTH] = (X[0] + 0.4 * rng.normal(size=300))[:40]
    loss = cg.Gaussian(X, missing="pairwise", correlation="spearman")
    expected = 2 * np.sin(np.pi / 6 * X.corr("spearman"))
    assert loss.covariance[0, LENGTH] == pytest.approx(expected.loc[0, LENGTH])


@pytest.mark.parametrize("correlation", ["pearson", "spearman", "kendall"])
def test_columns_that_share_few_rows_leave_the_others_as_they_are(correlation):
    rng = np.random.default_rng(1)
    full = chain(300, rng)
    thin = np.where(rng.random((300, 5)) < 0.14, rng.normal(size=(300, 5)), np.nan)
    X = np.hstack([full, thin])
    loss = cg.Gaussian(X, True, missing="pairwise", correlation=correlation)

    alone = cg.Gaussian(full, True, correlation=correlation)
    np.testing.assert_allclose(loss.covariance[:LENGTH, :LENGTH], alone.covariance, atol=1e-12)
    assert any("rests on few rows" in note for note in loss.notes)
    assert_finds_the_chain(loss)


def test_a_weak_pair_gets_the_correlation_of_no_edge():
    rng = np.random.default_rng(2)
    X = pd.DataFrame(chain(400, rng)[:, :3], columns=["a", "b", "c"])
    X.loc[:194, "a"] = np.nan
    X.loc[205:, "c"] = np.nan
    with pytest.warns(UserWarning, match=r"1 pair: \('a', 'c'\)"):
        R = cg.Gaussian(X, missing="pairwise", correlation="spearman").covariance
    assert R[0, 2] == pytest.approx(R[0, 1] * R[1, 2], abs=1e-3)


def test_pairs_with_enough_rows_are_not_moved():
    rng = np.random.default_rng(3)
    X = pd.DataFrame(chain(200, rng)).mask(rng.random((200, LENGTH)) < 0.2)
    loss = cg.Gaussian(X, missing="pairwise", correlation="spearman")
    np.testing.assert_allclose(loss.covariance, 2 * np.sin(np.pi / 6 * X.corr("spearman")))
    assert loss.notes == ()


def test_a_bootstrap_goes_on_where_a_draw_leaves_a_pair_no_rows():
    rng = np.random.default_rng(4)
    X = chain(200, rng)[:, :3]
    X[:99, 0] = np.nan
    X[102:, 2] = np.nan
    draws = cg.bootstrap(cg.Gaussian(X, True, missing="pairwise") + cg.Lasso(0.1), draws=30)
    assert draws.draws == 30
