"""Choosing a strength for the true structure."""

from math import comb, log

import cvxpy as cp
import numpy as np
import pytest

import convexgraph as cg
from benchmarks import graphs
from benchmarks.graphs import edges, f1

from ..helpers import LOSSES, losses
from ..setups.chains import ROWS, TRUTH
from ..setups.classes import d_trace
from .helpers import CHAIN

pytestmark = pytest.mark.filterwarnings(
    "ignore::UserWarning", "error::convexgraph.ConvergenceWarning"
)


def found(model, **options):
    return cg.select(model, "structure", **options).fit


@pytest.mark.parametrize("graph", [graphs.chain, graphs.random])
def test_the_true_edges_are_found(graph):
    draws = [graphs.draw(graph, 30, 300, seed) for seed in range(4)]
    fits = [found(cg.Gaussian(X, True) + cg.Lasso()) for _, X in draws]
    assert np.mean([f1(edges(T), edges(fit.matrix)) for (T, _), fit in zip(draws, fits)]) > 0.9


def test_false_edges_that_every_lasso_has_are_dropped():
    theta = np.eye(30) + 0.495 * (np.eye(30, k=1) + np.eye(30, k=-1))
    rows = np.random.default_rng(0).multivariate_normal(np.zeros(30), np.linalg.inv(theta), 3000)
    selection = cg.select(cg.Gaussian(rows, True) + cg.Lasso(), "structure")
    assert edges(selection.fit.matrix) == edges(theta) < edges(selection.model.solve().matrix)
    assert selection.refit and selection.fit.certified and "confirmed 29 of" in repr(selection)
    shrunk = cg.select(cg.Gaussian(rows, True) + cg.Lasso(), "structure", refit=False)
    assert not shrunk.refit and edges(shrunk.fit.matrix) == edges(shrunk.model.solve().matrix)


def test_the_score_is_the_documented_one():
    refit = (CHAIN + cg.Lasso(0.2)).solve().refit()
    k = len(refit.edges())
    expected = 400 * refit.objective + k * log(1 + 400 / 16) + 2 * log((k + 1) * comb(66, k))
    score = cg.select(CHAIN + cg.Lasso([0.2]), "structure").scores["score"].item()
    assert 0 < k < 33 and score == pytest.approx(expected, abs=0.02)


def test_the_choice_does_not_depend_on_the_order_or_the_units():
    order, (_, X) = np.random.default_rng(0).permutation(20), graphs.draw(graphs.random, 20, 80, 1)
    plain = found(cg.Gaussian(X) + cg.Lasso()).matrix
    changed = found(cg.Gaussian(1e3 * X[:, order]) + cg.Lasso()).matrix
    np.testing.assert_allclose(1e6 * changed, plain[np.ix_(order, order)], atol=1e-4)


@pytest.mark.parametrize("loss", [*LOSSES, "polychoric"])
def test_noise_has_next_to_no_edges(loss):
    counts = []
    for seed in range(4):
        X = np.random.default_rng(seed).normal(size=(100, 15))
        term = (
            cg.Gaussian(X > 0.4, correlation=loss) if loss == "polychoric" else losses(X)[loss][0]
        )
        counts.append(len(found(term + cg.Lasso()).edges()))
    assert sum(counts) <= 1


@pytest.mark.parametrize("count", [0, 2])
def test_the_true_hubs_are_found_and_no_others(count):
    for seed in range(2):
        design = cg.simulate.hub_design("A", 40, count, random_state=seed)
        fit = found(cg.Gaussian(design.sample(800, seed), True) + cg.Hub())
        assert fit.hubs == list(design.hubs)


@pytest.mark.parametrize("kind", ["tree", "clusterpath"])
def test_the_true_blocks_are_found(kind):
    design = cg.simulate.block_design("unbalanced")
    loss, tree = cg.Gaussian(design.sample(240, 1)), cg.simulate.tree(design.labels, "realistic", 1)
    terms = cg.TreeAggregation(tree=tree) + cg.Lasso() if kind == "tree" else cg.Clusterpath()
    assert cg.metrics.adjusted_rand_index(design, found(loss + terms)) == 1


def sorted_lasso(theta):
    return cp.dotsort(cp.abs(cp.upper_tri(theta)), np.linspace(1, 0.5, 66))


def test_other_losses_and_terms_find_the_chain():
    rng = np.random.default_rng(0)
    marginal = rng.multivariate_normal(np.zeros(12), TRUTH, 600)
    couplings = 3 * (TRUTH - np.eye(12))
    binary = cg.simulate.gibbs(couplings - np.diag(couplings.sum(axis=1) / 2), 600, 50, rng)
    for model in [
        cg.Frobenius(marginal) + cg.Lasso(),
        cg.Gaussian(marginal, target="covariance") + cg.Lasso(),
        cg.Ising(binary) + cg.Lasso(),
        cg.CustomLoss(d_trace, ROWS, standardize=True) + cg.Lasso(),
        cg.Gaussian(covariance=CHAIN.covariance, n_samples=400) + cg.Lasso(),
        CHAIN + cg.Custom(None, sorted_lasso),
        CHAIN + cg.Ridge(0.1) + cg.Lasso(),
        CHAIN + cg.Latent(),
    ]:
        pairs = found(model).edges()[["source", "target"]].itertuples(index=False, name=None)
        assert f1(edges(TRUTH), pairs) > 0.9, model


def test_a_hidden_factor_is_found():
    hidden = np.random.default_rng(0).normal(size=(400, 1))
    fit = found(cg.Gaussian(ROWS + 2 * hidden, True) + cg.Latent())
    assert np.linalg.matrix_rank(fit.parts["L"], 1e-6) >= 1 and len(fit.edges()) < 25


def test_a_term_that_removes_nothing_keeps_its_shrinkage():
    selection = cg.select(CHAIN + cg.Ridge(), "structure")
    assert not selection.refit and "Most pairs are edges" in selection.notes[-1]
    with pytest.raises(ValueError, match="needs n_samples"):
        found(cg.Gaussian(covariance=np.eye(3)) + cg.Lasso())
