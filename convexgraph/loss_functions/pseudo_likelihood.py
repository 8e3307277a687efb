"""The Ising model's negative log-pseudo-likelihood.

It is a sum of logistic regressions, of each variable on all the others. The logit of x_ij is θ_jj +
Σ_k θ_jk·x_ik, summed over k ≠ j.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from convexgraph.loss_functions.base import Multipliers, Smooth, total
from convexgraph.numerics import linalg
from convexgraph.numerics.linalg import Array, inner, off, outer, rounding, symmetrize
from convexgraph.splits.capabilities import Absorbing, Roomy

if TYPE_CHECKING:
    import cvxpy as cp

MODERATE_LOGIT = 30.0  # Up to this logit, the quick formula loses no digit that a solver needs.
CERTAIN_LOGIT = 37.0  # Beyond this logit, a probability is 1 to rounding.
COLD_STEPS = 50  # The most Newton steps in the first call of the prox.
COLD_REDUCTION = 1e-22  # The fall of the squared gradient that ends that call.
WARM_STEPS = 3  # The most in a later call, which starts from the last answer.
WARM_REDUCTION = 1e-7  # The fall that ends a later call. It keeps pace with the outer iteration.
SAFE_MOVE = 0.5  # A Newton step that moves no logit by more than this always descends.
INTERCEPT_STEPS = 4  # The most Newton steps with which the bound fits the intercepts.
REPAIR_STEPS = 3  # The most with which it removes the rest of the mismatch.
# If the bound shrinks the residuals by less than this share, the solve is at a tight tolerance,
# where Newton steps repay their cost.
LEAST_SHRINKAGE = 1e-7
MOST_SHRINKAGE = 0.1  # With more, the strength is too small to take up the mismatch.
NEGLIGIBLE = 1e-13  # A mismatch of this much for each row is only the rounding of their sum.


class PseudoLikelihood(Smooth):
    """The loss function for `rows`, an n×p matrix of zeros and ones."""

    title = "Ising"
    iterative = True

    def __init__(self, rows: Array) -> None:
        self.rows = rows
        self.variances = rows.var(axis=0)
        self.shape = (rows.shape[1],) * 2
        self.size = float(rows.size)
        self.cones = rows.size

    @cached_property
    def _counts(self) -> Array:
        return self._adjoint(self.rows)

    def evaluated(self, theta: Array) -> tuple[float, Array]:
        """Return the value and the probabilities, from one pass of exponentials."""
        logits = self.logits(theta)
        if max(logits.max(), -logits.min()) > MODERATE_LOGIT:
            return _cross_entropy(logits, self.rows), _sigmoid(logits)
        linear = inner(logits, self.rows)
        odds = np.exp(logits, out=logits)
        total = odds + 1
        odds /= total
        return float(np.log(total, out=total).sum()) - linear, odds

    def slope(self, Q: Array) -> Array:
        """Return the gradient at a Θ whose fitted probabilities are Q."""
        return self._adjoint(Q) - self._counts

    def units(self, theta: Array) -> Array:
        return np.ones_like(theta)

    @property
    def gradient_scale(self) -> float:
        return len(self.rows) / 4

    def logits(self, theta: Array) -> Array:
        """Return each value's log-odds, given the others in its row."""
        logits = self.rows @ off(theta)
        logits += theta.diagonal()
        return logits

    def probabilities(self, theta: Array) -> Array:
        """Return each value's chance of being 1, given the others in its row."""
        return _sigmoid(self.logits(theta))

    def _adjoint(self, residuals: Array) -> Array:
        """Apply the transpose of the linear map from Θ to the logits."""
        G = symmetrize(self.rows.T @ residuals)
        G.flat[:: len(G) + 1] = _column_sums(residuals)
        return G

    def value(self, theta: Array) -> float:
        return _cross_entropy(self.logits(theta), self.rows)

    def gradient(self, theta: Array) -> Array:
        return self._adjoint(self.probabilities(theta) - self.rows)

    def hessian(self, theta: Array) -> Callable[[Array], Array]:
        Q = self.probabilities(theta)
        return lambda change: self._adjoint(Q * (1 - Q) * self.logits(change))

    def start(self) -> Array:
        mean = self.rows.mean(axis=0)
        return np.diag(np.log(mean / (1 - mean)))

    def weights(self, theta: Array) -> Array:
        return np.sqrt(2 * len(self.rows)) * self.variances

    def _newton(self, Q: Array, metric: Array, target: Array, accuracy: float, most: int) -> Array:
        """Solve (∇²f + metric)Δ = target, where Q holds the fitted probabilities."""
        variance = Q * (1 - Q)
        diagonal = self._adjoint(variance) / 2 + metric + 1e-12

        def multiply(change: Array) -> Array:
            return self._adjoint(variance * self.logits(change)) + metric * change

        return linalg.conjugate_gradient(multiply, lambda R: R / diagonal, target, accuracy, most)

    def proximal(self, weights: Array) -> Callable[[Array], Array]:
        """Return the prox, by a damped Newton method that resumes from its last answer."""
        metric = outer(weights)
        theta = self.start()
        reduction = COLD_REDUCTION

        def prox(M: Array) -> Array:
            nonlocal theta, reduction

            def cost(T: Array) -> float:
                return self.value(T) + 0.5 * inner(metric, (T - M) ** 2)

            first = None
            for _ in range(COLD_STEPS if reduction == COLD_REDUCTION else WARM_STEPS):
                Q = self.probabilities(theta)
                descent = self._adjoint(self.rows - Q) + metric * (M - theta)
                size = inner(descent, descent / metric)
                first = size if first is None else first
                if size <= reduction * first + 1e-26 * self.size:
                    break
                step = self._newton(Q, metric, descent, 1e-2, 100)
                while np.abs(self.logits(step)).max() > SAFE_MOVE:
                    if not cost(theta + step) > cost(theta):
                        break
                    step /= 2
                theta = theta + step
            reduction = WARM_REDUCTION
            return theta

        return prox

    def bound(self, multipliers: Multipliers, theta: Array) -> float:
        """Return the entropy of probabilities Q with adjoint(X − Q) = ΣY, less Σg*(Y).

        For any q in [0, 1], log(1 + exp η) ≥ qη + entropy(q). Summed over the data, that bounds the
        loss below by entropy(Q) − ⟨adjoint(X − Q), Θ⟩. The penalties are at least ⟨ΣY, Θ⟩ − Σg*(Y).
        If the equation holds, Θ cancels from the sum, which leaves the bound.

        The fitted probabilities meet the equation only nearly. Either the penalties take up the
        mismatch, or Newton steps on Q remove it. `_dual_value` allows for what is left.
        """
        X = self.rows
        Q = self.probabilities(theta)
        Y, conjugates = total(multipliers, theta)
        for _ in range(INTERCEPT_STEPS):  # Fit the intercepts, so that the diagonal matches.
            variance = Q * (1 - Q) + 1e-300
            Q += variance * ((_column_sums(X - Q) - Y.diagonal()) / _column_sums(variance))
            if Q.min() >= 0 and Q.max() <= 1:
                break
            Q = np.clip(Q, 0.0, 1.0)
        bound, excess = self._absorbed(Q, multipliers, theta)
        if bound > -np.inf and (LEAST_SHRINKAGE < excess < MOST_SHRINKAGE or excess == 0):
            return bound
        for _ in range(REPAIR_STEPS):
            mismatch = self._adjoint(X - Q) - Y
            if self._negligible(mismatch):
                return max(bound, self._dual_value(Q, conjugates, mismatch, theta))
            step = self._newton(Q, 0 * Y, mismatch, 1e-9, min(20 * len(Y) + 50, 2000))
            Q = np.clip(Q + Q * (1 - Q) * self.logits(step), 0.0, 1.0)
        return bound

    def _absorbed(self, Q: Array, multipliers: Multipliers, theta: Array) -> tuple[float, float]:
        """Return a bound in which the penalties take up the mismatch, and the shrinkage it needs.

        What they cannot take up is removed by dividing the residuals X − Q by 1 + excess.
        """
        X = self.rows
        room = np.zeros_like(theta)
        mismatch = self._adjoint(X - Q) - total(multipliers, theta)[0]
        conjugates = 0.0
        for split, Y, value in multipliers:
            if isinstance(split, Absorbing):
                taken, value = split.absorb(Y, value, mismatch)
                mismatch = mismatch - (taken - Y)
            if isinstance(split, Roomy):
                room = room + split.room()
            conjugates += value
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
        mismatch is a sum over the rows, and is known to within γ·Σ_i |x_ij − q_ij|, where γ comes
        from `rounding`. We allow for it at every Θ' within CERTAIN_LOGIT of Θ in each entry. The
        entropy and the objective are sums of n·p terms that are not negative, and the logits in the
        second err as the mismatch does.
        """
        entropy = _entropy(Q)
        residuals = _column_sums(np.abs(self.rows - Q))
        drift = np.abs(mismatch) + rounding(len(Q)) * residuals
        error = inner(drift, np.abs(theta) + CERTAIN_LOGIT) + 2 * rounding(Q.size) * entropy
        return entropy - conjugates - error

    def _negligible(self, mismatch: Array) -> bool:
        return bool(np.max(np.abs(mismatch), initial=0.0) <= NEGLIGIBLE * len(self.rows))

    def conic(
        self, scaled: cp.Expression, unit: Array
    ) -> tuple[cp.Expression, list[cp.Constraint]]:
        import cvxpy as cp

        X = self.rows
        theta = cp.multiply(unit, scaled)
        rows, counts = np.unique(X, axis=0, return_counts=True)  # Equal rows share their cones.
        logits = rows @ theta + (1 - rows) @ cp.multiply(np.eye(len(unit)), theta)
        return cp.sum(counts @ cp.logistic(logits)) - cp.sum(cp.multiply(X.T @ X, theta)), []


def _column_sums(matrix: Array) -> Array:
    return np.ones(len(matrix)) @ matrix  # Several times faster than NumPy's sum down short rows.


def _sigmoid(logits: Array) -> Array:
    return 1 / (1 + np.exp(-np.maximum(logits, -700.0)))  # exp overflows beyond 709.


def _cross_entropy(logits: Array, X: Array) -> float:
    """Return Σ log(1 + exp η) − xη over the logits η, without overflow or cancellation."""
    wrong = logits * (1 - 2 * X)
    return float((np.maximum(wrong, 0.0) + np.log1p(np.exp(-np.abs(wrong)))).sum())


def _entropy(Q: Array) -> float:
    return -inner(Q, np.log(Q + 1e-300)) - inner(1 - Q, np.log(1 - Q + 1e-300))
