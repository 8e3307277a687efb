"""The data of a user's loss, and its function, which is compiled on first use."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from convexgraph import notation
from convexgraph.compiler import latex
from convexgraph.compiler.calling import Function, Written, called, checked_cost, stated
from convexgraph.compiler.compile import compiled
from convexgraph.compiler.refitting import is_dropped
from convexgraph.compiler.statement import Statement
from convexgraph.data.estimation import Method
from convexgraph.data.observations import Observations
from convexgraph.loss_functions.flat import Flat
from convexgraph.losses import custom_checks, custom_units
from convexgraph.losses.custom_scoring import CustomScoring
from convexgraph.numerics.linalg import Array
from convexgraph.splits.base import Conic
from convexgraph.terms.covariance import CovarianceSample
from convexgraph.terms.regularizer import Regularizer, Strength
from convexgraph.terms.term import Formula

if TYPE_CHECKING:
    import cvxpy as cp

# While a strength has neither a value nor a list, these stand in for its middle and least values.
MIDDLE_STRENGTH = 1.0
LEAST_STRENGTH = 1e-6


class LossStrengths(Regularizer):
    """The strengths of a user's loss, which are tuned as those of a `Custom` are."""

    def __init__(self, strengths: Mapping[str, Strength]) -> None:
        if taken := [name for name in strengths if name.startswith("_") or hasattr(self, name)]:
            raise TypeError(f"A strength cannot be called {taken[0]!r}. Rename it.")
        self._strengths = self._inner = tuple(strengths)
        for name, value in strengths.items():
            setattr(self, name, self._tunable(name, value))

    @property
    def _label(self) -> str:
        return "CustomLoss"

    @property
    def values(self) -> dict[str, Any]:
        """Each strength: a number, a tuple of candidates, or None."""
        return {name: vars(self)[name] for name in self._strengths}

    def middle_values(self) -> dict[str, float]:
        """Return a number for each, with a middle candidate for one that is still free."""
        lists = {
            name: np.sort(MIDDLE_STRENGTH if v is None else v, None)
            for name, v in self.values.items()
        }
        return {name: float(own[len(own) // 2]) for name, own in lists.items()}

    def least_values(self) -> dict[str, float]:
        """Return a number for each, with the least candidate for one that is still free."""
        values = self.values
        return {
            name: float(np.min(LEAST_STRENGTH if v is None else v)) for name, v in values.items()
        }


class Arguments(NamedTuple):
    """What the function gets after Θ."""

    data: Array  # S, or the rows.
    per_row: Mapping[str, Array]
    strengths: Mapping[str, float]

    def of_rows(self, chosen: Array) -> Arguments:
        """Return the arguments for some of the rows, which may repeat."""
        per_row = {name: values[chosen] for name, values in self.per_row.items()}
        return Arguments(self.data[chosen], per_row, self.strengths)


@dataclass(frozen=True, eq=False, kw_only=True)
class CustomSample(CovarianceSample):
    """A loss on the rows has S too, from which the penalties take their default weights."""

    function: Function
    estimates: str
    takes_rows: bool
    is_likelihood: bool
    strengths: LossStrengths
    # What the checks of the function have found. Samples on other rows share it.
    verdicts: dict[str, str] = field(default_factory=dict)

    @property
    def kind(self) -> str:
        return self.estimates

    @property
    def title(self) -> str:
        return f"CustomLoss({self.function.name})"

    @cached_property
    def summary(self) -> str:
        if not self.takes_rows:
            return super().summary
        scaled = "; X is standardised" if self.standardize else ""
        return super(CovarianceSample, self).summary + scaled

    @cached_property
    def penalty_notes(self) -> tuple[str, ...]:
        """Counts and categories cannot be standardised, so their variances get no remark."""
        return () if self.takes_rows and self.kind == "interaction" else super().penalty_notes

    @property
    def assumed(self) -> Method | None:
        return None if self.takes_rows else self.method

    @property
    def tunable(self) -> LossStrengths:
        return self.strengths

    def tuned_to(self, name: str, value: float) -> Self:
        """The latest result is kept, so that a path along a penalty compiles the loss only once."""
        key, latest = vars(self).get("_latest", (None, None))
        if key != (name, value):
            latest = replace(self, strengths=self.strengths._tuned_to(name, value))
            vars(self)["_latest"] = (name, value), latest
        return latest

    def arguments(self, held_out: Observations | None = None) -> Arguments:
        """Return the function's arguments. Held-out rows get this sample's means and scales."""
        strengths = self.strengths.middle_values()
        if not self.takes_rows:
            S = self.covariance if held_out is None else self.held_out_covariance(held_out)
            return Arguments(S, {}, strengths)
        assert self.observations is not None and self.estimate is not None
        adjustment = self.estimate.adjustment
        observations = self.observations if held_out is None else held_out
        rows = adjustment.residuals if held_out is None else adjustment.of_new(held_out)
        if self.standardize:
            rows = (rows - self.estimate.centre) / self.spread
        per_row = dict(observations.extras)
        if observations.weights is not None:
            per_row["weights"] = observations.weights / observations.weights.mean()
        return Arguments(rows, per_row, strengths)

    def _written(self, arguments: Arguments, theta: cp.Expression) -> Written:
        # The function gets copies, since it may change them.
        keywords = {name: values.copy() for name, values in arguments.per_row.items()}
        data = arguments.data.copy()

        def fn(theta: cp.Expression) -> Any:
            return self.function.fn(theta, data, **keywords, **arguments.strengths)

        cost, constraints = checked_cost(called(fn, theta, self.title), self.title)
        if any(map(is_dropped, constraints)):
            raise ValueError(
                f"{self.title} has a constraint marked with drop_in_refit, but a refit minimises "
                "the whole loss. Move that constraint to a cg.Constraint."
            )
        return cost, constraints

    def statement_of(self, arguments: Arguments) -> Statement:
        """Call the function."""
        return Statement(partial(self._written, arguments), self.shape, self.title)

    @cached_property
    def statement(self) -> Statement:
        """What the function returns on this sample."""
        return self.statement_of(self.arguments())

    @cached_property
    def loss_function(self) -> Flat:
        statement = self.statement
        if self.takes_rows:
            custom_checks.require_mean_of_rows(self)
            loss = custom_units.on_rows(statement, self.arguments().data, self.kind)
        else:
            loss = custom_units.from_variances(statement, self.variances, self.kind)
            loss.splits = compiled(statement, loss, is_loss=True)
        loss.splits = [s.at(() if s.constraint else (1.0,)) for s in loss.splits]
        for split in loss.splits:
            split.source = self.title
        return loss

    def fresh(self) -> Self:
        return replace(self)

    def stated(self, theta: cp.Expression) -> Conic:
        return stated(self._written(self.arguments(), theta), self.title)

    def formula(self) -> Formula:
        symbols = [
            "X" if self.takes_rows else "S",
            *(self.observations.extras if self.observations else ()),
        ]
        shown = [self.strengths._shown(name) for name in self.strengths.values]
        text = ", ".join([*symbols, *(text for text, _ in shown)])
        arguments = ", ".join([*map(notation.symbol, symbols), *(own for _, own in shown)])
        name = self.function
        return Formula(f"{name.name}(Θ, {text})", rf"{name.latex}(\Theta, {arguments})")

    def typeset(self) -> Formula:
        arguments = self.arguments()
        strengths = {**arguments.strengths, **latex.stand_ins(self.strengths.values)}
        known = {notation.symbol(name): values for name, values in arguments.per_row.items()}
        known["X" if self.takes_rows else "S"] = arguments.data
        write = partial(self._written, arguments._replace(strengths=strengths))
        cost, conditions = latex.of(write, self.shape, known) or (None, "")
        if cost is None:
            return self.formula()
        return self.formula()._replace(latex=cost.text, where_latex=conditions)

    def require_resampling(self) -> None:
        custom_checks.require_resampling(self)

    def scoring(self) -> CustomScoring:
        return CustomScoring(self)
