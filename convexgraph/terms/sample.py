"""The statistic that a loss needs of the data, such as the covariance matrix S."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Self

from convexgraph.data.adjustment import Adjustment
from convexgraph.data.estimation import Method
from convexgraph.data.names import Names
from convexgraph.data.observations import Observations
from convexgraph.errors import counted
from convexgraph.loss_functions.base import LossFunction
from convexgraph.numerics.linalg import Array
from convexgraph.splits.base import Conic
from convexgraph.terms.term import Formula

if TYPE_CHECKING:
    import cvxpy as cp

    from convexgraph.terms.regularizer import Regularizer
    from convexgraph.terms.scoring import Scoring

TOO_WIDE = "Keep fewer variables, or transpose the table if its variables are in rows."
SAVED_LOSSES: dict[str, type[Sample]] = {}  # Each subclass that has a `saved_as`, by that name.


@dataclass(frozen=True, eq=False, kw_only=True)
class Sample(ABC):
    """What one loss has computed from the observations, and how to compute it from others.

    Each loss has its own subclass. Solvers get its `loss_function`, and tuning its `scoring`.
    """

    names: Names
    n_samples: int | None  # What the rows are worth, once a regression and weights are counted.
    observations: Observations | None = None  # There are none where the user gave only S.
    classes: Names | None = None
    notes: tuple[str, ...] = ()  # What was done to the data. The loss warns, and each fit repeats.
    readings: tuple[str, ...] = ()  # Likewise, but the user asked for it, so there is no warning.
    incomplete: Array | None = None  # The rows that were dropped for their missing values.
    share: float = 1.0  # The factor on all strengths, so that they act as they do on all the rows.

    sums_rows: ClassVar[bool] = False  # Whether the loss is a sum over the rows, and not a mean.
    is_slow: ClassVar[bool] = False  # Whether a fit is so slow that racing pays on any grid.
    saved_as: ClassVar[str | None] = None  # Its name in a saved file, if it can be saved.

    def __init_subclass__(cls) -> None:
        if name := vars(cls).get("saved_as"):
            SAVED_LOSSES[name] = cls

    @property
    def p(self) -> int:
        return len(self.names)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of Θ."""
        return self.p, self.p

    @property
    def members(self) -> list[Sample]:
        """Each class's sample. One without classes is its own only member."""
        return [self]

    @property
    def summary(self) -> str:
        return counted(self.p, "variable") + self._rows_in_words

    @property
    def _rows_in_words(self) -> str:
        if not self.n_samples:
            return ""
        rows = self.n_samples if self.observations is None else len(self.observations)
        worth = "" if rows == self.n_samples else f" (worth {self.n_samples:,})"
        return f", {counted(rows, 'row')}{worth}"

    @property
    def adjustment(self) -> Adjustment | None:
        """The regression that was removed from the rows, if the loss can take residuals."""
        return None

    def lagged(self) -> Array | None:
        """Return the coefficients of the past, or None if the data has no lags."""
        return None if self.adjustment is None else self.adjustment.lagged()

    @property
    def assumed(self) -> Method | None:
        """How S is estimated, or None if the loss does not take the rows to be normal."""
        return None

    @property
    def penalty_notes(self) -> tuple[str, ...]:
        """What a penalised fit should warn its reader of."""
        return ()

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

    def typeset(self) -> Formula:
        """Return the formula with fuller LaTeX, where that takes running the user's code."""
        return self.formula()

    @abstractmethod
    def formula(self) -> Formula:
        """Return the loss as it prints."""

    @abstractmethod
    def on(self, observations: Observations) -> Self:
        """Return the same loss on other observations, such as a fold's."""

    @abstractmethod
    def scoring(self) -> Scoring:
        """Return how the fits of this loss are scored."""

    def saved(self) -> tuple[Array, dict[str, Any]]:
        """Return what a refit needs of the data: one array, and further entries for JSON."""
        raise NotImplementedError

    @classmethod
    def loaded(cls, data: Array, record: Mapping[str, Any], names: Names) -> Sample:
        """Undo `saved`. The record also has the fit's `kind` and `n_samples`."""
        raise NotImplementedError

    # Wide data overrides these two.

    def quick_strengths(self) -> tuple[float, float] | None:
        """Return the range of a lasso's strength that is quick to solve, if not every one is."""
        return None

    def for_many_fits(self) -> Self:
        """Return a sample that refuses the strengths below that range."""
        return self

    # A loss that runs the user's code overrides the rest.

    @property
    def tunable(self) -> Regularizer | None:
        """What holds the loss's own strengths, if it can have any."""
        return None

    def tuned_to(self, name: str, value: float) -> Self:
        """Return the sample with one of those strengths fixed."""
        raise NotImplementedError

    def require_resampling(self) -> None:  # noqa: B027
        """Raise an error if the loss would be the same on other rows."""

    def fresh(self) -> Self:
        """Return the sample with the user's code yet to be run."""
        return self

    def stated(self, theta: cp.Expression) -> Conic | None:
        """Return the user's own cvxpy form."""
        return None
