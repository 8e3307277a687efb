"""Solve one model at many strengths, reusing what they share."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from convexgraph.results.details import details_of
from convexgraph.results.fit import Fit, with_matrix
from convexgraph.results.fitting import fitted
from convexgraph.results.joint import AnyFit
from convexgraph.solvers.fast import lean_glasso
from convexgraph.solvers.problem import Memo, Point
from convexgraph.terms.specification import Specification

BOOKMARKED = 300  # Variables.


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
    latest: AnyFit | None = None

    def fit(self, params: Mapping[str, float]) -> AnyFit:
        fit = fitted(self.spec.fixed(params), *self.solving, start=self.last, memo=self.memo)
        self.resume(fit)
        return fit

    def sketch(self, params: Mapping[str, float]) -> AnyFit:
        """Return a fit to score, which may have the words and the objective of an earlier one.

        On a small graphical lasso, describing the model anew would cost more than solving it.
        """
        earlier = self.last and self.last.state
        if isinstance(earlier, lean_glasso.Settled) and isinstance(self.latest, Fit):
            (lam,) = params.values()
            radius = lam * self.spec.sample.share
            target = self.solving.tol * len(earlier.S)
            edge = radius if earlier.edge else 0.0
            if radius and (found := lean_glasso.lasso(earlier.S, radius, edge, target, earlier)):
                self.last = Point(found.theta, [], [], state=found)
                return with_matrix(self.latest, found.theta)
        return self.fit(params)

    def bookmark(self) -> Point | None:
        """Return the last point, if the next fit depends on nothing else and it is small."""
        state = self.last and self.last.state
        small = isinstance(state, lean_glasso.Settled) and len(state.S) <= BOOKMARKED
        return self.last if small else None

    def resume(self, fit: AnyFit) -> None:
        """Start the next fit from this one."""
        self.last = details_of(fit).point
        self.latest = fit
