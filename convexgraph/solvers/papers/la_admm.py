"""The ADMM algorithms of the tag-lasso and hub papers, step by step as they are printed."""

from itertools import count
from typing import Any

import numpy as np

from convexgraph.data.tables import one_of
from convexgraph.numerics.linalg import Array, inner, off, outer, sym
from convexgraph.penalties.hub import HubParts
from convexgraph.penalties.lasso import AbsoluteValues
from convexgraph.penalties.tree_aggregation import TreeNorms
from convexgraph.solvers.problem import Point, Step, Steps, Task


def la_admm(task: Task) -> Steps:
    """Wilms & Bien (2022), Algorithms 2 and 3.

    With ``schedule="paper"``, ρ starts at 0.01 and doubles over 10 stages of 100 steps, which
    each start with zero multipliers. By default the multipliers carry over, ρ is in the units of
    the data and follows the residuals, and the stages go on until the driver stops them.
    """
    paper = one_of(task.options.get("schedule"), (None, "paper"), "schedule") == "paper"
    problem, loss = task.problem, task.problem.loss
    tree = next(split for split in problem.splits if isinstance(split, TreeNorms))
    lasso = next((s for s in problem.splits if s is not tree), AbsoluteValues(1.0, 0.0).at((0.0,)))
    omega = task.start.theta if task.start else np.zeros_like(loss._matrix)
    gamma = tree.lift(omega)
    U, T = np.zeros((3, *omega.shape)), np.zeros((2, *gamma.shape))
    weights = np.ones(problem.p) if paper else loss._weights(loss._start())
    rho = 0.01 if paper else 1.0

    def point() -> Point:
        tagged = (gamma1, R * (before[1] - gamma) - T[0])
        sparse = (omega3, sym(M * (before[0] - omega) - U[2]))
        z, u = zip(*(tagged if split is tree else sparse for split in problem.splits))
        return Point(omega1, z, u)

    for _ in range(10) if paper else count():
        M = rho * outer(weights)
        R = np.full(gamma.shape, rho) if paper else tree.weigh(M)
        likelihood, project = loss._proximal(np.sqrt(rho) * weights), tree.projector(M, R)
        if paper:
            U[:], T[:] = 0.0, 0.0
        for _ in range(100):
            omega1 = likelihood(sym(omega - U[0] / M))
            omega3 = lasso.prox(sym(omega - U[2] / M), 1 / M)
            gamma1 = tree.prox(gamma - T[0] / R, 1 / R)
            omega2, gamma2 = project(omega - U[1] / M, gamma - T[1] / R)
            before = omega, gamma
            omega, gamma = (omega1 + omega2 + omega3) / 3, (gamma1 + gamma2) / 2
            apart = np.array([omega1, omega2, omega3]) - omega, np.array([gamma1, gamma2]) - gamma
            U += M * apart[0]
            T += R * apart[1]
            primal = _square(apart[0], M) + _square(apart[1], R)
            dual = 3 * _square(omega - before[0], M) + 2 * _square(gamma - before[1], R)
            yield Step(1e300 if paper else primal + dual, point)
        rho = 2 * rho if paper else _balanced(rho, primal, dual)


def hub_admm(task: Task) -> Steps:
    """Tan et al. (2014), Algorithm 1, with ρ in the units of the data and following the residuals.

    `parts` stacks Z and Vᵀ, and W1 and W23 are the multipliers, unscaled.
    """
    loss = task.problem.loss
    split: Any = task.problem.splits[0]
    hub = HubParts(split.p, split.q).at(split.lam)
    theta_copy = task.start.theta if task.start else loss._start()
    parts_copy, weights, rho = hub.lift(theta_copy), loss._weights(theta_copy), 1.0
    W1, W23 = np.zeros_like(theta_copy), np.zeros_like(parts_copy)

    def point() -> Point:
        u = R * (before[1] - parts_copy) - W23
        if split.form == "lifted":
            return Point(theta, [parts], [u])
        return Point(theta, [hub.anchor(parts)], [off(hub.dual(theta, parts, u)[0])])

    while True:
        M = rho * outer(weights)
        R = hub.weigh(M)
        loss_prox, project = loss._proximal(np.sqrt(rho) * weights), hub.projector(M, R)
        for _ in range(25):
            theta = loss_prox(theta_copy - W1 / M)
            parts = hub.prox(parts_copy - W23 / R, 1 / R)
            before = theta_copy, parts_copy
            theta_copy, parts_copy = project(theta + W1 / M, parts + W23 / R)
            W1 += M * (theta - theta_copy)
            W23 += R * (parts - parts_copy)
            primal = _square(theta - theta_copy, M) + _square(parts - parts_copy, R)
            dual = _square(theta_copy - before[0], M) + _square(parts_copy - before[1], R)
            yield Step(primal + dual, point)
        rho = _balanced(rho, primal, dual)


def _square(change: Array, weights: Array) -> float:
    return inner(change * weights, change)


def _balanced(rho: float, primal: float, dual: float) -> float:
    """Double or halve ρ where one squared residual is far above the other."""
    return (
        min(2 * rho, 1e12)
        if primal > 4 * dual
        else max(rho / 2, 1e-12)
        if dual > 4 * primal
        else rho
    )
