"""Tests of whether classes have the same partial correlations, and of which ones differ."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from convexgraph.arguments import positive
from convexgraph.data import resampling
from convexgraph.data.classes import in_class
from convexgraph.diagnosis.examination import warn_of_harm
from convexgraph.errors import counted
from convexgraph.inference import halves, overall
from convexgraph.inference.edge_tests import partial_correlations
from convexgraph.losses.gaussian import Gaussian
from convexgraph.numerics.linalg import Array, to_correlation
from convexgraph.numerics.memory import require_memory
from convexgraph.numerics.threads import blas_threads
from convexgraph.terms.loss import Loss
from convexgraph.terms.sample import TOO_WIDE, Sample

FEWEST_ROWS = 10  # In each class.
ROWS_PER_VARIABLE = 3  # From this many in every class, the regressions are least squares.
LEAST_FREEDOM = 1.0


@dataclass(frozen=True, eq=False, repr=False)
class DifferenceTests:
    """What `difference_tests` returns.

    Attributes
    ----------
    p_value : float
        For the hypothesis that all the classes have the same partial correlations.
    edges : DataFrame
        A row for each pair, in the order of the columns: `source`, `target`, `difference`,
        `p_value`, Benjamini & Hochberg's `q_value`, and `significant`. The difference is the second
        class's partial correlation less the first's. Of more classes, it is the largest less the
        smallest.
    classes : list
    paired : bool
        Whether some subjects are in several classes, which the tests have allowed for.
    """

    p_value: float
    edges: pd.DataFrame
    classes: list[Any]
    paired: bool

    def __repr__(self) -> str:
        title = "Paired test" if self.paired else "Test"
        found = self.edges[self.edges["significant"]].sort_values("p_value", kind="stable")
        head = (
            f"{title} that the {len(self.classes)} classes have the same partial correlations: "
            f"p = {self.p_value:.2g}\nPairs that differ: {len(found):,} of {len(self.edges):,}"
        )
        if found.empty:
            return head
        shown = found.drop(columns="significant").head(10)
        return f"{head}\n{shown.to_string(index=False, float_format='{:.3g}'.format)}"


def difference_tests(loss: Gaussian, fdr: float = 0.05, random_state: Any = 0) -> DifferenceTests:
    """Test whether the classes have the same partial correlations, and which of those differ.

    For each pair, the classes' unshrunk partial correlations r_k are compared on Fisher's scale,
    z_k = artanh r_k, by Σ_k (z_k − z̄)²/var z_k. The overall test combines the largest of such
    statistics with their sum, so that it finds both one large difference and many small ones. It
    gives most weight to the pairs that are linked in the classes taken together.

    The variances are measured on random halves of the rows, which take whole subjects or stretches
    of time. So they allow for missing values, ranks, ratings and a `Data`'s regression, and for
    subjects that are in several classes. The classes' units play no part.

    Parameters
    ----------
    loss : Gaussian
        For a precision matrix, with ``by=`` or a dict of tables. For a paired test, give it
        ``cg.Data(X, subjects=...)``.
    fdr : float
        The expected share of equal pairs among those that are `significant`.
    random_state : int or Generator
        Seeds the halves.

    Returns
    -------
    DifferenceTests
        The overall `p_value`, and each pair's test in `edges`.

    Examples
    --------
    >>> import numpy as np
    >>> import convexgraph as cg
    >>> X = np.random.default_rng(0).normal(size=(400, 4))
    >>> X[200:, 1] += X[200:, 0]
    >>> tests = cg.difference_tests(cg.Gaussian(X, by=np.arange(400) >= 200))
    >>> tests.edges.loc[tests.edges["significant"], ["source", "target"]].to_numpy().tolist()
    [[0, 1]]
    """
    from scipy import stats

    sample = _checked(loss)
    if positive(fdr, "fdr") >= 1:
        raise ValueError(f"fdr must be below 1, but it is {fdr}. For 5%, pass 0.05.")
    numbers = 4 * halves.DRAWS * len(sample.members) * sample.p**2
    require_memory(numbers, f"Testing the differences among {sample.p:,} variables", TOO_WIDE)
    warn_of_harm(sample)
    freedom = len(sample.members) - 1
    with blas_threads(sample.p):
        if sample.observations is None:  # There are no rows to halve, so we take them as normal.
            sizes = np.array([[own.n_samples] for own in sample.members])
            r, statistics = _direct_test(sample, sizes, 1.0)
        else:
            contrasts = halves.contrasts(sample, np.random.default_rng(random_state))
            score = contrasts.of_residuals
            r, statistics = _direct_test(sample, score.weights + 3, score.pairing)
            if np.isnan(sample.observations.rows).any():
                # The direct test is then a little too bold, since such an S is noisier than one of
                # any complete rows. The score test is bold only beside a pair that differs.
                statistics = np.minimum(statistics, score.found)
    p_values = stats.chi2.sf(statistics, freedom)
    q_values = stats.false_discovery_control(p_values)
    j, k = np.triu_indices(sample.p, 1)
    index = pd.Index(sample.names, tupleize_cols=False)
    edges = {
        "source": index[j],
        "target": index[k],
        "difference": r[1] - r[0] if len(r) == 2 else np.ptp(r, axis=0),
        "p_value": p_values,
        "q_value": q_values,
        "significant": q_values <= fdr,
    }
    classes = list(sample.classes or ())
    if sample.observations is None:
        return DifferenceTests(float(q_values.min()), pd.DataFrame(edges), classes, False)
    p_value = overall.p_value(contrasts, freedom)
    is_paired = resampling.is_paired(sample.observations)
    return DifferenceTests(p_value, pd.DataFrame(edges), classes, is_paired)


def _direct_test(sample: Sample, rows: Array, pairing: Array | float) -> tuple[Array, Array]:
    """Return the classes' partial correlations, and each pair's χ² statistic.

    `rows` is the number of plain normal rows that would be as precise as each class's own.
    """
    r, spent = _estimates(sample, rows)
    # Holding the other variables fixed costs rows. That part of the variance is not paired.
    variances = 1 / np.maximum(rows - spent - 3, LEAST_FREEDOM) - (1 - pairing) / rows
    return r, halves.heterogeneity(np.arctanh(r), 1 / variances)


def _estimates(sample: Sample, rows: Array) -> tuple[Array, Array]:
    """Return each class's partial correlations, and the rows that its regressions have spent."""
    sizes = np.median(rows, axis=1)
    are_many = sizes.min() >= ROWS_PER_VARIABLE * sample.p
    found = []
    for name, member, n in zip(sample.classes or (), sample.members, sizes):
        with in_class(name):
            R = to_correlation(member.matrix)
            found.append(partial_correlations(R, round(n), sample.names, least_squares=are_many))
    r, spent = zip(*found)
    return np.array(r), np.array(spent)


def _checked(loss: Loss) -> Sample:
    """Return the loss's sample, or refuse a loss for which the tests do not hold."""
    example = "cg.difference_tests(cg.Gaussian(X, by='group'))"
    if not isinstance(loss, Loss):
        raise TypeError(
            f"difference_tests takes a loss, as in {example}, not a {type(loss).__name__}. The "
            "tests need no penalty."
        )
    if not isinstance(loss, Gaussian) or loss.target != "precision":
        raise ValueError(
            "difference_tests compares partial correlations, and so needs the Gaussian loss for a "
            "precision matrix. For binary data, give that loss correlation='polychoric'."
        )
    if len(loss.classes or ()) < 2 or len(loss.names) < 2:
        raise ValueError(f"difference_tests needs two classes and two variables, as in {example}.")
    for name, member in zip(loss.classes or (), loss._sample.members):
        if member.n_samples is None:
            raise ValueError("difference_tests needs n_samples= beside covariance=.")
        if member.n_samples < FEWEST_ROWS:
            raise ValueError(
                f"Class {name!r} has {counted(member.n_samples, 'row')}, and difference_tests "
                f"needs {FEWEST_ROWS} in each. Drop it, or join it to another."
            )
    return loss._sample
