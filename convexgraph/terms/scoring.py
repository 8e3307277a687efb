"""How a loss scores a fit, for the criteria that tune a model."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any, Generic, Self, TypeVar

import numpy as np

from convexgraph.data.moments import shared_rows
from convexgraph.data.observations import Observations
from convexgraph.numerics.linalg import Array, off
from convexgraph.terms.sample import Sample

if TYPE_CHECKING:
    from convexgraph.results.base import BaseFit

S = TypeVar("S", bound=Sample)
Score = Callable[[Any], float]  # A function of what `Scoring.estimate` gives. Lower is better.


class Scoring(ABC, Generic[S]):
    """The scores of one sample's fits. A new loss writes `held_out_loss` and `deviance`."""

    notes: tuple[str, ...] = ()  # What the scores leave out.

    def __init__(self, sample: S) -> None:
        self.sample = sample

    def estimate(self, fit: BaseFit) -> Any:
        """Return what the scores take of a fit. That is Θ, unless the loss has other unknowns."""
        return fit._estimate

    def held_out_notes(self) -> tuple[str, ...]:
        """Return what a reader of the held-out losses should know."""
        return ()

    @abstractmethod
    def held_out_loss(self, training: S, held_out: Observations) -> Score:
        """Return the mean loss of the held-out rows, for a Θ that was fitted to `training`."""

    @abstractmethod
    def deviance(self, theta: Any) -> float:
        """Return −2 × the log-likelihood of the sample, up to a constant."""

    def refit_deviance(self, theta: Any) -> float:
        """Return the deviance of a refit, free of any bias that the loss itself has."""
        return self.deviance(theta)

    def signals(self, theta: Any, j: Array, k: Array) -> Array:
        """Return about how much deviance each of these entries of a refit saves in one row."""
        return theta[j, k] ** 2 / (theta.diagonal()[j] * theta.diagonal()[k])

    def covariance_of(self, theta: Any, j: Array, k: Array) -> Array | None:
        """Return the covariance of a refit's edges from one row, if known. It refines `signals`."""
        return None

    def residuals(self, theta: Array) -> Array | None:
        """Return the association that a refit leaves out for each pair, if that is known.

        For a pair without an edge, √n times it is about standard normal.
        """
        return None

    def bounded(self) -> Self:
        """Return scores that no fit can drive to −∞ through a defect of S."""
        return self

    def likelihood(self) -> Scoring:
        """Return the scoring of a loss whose deviance can compare structures: usually its own."""
        return self

    @property
    def has_cliff(self) -> bool:
        """Whether there are so few rows that weak penalties drive the deviance to −∞."""
        return False

    @cached_property
    def efficiency(self) -> Array:
        """For each variable, what a row is worth, as a share of an exact normal measurement."""
        return np.ones(self.sample.p)

    @cached_property
    def shared_rows(self) -> Array | None:
        """How many rows each pair of variables shares, or None where no value is missing."""
        observations = self.sample.observations
        if observations is None or self.sample.p == 1 or not np.isnan(observations.rows).any():
            return None
        worth = (self.sample.n_samples or 1) / len(observations)
        return worth * shared_rows(observations.rows)

    @cached_property
    def n(self) -> float:
        """The sample size that criteria use: the mean number of rows that a pair shares."""
        if self.shared_rows is None:
            return float(self.sample.n_samples or 1)
        p = self.sample.p
        return float(off(self.shared_rows).sum()) / (p * (p - 1))
