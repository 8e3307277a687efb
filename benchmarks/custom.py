"""Penalties and losses written in cvxpy: compiled, against the plain problem on SCS.

python -m benchmarks.custom [--limit 30] [part of a name ...]
"""

import argparse
import sys
from collections.abc import Callable

import cvxpy as cp
import numpy as np

import convexgraph as cg
from convexgraph.penalties.clusterpath import default_weights

from . import literature
from .cases import DATA, table, tree
from .compare import warm_up
from .timing import measure

CLIME_VARIABLES = 50  # A linear program is slow on either side.


def penalties(loss: cg.Gaussian) -> dict:
    p, sector = (
        len(loss.names),
        table("sp100_tree.csv").set_index("variable")["sector"][list(loss.names)],
    )
    W = np.triu(default_weights(loss.covariance, 5, 2))
    W *= p / (np.sqrt(p - 1) * W.sum())
    sectors = [np.flatnonzero(sector == name) for name in sector.unique()]
    neighbours = np.array([pair for members in sectors for pair in zip(members, members[1:])])

    def clusterpath(T):
        j, k = np.nonzero(W)
        others = np.ones((len(j), p))
        others[np.arange(len(j)), j] = others[np.arange(len(j)), k] = 0
        own = cp.reshape(cp.diag(T)[j] - cp.diag(T)[k], (len(j), 1), order="C")
        return W[j, k] @ cp.norm(cp.hstack([own, cp.multiply(others, T[j] - T[k])]), axis=1)

    def clusterpath_in_a_loop(T):
        def distance(j, k):
            others = np.delete(np.arange(p), [j, k])
            return cp.norm(cp.hstack([T[j, j] - T[k, k], T[j, others] - T[k, others]]))

        return cp.sum([W[j, k] * distance(j, k) for j, k in np.argwhere(W)])

    def sector_pairs(T):
        return cp.sum(
            [cp.norm(T[np.ix_(a, b)], "fro") for i, a in enumerate(sectors) for b in sectors[:i]]
        )

    def fused(T):
        j, k = neighbours.T
        others = np.ones((len(j), p))
        others[np.arange(len(j)), j] = others[np.arange(len(j)), k] = 0
        return cp.sum(cp.abs(cp.multiply(others, T[j] - T[k])))

    return {clusterpath: 2.0, clusterpath_in_a_loop: 2.0, sector_pairs: 1.0, fused: 0.05}


def by_hand(S: np.ndarray, fn: Callable, gaussian: bool = True) -> float:
    T = cp.Variable(S.shape, symmetric=True)
    cost, constraints = written if isinstance(written := fn(T), tuple) else (written, [])
    if gaussian:
        cost += cp.sum(cp.multiply(S, T)) - cp.log_det(T)
    return cp.Problem(cp.Minimize(cost), constraints).solve(cp.SCS)


def compared(name: str, model: cg.Model, plain: Callable, limit: float) -> float:
    """Print one row, and return its ratio. Where SCS runs out of time, that is a lower bound."""

    def solve() -> tuple:
        fit = model.solve()  # Each solve reads the expression anew.
        assert fit.certified and fit.converged
        return fit.objective, fit.solver, fit.iterations

    solve()
    ours, theirs = measure(solve), measure(plain, limit)
    ratio = (limit if theirs.result is None else theirs.seconds) / ours.seconds
    scs = (
        theirs.remark or f"{theirs.seconds:.2f} s, {abs(theirs.result - ours.result[0]):.0e} apart"
    )
    print(
        f"{name}: {ours.seconds:.3f} s {ours.result[1:]}; SCS {scs}; ratio {ratio:.1f}", flush=True
    )
    return ratio


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--limit", type=float, default=30, help="the seconds that SCS may take")
    parser.add_argument("names", nargs="*", default=[""])
    args = parser.parse_args()
    if DATA is None:
        sys.exit("Set CONVEXGRAPH_DATA to the papers' data.")
    X, sectors = table("sp100.csv"), tree("sp100_tree.csv")
    loss = cg.Gaussian(X, standardize=True)
    S, A = loss.covariance, sectors.matrix.loc[X.columns].to_numpy()
    labels = table("sp100_tree.csv").set_index("variable")["sector"][X.columns].to_numpy()
    warm_up()

    def chosen(cases: dict) -> list:
        return [item for item in cases.items() if any(part in item[0] for part in args.names)]

    def custom(name: str, fn: Callable) -> float:
        return compared(name, loss + cg.Custom(1, fn), lambda: by_hand(S, fn), args.limit)

    if ratios := [custom(*case) for case in chosen(literature.penalties(labels, A))]:
        print(f"geometric mean of {len(ratios)}: {np.exp(np.log(ratios).mean()):.1f}")
    built_in = {"hubs": cg.Hub(0.2, 0.1, 0.6), "tree": cg.TreeAggregation(0.5, sectors)}
    for name, term in chosen(built_in | {"latent": cg.Latent(0.1, 0.3)}):
        print(f"{name}, built in: {measure(lambda t=term: (loss + t).solve().gap).seconds:.3f} s")
    for name, (fn, lam) in chosen(literature.LOSSES):
        few = X.iloc[:, : CLIME_VARIABLES if name == "CLIME" else None]
        model = cg.CustomLoss(fn, few, standardize=True) + cg.Lasso(lam)

        def whole(T, fn=fn, lam=lam, S=model.loss.covariance):
            written = fn(T, S)
            return written + lam * literature.l1(T) if lam else written

        compared(name, model, lambda m=model: by_hand(m.loss.covariance, whole, False), args.limit)
    for name, (fn, lam) in chosen({fn.__name__: (fn, lam) for fn, lam in penalties(loss).items()}):
        custom(name, lambda T, fn=fn, lam=lam: lam * fn(T))


if __name__ == "__main__":
    main()
