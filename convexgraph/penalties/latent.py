"""The latent-variable penalty, min λ‖off(Z)‖₁ + μ tr(L) over Θ = Z − L, L ⪰ 0."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from convexgraph.numerics import linalg
from convexgraph.numerics.freedom import LowRank, low_rank_basis
from convexgraph.numerics.linalg import Array, off, outer, soft, sym
from convexgraph.numerics.pattern import Pattern
from convexgraph.splits.base import Conic, Lifted, Parts, Projection, Split
from convexgraph.splits.capabilities import Anchored, Saturating, Vanishing
from convexgraph.splits.shrinkage import softened
from convexgraph.terms.findings import Finding, Reading, Solved
from convexgraph.terms.regularizer import Regularizer, Strength
from convexgraph.terms.sample import Sample
from convexgraph.terms.term import Formula

if TYPE_CHECKING:
    import cvxpy as cp

HIDDEN_FACTOR = "hidden factor"


class Latent(Regularizer):
    """The penalty of Chandrasekaran, Parrilo & Willsky (2012), which allows for hidden variables.

    It is min λ‖off(Z)‖₁ + μ·tr(L) over Θ = Z − L with L ⪰ 0. The fit's edges are those of Z,
    the graph given the hidden variables, and the rank of L is their number.

    Parameters
    ----------
    lam, mu : float or list of float, optional
        The prices of an edge and of the hidden variables. Leave one out, or give a list, to
        tune it.
    """

    _strengths = ("lam", "mu")

    def __init__(self, lam: Strength = None, mu: Strength = None) -> None:
        self.lam = self._tunable("lam", lam)
        self.mu = self._tunable("mu", mu)

    def _formula(self) -> Formula:
        lam, mu = map(self._shown, self._strengths)
        return Formula(
            f"{lam[0]}·‖off(Z)‖₁ + {mu[0]}·tr(L)",
            rf"{lam[1]}\,\|\operatorname{{off}}(Z)\|_1 + {mu[1]}\operatorname{{tr}}(L)",
            "Θ = Z − L, L ⪰ 0",
            r"\Theta = Z - L,\ L \succeq 0",
        )

    def _bind(self, sample: Sample) -> list[Split]:
        return [SparseLessLowRank(sample.p)]

    def _reading(self, solved: Solved) -> Reading:
        basis = low_rank_basis(solved.parts["Z"], solved.parts["L"])
        return Reading(
            hidden_factors(basis.shape[1]),
            edge_part="Z",
            low_rank=LowRank(solved.z[0] != 0, basis),
            no_refit="the matrices of a given rank are not a convex set, so Latent has no refit",
        )


def hidden_factors(rank: int) -> Finding:
    """Return the finding that L has this rank."""
    return Finding(
        HIDDEN_FACTOR, rank, "The variables share {counted}. The links are what remains."
    )


class SparseLessLowRank(Lifted, Anchored, Vanishing, Saturating):
    """z stacks Z and L. The dual set has a zero diagonal, |y_jk| ≤ λ and Y + μI ⪰ 0."""

    def __init__(self, p: int) -> None:
        self.p = p

    def prox(self, v: Array, step: Array) -> Array:
        Z = soft(v[0], self.lam[0] * step[0])
        np.fill_diagonal(Z, v[0].diagonal())
        # The steps are a product t_j·t_k, so scaling rows and columns alike makes them equal.
        t = np.sqrt(step[1].diagonal())
        values, vectors = linalg.eigh(v[1] / outer(np.sqrt(t)) - self.lam[1] * np.diag(t))
        kept = values > 0
        return np.stack([Z, linalg.gram(vectors[:, kept] * np.sqrt(values[kept] * t[:, None]))])

    def lift(self, theta: Array) -> Array:
        if self.lam[1] > 0:
            return np.stack([theta, np.zeros_like(theta)])
        Z = np.diag(np.abs(theta).sum(axis=1))  # With μ = 0, L takes every edge for free.
        return np.stack([Z, Z - theta])

    def weigh(self, metric: Array) -> Array:
        return np.stack([softened(metric, max(self.lam))] * 2)

    def groups(self) -> Array:
        return np.array([0, self.p**2])

    def projector(self, metric: Array, weights: Array) -> Projection:
        def project(theta: Array, z: Array) -> tuple[Array, Array]:
            Y = sym(theta - self.anchor(z)) / (1 / metric + 1 / weights[0] + 1 / weights[1])
            return theta - Y / metric, z + np.stack([Y, -Y]) / weights

        return project

    def anchor(self, z: Array) -> Array:
        return z[0] - z[1]

    def settle(self, theta: Array, z: Array) -> tuple[float, Parts]:
        Z = z[0] + (theta - self.anchor(z))
        L = z[1].copy()
        return self.lam[0] * np.abs(off(Z)).sum() + self.lam[1] * L.trace(), {"Z": Z, "L": L}

    def limit(self, p: int) -> Pattern:
        return Pattern(zeros=~np.eye(p, dtype=bool))

    def dual(self, theta: Array, z: Array, u: Array) -> tuple[Array, float]:
        lam, mu = self.lam
        Y = off(np.clip(u[0], -lam, lam))
        return Y * (mu / max(mu, -linalg.smallest_eigenvalue(Y))), 0.0

    def ceiling(self, G: Array, which: int) -> float:
        return float(np.abs(G).max() if which == 0 else -linalg.smallest_eigenvalue(G))

    def conic(self, theta: cp.Expression, unit: Array) -> Conic:
        import cvxpy as cp

        Z = cp.Variable(unit.shape, symmetric=True, name="Z")
        L = cp.Variable(unit.shape, PSD=True)
        link = cp.multiply(1 / unit, theta) == Z - L

        def read(_: object) -> tuple[Array, Array]:
            Y = sym(link.dual_value) / unit
            return np.stack([sym(Z.value), sym(L.value)]) * unit, np.stack([Y, -Y])

        costs = [cp.sum(cp.multiply(off(unit), cp.abs(Z))), unit.diagonal() @ cp.diag(L)]
        return Conic(costs, [link], read)
