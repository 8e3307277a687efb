"""The driver and its solvers, on ordinary and on hard inputs."""

import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from sklearn.datasets import load_breast_cancer

import convexgraph as cg

from ..helpers import PENALTIES, data, model, penalties, stopped

CANCER = load_breast_cancer().data
CANCER_TREE = cg.Tree.from_table({j: j % 10 for j in range(30)})


@pytest.mark.parametrize(("standardize", "optimum"), [(True, -22.368536), (False, -88.755110)])
@pytest.mark.parametrize("solver", ["auto", "admm", "primal_glasso", "dual_gradient", "cvxpy"])
def test_breast_cancer(standardize, optimum, solver):
    fit = (cg.Gaussian(CANCER, standardize) + cg.Lasso(0.01)).solve(solver)
    assert fit.certified and -1e-6 <= fit.objective - optimum <= fit.gap + 1e-6


@pytest.mark.parametrize(
    "terms",
    [
        [cg.Hub(0.01, 0.005, 0.02)],
        [cg.TreeAggregation(0.01, CANCER_TREE), cg.Lasso(0.01)],
        [cg.TreeAggregation(1.0, CANCER_TREE)],
        [cg.Clusterpath(0.001)],
        [cg.Clusterpath(1.0)],
        [cg.GroupLasso(0.01, np.arange(30) % 10)],
        [cg.Ridge(0.01)],
        [cg.Latent(0.01, 0.05)],
    ],
    ids=str,
)
@pytest.mark.parametrize("loss", [cg.Gaussian, cg.Frobenius])
@pytest.mark.filterwarnings("ignore:The variance")
def test_variances_that_span_eleven_orders(loss, terms):
    fit = cg.Model(loss(CANCER), *terms).solve()
    assert fit.converged and fit.certified


@pytest.mark.parametrize("name", ["lasso", "tree", "clusterpath", "hub"])
def test_a_huge_strength_on_every_solver(name):
    model = cg.Gaussian(data()) + penalties(1e12)[name]
    for solver in model.solvers():
        assert model.solve(solver).objective == pytest.approx(model.solve().objective, abs=1e-5)


def test_a_nearly_singular_covariance_with_a_tiny_strength_ends():
    X = np.random.default_rng(0).normal(size=(6, 12))
    model = cg.Gaussian(X) + cg.Lasso(1e-13)
    for solver in ("glasso", "primal_glasso", "admm", "dual_gradient"):
        fit = stopped(model, solver, max_iter=200)
        assert np.isfinite(fit.objective) and fit.iterations <= 200


@pytest.mark.skipif(sys.platform == "win32", reason="sends SIGINT")
@pytest.mark.parametrize(("solver", "p"), [("glasso", 500), ("scs", 50)])
def test_ctrl_c_stops_a_compiled_solver(solver, p):
    code = f"""
import signal, numpy, convexgraph as cg
signal.signal(signal.SIGINT, signal.default_int_handler)
X = numpy.random.default_rng(0).normal(size=({p // 5}, {p}))
(cg.Gaussian(X[:, :5]) + cg.Lasso(0.1)).solve("{solver}")
model = cg.Gaussian(X) + cg.Lasso(1e-8)
print(flush=True)
model.solve("{solver}", tol=1e-15, max_iter=10**9)
"""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", code], **pipes) as child:
        try:
            child.stdout.readline()
            time.sleep(0.5)
            child.send_signal(signal.SIGINT)
            assert "KeyboardInterrupt" in child.communicate(timeout=60)[1]
        finally:
            child.kill()


def test_a_fit_that_stops_early_warns_with_its_gap():
    with pytest.warns(cg.ConvergenceWarning, match="gap is .*max_iter") as caught:
        fit = model("precision", "tree").solve(max_iter=3)
    assert f"{fit.gap:.2e}" in str(caught[0].message) and caught[0].filename == __file__
    assert not fit.converged and fit.iterations == 3 and "NOT CONVERGED" in repr(fit)


@pytest.mark.parametrize("name", PENALTIES)
def test_a_warm_start_saves_work_and_may_come_from_any_model(name):
    written = model("precision", name)
    cold = written.solve(tol=1e-9)
    assert written.solve(warm_start=cold).iterations <= max(cold.iterations - 1, 1)
    for start in (model("frobenius", "hub", "tree").solve(), cold.matrix, -np.eye(8)):
        assert written.solve(warm_start=start).objective == pytest.approx(cold.objective, abs=1e-5)


def test_a_warm_start_from_other_groups():
    start = (cg.Gaussian(data()) + cg.GroupLasso(0.5, list("xxxxyyyy"))).solve("admm")
    assert model("precision", "group").solve("admm", warm_start=start).converged
