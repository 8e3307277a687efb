"""The hub paper's ADMM."""

import numpy as np

from convexgraph.loss_functions.base import LossFunction
from convexgraph.numerics.linalg import off, outer
from convexgraph.solvers.papers.residuals import balanced, square
from convexgraph.solvers.problem import Point, Step, Steps, Task
from convexgraph.splits.base import Lifted
from convexgraph.splits.hub import HubNorm, HubParts

STAGE = 25  # Iterations between changes of ρ.


def steps(task: Task[LossFunction, HubNorm]) -> Steps:
    """Tan et al. (2014), Algorithm 1, with ρ in the units of the data and following the residuals.

    `parts` stacks Z and Vᵀ, and W1 and W23 are the multipliers, unscaled.
    """
    loss = task.problem.loss
    split = task.problem.splits[0]
    hub = HubParts(split.p, split.q).at(split.lam)
    theta_copy = task.start.theta if task.start else loss.start()
    parts_copy = hub.lift(theta_copy)
    weights = loss.weights(theta_copy)
    rho = 1.0
    W1 = np.zeros_like(theta_copy)
    W23 = np.zeros_like(parts_copy)

    def point() -> Point:
        u = R * (before[1] - parts_copy) - W23
        if isinstance(split, Lifted):
            return Point(theta, [parts], [u])
        return Point(theta, [hub.anchor(parts)], [off(hub.dual(theta, parts, u)[0])])

    while True:
        M = rho * outer(weights)
        R = hub.weigh(M)
        loss_prox = loss.proximal(np.sqrt(rho) * weights)
        project = hub.projector(M, R)
        for _ in range(STAGE):
            theta = loss_prox(theta_copy - W1 / M)
            parts = hub.prox(parts_copy - W23 / R, 1 / R)
            before = theta_copy, parts_copy
            theta_copy, parts_copy = project(theta + W1 / M, parts + W23 / R)
            W1 += M * (theta - theta_copy)
            W23 += R * (parts - parts_copy)
            primal = square(theta - theta_copy, M) + square(parts - parts_copy, R)
            dual = square(theta_copy - before[0], M) + square(parts_copy - before[1], R)
            yield Step(primal + dual, point)
        rho = balanced(rho, primal, dual)
