"""A test and an interval for each edge of a Gaussian graph, after Liu (2013)."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from convexgraph.arguments import positive
from convexgraph.data.collected import Data
from convexgraph.data.names import Names
from convexgraph.diagnosis.examination import warn_of_harm
from convexgraph.errors import ConvergenceWarning, listing, warn
from convexgraph.inference.regressions import scaled_lassos
from convexgraph.losses.gaussian import Gaussian
from convexgraph.numerics import linalg
from convexgraph.numerics.linalg import Array, to_correlation
from convexgraph.numerics.memory import require_memory
from convexgraph.numerics.threads import blas_threads
from convexgraph.terms.loss import Loss
from convexgraph.terms.sample import TOO_WIDE

UPPER_QUANTILE = 0.975  # For intervals of 95%.
DEPENDENT = 1e-8  # A residual variance this small is an exact relation, rounded.
NEARLY_SINGULAR = 1e-3  # With an eigenvalue this small, as after a repair, a lasso must stand in.
MATRICES = 12  # The p×p matrices that are held at once.
FEWEST_ROWS = 5
LEAST_FREEDOM = 1  # With fewer degrees of freedom, a pair is not tested.


class Residuals(NamedTuple):
    """What is left of the variables once each is regressed on all the others."""

    coefficients: Array  # Row j predicts variable j.
    covariance: Array

    @property
    def variances(self) -> Array:
        """The residuals' variances, kept above zero where a regression has used up the rows."""
        return np.maximum(self.covariance.diagonal(), DEPENDENT)


def edge_tests(loss: Gaussian | Data, fdr: float = 0.05) -> pd.DataFrame:
    """Test each pair for a zero partial correlation, also with more variables than rows.

    Each variable j is regressed on the others by the scaled lasso, at λ = √(2·log(p/√n)/n), which
    gives the coefficients β_jk and the residual e_j. The statistic r is the correlation between
    e_j + β_jk·e_k and e_k + β_kj·e_j, in which the lasso's bias on the pair itself cancels. Then
    r·√(d/(1 − r²)) is compared with Student's t on d degrees of freedom, where d is n − 2 less
    the rows that the two regressions have spent.

    With n ≥ p² the regressions are least squares, d = n − p, and this is the exact test of a
    partial correlation. Otherwise it is an approximation, which is cautious on very few rows. It
    takes independent normal rows, and a graph in which no variable has many more than √n/log p
    edges.

    Parameters
    ----------
    loss : Gaussian or Data
        For a precision matrix, on Pearson's or the robust covariance of complete rows. Here n
        counts what a `Data`'s regression, its weights or the robust estimate use up.
    fdr : float
        The expected share of false edges among those that are `significant`.

    Returns
    -------
    DataFrame
        A row for each pair, in the order of the columns: `source`, `target`, the unshrunk
        `partial_correlation`, its 95% interval from `lower` to `upper`, `p_value`, Benjamini &
        Hochberg's `q_value`, and `significant`. An interval excludes zero exactly where the
        p-value is below 0.05. A pair with no degree of freedom left has the estimate 0, the
        interval from −1 to 1, and the p-value 1.

    Examples
    --------
    >>> import numpy as np
    >>> import convexgraph as cg
    >>> X = np.random.default_rng(0).normal(size=(100, 4))
    >>> X[:, 1] += X[:, 0]
    >>> tests = cg.edge_tests(cg.Gaussian(X), fdr=0.01)
    >>> tests.loc[tests["significant"], ["source", "target"]].to_numpy().tolist()
    [[0, 1]]
    """
    from scipy import stats

    loss = Gaussian(loss) if isinstance(loss, Data) else loss
    n = _checked_row_count(loss)
    if positive(fdr, "fdr") >= 1:
        raise ValueError(f"fdr must be below 1, but it is {fdr}. For 5%, pass 0.05.")
    p = len(loss.names)
    require_memory(MATRICES * p * p, f"Testing the edges of {p:,} variables", TOO_WIDE)
    warn_of_harm(loss._sample)
    R = to_correlation(loss.covariance)
    j, k = np.triu_indices(p, 1)
    with blas_threads(p):
        r, spent = partial_correlations(R, n, loss.names)
    testable = n - 2 - spent >= LEAST_FREEDOM
    freedom = np.where(testable, n - 2 - spent, LEAST_FREEDOM)
    r = np.where(testable, r, 0.0)
    p_values = 2 * stats.t.sf(np.abs(r) * np.sqrt(freedom / (1 - r**2)), freedom)
    q_values = stats.false_discovery_control(p_values) if p > 1 else p_values

    # On Fisher's scale, an interval reaches as far as the r that is just significant.
    # The quantile is slow, and few degrees of freedom are distinct.
    levels, level_of_pair = np.unique(freedom, return_inverse=True)
    critical_t = stats.t.ppf(UPPER_QUANTILE, levels)[level_of_pair]
    reach = np.where(testable, np.arcsinh(critical_t / np.sqrt(freedom)), np.inf)
    centre = np.arctanh(r)
    index = pd.Index(loss.names, tupleize_cols=False)
    return pd.DataFrame(
        {
            "source": index[j],
            "target": index[k],
            "partial_correlation": r,
            "lower": np.tanh(centre - reach),
            "upper": np.tanh(centre + reach),
            "p_value": p_values,
            "q_value": q_values,
            "significant": q_values <= fdr,
        }
    )


