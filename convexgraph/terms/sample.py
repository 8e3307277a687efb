"""The data under one loss, as the rest of the library sees it: named, and ready to resample."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd

from convexgraph.data.moments import shared_rows
from convexgraph.data.names import Names
from convexgraph.errors import counted
from convexgraph.loss_functions.base import LossFunction
from convexgraph.numerics.linalg import Array, off
from convexgraph.splits.base import Conic
from convexgraph.terms.term import Formula

if TYPE_CHECKING:
    import cvxpy as cp

TOO_WIDE = "Keep fewer variables, or transpose the table if its variables are in rows."


@dataclass(frozen=True, eq=False, kw_only=True)
class Sample(ABC):
    """Each loss has its own subclass. Solvers get only its `loss_function`."""

    names: Names
    n_samples: int | None
    notes: tuple[str, ...] = ()  # What was done to the data; every fit repeats it.
    readings: tuple[str, ...] = ()  # Likewise, but asked for, and so no cause for a warning.
    rows: Array | None = None  # The observations, where there are any.
    kept: Array | None = None  # Which of the user's rows they are.
    index: pd.Index | None = None  # The labels of the user's rows.
    share: float = 1.0  # What strengths are multiplied by, to mean what they do on all the rows.

    is_wide = False  # Whether it avoids p×p matrices, and so scores a sparse Θ.
    sums_rows = False  # Whether the loss is a sum over the rows, and not a mean.
    users_code = False  # Whether the loss is a function of the user's.

    @property
    def p(self) -> int:
        return len(self.names)

    @property
    def shape(self) -> tuple[int, ...]:
        """That of Θ."""
        return self.p, self.p

    def components(self, threshold: float) -> Array | None:
        """Label sets of variables between which no |s_jk| is above the threshold, if it can."""
        return None

    def on_variables(self, chosen: Array) -> Sample:
        """Return the loss on some of the variables, where it has `components`."""
        raise NotImplementedError

    def tuning_range(self) -> tuple[float, float] | None:
        """Return the thresholds between which wide data has edges and can be solved."""
        return None

    def for_many_fits(self) -> Self:
        """Return the sample with a lower limit on its components, for a range of our own."""
        return self

    def strata(self) -> list[Array]:
        """Return the sets of rows, by position, that are resampled apart."""
        assert self.rows is not None
        return [np.arange(len(self.rows))]

    @property
    def summary(self) -> str:
        rows = f", {counted(self.n_samples, 'row')}" if self.n_samples else ""
        return counted(self.p, "variable") + rows

    @property
    @abstractmethod
    def kind(self) -> str:
        """What Θ is: "precision", "covariance" or "interaction"."""

    @property
    @abstractmethod
    def loss_function(self) -> LossFunction:
        """The loss as a function of Θ."""

    @property
    @abstractmethod
    def matrix(self) -> Array:
        """A covariance matrix, from which penalties take their default weights."""

    @abstractmethod
    def formula(self) -> Formula:
        """Return the loss as it prints."""

    @abstractmethod
    def on_rows(self, rows: Array) -> Self:
        """Return the same loss on some of the observations."""

    @abstractmethod
    def scorer(self, rows: Array) -> Callable[[Array], float]:
        """Return the loss on held-out observations, for each row, as a function of Θ."""

    @abstractmethod
    def deviance(self, theta: Array, n: float) -> float:
        """Return −2 × the log-likelihood of n observations, up to a constant."""

    @property
    def can_interpolate(self) -> bool:
        """Whether there are so few rows that weak penalties drive the deviance to −∞."""
        return False

    @property
    def penalty_notes(self) -> tuple[str, ...]:
        """What a penalised fit should warn its reader of."""
        return ()

    @cached_property
    def efficiency(self) -> Array:
        """For each variable, what a row is worth, as a share of an exact normal measurement."""
        return np.ones(self.p)

    def rows_per_pair(self) -> tuple[float, Array | None]:
        """Return the mean number of rows that a pair shares, and each pair's if there are gaps."""
        if self.rows is None or self.p == 1 or not np.isnan(self.rows).any():
            return float(self.n_samples or 1), None
        shared = shared_rows(self.rows)
        return float(off(shared).sum()) / (self.p * (self.p - 1)), shared

    def refit_deviance(self, theta: Array, n: float) -> float:
        """Return the deviance of a refit, free of any bias that the loss itself has."""
        return self.deviance(theta, n)

    def signals(self, theta: Array, j: Array, k: Array) -> Array:
        """Return about the deviance that these entries of an unshrunk Θ save, for each row."""
        return theta[j, k] ** 2 / (theta.diagonal()[j] * theta.diagonal()[k])

    def with_likelihood(self) -> Sample:
        """Return the sample under a loss whose deviance can compare structures."""
        return self

    def require_resampling(self) -> None:  # noqa: B027
        """Refuse, if the loss would be the same on other rows."""

    def fresh(self) -> Self:
        """Return the sample with the user's code, if it has any, yet to be run."""
        return self

    def stated(self, theta: cp.Expression) -> Conic | None:
        """Return the user's own cvxpy form, if the loss has one."""
        return None

    def for_scoring(self) -> tuple[Self, list[str]]:
        """Return the sample with a score that no fit can drive to −∞, and notes on that."""
        return self, []
