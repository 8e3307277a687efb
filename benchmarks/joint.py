"""Joint graphs against JGL at its defaults, and against GGLasso run to our accuracy.

python -m benchmarks.joint [--timeout 60]

The classes are equal periods of the daily returns in sp500.csv, each standardised.
"""

import argparse
import sys

import numpy as np
import pandas as pd

import convexgraph as cg

from . import peers
from .cases import DATA, table
from .timing import measure

STRENGTHS = 0.15, 0.05
CASES = [(50, 2, STRENGTHS), (50, 5, STRENGTHS), (100, 3, STRENGTHS), (200, 2, STRENGTHS)]
CASES += [(300, 4, STRENGTHS), (300, 3, (0.55, 0.05))]  # The last falls into components.


def periods(p, count):
    X = table("sp500.csv").to_numpy()[:, :p]
    pieces = np.split(X[: len(X) // count * count], count)
    return [(piece - piece.mean(axis=0)) / piece.std(axis=0) for piece in pieces]


def group_objective(S, theta, lam):
    off = theta * (1 - np.eye(S.shape[1]))
    signs, logdets = np.linalg.slogdet(theta)
    penalty = lam[0] * np.abs(off).sum() + lam[1] * np.linalg.norm(off, axis=0).sum()
    return np.vdot(S, theta) - logdets.sum() + penalty if (signs > 0).all() else np.inf


def gglasso(S, lam, enough, timeout):
    """Tighten its tolerance until its objective is within ours of the optimum, and time that."""
    from gglasso.solver.admm_solver import ADMM_MGL

    def run(S, tol):
        start = np.array([np.eye(S.shape[1])] * len(S))
        return ADMM_MGL(S, *lam, "GGL", start, tol=tol, rtol=tol, max_iter=10**5)[0]["Theta"]

    run(S[:, :3, :3].copy(), 0.1)  # It compiles.
    for tol in 10.0 ** -np.arange(4, 12):
        timing = measure(lambda tol=tol: run(S, tol), timeout)
        if timing.result is None or group_objective(S, timing.result, lam) <= enough:
            break
    return timing


def ratio(theirs, ours, timeout):
    """A peer that was stopped gives a lower bound."""
    return (timeout if theirs.remark.startswith("over") else theirs.seconds) / ours.seconds


def compare(p, count, lam, penalty, timeout):
    rows, term = periods(p, count), {"fused": cg.Fused, "group": cg.Shared}[penalty]

    def solve():
        fit = (cg.Gaussian(dict(enumerate(rows))) + cg.Lasso(lam[0]) + term(lam[1])).solve()
        return fit.objective - fit.gap

    ours = measure(solve)
    row = {"p": p, "classes": count, "λ₁": lam[0], "penalty": penalty, "ours": ours.seconds}
    if peers.installed("JGL"):
        task = {"package": "JGL", "call": "JGL", "penalty": penalty, "strengths": lam}
        theirs = peers.run_r(task | {"n": len(rows[0])}, timeout, X=np.vstack(rows))
        row |= {"JGL": ratio(theirs, ours, timeout), "remark": theirs.remark}
    if penalty == "group" and peers.installed("GGLasso"):  # Its fusion is another penalty.
        S = np.array([X.T @ X / len(X) for X in rows])
        row["GGLasso"] = ratio(
            gglasso(S, lam, ours.result + 1e-6 * count * p, timeout), ours, timeout
        )
    return row


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--timeout", type=float, default=60, help="seconds for each peer")
    timeout = parser.parse_args().timeout
    if DATA is None:
        sys.exit("Set CONVEXGRAPH_DATA to the papers' data.")
    (cg.Gaussian(dict(enumerate(periods(60, 2)))) + cg.Lasso(0.6) + cg.Fused(0.1)).solve()
    rows = [compare(*case, penalty, timeout) for case in CASES for penalty in ("fused", "group")]
    results = pd.DataFrame(rows)
    print(results.to_string(float_format="{:.3g}".format))
    print("geometric means:", np.exp(np.log(results.filter(["JGL", "GGLasso"])).mean()).to_dict())
    model = cg.Gaussian(dict(enumerate(periods(100, 50)))) + cg.Lasso(0.3) + cg.Fused(0.3, "order")
    print(f"50 periods at p = 100: {measure(lambda: model.solve().gap).seconds:.1f} s")
