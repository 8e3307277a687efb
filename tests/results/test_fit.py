"""What a fit shows, and what its refit keeps."""

import cvxpy as cp
import numpy as np
import pytest

import convexgraph as cg
from benchmarks.soak.penalties import Attractive

from ..helpers import X, data, model
from ..setups.expressions import HOLLOW, LOSS, l1


@pytest.mark.parametrize(
    "term",
    [
        cg.Custom(0.1, lambda T: (l1(T), [cp.trace(T) == 15])),
        cg.Custom(0.1, lambda T: l1(T) + cp.transforms.indicator([cp.trace(T) == 15])),
        cg.Constraint(lambda T: [cp.trace(T) == 15]),
    ],
)
def test_a_refit_keeps_the_constraints(term, tmp_path):
    fit = (LOSS + term).solve()
    assert fit.refit(tol=1e-6).matrix.trace() == pytest.approx(15)
    fit.save(tmp_path / "fit.npz")
    assert cg.load(tmp_path / "fit.npz").refit(tol=1e-6).matrix.trace() == pytest.approx(15)


def test_a_loaded_fit_refuses_a_refit_that_would_drop_a_constraint(tmp_path):
    (LOSS + cg.Constraint(lambda T: [cp.norm(T, "fro") <= 3])).solve().save(tmp_path / "fit.npz")
    with pytest.raises(ValueError, match="constraints are code"):
        cg.load(tmp_path / "fit.npz").refit()


def test_a_penalty_keeps_its_constraints_in_a_refit_and_at_no_strength():
    loss = cg.Gaussian(X * [1, -1, 1, 1, -1, 1, 1, 1])
    for fit in ((loss + Attractive(0)).solve(), (loss + Attractive(0.01)).solve().refit(tol=1e-6)):
        assert (fit.matrix * HOLLOW).max() <= 1e-7


def test_what_a_fit_shows():
    fit = model("precision", "hub").solve()
    np.testing.assert_allclose(fit.precision @ fit.covariance, np.eye(8), atol=1e-12)
    edge = fit.edges().iloc[0]
    j, k = fit.names.index(edge["source"]), fit.names.index(edge["target"])
    assert edge["weight"] == fit.matrix[j, k]
    partial = -fit.matrix[j, k] / np.sqrt(fit.matrix[j, j] * fit.matrix[k, k])
    assert edge["partial_correlation"] == fit.partial_correlation[j, k] == pytest.approx(partial)
    graph = fit.to_networkx()
    assert graph.number_of_edges() == len(fit.edges()) == np.count_nonzero(np.triu(fit.matrix, 1))
    assert [name for name, hub in graph.nodes(data="hub") if hub] == fit.hubs != []
    assert not hasattr(model("ising", "hub").solve(), "precision")
    assert "partial_correlation" not in model("frobenius", "hub").solve().edges()
    assert (cg.Gaussian(data().to_numpy()) + cg.Lasso(1)).solve().names == list(range(8))
