"""The proximal gradient method for a user's smooth loss, in coordinates that its curvature sets.

Regression on uncentred predictors is slow, because each coefficient is tied to the intercept. So
whenever an edge changes, we let the entries that no penalty touches follow it, as `Centring` says.
The edges are as they were, and so is the penalties' prox.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from convexgraph.loss_functions.flat import Flat
from convexgraph.numerics.linalg import Array, inner, outer, symmetrize
from convexgraph.solvers.fast.gradient import TINY_STEP, spectral
from convexgraph.solvers.problem import Point, Step, Steps, Task
from convexgraph.splits.base import Direct, Linear, Proximal, Split
from convexgraph.splits.composite.centring import Centring
from convexgraph.splits.composite.smooth import Expansion, is_smooth
from convexgraph.splits.composite.whole_loss import WholeLoss
from convexgraph.splits.mapped import Mapped

RECHECK_EVERY = 6  # The iterations between two looks at the curvature.
CHANGED_SHARE = 0.5  # If it has changed by this share, the coordinates are set anew.
FITTING_ROUNDS = 4  # To fit the steps to the curvature. Each about halves the logarithms' error.
MOST_SWEEPS = 50  # Over several penalties, to find the prox of their sum.
SWEEP_ACCURACY = 1e-6  # The sweeps end once one changes Θ by this share of what all have.
# The gap is about the residual, but the driver allows a compiled term's to be far larger.
RESIDUAL_SHARE = 1e-2


def accepts(splits: Sequence[Split]) -> bool:
    """Tell whether the loss is smooth, and each penalty acts on Θ's entries themselves."""
    loss, *penalties = splits
    if not (isinstance(loss, WholeLoss) and is_smooth(loss.stack)):
        return False
    return all(_coverage(split) is not None for split in penalties)


def _coverage(split: Split) -> Array | float | None:
    if isinstance(split, Mapped):
        return split.coverage
    return 1.0 if isinstance(split, Direct) else None


def steps(task: Task[Flat, Proximal]) -> Steps:
    """Take spectral steps, and start afresh whenever the curvature has changed much."""
    whole, *others = task.problem.splits
    assert isinstance(whole, WholeLoss)
    penalties = _Penalties([split for split in others if isinstance(split, Linear)])
    x = _start(task, whole, penalties)
    while x is not None:
        coordinates = _Coordinates(whole, penalties, x)
        iterates = spectral(
            coordinates.smooth,
            coordinates.proximal,
            lambda _: coordinates.steps,  # noqa: B023
            *coordinates.proximal(coordinates.origin, TINY_STEP * coordinates.steps),
            alternates=True,
        )
        x = None
        for count, (size, here, _, target, _) in enumerate(iterates, 1):
            yield Step(RESIDUAL_SHARE * size, partial(coordinates.point, target))
            if count % RECHECK_EVERY == 0 and coordinates.are_stale():
                x = coordinates.x_at(here)
                break


def _start(task: Task[Flat, Proximal], whole: WholeLoss, penalties: "_Penalties") -> Array | None:
    """Return the first of a few plain guesses that is in the loss's domain."""
    stack = whole.stack
    diagonal = task.problem.loss.start()
    own_units = np.sqrt(whole.units.variance[stack.entries :])
    guesses = [(0 * diagonal, 0 * own_units), (diagonal, 0 * own_units), (diagonal, own_units)]
    if task.start is not None:
        state = task.start.state
        own = state[stack.entries :] if isinstance(state, np.ndarray) else 0 * own_units
        guesses.insert(0, (task.start.theta, own))
    step = TINY_STEP / outer(task.problem.weights(diagonal))
    for theta, own in guesses:
        x = np.append(penalties.prox(theta, step)[0], own)
        expansion = Expansion(stack, whole.strength, stack.L @ x)
        if expansion.value(x) < np.inf and np.isfinite(expansion.curvature).all():
            return x
    return None


class _Penalties:
    """The prox of a sum of penalties, by block coordinate ascent on its dual (Dykstra's method).

    One sweep is exact for a single penalty, and two or three are for the usual pairs, such as a
    lasso and a sign constraint. The multipliers carry over from one call to the next.
    """

    def __init__(self, splits: Sequence[Linear]) -> None:
        self.splits = splits
        self.coverages = [_coverage(split) for split in splits]
        self.z: list[Array] = []
        self.u: list[Array] = []

    @property
    def leave_the_diagonal(self) -> bool:
        return all(
            not coverage.diagonal().any()
            if isinstance(coverage, np.ndarray)
            else split.free_diagonal
            for split, coverage in zip(self.splits, self.coverages)
        )

    def prox(self, v: Array, step: Array) -> tuple[Array, float]:
        """Return the prox, and the penalties' value there."""
        splits = self.splits
        if len(splits) == 1 and isinstance(splits[0], Direct):
            theta = splits[0].prox(v, step)
            self.z = [theta]
            self.u = [(v - theta) / step]
            return theta, splits[0].settle(theta, theta)[0]

        self.u = self.u or [0 * split.lift(v) for split in splits]
        self.z = list(self.u)
        theta = v - step * sum(split.adjoint(u) for split, u in zip(splits, self.u))
        ones = np.ones_like(v)
        own_steps = [s.lift(step * c) / s.lift(ones) for s, c in zip(splits, self.coverages)]
        first = theta
        for _ in range(MOST_SWEEPS):
            moved = 0.0
            for k, (split, own_step) in enumerate(zip(splits, own_steps)):
                argument = split.lift(theta) + own_step * self.u[k]
                self.z[k] = split.prox(argument, own_step)
                u = (argument - self.z[k]) / own_step
                change = step * split.adjoint(u - self.u[k])
                self.u[k] = u
                theta = theta - change
                moved += inner(change, change / step)
            if moved <= SWEEP_ACCURACY**2 * inner(theta - first, (theta - first) / step):
                break
        for split, z in zip(splits, self.z):  # The subtractions leave rounding where zeros belong.
            if isinstance(split, Direct):
                theta = split.pattern(z).project(theta)
            else:
                theta = theta * (split.adjoint((z == 0) * 1.0) == 0)
        # A constraint may be missed by the sweeps' error, and costs nothing.
        pairs = zip(splits, self.z)
        return theta, sum(s.settle(theta, z)[0] for s, z in pairs if not s.constraint)


