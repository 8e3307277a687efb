"""Solve one model at many strengths, reusing what they share."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from convexgraph.results.details import details_of
from convexgraph.results.fitting import fitted
from convexgraph.results.joint import AnyFit
from convexgraph.solvers.problem import Memo, Point
from convexgraph.terms.specification import Specification


class Solving(NamedTuple):
    """The arguments of `Model.solve` that many fits share."""

    solver: str = "auto"
    tol: float = 1e-6
    max_iter: int | None = None


@dataclass
class Walker:
    """A model whose free settings are all strengths, and the point it was last solved at."""

    spec: Specification
    solving: Solving = Solving()
    memo: Memo = field(default_factory=dict)
    last: Point | None = None

    def fit(self, params: Mapping[str, float]) -> AnyFit:
        fit = fitted(self.spec.fixed(params), *self.solving, start=self.last, memo=self.memo)
        self.resume(fit)
        return fit

    def resume(self, fit: AnyFit) -> None:
        """Start the next fit from this one."""
        self.last = details_of(fit).point
