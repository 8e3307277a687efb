"""The maximum-likelihood mean and covariance of rows with missing values, by the EM algorithm.

Each step completes every row with its expected values, given those that it has, and takes the
moments of the completed rows. The estimate is right as long as whether a value is missing depends
only on values that were seen.

The same steps fit a multivariate t distribution, which is a normal one whose scale varies from row
to row. That scale is then one more missing value, and its expectation gives each row a weight.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from convexgraph.numerics import linalg
from convexgraph.numerics.linalg import Array, outer

MOST_STEPS = 2000  # Each closes the distance to the optimum by the share of information seen.
ACCURACY = 1e-8  # A step that changes no correlation by more is the last.
MOST_NUMBERS = 4_000_000  # In the matrices that are inverted at one time.


class Moments(NamedTuple):
    """A centre and a covariance matrix, or under a t distribution a scatter matrix."""

    mean: Array
    covariance: Array


class Expectation(NamedTuple):
    """What given moments say about the rows."""

    completed: Array  # The rows, with each missing value at its expectation.
    distances: Array  # Each row's squared Mahalanobis distance, in the values that it has.
    uncertainty: Array  # The weighted sum of the covariances of the rows' missing values.


class Incomplete:
    """Rows, in batches that miss equally many values, so that NumPy can take a batch at once."""

    def __init__(self, rows: Array) -> None:
        self.rows = rows
        self.is_missing = np.isnan(rows)
        counts = self.is_missing.sum(axis=1)
        self.seen = rows.shape[1] - counts
        self.batches = []
        for count in np.unique(counts[counts > 0]):
            own = np.flatnonzero(counts == count)
            for some in np.array_split(own, 1 + len(own) * count**2 // MOST_NUMBERS):
                columns = np.nonzero(self.is_missing[some])[1].reshape(len(some), count)
                self.batches.append((some[:, None], columns))

    def expected(self, moments: Moments, weights: Array) -> Expectation:
        """Take the E step, or raise LinAlgError if the covariance matrix K⁻¹ is singular.

        Given a row's other values, those in the set M have the covariance K_MM⁻¹, and the mean
        −K_MM⁻¹·K_MO·x_O. So only small matrices are inverted.
        """
        K = linalg.inverse(moments.covariance)
        if K is None:
            raise np.linalg.LinAlgError("The covariance matrix is singular.")
        p = len(K)
        centred = np.where(self.is_missing, 0.0, self.rows - moments.mean)
        pulls = centred @ K
        distances = np.einsum("ij,ij->i", centred, pulls)
        uncertainty = np.zeros(p * p)
        for rows, columns in self.batches:
            entries = p * columns[:, :, None] + columns[:, None, :]
            covariances = np.linalg.inv(K.ravel()[entries])
            own_pulls = pulls[rows, columns]
            centred[rows, columns] = means = -(covariances @ own_pulls[:, :, None])[:, :, 0]
            distances[rows[:, 0]] += (means * own_pulls).sum(axis=1)
            weighted = weights[rows, None] * covariances
            uncertainty += np.bincount(entries.ravel(), weighted.ravel(), p * p)
        return Expectation(centred + moments.mean, distances, uncertainty.reshape(p, p))

    def t_weights(self, distances: Array, tail: float) -> Array:
        """Return each row's weight under a t distribution with `tail` degrees of freedom."""
        if tail == np.inf:
            return np.ones(len(distances))
        return (tail + self.seen) / (tail + distances)

    def independent(self, weights: Array) -> Moments:
        """Return each column's own moments, without any correlation."""
        totals = weights @ ~self.is_missing
        mean = weights @ np.nan_to_num(self.rows) / totals
        return Moments(mean, np.diag(weights @ np.nan_to_num(self.rows - mean) ** 2 / totals))


def maximum_likelihood(
    table: Incomplete,
    weights: Array,
    start: Moments,
    tail: float = np.inf,
    shrinkage: float = 0.0,
    accuracy: float = ACCURACY,
) -> tuple[Moments, bool]:
    """Return the moments, and whether the steps converged.

    `tail` is the degrees of freedom of a t distribution, and is infinite for the normal one. Every
    step shrinks the correlations by the share `shrinkage`, as a prior of independence would.
    """
    moments = start
    for _ in range(MOST_STEPS):
        completed, distances, uncertainty = table.expected(moments, weights)
        row_weights = weights * table.t_weights(distances, tail)
        # The t weights average 1 at the optimum, and dividing by their sum gets there sooner.
        total = row_weights.sum()
        mean = row_weights @ completed / total
        spread = np.sqrt(row_weights)[:, None] * (completed - mean)
        S = (linalg.gram(spread.T) + linalg.sym(uncertainty)) / total
        S -= shrinkage * linalg.off(S)
        change = np.abs(S - moments.covariance) / outer(np.sqrt(S.diagonal()))
        moments = Moments(mean, S)
        if change.max() <= accuracy:
            return moments, True
    return moments, False
