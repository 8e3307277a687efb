"""ADMM for a loss plus any splits, in its Douglas–Rachford form, with Anderson acceleration.

The vector x holds a copy of Θ for each split, and then the z of each coupled split, whose z is not
Θ. An iteration has two half steps:

1. Make the copies agree, and apply the prox of the loss to them. Apply the prox of h to each z.
2. Reflect x in that result. Then project each copy and its z on the pairs that go together, or
   apply the split's prox to the copy where z is Θ.

x then moves by the second result less the first, and the two are equal at the optimum.

Each *segment* of x, which is a copy or a group within a z, has its own penalty parameter ρ. It
multiplies weights that remove the variables' units.
"""

from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from convexgraph.loss_functions.base import LossFunction
from convexgraph.numerics.anderson import Anderson
from convexgraph.numerics.linalg import Array, outer, symmetrize_each
from convexgraph.solvers.certificate import lower_bound
from convexgraph.solvers.problem import Layout, Point, Problem, Step, Steps, Task
from convexgraph.splits.base import Coupled, Proximal

FIRST_RHO = 5.0  # In the loss's own units. It was the best single value on the papers' data.
SMALLEST_RESUMED_RHO = 1e-2  # A smaller ρ suited the end of the last solve, and not a new start.
LARGEST_RESUMED_RHO = 1e3  # The same holds for a larger one.
FIRST_WINDOW = 8.0  # The number of iterations before ρ is first tuned.
WINDOW_GROWTH = 1.1  # The factor by which that number grows, since convergence needs ρ to settle.
LONGEST_WINDOW = 200  # The most iterations between two tunings.
RHO_BIAS = 2  # We aim at this multiple of the ρ that balances the two moves, which measured best.
STILL_SHARE = 0.03  # A segment that moves less than this share of the mean follows the others.
LARGEST_CHANGE = 10.0  # The largest factor by which one tuning changes any ρ.
SMALLEST_RHO = 1e-12  # The least ρ, which keeps the steps 1/ρ finite.
LARGEST_RHO = 1e12  # The greatest ρ, which keeps them above zero.
WORTH_CHANGING = 0.3  # The mean change of log ρ that repays a new projection and a restart.
FEASIBLE_EVERY = 5  # The number of iterations between tests of whether there is a finite bound.


class _State(NamedTuple):
    """The vector x = primal + dual/weights, kept in two parts so that the weights can change."""

    primal: Array
    dual: Array
    rho: Array


