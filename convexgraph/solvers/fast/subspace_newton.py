"""Newton's method for the Gaussian likelihood under a pattern, on its free parameters alone.

A pattern may also have *floors*, which are constraints θ_jj ≥ θ_jk. We treat them by an active set:
a floor that blocks a step is held as a tie, until the gradient pulls θ_jj up from it.

Where the pattern is only a graph, `neighbourhoods` as a rule finds the optimum far sooner, and
Newton's method is left with nothing to do.
"""

from functools import partial

import numpy as np

from convexgraph.loss_functions.base import Likelihood
from convexgraph.numerics import linalg
from convexgraph.numerics.kernels import kernel
from convexgraph.numerics.linalg import (
    Array,
    conjugate_gradient,
    diagonal,
    each,
    inner,
    outer,
    tall,
)
from convexgraph.numerics.pattern import Pattern, join, untied
from convexgraph.solvers.fast import neighbourhoods
from convexgraph.solvers.problem import Point, Step, Steps, Task
from convexgraph.splits.restriction import Restriction

FULL_STEP = 0.1  # Below this squared Newton decrement, self-concordance makes the full step safe.
ARMIJO_SHARE = 0.1  # The share of the predicted decrease that a step must achieve.
SHORTEST = 1e-12  # A step length, or the relative slack of a floor, that is only rounding.
RELEASE_SHARE = 1e-3  # Floors are released once the decrement is below this share of the tolerance.
SPARSE_FROM = 60  # The fewest variables at which sparse products are quicker.
SPARSE_UP_TO = 0.12  # The largest share of non-zero entries at which they are.
CG_REDUCTION = 0.03  # The fall of the residual that ends CG. More accuracy saved no Newton step.
CG_STEPS = 500  # The most steps of conjugate gradients (CG) for one Newton step.
CG_BUDGET = 10**12  # The most CG steps times p³ in one call, so that Ctrl-C gets through.

# The map X ↦ MXM: the stack of the M, each entry's share in its parameter, and each M's factor.
Sandwich = tuple[Array, Array, Array]


def steps(task: Task[Likelihood, Restriction]) -> Steps:
    """Yield a step for each Newton iteration."""
    loss = task.problem.loss
    shape = loss.shape
    S = loss.S
    pattern = task.problem.splits[0].allowed
    guesses = [None if task.start is None else task.start.theta]
    zeros = pattern.zeros if S.ndim == 2 and task.problem.splits[0].free_diagonal else None
    if zeros is not None and (found := neighbourhoods.fitted(S, zeros, task.target)):
        swept, inverse = found
        yield Step(0.0, partial(Point, swept, [swept], [inverse - S], True))
        guesses.append(swept)
    # Without zeros, the inverse of S's block averages is the answer for clusters.
    averaged = linalg.inverses(Pattern(ties=pattern.ties).project(S))
    guesses = [loss.start(), averaged, *guesses]
    theta = min((pattern.project(g) for g in guesses if g is not None), key=loss.value)
    held = np.zeros(0 if pattern.floors is None else len(pattern.floors), dtype=bool)
    classes = pattern.classes(shape) + 1  # Class 0 is the zeros.
    while (W := linalg.inverses(theta)) is not None:
        descent = loss.mass * (W - S)
        step = _direction(theta, W, loss.mass, descent, classes)
        decrement = inner(descent, step)
        yield Step(max(decrement, 1e-300), partial(Point, theta, [theta], [descent], True))
        if held.any() and decrement < RELEASE_SHARE * task.target:
            held &= ~(pattern.at_floors(descent)[0] > 0)
            classes = _classes(pattern, held, shape)
        length = _longest(pattern, held, theta, step)
        blocked = length < 1
        value = loss.value(theta)
        while (
            decrement > FULL_STEP * np.min(loss.mass)
            and not loss.value(theta + length * step) < value - ARMIJO_SHARE * length * decrement
        ):
            length /= 2
            blocked = False
            if length < SHORTEST:
                return
        theta = theta + length * step
        if blocked:
            high, low = pattern.at_floors(theta)
            rise, other = pattern.at_floors(step)
            held |= (high - low <= SHORTEST * high) & (rise < other)
            classes = _classes(pattern, held, shape)
            theta = Pattern(ties=classes).project(theta)


def _longest(pattern: Pattern, held: Array, theta: Array, step: Array) -> float:
    """Return the longest step, up to 1, that keeps every θ_jj ≥ θ_jk."""
    if pattern.floors is None:
        return 1.0
    slack = np.subtract(*pattern.at_floors(theta))
    closing = -np.subtract(*pattern.at_floors(step))
    meets = ~held & (closing > 0)
    return float(np.min(slack[meets] / closing[meets], initial=1.0))


