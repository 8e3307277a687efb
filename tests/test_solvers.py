"""What is particular to each solver, and to the driver around them."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import convexgraph as cg
from convexgraph.numerics import linalg, memory
from convexgraph.solvers.fast import screening
from convexgraph.solvers.papers import cbcd

from .helpers import PENALTIES, data, groups, model, problem_of, stopped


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


def test_a_fit_that_stops_early_warns_with_its_gap():
    with pytest.warns(cg.ConvergenceWarning, match="gap is .*max_iter") as caught:
        fit = model("precision", "tree").solve(max_iter=3)
    assert f"{fit.gap:.2e}" in str(caught[0].message) and caught[0].filename == __file__
    assert not fit.converged and fit.iterations == 3 and "NOT CONVERGED" in repr(fit)


@pytest.mark.parametrize("name", PENALTIES)
def test_a_warm_start_saves_work_and_may_come_from_any_model(name):
    written = model("precision", name)
    cold = written.solve(tol=1e-9)
    assert written.solve(warm_start=cold).iterations < cold.iterations
    for start in (model("frobenius", "hub", "tree").solve(), cold.matrix, -np.eye(8)):
        assert written.solve(warm_start=start).objective == pytest.approx(cold.objective, abs=1e-5)


@pytest.mark.parametrize(
    ("loss", "solver"),
    [(cg.Gaussian, name) for name in ("glasso", "primal_glasso", "dual_gradient", "hub_admm")]
    + [(cg.Frobenius, name) for name in ("dual_gradient", "hub_admm")],
)
def test_screening_into_components_changes_nothing(loss, solver):
    design = cg.simulate.block_design("chain", [5] * 6)
    X = np.hstack(
        [design.sample(400, seed) for seed in range(4)]
        + [np.random.default_rng(9).normal(size=(400, 9))]
    )
    penalty = cg.Lasso(0.22) if "glasso" in solver else cg.Hub(0.3, 0.44, 0.2)
    written = loss(X, standardize=True) + penalty
    assert len(screening.batches(problem_of(written))) > 1
    fit = written.solve(solver, tol=1e-11)
    assert len(fit.edges()) > 0
    np.testing.assert_allclose(fit.matrix, written.solve("admm", tol=1e-11).matrix, atol=1e-4)


def test_a_warm_start_from_other_groups():
    start = (cg.Gaussian(data()) + cg.GroupLasso(0.5, list("xxxxyyyy"))).solve("admm")
    assert model("precision", "group").solve("admm", warm_start=start).converged


def test_the_sparse_log_determinant():
    p = 400
    chain = np.eye(p) + 0.4 * (np.eye(p, k=1) + np.eye(p, k=-1))
    chain[:30, :30] += 0.1
    assert linalg.logdet(chain) == pytest.approx(np.linalg.slogdet(chain)[1])
    assert linalg.logdet(chain - 0.3 * np.eye(p)) == -np.inf


def test_only_the_primal_glasso_is_monotone():
    from sklearn.datasets import load_breast_cancer

    written = cg.Gaussian(load_breast_cancer().data[:8], True) + cg.Lasso(0.001)
    rise = {
        solver: stopped(written, solver, max_iter=20).history["objective"].diff().max()
        for solver in ("glasso", "primal_glasso")
    }
    assert rise["primal_glasso"] < 0 < rise["glasso"]


def test_la_admm_can_follow_the_papers_schedule():
    written = model("precision", "tree", "lasso")
    fit = stopped(written, "la_admm", tol=1e-16, schedule="paper")
    assert fit.iterations == 1000
    assert fit.objective == pytest.approx(written.solve().objective, abs=1e-4)


def test_cbcd_recovers_from_a_wrong_fusion():
    written = model("precision", "clusterpath")
    best = written.solve(tol=1e-10)
    one_cluster = (written.loss + cg.Clusterpath(1e3, k=2)).solve()
    fit = written.solve("cbcd", tol=1e-10, warm_start=one_cluster)
    assert fit.history["objective"].iloc[0] > best.objective + 0.1
    assert groups(fit) == groups(best) and len(best.clusters) > 1


def test_cbcds_derivatives_against_finite_differences():
    rng, labels, k = np.random.default_rng(0), np.array([0, 0, 0, 1, 2, 2, 3, 3]), 2
    sizes, R = np.bincount(labels) * 1.0, linalg.sym(0.1 * rng.normal(size=(4, 4)))
    X = np.column_stack([R, rng.uniform(1, 2, 4)])
    edges = np.array([0, 0, 1, 2]), np.array([1, 2, 2, 3]), rng.uniform(0.5, 1, 4)

    def objective(change):
        moved = X.copy()
        moved[k] += change
        moved[:, k] = moved[k, :4]
        theta = moved[labels][:, labels]
        np.fill_diagonal(theta, moved[labels, 4])
        leaders = np.unique(labels, return_index=True)[1]
        distances = np.sqrt(cbcd.squared_distances(theta))[leaders[edges[0]], leaders[edges[1]]]
        return edges[2] @ distances - np.linalg.slogdet(theta)[1]

    V, others = np.zeros((4, 4)), np.ix_([0, 1, 3], [0, 1, 3])
    V[others] = np.linalg.inv((R + np.diag((X[:, 4] - R.diagonal()) / sizes))[others])
    g, H, _, _ = cbcd.derivatives(X, V, sizes, np.zeros(5), k, *edges)
    steps = 1e-4 * np.eye(5)
    slopes = [(objective(a) - objective(-a)) / 2e-4 for a in steps]
    bends = [
        [
            (objective(a + b) - objective(a - b) - objective(b - a) + objective(-a - b)) / 4e-8
            for b in steps
        ]
        for a in steps
    ]
    np.testing.assert_allclose(g, slopes, atol=1e-5)
    np.testing.assert_allclose(H, bends, atol=1e-4)


@pytest.mark.parametrize(("solver", "p"), [("clarabel", 51), ("scs", 201), ("cvxpy", 201)])
def test_a_conic_solver_refuses_a_large_problem(solver, p):
    written = cg.Gaussian(covariance=np.eye(p)) + cg.Lasso(0.1)
    assert solver not in written.solvers()
    with pytest.raises(ValueError, match="too large.*solver='auto'"):
        written.solve(solver)


def test_work_that_would_not_fit_in_memory_is_refused(monkeypatch):
    written = cg.Gaussian(covariance=np.eye(600)) + cg.Latent(0.1, 0.1)
    monkeypatch.setattr(memory, "memory_limit", lambda: 1e8)
    with pytest.raises(ValueError, match="'admm' on 600 variables needs about 0.4 GB.*fewer"):
        written.solve()


@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on the address space")
def test_a_real_memory_cap_is_seen_before_it_is_hit():
    code = """