class _Splitting:
    """The two half steps of an iteration, at fixed values of ρ."""

    def __init__(self, problem: Problem[LossFunction, Proximal], theta: Array, rho: Array) -> None:
        self.splits = problem.splits
        count = len(problem.splits)
        weights = problem.weights(theta)
        metric = outer(weights)
        self.coupled = {k: s for k, s in enumerate(self.splits) if isinstance(s, Coupled)}
        blocks = [metric[split.view] for split in self.splits]
        blocks += [split.weigh(blocks[k]) for k, split in self.coupled.items()]
        self.layout = Layout(blocks)
        starts = self.layout.starts
        groups = [at + split.groups() for split, at in zip(self.coupled.values(), starts[count:])]
        self.segments = np.concatenate([starts[:count], *groups, starts[-1:]])
        self.rho = np.broadcast_to(rho, len(self.segments) - 1)
        self.weights = self.layout.pack(blocks) * np.repeat(self.rho, np.diff(self.segments))
        blocks = self.layout.unpack(self.weights)
        self.steps = [1 / block for block in blocks]
        self.total_rho = np.zeros((*theta.shape[:-2], 1, 1))  # The sum over each matrix's copies.
        for split, own in zip(self.splits, self.rho):
            self.total_rho[split.view] += own
        self.shape = theta.shape
        self.loss_prox = problem.loss.proximal(weights * np.sqrt(self.total_rho[..., 0]))
        # For each coupled split: the number of the block that holds its z, and its projection.
        self.projections = {
            k: (b, self.coupled[k].projector(blocks[k], blocks[b]))
            for b, k in enumerate(self.coupled, count)
        }
        buffers = np.empty((3, len(self.weights)))
        self.x, self.first, self.second = buffers
        self.views = [self.layout.unpack(buffer) for buffer in buffers]

    def advance(self) -> None:
        """Set `first` from x, and `second` from x's reflection in it."""
        x, first, second = self.views
        mean = np.zeros(self.shape)
        for split, own, copy in zip(self.splits, self.rho, x):
            mean[split.view] += own * copy
        mean /= self.total_rho
        self.theta = self.loss_prox(symmetrize_each(mean))
        for k, split in enumerate(self.splits):
            theta = self.theta[split.view]
            first[k][:] = theta
            reflected = 2 * theta - x[k]
            if k in self.projections:
                b, project = self.projections[k]
                first[b][:] = split.prox(x[b], self.steps[b])
                second[k][:], second[b][:] = project(reflected, 2 * first[b] - x[b])
            else:
                second[k][:] = split.prox(reflected, self.steps[k])

    def state(self) -> _State:
        return _State(self.first.copy(), (self.x - self.first) * self.weights, self.rho)

    def point(self) -> Point:
        """Return Θ, and each split's z and u from its last prox (so u ∈ ∂h(z))."""
        state = self.state()
        x, _, second = self.views
        primal = self.layout.unpack(state.primal)
        dual = self.layout.unpack(state.dual)
        pairs = []
        for k in range(len(self.splits)):
            if k in self.projections:
                b = self.projections[k][0]
                pairs.append((primal[b], dual[b]))
            else:
                u = (2 * primal[k] - x[k] - second[k]) / self.steps[k]
                pairs.append((second[k].copy(), symmetrize_each(u)))
        z, u = zip(*pairs)
        return Point(self.theta.copy(), z, u, state=state)

    def state_at(self, point: Point) -> _State:
        """Return the state that is, or is near, a fixed point if `point` is optimal."""
        copies = [point.theta[split.view] for split in self.splits]
        primal = copies + [point.z[k] for k in self.coupled]
        dual = [
            -split.dual(theta, z, u)[0] if u.any() else 0 * theta
            for split, theta, z, u in zip(self.splits, copies, point.z, point.u)
        ]
        dual += [point.u[k] for k in self.coupled]
        return _State(self.layout.pack(primal), self.layout.pack(dual), self.rho)

    def retuned(self, old: _State, new: _State) -> Array | None:
        """Return new values of ρ, or None if they would differ too little from the present ones.

        ADMM does best where the primal and the dual variables move about equally far, in the norms
        that ρ gives them. Each ρ goes halfway to that value, on a logarithmic scale.
        """
        starts = self.segments[:-1]
        lengths = np.diff(self.segments)
        primal = np.add.reduceat((new.primal - old.primal) ** 2 * self.weights, starts) + 1e-100
        dual = np.add.reduceat((new.dual - old.dual) ** 2 / self.weights, starts) + 1e-100
        overall = np.sqrt(dual.sum() / primal.sum())
        floor = STILL_SHARE * (primal + dual).sum() * lengths / lengths.sum()
        ratio = np.sqrt((dual + floor * overall) / (primal + floor / overall))
        change = np.clip(np.sqrt(RHO_BIAS * ratio), 1 / LARGEST_CHANGE, LARGEST_CHANGE)
        rho = np.clip(self.rho * change, SMALLEST_RHO, LARGEST_RHO)
        worthwhile = np.abs(np.log(rho / self.rho)) @ lengths > WORTH_CHANGING * lengths.sum()
        return rho if worthwhile else None


def steps(task: Task[LossFunction, Proximal]) -> Steps:
    """Yield a step for each iteration, and tune ρ after each window of iterations."""
    problem = task.problem
    start = problem.point_at(problem.loss.start()) if task.start is None else task.start
    if isinstance(start.state, _State):
        state = start.state
        first_rho = np.clip(state.rho, SMALLEST_RESUMED_RHO, LARGEST_RESUMED_RHO)
        splitting = _Splitting(problem, start.theta, first_rho)
    else:
        splitting = _Splitting(problem, start.theta, np.array(FIRST_RHO))
        state = splitting.state_at(start)
    window = FIRST_WINDOW
    anderson = Anderson(splitting.weights)
    following = state.primal + state.dual / splitting.weights
    while True:
        for _ in range(int(window)):
            splitting.x[:] = following
            splitting.advance()
            following, size = anderson.next(splitting.x, splitting.second - splitting.first)
            yield Step(size, splitting.point)
        old = state
        state = splitting.state()
        window = min(WINDOW_GROWTH * window, LONGEST_WINDOW)
        rho = splitting.retuned(old, state)
        if rho is not None:
            splitting = _Splitting(problem, splitting.theta, rho)
            following = state.primal + state.dual / splitting.weights
            anderson.restart(splitting.weights)


def until_feasible(task: Task[LossFunction, Proximal]) -> Generator[Step, None, Point]:
    """Run until the multipliers give a finite bound, and return that point for a dual method."""
    for count, step in enumerate(steps(task), 1):
        yield step
        if count % FEASIBLE_EVERY == 0:
            point = step.point()
            if lower_bound(task.problem, point) > -np.inf:
                return point
    raise AssertionError("ADMM never ends by itself.")
