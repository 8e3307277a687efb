"""The simulated designs."""

import networkx as nx
import numpy as np
import pytest

import convexgraph as cg
from convexgraph import metrics, simulate

from .helpers import clades, off


@pytest.mark.parametrize("name", simulate.BLOCK_DESIGNS)
@pytest.mark.parametrize("kind", ["precision", "covariance"])
def test_a_block_design_is_what_its_samples_show(name, kind):
    design = simulate.block_design(name, kind=kind, random_state=0)
    assert set(np.unique(off(design.matrix))) <= {0, 0.25, 0.5}
    estimate = np.linalg.inv(np.cov(design.sample(40_000, 0).T))
    assert metrics.kl_divergence(design, estimate) < 0.015
    rough = off(simulate.block_design(name, approximate=True, random_state=0).matrix)
    assert rough[rough != 0].min() >= 0.2 and rough.max() <= 0.6 and len(np.unique(rough)) > 4


def test_the_simulated_trees():
    labels = simulate.block_design("unbalanced").labels
    truth = {frozenset(np.flatnonzero(labels == k).tolist()) for k in range(3)}

    def holds(kind):
        return [truth <= clades(simulate.tree(labels, kind, seed)) for seed in range(10)]

    assert all(holds("ideal")) and all(holds("realistic")) and not all(holds("misspecified"))


def test_the_hub_set_ups():
    A, B, C = (simulate.hub_design(setup, 400, 6, random_state=0) for setup in "ABC")
    edges = off(A.matrix) != 0
    assert np.linalg.eigvalsh(A.matrix)[0] == pytest.approx(0.1)
    assert edges[A.hubs].mean() == pytest.approx(0.7, abs=0.03)
    assert np.delete(np.delete(edges, A.hubs, 0), A.hubs, 1).mean() == pytest.approx(
        0.02, abs=0.003
    )
    assert not B.matrix[:200, 200:].any() and (B.hubs < 200).sum() == 3
    assert np.count_nonzero(off(C.matrix)) == 2 * 399 and len(C.hubs) > 0


def test_the_gibbs_sampler_draws_from_the_ising_distribution():
    theta = np.array([[0.3, 1.0, -0.7], [1.0, -0.5, 0.0], [-0.7, 0.0, 0.2]])
    states = (np.arange(8)[:, None] >> np.arange(3)) & 1
    exact = np.exp(np.einsum("sj,jk,sk->s", states, np.triu(theta), states))
    drawn = simulate.gibbs(theta, 40_000, sweeps=30, random_state=0) @ [1, 2, 4]
    np.testing.assert_allclose(np.bincount(drawn) / 40_000, exact / exact.sum(), atol=0.01)


@pytest.mark.parametrize(
    ("kind", "count"),
    [
        ("chain", 29),
        ("band", 57),
        ("grid", 49),
        ("random", 30),
        ("scale-free", 29),
        ("small-world", 60),
        ("cluster", 45),
        ("star", 29),
    ],
)
def test_the_usual_graphs(kind, count):
    theta = cg.simulate.graph(kind, 30, 0).matrix
    sizes = np.abs(theta[np.triu(theta, 1) != 0])
    assert len(sizes) == count and np.ptp(sizes) == 0 and (theta.diagonal() == 1).all()
    assert np.array_equal(theta, theta.T) and np.linalg.eigvalsh(theta)[0] > 0.2 - 1e-9
    assert np.array_equal(theta, cg.simulate.graph(kind, 30, 0).matrix)


def test_density_strength_and_groups():
    design = cg.simulate.graph(
        "cluster", 40, 0, density=0.1, strength=(0.05, 0.1), signs="positive"
    )
    j, k = np.nonzero(np.triu(design.matrix, 1))
    assert len(j) == 78 and (design.labels[j] == design.labels[k]).all()
    assert -0.1 <= design.matrix[j, k].min() < -0.09 < -0.06 < design.matrix[j, k].max() <= -0.05
    stars = cg.simulate.graph("star", 12, groups=3)
    assert stars.hubs.tolist() == np.flatnonzero((stars.matrix != 0).sum(axis=0) == 4).tolist()
    with pytest.raises(ValueError, match=r"Stay below 0\.25"):
        cg.simulate.graph("star", 17, strength=0.3)
    with pytest.raises(ValueError, match="density does not apply"):
        cg.simulate.graph("chain", 5, density=0.5)


def test_any_networkx_graph():
    graph = nx.DiGraph([("c", "a"), ("a", "b"), ("b", "b")])
    assert (cg.simulate.graph(graph).matrix != 0).tolist() == [[1, 1, 0], [1, 1, 1], [0, 1, 1]]