import resource, numpy, convexgraph
resource.setrlimit(resource.RLIMIT_AS, (4 * 10**9, 4 * 10**9))
loss = convexgraph.Gaussian(numpy.random.default_rng(0).normal(size=(5, 30_000)))
(loss + convexgraph.Ridge(1)).solve()
"""
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "ValueError: A model of 30,000 variables needs about 50.4 GB" in result.stderr


def test_fits_from_several_threads_agree_and_restore_the_thread_settings():
    models = [model("precision", name) for name in PENALTIES]
    expected = [written.solve().matrix for written in models]
    with threadpool_limits(2):
        before = threadpool_info()
        with ThreadPoolExecutor(4) as pool:
            results = list(pool.map(lambda written: written.solve().matrix, models * 4))
        assert threadpool_info() == before
    assert all(np.array_equal(a, b) for a, b in zip(results, expected * 4))


@pytest.mark.parametrize("count", [None, "2"])
def test_the_last_fit_to_end_restores_the_threads_whichever_thread_it_is_in(count):
    code = """
import threading
from threadpoolctl import threadpool_info, threadpool_limits
from convexgraph.numerics.threads import blas_threads
before, inside, leave = threadpool_info(), threading.Event(), threading.Event()
def outlast():
    with blas_threads(5):
        inside.set()
        leave.wait()
def limit():
    with threadpool_limits(1):
        seen.extend(library["num_threads"] for library in threadpool_info())
with blas_threads(5):
    (other := threading.Thread(target=outlast)).start()
    inside.wait()
leave.set()
other.join()
assert threadpool_info() == before
seen = []
(other := threading.Thread(target=limit)).start()
other.join()
assert set(seen) == {1}
"""
    variables = {k: v for k, v in os.environ.items() if k != "OPENBLAS_NUM_THREADS"}
    variables |= {"OPENBLAS_NUM_THREADS": count} if count else {}
    subprocess.run([sys.executable, "-c", code], env=variables, check=True)


@pytest.mark.parametrize(
    ("membership", "file"),
    [
        ("0::/", "memory.max"),
        ("0::/jobs/mine", "jobs/memory.max"),
        ("5:cpu,cpuacct:/\n4:memory:/docker/1f", "memory/memory.limit_in_bytes"),
        ("4:hugetlb,memory:/slurm/job", "memory/slurm/job/memory.limit_in_bytes"),
    ],
)
def test_a_containers_memory_limit(membership, file, tmp_path):
    for name, text in [("proc/self/cgroup", membership), (f"sys/fs/cgroup/{file}", "2000\n")]:
        (tmp_path / name).parent.mkdir(parents=True)
        (tmp_path / name).write_text(text)
    assert memory.cgroup_limits(tmp_path) == [2000]


def test_crosscheck_tabulates_agreement():
    written = model("precision", "lasso")
    report = cg.crosscheck(written, tol=1e-9)
    assert report.ok is True and list(report.table.index) == written.solvers()
    assert report.table["same_structure"].all() and report.table["distance"].max() < 1e-4
    assert "agree" in repr(report) and "<table" in report._repr_html_()
    assert cg.crosscheck(written, ["admm", "glasso"], max_iter=2).ok is False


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


def test_importing_the_package_leaves_the_slow_libraries_alone():
    code = "import sys, convexgraph; print({'cvxpy', 'sklearn', 'matplotlib'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
