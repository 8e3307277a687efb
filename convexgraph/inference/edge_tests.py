"""A test and an interval for each edge of a Gaussian graph, after Liu (2013)."""

import numpy as np
import pandas as pd

from convexgraph.arguments import positive
from convexgraph.data.names import Names
from convexgraph.errors import ConvergenceWarning, listing, warn
from convexgraph.inference.regressions import scaled_lassos
from convexgraph.losses.gaussian import Gaussian
from convexgraph.numerics import linalg
from convexgraph.numerics.linalg import Array, outer, to_correlation
from convexgraph.numerics.memory import require_memory
from convexgraph.numerics.threads import blas_threads
from convexgraph.terms.loss import Loss, sample_of
from convexgraph.terms.sample import TOO_WIDE

QUANTILE = 1.959963984540054  # Of the normal distribution, for intervals of 95%.
CLEAR = 0.05  # The false discovery rate at which an edge counts as clear, to measure shrinkage.
DEPENDENT = 1e-8  # A residual variance this small is an exact relation, rounded.
MATRICES = 12
FEWEST_ROWS = 5


def edge_tests(loss: Gaussian, fdr: float = 0.05) -> pd.DataFrame:
    """Test each pair for a zero partial correlation, also with more variables than rows.

    Each variable is regressed on the others by the scaled lasso, at λ = √(2·log(p/√n)/n). With
    the coefficients β and the residuals' covariances r, the statistic
    T_jk = (r_jk + r_jj·β_kj + r_kk·β_jk)/√(r_jj·r_kk) is free of the lasso's bias, and √n·T is
    standard normal where there is no edge. That takes independent normal rows, and a graph in
    which no variable has many more than √n/log p edges.

    Parameters
    ----------
    loss : Gaussian
        For a precision matrix, on Pearson's covariance of complete rows.
    fdr : float
        The expected share of false edges among those that are `significant`.

    Returns
    -------
    DataFrame
        A row for each pair, in the order of the columns: `source`, `target`, the unshrunk
        `partial_correlation`, its 95% interval from `lower` to `upper`, `p_value`, Benjamini &
        Hochberg's `q_value`, and `significant`.
    """
    from scipy.special import ndtr
    from scipy.stats import false_discovery_control

    n, names = _rows_behind(loss), loss.names
    if positive(fdr, "fdr") >= 1:
        raise ValueError(f"fdr must be below 1, but it is {fdr}. For 5%, pass 0.05.")
    p, R = len(names), to_correlation(loss.covariance)
    require_memory(MATRICES * p * p, f"Testing the edges of {p:,} variables", TOO_WIDE)
    j, k = np.triu_indices(p, 1)
    lam = np.sqrt(2 * np.log(max(p / np.sqrt(n), 1.0)) / n)
    rows = n if lam else n - p + 1  # Least squares spends a row on each coefficient.
    with blas_threads(p):
        T, variances = _statistics(R, lam, None, names)
        p_values = 2 * ndtr(-np.sqrt(rows) * np.abs(T[j, k]))
        q_values = false_discovery_control(p_values) if p > 1 else p_values
        clear = np.zeros((p, p), dtype=bool)
        clear[j, k] = clear[k, j] = q_values <= CLEAR
        excess = variances / _statistics(R, lam, clear, names)[1]

    # Shrinkage leaves each residual variance too large, and so inflates T where there is an edge.
    scale = np.sqrt(excess[j] * excess[k]) / np.maximum(excess[j] + excess[k] - 1, 1.0)
    estimate = np.clip(scale * T[j, k], -1 + DEPENDENT, 1 - DEPENDENT)
    reach = np.arctanh(np.minimum(scale * QUANTILE / np.sqrt(rows), 1 - DEPENDENT))
    index = pd.Index(names, tupleize_cols=False)
    return pd.DataFrame(
        {
            "source": index[j],
            "target": index[k],
            "partial_correlation": estimate,
            "lower": np.tanh(np.arctanh(estimate) - reach),
            "upper": np.tanh(np.arctanh(estimate) + reach),
            "p_value": p_values,
            "q_value": q_values,
            "significant": q_values <= fdr,
        }
    )


def _rows_behind(loss: Loss) -> int:
    """Return n, or refuse a loss for which the theory does not hold."""
    if not isinstance(loss, Loss):
        raise TypeError(
            f"edge_tests takes a loss, as in cg.edge_tests(cg.Gaussian(X)), not a "
            f"{type(loss).__name__}. The tests need no penalty."
        )
    rows, unfit = sample_of(loss).rows, ""
    if not isinstance(loss, Gaussian):
        unfit = f"the {type(loss).__name__} loss"
    elif loss.classes is not None:
        unfit = "several classes (test each by itself)"
    elif loss.target != "precision":
        unfit = "target='covariance'"
    elif loss.correlation != "pearson":
        unfit = f"correlation={loss.correlation!r}"
    elif rows is not None and np.isnan(rows).any():
        unfit = "missing='pairwise' (missing='drop' will do)"
    if unfit:
        raise ValueError(
            "edge_tests holds only for a Gaussian precision matrix on Pearson's covariance of "
            f"complete rows, not for {unfit}. cg.bootstrap takes any model."
        )
    if loss.n_samples is None:
        raise ValueError("edge_tests needs n_samples= beside covariance=.")
    if loss.n_samples < FEWEST_ROWS:
        raise ValueError(f"edge_tests needs {FEWEST_ROWS} rows, and there are {loss.n_samples}.")
    if (
        rows is None
        and linalg.smallest_eigenvalue(to_correlation(sample_of(loss).matrix)) < -DEPENDENT
    ):
        raise ValueError("S is indefinite, so it is no covariance of complete rows. Pass the rows.")
    return loss.n_samples


def _statistics(R: Array, lam: float, free: Array | None, names: Names) -> tuple[Array, Array]:
    """Return T, and each residual's variance."""
    regressions = scaled_lassos(R, np.arange(len(R)), lam, free=free)
    B = regressions.coefficients
    half = R - B @ R
    r = half - (B @ half.T).T
    variances = r.diagonal()
    if len(exact := np.flatnonzero(variances < DEPENDENT)):
        raise ValueError(
            f"The other variables predict {listing(names[j] for j in exact)} exactly, so there is "
            "no partial correlation to test. Drop a column that copies or sums others."
        )
    if not regressions.converged:
        warn("A scaled lasso behind the tests did not converge.", ConvergenceWarning)
    weighted = B.toarray() * variances
    return (r + weighted + weighted.T) / outer(np.sqrt(variances)), variances
