"""A penalty that the solvers' tests share."""

import cvxpy as cp
import numpy as np


def two_sided(T):
    hollow = cp.multiply(1 - np.eye(T.shape[0]), T)
    return cp.sum(cp.pos(hollow) + cp.neg(hollow))
