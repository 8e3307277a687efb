"""What the package promises about its shape."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import convexgraph as cg
from convexgraph.loss_functions.base import LossFunction
from convexgraph.loss_functions.log_det import LogDet
from convexgraph.solvers import driver
from convexgraph.solvers.problem import Problem
from convexgraph.splits.base import Direct

from .helpers import data
from .surface import surface

FIXTURES = Path(__file__).with_name("fixtures")


def test_the_public_interface_is_the_released_one_and_deliberate_additions():
    released, added = (
        set((FIXTURES / name).read_text("utf-8").splitlines())
        for name in ("released.txt", "added.txt")
    )
    now = set(surface())
    assert sorted(released - now) == [], "A program written against the last release would break."
    assert sorted(now - released) == sorted(added), "List what is meant to be public in added.txt."


class Stack(LossFunction):
    """Several Gaussian losses, each on its own matrix."""

    def __init__(self, covariances):
        self.parts = [LogDet(S) for S in covariances]
        self.shape, self.size = np.shape(covariances), sum(part.size for part in self.parts)

    def value(self, theta):
        return sum(part.value(matrix) for part, matrix in zip(self.parts, theta))

    def start(self):
        return np.array([part.start() for part in self.parts])

    def weights(self, theta):
        return np.array([part.weights(matrix) for part, matrix in zip(self.parts, theta)])

    def proximal(self, weights):
        proxes = [part.proximal(w) for part, w in zip(self.parts, weights)]
        return lambda stack: np.array([prox(M) for prox, M in zip(proxes, stack)])

    def bound(self, multipliers, theta):
        ((split, Y, _),) = multipliers
        return sum(f.bound([(split, y, 0.0)], M) for f, y, M in zip(self.parts, Y, theta))

    def conic(self, scaled, unit):
        raise NotImplementedError


class EveryEntry(Direct):
    def prox(self, v, step):
        return v - np.clip(v, -self.lam[0] * step, self.lam[0] * step)

    def settle(self, theta, z):
        return self.lam[0] * np.abs(theta).sum(), {}

    def dual(self, theta, z, u):
        return np.clip(u, -self.lam[0], self.lam[0]), 0.0

    def conic(self, theta, unit):
        raise NotImplementedError


def test_the_driver_and_admm_take_a_stack_of_matrices():
    losses = [cg.Gaussian(data(seed)) for seed in range(3)]
    problem = Problem(Stack([loss.covariance for loss in losses]), [EveryEntry().at((0.1,))])
    solution = driver.solve(problem, "auto", 1e-9)
    apart = [(loss + cg.Lasso(0.1, diagonal=True)).solve(tol=1e-10) for loss in losses]
    assert solution.certified and solution.converged
    assert solution.best.objective == pytest.approx(sum(fit.objective for fit in apart), abs=1e-7)


def test_importing_the_package_leaves_the_slow_libraries_alone():
    code = "import sys, convexgraph; print({'cvxpy', 'sklearn', 'matplotlib'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
