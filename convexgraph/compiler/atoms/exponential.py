"""The exponential, and `logistic` and `log_sum_exp`, which are made of it."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from convexgraph.compiler.rows import Rows
from convexgraph.numerics.kernels import kernel
from convexgraph.numerics.linalg import Array
from convexgraph.numerics.scalar import LAST_CHANGE, NEWTON_STEPS, log_omega
from convexgraph.splits.composite.atom import SmoothAtom

if TYPE_CHECKING:
    import cvxpy as cp

    from convexgraph.compiler.reader import Reader

MODERATE = 30.0  # Up to this argument, the quick formula for `logistic` loses no digit that counts.
TINY = 1e-300  # It keeps a logarithm finite where its factor is zero.


class Exponential(SmoothAtom):
    """φ(z) = Σ exp z_i."""

    natural_size = 1.0
    flattens = True

    def values(self, z: Array) -> Array:
        return self.sums(np.exp(z))

    def gradient(self, z: Array) -> Array:
        return np.exp(z)

    def curvature(self, z: Array) -> Array:
        return np.exp(z)

    def evaluated(self, z: Array) -> tuple[Array, Callable[[], Array]]:
        powers = np.exp(z)
        return self.sums(powers), lambda: powers

    def prox(self, v: Array, step: Array, weights: Array) -> Array:
        return _prox_of_exponential(v, self.spread(weights) * step)

    def clip(self, u: Array, step: Array, weights: Array) -> Array:
        return np.where(self.spread(weights) > 0, np.maximum(u, 0.0), 0.0)

    def conjugate(self, u: Array, weights: Array) -> float:
        """The conjugate of w·exp z is u·log(u/w) − u, for u ≥ 0."""
        return _relative_entropy(u, self.spread(weights)) - float(u.sum())

    def typical(self, sizes: Array) -> Array:
        return np.minimum(sizes, 1.0)


class Softplus(SmoothAtom):
    """φ(z) = Σ log(1 + exp z_i), which cvxpy calls `logistic`."""

    natural_size = 1.0
    flattens = True

    def values(self, z: Array) -> Array:
        return self.sums(np.maximum(z, 0.0) + np.log1p(np.exp(-np.abs(z))))

    def gradient(self, z: Array) -> Array:
        return 1 / (1 + np.exp(-z))

    def curvature(self, z: Array) -> Array:
        small = np.exp(-np.abs(z))
        return small / (1 + small) ** 2

    def evaluated(self, z: Array) -> tuple[Array, Callable[[], Array]]:
        if z.max() > MODERATE:
            return super().evaluated(z)
        odds = np.exp(z)
        total = odds + 1
        return self.sums(np.log(total)), lambda: odds / total

    def prox(self, v: Array, step: Array, weights: Array) -> Array:
        return _prox_of_softplus(v, self.spread(weights) * step)

    def clip(self, u: Array, step: Array, weights: Array) -> Array:
        return np.minimum(np.maximum(u, 0.0), self.spread(weights))

    def conjugate(self, u: Array, weights: Array) -> float:
        """The conjugate of wφ is −w times the entropy of the probability u/w."""
        w = self.spread(weights)
        return _relative_entropy(u, w) + _relative_entropy(w - u, w)


class LogSumExp(SmoothAtom):
    """φ(z) = log Σ exp z_i. Its gradient is the probabilities q = exp z / Σ exp z."""

    natural_size = 1.0
    flattens = True
    signed = True

    def values(self, z: Array) -> Array:
        return self.evaluated(z)[0]

    def gradient(self, z: Array) -> Array:
        return self.evaluated(z)[1]()

    def evaluated(self, z: Array) -> tuple[Array, Callable[[], Array]]:
        largest = np.maximum.reduceat(z, self.starts[:-1])
        powers = np.exp(z - self.spread(largest))
        totals = self.sums(powers)
        return largest + np.log(totals), lambda: powers / self.spread(totals)

    def curvature(self, z: Array) -> Array:
        q = self.gradient(z)
        return q * (1 - q)

    def hessian(self, z: Array) -> Callable[[Array], Array]:
        q = self.gradient(z)
        return lambda change: q * (change - self.spread(self.sums(q * change)))

    def prox(self, v: Array, step: Array, weights: Array) -> Array:
        return _prox_of_log_sum_exp(v, self.spread(weights) * step, self.starts)

    def clip(self, u: Array, step: Array, weights: Array) -> Array:
        """Return a multiplier that is not negative, and adds up to each group's weight."""
        u = np.maximum(u, TINY)
        return u / self.spread(self.sums(u)) * self.spread(weights)

    def conjugate(self, u: Array, weights: Array) -> float:
        """The conjugate of wφ is −w times the entropy of the probabilities u/w."""
        return _relative_entropy(u, self.spread(weights))


