"""The Ising model's negative log-pseudo-likelihood."""

from collections.abc import Callable, Hashable
from typing import Any, Self

import numpy as np
import pandas as pd

from convexgraph.data.moments import require_variation
from convexgraph.data.tables import as_table, frozen, one_of
from convexgraph.errors import listing, warn
from convexgraph.numerics.linalg import (
    Array,
    conjugate_gradient,
    gram,
    inner,
    off,
    outer,
    rounding,
    symmetrize,
)
from convexgraph.numerics.runtime import blas_threads, require_memory
from convexgraph.terms.loss import TOO_WIDE, Loss, Multipliers, complete_rows, total
from convexgraph.terms.term import Formula

REACH = 37.0  # Beyond this logit, a probability is 1 to rounding.


class Ising(Loss):
    """The pseudo-likelihood loss of a binary network, summed over the rows.

    Σ_i Σ_j log(1 + exp(θ_jj + Σ_{k≠j} θ_jk x_ik)) − Σ_jk θ_jk (XᵀX)_jk

    Parameters
    ----------
    X : array or DataFrame
        Observations in rows. Each column takes two values: the lower is read as 0, the higher
        as 1.
    missing : {"error", "drop"}
        Refuse gaps, or drop their rows.

    Attributes
    ----------
    coding : dict
        For each variable, the two values that stand for 0 and 1.
    """

    _kind = "interaction"
    _rows: Array

    def __init__(self, X: Any, *, missing: str = "error") -> None:
        self.missing = one_of(missing, ("error", "drop"), "missing")
        advice = "Fill them in, or choose missing='drop'."
        rows, self.names = as_table(X, gaps=advice if missing == "error" else None)
        self._index = X.index if isinstance(X, pd.DataFrame) else None
        self._kept, notes = complete_rows(rows)
        rows = rows[self._kept]
        require_variation(rows, self.names)
        low, high = rows.min(axis=0), rows.max(axis=0)
        if (third := (rows != low) & (rows != high)).any():
            j = third.any(axis=0).argmax()
            raise ValueError(
                f"The Ising loss needs binary data, but column {self.names[j]!r} has the values "
                f"{listing(np.unique(rows[:, j]).tolist(), 4)}. Reduce it to two, as in X > 0."
            )
        self.coding = dict(zip(self.names, zip(low.tolist(), high.tolist())))
        self.notes = (*notes, *_recodings(self.coding))
        for note in self.notes:
            warn(note)
        self._observe((rows == high).astype(float))

    def _observe(self, X: Array) -> None:
        n, p = X.shape
        require_memory(10 * p * (n + p), f"An Ising model of {n:,} × {p:,} values", TOO_WIDE)
        with blas_threads(p):
            S = gram((X - X.mean(axis=0)).T) / n
        vars(self).update(_rows=frozen(X), n_samples=n, _size=float(n * p), _matrix=frozen(S))

    def _formula(self) -> Formula:
        return Formula(
            "Σ_ij log(1 + exp(θ_jj + Σ_{k≠j} θ_jk x_ik)) − ⟨Θ, XᵀX⟩",
            r"\sum_{i,j}\log\bigl(1 + e^{\theta_{jj} + \sum_{k \ne j}\theta_{jk}x_{ik}}\bigr)"
            r" - \langle\Theta, X^\top X\rangle",
        )

    @property
    def _gradient_scale(self) -> float:
        return len(self._rows) / 4

    def _logits(self, theta: Array) -> Array:
        return self._rows @ off(theta) + theta.diagonal()

    def _adjoint(self, residuals: Array) -> Array:
        """Apply the transpose of the linear map from Θ to the logits."""
        G = symmetrize(self._rows.T @ residuals)
        G.flat[:: len(G) + 1] = residuals.sum(axis=0)
        return G

    def _value(self, theta: Array) -> float:
        return _cross_entropy(self._logits(theta), self._rows)

    def _gradient(self, theta: Array) -> Array:
        return self._adjoint(_sigmoid(self._logits(theta)) - self._rows)

    def _hessian(self, theta: Array) -> Callable[[Array], Array]:
        Q = _sigmoid(self._logits(theta))
        return lambda change: self._adjoint(Q * (1 - Q) * self._logits(change))

    def _start(self) -> Array:
        mean = self._rows.mean(axis=0)
        return np.diag(np.log(mean / (1 - mean)))

    def _weights(self, theta: Array) -> Array:
        return np.sqrt(2 * len(self._rows)) * self._matrix.diagonal()

    def _newton(self, Q: Array, metric: Array, target: Array, accuracy: float, most: int) -> Array:
        """Solve (∇²f + metric)Δ = target, where Q holds the fitted probabilities."""
        variance = Q * (1 - Q)
        diagonal = self._adjoint(variance) / 2 + metric + 1e-12
        return conjugate_gradient(
            lambda D: self._adjoint(variance * self._logits(D)) + metric * D,
            lambda R: R / diagonal,
            target,
            accuracy,
            most,
        )

    def _proximal(self, weights: Array) -> Callable[[Array], Array]:
        metric, theta, reduction = outer(weights), self._start(), 1e-22

        def prox(M: Array) -> Array:
            # Newton's method starts from its last answer. Once that is near, a few digits more
            # keep pace with the outer iteration.
            nonlocal theta, reduction

            def cost(T: Array) -> float:
                return self._value(T) + 0.5 * inner(metric, (T - M) ** 2)

            first = None
            for _ in range(50 if reduction < 1e-7 else 3):
                Q = _sigmoid(self._logits(theta))
                descent = self._adjoint(self._rows - Q) + metric * (M - theta)
                size = inner(descent, descent / metric)
                first = size if first is None else first
                if size <= reduction * first + 1e-26 * self._size:
                    break
                step = self._newton(Q, metric, descent, 1e-2, 100)
                while np.abs(self._logits(step)).max() > 0.5 and cost(theta + step) > cost(theta):
                    step /= 2  # A step that moves no logit by ½ always descends.
                theta = theta + step
            reduction = 1e-7
            return theta

        return prox

    def _bound(self, multipliers: Multipliers, theta: Array) -> float:
        """Return the entropy of probabilities Q with adjoint(X − Q) = ΣY, less Σg*(Y).

        The fitted probabilities meet that equation only nearly. Either the penalties take up
        the mismatch, or a Newton step on Q removes it. `_dual_value` allows for what is left.
        """
        X, Q = self._rows, _sigmoid(self._logits(theta))
        Y, conjugates = total(multipliers, theta)
        for _ in range(4):  # Fit the intercepts, so that the diagonal matches.
            variance = Q * (1 - Q) + 1e-300
            Q = Q + variance * ((X - Q).sum(axis=0) - Y.diagonal()) / variance.sum(axis=0)
            Q = np.clip(Q, 0.0, 1.0)
        bound, excess = self._absorbed(Q, multipliers, theta)
        # Only a tight tolerance, or a strength too small to take up anything, repays Newton's cost.
        if bound > -np.inf and (1e-7 < excess < 0.1 or excess == 0):
            return bound
        for _ in range(3):
            mismatch = self._adjoint(X - Q) - Y
            if self._negligible(mismatch):
                return max(bound, self._dual_value(Q, conjugates, mismatch, theta))
            step = self._newton(Q, 0 * Y, mismatch, 1e-9, min(20 * len(Y) + 50, 2000))
            Q = np.clip(Q + Q * (1 - Q) * self._logits(step), 0.0, 1.0)
        return bound

    def _absorbed(self, Q: Array, multipliers: Multipliers, theta: Array) -> tuple[float, float]:
        """Hand the mismatch to the penalties, and shrink the residuals by what is left."""
        X, room = self._rows, np.zeros_like(theta)
        mismatch, conjugates = self._adjoint(X - Q) - total(multipliers, theta)[0], 0.0
        for split, Y, value in multipliers:
            taken, value = split.absorb(Y, value, mismatch)
            mismatch, conjugates = mismatch - (taken - Y), conjugates + value
            room = room + split.room()
        roomy = off(room) > 0
        if not self._negligible(mismatch[~roomy]):
            return -np.inf, np.inf
        excess = np.max(np.abs(mismatch[roomy]) / room[roomy], initial=0.0)
        # (ΣY + mismatch)/(1 + excess) is a convex combination of ΣY and mismatch/excess. The
        # penalties that have room share the second at no cost. The others get 0, at g*(0) = −min g.
        if excess > 0:
            conjugates -= excess * sum(split.least() for split, _, _ in multipliers)
        shrunk = X + (Q - X) / (1 + excess)
        return self._dual_value(shrunk, conjugates / (1 + excess), mismatch * ~roomy, theta), excess

    def _dual_value(self, Q: Array, conjugates: float, mismatch: Array, theta: Array) -> float:
        """Return Q's entropy less Σg*(Y), and less its rounding.

        For any Q in [0, 1], the objective at any Θ' is at least that less ⟨mismatch, Θ'⟩. The
        mismatch is known to within γ·Σ_i |x_ij − q_ij|, as a sum over the rows. We allow for it at
        every Θ' within REACH of Θ in each entry. The entropy and the objective are sums of n·p
        terms that are not negative, and the logits in the second err as the mismatch does.
        """
        entropy, residuals = _entropy(Q), np.abs(self._rows - Q).sum(axis=0)
        drift = np.abs(mismatch) + rounding(len(Q)) * residuals
        error = inner(drift, np.abs(theta) + REACH) + 2 * rounding(Q.size) * entropy
        return entropy - conjugates - error

    def _negligible(self, mismatch: Array) -> bool:
        """Tell whether a mismatch is no more than the rounding of a sum over the rows."""
        return bool(np.max(np.abs(mismatch), initial=0.0) <= 1e-13 * len(self._rows))

    def _conic(self, scaled: Any, unit: Array) -> tuple[Any, list[Any]]:
        import cvxpy as cp

        X, theta = self._rows, cp.multiply(unit, scaled)
        rows, counts = np.unique(X, axis=0, return_counts=True)  # Equal rows share their cones.
        logits = rows @ theta + (1 - rows) @ cp.multiply(np.eye(len(unit)), theta)
        return cp.sum(counts @ cp.logistic(logits)) - cp.sum(cp.multiply(X.T @ X, theta)), []

    def _on_rows(self, rows: Array) -> Self:
        loss = self._with(_share=self._share * len(rows) / len(self._rows))  # The loss is a sum.
        loss._observe(rows)
        return loss

    def _scorer(self, rows: Array) -> Callable[[Array], float]:
        held_out = self._with(_rows=rows)
        return lambda theta: held_out._value(theta) / len(rows)

    def _deviance(self, theta: Array, n: float) -> float:
        return self._value(theta)  # A pseudo-likelihood counts each pair twice already.


def _recodings(coding: dict[Hashable, tuple[float, float]]) -> list[str]:
    return [
        f"Recoded {low:g} as 0 and {high:g} as 1 in column "
        f"{listing(name for name, pair in coding.items() if pair == (low, high))}."
        for low, high in sorted(set(coding.values()) - {(0.0, 1.0)})
    ]


def _sigmoid(logits: Array) -> Array:
    return 1 / (1 + np.exp(-np.maximum(logits, -700.0)))


def _cross_entropy(logits: Array, X: Array) -> float:
    wrong = logits * (1 - 2 * X)
    return float((np.maximum(wrong, 0.0) + np.log1p(np.exp(-np.abs(wrong)))).sum())


def _entropy(Q: Array) -> float:
    return -inner(Q, np.log(Q + 1e-300)) - inner(1 - Q, np.log(1 - Q + 1e-300))
