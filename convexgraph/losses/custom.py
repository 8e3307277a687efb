"""A loss written in cvxpy."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from convexgraph.arguments import one_of
from convexgraph.compiler.calling import Function
from convexgraph.data.classes import Division
from convexgraph.data.intake import Intake
from convexgraph.data.observations import Observations
from convexgraph.data.per_row import per_row_values
from convexgraph.losses.custom_sample import CustomSample, LossStrengths
from convexgraph.numerics.linalg import Array
from convexgraph.terms.covariance_loss import CovarianceLoss
from convexgraph.terms.regularizer import Strength
from convexgraph.terms.sample import Sample

if TYPE_CHECKING:
    from convexgraph.tuning.path import Path

KINDS = ("precision", "covariance", "interaction")


class CustomLoss(CovarianceLoss):
    """The loss fn(Θ, S), or fn(Θ, X), for any convex function written in cvxpy.

    Θ is symmetric, and is definite only if `fn` says so. The function is compiled for the fast
    solvers. It is called again on the rows of every fold, subsample and bootstrap draw.

    Parameters
    ----------
    fn : callable
        Takes the p×p cvxpy matrix Θ and a NumPy matrix, which is S unless `rows` is set. It returns
        what a `Custom`'s function does. Cross-validation scores its expression on held-out data.
    X, standardize, covariance, n_samples, missing, correlation, by, class_weights
        As for `Gaussian`.
    kind : {"precision", "covariance", "interaction"}
        What Θ estimates, which decides how its edges are reported.
    rows : bool
        Give `fn` the n×p rows in place of S. It must return a mean over them. They are centred and
        scaled only with `standardize`. Of a `Data`, they are the residuals, and `fn` gets any
        `weights` by that name, with a mean of 1.
    per_row : dict, optional
        Further values for each row, such as a response or a weight. They are resampled with the
        rows, and `fn` gets them by name.
    likelihood : bool
        Declare that `fn` is the mean negative log-likelihood of a row, or a pseudo-likelihood. The
        criteria ``"bic"``, ``"ebic"`` and ``"structure"`` then use it.
    **strengths : float or list of float or None
        Non-negative numbers that `fn` gets by name. Give None, or a list, to tune one.

    Examples
    --------
    Each binary variable is a logistic regression on the others, with its intercept on the diagonal.

    >>> import cvxpy as cp
    >>> import numpy as np
    >>> import convexgraph as cg
    >>> def logistic(theta, X):
    ...     intercepts = cp.diag(theta)[None, :]
    ...     eta = X @ cp.multiply(1 - np.eye(4), theta) + np.ones((len(X), 1)) @ intercepts
    ...     return cp.sum(cp.logistic(eta) - cp.multiply(X, eta)) / len(X)
    >>> X = np.random.default_rng(0).integers(2, size=(200, 4))
    >>> loss = cg.CustomLoss(logistic, X, rows=True, likelihood=True, kind="interaction")
    >>> (loss + cg.Lasso(0.05)).solve().certified
    True
    """

    def __init__(
        self,
        fn: Callable[..., Any],
        X: Any = None,
        standardize: bool | str = False,
        *,
        kind: str = "precision",
        covariance: Any = None,
        n_samples: int | None = None,
        missing: str = "error",
        correlation: str = "pearson",
        by: Any = None,
        class_weights: str = "size",
        rows: bool = False,
        per_row: Any = None,
        likelihood: bool = False,
        **strengths: Strength,
    ) -> None:
        self._function = Function(fn, "CustomLoss", "the cvxpy matrix theta and the data")
        self.kind = one_of(kind, KINDS, "kind")
        self.rows = bool(one_of(rows, (False, True), "rows"))
        self.likelihood = bool(one_of(likelihood, (False, True), "likelihood"))
        if self.rows:
            _require_whole_rows(covariance, missing, correlation)
            self._ways_with_missing_values = "missing='drop'"
        elif per_row is not None:
            raise ValueError("per_row goes with the rows, and S has none. Pass rows=True.")
        _require_keywords(self._function, strengths)
        self._per_row = per_row
        self._tunable = LossStrengths(strengths)
        super().__init__(
            X,
            standardize,
            covariance=covariance,
            n_samples=n_samples,
            missing=missing,
            correlation=correlation,
            by=by,
            class_weights=class_weights,
        )
        for name, value in self._tunable.values.items():
            if hasattr(self, name):
                raise TypeError(f"A strength cannot be called {name!r}, as an attribute is.")
            setattr(self, name, value)

    @property
    def fn(self) -> Callable[..., Any]:
        """The function."""
        return self._function.fn

    def path(self, values: Iterable[float] | None = None, **options: Any) -> Path:
        """Solve along the loss's one free strength. The arguments are those of `Model.path`."""
        return self._as_model().path(values, **options)

    def explain(self) -> str:
        """Say which solver will run on the loss alone, as `Model.explain` does."""
        return self._as_model().explain()

    def _like(self, X: Any, *first: Any, **further: Any) -> Self:
        if self._per_row is not None:
            raise ValueError("per_row fits no other rows. Build the loss in a function of them.")
        return super()._like(X, self.fn, **self._tunable.values)

    def _extras(self, table: Any, division: Division | None) -> dict[str, Array]:
        extras = {} if self._per_row is None else per_row_values(self._per_row, table, division)
        _require_keywords(self._function, extras)
        if both := extras.keys() & self._tunable.values.keys():
            raise ValueError(f"{both.pop()!r} is both a strength and in per_row. Rename one.")
        return extras

    def _checked(self, taken: Intake) -> Observations:
        observations = super()._checked(taken)
        rows = observations.rows
        if not self.rows:
            return observations
        has_counts = (rows == np.abs(rows.round())).all(axis=0).any()
        if self.kind == "interaction" and has_counts and observations.has_regression:
            raise ValueError(
                "subjects=, lags= and adjust= leave residuals, and a loss for counts or categories "
                "needs the values themselves. Pass the covariates as per_row, and let the "
                "function give them coefficients of their own."
            )
        if observations.weights is not None and not _takes(self._function, "weights"):
            raise ValueError(
                f"The Data has weights, and {self._function.name} has no argument called weights. "
                "Add one, and weigh each row's loss by it."
            )
        if observations.weights is not None and "weights" in observations.extras:
            raise ValueError("Both the Data and per_row have weights. Give them only once.")
        return observations

    def _new_sample(self, **known: Any) -> CustomSample:
        return CustomSample(
            **known,
            function=self._function,
            estimates=self.kind,
            takes_rows=self.rows,
            is_likelihood=self.likelihood,
            strengths=self._tunable,
        )

    def _on(self, sample: Sample) -> Self:
        tunable = sample.tunable
        assert isinstance(tunable, LossStrengths)
        return super()._on(sample)._with(**tunable.values)


def _require_whole_rows(covariance: Any, missing: str, correlation: str) -> None:
    if covariance is not None:
        raise ValueError("rows=True needs the data X, and not covariance=.")
    if missing in ("pairwise", "em"):
        raise ValueError("rows=True needs whole rows. Fill them in, or choose missing='drop'.")
    if correlation != "pearson":
        raise ValueError(
            f"correlation={correlation!r} says how to estimate S, which a loss on the rows does "
            "not get. Transform the rows first, as cg.preprocess does."
        )


def _require_keywords(function: Function, names: Iterable[str]) -> None:
    """Refuse a name that the function does not take, which is often a misspelt argument."""
    for name in names:
        if not _takes(function, name):
            raise TypeError(
                f"CustomLoss got {name!r}, and {function.name} has no such argument after theta "
                "and the data. Check the spelling, or add it to the function."
            )


def _takes(function: Function, name: str) -> bool:
    try:
        inspect.signature(function.fn).bind_partial(None, None, **{name: None})
    except TypeError:
        return False
    except ValueError:  # Python cannot tell this function's arguments.
        pass
    return True
