"""Losses on the shared data, penalties that a user might write, and their optimum in cvxpy."""

import cvxpy as cp
import numpy as np

import convexgraph as cg

from ..helpers import X, off, solved

LOSS = cg.Gaussian(X, standardize=True)
HOLLOW = 1 - np.eye(8)
W = np.random.default_rng(0).random((8, 8))
RAW_LOSS = cg.Gaussian(X)


def l1(T):
    return cp.sum(cp.abs(cp.multiply(1 - np.eye(T.shape[0]), T)))


def optimum(S, fn):
    T = cp.Variable(S.shape, symmetric=True)
    cost, constraints = written if isinstance(written := fn(T), tuple) else (written, [])
    problem = cp.Problem(cp.Minimize(cp.trace(S @ T) - cp.log_det(T) + cost), constraints)
    solved(problem)
    return problem.solution.opt_val  # Not `value`, which has the wrong shape for upper_tri.


TRIANGLES = {
    "compiled": lambda T: cp.sum(cp.multiply(cp.upper_tri(W), cp.abs(cp.upper_tri(T)))),
    "inside": lambda T: cp.norm1(cp.multiply(cp.upper_tri(W), cp.upper_tri(T - W))),
    "logistic": lambda T: cp.sum(cp.multiply(cp.upper_tri(W), cp.logistic(cp.upper_tri(T)))),
    "complex": lambda T: cp.sum(cp.abs(T[0, 1:] + 1j * T[1, 1:])),
    "cumsum": lambda T: cp.sum(cp.abs(cp.cumsum(T, axis=0))),
}


class MyLasso(cg.Penalty):
    def cvxpy(self, theta):
        return cp.sum(cp.abs(theta - cp.diag(cp.diag(theta))))

    def prox(self, matrix, step):
        return matrix - off(np.clip(matrix, -step, step))
