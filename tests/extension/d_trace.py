"""A loss from outside the package: the D-trace loss ½ tr(ΘSΘ) − tr Θ of Zhang & Zou (2014)."""

from dataclasses import dataclass, fields
from functools import cached_property

import cvxpy as cp
import numpy as np

from convexgraph.loss_functions.base import LossFunction, total
from convexgraph.terms.covariance import CovarianceSample, CovarianceScoring
from convexgraph.terms.covariance_loss import CovarianceLoss
from convexgraph.terms.gaussian_sample import GaussianSample
from convexgraph.terms.term import Formula

ROUNDING = 1e-12  # Of the bound, for a well-conditioned S.


def d_trace(theta, S):
    return np.trace(theta @ S @ theta) / 2 - np.trace(theta)


class DTrace(CovarianceLoss):
    """What users write. The base class reads the table."""

    def _new_sample(self, **known):
        return DTraceSample(**known)


@dataclass(frozen=True, eq=False, kw_only=True)
class DTraceSample(CovarianceSample):
    """The statistic. The base class estimates S again on each fold, and saves it."""

    saved_as = "DTrace"
    kind = "precision"

    @cached_property
    def loss_function(self):
        return DTraceFunction(self.covariance)

    def formula(self):
        return Formula("½ tr ΘSΘ − tr Θ", r"\tfrac12 \mathrm{tr}\Theta S\Theta - \mathrm{tr}\Theta")

    def scoring(self):
        return DTraceScoring(self)


class DTraceScoring(CovarianceScoring):
    """What the criteria need."""

    def held_out_loss(self, training, held_out):
        S = training.held_out_covariance(held_out)
        return lambda theta: d_trace(theta, S)

    def deviance(self, theta):
        return self.n * d_trace(theta, self.sample.covariance)

    def likelihood(self):
        """That deviance is only approximate, so structures are compared under the Gaussian loss."""
        shared = {field.name: getattr(self.sample, field.name) for field in fields(self.sample)}
        return GaussianSample(**shared).scoring()


class DTraceFunction(LossFunction):
    """What solvers need. In the eigenvectors of S, each entry of Θ is a problem of its own."""

    title = "D-trace"

    def __init__(self, S):
        self.S = S
        self.shape = S.shape
        self.size = float((1 / S.diagonal()).sum())
        values, self.vectors = np.linalg.eigh(S)
        self.curvatures = np.add.outer(values, values) / 2

    def value(self, theta):
        return d_trace(theta, self.S)

    def start(self):
        return np.diag(1 / self.S.diagonal())

    def weights(self, theta):
        return np.full(len(self.S), np.sqrt(self.S.diagonal().mean()))

    def minimiser(self, B, ridge):
        """Return argmin ½ tr(ΘSΘ) − ⟨B, Θ⟩ + ½·ridge·‖Θ‖²."""
        U = self.vectors
        theta = U @ (U.T @ B @ U / (self.curvatures + ridge)) @ U.T
        return (theta + theta.T) / 2

    def proximal(self, weights):
        ridge = weights[0] ** 2
        return lambda M: self.minimiser(np.eye(len(M)) + ridge * M, ridge)

    def bound(self, multipliers, theta):
        Y, conjugates = total(multipliers, theta)
        B = np.eye(len(Y)) - Y
        return -np.vdot(B, self.minimiser(B, 0.0)) / 2 - conjugates - ROUNDING * self.size

    def conic(self, scaled, unit):
        theta = cp.multiply(unit, scaled)
        return cp.sum_squares(np.linalg.cholesky(self.S).T @ theta) / 2 - cp.trace(theta), []
