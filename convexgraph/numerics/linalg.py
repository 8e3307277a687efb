"""Dense linear algebra for symmetric matrices.

These functions call LAPACK directly, because on small matrices the overhead of SciPy's wrappers
exceeds the arithmetic. A *stack* is an array of matrices along its first axis.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import blas, lapack

from convexgraph.numerics.kernels import kernel

Array = NDArray[Any]
EPSILON = float(np.finfo(float).eps)  # The distance from 1 to the next floating-point number.
SINGULAR = 1e12  # A variance inflation beyond this leaves an inverse fewer than four digits.
OWN_FACTOR_UP_TO = 40  # Variables. Up to here, calling LAPACK costs more than the factor itself.
ELIMINATE_FROM = 300  # Below this many variables, a dense factor is as quick as a sparse one.
FEW_NEIGHBOURS = 40  # Eliminating a variable pays while it has under p over this many neighbours.
STRIP = 32  # Columns that are transposed at a time, so that the strided reads stay in the cache.


def rounding(terms: float) -> float:
    """Return γ such that a computed sum of this many terms errs by at most γ·Σ|term|.

    Each operation errs by at most ε/2. In the worst case these errors add up to `terms` times that.
    Every certificate assumes that they add up as independent errors do, to √terms times that. Three
    more cover the products and the last additions.
    """
    return (terms**0.5 + 3) * EPSILON / 2


def cholesky(matrix: Array, overwrite: bool = False) -> Array | None:
    """Return the lower Cholesky factor, or None where the matrix is not positive definite."""
    factor, info = lapack.dpotrf(matrix.T, lower=1, clean=0, overwrite_a=overwrite)
    return factor if info == 0 and np.isfinite(factor[-1, -1]) else None


def factor_logdet(factor: Array) -> float:
    """Return log det of the matrix that has this Cholesky factor."""
    return 2.0 * float(np.log(factor.diagonal()).sum())


def factor_inverse(factor: Array) -> Array:
    """Return the inverse of the matrix that has this Cholesky factor, which is overwritten."""
    return mirror(lapack.dpotri(factor, lower=1, overwrite_c=1)[0].T)


def inverse(matrix: Array) -> Array | None:
    """Return the exactly symmetric inverse, or None where the matrix is not positive definite."""
    factor = cholesky(matrix)
    return None if factor is None else factor_inverse(factor)


def logdet(matrix: Array, overwrite: bool = False) -> float:
    """Return log det, or −∞ where the matrix is not positive definite."""
    if len(matrix) <= OWN_FACTOR_UP_TO:
        return _small_logdet(matrix)
    total = 0.0
    if len(matrix) > ELIMINATE_FROM:
        total, rest = _eliminate(matrix)
        if rest is not matrix:
            overwrite = True
        matrix = rest
    if len(matrix) == 0 or total == -np.inf:
        return total
    factor = cholesky(matrix, overwrite)
    return -np.inf if factor is None else total + factor_logdet(factor)


@kernel
def _small_logdet(matrix: Array) -> float:
    """Factor the matrix as LDLᵀ. A pivot at the level of rounding counts as zero."""
    p = len(matrix)
    A = np.empty((p, p))
    for j in range(p):
        for k in range(p):
            A[j, k] = matrix[j, k]
    total = 0.0
    for j in range(p - 1, -1, -1):
        pivot = A[j, j]
        if not p * EPSILON * abs(matrix[j, j]) < pivot < np.inf:
            return -np.inf
        total += np.log(pivot)
        for k in range(j):
            ratio = A[j, k] / pivot
            for m in range(k + 1 if ratio != 0.0 else 0):
                A[k, m] -= ratio * A[j, m]
    return total


def _eliminate(matrix: Array) -> tuple[float, Array]:
    """Eliminate the variables with few neighbours, as a sparse Cholesky factorisation would.

    Return the sum of their log pivots and the Schur complement, whose log det is the remainder.
    """
    most = len(matrix) // FEW_NEIGHBOURS
    if np.median(np.count_nonzero(matrix[::most], axis=1)) > most:
        return 0.0, matrix
    degrees = np.count_nonzero(matrix, axis=1)
    work = matrix.copy()
    left = np.ones(len(matrix), dtype=np.bool_)
    total = _pivot(work, np.argsort(degrees, kind="stable"), left, most)
    return total, work if total == -np.inf else work[np.ix_(left, left)]


@kernel
def _pivot(A: Array, order: Array, left: Array, most: int) -> float:
    """Eliminate in place, in this order, each variable with at most `most` neighbours left."""
    total = 0.0
    around = np.empty(len(A), dtype=np.int64)
    for j in order:
        count = 0
        for k in range(len(A)):
            if A[j, k] != 0.0 and left[k] and k != j:
                around[count] = k
                count += 1
        if count > most:
            continue
        if not A[j, j] > 0.0:
            return -np.inf
        total += np.log(A[j, j])
        left[j] = False
        for a in around[:count]:
            ratio = A[j, a] / A[j, j]
            for b in around[:count]:
                A[a, b] -= ratio * A[j, b]
    return total


def eigh(matrix: Array) -> tuple[Array, Array]:
    """Return the ascending eigenvalues and the eigenvectors (columns) of a symmetric matrix."""
    values, vectors, info = lapack.dsyevd(matrix.T, lower=1)
    if info != 0:
        raise FloatingPointError("The eigendecomposition failed: the matrix is not finite.")
    return values, vectors


def smallest_eigenvalue(matrix: Array) -> float:
    """Return the smallest eigenvalue of a symmetric matrix."""
    return float(lapack.dsyevd(matrix.T, lower=1, compute_v=0, lwork=64 * len(matrix))[0][0])


def gram(columns: Array) -> Array:
    """Return the exactly symmetric product of a matrix with its transpose."""
    if columns.size == 0:
        return np.zeros((len(columns), len(columns)))
    return mirror(blas.dsyrk(1.0, columns, lower=1).T)


def shortfall(matrix: Array, floor: float) -> Array:
    """Return the least semidefinite matrix whose addition raises the eigenvalues to `floor`."""
    # Few eigenvalues are usually below the floor, and finding only those takes a third of the time.
    lowest = -2 * np.abs(matrix).sum() - 1  # No eigenvalue is this low.
    values, vectors, count, _, info = lapack.dsyevr(
        matrix.T, lower=1, range="V", vl=lowest, vu=floor, lwork=64 * len(matrix)
    )
    if info != 0:
        values, vectors = eigh(matrix)
        count = np.count_nonzero(values < floor)
    return gram(vectors[:, :count] * np.sqrt(np.maximum(floor - values[:count], 0.0)))


@kernel
def mirror(A: Array) -> Array:
    """Copy the upper triangle over the lower one, in place."""
    p = len(A)
    for start in range(0, p, STRIP):
        for j in range(start, p):
            for k in range(start, min(start + STRIP, j)):
                A[j, k] = A[k, j]
    return A


@kernel
def symmetrize(A: Array) -> Array:
    """Replace a matrix by (A + Aᵀ)/2, in place."""
    p = len(A)
    for start in range(0, p, STRIP):
        for j in range(start, p):
            for k in range(start, min(start + STRIP, j)):
                A[j, k] = A[k, j] = 0.5 * (A[j, k] + A[k, j])
    return A


def symmetrize_each(stack: Array) -> Array:
    """Symmetrize one matrix, or each of a stack, in place."""
    for matrix in each(stack):
        symmetrize(matrix)
    return stack


def sym(matrix: Array) -> Array:
    """Return the symmetric part of a matrix, or of each in a stack."""
    return symmetrize_each(np.array(matrix, dtype=float, order="C"))


def nonzero_rows(matrix: Array) -> Array:
    """Mark the rows that are not all zero."""
    return np.asarray(matrix.any(axis=1))


def diagonal(matrix: Array) -> Array:
    """Return the diagonal of a matrix, or of each in a stack: a view, if that is in C order."""
    p = matrix.shape[-1]
    return matrix.reshape(*matrix.shape[:-2], p * p)[..., :: p + 1]


def off(matrix: Array) -> Array:
    """Return a copy with a zero diagonal."""
    result = np.array(matrix, order="C")
    diagonal(result)[:] = 0
    return result


def shifted(matrix: Array, amount: Array | float) -> Array:
    """Return a copy with `amount` added to the diagonal."""
    result = matrix.copy()
    diagonal(result)[:] += amount
    return result


def each(stack: Array) -> Array:
    """Return a stack as it is, and one matrix as a stack of one."""
    return stack if stack.ndim > 2 else stack[None]


def tall(stack: Array) -> Array:
    """Put a stack's matrices one below the other. Row r then has its diagonal in column r mod p."""
    return stack.reshape(-1, stack.shape[-1])


