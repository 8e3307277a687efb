"""Atoms of eigenvalues and singular values, and the semidefinite cone."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from convexgraph.compiler import products
from convexgraph.compiler.atoms.absolute import Absolute
from convexgraph.compiler.atoms.sorted_sum import largest
from convexgraph.compiler.conditions import is_symmetric
from convexgraph.compiler.rows import Rows, added
from convexgraph.numerics import linalg
from convexgraph.numerics.linalg import Array, components, sym, symmetrize
from convexgraph.splits.composite.atom import Atom, Face
from convexgraph.splits.composite.sets import Nonnegative, Zero

if TYPE_CHECKING:
    import cvxpy as cp

    from convexgraph.compiler.reader import Reader

ZERO_SHARE = 1e-11  # An eigenvalue or an asymmetry below this share of the largest is rounding.


class Spectral(Atom):
    """A function of a matrix: the atom `inner`, applied to its eigenvalues or singular values.

    With `symmetric` these are the eigenvalues of the symmetric part. As `inner` does not depend on
    their order, the prox keeps the matrix's eigenvectors and applies `inner`'s prox to the values.
    """

    entrywise_steps = False

    def __init__(self, inner: Atom, shape: tuple[int, ...], symmetric: bool) -> None:
        super().__init__(np.array([shape[0] * shape[1]]))
        self.inner = inner
        self.shape = shape
        self.symmetric = symmetric
        self.is_set = inner.is_set
        self.homogeneous = inner.homogeneous
        self.signed = inner.signed
        self.settings = object()  # Each stands alone: it is one decomposition either way.

    def _spectrum(self, z: Array) -> Array:
        M = z.reshape(self.shape)
        if not np.isfinite(M).all():
            raise FloatingPointError("The iterates overflowed.")
        return np.linalg.eigvalsh(sym(M)) if self.symmetric else np.linalg.svd(M, compute_uv=False)

    def reduced(self, v: Array, step: Array) -> tuple[Atom, Array, Array, Callable[[Array], Array]]:
        M = v.reshape(self.shape)
        if self.symmetric:
            values, left = linalg.eigh(sym(M))
            right = left.T
        elif np.isfinite(M).all():
            left, values, right = np.linalg.svd(M, full_matrices=False)
        else:
            raise FloatingPointError("The iterates overflowed.")

        def rebuild(new: Array) -> Array:
            """Return the matrix with new values, from the changed or the non-zero ones if fewer."""
            changed = new != values
            kept = new != 0
            if changed.sum() < kept.sum():
                change = left[:, changed] * (new - values)[changed] @ right[changed]
                return (M + (symmetrize(change) if self.symmetric else change)).ravel()
            rest = left[:, kept] * new[kept] @ right[kept]
            return (symmetrize(rest) + (M - M.T) / 2 if self.symmetric else rest).ravel()

        return self.inner, values, step[: len(values)], rebuild

    def values(self, z: Array) -> Array:
        return self.inner.values(self._spectrum(z))

    def prox(self, v: Array, step: Array, weights: Array) -> Array:
        inner, values, steps, rebuild = self.reduced(v, step)
        return rebuild(inner.prox(values, steps, weights))

    def clip(self, u: Array, step: Array, weights: Array) -> Array:
        u = sym(u.reshape(self.shape)).ravel() if self.symmetric else u
        inner, values, steps, rebuild = self.reduced(u, step)
        return rebuild(inner.clip(values, steps, weights))

    def conjugate(self, u: Array, weights: Array) -> float:
        return 0.0 if self.homogeneous else self.inner.conjugate(self._spectrum(u), weights)

    def typical(self, sizes: Array) -> Array:
        if self.homogeneous:
            return sizes
        return np.diag(sizes.reshape(self.shape).diagonal()).ravel()

    def face(self, z: Array) -> Face:
        """Count the equations that the zero and the repeated eigenvalues impose.

        In a symmetric matrix, m zero eigenvalues fix m(m + 1)/2 numbers, and m equal ones fix one
        fewer. The a×b matrices of rank r have the codimension (a − r)(b − r).
        """
        values = self._spectrum(z)
        values[np.abs(values) <= ZERO_SHARE * np.abs(values).max()] = 0.0
        zeros, ties, _ = self.inner.face(values)
        lost = 0 if zeros is None else int(zeros.sum())
        if self.symmetric:
            codimension = lost * (lost + 1) // 2
        else:
            codimension = lost * (max(self.shape) - len(values) + lost)
        if ties is not None:
            runs = np.bincount(components(len(values), ties[:, 0].copy(), ties[:, 1].copy()))
            codimension += int((runs * (runs + 1) // 2 - 1).sum())
        is_zero = lost == len(values) and not z.any()
        return Face(np.full(len(z), True) if is_zero else None, codimension=codimension)


def _is_symmetric(rows: Rows, reader: Reader) -> bool:
    """Tell whether the rows form a symmetric matrix whenever Θ is one."""
    if len(rows.shape) != 2 or rows.shape[0] != rows.shape[1]:
        return False
    x = np.random.default_rng(0).normal(size=reader.width)
    entries = reader.entries
    x[:entries] = sym(x[:entries].reshape(reader.shape)).ravel()
    products.fill(reader.products, x)
    parts = [a.reshape(rows.shape) for a in (rows.matrix(reader.width) @ x, rows.offset)]
    return all(np.abs(M - M.T).max() <= ZERO_SHARE * np.abs(M).max() for M in parts)


def _require_symmetric(rows: Rows, reader: Reader) -> None:
    j, k = np.triu_indices(rows.shape[0], 1)
    above = rows.take(rows.positions()[j, k])
    below = rows.take(rows.positions()[k, j])
    reader.require(Zero(np.ones(len(j), dtype=int)), added([above, below.scaled(-1.0)], j.shape))


def read_eigenvalues(e: cp.Expression, reader: Reader) -> Rows | None:
    if e.args[0].ndim != 2:
        return None
    rows = reader.read(e.args[0])
    if not is_symmetric(e.args[0]):  # cvxpy adds that constraint.
        _require_symmetric(rows, reader)
    inner = largest(np.array(rows.shape[:1]), getattr(e, "k", 1))
    return reader.add(Spectral(inner, rows.shape, symmetric=True), rows, e.shape)


def read_singular_values(e: cp.Expression, reader: Reader) -> Rows:
    rows = reader.read(e.args[0])
    shape = rows.shape if len(rows.shape) == 2 else (rows.size, 1)
    count = np.array([min(shape)])
    inner = Absolute(count) if type(e).__name__ == "normNuc" else largest(count, 1, absolute=True)
    return reader.add(Spectral(inner, shape, _is_symmetric(rows, reader)), rows, e.shape)


def read_cone(constraint: cp.Constraint, reader: Reader) -> None:
    """Read M ⪰ 0, which says that the eigenvalues of M's symmetric part are not negative."""
    rows = reader.read(constraint.args[0])
    size = rows.shape[-1]
    for positions in rows.positions().reshape(-1, size, size):
        atom = Spectral(Nonnegative(np.array([size])), (size, size), symmetric=True)
        reader.require(atom, rows.take(positions))


READERS = {
    "lambda_max": read_eigenvalues,
    "normNuc": read_singular_values,
    "sigma_max": read_singular_values,
}
CONSTRAINTS = {"PSD": read_cone}
