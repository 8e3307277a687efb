"""Regress each variable on the others by the scaled lasso, for ISEE and the tests of edges.

The scaled lasso estimates the noise level σ together with the coefficients, so one λ suits every
variable. Its objective is jointly convex, and is minimised by alternating two steps: a lasso at the
strength λσ, and setting σ to the residuals' root mean square. One such pair is a *round*.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from convexgraph.numerics.kernels import kernel
from convexgraph.numerics.linalg import Array
from convexgraph.solvers.fast.lasso import lasso

REGRESSIONS_PER_TASK = 128  # How many regressions a thread takes at a time.
# Most regressions take a dozen rounds, but one that nearly uses up the rows can take thousands.
MOST_ROUNDS = 10_000
SIGMA_TOLERANCE = 1e-7  # The rounds stop once σ changes by a smaller share of itself.
EXACT_FIT = 1e-6  # A σ below this counts as zero. The variables have unit variance.
LASSO_TOLERANCE = 1e-4  # As a share of σ's last squared change, so that early rounds are cheap.


class Regressions(NamedTuple):
    """The regressions of all the variables. Row j of `coefficients` predicts variable j."""

    coefficients: sparse.csr_array
    rounds: Array  # How many each variable took.

    @property
    def converged(self) -> Array:
        """Whether each variable's regression has settled."""
        return self.rounds < MOST_ROUNDS


def scaled_lassos(R: Array, block: Array, lam: float, n_jobs: int | None = 1) -> Regressions:
    """Minimise ‖x_j − Xβ‖₂/√n + λ‖β‖₁ for each j, from the correlation matrix R.

    `block` labels the variables, and those with the same label as j are no predictors of it.
    """
    from joblib import Parallel, delayed

    def run_task(first: int) -> tuple[sparse.csr_array, Array]:
        rows = slice(first, first + REGRESSIONS_PER_TASK)
        strengths = np.where(block[rows, None] == block, np.inf, lam)
        beta = np.zeros(strengths.shape)
        rounds = _regress(R, first, strengths, beta)
        return sparse.csr_array(beta), rounds

    threads = Parallel(n_jobs if len(R) > REGRESSIONS_PER_TASK else 1, require="sharedmem")
    tasks = (delayed(run_task)(first) for first in range(0, len(R), REGRESSIONS_PER_TASK))
    parts, rounds = zip(*threads(tasks))
    return Regressions(sparse.vstack(parts, format="csr"), np.concatenate(rounds))


def conic_lassos(columns: Array, block: Array, lam: float) -> Regressions:
    """Solve the problems of `scaled_lassos` by cvxpy, from the standardised columns."""
    import cvxpy as cp

    p, n = columns.shape
    if columns.size > 100_000:
        raise ValueError("A cross-check of ISEE takes at most 100,000 values. Use fewer columns.")
    coefficients = np.zeros((p, p))
    for j, y in enumerate(columns):
        others = block != block[j]
        if others.any():
            beta = cp.Variable(int(others.sum()))
            cost = cp.norm(y - columns[others].T @ beta) / np.sqrt(n) + lam * cp.norm1(beta)
            cp.Problem(cp.Minimize(cost)).solve(cp.CLARABEL)
            coefficients[j, others] = beta.value
    return Regressions(sparse.csr_array(coefficients), np.ones(p, dtype=int))


@kernel
def _regress(R: Array, first: int, strengths: Array, beta: Array) -> Array:
    """Fill `beta` with the regressions from variable `first` on, and return their rounds."""
    p = len(R)
    taken = np.empty(len(beta), np.int64)
    penalties = np.empty(p)
    fitted = np.empty(p)
    scratch = np.empty(p, np.int64)
    for row in range(len(beta)):
        j = first + row
        sigma = 1.0
        rounds = 0
        change = 1.0
        while change > SIGMA_TOLERANCE * sigma and sigma > EXACT_FIT and rounds < MOST_ROUNDS:
            for k in range(p):
                penalties[k] = strengths[row, k] * sigma
            tolerance = max(LASSO_TOLERANCE * change**2, 1e-18)
            lasso(R, R[j], penalties, beta[row], fitted, scratch, tolerance)
            # The residual variance is 1 − 2βᵀr + βᵀRβ, where `fitted` now holds Rβ.
            variance = 1.0
            for k in range(p):
                variance += beta[row, k] * (fitted[k] - 2 * R[j, k])
            change = abs(np.sqrt(max(variance, 0.0)) - sigma)
            sigma = np.sqrt(max(variance, 0.0))
            rounds += 1
        taken[row] = rounds
    return taken
