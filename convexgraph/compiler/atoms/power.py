"""Powers above 1 of absolute values: `power` and `square`."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from convexgraph.compiler.atoms.fractional_power import decreasing_power
from convexgraph.compiler.conditions import needs_nonnegative_base
from convexgraph.compiler.evaluation import exponent, is_one_sided
from convexgraph.compiler.expressions import is_fixed, kinds
from convexgraph.compiler.rows import Rows, constant
from convexgraph.numerics.kernels import kernel
from convexgraph.numerics.linalg import EPSILON, Array
from convexgraph.splits.composite.atom import Piecewise, SmoothAtom
from convexgraph.splits.composite.sets import Nonnegative

if TYPE_CHECKING:
    import cvxpy as cp

    from convexgraph.compiler.reader import Reader

NEWTON_STEPS = 50  # The most for one entry's prox. A few are usual.
LAST_CHANGE = 1e-8  # After a change of log z this small, the next would be below rounding.


class Power(SmoothAtom):
    """φ(z) = Σ |z_i|^degree."""

    degree: float

    def __init__(self, lengths: Array, degree: float) -> None:
        super().__init__(lengths)
        self.degree = self.settings = degree
        self.is_smooth = degree >= 2  # A lower power bends infinitely sharply at zero.

    def values(self, z: Array) -> Array:
        return self.sums(z * z if self.degree == 2 else np.abs(z) ** self.degree)

    def prox(self, v: Array, step: Array, weights: Array) -> Array:
        pull = self.degree * self.spread(weights) * step
        return v / (1 + pull) if self.degree == 2 else _shrink(v, pull, self.degree - 1)

    def clip(self, u: Array, step: Array, weights: Array) -> Array:
        return np.where(self.spread(weights) > 0, u, 0.0)

    def conjugate(self, u: Array, weights: Array) -> float:
        """The conjugate of w|z|^q is (q − 1)·w·(|u|/(qw))^(q/(q − 1))."""
        q = self.degree
        w = self.spread(weights)
        ratio = np.divide(np.abs(u), q * w, out=np.zeros(len(u)), where=w > 0)
        return float((q - 1) * w @ ratio ** (q / (q - 1)))

    def gradient(self, z: Array) -> Array:
        q = self.degree
        return 2 * z if q == 2 else q * np.copysign(np.abs(z) ** (q - 1), z)

    def curvature(self, z: Array) -> Array:
        q = self.degree
        if q == 2:
            return np.full(len(z), 2.0)
        sizes = np.abs(z) + EPSILON * np.abs(z).max() + 1e-300
        return q * (q - 1) * sizes ** (q - 2)


class PositiveSquare(SmoothAtom):
    """φ(z) = Σ max(z_i, 0)², as in the squared hinge."""

    def values(self, z: Array) -> Array:
        return self.sums(np.maximum(z, 0.0) ** 2)

    def gradient(self, z: Array) -> Array:
        return 2 * np.maximum(z, 0.0)

    def curvature(self, z: Array) -> Array:
        return np.where(z > 0, 2.0, 0.0)

    def prox(self, v: Array, step: Array, weights: Array) -> Array:
        return np.where(v > 0, v / (1 + 2 * self.spread(weights) * step), v)

    def clip(self, u: Array, step: Array, weights: Array) -> Array:
        return np.where(self.spread(weights) > 0, np.maximum(u, 0.0), 0.0)

    def conjugate(self, u: Array, weights: Array) -> float:
        """The conjugate of wφ is u²/(4w), for u ≥ 0."""
        w = self.spread(weights)
        return float(np.divide(u * u, 4 * w, out=np.zeros(len(u)), where=w > 0).sum())

    def pinned(self, z: Array) -> Array:
        return z < 0

    def piecewise(self, weights: Array) -> Piecewise | None:
        w = self.spread(weights)
        return Piecewise(upper=0.0, softness=1 / (2 * w)) if w.all() else None


@kernel
def _shrink(v: Array, pull: Array, r: float) -> Array:
    """Return the z with v's sign that solves |z| + pull·|z|^r = |v|.

    The left side is convex and increasing in log |z|, so Newton's method on the logarithm descends
    to the root from above. Each term alone gives such a starting point.
    """
    z = v.copy()
    for i in range(len(v)):
        size = abs(v[i])
        if size > 0 and pull[i] > 0:
            root = min(size, (size / pull[i]) ** (1 / r))
            for _ in range(NEWTON_STEPS if root > 0 else 0):
                power = pull[i] * root**r
                change = (root + power - size) / (root + r * power)
                root *= np.exp(-change)
                if change < LAST_CHANGE:
                    break
            z[i] = np.copysign(root, v[i])
    return z


def squares(rows: Rows, lengths: Array, shape: tuple[int, ...], reader: Reader) -> Rows:
    """Return each group's sum of squares."""
    return reader.add(Power(lengths, 2.0), rows, shape)


def read(e: cp.Expression, reader: Reader) -> Rows:
    """Read a power with any exponent."""
    import cvxpy as cp

    degree = exponent(e)
    base = e.args[0]
    if degree == 0:
        return constant(np.ones(e.shape))
    if degree == 1:
        return reader.read(base)
    if degree < 1:
        return decreasing_power(reader.read(base), degree, reader)
    if degree == 2 and "Pnorm" in kinds(base) and base.p == 2:
        return squares(*reader.read(base.args[0]).along(base.axis), e.shape, reader)
    if degree == 2 and (inside := _inside_positive_part(base, reader)) is not None:
        return reader.add(PositiveSquare(np.ones(e.size, dtype=int)), inside, e.shape)
    if kinds(base)[0] == "abs":
        rows = reader.read(base.args[0])
    elif degree != 2 and is_one_sided(e):
        rows = reader.read(cp.pos(base))
    else:
        rows = reader.read(base)
    if needs_nonnegative_base(e):
        reader.require(Nonnegative(np.ones(e.size, dtype=int)), rows)
    return reader.add(Power(np.ones(e.size, dtype=int), degree), rows, e.shape)


def _inside_positive_part(e: cp.Expression, reader: Reader) -> Rows | None:
    """Return the rows of x, if the expression is `pos(x)`, which cvxpy writes as max(x, 0)."""
    if kinds(e)[0] != "maximum" or len(e.args) != 2:
        return None
    for inside, other in (e.args, e.args[::-1]):
        if is_fixed(other) and not reader.value(other).any():
            return reader.read(inside).broadcast(e.shape)
    return None


READERS = {"Power": read}
