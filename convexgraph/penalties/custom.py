"""Penalties and constraints written in cvxpy, and compiled to the fast solvers where possible."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any, Self

from convexgraph.compiler import latex
from convexgraph.compiler.calling import (
    Function,
    Written,
    called,
    checked_constraints,
    checked_cost,
    stated,
)
from convexgraph.compiler.compile import compiled
from convexgraph.compiler.statement import Statement
from convexgraph.splits.base import Conic, Split
from convexgraph.splits.composite.stack import Systems
from convexgraph.terms.regularizer import Regularizer, Strength
from convexgraph.terms.sample import Sample
from convexgraph.terms.term import Formula

if TYPE_CHECKING:
    import cvxpy as cp


class InCvxpy(Regularizer):
    """A term given by a function from a cvxpy matrix to a cost and constraints.

    Each solve calls the function anew, since what it reads may have changed.
    """

    _users_code = True
    # These are set on the copy that one path or selection works with. A strength within the
    # function can enter in any way, so the function is called and compiled for each of its values.
    _splits: list[Split] | None = None
    _systems: Systems | None = None

    def __init__(self, fn: Callable[..., Any] | None) -> None:
        self._function = Function(fn, type(self).__name__, "the cvxpy matrix theta")

    @property
    def fn(self) -> Callable[..., Any]:
        """The function."""
        return self._function.fn

    @property
    def _title(self) -> str:
        return f"{type(self).__name__}({self._function.name})"

    def _written(self, theta: cp.Expression, **strengths: Any) -> Written:
        raise NotImplementedError

    def _typeset(self, sample: Sample) -> Formula:
        free = latex.stand_ins({name: getattr(self, name) for name in self._inner})
        shape = sample.shape if self._joins else sample.shape[-2:]
        printed = latex.of(partial(self._written, **free), shape, {})
        if printed is None:
            return self._formula()
        cost, conditions = printed
        text = "" if cost is None else latex.product(self._shown()[1], cost.within(latex.PRODUCT))
        return self._formula()._replace(latex=text, where_latex=conditions)

    def _read(self, sample: Sample) -> Self:
        if all(isinstance(getattr(self, name), float) for name in self._inner):
            return self._with(_splits=self._bind(sample))
        return self._with(_systems={})

    def _bind(self, sample: Sample) -> list[Split]:
        if self._splits is not None:
            return self._splits
        statement = Statement(self._written, sample.shape, self._title)
        if statement.constraints:
            self._mark_tuned_bounds(statement)
        return compiled(statement, sample.loss_function, systems=self._systems)

    def _mark_tuned_bounds(self, statement: Statement) -> None:
        """Find the constraints that change with a tuned strength, by writing them at another."""
        for name, candidates in self._tuned.items():
            if name not in self._inner:
                continue
            value = getattr(self, name)
            others = (other for other in candidates or () if other != value)
            write = partial(self._written, **{name: next(others, 2 * value or 1.0)})
            with suppress(ValueError):  # The function may accept only the values it was given.
                statement.mark_tuned_bounds(Statement(write, statement.shape, self._title))

    def _stated(self, theta: cp.Expression) -> Conic:
        return stated(self._written(theta), self._title)


class Custom(InCvxpy):
    """The penalty λ·fn(Θ), for any convex function written in cvxpy.

    It is compiled for the fast solvers, and gets a certificate and exact structure. Only an atom
    that needs a power cone goes to the conic solver; `Model.explain` names it.

    Parameters
    ----------
    lam : float or list of float, optional
        The strength λ. Leave it out, or give a list, to tune it.
    fn : callable
        Takes the p×p cvxpy matrix Θ, in the order of the data's columns. Returns a convex
        scalar expression, or ``(expression, constraints)``, which may have variables of their own.
        Those appear in `Fit.parts`.
    **strengths : float or list of float or None
        Further non-negative strengths, which `fn` gets by name. Give None, or a list, to tune one.
        An inequality that depends on a tuned strength only shrinks, so a refit drops it, unless
        it is marked with `keep_in_refit`.
    """

    def __init__(
        self, lam: Strength = None, fn: Callable[..., Any] | None = None, **strengths: Strength
    ) -> None:
        super().__init__(fn)
        if taken := [name for name in strengths if name.startswith("_")]:
            raise TypeError(f"A strength cannot be called {taken[0]!r}. Drop the underscore.")
        self._strengths = ("lam", *strengths)
        self._inner = tuple(strengths)
        self.lam = self._tunable("lam", lam)
        for name, value in strengths.items():
            setattr(self, name, self._tunable(name, value))

    def __repr__(self) -> str:
        further = "".join(f", {name}={getattr(self, name)!r}" for name in self._inner)
        return f"{type(self).__name__}(lam={self.lam!r}, fn={self._function.name}{further})"

    def _formula(self) -> Formula:
        lam = self._shown()
        shown = [self._shown(name) for name in self._inner]
        text, arguments = ("".join(f", {pair[k]}" for pair in shown) for k in (0, 1))
        return Formula(
            f"{lam[0]}·{self._function.name}(Θ{text})",
            rf"{lam[1]}\,{self._function.latex}(\Theta{arguments})",
        )

    def _written(self, theta: cp.Expression, **strengths: Any) -> Written:
        fn = partial(self.fn, **{name: getattr(self, name) for name in self._inner} | strengths)
        return checked_cost(called(fn, theta, self._title), self._title)


class Coupling(Custom):
    """The penalty λ·fn([Θ_1, …, Θ_K]): a `Custom` that sees all the classes together.

    Parameters
    ----------
    lam, **strengths
        As for `Custom`.
    fn : callable
        Takes the list of the classes' cvxpy matrices, in the order of ``loss.classes``.
    """

    _joins = True

    def _stated(self, theta: cp.Expression) -> Conic:
        rows, p = theta.shape
        return super()._stated([theta[first : first + p] for first in range(0, rows, p)])


class Constraint(InCvxpy):
    """The constraints fn(Θ), for any convex set written in cvxpy.

    They are compiled as a `Custom` is, and hold to rounding.

    Parameters
    ----------
    fn : callable
        Takes the p×p cvxpy matrix Θ, in the order of the data's columns, and returns a list of
        cvxpy constraints.
    """

    _strengths = ()

    def __repr__(self) -> str:
        return f"Constraint(fn={self._function.name})"

    def _formula(self) -> Formula:
        return Formula("", "", f"{self._function.name}(Θ)", rf"{self._function.latex}(\Theta)")

    def _written(self, theta: cp.Expression, **strengths: Any) -> Written:
        return None, checked_constraints(called(self.fn, theta, self._title), self._title)
