"""Large problems, threads and start-up.

python -m benchmarks.large [peers] [memory] [rows] [threads] [startup]
"""

import os
import subprocess
import sys
import tempfile
import time
import timeit

import numpy as np
from scipy.cluster.hierarchy import linkage
from threadpoolctl import threadpool_limits

import convexgraph as cg
from convexgraph.results.summary import verdict

from . import cases, peers, simulated
from .compare import excess, warm_up
from .timing import measure


def against_peers() -> None:
    for family, p, package in [("glasso", 2000, "glassoFast"), ("hub", 1000, "hglasso")]:
        model = simulated.problem(family, p)
        ours = measure(lambda model=model: model.solve().gap)
        print(f"{family}, p = {p}: {ours.seconds:.3f} s, gap {ours.result:.1e}")
        if peers.installed(package):
            theirs = peers.time_peer(package, model, 1200)
            above = excess(model, theirs.result, model.solve(tol=1e-9))
            ratio = theirs.seconds / ours.seconds
            print(f"  {package}: {theirs.seconds:.2f} s, {above:.1e} above; ratio {ratio:.1f}")


def memory() -> None:
    X, few = simulated.chain(5000, 1000), simulated.chain(5000, 200)
    cg.isee(few[:, :10])
    tree = cg.Tree.from_linkage(linkage(np.arange(1000.0)[:, None] ** 1.001, "complete"))
    binary = cg.Gaussian(X[:, :1000]) + cg.TreeAggregation(0.5, tree) + cg.Lasso(0.1)
    for title, p, call in [
        (
            "glasso, p = 5000, S included",
            5000,
            lambda: verdict((cg.Gaussian(X) + cg.Lasso(0.2)).solve()),
        ),
        ("ISEE, p = 5000, n = 200", 5000, lambda: cg.isee(few, n_jobs=1)._counts),
        ("tag-lasso, full binary tree, p = 1000", 1000, lambda: verdict(binary.solve())),
    ]:
        run = measure(call)
        matrices = run.megabytes / (8e-6 * p * p)
        print(
            f"{title}: {run.seconds:.1f} s, {run.megabytes:.0f} MB = {matrices:.1f} p×p",
            run.result,
            sep="\n  ",
        )


def rows() -> None:
    """Time and memory at ten times the rows, the covariance included."""
    for title, fit in [
        ("Gaussian + Lasso", lambda X: (cg.Gaussian(X) + cg.Lasso(0.1)).solve().gap),
        (
            "Ising + Hub",
            lambda X: (
                (cg.Ising(X > 0) + cg.Hub(*len(X) * np.array([0.02, 0.01, 0.05]))).solve().gap
            ),
        ),
        (
            "Kendall + Lasso",
            lambda X: (cg.Gaussian(X, correlation="kendall") + cg.Lasso(0.1)).solve().gap,
        ),
        ("ISEE", lambda X: cg.isee(X).iterations),
    ]:
        fit(simulated.chain(10, 50))
        a, b = (measure(lambda X=simulated.chain(100, n), fit=fit: fit(X)) for n in (1000, 10_000))  # noqa: B008
        print(
            f"{title}, n = 1,000 to 10,000: time ×{b.seconds / a.seconds:.1f}, "
            f"memory ×{b.megabytes / a.megabytes:.1f}"
        )


def threads() -> None:
    models = {case["name"]: cases.build(case) for case in cases.load_cases()}
    models |= {
        f"{f}-simulated-{p}": simulated.problem(f, p) for f, p in [("glasso", 2000), ("hub", 1000)]
    }
    for name, model in models.items():
        best, began, rounds = {1: np.inf, None: np.inf}, time.perf_counter(), 0
        while rounds < 3 or time.perf_counter() - began < 3:  # Alternate, so that drift cancels.
            for count in best:
                with threadpool_limits(count):
                    best[count] = min(best[count], timeit.timeit(model.solve, number=1))
            rounds += 1
        print(f"{name:27} default threads / one thread: {best[None] / best[1]:.2f}", flush=True)


def startup() -> None:
    code = """
import time
began = time.perf_counter()
import convexgraph
imported = time.perf_counter()
from benchmarks.simulated import problem
problem({!r}, 60).solve()
print(f"import {{imported - began:.2f}} s, first fit {{time.perf_counter() - imported:.1f}} s")
"""
    for family in peers.PEERS:
        with tempfile.TemporaryDirectory() as empty:
            for cache in ("empty", "filled"):
                command, variables = (
                    [sys.executable, "-c", code.format(family)],
                    {"NUMBA_CACHE_DIR": empty},
                )
                output = subprocess.check_output(command, env=os.environ | variables, text=True)
                print(f"{family}, {cache} cache: {output.strip()}")


if __name__ == "__main__":
    parts = {
        "peers": against_peers,
        "memory": memory,
        "rows": rows,
        "threads": threads,
        "startup": startup,
    }
    warm_up()
    for name in sys.argv[1:] or parts:
        parts[name]()