class _Coordinates:
    """The change of variables around one point x₀, where the loss has about the Hessian H.

    A vector holds Θ, and then ξ, with a number for each free entry. If Θ has moved by Δ, the free
    entries are x₀ + T(ξ − TᵀHΔ), where TᵀHT = I on them. So ξ is decoupled from Θ, and has unit
    curvature. The vector's own copy of a free diagonal never moves.
    """

    def __init__(self, whole: WholeLoss, penalties: _Penalties, x: Array) -> None:
        stack = whole.stack
        self.whole = whole
        self.penalties = penalties
        self.x = x
        self.entries = stack.entries
        self.shape = stack.shape
        self.latest = self._expansion(x)
        self.curvature = self.latest.curvature
        centring = Centring(stack, whole.units, self.curvature, penalties.leave_the_diagonal)
        self.free = centring.free
        self.T = centring.T
        self.coupling = centring.coupling
        self.transposes = self.T.T, self.coupling.T
        self.origin = np.append(x[: self.entries], np.zeros(len(self.free)))
        weights = _rank_one(centring.left, whole.metric)
        if any(split.scalar_step for split in penalties.splits):
            weights[:] = weights.mean()
        self.steps = np.append(1 / outer(weights), np.ones(len(self.free)))

    def _expansion(self, x: Array) -> Expansion:
        stack = self.whole.stack
        return Expansion(stack, self.whole.strength, stack.L @ x)

    def x_at(self, vector: Array) -> Array:
        x = self.x.copy()
        x[: self.entries] = vector[: self.entries]
        shift = self.T @ (vector[self.entries :] - self.coupling @ (x - self.x))
        x[self.free] = self.x[self.free] + shift
        return x

    def smooth(self, vector: Array) -> tuple[float, Callable[[], tuple[Array, Array]]]:
        x = self.x_at(vector)
        expansion = self._expansion(x)

        def descent() -> tuple[Array, Array]:
            self.latest = expansion
            T_transposed, coupling_transposed = self.transposes
            slope = -expansion.gradient()
            of_free = T_transposed @ slope[self.free]
            slope -= coupling_transposed @ of_free
            slope[self.free] = 0.0
            of_theta = symmetrize(slope[: self.entries].reshape(self.shape))
            return np.append(of_theta, of_free), x

        return expansion.value(x), descent

    def proximal(self, vector: Array, steps: Array) -> tuple[Array, float]:
        v = vector[: self.entries].reshape(self.shape)
        theta, value = self.penalties.prox(v, steps[: self.entries].reshape(self.shape))
        return np.append(theta, vector[self.entries :]), value

    def are_stale(self) -> bool:
        """Tell whether the curvature at the latest iterate is far from that at x₀."""
        change = np.abs(self.latest.curvature - self.curvature).sum()
        return bool(change > CHANGED_SHARE * min(self.curvature.sum(), self.latest.curvature.sum()))

    def point(self, vector: Array) -> Point:
        """Return the point at the result of the latest prox."""
        x = self.x_at(vector)
        theta = x[: self.entries].reshape(self.shape)
        expansion = self._expansion(x)
        u = expansion.multiplier if expansion.value(x) < np.inf else np.nan * expansion.z
        splits = self.penalties.splits
        z = [theta if isinstance(s, Direct) else z for s, z in zip(splits, self.penalties.z)]
        return Point(theta, [expansion.z, *z], [u, *self.penalties.u], exact=True, state=x)


def _rank_one(H: Array, metric: Array) -> Array:
    """Return w such that w_j·w_k is about H_jk wherever that is positive."""
    weights = np.sqrt(metric.diagonal())
    is_read = H > 0
    for _ in range(FITTING_ROUNDS):
        ratios = (H / outer(weights)).sum(axis=1) / np.maximum(is_read.sum(axis=1), 1)
        weights = weights * np.sqrt(np.where(ratios > 0, ratios, 1.0))
    return weights
