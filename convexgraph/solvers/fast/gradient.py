"""Proximal gradient methods with Barzilai–Borwein steps, which are also called spectral.

`dual_steps` works on the dual problem, for losses with a closed-form conjugate. `primal_steps`
works on Θ itself, for the Ising loss. `centred.py` takes the same steps on a user's smooth loss.
"""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import count

import numpy as np

from convexgraph.loss_functions.base import OfCovariance, Smooth
from convexgraph.loss_functions.pseudo_likelihood import PseudoLikelihood
from convexgraph.numerics.linalg import EPSILON, Array, inner, off, outer, shifted, sym
from convexgraph.solvers.fast import admm
from convexgraph.solvers.problem import Layout, Point, Step, Steps, Task
from convexgraph.splits.base import Direct, Linear

# From x to the smooth part's value and, on demand, its negative gradient and the Θ of that x.
SmoothPart = Callable[[Array], tuple[float, Callable[[], tuple[Array, Array]]]]
# From a point and the steps to the simple part's prox, and its value there.
SimplePart = Callable[[Array, Array], tuple[Array, float]]

RECENT = 10  # A step need only beat the worst objective of this many iterations (Grippo's rule).
SHORT_SHARE = 0.5  # The ratio of the two lengths below which a short step is taken,
RECENT_SHORT = 5  # which is the least of this many.
ARMIJO_SHARE = 1e-4  # The share of the predicted decrease that a step must achieve.
HALVINGS = 50  # The most halvings of a step. After these, it is below rounding.
RESCALE_EVERY = 4  # The number of iterations between updates of the metric, which cost a pass each.
LENGTH_LIMIT = 1e20  # The step length stays between the inverse of this and this, to remain finite.
TINY_STEP = 1e-9  # A step length so short that its prox only projects on the domain.


def spectral(
    smooth: SmoothPart,
    proximal: SimplePart,
    scaling: Callable[[Array], Array],
    x: Array,
    simple: float,
    alternates: bool = False,
) -> Iterator[tuple[float, Array, Array, Array, Array]]:
    """Minimise a smooth plus a simple function, with Barzilai–Borwein steps times `scaling(Θ)`.

    `simple` bounds the simple function at the first x. Each iteration yields the squared size of
    the gradient mapping, x, its Θ, its prox step, and the subgradient that this step finds.

    If it `alternates`, it takes the shorter Barzilai–Borwein length where the two differ much.
    That suits a loss with a wide range of curvatures.
    """
    value, differentiate = smooth(x)
    descent, theta = differentiate()
    length = 1.0
    recent: deque[float] = deque(maxlen=RECENT)
    short: deque[float] = deque(maxlen=RECENT_SHORT)
    for iteration in count():
        if iteration % RESCALE_EVERY == 0:
            scale = scaling(theta)
        step = length * scale
        target, target_simple = proximal(x + step * descent, step)
        direction = target - x
        mapping = direction / step
        size = inner(direction, mapping)
        yield size / min(length, 1.0), x, theta, target, descent - mapping
        if simple < np.inf:
            recent.append(value + simple)
        ceiling = max(recent, default=np.inf) + 8 * EPSILON * abs(value)
        for halvings in range(HALVINGS):
            fraction = 0.5**halvings
            trial = target
            trial_simple = target_simple
            if halvings:  # The simple part is convex, so it lies below this chord.
                trial = x + fraction * direction
                trial_simple = fraction * target_simple + (1 - fraction) * simple
            value, differentiate = smooth(trial)
            if value < np.inf and value + trial_simple <= ceiling - ARMIJO_SHARE * fraction * size:
                break
        else:
            return
        before = descent
        slope = inner(direction, descent)
        x = trial
        simple = trial_simple
        descent, theta = differentiate()
        curvature = slope - inner(direction, descent)
        if curvature > 0:  # The Barzilai–Borwein length is the inverse curvature along the step.
            length = min(max(fraction * size * length / curvature, 1 / LENGTH_LIMIT), LENGTH_LIMIT)
            if alternates:
                turn = (before - descent) * (direction != 0)
                short.append(fraction * curvature / inner(turn, scale * turn))
                length = min(short) if short[-1] < SHORT_SHARE * length else length


