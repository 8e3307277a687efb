"""A model: one loss plus any penalties."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

from convexgraph.data.names import aligned
from convexgraph.data.tables import as_matrix
from convexgraph.errors import listing
from convexgraph.results.base import BaseFit
from convexgraph.results.fitting import fitted
from convexgraph.results.joint import AnyFit
from convexgraph.solvers import registry
from convexgraph.solvers.conic import solver as conic
from convexgraph.solvers.problem import Point, Solving
from convexgraph.terms import printing
from convexgraph.terms.loss import Loss
from convexgraph.terms.regularizer import Regularizer
from convexgraph.terms.sample import Sample
from convexgraph.terms.specification import Specification
from convexgraph.terms.term import Term

if TYPE_CHECKING:
    import cvxpy as cp

    from convexgraph.checks.evaluation import Evaluation
    from convexgraph.tuning.path import Path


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
        raise ValueError("The model has no loss. Add one, such as Gaussian, Frobenius or Ising.")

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
    ) -> AnyFit:
        """Minimise the objective, and prove how close to its optimum the result is.

        Parameters
        ----------
        solver : str
            ``"auto"`` for the fastest, or a name from `solvers`.
        tol : float
            Stop at gap ≤ tol × the loss's size: p for `Gaussian`, Σ s_jj² for `Frobenius`, and
            n·p for `Ising`; see `CustomLoss` for its own. Tighten it where the last edge or
            cluster matters.
        max_iter : int, optional
            The most iterations to take. Each solver has its own default.
        warm_start : Fit or matrix, optional
            Where to start, such as the fit at a nearby strength.
        **options
            A solver's own: ``schedule="paper"`` for ``la_admm``.

        Returns
        -------
        Fit or JointFit
            The second where the loss has classes.

        Warns
        -----
        ConvergenceWarning
            Where the gap did not reach the tolerance.

        Raises
        ------
        NoMinimumError
            Where the objective is unbounded below, or the constraints cannot be met.
        """
        start = None if warm_start is None else self._start(warm_start)
        return fitted(self._spec, Solving(solver, tol, max_iter, options), start)._warned()

    def solvers(self) -> list[str]:
        """Return the names of the solvers that accept the model, starting with `auto`'s choice."""
        return registry.accepting(self._spec.outline())

    def explain(self) -> str:
        """Say which solver `auto` will run, which term decided that, and what is proven."""
        return registry.explain(self._spec.outline(), self._spec.is_convex)

    def to_cvxpy(self) -> cp.Problem:
        """Return the model as a plain `cvxpy.Problem`, whose matrix variable is named Theta.

        Several classes have Theta_0, Theta_1, …
        """
        spec = self._spec
        return conic.plain(spec.sample.loss_function, spec.forms)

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

        return evaluate(self._spec, matrix, tol, zero)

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
        from convexgraph.tuning.following import follow

        return follow(self._spec, values, Solving(solver, tol, max_iter))

    @property
    def _spec(self) -> Specification:
        """The library's view of the model. A loss of the user's is run anew for each use."""
        spec = self._first_spec
        sample = spec.sample.fresh()
        return spec if sample is spec.sample else spec.on(sample)

    @cached_property
    def _first_spec(self) -> Specification:
        return Specification(self.loss._sample, self.penalties)

    def _fixed(self, params: Mapping[str, float]) -> Model:
        """Return the model with these values for its free settings."""
        spec = self._first_spec.fixed(params)
        loss = self.loss if spec.sample is self.loss._sample else self.loss._on(spec.sample)
        return Model(loss, *spec.penalties)

    def _start(self, warm_start: Any) -> Point | None:
        names = self.loss.names
        if isinstance(warm_start, BaseFit):
            return warm_start._as_start(names, self.loss.classes)
        return Point(aligned(as_matrix(warm_start, "warm_start"), names, "warm_start"), [], [])

    @property
    def _sample_if_any(self) -> Sample | None:
        """A model without a loss can still be printed."""
        return next((term._sample for term in self.terms if isinstance(term, Loss)), None)

    def __repr__(self) -> str:
        return printing.as_text(self._sample_if_any, self.penalties)

    def latex(self) -> str:
        r"""Return the problem in LaTeX, to paste into an equation. It needs only amsmath.

        A strength that is left to tune prints as its symbol. A term that is written in cvxpy prints
        as its expression, with W, C, … for its arrays, or by its function's name if that would be
        long or has an atom without a common notation.

        Examples
        --------
        >>> import convexgraph as cg
        >>> print(cg.Model(cg.Lasso(0.1)).latex())
        \operatorname{minimise}\quad 0.1\,\|\operatorname{off}(\Theta)\|_1
        """
        objective, conditions = printing.as_latex(self._sample_if_any, self.penalties)
        text = rf"\operatorname{{minimise}}\quad {objective}"
        return rf"{text} \quad \text{{subject to}}\quad {conditions}" if conditions else text

    def _repr_latex_(self) -> str:
        objective, conditions = printing.as_latex(self._sample_if_any, self.penalties)
        rows = [rf"\text{{minimise}}\quad & {objective}"]
        if conditions:
            rows.append(rf"\text{{subject to}}\quad & {conditions}")
        return r"$$\begin{aligned}" + r" \\ ".join(rows) + r"\end{aligned}$$"
