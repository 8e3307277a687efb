"""Penalties on a sparse linear map of Θ: sums of Euclidean norms, and sums of squares."""

from __future__ import annotations

from abc import abstractmethod
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from convexgraph.numerics.linalg import Array, components, inner, symmetrize
from convexgraph.numerics.pattern import Pattern, renumbered, untied
from convexgraph.splits.base import Conic, Coupled, Linear, Parts, Projection
from convexgraph.splits.capabilities import Quadratic, Vanishing
from convexgraph.splits.shrinkage import shrink_groups

if TYPE_CHECKING:
    import cvxpy as cp


class Mapped(Linear, Coupled, Vanishing):
    """A penalty h(z) on z = L·vec(Θ), where vec is in row-major order.

    The subclass defines h, which may shift z by `offset`.
    """

    def __init__(self, L: sparse.csr_array, offset: Array | float = 0.0) -> None:
        self._L = sparse.csr_array(L)
        self._transposed = sparse.csr_array(L.T)
        self.offset = offset
        self.p = round(L.shape[1] ** 0.5)
        self.homogeneous = self.homogeneous and not np.any(offset)

    @property
    def L(self) -> sparse.csr_array:
        return self._L

    def lift(self, theta: Array) -> Array:
        return self._L @ theta.ravel()

    def adjoint(self, u: Array) -> Array:
        return symmetrize((self._transposed @ u).reshape(self.p, self.p))

    @property
    def coverage(self) -> Array | None:
        """The matrix C with LᵀLΘ = C ∘ Θ, if each row reads one entry, as in a group lasso."""
        if self._L.nnz != self._L.shape[0] or np.diff(self._L.indptr).max() > 1:
            return None
        return self.adjoint(self._L.data)

    def weigh(self, metric: Array) -> Array:
        """Return each row's inverse variance, as if Θ's entries had the variances 1/metric."""
        variance = self.L.power(2) @ (1 / metric).ravel()
        return 1 / np.where(variance > 0, variance, 1 / metric.max())

    def projector(self, metric: Array, weights: Array) -> Projection:
        from scipy.sparse.linalg import splu

        # This copy of Θ need not be symmetric, so the system of a row-wise map falls apart
        # into one small system for each column.
        L = self.L
        pull = sparse.csr_array(L.T.multiply(weights))
        system = sparse.csc_matrix(pull @ L + sparse.diags_array(metric.ravel()))
        solve = splu(system, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}).solve

        def project(theta: Array, z: Array) -> tuple[Array, Array]:
            flat = theta.ravel() + solve(pull @ (z - L @ theta.ravel()))
            return flat.reshape(theta.shape), L @ flat

        return project

    @abstractmethod
    def cost(self, scaled: cp.Variable, size: Array) -> cp.Expression:
        """Return h/λ in cvxpy, where z + offset is size ∘ scaled."""

    def conic(self, theta: cp.Expression, unit: Array) -> Conic:
        import cvxpy as cp

        size = self.weigh(unit**-2.0) ** -0.5
        scaled = cp.Variable(len(size))
        link = cp.multiply(1 / size, self.L @ cp.vec(theta, order="C") + self.offset) == scaled
        cost = self.cost(scaled, size)

        def read(_: object) -> tuple[Array, Array]:
            return size * scaled.value - self.offset, link.dual_value / size

        return Conic([cost], [link], read)


class Norms(Mapped):
    """The penalty λ Σ_g w_g·‖z_g‖₂, over groups that are consecutive slices of z."""

    def __init__(self, L: sparse.csr_array, starts: Array, weights: Array) -> None:
        super().__init__(L)
        self.starts = starts
        self.weights = weights

    def size(self, entries: int) -> int:
        return entries + int(self.starts[-1])

    def groups(self) -> Array:
        return self.starts[:-1]

    def norms(self, z: Array) -> Array:
        return np.sqrt(np.add.reduceat(z * z, self.starts[:-1]))

    def prox(self, v: Array, step: Array) -> Array:
        radii = self.lam[0] * self.weights
        return shrink_groups(v, step, self.starts, radii)

    def settle(self, theta: Array, z: Array) -> tuple[float, Parts]:
        return self.lam[0] * inner(self.weights, self.norms(self.lift(theta))), {}

    def dual(self, theta: Array, z: Array, u: Array) -> tuple[Array, float]:
        return self.adjoint(self.in_balls(u)), 0.0

    def in_balls(self, u: Array) -> Array:
        """Project each group of u on the ball of radius λw_g, where the conjugate is zero."""
        radii = self.lam[0] * self.weights
        shares = radii / np.maximum(self.norms(u), radii + 1e-300)
        return u * np.repeat(shares, np.diff(self.starts))

    def pattern(self, z: Array) -> Pattern:
        vanished = np.repeat(self.norms(z) == 0, np.diff(self.starts))
        return null_pattern(self.L[vanished])

    def limit(self, p: int) -> Pattern | None:
        return _limit(self.L)

    def cost(self, scaled: cp.Variable, size: Array) -> cp.Expression:
        import cvxpy as cp

        lengths = np.diff(self.starts)
        total = 0
        for length in np.unique(lengths):  # Groups of one length make one cvxpy atom.
            groups = np.flatnonzero(lengths == length)
            rows = self.starts[groups, None] + np.arange(length)
            top = size[rows].max(axis=1)
            block = cp.reshape(scaled[rows.ravel()], rows.shape, order="C")
            block = cp.multiply(size[rows] / top[:, None], block)
            norms = cp.abs(block[:, 0]) if length == 1 else cp.norm(block, 2, axis=1)
            total += (self.weights[groups] * top) @ norms
        return total


