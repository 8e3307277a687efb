"""Spectral proximal gradient methods: on the dual, and for the Ising loss on the primal."""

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

RECENT = 10  # A step need only beat the worst objective of this many, as in Grippo's rule.
SUFFICIENT = 1e-4  # Armijo's share of the predicted decrease.
HALVINGS = 50  # Beyond these, a step is below rounding.
RESCALE_EVERY = 4  # Iterations between updates of the metric, each of which costs a pass.
LENGTHS = (1e-20, 1e20)
NUDGE = 1e-9  # A step so short that its prox only projects on the domain.


def spectral(
    smooth: SmoothPart,
    proximal: SimplePart,
    scaling: Callable[[Array], Array],
    x: Array,
    simple: float,
) -> Iterator[tuple[float, Array, Array, Array, Array]]:
    """Minimise a smooth plus a simple function, with Barzilai–Borwein steps times `scaling(Θ)`.

    `simple` bounds the simple function at the first x. Each iteration yields the squared size of
    the gradient mapping, x, its Θ, its prox step, and the subgradient that this step finds.
    """
    value, differentiate = smooth(x)
    descent, theta = differentiate()
    length = 1.0
    recent: deque[float] = deque(maxlen=RECENT)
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
            trial = x + fraction * direction if halvings else target
            value, differentiate = smooth(trial)
            trial_simple = fraction * target_simple + ((1 - fraction) * simple if halvings else 0)
            if value < np.inf and value + trial_simple <= ceiling - SUFFICIENT * fraction * size:
                break
        else:
            return
        slope = inner(direction, descent)
        x = trial
        simple = trial_simple
        descent, theta = differentiate()
        if (curvature := slope - inner(direction, descent)) > 0:
            length = min(max(fraction * size * length / curvature, LENGTHS[0]), LENGTHS[1])


def dual_steps(task: Task[OfCovariance, Linear]) -> Steps:
    """Maximise min_Θ f(Θ) + ⟨Σ L_kᵀu_k, Θ⟩ − Σ h_k*(u_k), whose gradient in u_k is L_kΘ."""
    problem = task.problem
    splits = task.problem.splits
    loss = problem.loss
    start = task.start or problem.point_at(loss.start())
    layout = Layout(start.u)
    pack = layout.pack
    unpack = layout.unpack

    def lifted(theta: Array) -> list[Array]:
        return [split.lift(theta[split.view]) for split in splits]

    def smooth(x: Array) -> tuple[float, Callable[[], tuple[Array, Array]]]:
        value, minimiser = loss.conjugate(_total(splits, unpack(x), loss.shape))
        return -value, lambda: (pack(lifted(theta := minimiser())), theta)

    def proximal(v: Array, step: Array) -> tuple[Array, float]:
        inverse = 1 / step  # Moreau's identity gives the prox of h* from that of h.
        z = [s.prox(a, t) for s, a, t in zip(splits, unpack(v * inverse), unpack(inverse))]
        u = v - step * pack(z)
        return u, sum(s.conjugate(*pair) for s, *pair in zip(splits, z, unpack(u)))

    def scaling(theta: Array) -> Array:
        metric = outer(problem.weights(theta))
        return pack([split.weigh(metric[split.view]) for split in splits])

    def guesses(point: Point) -> Iterator[Array]:
        """Yield multipliers that may lie in the dual's domain: the start's, then shrinkage."""
        step = scaling(point.theta)
        if point.u[0].any():
            yield proximal(pack(point.u), NUDGE * step)[0]
        towards = loss.start() - loss.S / outer(problem.weights(point.theta))
        yield proximal(0.5 * step * pack(lifted(towards)), NUDGE * step)[0]
        yield 0 * step

    def inside(point: Point) -> Iterator[Array]:
        scaled = (factor * x for x in guesses(point) for factor in (1.0, 0.5))
        if any(split.least() < 0 for split in splits if split.written):  # 0 may be no multiplier.
            scaled = (proximal(x, NUDGE * scaling(point.theta))[0] for x in scaled)
        return (x for x in scaled if smooth(x)[0] < np.inf)

    while (x := next(inside(start), None)) is None:
        start = yield from admm.until_feasible(task)
    simple = 0.0 if all(split.homogeneous for split in splits) else np.inf
    for size, u, theta, _, _ in spectral(smooth, proximal, scaling, x, simple):
        yield Step(size, lambda: Point(theta, lifted(theta), unpack(u)))  # noqa: B023


def _total(splits: Sequence[Linear], multipliers: list[Array], shape: tuple[int, ...]) -> Array:
    if len(splits) == 1 and splits[0].member is None:
        return splits[0].adjoint(multipliers[0])
    Y = np.zeros(shape)
    for split, u in zip(splits, multipliers):
        Y[split.view] += split.adjoint(u)
    return Y


def primal_steps(task: Task[Smooth, Direct]) -> Steps:
    """Minimise a differentiable loss plus one penalty that has a prox."""
    problem = task.problem
    loss = task.problem.loss
    (split,) = task.problem.splits
    if isinstance(loss, PseudoLikelihood) and split.free_diagonal:
        yield from _centred_steps(task, loss)
        return

    def smooth(theta: Array) -> tuple[float, Callable[[], tuple[Array, Array]]]:
        return loss.value(theta), lambda: (-loss.gradient(theta), theta)

    def proximal(v: Array, step: Array) -> tuple[Array, float]:
        z = split.prox(v, step)
        return z, split.settle(z, z)[0]

    def scaling(theta: Array) -> Array:
        return 1 / outer(problem.weights(theta))

    theta = task.start.theta if task.start else loss.start()
    first = proximal(theta, NUDGE * scaling(theta))
    for size, _, _, z, u in spectral(smooth, proximal, scaling, *first):
        yield Step(size, lambda: Point(z, [z], [u]))  # noqa: B023


def _centred_steps(task: Task[Smooth, Direct], loss: PseudoLikelihood) -> Steps:
    """Take each intercept at the columns' means. It then hardly depends on the edges."""
    (split,) = task.problem.splits
    means = loss.rows.mean(axis=0)
    steps = 1 / outer(task.problem.weights(loss.start()))
    np.fill_diagonal(steps, 1 / (2 * len(loss.rows) * loss.variances))

    def moved(x: Array, sign: float) -> Array:
        return shifted(x, sign * (x @ means - x.diagonal() * means))

    def smooth(x: Array) -> tuple[float, Callable[[], tuple[Array, Array]]]:
        value, probabilities = loss.evaluated(moved(x, -1))

        def descent() -> tuple[Array, Array]:
            G = loss.slope(probabilities)
            return off(sym(np.outer(G.diagonal(), means))) - G, x

        return value, descent

    def proximal(v: Array, step: Array) -> tuple[Array, float]:
        z = split.prox(v, step)
        return z, split.settle(z, z)[0]

    def point(z: Array, u: Array) -> Point:
        theta = moved(z, -1)
        return Point(theta, [theta], [off(u)])

    first = proximal(moved(task.start.theta if task.start else loss.start(), 1), NUDGE * steps)
    for size, _, _, z, u in spectral(smooth, proximal, lambda _: steps, *first):
        yield Step(size, partial(point, z, u))
