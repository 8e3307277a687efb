"""Ask a conic solver why a solve is getting nowhere: no feasible matrix, or no minimum.

Each question is a small problem of its own that has an answer, so no verdict rests on a solver's
guess about the original one. An answer that is not clear leaves the solve to go on.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from convexgraph.errors import NoMinimumError
from convexgraph.loss_functions.base import LossFunction
from convexgraph.loss_functions.classes import Classes
from convexgraph.loss_functions.flat import Flat
from convexgraph.loss_functions.log_det import LogDet
from convexgraph.loss_functions.pseudo_likelihood import PseudoLikelihood
from convexgraph.numerics import linalg
from convexgraph.numerics.linalg import Array, outer, tall, to_correlation
from convexgraph.solvers.conic import solver as conic
from convexgraph.solvers.conic.program import Answer, ConeProgram, UnknownCvxpy
from convexgraph.solvers.existence import directions
from convexgraph.solvers.problem import Problem
from convexgraph.splits.base import Split

if TYPE_CHECKING:
    import cvxpy as cp

MOST_VARIABLES = 300  # With more, a question takes longer than the solve that it may end.
MOST_VALUES = 10_000  # Likewise for the data values of a loss on the rows.
CLARABEL_UP_TO = 40  # The most variables for Clarabel. Larger questions go to SCS.
ACCURACY = 1e-9  # The relative error that either solver is asked for.
SCS_ITERATIONS = 5000  # The most iterations that SCS may spend on one question.
ZERO_VALUE = 1e-7  # The value, in units of the data, that such an answer cannot tell from 0.
MARGIN = 1e-4  # A conic solver's error is well below this share of Θ's largest entry.
ZERO_SHARE = 1e-12  # A constant with this share of its row's size stands for a zero.
ON_SCALE = 1e3  # The largest factor between a constant and its row that a solver handles well.
SAFETY = 10  # A slope's error is estimated to first order only, so we allow this many times it.
LARGEST_HELPER = 1e4  # A direction with larger helper variables meets its cones only by rounding.
AnyMatrixLoss = PseudoLikelihood | Flat  # The losses that do not need a positive definite Θ.


def well_inside(loss: LossFunction, theta: Array) -> bool:
    """Tell whether a matrix is in the loss's domain by more than a solver's error."""
    if isinstance(loss, Classes):
        return all(map(well_inside, loss.parts, theta))
    if isinstance(loss, AnyMatrixLoss):
        return True
    in_units = theta / loss.units(loss.start())
    margins = (linalg.shifted(M, -MARGIN * M.diagonal().max()) for M in (theta, in_units))
    return any(linalg.cholesky(M) is not None for M in margins)


def check_feasible(problem: Problem) -> None:
    """Raise NoMinimumError if no matrix in the loss's domain meets the constraints."""
    splits = problem.for_conic().splits
    held = [part.on_member(split.member) for split in splits for part in split.constraints()]
    if problem.p > MOST_VARIABLES or problem.memo.get("feasible") or not _titles(held):
        return
    is_infeasible = False
    with suppress(UnknownCvxpy):
        own = problem.loss.units(problem.loss.start())
        is_infeasible, is_on_scale = _excludes(problem, held, own)
        if is_infeasible and not is_on_scale:  # So the verdict must stand without units too.
            is_infeasible, _ = _excludes(problem, held, np.ones_like(own))
    if is_infeasible:
        is_any_matrix = isinstance(_one_class(problem.loss), AnyMatrixLoss)
        domain = "" if is_any_matrix else " and is positive definite"
        raise NoMinimumError(
            f"The model has no minimum: with {_titles(held)} it is infeasible. There is no "
            f"matrix that meets the constraints{domain}. Loosen them."
        )
    problem.memo["feasible"] = True


def _one_class(loss: LossFunction) -> LossFunction:
    return loss.parts[0] if isinstance(loss, Classes) else loss


def _excludes(problem: Problem, held: list[Split], unit: Array) -> tuple[bool, bool]:
    """Tell whether the constraints exclude every matrix, and whether `unit` suits their constants.

    We maximise t ≤ 1 over the Θ that meet the constraints, with Θ ⪰ tI for the Gaussian loss. They
    exclude every matrix if the solver proves that there is no such Θ, or if the best t is zero or
    less. To give "zero" a scale, the constants are divided by the smallest of them, if it is below
    1. Scaling every constant by one factor only scales the feasible set of a cone program.
    """
    import cvxpy as cp

    scaled = conic.symmetric(unit.shape)
    t = cp.Variable()
    one = cp.Parameter(value=0.0)
    constraints = [t <= one]
    kind = _one_class(problem.loss)
    if isinstance(kind, LogDet):
        members = range(len(unit)) if unit.ndim > 2 else [None]
        constraints += [conic.of_member(scaled, k) >> t * np.eye(problem.p) for k in members]
    elif not isinstance(kind, AnyMatrixLoss):
        constraints += problem.loss.conic(scaled, unit)[1]
    theta = cp.multiply(tall(unit), scaled)
    for split in held:
        form = split.conic(conic.of_member(theta, split.member), unit[split.view])
        constraints += form.constraints
    question = cp.Problem(cp.Minimize(-t), constraints)
    program, marked = _program(question, scaled, one)
    numbers = np.abs(program.b)
    terms = abs(program.A).sum(axis=1)
    ratios = (numbers / np.where(terms > 0, terms, 1.0))[numbers > 0]
    is_on_scale = bool(((ratios > 1 / ON_SCALE) & (ratios < ON_SCALE)).all())
    numbers[numbers <= ZERO_SHARE] = 0.0
    smallest = numbers[numbers > 0].min(initial=1.0)
    program.b = np.copysign(numbers, program.b) / smallest + marked
    answer = _solved(program)
    return program.proves_infeasible(
        answer
    ) or -answer.value + answer.error < ZERO_VALUE, is_on_scale


