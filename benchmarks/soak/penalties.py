"""Penalties as a user who knows the prox would write them."""

import cvxpy as cp
import numpy as np

import convexgraph as cg

from ..oracle import off


class Quadratic(cg.Penalty):
    """½·curvature·‖Θ‖² − ⟨C, Θ⟩, which can be negative."""

    def __init__(self, lam, C, curvature):
        super().__init__(lam)
        self.C, self.curvature = C, curvature

    def cvxpy(self, theta):
        squares = self.curvature * cp.sum_squares(theta) / 2 if self.curvature else 0
        return squares - cp.sum(cp.multiply(self.C, theta))

    def prox(self, matrix, step):
        return (matrix + step * self.C) / (1 + step * self.curvature)


class Nuclear(cg.Penalty):
    def cvxpy(self, theta):
        return cp.normNuc(theta)

    def prox(self, matrix, step):
        values, vectors = np.linalg.eigh(matrix)
        return vectors * (values - np.clip(values, -step, step)) @ vectors.T


class Attractive(cg.Penalty):
    """The lasso, with no positive entry off the diagonal."""

    def cvxpy(self, theta):
        return cp.sum(cp.abs(off(theta))), [off(theta) <= 0]

    def prox(self, matrix, step):
        return np.where(np.eye(len(matrix)), matrix, np.minimum(matrix + step, 0))
