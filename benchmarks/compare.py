"""Time every solver of ours, cvxpy and each installed peer, and how far each ends from the optimum.

python -m benchmarks.compare [--only NAME] [--sizes 25 50 100] [--out results]
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import convexgraph as cg
from convexgraph.plots.style import PALETTE
from convexgraph.solvers.value import penalty_value

from . import cases, peers, simulated
from .timing import measure


def solvers(model: cg.Model) -> list[str]:
    """`cvxpy` stands for SCS and Clarabel."""
    return ["auto", *(name for name in model.solvers()[1:] if name not in ("scs", "clarabel"))]


def excess(model: cg.Model, matrix: np.ndarray, best: cg.Fit) -> float:
    theta = (matrix + matrix.T) / 2
    value = model.loss._sample.loss_function.value(theta) if np.isfinite(theta).all() else np.inf
    return (
        value
        if value == np.inf
        else value + penalty_value(model._spec.problem(), theta, 1e-7) - best.objective
    )


def compare(name: str, model: cg.Model, timeout: float, slow: set) -> list[dict]:
    family, best, rows = peers.family(model), model.solve(tol=1e-9), []

    def record(solver: str, peer: bool, timing, above: float) -> None:
        facts = {
            "problem": name,
            "family": family,
            "p": len(best.names),
            "solver": solver,
            "peer": peer,
        }
        rows.append(facts | timing._asdict() | {"excess": above, "result": None})
        title = f"{solver} (peer)" if peer else solver
        line = f"{timing.seconds:10.4f} s {timing.megabytes:7.1f} MB {above:9.1e} above"
        print(f"{name:27}{title:21}{timing.remark or line}", flush=True)
        if timing.remark.startswith("over"):
            slow.add((family, solver, peer))

    for solver in (s for s in solvers(model) if (family, s, False) not in slow):
        # A model keeps nothing from one solve to the next.
        timing = measure(lambda s=solver: model.solve(s).objective, timeout)
        record(solver, False, timing, np.nan if timing.remark else timing.result - best.objective)
    for package in filter(peers.installed, peers.PEERS[family]):
        if (family, package, True) not in slow:
            timing = peers.time_peer(
                package, model, timeout if package in peers.PYTHON else 10 * timeout
            )
            record(
                package,
                True,
                timing,
                np.nan if timing.remark else excess(model, timing.result, best),
            )
    return rows


def summary(table: pd.DataFrame) -> pd.DataFrame:
    """`auto` against the fastest peer of each problem."""
    ours = table[table.solver == "auto"].set_index("problem")
    theirs = (
        table[table.peer].dropna(subset="seconds").sort_values("seconds").drop_duplicates("problem")
    )
    both = ours.join(theirs.set_index("problem"), rsuffix=" of peer", how="inner")
    both["ratio"] = both["seconds of peer"] / both["seconds"]
    return both[
        [
            "family",
            "seconds",
            "excess",
            "solver of peer",
            "seconds of peer",
            "excess of peer",
            "ratio",
        ]
    ]


def plot(table: pd.DataFrame, path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure((10, 7), layout="constrained")
    for ax, (family, rows) in zip(figure.subplots(2, 2).flat, table.groupby("family", sort=False)):
        ax.set_prop_cycle(color=[colour for colour in PALETTE if colour != "#F0E442"])
        for (solver, peer), line in rows.groupby(["solver", "peer"], sort=False):
            style = "s--" if peer else "o-"
            ax.loglog(
                line.p,
                line.seconds,
                style,
                markersize=3,
                lw=2.5 if solver == "auto" else 1,
                label=solver,
            )
        ax.set(title=f"{family} (dashed: peers)", xlabel="variables", ylabel="seconds")
        ax.set_xticks(sorted(set(rows.p)), sorted(set(rows.p)))
        ax.set_xticks([], minor=True)
        ax.legend(fontsize=7, frameon=False, ncols=2)
    figure.savefig(path, dpi=100)


def warm_up() -> None:
    """Compile every kernel, and import cvxpy, before anything is timed."""
    for family in peers.PEERS:
        cg.crosscheck(simulated.problem(family, 10))
        simulated.problem(family, 310 if family == "glasso" else 60).solve()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="", help="run the problems whose name holds this")
    parser.add_argument("--sizes", nargs="*", type=int, default=[25, 50, 100, 200])
    parser.add_argument("--timeout", type=float, default=20, help="seconds; R gets ten times that")
    parser.add_argument("--out", type=Path, default=Path("results"))
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    absent = [
        package
        for names in peers.PEERS.values()
        for package in names
        if not peers.installed(package)
    ]
    print(f"Skipped, not installed: {', '.join(absent) or 'none'}")
    if not cases.load_cases():
        print("Skipped the papers' data: CONVEXGRAPH_DATA does not name it.")
    warm_up()
    real = [c for c in cases.load_cases() if args.only in c["name"]]
    rows = [row for c in real for row in compare(c["name"], cases.build(c), args.timeout, set())]
    first_simulated, slow = len(rows), set()
    for family in peers.PEERS:
        for p in args.sizes:
            if args.only in (name := f"{family}-simulated-{p}"):
                rows += compare(name, simulated.problem(family, p), args.timeout, slow)
    table = pd.DataFrame(rows).drop(columns="result")
    args.out.mkdir(parents=True, exist_ok=True)
    table.to_csv(args.out / "compare.csv", index=False)
    if first_simulated < len(table):
        plot(table[first_simulated:], args.out / "time_against_p.png")
    for part in (summary(table[:first_simulated]), summary(table[first_simulated:])):
        if len(part):
            print(
                f"\n{part.to_string(float_format='{:.3g}'.format)}\n\nGeometric mean of the ratios:"
            )
            print(
                np.exp(np.log(part.ratio).groupby(part.family, sort=False).mean())
                .round(1)
                .to_string()
            )


if __name__ == "__main__":
    main()
