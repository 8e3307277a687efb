"""Entropy and relative entropy: `entr`, `rel_entr`, `kl_div` and the exponential cone."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import rel_entr, xlogy

from convexgraph.compiler.atoms.logarithm import NegativeLog
from convexgraph.compiler.rows import Rows, added, constant, joined
from convexgraph.errors import NoMinimumError
from convexgraph.numerics.kernels import kernel
from convexgraph.numerics.linalg import Array
from convexgraph.numerics.scalar import LAST_CHANGE, log_omega
from convexgraph.splits.composite.atom import Face, SmoothAtom
from convexgraph.splits.composite.sets import Epigraph, Nonnegative, Zero

if TYPE_CHECKING:
    import cvxpy as cp

    from convexgraph.compiler.reader import Reader

ZERO_SHARE = 1e-12  # An argument that is negative by this share of the largest counts as zero.
NEWTON_STEPS = 200  # The most for one pair's prox. Far from the root, each moves a logarithm by 1.
TINY = 1e-300  # It stands in for an argument of zero, where the slope is infinite.


def _rounded_to_domain(z: Array) -> Array:
    return np.where(z < -ZERO_SHARE * np.abs(z).max(), z, np.maximum(z, 0.0))


class NegativeEntropy(SmoothAtom):
    """φ(z) = Σ z_i·log z_i, on z ≥ 0."""

    signed = True

    def values(self, z: Array) -> Array:
        return self.sums(rel_entr(_rounded_to_domain(z), 1.0))

    def gradient(self, z: Array) -> Array:
        return np.log(np.maximum(z, TINY)) + 1

    def curvature(self, z: Array) -> Array:
        return 1 / (np.abs(z) + ZERO_SHARE * np.abs(z).max() + TINY)

    def prox(self, v: Array, step: Array, weights: Array) -> Array:
        return _prox_of_negative_entropy(v, self.spread(weights) * step)

    def clip(self, u: Array, step: Array, weights: Array) -> Array:
        return np.where(self.spread(weights) > 0, u, np.minimum(u, 0.0))

    def conjugate(self, u: Array, weights: Array) -> float:
        """The conjugate of wφ is w·exp(u/w − 1)."""
        return float(_scaled_exponential(u, self.spread(weights)).sum())


class RelativeEntropy(SmoothAtom):
    """φ(x, y) = x·log(x/y), on x, y ≥ 0. Each group is one such pair."""

    homogeneous = True
    signed = True

    def values(self, z: Array) -> Array:
        z = _rounded_to_domain(z)
        return rel_entr(z[::2], z[1::2])

    def _pairs(self, z: Array) -> tuple[Array, Array]:
        z = np.abs(z) + ZERO_SHARE**2 * np.abs(z).max() + TINY
        return z[::2], z[1::2]

    def gradient(self, z: Array) -> Array:
        x, y = self._pairs(z)
        return _interleaved(np.log(x / y) + 1, -x / y)

    def curvature(self, z: Array) -> Array:
        x, y = self._pairs(z)
        return _interleaved(1 / x, x / y / y)

    def hessian(self, z: Array) -> Callable[[Array], Array]:
        x, y = self._pairs(z)

        def times(change: Array) -> Array:
            of_log_ratio = change[::2] / x - change[1::2] / y
            return _interleaved(of_log_ratio, -of_log_ratio * x / y)

        return times

    def prox(self, v: Array, step: Array, weights: Array) -> Array:
        return _prox_of_relative_entropy(v, self.spread(weights) * step)

    def clip(self, u: Array, step: Array, weights: Array) -> Array:
        """The conjugate of wφ is zero at (a, b) if b + w·exp(a/w − 1) ≤ 0, and else infinite."""
        a = np.where(weights > 0, u[::2], np.minimum(u[::2], 0.0))
        b = u[1::2]
        highest_a = weights * (1 + np.log(np.maximum(-b, TINY) / np.maximum(weights, TINY)))
        highest_b = -_scaled_exponential(a, weights)
        # Either number can give way. We move the one that has less far to go.
        moves_a = (b < 0) & ((a - highest_a) ** 2 * step[::2] < (b - highest_b) ** 2 * step[1::2])
        a = np.where(moves_a, np.minimum(a, highest_a), a)
        return _interleaved(a, np.where(moves_a, b, np.minimum(b, highest_b)))

    def face(self, z: Array) -> Face:
        return Face(self.spread(self.sums(np.abs(z)) == 0))


def _interleaved(first: Array, second: Array) -> Array:
    return np.column_stack([first, second]).ravel()


def _scaled_exponential(u: Array, w: Array) -> Array:
    """Return w·exp(u/w − 1), which is 0 for w = 0 and u ≤ 0."""
    return w * np.exp(np.divide(u, w, out=np.zeros(len(u)), where=w > 0) - 1)


@kernel
def _prox_of_negative_entropy(v: Array, pull: Array) -> Array:
    """Solve z + pull·(log z + 1) = v. For z = pull·eʸ, it is y + eʸ = v/pull − 1 − log pull."""
    z = np.maximum(v, 0.0)
    for i in range(len(v)):
        if pull[i] > TINY * (1 + abs(v[i])):
            z[i] = pull[i] * np.exp(log_omega(v[i] / pull[i] - 1 - np.log(pull[i])))
    return z


@kernel
def _prox_of_relative_entropy(v: Array, pull: Array) -> Array:
    """Return the prox at each pair (a, b), whose pulls are s and t.

    In terms of r = log(x/y), the conditions for a minimum are x = a − s(r + 1) and y = b + t·eʳ.
    So r solves (b + t·eʳ)·eʳ = a − s(r + 1). Where y > 0 the left side is convex and increasing,
    and Newton's method descends to the root. If y ≤ 0 even at x = 0, the prox is the origin.
    """
    z = np.maximum(v, 0.0)
    for i in range(0, len(v), 2):
        a = v[i]
        b = v[i + 1]
        s = pull[i]
        t = pull[i + 1]
        if min(s, t) <= TINY * (1 + abs(a) + abs(b)):
            continue
        r = a / s - 1  # Here x = 0.
        if b < 0 and r <= np.log(-b / t):
            z[i] = z[i + 1] = 0.0
            continue
        if r > 0:  # A positive root has x < a, and so y·eʳ < a.
            width = np.sqrt(b * b + 4 * t * a)
            ratio = 2 * a / (width + b) if b > 0 else (width - b) / (2 * t)
            r = min(r, max(np.log(ratio), 0.0))
        for _ in range(NEWTON_STEPS):
            ratio = np.exp(r)
            change = ((b + t * ratio) * ratio - a + s * (r + 1)) / ((b + 2 * t * ratio) * ratio + s)
            r -= change
            if not change > LAST_CHANGE:
                break
        # Of the two formulas, take the one that loses fewer digits, and get the other from r.
        ratio = np.exp(r)
        if abs(a) + s * abs(r + 1) < (abs(b) + t * ratio) * ratio:
            z[i] = max(a - s * (r + 1), 0.0)
            z[i + 1] = z[i] / ratio
        else:
            z[i + 1] = max(b + t * ratio, 0.0)
            z[i] = z[i + 1] * ratio
    return z


def relative_entropy(x: Rows, y: Rows, reader: Reader) -> Rows:
    """Return x·log(x/y) entry by entry. Where x or y is a constant, a simpler atom serves."""
    x_varies = np.diff(x.starts) > 0
    y_varies = np.diff(y.starts) > 0
    if (x.offset[~x_varies] < 0).any() or (y.offset[~y_varies] < 0).any():
        raise NoMinimumError("An entropy has a constant argument that is negative.")
    y_is_zero = ~y_varies & (y.offset == 0)
    _require(Zero, x, y_is_zero & (x_varies | (x.offset > 0)), reader)
    x_varies &= ~y_is_zero
    _require(Nonnegative, x, x_varies, reader)
    _require(Nonnegative, y, y_varies & (x_varies | (x.offset == 0)), reader)

    fixed = np.where(x_varies | y_is_zero, 0.0, x.offset)  # x, where that is a constant.
    log_y = np.log(np.where(y_varies | y_is_zero, 1.0, y.offset))
    terms = [constant(xlogy(fixed, fixed).reshape(x.shape)), x.scaled(-log_y.reshape(x.shape))]
    if (at := np.flatnonzero(x_varies & ~y_varies)).size:
        atom = NegativeEntropy(np.ones(len(at), dtype=int))
        terms.append(reader.add(atom, x.take(at), at.shape).placed(at, x.shape))
    if (at := np.flatnonzero(y_varies & (fixed > 0))).size:
        logs = reader.add(NegativeLog(np.ones(len(at), dtype=int)), y.take(at), at.shape)
        terms.append(logs.scaled(fixed[at]).placed(at, x.shape))
    if (at := np.flatnonzero(x_varies & y_varies)).size:
        pairs = joined([x, y]).take(_interleaved(at, x.size + at))
        values = reader.add(RelativeEntropy(np.full(len(at), 2)), pairs, at.shape)
        terms.append(values.placed(at, x.shape))
    return added(terms, x.shape)


def _require(kind: type[Zero | Nonnegative], rows: Rows, marks: Array, reader: Reader) -> None:
    """State the domain as a constraint too. The minimum can lie on its edge, or within rounding."""
    if marks.any():
        reader.require(kind(np.ones(marks.sum(), dtype=int)), rows.take(np.flatnonzero(marks)))


def read_entropy(e: cp.Expression, reader: Reader) -> Rows:
    return relative_entropy(reader.read(e.args[0]), constant(np.ones(e.shape)), reader).scaled(-1.0)


def read_relative_entropy(e: cp.Expression, reader: Reader) -> Rows:
    """Read `rel_entr`, or `kl_div`, which is that − x + y."""
    x, y = (reader.read(arg).broadcast(e.shape) for arg in e.args)
    reader.needs_rules |= max(x.depth, y.depth) > 0
    rows = relative_entropy(x, y, reader)
    return added([rows, x.scaled(-1.0), y], e.shape) if type(e).__name__ == "kl_div" else rows


def read_cone(constraint: cp.Constraint, reader: Reader) -> None:
    """Read the exponential cone y·exp(x/y) ≤ z, which says that y·log(y/z) ≤ −x."""
    x, y, z = map(reader.read, constraint.args)
    places = np.arange(x.size)
    pairs = joined([y, z]).take(_interleaved(places, x.size + places))
    reader.require(Epigraph(RelativeEntropy(np.full(x.size, 2))), joined([pairs, x.scaled(-1.0)]))


READERS = {"entr": read_entropy, "rel_entr": read_relative_entropy, "kl_div": read_relative_entropy}
CONSTRAINTS = {"ExpCone": read_cone}
