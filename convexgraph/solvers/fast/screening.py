"""Solve the blocks of a block-diagonal solution apart from each other."""

from collections.abc import Callable
from dataclasses import replace
from types import EllipsisType
from typing import TypeVar

import numpy as np

from convexgraph.loss_functions.base import LossFunction, OfCovariance
from convexgraph.numerics.kernels import kernel
from convexgraph.numerics.linalg import Array
from convexgraph.solvers.problem import Point, Problem, Step, Steps, Task
from convexgraph.splits.base import Direct, Split
from convexgraph.splits.capabilities import Screenable

BATCH = 48  # Smaller components are solved together, since a step has a fixed cost.

DOMINANT = 0.9  # With this share of the variables in one component, the copying is not repaid.
LAGGING = 1e-3  # A block waits while its residual is below this share of the worst one's.

F = TypeVar("F", bound=LossFunction)
S = TypeVar("S", bound=Split)


def screened(steps: Callable[[Task[F, S]], Steps]) -> Callable[[Task[F, S]], Steps]:
    """Wrap an algorithm. The certificate covers the whole matrix, and so the screening too."""

    def in_blocks(task: Task[F, S]) -> Steps:
        blocks = batches(task.problem)
        return steps(task) if len(blocks) < 2 else _in_lockstep(steps, task, blocks)

    return in_blocks


def batches(problem: Problem) -> list[Array]:
    """Return the sets of variables to solve apart, or none where screening does not apply."""
    split = problem.splits[0]
    loss = problem.loss
    if problem.p <= BATCH or len(problem.splits) > 1 or not isinstance(loss, OfCovariance):
        return []
    if not (isinstance(split, Direct) and isinstance(split, Screenable) and split.member is None):
        return []
    order, ends = _components(split.links(loss.isolating()))
    sizes = np.diff(ends, prepend=0)
    if sizes.max() > DOMINANT * problem.p:
        return []
    found: list[Array] = []
    for c in np.argsort(-sizes, kind="stable"):
        members = order[ends[c] - sizes[c] : ends[c]]
        if found and len(found[-1]) < BATCH:
            members = np.append(found.pop(), members)
        found.append(members)
    return [np.sort(batch) for batch in found]


@kernel
def _components(linked: Array) -> tuple[Array, Array]:
    """List the variables component by component, and where each component ends."""
    p = len(linked)
    order = np.empty(p, dtype=np.int64)
    ends = np.empty(p, dtype=np.int64)
    seen = np.zeros(p, dtype=np.bool_)
    reached = 0
    count = 0
    fresh = 0
    for at in range(p):
        if reached == at:
            while seen[fresh]:
                fresh += 1
            order[at] = fresh
            seen[fresh] = True
            reached = at + 1
        row = linked[order[at]]
        for other in range(fresh, p if reached < p else 0):
            if row[other] and not seen[other]:
                order[reached] = other
                seen[other] = True
                reached += 1
        if reached == at + 1:
            ends[count] = reached
            count += 1
    return order, ends[:count]


def _block(batch: Array) -> tuple[EllipsisType, Array, Array]:
    return ..., batch[:, None], batch


def _in_lockstep(steps: Callable[[Task], Steps], task: Task, batches: list[Array]) -> Steps:
    loss: OfCovariance = task.problem.loss
    runs = []
    (split,) = task.problem.splits
    for batch in batches:
        block = _block(batch)
        start = task.start
        if start is not None:
            start = Point(start.theta[block], [start.z[0][block]], [start.u[0][block]])
        part = Problem(loss.on_variables(batch), [split.on_variables(batch)])
        runs.append(steps(replace(task, problem=part, start=start)))
    latest = [next(run) for run in runs]

    def point() -> Point:
        theta = np.zeros(loss.S.shape)
        u = loss.isolating()
        exact = True
        z = np.zeros(theta.shape)
        for batch, step in zip(batches, latest):
            block = _block(batch)
            part = step.point()
            theta[block] = part.theta
            z[block] = part.z[0]
            u[block] = part.u[0]
            exact &= part.exact
        return Point(theta, [theta if exact else z], [u], exact)

    while True:
        worst = max(step.residual for step in latest)
        yield Step(sum(step.residual for step in latest), point)
        for b, run in enumerate(runs):
            if not latest[b].residual < LAGGING * worst:
                latest[b] = next(run, latest[b])
