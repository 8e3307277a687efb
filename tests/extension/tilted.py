"""A penalty from outside the package: a lasso that charges negative edges twice as much."""

import cvxpy as cp
import numpy as np

from convexgraph.numerics.linalg import off
from convexgraph.numerics.pattern import Pattern
from convexgraph.splits.base import Conic, Direct
from convexgraph.terms.findings import Finding, Reading
from convexgraph.terms.regularizer import Regularizer
from convexgraph.terms.term import Formula

NO_RIVALS = Finding("rival", 0, "{counted}, with a negative edge: {names}.", ())


class Tilted(Regularizer):
    """λ Σ_{j≠k} max(2θ_jk, −θ_jk). It finds the variables that have a negative edge."""

    def __init__(self, lam=None):
        self.lam = self._tunable("lam", lam)

    def _formula(self):
        text, latex = self._shown()
        return Formula(f"{text}·tilted(Θ)", rf"{latex}\,\mathrm{{tilted}}(\Theta)")

    def _bind(self, sample):
        return [TiltedValues()]

    def _reading(self, solved):
        return Reading(NO_RIVALS.at(np.flatnonzero((off(solved.theta) > 0).any(axis=0))))


class TiltedValues(Direct):
    def prox(self, v, step):
        return v - off(np.clip(v, -self.lam[0] * step, 2 * self.lam[0] * step))

    def settle(self, theta, z):
        return self.lam[0] * off(np.maximum(2 * theta, -theta)).sum(), {}

    def dual(self, theta, z, u):
        return off(np.clip(u, -self.lam[0], 2 * self.lam[0])), 0.0

    def pattern(self, z):
        return Pattern(zeros=z == 0)

    def conic(self, theta, unit):
        costs = cp.maximum(2 * theta, -theta)
        return Conic([cp.sum(cp.multiply(off(np.ones_like(unit)), costs))], [])