def dual_steps(task: Task[OfCovariance, Linear]) -> Steps:
    """Maximise min_Θ f(Θ) + ⟨Σ L_kᵀu_k, Θ⟩ − Σ h_k*(u_k), whose gradient in u_k is L_kΘ."""
    problem = task.problem
    splits = problem.splits
    loss = problem.loss
    start = problem.point_at(loss.start()) if task.start is None else task.start
    layout = Layout(start.u)
    pack = layout.pack
    unpack = layout.unpack

    def lifted(theta: Array) -> list[Array]:
        return [split.lift(theta[split.view]) for split in splits]

    def smooth(x: Array) -> tuple[float, Callable[[], tuple[Array, Array]]]:
        value, minimiser = loss.conjugate(_total(splits, unpack(x), loss.shape))

        def descent() -> tuple[Array, Array]:
            theta = minimiser()
            return pack(lifted(theta)), theta

        return -value, descent

    def proximal(v: Array, step: Array) -> tuple[Array, float]:
        inverse = 1 / step  # Moreau's identity gives the prox of h* from that of h.
        z = [s.prox(a, t) for s, a, t in zip(splits, unpack(v * inverse), unpack(inverse))]
        u = v - step * pack(z)
        return u, sum(s.conjugate(*pair) for s, *pair in zip(splits, z, unpack(u)))

    def scaling(theta: Array) -> Array:
        metric = outer(problem.weights(theta))
        return pack([split.weigh(metric[split.view]) for split in splits])

    def guesses(point: Point) -> Iterator[Array]:
        """Yield multipliers that may be dual feasible: the start's, one that shrinks S, and 0."""
        step = scaling(point.theta)
        if point.u[0].any():
            yield proximal(pack(point.u), TINY_STEP * step)[0]
        towards = loss.start() - loss.S / outer(problem.weights(point.theta))
        yield proximal(0.5 * step * pack(lifted(towards)), TINY_STEP * step)[0]
        yield 0 * step

    def feasible_guess(point: Point) -> Array | None:
        scaled = (factor * x for x in guesses(point) for factor in (1.0, 0.5))
        # Scaling can leave the domain of a term that may be negative, as 0 may lie outside it.
        if any(split.least() < 0 for split in splits if split.written):
            scaled = (proximal(x, TINY_STEP * scaling(point.theta))[0] for x in scaled)
        return next((x for x in scaled if smooth(x)[0] < np.inf), None)

    while (x := feasible_guess(start)) is None:
        start = yield from admm.until_feasible(task)
    simple = 0.0 if all(split.homogeneous for split in splits) else np.inf
    for size, u, theta, _, _ in spectral(smooth, proximal, scaling, x, simple):
        yield Step(size, lambda: Point(theta, lifted(theta), unpack(u)))  # noqa: B023


def _total(splits: Sequence[Linear], multipliers: list[Array], shape: tuple[int, ...]) -> Array:
    """Return Σ L_kᵀu_k."""
    if len(splits) == 1 and splits[0].member is None:
        return splits[0].adjoint(multipliers[0])
    Y = np.zeros(shape)
    for split, u in zip(splits, multipliers):
        Y[split.view] += split.adjoint(u)
    return Y


def primal_steps(task: Task[Smooth, Direct]) -> Steps:
    """Minimise a differentiable loss plus one penalty that has a prox."""
    problem = task.problem
    loss = problem.loss
    (split,) = problem.splits

    def proximal(v: Array, step: Array) -> tuple[Array, float]:
        z = split.prox(v, step)
        return z, split.settle(z, z)[0]

    if isinstance(loss, PseudoLikelihood) and split.free_diagonal:
        yield from _centred_steps(task, loss, proximal)
        return

    def smooth(theta: Array) -> tuple[float, Callable[[], tuple[Array, Array]]]:
        return loss.value(theta), lambda: (-loss.gradient(theta), theta)

    def scaling(theta: Array) -> Array:
        return 1 / outer(problem.weights(theta))

    theta = task.start.theta if task.start else loss.start()
    first = proximal(theta, TINY_STEP * scaling(theta))
    for size, _, _, z, u in spectral(smooth, proximal, scaling, *first):
        yield Step(size, lambda: Point(z, [z], [u]))  # noqa: B023


def _centred_steps(task: Task[Smooth, Direct], loss: PseudoLikelihood, prox: SimplePart) -> Steps:
    """Minimise the Ising loss with centred predictors, which decouples intercepts from edges.

    The diagonal of x holds each logit at the columns' means, θ_jj + Σ_k θ_jk·mean_k over k ≠ j.
    The penalty leaves the diagonal alone, so its prox is the same in x as in Θ.
    """
    means = loss.rows.mean(axis=0)
    steps = 1 / outer(task.problem.weights(loss.start()))
    np.fill_diagonal(steps, 1 / (2 * len(loss.rows) * loss.variances))

    def moved(x: Array, sign: float) -> Array:
        """Convert Θ to x for the sign 1, and x to Θ for the sign −1."""
        return shifted(x, sign * (x @ means - x.diagonal() * means))

    def smooth(x: Array) -> tuple[float, Callable[[], tuple[Array, Array]]]:
        value, probabilities = loss.evaluated(moved(x, -1))

        def descent() -> tuple[Array, Array]:
            G = loss.slope(probabilities)
            return off(sym(np.outer(G.diagonal(), means))) - G, x

        return value, descent

    def point(z: Array, u: Array) -> Point:
        theta = moved(z, -1)
        return Point(theta, [theta], [off(u)])

    first = prox(moved(task.start.theta if task.start else loss.start(), 1), TINY_STEP * steps)
    for size, _, _, z, u in spectral(smooth, prox, lambda _: steps, *first):
        yield Step(size, partial(point, z, u))
