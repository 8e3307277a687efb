"""Mehrotra's interior-point method, for a user's loss that makes a linear or quadratic program.

First-order methods are very slow where nothing is curved, as under the quantile loss. This one takes
about twenty steps on any data.

Each absolute value is split as s = s⁺ − s⁻, and each inequality gets a slack. Every such t ≥ 0 has a
partner y ≥ 0 in the dual, and at the optimum t·y = 0. The method takes Newton steps on the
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
SHORTEST_STEP = 1e-8  # A shorter step shows that there is no solution, or that rounding prevails.


class _Change(NamedTuple):
    """A Newton step."""

    x: Array
    u: Array
    t: Array
    y: Array


class _Iterate:
    """The variables. t and y list the s⁺, then the s⁻, and then the inequalities' slacks."""

    def __init__(self, program: Program, size: float) -> None:
        self.program = program
        slope, lower, upper, self.bend = program.pieces
        self.kinked = np.flatnonzero(slope > 0)
        self.equal = np.flatnonzero(lower == upper)
        self.levels = lower[self.equal]
        floors = np.flatnonzero((lower > -np.inf) & (lower < upper))
        ceilings = np.flatnonzero((upper < np.inf) & (lower < upper))
        self.bounded = np.append(floors, ceilings)
        self.bounds = np.append(lower[floors], upper[ceilings])
        self.sides = np.append(np.ones(len(floors)), -np.ones(len(ceilings)))
        self.ends = [len(self.kinked), 2 * len(self.kinked)]

        self.x = np.zeros(program.count)
        self.s = s = program.offset.copy()
        unit = program.weights**-0.5 * (size / program.p) ** 0.5
        self.least_prices = size / len(s) / unit[self.equal]  # For an equation's multiplier.
        slopes = slope[self.kinked]
        costs = slopes * np.where(s == 0, unit, np.abs(s))[self.kinked]
        mu = FIRST_SPREAD * (costs.mean() if len(costs) else size / program.p)
        slacks = np.maximum(self._distances(), FIRST_SPREAD * unit[self.bounded])
        above, below = (np.maximum(sign * s[self.kinked], 0.0) + mu / slopes for sign in (1, -1))
        self.t = np.concatenate([above, below, slacks])
        self.y = np.concatenate([slopes, slopes, mu / slacks])
        self.u = self._on_rows(-self.sides * mu / slacks)

    def _distances(self) -> Array:
        """Return how far each inequality's row is inside its bound."""
        return self.sides * (self.s[self.bounded] - self.bounds)

    def _on_rows(self, of_inequalities: Array) -> Array:
        return np.bincount(self.bounded, of_inequalities, len(self.s)).astype(float)

    def error(self) -> float:
        """Return about the duality gap, with what the unmet conditions could add to it."""
        slacks = self.t[self.ends[1] :]
        misses = np.abs(self._distances() - slacks) @ self.y[self.ends[1] :]
        misses += np.abs(self.s[self.equal] - self.levels) @ np.abs(self.u[self.equal])
        pull = self.program.pull(self.u)
        return float(
            self.t @ self.y
            + misses
            + np.abs(pull) @ np.abs(self.x)
            + pull**2 @ self.program.variance
        )

    def newton(self, mu: float) -> Callable[[Array, float], _Change]:
        """Return the map from the wanted products t·y, and an accuracy, to the Newton step."""
        s = self.s
        above, below, slacks = np.split(self.t, self.ends)
        room_above, room_below, prices = np.split(self.y, self.ends)
        of_kinks = 1 / (above / room_above + below / room_below)
        of_equations = EQUALITY_WEIGHT * (self.u[self.equal] ** 2 + self.least_prices**2) / mu
        W = self.bend + self._on_rows(prices / slacks)
        W[self.kinked] = of_kinks
        W[self.equal] = of_equations
        solve = self.program.factored(W)
        shortfalls = self._distances() - slacks

        def step(products: Array, accuracy: float) -> _Change:
            for_above, for_below, for_slacks = np.split(products, self.ends)
            h = self._on_rows(-self.sides * (for_slacks - prices * (slacks + shortfalls)) / slacks)
            h += np.where(self.bend > 0, self.bend * s - self.u, 0.0)
            wanted = for_above / room_above - for_below / room_below
            h[self.kinked] = of_kinks * (s[self.kinked] - wanted)
            h[self.equal] = of_equations * (s[self.equal] - self.levels)
            dx = solve(-self.program.pull(self.u + h), accuracy)
            ds = self.program.times(dx)
            du = W * ds + h
            if accuracy < REFINED_BELOW:  # W is now so large that rounding in Δs shows in Δu.
                more = solve(-self.program.pull(self.u + du), ROUGH)
                further = self.program.times(more)
                dx = dx + more
                ds += further
                du += W * further
            of_slacks = self.sides * ds[self.bounded] + shortfalls
            of_prices = (for_slacks - prices * (slacks + of_slacks)) / slacks
            turn = du[self.kinked]
            of_above = (for_above + above * turn) / room_above - above
            of_below = (for_below - below * turn) / room_below - below
            dt = np.concatenate([of_above, of_below, of_slacks])
            return _Change(dx, du, dt, np.concatenate([-turn, turn, of_prices]))

        return step

    def lengths(self, change: _Change) -> tuple[float, float]:
        """Return the longest primal and dual steps that keep t and y from turning negative."""
        primal = 1 / np.max(-change.t / self.t, initial=1e-300)
        dual = 1 / np.max(-change.y / self.y, initial=1e-300)
        if self.bend.any():  # A square ties the two together.
            return min(primal, dual), min(primal, dual)
        return primal, dual

    def move(self, change: _Change, primal: float, dual: float) -> None:
        self.x = self.x + primal * change.x
        self.s = self.program.times(self.x) + self.program.offset
        self.t += primal * change.t
        self.u = self.u + dual * change.u
        self.y += dual * change.y


def steps(task: Task[Flat, Proximal]) -> Steps:
    """Each step tries μ = 0 first. How far that gets decides the μ of the step that is taken."""
    size = task.problem.loss.size
    program = Program(task.problem)
    iterate = _Iterate(program, size)
    error = np.inf
    best = Step(np.inf, partial(program.point, iterate.x, iterate.u))
    while error > SMALLEST_GAP * size:
        t = iterate.t
        y = iterate.y
        gap = t @ y if len(t) else min(error, size)
        mu = gap / max(len(t), 1)
        step = iterate.newton(mu)
        trial = step(np.zeros(len(t)), ROUGH)
        primal, dual = np.minimum(iterate.lengths(trial), 1.0)
        reached = (t + primal * trial.t) @ (y + dual * trial.y)
        accuracy = float(np.clip(LEAD * gap / size, FINEST, ROUGH))
        change = step((reached / gap) ** 3 * mu - trial.t * trial.y, accuracy)
        share = np.clip(1 - gap / size, *BOUNDARY_SHARES)
        primal, dual = np.minimum(share * np.array(iterate.lengths(change)), 1.0)
        if not max(primal, dual) > SHORTEST_STEP or gap < SMALLEST_GAP**2 * size:
            break
        iterate.move(change, primal, dual)
        error = iterate.error()
        latest = Step(error, partial(program.point, iterate.x, iterate.u))
        if error < best.residual:
            best = latest
        elif best.residual < task.target and error > SETBACK * best.residual:
            break
        yield latest._replace(residual=RESIDUAL_FACTOR * error)
    yield best._replace(residual=0.0, iterations=0)
