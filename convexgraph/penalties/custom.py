"""Penalties and constraints written in cvxpy, and compiled to the fast solvers where possible."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from convexgraph.compiler.calling import (
    Function,
    Written,
    called,
    checked_constraints,
    checked_cost,
    stated,
)
from convexgraph.compiler.compile import Compiler
from convexgraph.compiler.statement import Statement, with_parameters
from convexgraph.numerics.linalg import outer, sym
from convexgraph.splits.base import Conic, Split
from convexgraph.splits.composite.kinks import Kinks
from convexgraph.splits.composite.split import Composite
from convexgraph.terms.regularizer import Findings, Regularizer, Solved, Strength
from convexgraph.terms.sample import Sample
from convexgraph.terms.term import Formula

if TYPE_CHECKING:
    import cvxpy as cp

ROUNDING = 1e-9  # The share of a matrix's largest entry or eigenvalue that counts as zero.


class InCvxpy(Regularizer):
    """A term given by a function from a cvxpy matrix to a cost and constraints.

    Each solve calls the function anew, since what it reads may have changed.
    """

    # Set on the copy that one path or selection works with.
    _splits: list[Split] | None = None
    _compiler: Compiler | None = None  # Instead, where it tunes a strength within the function.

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

    def _read(self, sample: Sample) -> Self:
        free = [name for name in self._inner if not isinstance(getattr(self, name), float)]
        if not free:
            return self._with(_splits=self._bind(sample))
        statement = with_parameters(self._written, sample.shape, self._title, free)
        return self if statement is None else self._with(_compiler=Compiler(statement))

    def _bind(self, sample: Sample) -> list[Split]:
        if self._splits is not None:
            return self._splits
        compiler = self._compiler or Compiler(Statement(self._written, sample.shape, self._title))
        metric = outer(sample.fidelity.weights(sample.fidelity.start()))
        strengths = {name: getattr(self, name) for name in compiler.statement.strengths}
        return compiler.splits(metric, strengths)

    def _stated(self, theta: cp.Expression) -> Conic:
        return stated(self._written(theta), self._title)

    def _findings(self, solved: Solved) -> Findings:
        """Where Θ is sparse but for a variable of low rank, the sparse part has the edges."""
        split, theta = solved.split, solved.theta
        if not isinstance(split, Composite) or not Kinks(split.stack, solved.z).curved:
            return Findings()
        square = {name: part for name, part in solved.parts.items() if part.shape == theta.shape}
        for title, L in square.items():
            if not (np.allclose(L, L.T) and 0 < np.linalg.matrix_rank(L, rtol=ROUNDING) < len(L)):
                continue
            found = Findings(no_refit=f"the matrices of {title}'s rank are not a convex set")
            for Z in (theta + L, theta - L):
                dust = ROUNDING * outer(np.sqrt(np.abs(theta.diagonal()) + np.abs(L.diagonal())))
                for name, part in square.items():
                    if (np.abs(part - Z) <= dust).all():
                        return found._replace(edge_part=name)
                if ((np.abs(Z) <= dust) & (np.abs(theta) > dust)).any():
                    sparse = np.where(np.abs(Z) <= dust, 0.0, sym(Z))
                    return found._replace(edge_part="sparse", parts={"sparse": sparse})
            return found
        return Findings()


class Custom(InCvxpy):
    """The penalty λ·fn(Θ), for any convex function written in cvxpy.

    It is compiled for the fast solvers, and gets a certificate and exact structure. Only an atom
    that needs an exponential or power cone goes to the conic solver; `Model.explain` names it.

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
    """

    def __init__(
        self, lam: Strength = None, fn: Callable[..., Any] | None = None, **strengths: Strength
    ) -> None:
        super().__init__(fn)
        if taken := [name for name in strengths if name.startswith("_")]:
            raise TypeError(f"A strength cannot be called {taken[0]!r}. Drop the underscore.")
        self._strengths, self._inner = ("lam", *strengths), tuple(strengths)
        self.lam = self._tunable("lam", lam)
        for name, value in strengths.items():
            setattr(self, name, self._tunable(name, value))

    def __repr__(self) -> str:
        further = "".join(f", {name}={getattr(self, name)!r}" for name in self._inner)
        return f"{type(self).__name__}(lam={self.lam!r}, fn={self._function.name}{further})"

    def _formula(self) -> Formula:
        lam, shown = self._shown(), [self._shown(name) for name in self._inner]
        text, latex = ("".join(f", {pair[k]}" for pair in shown) for k in (0, 1))
        return Formula(
            f"{lam[0]}·{self._function.name}(Θ{text})",
            rf"{lam[1]}{self._function.latex}(\Theta{latex})",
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

    def _findings(self, solved: Solved) -> Findings:
        return Findings()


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
