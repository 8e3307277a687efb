"""ISEE, the innovated scalable efficient estimator of Fan & Lv (2016)."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from convexgraph.arguments import non_negative
from convexgraph.data.adjustment import adjusted, weights_of
from convexgraph.data.intake import intake
from convexgraph.data.moments import require_variation
from convexgraph.data.names import Names
from convexgraph.errors import ConvergenceWarning, listing, warn
from convexgraph.inference.regressions import Regressions, scaled_lassos
from convexgraph.numerics import linalg
from convexgraph.numerics.linalg import Array
from convexgraph.numerics.memory import require_memory
from convexgraph.numerics.threads import blas_threads
from convexgraph.results.details import Details
from convexgraph.results.fit import Fit
from convexgraph.terms.sample import TOO_WIDE

# From the standardised columns as rows, their blocks and λ.
Regress = Callable[[Array, Array, float], Regressions]

SPREADS = 3  # Standard deviations of the number of false edges, so that luck passes few.
LEAST_SCORE = 1.5  # No smaller z-score is worth sorting.
EXACT = 1e-10  # A residual variance that is rounding.
INDEFINITE = (
    "ISEE's thresholded estimate is not positive definite. Its graph is still usable; for a "
    "positive definite matrix, fit that graph with Gaussian + KnownZeros."
)


def isee(
    X: Any,
    lam: float | None = None,
    threshold: float | None = None,
    n_jobs: int | None = -1,
    random_state: Any = 0,
) -> Fit:
    """Estimate a sparse precision matrix Ω from small regressions.

    Each variable in a block A of two is regressed on those outside A by the scaled lasso,
    min ‖x_j − Xβ‖₂/√n + λ‖β‖₁ on standardised columns. With the residuals E_A, the innovated
    columns are E_A(E_AᵀE_A/n)⁻¹. Their covariance Ω̂ estimates Ω. Between two blocks, the
    lasso's bias is removed by −(Ω̂_AB + Ω̂_A·β_AB + (Ω̂_B·β_BA)ᵀ), and then Ω̂ is thresholded.

    Parameters
    ----------
    X : array, DataFrame or Data
        Observations in rows.
    lam : float, optional
        By default B/√(n − 1 + B²), where B is the t quantile at 1 − √n/(2p·log p).
    threshold : float, optional
        Partial correlations up to this size become zero. By default it is where one more edge
        would be as likely false as true.
    n_jobs : int, optional
        Threads for the regressions; all the cores by default.
    random_state : int or Generator
        Has no effect: the estimate draws nothing at random.

    Returns
    -------
    Fit
        ISEE is no single convex problem, so `objective` and `gap` are NaN. `parts` holds the
        `residuals` and `innovated` columns, `lam` and `threshold`. The matrix need not be
        positive definite: a warning and `notes` say so where it is not.
    """
    return estimate(X, lam, threshold, partial(_regress, n_jobs=n_jobs))


def estimate(X: Any, lam: float | None, threshold: float | None, regress: Regress) -> Fit:
    """Run ISEE with the given way of doing its regressions."""
    taken = intake(X)
    if taken.classes is not None:
        raise ValueError("ISEE takes one class. Run it on each table by itself.")
    names = taken.names
    notes = [*taken.readings, *taken.notes]
    for note in taken.notes:
        warn(note)
    require_variation(taken.observations.rows, names)
    rows, p = taken.observations.rows.shape
    require_memory(4 * p * (p + rows), f"ISEE on {p:,} variables", TOO_WIDE)
    adjustment = adjusted(taken.observations, names)
    n = round(adjustment.size)
    lam = _default_strength(n, p) if lam is None else non_negative(lam, "lam")
    columns, spread = _standardised(adjustment.residuals, weights_of(taken.observations))
    block = np.minimum(np.arange(p) // 2, max(p // 2 - 1, 0))
    with blas_threads(p):
        regressions = regress(columns, block, lam)
        residuals = columns - regressions.coefficients @ columns
        within = _within_blocks(residuals, block, names)
        innovated = within @ residuals
        omega = _corrected(innovated, within @ regressions.coefficients, block)
        if threshold is None:
            threshold = _default_threshold(omega, n)
        level = non_negative(threshold, "threshold")
        scale = np.sqrt(within.diagonal()) / spread
        for j, row in enumerate(omega):
            row[np.abs(row) <= level] = 0.0
            row[j] = 1.0
            row *= scale * scale[j]
        if linalg.logdet(omega) == -np.inf:
            notes.append(INDEFINITE)
            warn(INDEFINITE)
    if not regressions.converged.all():
        warn("A scaled lasso of ISEE did not converge. Raise lam.", ConvergenceWarning)
    return Fit(
        _details=Details(
            no_refit="ISEE has no loss; fit its graph with Gaussian + KnownZeros",
            lagged=adjustment.lagged(),
        ),
        matrix=omega,
        names=list(names),
        kind="precision",
        objective=np.nan,
        gap=np.nan,
        certified=False,
        converged=bool(regressions.converged.all()),
        solver="isee",
        iterations=int(regressions.rounds.max()),
        labels=np.arange(p),
        parts={
            "residuals": residuals.T * spread,
            "innovated": innovated.T / spread,
            "lam": np.array(lam),
            "threshold": np.array(level),
        },
        n_samples=n,
        description=f"ISEE: λ = {lam:.4g}, partial correlations cut at {level:.4g}",
        notes=tuple(notes),
    )


def _standardised(rows: Array, weights: Array) -> tuple[Array, Array]:
    """Return a row for each variable, whose mean products are the correlations, and its spread."""
    weights = weights / weights.mean()
    columns = np.ascontiguousarray(rows.T - (weights @ rows / len(rows))[:, None])
    columns *= np.sqrt(weights)
    spread = np.sqrt(np.einsum("ij,ij->i", columns, columns) / len(rows))
    columns /= spread[:, None]
    return columns, spread


def _default_strength(n: int, p: int) -> float:
    from scipy.special import stdtrit

    tail = np.sqrt(n) / (2 * p * np.log(p)) if p > 1 else 1.0
    B = stdtrit(n - 1, 1 - min(tail, 0.5))  # With n ≫ p the quantile would be negative.
    return abs(float(B / np.sqrt(n - 1 + B**2)))


def _regress(columns: Array, block: Array, lam: float, n_jobs: int | None) -> Regressions:
    return scaled_lassos(linalg.gram(columns / np.sqrt(columns.shape[1])), block, lam, n_jobs)


def _within_blocks(residuals: Array, block: Array, names: Names) -> sparse.csr_array:
    """Return the block-diagonal matrix of each (E_AᵀE_A/n)⁻¹."""
    n = residuals.shape[1]
    inverses = []
    for members in np.split(np.arange(len(block)), np.flatnonzero(np.diff(block)) + 1):
        covariance = residuals[members] @ residuals[members].T / n
        if np.linalg.eigvalsh(covariance)[0] < EXACT:
            raise ValueError(
                f"The other variables predict {listing(names[j] for j in members)} exactly, so "
                f"the precision is infinite (n_samples={n}). Drop duplicated columns, "
                "or raise lam."
            )
        inverses.append(np.linalg.inv(covariance))
    return sparse.csr_array(sparse.block_diag(inverses))


def _corrected(innovated: Array, products: sparse.csr_array, block: Array) -> Array:
    """Return the corrected Ω̂ on the scale of correlations. `products` holds each Ω̂_A·β_AB."""
    size = np.sqrt(np.einsum("ij,ij->i", innovated, innovated) / innovated.shape[1])
    omega = linalg.gram(innovated / (size[:, None] * np.sqrt(innovated.shape[1])))
    both = sparse.coo_array(products + products.T)
    omega[both.row, both.col] += both.data / (size[both.row] * size[both.col])
    for j, row in enumerate(omega):
        row[block != block[j]] *= -1
    return omega


def _default_threshold(omega: Array, n: int) -> float:
    """Keep as many more true edges than false ones as can be.

    Without an edge, √n times an entry is about standard normal, which tells how many are false.
    """
    from scipy.special import ndtr

    pairs = len(omega) * (len(omega) - 1) // 2
    least = LEAST_SCORE / np.sqrt(n)
    upper = (np.abs(row[j + 1 :]) for j, row in enumerate(omega))
    sizes = np.sort(np.concatenate([row[row > least] for row in upper]))[::-1]
    false = pairs * 2 * ndtr(-np.sqrt(n) * sizes)
    gains = np.arange(1, len(sizes) + 1) - 2 * false - SPREADS * np.sqrt(false)
    count = int(np.argmax(np.append(0.0, gains)))
    bounds = np.concatenate([[1.1 * sizes.max(initial=least)], sizes, [least]])
    return float(bounds[count] + bounds[count + 1]) / 2
