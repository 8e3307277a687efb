"""The simulated designs."""

import numpy as np
import pytest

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
