"""Solve one model at many values of its free settings, and reuse what the solves share."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from convexgraph.results.fitting import fitted
from convexgraph.results.joint import AnyFit
from convexgraph.solvers.problem import Memo, Point, Solving
from convexgraph.terms.specification import Specification


@dataclass
class Sweep:
    """A series of fits in which only the strengths change. Each starts from the one before."""

    spec: Specification
    solving: Solving = Solving()
    warm_starts: bool = True
    memo: Memo = field(default_factory=dict)
    start: Point | None = None

    def fit(self, params: Mapping[str, float]) -> AnyFit:
        """Return the fit at these values of the free settings."""
        fit = fitted(self.spec.fixed(params), self.solving, self.start, self.memo)
        self.resume(fit)
        return fit

    def resume(self, fit: AnyFit) -> None:
        """Start the next fit from this one."""
        if self.warm_starts:
            self.start = fit._details.point
