"""ISEE, the innovated scalable efficient estimator of Fan & Lv (2016)."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from convexgraph.arguments import non_negative
from convexgraph.data.moments import require_variation
from convexgraph.data.tables import as_table
from convexgraph.errors import ConvergenceWarning, listing, warn
from convexgraph.numerics import linalg
from convexgraph.numerics.kernels import kernel
from convexgraph.numerics.linalg import Array
from convexgraph.numerics.memory import require_memory
from convexgraph.numerics.threads import blas_threads
from convexgraph.results.details import Details, detailed
from convexgraph.results.fit import Fit
from convexgraph.solvers.fast.lasso import lasso
from convexgraph.terms.sample import TOO_WIDE

# From the standardised columns as rows, their blocks and λ, to the residuals and the iterations.
Regressions = Callable[[Array, Array, float], tuple[Array, int]]

ROWS = 128  # How many rows of a p×p matrix are worked on at a time.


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
    columns are E_A(E_AᵀE_A/n)⁻¹. Their covariance estimates Ω, and is then thresholded.

    Parameters
    ----------
    X : array or DataFrame
        Observations in rows.
    lam : float, optional
        By default B/√(n − 1 + B²), where B is the t quantile at 1 − √n/(2p·log p).
    threshold : float, optional
        Partial correlations up to this size become zero. By default it is chosen by five
        random 90/10 splits of the innovated rows, on the Frobenius error.
    n_jobs : int, optional
        Threads for the regressions; all the cores by default.
    random_state : int or Generator
        Seeds the splits.

    Returns
    -------
    Fit
        ISEE is no single convex problem, so `objective` and `gap` are NaN. `parts` holds the
        `residuals` and `innovated` columns, `lam` and `threshold`. The matrix need not be
        positive definite: a warning and `notes` say so where it is not.
    """
    return estimate(X, lam, threshold, partial(_residuals, n_jobs=n_jobs), random_state)


