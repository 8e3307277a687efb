"""Tables of three classes, with losses and couplings for them."""

from itertools import combinations

import cvxpy as cp
import numpy as np
import pandas as pd
from scipy.linalg import sqrtm

import convexgraph as cg

from ..helpers import data

TABLES = {"b": data(0, 60), "a": data(1, 90), "c": data(2, 30)}
X = pd.concat(TABLES.values(), ignore_index=True)
BY = np.repeat(list(TABLES), [60, 90, 30])
LOSS, WEIGHTS = cg.Gaussian(TABLES), [1.0, 1.5, 0.5]


def d_trace(theta, S):
    return cp.sum_squares(sqrtm(S) @ theta) / 2 - cp.trace(theta)


def all_differences(thetas):
    return sum(cp.sum(cp.abs(a - b)) for a, b in combinations(thetas, 2))


def loss_named(name):
    """Each loss by class, and the factor that makes a Gaussian strength suit it."""
    return {
        "precision": lambda: (LOSS, 1.0),
        "covariance": lambda: (cg.Gaussian(TABLES, target="covariance"), 1.0),
        "frobenius": lambda: (cg.Frobenius(TABLES), 1.0),
        "ising": lambda: (cg.Ising(X > 0, by=BY), 8.0),
        "custom": lambda: (cg.CustomLoss(d_trace, TABLES), 1.0),
    }[name]()
