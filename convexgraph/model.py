"""A model: one loss plus any penalties."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from convexgraph.data.tables import aligned, as_matrix, labelled
from convexgraph.errors import listing
from convexgraph.losses import Loss
from convexgraph.results.fit import Fit, warned
from convexgraph.results.from_solution import from_solution
from convexgraph.solvers import driver, registry
from convexgraph.solvers.conic import solver as conic
from convexgraph.solvers.problem import Point, Problem
from convexgraph.splits.base import Conic, Regularizer, Split
from convexgraph.terms.term import Term

if TYPE_CHECKING:
    from convexgraph.checks.evaluation import Evaluation
    from convexgraph.tuning.path import Path


class Free(NamedTuple):
    """A setting that is left to tune."""

    term: int  # Its penalty's position.
    name: str
    values: tuple[Any, ...] | None  # None where the range is to be found from the data.


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Model:
    """The problem of minimising a loss plus penalties. Write it as a sum of terms.

    Attributes
    ----------
    terms : tuple
        The terms, as they were added.

    Examples
    --------
    >>> model = Gaussian(X) + TreeAggregation(0.5, tree) + Lasso(0.1)  # doctest: +SKIP
    """

    terms: tuple[Term, ...]

    def __init__(self, *terms: Term) -> None:
        if strays := [term for term in terms if not isinstance(term, Loss | Regularizer)]:
            raise TypeError(
                f"A model is a sum of a loss and penalties, and {strays[0]!r} is neither."
            )
        if len(losses := [term for term in terms if isinstance(term, Loss)]) > 1:
            raise ValueError(f"A model has one loss, but this one has {listing(losses)}. Keep one.")
        object.__setattr__(self, "terms", terms)

    def __add__(self, other: Term | Model) -> Model:
        return Model(*self.terms, *(other.terms if isinstance(other, Model) else [other]))

    @property
    def loss(self) -> Loss:
        """The model's loss."""
        for term in self.terms:
            if isinstance(term, Loss):
                return term
        raise ValueError("The model has no loss. Add one of Gaussian, Frobenius or Ising.")

    @property
    def penalties(self) -> tuple[Regularizer, ...]:
        """The other terms."""
        return tuple(term for term in self.terms if isinstance(term, Regularizer))

    def solve(
        self,
        solver: str = "auto",
        tol: float = 1e-6,
        max_iter: int | None = None,
        warm_start: Any = None,
        **options: Any,
    ) -> Fit:
        """Minimise the objective, and prove how close to its optimum the result is.

        Parameters
        ----------
        solver : str
            ``"auto"`` for the fastest, or a name from `solvers`.
        tol : float
            Stop at gap ≤ tol × the loss's size: p for `Gaussian`, Σ s_jj² for `Frobenius`, and
            n·p for `Ising`. Tighten it where the last edge or cluster matters.
        max_iter : int, optional
            The most iterations to take. Each solver has its own default.
        warm_start : Fit or matrix, optional
            Where to start, such as the fit at a nearby strength.
        **options
            A solver's own: ``schedule="paper"`` for ``la_admm``.

        Warns
        -----
        ConvergenceWarning
            Where the gap did not reach the tolerance.

        Raises
        ------
        NoMinimumError
            Where the objective is unbounded below, or the constraints cannot be met.
        """
        problem, start = self._problem(), self._start(warm_start)
        solution = driver.solve(problem, solver, tol, max_iter, start, options)
        return warned(from_solution(problem, solution, repr(self)))

    def solvers(self) -> list[str]:
        """Return the names of the solvers that accept the model, starting with `auto`'s choice."""
        return registry.accepting(self._outline())

    def explain(self) -> str:
        """Say which solver `auto` will run, which term decided that, and what is proven."""
        return registry.explain(self._outline())

    def to_cvxpy(self) -> Any:
        """Return the model as a plain `cvxpy.Problem`, whose matrix variable is named Theta."""
        self._require_fixed()
        return conic.plain(self.loss, self._forms)

    def _forms(self, theta: Any) -> Iterator[tuple[Sequence[float], Conic]]:
        """Yield each penalty in cvxpy, with its strengths. A user's term stays as written."""
        for term in self.penalties:
            if (stated := term._stated(theta)) is not None:
                yield [getattr(term, name) for name in term._strengths], stated
                continue
            for split in Model(self.loss, term)._problem().splits:
                yield split.lam, split.conic(theta, np.ones(theta.shape))

    def evaluate(self, matrix: Any, tol: float = 1e-9, zero: float = 0.0) -> Evaluation:
        """Compare a matrix from elsewhere with the optimum.

        Parameters
        ----------
        matrix : array or DataFrame
            An estimate of Θ. A DataFrame is matched by name.
        tol : float
            The tolerance to which the model is solved for the comparison.
        zero : float
            Entries up to this size do not count as edges of `matrix`.
        """
        from convexgraph.checks.evaluation import evaluate

        return evaluate(self, matrix, tol, zero)

    def path(
        self,
        values: Iterable[float] | None = None,
        solver: str = "auto",
        tol: float = 1e-6,
        max_iter: int | None = None,
    ) -> Path:
        """Solve along the one free strength, each fit starting from the last.

        Parameters
        ----------
        values : list of float, optional
            The strengths. By default, the term's own list or else a range found from the data.
        solver, tol, max_iter
            As for `solve`.
        """
        from convexgraph.tuning.path import trace

        return trace(self, values, solver, tol, max_iter)

    @cached_property
    def _free(self) -> dict[str, Free]:
        """The settings to tune, named like "Lasso.lam"; a term's second use is "Lasso_2"."""
        free: dict[str, Free] = {}
        seen: Counter[str] = Counter()
        for index, term in enumerate(self.penalties):
            title = type(term).__name__
            seen[title] += 1
            title += f"_{seen[title]}" if seen[title] > 1 else ""
            for name in term._strengths + term._settings:
                if name not in vars(term):
                    raise TypeError(f"{title}.__init__ must call super().__init__(lam).")
                if (value := getattr(term, name)) is None or isinstance(value, tuple):
                    free[f"{title}.{name}"] = Free(index, name, value)
        return free

    def _with(self, params: Mapping[str, Any], loss: Loss | None = None) -> Model:
        """Return the model with these free settings fixed, and perhaps on other data."""
        penalties = list(self.penalties)
        for key, value in params.items():
            term, name, _ = self._free[key]
            penalties[term] = penalties[term]._with(**{name: value})
        return Model(loss or self.loss, *penalties)

    def _read(self) -> Model:
        """Return the model with the user's code already run, for many solves."""
        return Model(self.loss, *(term._read(self.loss) for term in self.penalties))

    def _require_fixed(self) -> None:
        if self._free:
            raise ValueError(
                f"The model leaves {listing(self._free)} to be tuned. Give each one value, or "
                "use cg.select(model) or model.path()."
            )

    def _problem(self, memo: dict[Any, Any] | None = None) -> Problem:
        """Bind the terms to the variables. `memo` keeps the work for other strengths."""
        self._require_fixed()
        memo = {} if memo is None else memo
        splits: list[Split] = []
        for index, term in enumerate(self.penalties):
            if index not in memo:
                memo[index] = term._bind(self.loss)
            strengths = tuple(self.loss._share * getattr(term, name) for name in term._strengths)
            for split in memo[index]:
                splits.append(split.at(() if split.constraint else strengths))
                splits[-1].source = term._title
        return Problem(self.loss, splits, memo)

    def _outline(self) -> Problem:
        """Return the problem with each open setting at its largest, or 1, to choose a solver."""
        return self._with({k: max(f.values or (1.0,)) for k, f in self._free.items()})._problem()

    def _start(self, warm_start: Any) -> Point | None:
        if warm_start is None:
            return None
        names = self.loss.names
        if isinstance(warm_start, Fit):
            if warm_start._point is not None and tuple(warm_start.names) == names:
                return warm_start._point
            warm_start = labelled(warm_start.matrix, warm_start.names)
        return Point(aligned(as_matrix(warm_start, "warm_start"), names, "warm_start"), [], [])

    def _formulas(self) -> list[Any]:
        return [t._formula() for t in sorted(self.terms, key=lambda t: not isinstance(t, Loss))]

    def __repr__(self) -> str:
        formulas = self._formulas()
        lines = ["minimise    " + "\n          + ".join(f.text for f in formulas if f.text)]
        if conditions := [f.where for f in formulas if f.where]:
            lines.append("subject to  " + "\n            ".join(conditions))
        for term in self.terms:
            if isinstance(term, Loss):
                lines += [f"data        {term._summary}", *(f"            {n}" for n in term.notes)]
        return "\n".join(lines)

    def _repr_latex_(self) -> str:
        formulas = self._formulas()
        rows = [r"\text{minimise}\quad & " + " + ".join(f.latex for f in formulas if f.latex)]
        if conditions := [f.where_latex for f in formulas if f.where_latex]:
            rows.append(r"\text{subject to}\quad & " + r",\quad ".join(conditions))
        return r"$$\begin{aligned}" + r" \\ ".join(rows) + r"\end{aligned}$$"