class Squares(Mapped, Quadratic):
    """The penalty λ‖z + offset‖²₂."""

    homogeneous = False

    def prox(self, v: Array, step: Array) -> Array:
        return (v + self.offset) / (1 + 2 * self.lam[0] * step) - self.offset

    def settle(self, theta: Array, z: Array) -> tuple[float, Parts]:
        residual = self.lift(theta) + self.offset
        return self.lam[0] * inner(residual, residual), {}

    def dual(self, theta: Array, z: Array, u: Array) -> tuple[Array, float]:
        return self.adjoint(u), self.conjugate(z, u)

    def conjugate(self, z: Array, u: Array) -> float:
        return inner(u, u / (4 * self.lam[0]) - self.offset)

    def curvature(self, p: int) -> sparse.sparray:
        return np.sqrt(2 * self.lam[0]) * self.L

    def limit(self, p: int) -> Pattern | None:
        return _limit(self.L)

    def cost(self, scaled: cp.Variable, size: Array) -> cp.Expression:
        import cvxpy as cp

        return size**2 @ cp.square(scaled)


def difference_rows(L: sparse.csr_array) -> Array:
    """Mark the rows that are a multiple of the difference of two entries."""
    marks = np.diff(L.indptr) == 2
    starts = L.indptr[:-1][marks]
    marks[np.flatnonzero(marks)] = L.data[starts] == -L.data[starts + 1]
    return marks


def _limit(L: sparse.csr_array) -> Pattern | None:
    """Return the matrices with LΘ = 0, if that says only that entries are zero or equal."""
    is_simple = (np.diff(L.indptr) <= 1) | difference_rows(L)
    return null_pattern(L) if is_simple.all() else None


def null_pattern(L: sparse.csr_array, shape: tuple[int, ...] | None = None) -> Pattern:
    """Return the zeros and ties that single rows of LΘ = 0 state. By default Θ is one matrix."""
    p = round(L.shape[1] ** 0.5)
    singles = L.indptr[:-1][np.diff(L.indptr) == 1]
    pairs = L.indptr[:-1][difference_rows(L)]
    zeros = np.zeros((p, p) if shape is None else shape, dtype=bool)
    zeros.flat[L.indices[singles]] = True
    return tied_pattern(zeros | zeros.mT, L.indices[pairs], L.indices[pairs + 1])


def tied_pattern(zeros: Array, first: Array, second: Array) -> Pattern:
    """Return the pattern with these zeros, and these pairs of positions in vec(Θ) equal."""
    own = untied(zeros.shape)
    first = own.flat[first]
    second = own.flat[second]
    if np.array_equal(first, second):
        return Pattern(zeros=zeros)
    merged = components(own.max() + 1, first, second)
    return Pattern(zeros=zeros, ties=merged[own], labels=_equal_rows(merged[own]))


def _equal_rows(ties: Array) -> Array | None:
    """Cluster the variables whose rows are tied everywhere but in their own two columns."""
    p = len(ties)
    if p < 3 or ties.ndim > 2:
        return None
    # Each entry gets a random 64-bit code from its tie and its column. rest[j, k] sums row j's
    # codes outside the columns j and k, so one comparison tests a pair of rows.
    rng = np.random.default_rng(0)
    codes = rng.integers(2**64, size=ties.max() + 1, dtype=np.uint64)[ties]
    codes *= rng.integers(2**63, size=p, dtype=np.uint64) * np.uint64(2) + np.uint64(1)
    rest = (codes.sum(axis=1) - codes.diagonal())[:, None] - codes
    first, second = np.nonzero(np.triu(rest == rest.T, 1))
    return renumbered(components(p, first.copy(), second.copy())) if len(first) else None
