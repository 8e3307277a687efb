"""Solve seeded random models, and judge each by plain cvxpy and by how it was built.

python -m benchmarks.soak [--models 10000] [--first 0] [--largest 10] [--jobs 2]

It uses the public interface alone, so it also runs on another checkout of the package.
"""

import argparse
import sys
import time
import traceback
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import convexgraph as cg

from . import oracle
from .draws import Draw, random_draw

TOL = 1e-6
SLACK = 1e-7  # The oracle's own error, relative to the size of the problem and of the optimum.
FEASIBILITY = 1e-8  # How far the oracle's variables may be outside their cones.


def attempt(model: cg.Model, solver: str = "auto", max_iter: int | None = None) -> tuple:
    """Return the fit, or None if there is no minimum, and the solver's warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            fit = model.solve(solver, TOL, max_iter)
        except cg.NoMinimumError:
            fit = None
    return fit, [str(w.message) for w in caught if issubclass(w.category, cg.ConvergenceWarning)]


def faults(draw: Draw, verdict: oracle.Verdict, fit: cg.Fit | None, warned: list[str]) -> list[str]:
    """Compare one outcome with what is known, in the oracle's units."""
    if fit is None:
        return ["false NoMinimumError"] if draw.has_minimum or verdict.optimal else []
    measures = {"gaussian": len, "frobenius": lambda S: np.sum(S.diagonal() ** 2), "ising": np.size}
    size = draw.loss_size or sum(w * measures[draw.kind](data) for w, data in draw.classes)
    excess = float((fit.objective - draw.shift) / draw.weight) - float(verdict.upper)
    slack = SLACK * (size + abs(verdict.upper)) + FEASIBILITY * draw.strongest
    gap = fit.gap / draw.weight
    checks = {
        "not a number": np.isnan(fit.gap) or not np.isfinite(fit.matrix).all(),
        "warned although converged, or the reverse": bool(warned) == fit.converged,
        "void certificate": any("void" in message for message in warned),
        "false certificate": fit.certified and (draw.has_minimum is False or excess > gap + slack),
        "falsely converged": fit.converged
        and (draw.has_minimum is False or excess > TOL * size + slack),
        "below the optimum": fit.converged
        and verdict.optimal
        and excess < -TOL * size - 10 * slack,
    }
    return [name for name, failed in checks.items() if failed]


def check(seed: int, largest: int = 10) -> dict:
    """Solve one model in full, then again in another way. `fault` says what went wrong."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        draw = random_draw(seed, largest)
    model = cg.Model(draw.loss, *draw.terms)
    row = {"seed": seed, "p": draw.p, "model": " + ".join([draw.kind, *draw.names])}
    verdict = oracle.Verdict()
    if draw.has_minimum is not False:
        verdict = oracle.solve(
            draw.kind, draw.classes, 1e-4 / draw.size, draw.plain, draw.couplings
        )
    row |= {"judged": verdict.upper < np.inf or draw.has_minimum is False}
    try:
        if draw.parameters:  # The fits below must see the values that are set after this one.
            attempt(model, max_iter=1)
            for parameter, value in draw.parameters:
                parameter.value = value
        began = time.perf_counter()
        fit, warned = attempt(model)
        row["seconds"] = time.perf_counter() - began
        found = faults(draw, verdict, fit, warned)
        solver, max_iter = ("clarabel", None) if seed % 4 == 0 else ("auto", seed % 4)
        again = faults(draw, verdict, *attempt(model, solver, max_iter))
        found += [f"{fault} ({solver}, max_iter={max_iter})" for fault in again]
    except Exception as error:  # A crash is a finding, and the soak goes on.
        place = traceback.extract_tb(error.__traceback__)[-1]
        return row | {"outcome": "crash", "fault": f"{error!r:.100} in {place.name}"}
    if fit is None:
        outcome = "no minimum"
    elif not fit.converged:
        outcome = "warned, has no minimum" if draw.has_minimum is False else "warned"
    else:
        outcome = "certified" if fit.certified else "converged, not certified"
    return row | {"outcome": outcome, "fault": "; ".join(found)}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", type=int, default=10_000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--largest", type=int, default=10, help="the most variables")
    parser.add_argument("--jobs", type=int, default=-1)
    args = parser.parse_args()
    seeds, rows = range(args.first, args.first + args.models), []
    tasks = (delayed(check)(seed, args.largest) for seed in seeds)
    for row in Parallel(args.jobs, return_as="generator_unordered")(tasks):
        rows.append(row)
        if row["fault"] or row["outcome"].startswith("warned"):
            print(
                *(row[key] for key in ("seed", "model", "outcome", "fault")), sep=" | ", flush=True
            )
    table = pd.DataFrame(rows)
    print(table.groupby("outcome").agg(models=("seed", "size"), judged=("judged", "sum")))
    print(f"faults: {(table.fault != '').sum()}; slowest: {table.seconds.max():.1f} s")
    return int((table.fault != "").any())


if __name__ == "__main__":
    sys.exit(main())
