"""The locally adaptive ADMM of the tag-lasso's paper, Wilms & Bien (2022)."""

from itertools import count

import numpy as np

from convexgraph.arguments import one_of
from convexgraph.loss_functions.log_det import LogDet
from convexgraph.numerics.linalg import outer, sym
from convexgraph.solvers.papers.residuals import balanced, square
from convexgraph.solvers.problem import Point, Step, Steps, Task
from convexgraph.splits.absolute_values import AbsoluteValues
from convexgraph.splits.base import Proximal
from convexgraph.splits.tree import TreeNorms

FIRST_RHO = 0.01  # The authors' default for ρ in the first stage.
STAGES = 10  # The authors' default for the number of stages.
STAGE_LENGTH = 100  # The authors' default for the iterations in one stage, at one ρ.


def steps(task: Task[LogDet, Proximal]) -> Steps:
    """Run the paper's Algorithms 2 and 3.

    Ω has three copies, for the likelihood, the constraint Ω = AΓ + D and the lasso. Γ has two, for
    the group norms and that constraint. U and T hold their multipliers, and M and R hold ρ for each
    entry.

    With ``schedule="paper"``, ρ starts at 0.01 and doubles over 10 stages of 100 steps, which each
    start with zero multipliers. By default the multipliers carry over, ρ is in the units of the
    data and follows the residuals, and the stages go on until the driver stops them.
    """
    paper = one_of(task.options.get("schedule"), (None, "paper"), "schedule") == "paper"
    problem = task.problem
    loss = problem.loss
    tree = next(split for split in problem.splits if isinstance(split, TreeNorms))
    lasso = next((s for s in problem.splits if s is not tree), AbsoluteValues(1.0, 0.0).at((0.0,)))
    omega = task.start.theta if task.start else np.zeros_like(loss.S)
    gamma = tree.lift(omega)
    U = np.zeros((3, *omega.shape))
    T = np.zeros((2, *gamma.shape))
    weights = np.ones(problem.p) if paper else loss.weights(loss.start())
    rho = FIRST_RHO if paper else 1.0

    def point() -> Point:
        tagged = (gamma1, R * (before[1] - gamma) - T[0])
        sparse = (omega3, sym(M * (before[0] - omega) - U[2]))
        z, u = zip(*(tagged if split is tree else sparse for split in problem.splits))
        return Point(omega1, z, u)

    for _ in range(STAGES) if paper else count():
        M = rho * outer(weights)
        R = np.full(gamma.shape, rho) if paper else tree.weigh(M)
        likelihood = loss.proximal(np.sqrt(rho) * weights)
        project = tree.projector(M, R)
        if paper:
            U[:] = 0.0
            T[:] = 0.0
        for _ in range(STAGE_LENGTH):
            omega1 = likelihood(sym(omega - U[0] / M))
            omega3 = lasso.prox(sym(omega - U[2] / M), 1 / M)
            gamma1 = tree.prox(gamma - T[0] / R, 1 / R)
            omega2, gamma2 = project(omega - U[1] / M, gamma - T[1] / R)
            before = omega, gamma
            omega = (omega1 + omega2 + omega3) / 3
            gamma = (gamma1 + gamma2) / 2
            omega_apart = np.array([omega1, omega2, omega3]) - omega
            gamma_apart = np.array([gamma1, gamma2]) - gamma
            U += M * omega_apart
            T += R * gamma_apart
            primal = square(omega_apart, M) + square(gamma_apart, R)
            dual = 3 * square(omega - before[0], M) + 2 * square(gamma - before[1], R)
            yield Step(1e300 if paper else primal + dual, point)
        rho = 2 * rho if paper else balanced(rho, primal, dual)