def _classes(pattern: Pattern, held: Array, shape: tuple[int, ...]) -> Array:
    """Number the free parameters, with the floors that are held turned into ties."""
    assert pattern.floors is not None and pattern.ties is not None
    ties = untied(shape)
    j, k = pattern.floors[held].T
    tall(ties)[j, j % shape[-1]] = tall(ties)[j, k]
    return Pattern(pattern.zeros, join(pattern.ties, ties)).classes(shape) + 1


def _direction(
    theta: Array, W: Array, mass: Array | float, descent: Array, classes: Array
) -> Array:
    """Return the Newton direction, by conjugate gradients on the free parameters.

    The Hessian over all matrices is X ↦ WXW, and its inverse X ↦ ΘXΘ is the preconditioner.
    """
    if theta.ndim == 2 and len(theta) >= SPARSE_FROM and np.mean(classes > 0) < SPARSE_UP_TO:
        return _sparse_direction(theta, W, descent, classes)
    metric = mass * outer(1 / diagonal(theta))
    spread = metric / np.bincount(classes.ravel(), metric.ravel())[classes]
    residual = np.bincount(classes.ravel(), descent.ravel())
    residual[0] = 0.0
    masses = np.ravel(mass).astype(float)
    hessian = each(W).copy(), np.ones(each(W).shape), masses
    preconditioner = each(theta).copy(), each(spread).copy(), 1 / masses
    most = min(CG_STEPS, 2 + CG_BUDGET // (theta.size * theta.shape[-1]))
    return _solved(hessian, preconditioner, each(classes).copy(), residual, most)[classes]


@kernel
def _solved(
    hessian: Sandwich, preconditioner: Sandwich, classes: Array, residual: Array, most: int
) -> Array:
    """Return the step of the free parameters. `residual` is overwritten.

    This repeats `linalg.conjugate_gradient` as a kernel, since on small problems Python's overhead
    would exceed the arithmetic.
    """
    x = np.zeros(len(residual))
    direction = np.zeros(len(residual))
    size = 1.0
    goal = 0.0
    for count in range(most):
        previous = size
        smoothed, size = _applied(preconditioner, classes, residual)
        if count == 0:
            goal = CG_REDUCTION**2 * size
        if size <= goal:
            break
        for i in range(len(x)):
            direction[i] = smoothed[i] + size / previous * direction[i]
        product, curvature = _applied(hessian, classes, direction)
        if not curvature > 0.0:
            break
        for i in range(len(x)):
            x[i] += size / curvature * direction[i]
            residual[i] -= size / curvature * product[i]
    return x


@kernel
def _applied(sandwich: Sandwich, classes: Array, x: Array) -> tuple[Array, float]:
    """Spread x over a matrix X, and gather MXM likewise. Return that, and its product with x."""
    M, weights, factors = sandwich
    p = M.shape[-1]
    X = np.zeros((p, p))
    sums = np.zeros(len(x))
    for c in range(len(M)):
        for j in range(p):
            for k in range(p):
                X[j, k] = weights[c, j, k] * x[classes[c, j, k]]
        product = np.dot(M[c], np.dot(X, M[c]))
        for j in range(p):
            for k in range(p):
                sums[classes[c, j, k]] += factors[c] * weights[c, j, k] * product[j, k]
    sums[0] = 0.0
    total = 0.0
    for i in range(len(x)):
        total += sums[i] * x[i]
    return sums, total


def _sparse_direction(theta: Array, W: Array, descent: Array, classes: Array) -> Array:
    """Return the Newton direction, with each product formed only at the free entries."""
    rows, columns = map(np.ascontiguousarray, np.nonzero(classes))
    own = classes[rows, columns]
    metric = 1 / (theta[rows, rows] * theta[columns, columns])
    spread = metric / np.bincount(own, metric)[own]
    x = conjugate_gradient(
        lambda x: np.bincount(own, _sandwich(W, rows, columns, x[own])),
        lambda r: np.bincount(own, spread * _sandwich(theta, rows, columns, spread * r[own])),
        np.bincount(own, descent[rows, columns]),
        CG_REDUCTION,
        CG_STEPS,
    )
    return x[classes]


@kernel
def _sandwich(M: Array, rows: Array, columns: Array, x: Array) -> Array:
    """Return MXM at the entries where the symmetric X holds x."""
    p = len(M)
    result = np.empty(len(x))
    left = np.zeros((p, p))
    for e in range(len(x)):
        target = left[rows[e]]
        source = M[columns[e]]
        for m in range(p):
            target[m] += x[e] * source[m]
    left = left.T.copy()
    for e in range(len(x)):
        first = left[rows[e]]
        second = M[columns[e]]
        total = 0.0
        for m in range(p):
            total += first[m] * second[m]
        result[e] = total
    return result
