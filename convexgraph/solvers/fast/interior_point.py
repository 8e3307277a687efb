"""Mehrotra's interior-point method, for a user's loss that first-order methods find hard.

Those are very slow where nothing is curved, as under the quantile loss, or where the variables are
nearly collinear. This one uses the whole Hessian, and takes about twenty steps on any data.

Each absolute value is split as s = s⁺ − s⁻, and each inequality gets a slack. Every such t ≥ 0 has
a partner y ≥ 0 in the dual, and at the optimum t·y = 0. The method takes Newton steps on the
optimality conditions with t·y = μ, and lowers μ as it goes. Eliminating t and y leaves Δu = WΔs + h
for each row's multiplier u, and so a weighted least-squares problem for the step in Θ.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from convexgraph.loss_functions.flat import Flat
from convexgraph.numerics.linalg import Array
from convexgraph.solvers.fast.program_system import Program
from convexgraph.solvers.problem import Step, Steps, Task
from convexgraph.splits.base import Proximal

FIRST_SPREAD = 10.0  # The first t·y and slack, in their units. A wide start makes longer steps.
BOUNDARY_SHARES = (0.995, 0.9999)  # Of the way to the boundary, for an early and a late step.
# The relative error of a linear solve must keep ahead of the gap by the factor LEAD.
ROUGH = 1e-2
FINEST = 1e-10
LEAD = 1e-3
REFINED_BELOW = 1e-7  # A step that needs more accuracy than this gets a second solve.
EQUALITY_WEIGHT = 1e2  # An equation's W, as a multiple of that of an inequality that binds.
SMALLEST_GAP = 1e-15  # As a share of the loss's size. Further steps would follow only rounding.
SETBACK = 10  # An error that rises by this factor near the end shows the same.
# The last steps each gain several digits. They let the certificate impose Θ's zeros without moving
# any row across its bound, and so are worth waiting for.
RESIDUAL_FACTOR = 100
TRUSTED_BENDING = 0.75  # Of ΔsᵀWΔs, for a whole step. A quadratic has a half, and 1 gains nothing.
ROUNDING = 1e-14  # The relative error in the value of the smooth atoms.
LAG = 0.01  # The sum of the products t·y stays above this share of the other errors.
SHORTEST_STEP = 1e-8  # A shorter step shows that there is no solution, or that rounding prevails.


class _Change(NamedTuple):
    """A Newton step."""

    x: Array
    s: Array
    bending: float  # ΔsᵀWΔs, which is the curvature that the step expects.
    u: Array
    t: Array
    y: Array


class _Iterate:
    """The variables. t and y list the s⁺, then the s⁻, and then the inequalities' slacks."""

    def __init__(self, program: Program, size: float) -> None:
        self.program = program
        slope, lower, upper, self.bend, self.softness = program.pieces
        self.kinked = np.flatnonzero(slope > 0)
        self.equal = np.flatnonzero(lower == upper)
        self.levels = lower[self.equal]
        floors = np.flatnonzero((lower > -np.inf) & (lower < upper))
        ceilings = np.flatnonzero((upper < np.inf) & (lower < upper))
        self.bounded = np.append(floors, ceilings)
        self.bounds = np.append(lower[floors], upper[ceilings])
        self.sides = np.append(np.ones(len(floors)), -np.ones(len(ceilings)))
        self.ends = [len(self.kinked), 2 * len(self.kinked)]

        for x in program.starts():
            self._go_to(x)
            if self.smooth.value() < np.inf:
                break
        s = self.s
        self.u = np.zeros(len(s))
        unit = program.weights**-0.5 * (size / program.p) ** 0.5
        self.least_prices = size / len(s) / unit[self.equal]  # For an equation's multiplier.
        slopes = slope[self.kinked]
        costs = slopes * np.where(s == 0, unit, np.abs(s))[self.kinked]
        mu = FIRST_SPREAD * (costs.mean() if len(costs) else size / program.p)
        slacks = np.maximum(self._distances(), FIRST_SPREAD * unit[self.bounded])
        above, below = (np.maximum(sign * s[self.kinked], 0.0) + mu / slopes for sign in (1, -1))
        self.t = np.concatenate([above, below, slacks])
        self.y = np.concatenate([slopes, slopes, mu / slacks])
        # The multipliers of the rows that are not smooth. The others' are their gradients.
        self.u = self._on_rows(-self.sides * mu / slacks)

    def _go_to(self, x: Array) -> None:
        self.x = x
        self.s = self.program.times(x) + self.program.offset
        self.smooth = self.program.smooth_at(self.s)

    def multipliers(self) -> Array:
        """Return u for all the rows."""
        u = self.u + self.bend * self.s
        return u + self.smooth.gradient() if self.smooth.exists else u

    def _sharp(self) -> Array:
        """Return the rows as their kinks and bounds see them, after any softness has given way."""
        return self.s - self.softness * self.u

    def _distances(self) -> Array:
        """Return how far each inequality's row is inside its bound."""
        return self.sides * (self._sharp()[self.bounded] - self.bounds)

    def _on_rows(self, of_inequalities: Array) -> Array:
        return np.bincount(self.bounded, of_inequalities, len(self.s)).astype(float)

    def error(self) -> float:
        """Return about the duality gap, with what the unmet conditions could add to it."""
        slacks = self.t[self.ends[1] :]
        misses = np.abs(self._distances() - slacks) @ self.y[self.ends[1] :]
        misses += np.abs(self.s[self.equal] - self.levels) @ np.abs(self.u[self.equal])
        pull = self.program.pull(self.multipliers())
        return float(
            self.t @ self.y
            + misses
            + np.abs(pull) @ np.abs(self.x)
            + pull**2 @ self.program.variance
        )

    def newton(self, mu: float) -> Callable[[Array, float], _Change]:
        """Return the map from the wanted products t·y, and an accuracy, to the Newton step."""
        s = self._sharp()
        above, below, slacks = np.split(self.t, self.ends)
        room_above, room_below, prices = np.split(self.y, self.ends)
        of_kinks = 1 / (above / room_above + below / room_below)
        of_equations = EQUALITY_WEIGHT * (self.u[self.equal] ** 2 + self.least_prices**2) / mu
        W = self._on_rows(prices / slacks)
        W[self.kinked] = of_kinks
        W[self.equal] = of_equations
        yielded = 1 / (1 + self.softness * W)
        W *= yielded
        whole = W + self.bend
        if self.smooth.exists:
            whole += self.smooth.curvature()
        solve = self.program.factored(whole, self.smooth)
        u = self.multipliers()
        shortfalls = self._distances() - slacks

        def step(products: Array, accuracy: float) -> _Change:
            for_above, for_below, for_slacks = np.split(products, self.ends)
            h = self._on_rows(-self.sides * (for_slacks - prices * (slacks + shortfalls)) / slacks)
            wanted = for_above / room_above - for_below / room_below
            h[self.kinked] = of_kinks * (s[self.kinked] - wanted)
            h[self.equal] = of_equations * (s[self.equal] - self.levels)
            h *= yielded
            dx = solve(-self.program.pull(u + h), accuracy)
            ds = self.program.times(dx)
            weighed = self.smooth.weighed(ds, whole)
            du = W * ds + h
            if accuracy < REFINED_BELOW:  # W is now so large that rounding in Δs shows in Δu.
                more = solve(-self.program.pull(u + weighed + h), ROUGH)
                further = self.program.times(more)
                dx = dx + more
                ds += further
                du += W * further
            of_slacks = self.sides * (ds - self.softness * du)[self.bounded] + shortfalls
            of_prices = (for_slacks - prices * (slacks + of_slacks)) / slacks
            turn = du[self.kinked]
            of_above = (for_above + above * turn) / room_above - above
            of_below = (for_below - below * turn) / room_below - below
            dt = np.concatenate([of_above, of_below, of_slacks])
            return _Change(
                dx, ds, float(ds @ weighed), du, dt, np.concatenate([-turn, turn, of_prices])
            )

        return step

    def lengths(self, change: _Change) -> tuple[float, float]:
        """Return the longest primal and dual steps that keep t and y from turning negative."""
        primal = 1 / np.max(-change.t / self.t, initial=1e-300)
        dual = 1 / np.max(-change.y / self.y, initial=1e-300)
        if (
            self.smooth.exists or self.bend.any() or self.softness.any()
        ):  # A gradient ties the two together.
            return min(primal, dual), min(primal, dual)
        return primal, dual

    def trusted(self, change: _Change, length: float) -> float:
        """Shorten a step until the smooth atoms bend about as much along it as was expected."""
        value = self.smooth.value()
        slope = self.smooth.gradient() @ change.s
        while length > SHORTEST_STEP:
            there = self.program.smooth_at(self.s + length * change.s).value()
            allowed = TRUSTED_BENDING * length * change.bending + ROUNDING * abs(value)
            if there - value - length * slope <= allowed:
                break
            length /= 2
        return length

    def move(self, change: _Change, primal: float, dual: float) -> None:
        self._go_to(self.x + primal * change.x)
        self.t += primal * change.t
        self.u = self.u + dual * change.u
        self.y += dual * change.y