def check_bounded(problem: Problem, watch: directions.Watch | None) -> None:
    """Raise NoMinimumError if the objective falls without end along some direction.

    Far along a direction, only the terms that grow with it matter. So drop every constant from
    the cone program, and minimise the slope over the directions of unit size.
    """
    problem = problem.for_conic()
    if problem.p <= MOST_VARIABLES and all(split.has_conic for split in problem.splits):
        with suppress(UnknownCvxpy):
            _check_slopes(problem, watch)


def _check_slopes(problem: Problem, watch: directions.Watch | None) -> None:
    """Raise NoMinimumError if the steepest direction falls, or is flat under the Gaussian loss."""
    loss = problem.loss
    signed = [split for split in problem.splits if split.least() == -np.inf]
    falls = NoMinimumError(
        f"The model has no minimum: with {_titles(signed)} it is unbounded. A penalty must "
        "not fall faster than the loss rises. Lower its strength, or bound Θ with a Constraint."
    )
    is_small = loss.cones <= MOST_VALUES and not conic.refusal(problem, "scs")
    if isinstance(loss, AnyMatrixLoss) and signed and is_small:
        slope, error, delta = _steepest(problem)
        # A direction that does fall is best at its full length. A short one is the solver's error.
        if slope + error < -ZERO_VALUE and np.abs(delta).max() > 0.5:
            raise falls
    if not isinstance(loss, LogDet):
        return
    semidefinite = directions.semidefinite(loss)
    watch_suffices = watch is None or (semidefinite and watch.cleared)
    if not signed and watch_suffices:
        return
    R = to_correlation(loss.S)
    slope, error, delta = _steepest(problem, R)
    if slope + error < -ZERO_VALUE:
        raise falls if signed else directions.no_minimum(problem, delta)
    if semidefinite and slope - error < ZERO_VALUE:
        # At a slope of zero, −log det still falls. But a slope near zero may come from a weak
        # penalty or a small eigenvalue. So ask again, with each of those raised to 1.
        values, vectors = linalg.eigh(R)
        projector = linalg.gram(vectors[:, values > directions.ZERO_VARIANCE * problem.p])
        slope, error, delta = _steepest(problem, projector, flat=True)
        if abs(slope) + error < ZERO_VALUE:
            raise falls if watch is None else directions.no_minimum(problem, delta)


def _steepest(
    problem: Problem, R: Array | None = None, flat: bool = False
) -> tuple[float, float, Array]:
    """Return the least slope of the objective far from the origin, its error and its direction.

    For the Gaussian loss, R is the correlation matrix and the directions are the Δ ⪰ 0 of unit
    trace, along which tr(RΔ) outgrows log det. Otherwise their entries lie in [−1, 1]. With `flat`,
    each cost of a penalty is replaced by its sign. If the answer is unclear, the slope is ∞.
    """
    import cvxpy as cp

    loss = problem.loss
    one = cp.Parameter(value=0.0)
    scaled = cp.Variable(loss.shape, symmetric=True)
    if R is None:
        unit = np.ones(loss.shape)
        factor = 1 / loss.size
        slope = loss.conic(scaled, unit)[0]
        constraints = [scaled <= one, -scaled <= one]
    else:
        unit = 1 / outer(np.sqrt(loss.S.diagonal()))
        factor = 1.0
        slope = cp.sum(cp.multiply(R, scaled))
        constraints = [scaled >> 0, cp.trace(scaled) == one]
    for split in problem.splits:
        copy = cp.Variable(loss.shape, symmetric=True)  # It keeps the penalty's cost off `scaled`.
        form = split.asymptotic().conic(cp.multiply(unit, copy), unit)
        slope += sum(lam * cost for lam, cost in zip(split.lam, form.costs))
        constraints += [copy == scaled, *form.constraints]
    question = cp.Problem(cp.Minimize(factor * slope), constraints)
    program, marked = _program(question, scaled, one)
    program.b = marked
    program.offset = 0.0
    if flat:
        program.c = np.where(program.anchored, program.c, np.sign(program.c))
    answer = _solved(program)
    if answer.status != "solved" or np.abs(answer.x).max() > LARGEST_HELPER:
        return np.inf, 0.0, unit
    # The direction need only be feasible, so its error is what its violation could have gained.
    error = SAFETY * answer.violation * np.linalg.norm(program.c)
    return answer.value, float(error), program.solution(answer).primal_vars[scaled.id] * unit


def _program(
    question: cp.Problem, scaled: cp.Variable, one: cp.Parameter
) -> tuple[ConeProgram, Array]:
    """Return the cone program at `one` = 0, and what `one` = 1 would add to its constants."""
    name = "clarabel" if scaled.shape[1] <= CLARABEL_UP_TO else "scs"
    program = ConeProgram(question, name, scaled, rescale=True, quadratic=False)
    one.value = 1.0
    with_one = ConeProgram(question, name, scaled, rescale=False, quadratic=False).data["b"]
    changed = with_one != program.data["b"]
    return program, np.where(changed, with_one, 0.0) / program.rows


def _solved(program: ConeProgram) -> Answer:
    """Solve a question. `solver_options` asks Clarabel for a hundredth of the error it is given."""
    if program.name == "scs":
        return program.solve(ACCURACY, SCS_ITERATIONS)
    return program.solve(ACCURACY * 100)


def _titles(splits: Sequence[Split]) -> str:
    return " and ".join(dict.fromkeys(split.source for split in splits if split.source))