def inverses(stack: Array) -> Array | None:
    """Return the inverse of one matrix, or of each in a stack, if all are positive definite."""
    found = [inverse(matrix) for matrix in each(stack)]
    return None if any(matrix is None for matrix in found) else np.array(found).reshape(stack.shape)


def outer(vector: Array) -> Array:
    """Return vvᵀ, or a stack of these for a stack of vectors."""
    return vector[..., :, None] * vector[..., None, :]


def inner(a: Array, b: Array) -> float:
    """Return the sum of the entrywise products."""
    return float(np.vdot(a, b))


def soft(values: Array, threshold: Array | float) -> Array:
    """Move each entry towards zero by `threshold`, and stop there."""
    return values - np.minimum(np.maximum(values, -threshold), threshold)


@kernel
def solve_positive(G: Array, x: Array, wanted: Array) -> None:
    """Overwrite x with G⁻¹x by Cholesky, for the small systems inside other kernels.

    An unknown is left out, and set to zero, where `wanted` is zero or it depends on the others.
    """
    n = len(x)
    L = np.zeros((n, n))  # Its diagonal holds reciprocals.
    for i in range(n):
        for m in range(i + 1 if wanted[i] != 0.0 else 0):
            total = G[i, m]
            for k in range(m):
                total -= L[i, k] * L[m, k]
            if m < i:
                L[i, m] = total * L[m, m]
            elif total > 1e-15 * G[i, i]:
                L[i, i] = 1 / np.sqrt(total)
        total = x[i]
        for k in range(i):
            total -= L[i, k] * x[k]
        x[i] = total * L[i, i]
    for i in range(n - 1, -1, -1):
        x[i] *= L[i, i]
        for k in range(i):
            x[k] -= L[i, k] * x[i]