def steps(task: Task[Flat, Proximal]) -> Steps:
    """Each step tries μ = 0 first. How far that gets decides the μ of the step that is taken."""
    size = task.problem.loss.size
    program = Program(task.problem)
    iterate = _Iterate(program, size)
    if iterate.smooth.value() == np.inf:
        return
    error = iterate.error()
    best = Step(error, partial(program.point, iterate.x, iterate.multipliers()))
    while error > SMALLEST_GAP * size:
        t = iterate.t
        y = iterate.y
        gap = t @ y if len(t) else min(error, size)
        mu = gap / max(len(t), 1)
        step = iterate.newton(mu)
        trial = step(np.zeros(len(t)), ROUGH)
        primal, dual = np.minimum(iterate.lengths(trial), 1.0)
        fall = ((t + primal * trial.t) @ (y + dual * trial.y) / gap) ** 3
        if iterate.smooth.exists:  # Its gradient's error falls more slowly than a linear one's.
            fall = max(fall, min(LAG * error / gap, 1.0))
        accuracy = float(np.clip(LEAD * gap / size, FINEST, ROUGH))
        change = step(fall * mu - trial.t * trial.y, accuracy)

        share = np.clip(1 - gap / size, *BOUNDARY_SHARES)
        primal, dual = np.minimum(share * np.array(iterate.lengths(change)), 1.0)
        if iterate.smooth.exists:
            primal = dual = iterate.trusted(change, primal)
        if not max(primal, dual) > SHORTEST_STEP or gap < SMALLEST_GAP**2 * size:
            break
        iterate.move(change, primal, dual)
        error = iterate.error()
        latest = Step(error, partial(program.point, iterate.x, iterate.multipliers()))
        if error < best.residual:
            best = latest
        elif best.residual < task.target and error > SETBACK * best.residual:
            break
        yield latest._replace(residual=RESIDUAL_FACTOR * error)
    yield best._replace(residual=0.0, iterations=0)
