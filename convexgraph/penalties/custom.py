"""Penalties and constraints written in cvxpy, and compiled to the fast solvers where possible."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Self

import cloudpickle

from convexgraph.compiler.compile import compiled
from convexgraph.compiler.statement import (
    Statement,
    called,
    checked_constraints,
    checked_cost,
    require_convex,
    with_true_shapes,
)
from convexgraph.splits.base import Conic, Split
from convexgraph.terms.regularizer import Regularizer, Strength
from convexgraph.terms.sample import Sample
from convexgraph.terms.term import Formula

if TYPE_CHECKING:
    import cvxpy as cp


class Written(Regularizer):
    """A term given by a function from a cvxpy matrix to a cost and constraints.

    Each solve calls the function anew, since what it reads may have changed.
    """

    _splits: list[Split] | None = None  # Set on the copy that one path or selection works with.

    def __init__(self, fn: Callable[[Any], Any] | None) -> None:
        if not callable(fn):
            raise TypeError(
                f"{type(self).__name__} needs fn, a function of the cvxpy matrix theta."
            )
        self.fn = fn

    @property
    def _name(self) -> str:
        name = getattr(self.fn, "__name__", "<lambda>")
        return "fn" if name == "<lambda>" else name

    @property
    def _title(self) -> str:
        return f"{type(self).__name__}({self._name})"

    def __getstate__(self) -> bytes:
        return cloudpickle.dumps(vars(self))  # Plain pickle refuses a lambda.

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(cloudpickle.loads(state))

    def _written(self, theta: cp.Expression) -> tuple[Any, list[Any]]:
        raise NotImplementedError

    def _read(self, sample: Sample) -> Self:
        return self._with(_splits=self._bind(sample))

    def _bind(self, sample: Sample) -> list[Split]:
        if self._splits is not None:
            return self._splits
        return compiled(Statement(self._written, sample.p, self._title))

    def _stated(self, theta: cp.Expression) -> Conic:
        cost, constraints = self._written(theta)
        require_convex(cost, self._title)
        costs = [] if cost is None else [with_true_shapes(cost)]
        return Conic(costs, [with_true_shapes(constraint) for constraint in constraints])


class Custom(Written):
    """The penalty λ·fn(Θ), for any convex function written in cvxpy.

    A non-negative sum of absolute values, ℓ₁ norms, Euclidean norms and squares of affine
    expressions of Θ runs on the fast solvers, with a certificate. Anything else goes to the
    conic solver; `Model.explain` tells which.

    Parameters
    ----------
    lam : float or list of float, optional
        The strength λ. Leave it out, or give a list, to tune it.
    fn : callable
        Takes the p×p cvxpy matrix Θ, in the order of the data's columns. Returns a convex
        scalar expression, or ``(expression, constraints)``, which may have variables of their own.
    """

    def __init__(self, lam: Strength = None, fn: Callable[[Any], Any] | None = None) -> None:
        super().__init__(fn)
        self.lam = self._tunable("lam", lam)

    def __repr__(self) -> str:
        return f"Custom(lam={self.lam!r}, fn={self._name})"

    def _formula(self) -> Formula:
        lam, latex = self._shown(), self._name.replace("_", r"\_")
        return Formula(f"{lam[0]}·{self._name}(Θ)", rf"{lam[1]}\operatorname{{{latex}}}(\Theta)")

    def _written(self, theta: cp.Expression) -> tuple[Any, list[Any]]:
        return checked_cost(called(self.fn, theta, self._title), self._title)


class Constraint(Written):
    """The constraints fn(Θ), for any convex set written in cvxpy.

    Bounds on entries, fixed entries and equalities between two entries run on the fast solvers,
    with a certificate. Anything else goes to the conic solver.

    Parameters
    ----------
    fn : callable
        Takes the p×p cvxpy matrix Θ, in the order of the data's columns, and returns a list of
        cvxpy constraints.
    """

    _strengths = ()

    def __repr__(self) -> str:
        return f"Constraint(fn={self._name})"

    def _formula(self) -> Formula:
        latex = self._name.replace("_", r"\_")
        return Formula("", "", f"{self._name}(Θ)", rf"\operatorname{{{latex}}}(\Theta)")

    def _written(self, theta: cp.Expression) -> tuple[Any, list[Any]]:
        return None, checked_constraints(called(self.fn, theta, self._title), self._title)
