"""Solve a model that is not convex, as a series of convex ones.

Each convex penalty touches the true one at the fit before, and lies above it elsewhere. So the true
objective falls from fit to fit. A fit that solves the problem made from itself meets the true
problem's optimality conditions, and is a stationary point.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from convexgraph.numerics.linalg import inner, outer
from convexgraph.results.joint import AnyFit
from convexgraph.solvers.problem import Memo, Point, Solving
from convexgraph.terms import printing
from convexgraph.terms.series import Series
from convexgraph.terms.specification import Specification

MOST_FITS = 1000  # Most series take under 30. One that creeps off a saddle can take hundreds.
# The error in the optimality conditions is about the root of a gap. So the last fits are solved to
# this share of the tolerance, and must differ by no more.
FINAL_SHARE = 1e-3
TIGHTEST = 1e-11  # Below this tolerance, rounding would stop some solvers.
LEAD = 1e-2  # An earlier fit need only be solved to this share of the least change so far.

SolveConvex = Callable[[Specification, Solving, Point | None, Memo], AnyFit]


def stationary(
    solve: SolveConvex, spec: Specification, solving: Solving, start: Point | None, memo: Memo
) -> AnyFit:
    """Return the stationary point to which the series leads. `start` only saves time."""
    final = min(max(FINAL_SHARE * solving.tol, TIGHTEST), solving.tol)
    tol = final  # Weights that are set once depend on the first fit for good.
    fits: list[AnyFit] = []  # The first and the latest.
    history = []
    iterations = 0
    least_change = np.inf
    for _ in range(MOST_FITS):
        convex = spec.convex(fits)
        spec.forget_series(memo)
        fit = solve(convex, solving._replace(tol=tol), start, memo)
        iterations += fit.iterations
        history.append((iterations, fit.objective + _excess(spec, convex, fit), np.nan))
        size = spec.sample.loss_function.size
        is_solved = fit.converged or fit.gap <= solving.tol * size
        change = _change(spec, fits[-1], fit) / size if fits else np.inf
        is_stationary = is_solved and tol == final and change <= final
        if is_stationary or not is_solved:
            break
        fits = [*fits[:1], fit]
        start = fit._details.point
        least_change = min(least_change, change)
        tol = float(np.clip(LEAD * least_change, final, solving.tol))

    trouble = fit._details.trouble
    if not (is_stationary or trouble):
        trouble = _trouble(fit, len(history), is_solved)
    return _as_fit_of(spec, fit, history, trouble)


def _change(spec: Specification, before: AnyFit, after: AnyFit) -> float:
    """Return about how much the loss bends between two fits."""
    step = after.matrix - before.matrix
    return inner(step * outer(spec.sample.loss_function.weights(after.matrix)), step)


def _excess(spec: Specification, convex: Specification, fit: AnyFit) -> float:
    """Return the true objective, less that of the convex problem."""
    total = 0.0
    for index, penalty in enumerate(spec.penalties):
        if isinstance(penalty, Series):
            for k, member in enumerate(fit._members):
                own = [each for each in convex.penalties if each._stands_for == (index, k)]
                total += penalty._excess(member, own)
    return spec.sample.share * total


def _trouble(fit: AnyFit, count: int, is_solved: bool) -> str:
    if is_solved:
        return (
            f"After {count} reweighted fits, the matrix still changes. Raise tol, or see that your "
            "rule gives the tangent of a concave penalty, without which the fits may cycle."
        )
    return (
        f"Solver {fit.solver!r} did not converge on reweighted fit number {count}: its gap is "
        f"{fit.gap:.2e}. Raise max_iter or tol, standardise the data, or raise the strengths."
    )


def _as_fit_of(
    spec: Specification, last: AnyFit, history: list[tuple[int, float, float]], trouble: str
) -> AnyFit:
    """Return the last convex fit as one of the true model, which claims no certificate."""
    iterations, objective, _ = history[-1]
    outcome = {
        "objective": objective,
        "gap": np.nan,
        "certified": False,
        "converged": not trouble,
        "iterations": iterations,
        "description": printing.as_text(spec.sample, spec.penalties),
    }

    def restated(fit: AnyFit) -> AnyFit:
        notes = tuple(dict.fromkeys(filter(None, (*fit.notes, trouble))))
        fit = replace(fit, notes=notes, **outcome)  # type: ignore[arg-type]
        return fit._with_details(history=history, trouble=trouble)

    if spec.sample.classes is None:
        return restated(last)
    return restated(last._with_members([restated(own) for own in last._members]))  # type: ignore[misc]
