"""Recognise that a user's loss has no minimum, from a direction along which it never rises.

The loss may fall without end. Or it may only near its least value, as the logistic loss does where
some values can be predicted perfectly. A solver then gets within any gap of that value, at a matrix
that means nothing. But Newton's steps tell: near a minimum they shrink, and here they do not.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from convexgraph.errors import Runaway
from convexgraph.numerics.freedom import indicators
from convexgraph.numerics.linalg import Array, conjugate_gradient, off
from convexgraph.numerics.pattern import Pattern
from convexgraph.solvers.certificate import Candidate
from convexgraph.solvers.problem import Problem
from convexgraph.splits.base import Split
from convexgraph.splits.capabilities import Vanishing
from convexgraph.splits.composite.smooth import Expansion, is_smooth
from convexgraph.splits.composite.whole_loss import WholeLoss
from convexgraph.splits.restriction import Bounds

BOTTOMLESS = 1e13  # An objective this many times the loss's size below zero has no digit left.
FLATTENED = 0.01  # The curvature of `logistic` or `exp` from which an entry may be running away.
NEWTON_STEPS = 12  # The most. The entries that have a minimum reach it in a few.
SHRUNK = 0.1  # A step that moves no argument by this much shows that there is a minimum.
REDUCTION = 1e-7  # The fall of the residual that ends conjugate gradients.
MOST_PRODUCTS = 300  # The most steps that they take.
HALVINGS = 30  # The most halvings of a Newton step.
# The evidence is that the loss clearly rises some steps back, and does not rise far ahead.
STEPS_BACK = 10
STEPS_AHEAD = 100
CLEAR_RISE = 1e-10  # As a share of the loss's size.
ROUNDING = 1e-13  # Likewise.
NAMED_SHARE = 0.1  # An error names the variables with this share of the direction's largest entry.


def check_bottom(problem: Problem, candidate: Candidate) -> None:
    """Raise Runaway if the objective has fallen further than any with a minimum could."""
    if candidate.objective >= -BOTTOMLESS * problem.loss.size:
        return
    for split, _ in candidate.parts:
        if isinstance(split, WholeLoss):
            cause = "it falls without end as the entries of {variables} grow"
            remedy = "With no more rows than variables, only a strong penalty prevents that."
            raise _error(split, candidate.matrix[split.view], cause, remedy)


def check_separation(problem: Problem, candidate: Candidate, has_converged: bool) -> None:
    """Raise Runaway if Newton's steps from the candidate find a direction that is flat."""
    for split, parts in candidate.parts:
        if not (isinstance(split, WholeLoss) and is_smooth(split.stack)):
            continue
        theta = candidate.matrix[split.view]
        x = split.stack.vector(theta, parts)
        # A fit that has converged has already gone some way along any such direction.
        direction = _flat_direction(problem, split, x, FLATTENED if has_converged else np.inf)
        if direction is not None:
            cause = (
                "the rows are separable: entries that no penalty charges predict some values of "
                "{variables} perfectly, and grow without bound"
            )
            remedy = "Add a Lasso or Ridge, and see that no variable predicts itself."
            raise _error(split, direction[: theta.size].reshape(theta.shape), cause, remedy)


def _error(whole: WholeLoss, direction: Array, cause: str, remedy: str) -> Runaway:
    sizes = np.abs(direction * np.sqrt(whole.metric)).max(axis=0)
    named = np.flatnonzero(sizes >= NAMED_SHARE * sizes.max())
    message = f"{whole.source} has no minimum, because {cause}. {remedy}"
    return Runaway(message, named, member=whole.member)


def _flat_direction(problem: Problem, whole: WholeLoss, x: Array, curvature: float) -> Array | None:
    """Take Newton steps among the unpenalised directions. Return one that is evidence, if any.

    The search starts only if some entry has less than this curvature.
    """
    stack = whole.stack
    flattening = stack.marked([block for block in stack.blocks if block.atom.flattens])
    if not flattening.any():
        return None

    def at(x: Array) -> Expansion:
        return Expansion(stack, 1.0, stack.L @ x)

    here = at(x)
    if not here.has_flattened(curvature):
        return None
    others = [s for s in problem.splits if s is not whole and s.member in (None, whole.member)]
    theta = x[: stack.entries].reshape(stack.shape)
    own = sparse.eye_array(len(x) - stack.entries)
    basis = sparse.block_diag([indicators(_unpenalised(others, theta, whole)), own], "csr")
    for _ in range(NEWTON_STEPS):
        step = basis @ _newton_step(here, basis)
        pull = here.hessian_times(stack.L @ step, here.curvature)
        if not (np.abs(pull) > SHRUNK * here.curvature)[flattening].any():
            return None
        value = here.value(x)
        ray = _within_bounds(step, others)
        back, ahead = (x + length * ray for length in (-STEPS_BACK, STEPS_AHEAD))
        rises_back = at(back).value(back) > value + CLEAR_RISE * problem.loss.size
        if rises_back and at(ahead).value(ahead) <= value + ROUNDING * problem.loss.size:
            return ray
        moved = _descended(lambda x: at(x).value(x), x, step, value)
        if moved is None:
            return None
        x = moved
        here = at(x)
    return None


def _unpenalised(others: list[Split], theta: Array, whole: WholeLoss) -> Array:
    """Number the parameters along which none of these penalties changes, as `Pattern.classes`."""
    p = len(theta)
    everything = np.ones((p, p), dtype=bool)
    allowed = Pattern()
    for split in others:
        sees_one_matrix = split.member == whole.member
        limit = split.limit(p) if isinstance(split, Vanishing) and sees_one_matrix else None
        if isinstance(split, Bounds):
            limit = Pattern(zeros=(theta == split.lower) | (theta == split.upper))
        elif limit is None or limit.floors is not None:
            limit = Pattern(zeros=off(everything) if split.free_diagonal else everything)
        allowed &= limit
    return allowed.classes(p)


def _newton_step(here: Expansion, basis: sparse.csr_array) -> Array:
    stack = here.stack
    diagonal = stack.normal_equations.diagonal(here.curvature) @ basis
    diagonal[diagonal == 0] = 1.0

    def multiply(change: Array) -> Array:
        pull = here.hessian_times(stack.L @ (basis @ change), here.curvature)
        return (stack.transposed @ pull) @ basis

    descent = -here.gradient() @ basis
    return conjugate_gradient(multiply, lambda r: r / diagonal, descent, REDUCTION, MOST_PRODUCTS)


def _within_bounds(step: Array, others: list[Split]) -> Array:
    """Return the step without the entries that would meet a bound."""
    ray = step.copy()
    for split in others:
        if isinstance(split, Bounds):
            entries = ray[: split.lower.size]
            ahead = np.where(entries > 0, split.upper.ravel(), split.lower.ravel())
            entries[np.isfinite(ahead)] = 0.0
    return ray


def _descended(
    value_at: Callable[[Array], float], x: Array, step: Array, value: float
) -> Array | None:
    trials = (x + step / 2**halvings for halvings in range(HALVINGS))
    return next((trial for trial in trials if value_at(trial) <= value), None)
