"""The Gaussian loss −log det Θ + tr(SΘ)."""

from __future__ import annotations

from typing import Any

import numpy as np

from convexgraph.arguments import one_of
from convexgraph.data.names import Names
from convexgraph.data.observations import Observations
from convexgraph.terms.covariance_loss import CovarianceLoss
from convexgraph.terms.gaussian_sample import GaussianSample
from convexgraph.terms.wide_sample import WIDE, WideSample, wide_sample


class Gaussian(CovarianceLoss):
    """The Gaussian negative log-likelihood, −log det Θ + tr(SΘ), over Θ ≻ 0.

    Parameters
    ----------
    X : array, DataFrame or Data, optional
        Observations in rows. S is their centred covariance, divided by n. A `Data` also tells of
        subjects, time, covariates and weights.
    standardize : bool or "pooled"
        Use the correlation matrix as S. With `by`, ``"pooled"`` gives all the classes one scale.
    target : {"precision", "covariance"}
        With ``"covariance"``, S⁻¹ takes the place of S, and Θ estimates the covariance.
    covariance : array or DataFrame, optional
        S itself, in place of `X`.
    n_samples : int, optional
        The number of rows behind `covariance`, which the information criteria need.
    missing : {"error", "drop", "pairwise", "em"}
        Refuse missing values, drop their rows, estimate each entry from the rows that have both
        values, or take the maximum-likelihood S. Only the last is right where it depends on other
        columns whether a value is missing.
    correlation : {"pearson", "spearman", "kendall", "polychoric", "robust"}
        The rank correlations become S through their sine transforms. ``"polychoric"`` takes
        each column with at most 10 values as a normal variable that was cut into levels.
        ``"robust"`` is a covariance that wild rows and heavy tails do not move.
    by : array or column name, optional
        Each row's class. The loss is then Σ_k w_k·f_k(Θ_k), with each class centred and
        standardised by itself. A dict from class to table, as `X` or `covariance`, does the same.
    class_weights : {"size", "equal"}
        w_k = n_k/mean n, or 1.

    Attributes
    ----------
    covariance : ndarray
        S.
    n_samples : int
        The number of rows, less those that a `Data`'s regression or weights use up.
    discounted : Series
        The rows that the robust estimate discounted, with their weights.
    names : tuple
        The variables' names.
    classes : tuple or None
        The classes: sorted, or in the order of a categorical or a dict.
    notes : tuple of str
        What was done to the data: rows dropped, or an indefinite estimate repaired.
    """

    def __init__(
        self,
        X: Any = None,
        standardize: bool | str = False,
        target: str = "precision",
        *,
        covariance: Any = None,
        n_samples: int | None = None,
        missing: str = "error",
        correlation: str = "pearson",
        by: Any = None,
        class_weights: str = "size",
    ) -> None:
        self.target = one_of(target, ("precision", "covariance"), "target")
        super().__init__(
            X,
            standardize,
            covariance=covariance,
            n_samples=n_samples,
            missing=missing,
            correlation=correlation,
            by=by,
            class_weights=class_weights,
        )

    def _new_sample(self, **fields: Any) -> GaussianSample:
        return GaussianSample(**fields, target=self.target)

    def _wide_sample(
        self, observations: Observations, names: Names, **fields: Any
    ) -> WideSample | None:
        plain = (self.target, self.correlation) == ("precision", "pearson")
        plain = plain and observations.weights is None
        if len(names) <= WIDE or not plain or np.isnan(observations.rows).any():
            return None
        return wide_sample(observations, names, bool(self.standardize), **fields)
