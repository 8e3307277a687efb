"""Least squares on subjects' means, covariates and earlier rows, for all the variables at once.

The predictors are removed one kind after another, first from the rows and from the kinds still to
come. By the Frisch–Waugh theorem, that gives the same residuals as one regression on them all.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from convexgraph.data.observations import Observations
from convexgraph.numerics.linalg import Array

DEPENDENT = 1e-11  # A predictor with this share of its variance left repeats others.


class Coefficients(NamedTuple):
    """A fitted regression."""

    means: Array  # A row for each subject, or one row.
    of_covariates: Array  # q×p.
    of_past: Array  # A matrix for each of those in the stack of the past.


class Groups:
    """The rows of each subject, or all the rows as one group."""

    def __init__(self, observations: Observations, weights: Array) -> None:
        n = len(observations)
        subjects = np.zeros(n, int) if observations.centred_on is None else observations.centred_on
        self.subjects, self.numbers = np.unique(subjects, return_inverse=True)
        self.shares = weights / np.bincount(self.numbers, weights)[self.numbers]
        self._mean = sparse.csr_array((self.shares, (self.numbers, np.arange(n))))

    def means(self, values: Array) -> Array:
        """Return each group's weighted mean of each column."""
        return self._mean @ values

    def centred(self, values: Array) -> Array:
        return values - self.means(values)[self.numbers]

    def filled(self, values: Array) -> Array:
        """Put its group's mean in the place of each missing value, or else its column's mean."""
        is_seen = ~np.isnan(values)
        if is_seen.all():
            return values
        known = np.nan_to_num(values)
        overall = known.sum(axis=0) / np.maximum(is_seen.sum(axis=0), 1)
        seen = self.means(is_seen * 1.0)
        means = np.where(seen > 0, self.means(known) / np.where(seen > 0, seen, 1.0), overall)
        return np.where(is_seen, values, means[self.numbers])


class LeastSquares:
    """Weighted least squares on each of a stack of n×q matrices of predictors.

    `predictors` have had other predictors removed, and `before` are the same without that. The
    comparison shows which of them have nothing left but rounding.
    """

    def __init__(self, predictors: Array, before: Array, weights: Array) -> None:
        self.predictors = predictors
        self.weighted = (weights[:, None] * predictors).mT
        sizes = np.sqrt(weights @ (before - before.mean(axis=-2, keepdims=True)) ** 2)
        is_varying = np.ptp(before, axis=-2) > 0
        scale = np.where(is_varying, 1 / np.where(is_varying, sizes, 1.0), 0.0)
        products = scale[..., :, None] * (self.weighted @ predictors) * scale[..., None, :]
        values, vectors = np.linalg.eigh(products)
        is_kept = values > DEPENDENT
        vectors = scale[..., :, None] * vectors
        reciprocals = np.where(is_kept, 1 / np.where(is_kept, values, 1.0), 0.0)
        self.inverse = (vectors * reciprocals[..., None, :]) @ vectors.mT
        self.rank = int(is_kept.sum(axis=-1).max())

    def coefficients(self, responses: Array) -> Array:
        return self.inverse @ (self.weighted @ responses)

    def residuals(self, responses: Array) -> Array:
        return responses - self.predictors @ self.coefficients(responses)

    def variances(self) -> Array:
        """Return each coefficient's variance, for independent errors of unit variance."""
        return ((self.inverse @ self.weighted) ** 2).sum(axis=-1)


class Predictors:
    """What some observations are regressed on.

    The past is a stack of matrices. It has one matrix, of all the variables at all the lags, or a
    matrix for each variable with only its own lags. A missing value in it counts as the mean.
    """

    def __init__(self, observations: Observations, weights: Array) -> None:
        n, p = observations.rows.shape
        self.observations = observations
        self.groups = Groups(observations, weights)
        covariates = observations.covariates
        self.covariates = np.zeros((n, 0)) if covariates is None else covariates
        past = np.zeros((n, 0, p)) if observations.past is None else observations.past
        self.flat_past = self.groups.filled(past.reshape(n, -1))

    def stacked(self, flat_past: Array) -> Array:
        if not self.observations.own_past_only:
            return flat_past[None]
        return flat_past.reshape(len(flat_past), self.observations.lags, -1).transpose(2, 0, 1)

    def from_past(self, of_past: Array) -> Array:
        """Return what the earlier rows predict."""
        predicted = self.stacked(self.flat_past) @ of_past
        return predicted[:, :, 0].T if self.observations.own_past_only else predicted[0]


class Regression(Predictors):
    """The regression of one set of observations, ready for any complete table in their place."""

    def __init__(self, observations: Observations, weights: Array) -> None:
        super().__init__(observations, weights)
        self.weights = weights
        centred = self.groups.centred(self.covariates)
        self.on_covariates = LeastSquares(centred, self.covariates, weights)
        left = self.on_covariates.residuals(self.groups.centred(self.flat_past))
        self.on_past = LeastSquares(self.stacked(left), self.stacked(self.flat_past), weights)

    @cached_property
    def rank(self) -> int:
        """The coefficients that each variable's regression has, beside the means."""
        return self.on_covariates.rank + self.on_past.rank

    def fitted(self, rows: Array) -> tuple[Coefficients, Array]:
        """Return the coefficients, and the fitted values."""
        centred = self.groups.centred(rows)
        responses = centred.T[:, :, None] if self.observations.own_past_only else centred[None]
        of_past = self.on_past.coefficients(responses)
        from_past = self.from_past(of_past)
        of_covariates = self.on_covariates.coefficients(self.groups.centred(rows - from_past))
        predicted = from_past + self.covariates @ of_covariates
        means = self.groups.means(rows - predicted)
        return Coefficients(means, of_covariates, of_past), predicted + means[self.groups.numbers]