def _relative_entropy(u: Array, w: Array) -> float:
    """Return Σ u·log(u/w), where 0·log 0 is 0."""
    return float(u @ np.log(np.maximum(u, TINY) / np.maximum(w, TINY)))


@kernel
def _prox_of_exponential(v: Array, pull: Array) -> Array:
    """Solve z + pull·exp z = v, which is y + exp y = v + log pull for y = z + log pull."""
    z = v.copy()
    for i in range(len(v)):
        if pull[i] > 0:
            shift = np.log(pull[i])
            z[i] = log_omega(v[i] + shift) - shift
    return z


@kernel
def _prox_of_softplus(v: Array, pull: Array) -> Array:
    """Solve z + pull·σ(z) = v, where σ(z) = 1/(1 + exp(−z)).

    Since σ(−z) = 1 − σ(z), a positive root is minus the root for pull − v. Below zero the left side
    is convex, so Newton's method descends to the root from above. There σ(z) ≥ exp(z)/2, which
    gives a start that is near it.
    """
    z = v.copy()
    for i in range(len(v)):
        if pull[i] <= 0:
            continue
        is_positive = v[i] > pull[i] / 2
        target = pull[i] - v[i] if is_positive else v[i]
        root = min(target, 0.0)
        if pull[i] > 2:
            shift = np.log(pull[i] / 2)
            if target + shift > 1:
                root = min(root, np.log(target + shift) - shift)
        for _ in range(NEWTON_STEPS):
            odds = np.exp(root)
            q = odds / (1 + odds)
            change = (root + pull[i] * q - target) / (1 + pull[i] * q * (1 - q))
            root -= change
            if not change > LAST_CHANGE:
                break
        z[i] = -root if is_positive else root
    return z


@kernel
def _prox_of_log_sum_exp(v: Array, pull: Array, starts: Array) -> Array:
    """Solve z_i + pull_i·q_i = v_i in each group, where q_i = exp(z_i − c) and c = φ(z).

    For a given c, each q_i follows from an equation of its own. Their sum is convex and falls in c,
    so Newton's method rises to the c at which it is 1, from the c at which the largest is 1.
    """
    z = v.copy()
    for g in range(len(starts) - 1):
        first = starts[g]
        end = starts[g + 1]
        if pull[first] <= 0:
            continue
        c = (v[first:end] - pull[first:end]).max()
        is_last = False
        for _ in range(NEWTON_STEPS + end - first):
            total = 0.0
            slope = 0.0
            for i in range(first, end):
                shift = np.log(pull[i])
                log_q = log_omega(v[i] - c + shift) - shift
                q = np.exp(log_q)
                z[i] = log_q + c
                total += q
                slope += q / (1 + pull[i] * q)
            if is_last:
                break
            is_last = not total - 1 > LAST_CHANGE
            c += (total - 1) / slope
    return z


def read_entrywise(e: cp.Expression, reader: Reader) -> Rows:
    kind = Exponential if type(e).__name__ == "exp" else Softplus
    return reader.add(kind(np.ones(e.size, dtype=int)), reader.read(e.args[0]), e.shape)


def read_log_sum_exp(e: cp.Expression, reader: Reader) -> Rows:
    rows, lengths = reader.read(e.args[0]).along(e.axis)
    return reader.add(LogSumExp(lengths), rows, e.shape)


READERS = {"exp": read_entrywise, "logistic": read_entrywise, "log_sum_exp": read_log_sum_exp}
