"""Squares over a variable divisor: `quad_over_lin`, and `matrix_frac`, its form for matrices.

Only a loss is read with these atoms, for the sake of their gradients. In a penalty the divisor can
be zero at the minimum, which cvxpy's cone forms cope with better.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from convexgraph.compiler.atoms.power import squares
from convexgraph.compiler.conditions import is_symmetric
from convexgraph.compiler.expressions import is_fixed
from convexgraph.compiler.rows import Rows, joined
from convexgraph.numerics import linalg
from convexgraph.numerics.anderson import fixed_point
from convexgraph.numerics.kernels import kernel
from convexgraph.numerics.linalg import Array, gram, inner, sym
from convexgraph.splits.composite.atom import Face, SmoothAtom

if TYPE_CHECKING:
    import cvxpy as cp

    from convexgraph.compiler.reader import Reader

NEWTON_STEPS = 200  # The most for one group's prox. From near zero, each adds a half to y.
LAST_CHANGE = 1e-9  # After a relative change this small, the next would be below rounding.
MATRIX_STEPS = 300  # The most steps for the prox of a matrix fraction.
MATRIX_ACCURACY = 1e-13  # The relative change at which they stop.
TINY = 1e-300  # It stands in for a weight of zero.


class Quotient(SmoothAtom):
    """φ(x, y) = ‖x‖²/y, on y > 0. Each group holds x, and then y."""

    homogeneous = True

    def _parts(self, z: Array) -> tuple[Array, Array]:
        """Return z with zeros in the places of the divisors, and the divisors."""
        x = z.copy()
        x[self.starts[1:] - 1] = 0.0
        return x, z[self.starts[1:] - 1]

    def _whole(self, x: Array, y: Array) -> Array:
        x[self.starts[1:] - 1] = y
        return x

    def values(self, z: Array) -> Array:
        x, y = self._parts(z)
        norms = self.sums(x * x)
        at_origin = np.where((y == 0) & (norms == 0), 0.0, np.inf)
        return np.divide(norms, y, out=at_origin, where=y > 0)

    def gradient(self, z: Array) -> Array:
        x, y = self._parts(z)
        ratios = x / self.spread(y)
        return self._whole(2 * ratios, -self.sums(ratios * ratios))

    def curvature(self, z: Array) -> Array:
        x, y = self._parts(z)
        return self._whole(self.spread(2 / y), 2 * self.sums(x * x) / y**3)

    def hessian(self, z: Array) -> Callable[[Array], Array]:
        x, y = self._parts(z)
        divisors = self.spread(y)
        ratios = x / divisors

        def times(change: Array) -> Array:
            dx, dy = self._parts(change)
            of_x = 2 * (dx - ratios * self.spread(dy)) / divisors
            return self._whole(of_x, -self.sums(ratios * of_x))

        return times

    def prox(self, v: Array, step: Array, weights: Array) -> Array:
        return _prox_of_quotient(v, self.spread(weights) * step, self.starts)

    def clip(self, u: Array, step: Array, weights: Array) -> Array:
        """The conjugate of wφ is zero at (a, b) if b + ‖a‖²/4w ≤ 0, and else infinite."""
        a, b = self._parts(u)
        a *= self.spread(weights > 0)
        return self._whole(a, np.minimum(b, -self.sums(a * a) / (4 * weights + TINY)))

    def face(self, z: Array) -> Face:
        return Face(self.spread(self.sums(np.abs(z)) == 0))


@kernel
def _prox_of_quotient(v: Array, pull: Array, starts: Array) -> Array:
    """Return the prox at each group (a, b), whose pulls are s and t.

    For a given y, the best x_i is a_i·y/(y + 2s_i). Then y solves y − t·Σ a_i²/(y + 2s_i)² = b. The
    left side is concave and increasing, so Newton's method rises to the root. If that is not
    positive, the prox is the origin.
    """
    z = v.copy()
    for g in range(len(starts) - 1):
        last = starts[g + 1] - 1
        y = max(v[last], 0.0)
        for _ in range(NEWTON_STEPS if pull[last] > 0 else 0):
            total = 0.0
            slope = 0.0
            for i in range(starts[g], last):
                inverse = 1 / (y + 2 * pull[i])
                total += (v[i] * inverse) ** 2
                slope += (v[i] * inverse) ** 2 * inverse
            change = (v[last] + pull[last] * total - y) / (1 + 2 * pull[last] * slope)
            y = max(y + change, 0.0)
            if not change > LAST_CHANGE * y:
                break
        z[last] = y
        for i in range(starts[g], last):
            z[i] = v[i] * y / (y + 2 * pull[i]) if y > 0 else 0.0
    return z


class MatrixFraction(SmoothAtom):
    """φ(X, P) = tr XᵀP⁻¹X, on P ≻ 0. Its one group holds X, and then the q×q matrix P."""

    homogeneous = True
    entrywise_steps = False

    def __init__(self, size: int, q: int) -> None:
        super().__init__(np.array([size + q * q]))
        self.q = q
        self.settings = object()  # Each stands alone: it is one decomposition either way.

    def _parts(self, z: Array) -> tuple[Array, Array]:
        q = self.q
        return z[: -q * q].reshape(q, -1), sym(z[-q * q :].reshape(q, q))

    def _solved(self, z: Array) -> tuple[Array, Array]:
        """Return P⁻¹ and P⁻¹X, which are NaN outside the domain."""
        X, P = self._parts(z)
        inverse = linalg.inverse(P)
        inverse = np.full_like(P, np.nan) if inverse is None else inverse
        return inverse, inverse @ X

    def values(self, z: Array) -> Array:
        value = inner(self._parts(z)[0], self._solved(z)[1])
        return np.array([np.inf if np.isnan(value) else value])

    def gradient(self, z: Array) -> Array:
        _, B = self._solved(z)
        return np.append(2 * B, -B @ B.T)

    def curvature(self, z: Array) -> Array:
        inverse, B = self._solved(z)
        of_P = np.outer(inverse.diagonal(), (B * B).sum(axis=1))
        return np.append(np.repeat(2 * inverse.diagonal(), B.shape[1]), of_P + of_P.T)

    def hessian(self, z: Array) -> Callable[[Array], Array]:
        inverse, B = self._solved(z)

        def times(change: Array) -> Array:
            dX, dP = self._parts(change)
            dB = inverse @ (dX - dP @ B)
            return np.append(2 * dB, -2 * sym(dB @ B.T))

        return times

    def prox(self, v: Array, step: Array, weights: Array) -> Array:
        """Return the prox at (A, B), with the pull s.

        For a given P, the best X is P(P + 2s)⁻¹A. What is left, tr Aᵀ(P + 2s)⁻¹A·s + ‖P − B‖²/2, is
        smooth and strongly convex in P ⪰ 0. Accelerated projected gradient steps minimise it.
        """
        A, B = self._parts(v)
        pull = weights[0] * step[0] + TINY
        q = self.q
        outer = gram(A)

        def descend(flat: Array) -> tuple[Array, bool]:
            P = _semidefinite(flat.reshape(q, q))
            inverse = np.linalg.inv(linalg.shifted(P, 2 * pull))
            slope = pull * inverse @ outer @ inverse
            curvature = 1 + 2 * np.linalg.norm(inverse) * np.linalg.norm(slope)
            new = _semidefinite(P - (P - B - slope) / curvature)
            is_still = curvature * np.linalg.norm(new - P) <= MATRIX_ACCURACY * np.linalg.norm(P)
            latest[:] = new
            return new.ravel(), bool(is_still)

        # For q = 1 and B = 0, P³ is about s·A². That keeps the start off the steep edge.
        latest = linalg.shifted(_semidefinite(B), (pull * outer.trace() / q) ** (1 / 3))
        fixed_point(descend, latest.ravel().copy(), np.ones(q * q), MATRIX_STEPS)
        X = A - 2 * pull * np.linalg.solve(linalg.shifted(latest, 2 * pull), A)
        skew = v[-q * q :].reshape(q, q) - B
        return np.append(X, latest + skew)

    def clip(self, u: Array, step: Array, weights: Array) -> Array:
        """The conjugate of wφ is zero at (A, B) if B + AAᵀ/4w ⪯ 0, and else infinite."""
        A, B = self._parts(u)
        A = A * (weights[0] > 0)
        ceiling = -gram(A) / (4 * weights[0] + TINY)
        return np.append(A, ceiling - _semidefinite(ceiling - B))

    def typical(self, sizes: Array) -> Array:
        X, P = self._parts(sizes)
        return np.append(X, np.diag(P.diagonal()))


def _semidefinite(M: Array) -> Array:
    values, vectors = linalg.eigh(sym(M))
    return gram(vectors * np.sqrt(np.maximum(values, 0.0)))


def read_quotient(e: cp.Expression, reader: Reader) -> Rows | None:
    """Read `quad_over_lin`. With a constant divisor, it is how cvxpy writes `sum_squares`."""
    numerator, divisor = e.args
    if not (is_fixed(divisor) or reader.is_loss):
        return None
    rows, lengths = reader.read(numerator).along(e.axis)
    if is_fixed(divisor):
        return squares(rows, lengths, e.shape, reader).scaled(1 / reader.value(divisor).item())
    places = np.insert(np.arange(rows.size), np.cumsum(lengths), rows.size)
    groups = joined([rows, reader.read(divisor)]).take(places)
    return reader.add(Quotient(lengths + 1), groups, e.shape)


def read_matrix_fraction(e: cp.Expression, reader: Reader) -> Rows | None:
    X, P = e.args
    if not reader.is_loss or is_fixed(P) or not is_symmetric(P):
        return None
    rows = joined([reader.read(X), reader.read(P)])
    return reader.add(MatrixFraction(X.size, P.shape[0]), rows, e.shape)


READERS = {"quad_over_lin": read_quotient, "MatrixFrac": read_matrix_fraction}