def partial_correlations(
    R: Array, n: int, names: Names, least_squares: bool = False
) -> tuple[Array, Array]:
    """Return each pair's unshrunk partial correlation, and the rows that its regressions spent."""
    p = len(R)
    j, k = np.triu_indices(p, 1)
    if least_squares and linalg.cholesky(linalg.shifted(R, -NEARLY_SINGULAR)) is not None:
        return -to_correlation(np.linalg.inv(R))[j, k], np.full(len(j), p - 2)
    lam = np.sqrt(2 * np.log(max(p / np.sqrt(n), np.e if least_squares else 1.0)) / n)
    residuals = _regress(R, n, lam, names)
    spent = _rows_spent(residuals, n, j, k) if lam else np.full(len(j), p - 2)
    return _pair_correlations(residuals, j, k), spent


def _checked_row_count(loss: Loss) -> int:
    """Return n, or refuse a loss for which the theory does not hold."""
    if not isinstance(loss, Loss):
        raise TypeError(
            f"edge_tests takes a loss, as in cg.edge_tests(cg.Gaussian(X)), not a "
            f"{type(loss).__name__}. The tests need no penalty."
        )
    observations = loss._sample.observations
    unfit = ""
    if not isinstance(loss, Gaussian):
        unfit = f"the {type(loss).__name__} loss"
    elif loss.classes is not None:
        unfit = "several classes (test each by itself)"
    elif loss.target != "precision":
        unfit = "target='covariance'"
    elif loss.correlation not in ("pearson", "robust"):
        unfit = f"correlation={loss.correlation!r}"
    elif observations is not None and np.isnan(observations.rows).any():
        unfit = f"missing={loss.missing!r} (missing='drop' will do)"
    if unfit:
        raise ValueError(
            "edge_tests holds only for a Gaussian precision matrix on Pearson's or the robust "
            f"covariance of complete rows, not for {unfit}. cg.bootstrap takes any model."
        )
    if loss.n_samples is None:
        raise ValueError("edge_tests needs n_samples= beside covariance=.")
    if loss.n_samples < FEWEST_ROWS:
        raise ValueError(f"edge_tests needs {FEWEST_ROWS} rows, and there are {loss.n_samples}.")
    if (
        observations is None
        and linalg.smallest_eigenvalue(to_correlation(loss._sample.matrix)) < -DEPENDENT
    ):
        raise ValueError("S is indefinite, so it is no covariance of complete rows. Pass the rows.")
    # The product of two variables' efficiencies is the share of the rows that their pair is worth.
    return round(loss.n_samples * loss._sample.scoring().efficiency[0] ** 2)


def _regress(R: Array, n: int, lam: float, names: Names) -> Residuals:
    """Regress each variable on the others."""
    regressions = scaled_lassos(R, np.arange(len(R)), lam)
    B = regressions.coefficients
    with_variables = R - B @ R
    residuals = Residuals(B.toarray(), with_variables - (B @ with_variables.T).T)

    # Any n − 1 variables predict another exactly, which shows no relation among them.
    saturated = np.count_nonzero(residuals.coefficients, axis=1) >= n - 1
    exact = np.flatnonzero((residuals.variances <= DEPENDENT) & ~saturated)
    if len(exact):
        raise ValueError(
            f"The other variables predict {listing(names[j] for j in exact)} exactly, so there is "
            "no partial correlation to test. Drop a column that copies or sums others."
        )
    # A saturated regression creeps towards that exact fit, but it has no rows left for a test.
    if not (regressions.converged | saturated).all():
        warn("A scaled lasso behind the tests did not converge.", ConvergenceWarning)
    return residuals


def _pair_correlations(residuals: Residuals, j: Array, k: Array) -> Array:
    """Return the correlation of e_j + β_jk·e_k with e_k + β_kj·e_j, for each pair.

    The residual e_j holds −β_jk times variable k, and e_k holds variable k once. So the first sum
    is variable j less a prediction from the variables outside the pair, however much the lasso
    has shrunk β_jk. The numerator is Liu's to first order. His denominator takes e_j and e_k
    themselves, and is too small for a pair that the lasso has picked by chance.
    """
    beta_jk = residuals.coefficients[j, k]
    beta_kj = residuals.coefficients[k, j]
    variance_j = residuals.variances[j]
    variance_k = residuals.variances[k]
    covariance = residuals.covariance[j, k]

    product = covariance * (1 + beta_jk * beta_kj) + beta_kj * variance_j + beta_jk * variance_k
    square_j = variance_j + 2 * beta_jk * covariance + beta_jk**2 * variance_k
    square_k = variance_k + 2 * beta_kj * covariance + beta_kj**2 * variance_j
    r = product / np.sqrt(np.maximum(square_j * square_k, DEPENDENT**2))
    return np.clip(r, -1 + DEPENDENT, 1 - DEPENDENT)


def _rows_spent(residuals: Residuals, n: int, j: Array, k: Array) -> Array:
    """Return the degrees of freedom that each pair's two lassos have cost it.

    A correlation loses one for each direction that is removed from both of its variables. So a
    predictor that both lassos use costs one, as in least squares. Their other predictors overlap
    by chance: a and b directions among m share about ab/m, where m is the lesser of n and p. A
    predictor that is picked for its fit removes up to twice the variance of a fixed one, since
    E(z² − c² | z > c) ≤ 2 for a normal z. That makes 4ab/m, which is at most (a + b)²/m.

    This is an expansion for small a/m and b/m. We add one to both a and b, which matters only
    where m is small, and keeps the test valid there. No pair loses more than the p − 2 that least
    squares would spend.
    """
    used = residuals.coefficients != 0
    p = len(used)
    marks = sparse.csr_array(used, dtype=float)
    common = (marks @ marks.T).toarray()[j, k]
    counts = used.sum(axis=1)
    a = counts[j] - used[j, k] + 1
    b = counts[k] - used[k, j] + 1
    return np.minimum(common + (a + b) ** 2 / min(n, p), p - 2)
