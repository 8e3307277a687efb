"""The ADMM of the hub graphical lasso's paper, Tan et al. (2014)."""

import numpy as np

from convexgraph.loss_functions.base import LossFunction
from convexgraph.numerics.linalg import off, outer
from convexgraph.solvers.papers.residuals import balanced, square
from convexgraph.solvers.problem import Point, Step, Steps, Task
from convexgraph.splits.base import Lifted
from convexgraph.splits.hub import HubNorm, HubParts

STAGE_LENGTH = 25  # The number of iterations between changes of ρ.


def steps(task: Task[LossFunction, HubNorm]) -> Steps:
    """Run the paper's Algorithm 1, with a ρ that is in the data's units and follows the residuals.

    `parts` stacks Z and Vᵀ. Θ and the parts each have a copy, and the copies meet Θ = Z + V + Vᵀ.
    W1 and W23 are the unscaled multipliers that make the copies agree with the originals, and M and
    R hold ρ for each entry.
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
        for _ in range(STAGE_LENGTH):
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
