"""Regress each variable on the others by the scaled lasso, for ISEE and the tests of edges."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from convexgraph.numerics.kernels import kernel
from convexgraph.numerics.linalg import Array
from convexgraph.solvers.fast.lasso import lasso

ROWS = 128  # The regressions in one task.
# Of a lasso and its residual's size, in turn. Most regressions take a dozen, but one that nearly
# uses up the rows can take thousands.
MOST_ROUNDS = 10_000
SETTLED = 1e-7  # That size's relative change at the end.
EXACT_FIT = 1e-6  # A size that counts as zero.
LEAD = 1e-4  # A lasso's tolerance, as a share of that size's last squared change.


class Regressions(NamedTuple):
    """Row j of `coefficients` predicts variable j."""

    coefficients: sparse.csr_array
    rounds: Array  # How many each variable took.

    @property
    def converged(self) -> Array:
        """Whether each variable's regression has settled."""
        return self.rounds < MOST_ROUNDS


def scaled_lassos(R: Array, block: Array, lam: float, n_jobs: int | None = 1) -> Regressions:
    """Minimise ‖x_j − Xβ‖₂/√n + λ‖β‖₁ for each j, from the correlation matrix R.

    A variable's own `block` is left out.
    """
    from joblib import Parallel, delayed

    def some(first: int) -> tuple[sparse.csr_array, Array]:
        rows = slice(first, first + ROWS)
        strengths = np.where(block[rows, None] == block, np.inf, lam)
        beta = np.zeros(strengths.shape)
        rounds = _regress(R, first, strengths, beta)
        return sparse.csr_array(beta), rounds

    threads = Parallel(n_jobs if len(R) > ROWS else 1, require="sharedmem")
    parts, rounds = zip(*threads(delayed(some)(first) for first in range(0, len(R), ROWS)))
    return Regressions(sparse.vstack(parts, format="csr"), np.concatenate(rounds))


def conic_lassos(columns: Array, block: Array, lam: float) -> Regressions:
    """Do the same through cvxpy, as square-root lassos on the standardised columns."""
    import cvxpy as cp

    p, n = columns.shape
    if columns.size > 100_000:
        raise ValueError("A cross-check of ISEE takes at most 100,000 values. Use fewer columns.")
    coefficients = np.zeros((p, p))
    for j, y in enumerate(columns):
        if (others := block != block[j]).any():
            beta = cp.Variable(int(others.sum()))
            cost = cp.norm(y - columns[others].T @ beta) / np.sqrt(n) + lam * cp.norm1(beta)
            cp.Problem(cp.Minimize(cost)).solve(cp.CLARABEL)
            coefficients[j, others] = beta.value
    return Regressions(sparse.csr_array(coefficients), np.ones(p, dtype=int))


@kernel
def _regress(R: Array, first: int, strengths: Array, beta: Array) -> Array:
    """Alternate a lasso at λσ with σ = the residual's size, and return each row's rounds."""
    p = len(R)
    taken = np.empty(len(beta), np.int64)
    radius = np.empty(p)
    fitted = np.empty(p)
    scratch = np.empty(p, np.int64)
    for row in range(len(beta)):
        j = first + row
        sigma = 1.0
        rounds = 0
        change = 1.0
        while change > SETTLED * sigma and sigma > EXACT_FIT and rounds < MOST_ROUNDS:
            for k in range(p):
                radius[k] = strengths[row, k] * sigma
            lasso(R, R[j], radius, beta[row], fitted, scratch, max(LEAD * change**2, 1e-18))
            variance = 1.0
            for k in range(p):
                variance += beta[row, k] * (fitted[k] - 2 * R[j, k])
            change = abs(np.sqrt(max(variance, 0.0)) - sigma)
            sigma = np.sqrt(max(variance, 0.0))
            rounds = rounds + 1
        taken[row] = rounds
    return taken
