"""The gallery's convex losses: compiled, against the plain problem on SCS at its defaults.

python -m benchmarks.gallery [--limit 30] [--sizes 25x400 50x1000] [part of a name ...]
python -m benchmarks.gallery --rows      # time and memory at 1,000 and 10,000 rows
python -m benchmarks.gallery --ising     # the logistic loss against the built-in Ising

Our time includes making the loss, reading its expression, and the certificate.
"""

import argparse
import importlib
import sys
import tracemalloc
from pathlib import Path

import cvxpy as cp
import numpy as np

import convexgraph as cg

from .timing import measure

FOLDER = Path(__file__).parents[1] / "examples/gallery"
# A strength at which about the true number of edges is found, times √(log p / n).
STRENGTHS = {
    "logistic": 0.4,
    "poisson": 3.0,
    "potts": 0.6,
    "mixed": 1.0,
    "score_matching": 4.0,
    "huber": 0.8,
    "quantile": 0.5,
    "differential": 2.0,
    "conditional": 0.7,
    "d_trace": 1.5,
    "concord": 1.5,
    "clime": 2.0,
}
ON_ROWS = list(STRENGTHS)[:8]


def module(name):
    """Import one of the gallery's files, which import each other as scripts do."""
    if str(FOLDER) not in sys.path:
        sys.path.append(str(FOLDER))
    return importlib.import_module(name)


def example(name, p, n, seed=0):
    return module(name).example(p, n, STRENGTHS[name] * np.sqrt(np.log(p) / n), seed)[0]


def plain(model):
    """Return the problem as a user of cvxpy would write it, from the function and its arguments."""
    data, per_row, strengths = model.loss._sample.arguments()
    p = data.shape[1]
    theta = cp.Variable((p, p), symmetric=True)
    written = model.loss.fn(theta, data, **per_row, **strengths)
    cost, constraints = written if isinstance(written, tuple) else (written, [])
    edges = cp.multiply(1 - np.eye(p), theta)
    for term in model.penalties:
        if isinstance(term, cg.GroupLasso):
            groups = [np.flatnonzero(term._labels == label) for label in np.unique(term._labels)]
            blocks = [edges[a[0] : a[-1] + 1, b[0] : b[-1] + 1] for a in groups for b in groups]
            cost += term.lam * cp.sum([cp.norm(block, "fro") for block in blocks])
        else:
            cost += term.lam * cp.sum(cp.abs(edges))
    return cp.Problem(cp.Minimize(cost), constraints)


def from_scratch(model):
    """Return a function that makes the loss from its table, and solves the model."""
    loss = model.loss
    observations = loss._sample.observations
    options = {"kind": loss.kind, "rows": loss.rows, **loss._tunable.values}
    if loss.rows:
        options["per_row"] = observations.extras

    def solve():
        again = cg.CustomLoss(loss.fn, observations.rows, loss.standardize, **options)
        fit = cg.Model(again, *model.penalties).solve()
        assert fit.certified and fit.converged
        return fit.objective, fit.solver, fit.iterations

    solve()  # This compiles the kernels.
    return solve


def against_scs(names, sizes, limit):
    ratios = []
    for p, n in sizes:
        for name in names:
            model = example(name, p, n)
            ours = measure(from_scratch(model))
            theirs = measure(lambda model=model: plain(model).solve(cp.SCS), limit)
            ratios.append((limit if theirs.result is None else theirs.seconds) / ours.seconds)
            scs = theirs.remark
            if theirs.result is not None:
                scs = f"{theirs.seconds:.2f} s, {abs(theirs.result - ours.result[0]):.0e} apart"
            line = f"{name}, {n}×{p}: {ours.seconds:.3f} s {ours.result[1:]}; SCS {scs}"
            print(f"{line}; ratio {ratios[-1]:.1f}", flush=True)
    print(f"geometric mean of {len(ratios)}: {np.exp(np.log(ratios).mean()):.1f}")


def with_more_rows(names, p=50):
    for name in names:
        seconds = []
        peaks = []
        for n in (1000, 10_000):
            lam = STRENGTHS[name] * np.sqrt(np.log(p) / 1000)
            solve = from_scratch(module(name).example(p, n, lam)[0])
            seconds.append(measure(solve).seconds)
            tracemalloc.start()
            solve()
            peaks.append(tracemalloc.get_traced_memory()[1] / 1e6)
            tracemalloc.stop()
        print(
            f"{name}: {seconds[0]:.3f} s and {peaks[0]:.0f} MB; ten times the rows take "
            f"{seconds[1] / seconds[0]:.1f} the time, and {peaks[1] / peaks[0]:.1f} the memory",
            flush=True,
        )


def against_ising(sizes):
    for p, n in sizes:
        model = example("logistic", p, n)
        X = model.loss._sample.observations.rows
        lam = n * model.penalties[0].lam

        def built_in(X=X, lam=lam):
            return (cg.Ising(X) + cg.Lasso(lam)).solve().objective

        built_in()
        ours, theirs = measure(from_scratch(model)), measure(built_in)
        print(
            f"{n}×{p}: {ours.seconds:.4f} s, which is {ours.seconds / theirs.seconds:.1f} × Ising"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--limit", type=float, default=30, help="the seconds that SCS may take")
    parser.add_argument("--sizes", nargs="+", default=["25x400", "50x1000", "100x2000"])
    parser.add_argument("--rows", action="store_true")
    parser.add_argument("--ising", action="store_true")
    parser.add_argument("names", nargs="*", default=[""])
    args = parser.parse_args()
    names = [name for name in STRENGTHS if any(part in name for part in args.names)]
    sizes = [tuple(map(int, size.split("x"))) for size in args.sizes]
    if args.rows:
        with_more_rows([name for name in names if name in ON_ROWS])
    elif args.ising:
        against_ising(sizes)
    else:
        against_scs(names, sizes, args.limit)


if __name__ == "__main__":
    main()
