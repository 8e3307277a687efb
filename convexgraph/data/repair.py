"""Make an indefinite correlation matrix positive definite, by raising its low eigenvalues.

A matrix whose entries were estimated pair by pair, or transformed one by one, need not be
semidefinite, and a likelihood may then have no minimum.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, qr

from convexgraph.numerics import linalg
from convexgraph.numerics.linalg import Array
from convexgraph.numerics.threads import blas_threads

FLOOR = 1e-4  # What the low eigenvalues are raised to.
ROUNDING = 1e-10  # An eigenvalue no further below zero than this needs no repair.

# When few eigenvalues are above the floor, it is quicker to find those alone. The constants below
# govern that search.
FEWEST_VARIABLES = 200  # Below this, all the eigenvalues take a few milliseconds.
LARGEST_BASIS = 0.5  # As a share of p. A search that needs more vectors saves no time.
VARIABLES_PER_VECTOR = 8  # The basis grows to about four times the vectors that it seeks.
RESIDUAL_TOLERANCE = 1e-8  # An eigenvector's residual, as a share of the largest eigenvalue.
LOWEST_TOLERANCE = 1e-3  # On a residual, which leaves the three digits that a note shows.


class Spectrum(NamedTuple):
    """The eigenvalues above the floor with their eigenvectors, and the lowest eigenvalue."""

    values: Array
    vectors: Array
    lowest: float


def is_indefinite(R: Array) -> bool:
    """Tell whether a correlation matrix has an eigenvalue below zero by more than rounding."""
    return linalg.cholesky(linalg.shifted(R, ROUNDING), overwrite=True) is None


def repaired(R: Array, span: Array | None = None) -> tuple[Array, float]:
    """Raise R's eigenvalues to the floor, and rescale it to a unit diagonal.

    Return that matrix and R's lowest eigenvalue, or R itself and 0 if it is semidefinite. The
    columns of `span` are a guess at the eigenvectors above the floor, which only saves time.
    """
    p = len(R)
    spectrum = None
    if span is not None and p >= max(FEWEST_VARIABLES, VARIABLES_PER_VECTOR * span.shape[1]):
        with blas_threads(span.shape[1]):  # Its many thin products would keep threads waiting.
            spectrum = _spectrum_near(R, span)
    if spectrum is None:
        if not is_indefinite(R):
            return R, 0.0
        spectrum = _whole_spectrum(R)
    if spectrum.lowest > -ROUNDING:
        return R, 0.0

    # With its eigenvalues raised, the matrix is FLOOR·I + FFᵀ.
    factor = spectrum.vectors * np.sqrt(spectrum.values - FLOOR)
    factor /= np.sqrt(FLOOR + (factor**2).sum(axis=1, keepdims=True))
    result = linalg.gram(factor)
    np.fill_diagonal(result, 1.0)
    return result, spectrum.lowest


def _whole_spectrum(R: Array) -> Spectrum:
    values, vectors = linalg.eigh(R)
    above = values > FLOOR
    return Spectrum(values[above], vectors[:, above], float(values[0]))


def _spectrum_near(R: Array, span: Array) -> Spectrum | None:
    """Find the eigenvalues above the floor from a guess, or return None if the guess is poor."""
    from scipy.sparse.linalg import LinearOperator, eigsh

    found = _eigenpairs_above_floor(R, span)
    if found is None:
        return None
    values, vectors = found

    # FLOOR·I − R + VΛVᵀ is positive definite exactly if no eigenvalue above the floor was missed.
    # Its largest eigenvalue then gives R's lowest. Only its lower triangle is formed.
    rest = blas.dsyrk(1.0, vectors * np.sqrt(values), -1.0, R.T, lower=1)
    linalg.diagonal(rest.T)[:] += FLOOR
    operator = LinearOperator(R.shape, lambda x: blas.dsymv(1.0, rest, x, lower=1), dtype=float)
    start = np.random.default_rng(0).normal(size=len(R))
    (largest,) = eigsh(
        operator, 1, which="LA", v0=start, tol=LOWEST_TOLERANCE, return_eigenvectors=False
    )
    if linalg.cholesky(rest.T, overwrite=True) is None:
        return None
    return Spectrum(values, vectors, FLOOR - float(largest))


def _eigenpairs_above_floor(R: Array, span: Array) -> tuple[Array, Array] | None:
    """Solve the eigenproblem within a basis, and add the residuals to it until they vanish.

    This is the block Lanczos method. Unlike SciPy's solvers, it need not be told how many
    eigenvalues there are to find.
    """
    basis = np.empty((len(R), 0))
    image = np.empty((len(R), 0))  # R times the basis.
    block = span
    while basis.shape[1] + block.shape[1] <= LARGEST_BASIS * len(R):
        for _ in range(2):  # The second pass removes what rounding left of the basis.
            block = qr(block - basis @ (basis.T @ block), mode="economic", check_finite=False)[0]
        basis = np.hstack([basis, block])
        image = np.hstack([image, blas.dgemm(1.0, R.T, block)])
        values, weights = linalg.eigh(basis.T @ image)
        weights = weights[:, values > FLOOR]
        values = values[values > FLOOR]
        vectors = basis @ weights
        residuals = image @ weights - vectors * values
        unconverged = np.linalg.norm(residuals, axis=0) > RESIDUAL_TOLERANCE * values[-1]
        if not unconverged.any():
            return values, vectors
        block = residuals[:, unconverged]
    return None
