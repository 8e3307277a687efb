"""The choice of a solver."""

import pytest

from ..helpers import model


@pytest.mark.parametrize(
    ("loss", "names", "solver"),
    [
        ("precision", ["lasso", "zeros"], "glasso"),
        ("precision", ["clusterpath"], "fusion_newton"),
        ("precision", ["zeros"], "subspace_newton"),
        ("precision", ["tree", "lasso"], "admm"),
        ("frobenius", ["hub"], "dual_gradient"),
        ("ising", ["hub"], "primal_gradient"),
    ],
)
def test_auto_picks_what_explain_says(loss, names, solver):
    written = model(loss, *names)
    assert written.solve().solver == written.solvers()[0] == solver
    assert repr(solver) in written.explain()
