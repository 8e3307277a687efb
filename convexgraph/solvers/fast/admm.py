"""ADMM for any sum of splits, in its Douglas–Rachford form, with Anderson acceleration.

The state x holds a copy of Θ for each split, then the z of each split whose z is not Θ. The first
half step makes the copies agree, and applies the prox of the loss and of each h. The second
projects each copy and its z on the pairs that go together, or applies the prox where z is Θ.

Each copy, and each group within a z, has its own step size ρ. It multiplies
weights that take the variables' units out.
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

FIRST_RHO = 5.0  # In the loss's own units; the best single value on the papers' data.
RESUMED_RHO = (1e-2, 1e3)  # A ρ outside this range suited the last problem's end, not a new start.
# Iterations between changes of ρ. The windows grow, since convergence needs ρ to settle.
FIRST_WINDOW = 8.0
WINDOW_GROWTH = 1.1
LONGEST_WINDOW = 200
BIAS = 2  # Aim ρ at twice the balance of primal and dual travel, which measured best.
STILL = 0.03  # A segment that travels less than this share of the mean follows the others.
LARGEST_CHANGE = 10.0  # Of any ρ, in one window.
RHO_RANGE = (1e-12, 1e12)
WORTH_CHANGING = 0.3  # The mean change of log ρ that repays a new projection and a restart.
FEASIBLE_EVERY = 5  # Iterations between looks at whether the multipliers give a bound.


class _State(NamedTuple):
    """x = primal + dual/weights, kept in halves so that the weights can change."""

    primal: Array
    dual: Array
    rho: Array


class _Splitting:
    """The two half steps at fixed step sizes."""

    def __init__(self, problem: Problem[LossFunction, Proximal], theta: Array, rho: Array) -> None:
        self.splits = problem.splits
        count = len(problem.splits)
        weights = problem.weights(theta)
        metric = outer(weights)
        self.own = {k: split for k, split in enumerate(self.splits) if isinstance(split, Coupled)}
        blocks = [metric[split.view] for split in self.splits]
        blocks += [split.weigh(blocks[k]) for k, split in self.own.items()]
        self.layout = Layout(blocks)
        starts = self.layout.starts
        groups = [at + split.groups() for split, at in zip(self.own.values(), starts[count:])]
        self.segments = np.concatenate([starts[:count], *groups, starts[-1:]])
        self.rho = rho = np.broadcast_to(rho, len(self.segments) - 1)
        self.weights = self.layout.pack(blocks) * np.repeat(rho, np.diff(self.segments))
        blocks = self.layout.unpack(self.weights)
        self.steps = [1 / block for block in blocks]
        self.pull = np.zeros((*theta.shape[:-2], 1, 1))  # The copies' total ρ, on each matrix.
        for split, own in zip(self.splits, rho):
            self.pull[split.view] += own
        self.shape = theta.shape
        self.loss_prox = problem.loss.proximal(weights * np.sqrt(self.pull[..., 0]))
        self.projections = {
            k: (b, self.own[k].projector(blocks[k], blocks[b]))
            for b, k in enumerate(self.own, count)
        }
        self.x, self.first, self.second = self.buffers = np.empty((3, len(self.weights)))
        self.views = [self.layout.unpack(buffer) for buffer in self.buffers]

    def advance(self) -> None:
        """Set `first` from x, and `second` from x's reflection in it."""
        x, first, second = self.views
        mean = np.zeros(self.shape)
        for split, own, copy in zip(self.splits, self.rho, x):
            mean[split.view] += own * copy
        mean /= self.pull
        self.theta = self.loss_prox(symmetrize_each(mean))
        for k, split in enumerate(self.splits):
            theta = self.theta[split.view]
            first[k][:] = theta
            reflected = 2 * theta - x[k]
            if k in self.projections:
                b, project = self.projections[k]
                first[b][:] = z = split.prox(x[b], self.steps[b])
                second[k][:], second[b][:] = project(reflected, 2 * z - x[b])
            else:
                second[k][:] = split.prox(reflected, self.steps[k])

    def state(self) -> _State:
        return _State(self.first.copy(), (self.x - self.first) * self.weights, self.rho)

    def point(self) -> Point:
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
        primal = copies + [point.z[k] for k in self.own]
        dual = [
            -split.dual(theta, z, u)[0] if u.any() else 0 * theta
            for split, theta, z, u in zip(self.splits, copies, point.z, point.u)
        ] + [point.u[k] for k in self.own]
        return _State(self.layout.pack(primal), self.layout.pack(dual), self.rho)

    def retuned(self, old: _State, new: _State) -> Array | None:
        """Move each ρ halfway to the value at which its primal and dual travel alike.

        A segment that has hardly moved follows the others. None means too little would change.
        """
        starts = self.segments[:-1]
        lengths = np.diff(self.segments)
        primal = np.add.reduceat((new.primal - old.primal) ** 2 * self.weights, starts) + 1e-100
        dual = np.add.reduceat((new.dual - old.dual) ** 2 / self.weights, starts) + 1e-100
        overall = np.sqrt(dual.sum() / primal.sum())
        floor = STILL * (primal + dual).sum() * lengths / lengths.sum()
        ratio = np.sqrt((dual + floor * overall) / (primal + floor / overall))
        change = np.clip(np.sqrt(BIAS * ratio), 1 / LARGEST_CHANGE, LARGEST_CHANGE)
        rho = np.clip(self.rho * change, *RHO_RANGE)
        worthwhile = np.abs(np.log(rho / self.rho)) @ lengths > WORTH_CHANGING * lengths.sum()
        return rho if worthwhile else None


def steps(task: Task[LossFunction, Proximal]) -> Steps:
    problem = task.problem
    start = task.start or problem.point_at(problem.loss.start())
    resumed = start.state if isinstance(start.state, _State) else None
    first_rho = np.clip(resumed.rho, *RESUMED_RHO) if resumed else np.array(FIRST_RHO)
    splitting = _Splitting(problem, start.theta, first_rho)
    state = resumed or splitting.state_at(start)
    window = FIRST_WINDOW
    anderson = Anderson(len(splitting.x))
    following = state.primal + state.dual / splitting.weights
    anderson.restart(splitting.weights)
    while True:
        for _ in range(int(window)):
            splitting.x[:] = following
            splitting.advance()
            following, size = anderson.next(splitting.x, splitting.second - splitting.first)
            yield Step(size, splitting.point)
        old = state
        state = splitting.state()
        window = min(WINDOW_GROWTH * window, LONGEST_WINDOW)
        if (rho := splitting.retuned(old, state)) is not None:
            splitting = _Splitting(problem, splitting.theta, rho)
            following = state.primal + state.dual / splitting.weights
            anderson.restart(splitting.weights)


def until_feasible(task: Task[LossFunction, Proximal]) -> Generator[Step, None, Point]:
    """Run until the multipliers give a finite bound: a start for the methods on the dual."""
    for count, step in enumerate(steps(task), 1):
        yield step
        if count % FEASIBLE_EVERY == 0:
            point = step.point()
            if lower_bound(task.problem, point) > -np.inf:
                return point
    raise AssertionError("ADMM never ends by itself.")
