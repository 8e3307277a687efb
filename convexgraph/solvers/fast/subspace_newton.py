"""Newton's method for the Gaussian likelihood under a pattern, on its free parameters alone."""

from functools import partial

import numpy as np

from convexgraph.fidelities.log_det import LogDet
from convexgraph.numerics import linalg
from convexgraph.numerics.linalg import Array, conjugate_gradient, inner, outer
from convexgraph.numerics.pattern import Pattern, join, untied
from convexgraph.solvers.problem import Point, Step, Steps, Task
from convexgraph.splits.restriction import Restriction

FULL_STEP = 0.1  # A smaller decrement guarantees the full step, by self-concordance.
SUFFICIENT = 0.1  # Armijo's share of the predicted decrease.
SHORTEST = 1e-12  # A step, or a floor's slack, that is rounding.
RELEASE = 1e-3  # Floors are let go once the decrement is below this share of the tolerance.
CG_REDUCTION, CG_STEPS = 0.03, 500  # More accuracy saved no Newton step.


def steps(task: Task[LogDet, Restriction]) -> Steps:
    loss, p = task.problem.loss, task.problem.p
    split = task.problem.splits[0]
    S, pattern = loss.S, split.allowed
    # Without zeros, the inverse of S's block averages is the answer for clusters.
    averaged = linalg.inverse(Pattern(ties=pattern.ties).project(S))
    guesses = [loss.start(), averaged, None if task.start is None else task.start.theta]
    theta = min((pattern.project(g) for g in guesses if g is not None), key=loss.value)
    floors = np.zeros((0, 2), dtype=int) if pattern.floors is None else pattern.floors
    held = np.zeros(len(floors), dtype=bool)
    classes = pattern.classes(p) + 1  # Class 0 is the zeros.
    while (W := linalg.inverse(theta)) is not None:
        step = _direction(theta, W, W - S, classes)
        decrement = inner(W - S, step)
        yield Step(max(decrement, 1e-300), partial(Point, theta, [theta], [W - S], True))
        if held.any() and decrement < RELEASE * task.target:  # Let go of floors that pull down.
            free = held & (np.diagonal(W - S)[floors[:, 0]] > 0)
            held &= ~free
            classes = _classes(pattern, held, p)
        length = _longest(pattern, held, theta, step)
        blocked, value = length < 1, loss.value(theta)
        while (
            decrement > FULL_STEP
            and not loss.value(theta + length * step) < value - SUFFICIENT * length * decrement
        ):
            length, blocked = length / 2, False
            if length < SHORTEST:
                return
        theta = theta + length * step
        if blocked:
            j, k = floors.T
            held |= (theta[j, j] - theta[j, k] <= SHORTEST * theta[j, j]) & (
                step[j, j] < step[j, k]
            )
            theta[j[held], j[held]] = theta[j[held], k[held]]
            classes = _classes(pattern, held, p)


def _longest(pattern: Pattern, held: Array, theta: Array, step: Array) -> float:
    """Return the longest step, up to 1, that keeps every θ_jj ≥ θ_jk."""
    if pattern.floors is None:
        return 1.0
    j, k = pattern.floors[~held].T
    slack, closing = theta[j, j] - theta[j, k], step[j, k] - step[j, j]
    return float(np.min(slack[closing > 0] / closing[closing > 0], initial=1.0))


def _classes(pattern: Pattern, held: Array, p: int) -> Array:
    """Number the free parameters, with the floors that are held turned into ties."""
    assert pattern.floors is not None and pattern.ties is not None
    ties, (j, k) = untied(p), pattern.floors[held].T
    ties[j, j] = ties[j, k]
    return Pattern(pattern.zeros, join(pattern.ties, ties)).classes(p) + 1


def _direction(theta: Array, W: Array, descent: Array, classes: Array) -> Array:
    """Solve the Newton system. X ↦ ΘXΘ inverts the full Hessian, and preconditions this one."""
    flat, metric = classes.ravel(), outer(1 / theta.diagonal())

    def sums(matrix: Array) -> Array:
        totals = np.bincount(flat, matrix.ravel())
        totals[0] = 0.0
        return totals

    spread = metric / np.bincount(flat, metric.ravel())[classes]
    return conjugate_gradient(
        lambda x: sums(W @ x[classes] @ W),
        lambda r: sums(spread * (theta @ (spread * r[classes]) @ theta)),
        sums(descent),
        CG_REDUCTION,
        CG_STEPS,
    )[classes]
