"""The ways to state a method of a study: as a model, as penalties alone, or as a function."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from convexgraph.losses.frobenius import Frobenius
from convexgraph.losses.gaussian import Gaussian
from convexgraph.losses.ising import Ising
from convexgraph.model import Model
from convexgraph.numerics.linalg import Array
from convexgraph.simulate import Design
from convexgraph.terms.loss import Loss
from convexgraph.terms.term import Term
from convexgraph.tuning.select import select

LOSSES: dict[str, Callable[[Array], Loss]] = {
    "precision": Gaussian,
    "covariance": Frobenius,
    "interaction": Ising,
}


@dataclass(frozen=True)
class Method:
    """One method, ready to be run on any draw."""

    given: Any
    criterion: str  # For the strengths that a model leaves free.

    @property
    def is_model(self) -> bool:
        return isinstance(self.given, Model | Term)

    @property
    def summary(self) -> str:
        """What must be the same for a saved run to count. Of a function we cannot tell."""
        if not self.is_model:
            return ""
        return f"{self.criterion}: {(Model() + self.given).terms}"

    def __call__(self, rows: Array, design: Design) -> Any:
        if self.is_model:
            return self._fitted(rows, design)
        return self.given(rows, design=design) if self._takes_design else self.given(rows)

    @property
    def _takes_design(self) -> bool:
        try:
            return "design" in inspect.signature(self.given).parameters
        except ValueError:  # Some built-in functions have no signature.
            return False

    def _fitted(self, rows: Array, design: Design) -> Any:
        stated = Model() + self.given
        has_loss = len(stated.penalties) < len(stated.terms)
        loss = stated.loss._like(rows) if has_loss else LOSSES[design.kind](rows)
        model = Model(loss, *stated.penalties)
        return select(model, self.criterion) if model._spec.free else model.solve()