def estimate(
    X: Any, lam: float | None, threshold: float | None, regress: Regressions, random_state: Any
) -> Fit:
    """Run ISEE with the given way of doing its regressions."""
    values, names = as_table(X, gaps="Fill them in, or drop their rows.")
    require_variation(values, names)
    n, p = values.shape
    require_memory(4 * p * (p + n), f"ISEE on {p:,} variables", TOO_WIDE)
    lam = _default_strength(n, p) if lam is None else non_negative(lam, "lam")
    spread = values.std(axis=0)
    columns = np.ascontiguousarray(((values - values.mean(axis=0)) / spread).T)
    block = np.minimum(np.arange(p) // 2, max(p // 2 - 1, 0))
    with blas_threads(p):
        residuals, rounds = regress(columns, block, lam)
        innovated = np.empty_like(residuals)
        for members in np.split(np.arange(p), np.flatnonzero(np.diff(block)) + 1):
            covariance = residuals[members] @ residuals[members].T / n
            if np.linalg.eigvalsh(covariance)[0] < 1e-10:
                raise ValueError(
                    f"The other variables predict {listing(names[j] for j in members)} exactly, so "
                    f"the precision is infinite (n_samples={n}). Drop duplicated columns, "
                    "or raise lam."
                )
            innovated[members] = np.linalg.solve(covariance, residuals[members])
        size = innovated.std(axis=1)
        unit = innovated / size[:, None]
        rng = np.random.default_rng(random_state)
        level = (
            _best_threshold(unit, rng)
            if threshold is None
            else non_negative(threshold, "threshold")
        )
        omega, scale = linalg.gram(unit / np.sqrt(n)), size / spread
        for j, row in enumerate(omega):
            row[np.abs(row) <= level] = 0.0
            row[j] = 1.0
            row *= scale * scale[j]
        notes = () if linalg.logdet(omega) > -np.inf else (_INDEFINITE,)
    for note in notes:
        warn(note)
    if not (converged := rounds < _MOST_ROUNDS):
        warn("A scaled lasso of ISEE did not converge. Raise lam.", ConvergenceWarning)
    return detailed(
        Fit,
        Details(no_refit="ISEE has no loss; fit its graph with Gaussian + KnownZeros"),
        matrix=omega,
        names=list(names),
        kind="precision",
        objective=np.nan,
        gap=np.nan,
        certified=False,
        converged=converged,
        solver="isee",
        iterations=rounds,
        labels=np.arange(p),
        parts={
            "residuals": residuals.T * spread,
            "innovated": innovated.T / spread,
            "lam": np.array(lam),
            "threshold": np.array(level),
        },
        n_samples=n,
        description=f"ISEE: λ = {lam:.4g}, partial correlations cut at {level:.4g}",
        notes=notes,
    )


_INDEFINITE = (
    "ISEE's thresholded estimate is not positive definite. Its graph is still usable; for a "
    "positive definite matrix, fit that graph with Gaussian + KnownZeros."
)
_MOST_ROUNDS = 500


def _default_strength(n: int, p: int) -> float:
    from scipy.special import stdtrit

    tail = np.sqrt(n) / (2 * p * np.log(p)) if p > 1 else 1.0
    B = stdtrit(n - 1, 1 - min(tail, 0.5))  # With n ≫ p the quantile would be negative.
    return abs(float(B / np.sqrt(n - 1 + B**2)))


def _residuals(columns: Array, block: Array, lam: float, n_jobs: int | None) -> tuple[Array, int]:
    from joblib import Parallel, delayed

    G, residuals = linalg.gram(columns / np.sqrt(columns.shape[1])), columns.copy()
    rounds = Parallel(n_jobs if len(G) > ROWS else 1, require="sharedmem")(
        delayed(_regress)(G, columns, block, lam, first, min(first + ROWS, len(G)), residuals)
        for first in range(0, len(G), ROWS)
    )
    return residuals, max(rounds)


def conic_residuals(columns: Array, block: Array, lam: float) -> tuple[Array, int]:
    """Do the regressions through cvxpy, as square-root lassos, for a cross-check."""
    import cvxpy as cp

    residuals, n = columns.copy(), columns.shape[1]
    if columns.size > 100_000:
        raise ValueError("A cross-check of ISEE takes at most 100,000 values. Use fewer columns.")
    for j, y in enumerate(columns):
        if len(others := columns[block != block[j]]):
            beta = cp.Variable(len(others))
            cost = cp.norm(y - others.T @ beta) / np.sqrt(n) + lam * cp.norm1(beta)
            cp.Problem(cp.Minimize(cost)).solve(cp.CLARABEL)
            residuals[j] -= others.T @ beta.value
    return residuals, 1


@kernel
def _regress(
    G: Array, columns: Array, block: Array, lam: float, first: int, last: int, residuals: Array
) -> int:
    """Alternate a lasso at λσ with σ = the residual's size, and return the most rounds taken."""
    p, most = len(G), 0
    radius, fitted, scratch = np.empty(p), np.empty(p), np.empty(p, np.int64)
    for j in range(first, last):
        beta, sigma, rounds, change = np.zeros(p), 1.0, 0, 1.0
        while change > 1e-7 * sigma and sigma > 1e-6 and rounds < _MOST_ROUNDS:
            for k in range(p):
                radius[k] = np.inf if block[k] == block[j] else lam * sigma
            lasso(G, G[j], radius, beta, fitted, scratch, max(1e-4 * change**2, 1e-18))
            variance = 1.0
            for k in range(p):
                variance += beta[k] * (fitted[k] - 2 * G[j, k])
            change = abs(np.sqrt(max(variance, 0.0)) - sigma)
            sigma, rounds = np.sqrt(max(variance, 0.0)), rounds + 1
        most = max(most, rounds)
        for k in range(p):
            if beta[k] != 0.0:
                for i in range(columns.shape[1]):
                    residuals[j, i] -= beta[k] * columns[k, i]
    return most


def _best_threshold(unit: Array, rng: np.random.Generator, levels: int = 200) -> float:
    """Keeping the entry a, where the test rows show b, changes the error by a² − 2ab."""
    p, n = unit.shape
    change, held = np.zeros(levels + 1), max(n // 10, 1)
    for _ in range(5):
        order = rng.permutation(n)
        test, train = (
            unit[:, order[:held]] / np.sqrt(held),
            unit[:, order[held:]] / np.sqrt(n - held),
        )
        for first in range(0, p, ROWS):
            rows = slice(first, first + ROWS)
            a, b = np.triu(train[rows] @ train[first:].T, 1), test[rows] @ test[first:].T
            bins = np.minimum(np.abs(a) * levels, levels).astype(int)
            change += np.bincount(bins.ravel(), (a * (a - 2 * b)).ravel(), levels + 1)
    error = np.cumsum(change[::-1])[::-1]
    best = np.flatnonzero(error == error.min())
    return float(best[len(best) // 2] / levels)