def conjugate_gradient(
    multiply: Callable[[Array], Array],
    precondition: Callable[[Array], Array],
    target: Array,
    reduction: float,
    most: int,
) -> Array:
    """Solve a positive semidefinite system until the residual has shrunk by `reduction`."""
    x = np.zeros_like(target)
    residual = target.copy()
    direction = precondition(residual)
    size = first = inner(residual, direction)
    for _ in range(most):
        if size <= reduction**2 * first:
            break
        product = multiply(direction)
        curvature = inner(direction, product)
        if not curvature > 0.0:
            break
        x += size / curvature * direction
        residual = residual - size / curvature * product
        smoothed = precondition(residual)
        previous = size
        size = inner(residual, smoothed)
        direction = smoothed + size / previous * direction
    return x


@kernel
def components(count: int, first: Array, second: Array) -> Array:
    """Label the connected components of a graph 0, 1, …, in order of their first vertex.

    The edges join first[e] and second[e], and the method is union–find. SciPy's
    `connected_components` gives the same labels, but the certificate calls this often. On small
    graphs SciPy takes 260 µs against 1 to 3 µs, which made small clusterpath solves 8% to 19%
    slower. On large graphs it takes 7 to 13 times as long.
    """
    parent = np.arange(count)
    for e in range(len(first)):
        a = first[e]
        b = second[e]
        while parent[a] != a:
            parent[a] = parent[parent[a]]
            a = parent[a]
        while parent[b] != b:
            parent[b] = parent[parent[b]]
            b = parent[b]
        parent[max(a, b)] = min(a, b)
    labels = np.empty(count, dtype=np.int64)
    found = 0
    for j in range(count):
        labels[j] = found if parent[j] == j else labels[parent[j]]
        found += parent[j] == j
    return labels


def frozen(array: Array) -> Array:
    """Make an array read-only, in place, and return it."""
    array.setflags(write=False)
    return array


def to_correlation(S: Array) -> Array:
    """Rescale a covariance matrix to a unit diagonal."""
    R = S / outer(np.sqrt(S.diagonal()))
    np.fill_diagonal(R, 1.0)
    return R


def regular_inverse(S: Array) -> Array | None:
    """Return S⁻¹, or None where S is indefinite or singular to working precision."""
    result = inverse(S)
    if result is None or (result.diagonal() * S.diagonal()).max() > SINGULAR:
        return None
    return result


def dense(matrix: Any) -> Array:
    """Return a matrix, which may be sparse, as a NumPy array."""
    return matrix.toarray() if hasattr(matrix, "toarray") else matrix
