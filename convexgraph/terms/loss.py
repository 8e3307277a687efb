"""What a solver may ask of a loss, and the data handling that the covariance losses share."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from convexgraph.data import moments
from convexgraph.data.tables import Names, as_symmetric, as_table, frozen, one_of, whole_number
from convexgraph.errors import counted, warn
from convexgraph.numerics.linalg import Array, nonzero_rows, outer, rounding
from convexgraph.numerics.runtime import blas_threads, require_memory
from convexgraph.terms.term import Term

if TYPE_CHECKING:
    from convexgraph.results.fit import Fit
    from convexgraph.splits.base import Split

Multipliers = Sequence[tuple["Split", Array, float]]  # Each penalty, its Y and its g*(Y).


class Loss(Term):
    """The convex function f of a symmetric matrix Θ that ties it to the data."""

    names: Names
    n_samples: int | None
    notes: tuple[str, ...]  # What was done to the data; every fit repeats it.
    _rows: Array | None  # The observations, where there are any.
    _kept: Array | None = None  # Which of the user's rows they are.
    _index: Any = None  # The labels of the user's rows.
    _matrix: Array  # A covariance matrix, from which penalties take their default weights.
    _size: float  # The scale of the tolerance.
    _share = 1.0  # What the strengths are multiplied by, to mean here what they do on all the rows.
    _kind: str  # What Θ is: "precision", "covariance" or "interaction".

    @property
    def _summary(self) -> str:
        rows = f", {counted(self.n_samples, 'row')}" if self.n_samples else ""
        return counted(len(self.names), "variable") + rows

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self._summary})"

    def solve(self, *args: Any, **options: Any) -> Fit:
        """Fit the loss with no penalty. The arguments are those of `Model.solve`."""
        return self._as_model().solve(*args, **options)

    @property
    def _gradient_scale(self) -> float:
        """The size of the gradient's largest entries, which is the unit of a norm's strength."""
        start = self._start()
        return float((self._weights(start) ** 2 * np.abs(start.diagonal())).max())

    def _value(self, theta: Array) -> float:
        """Return f(Θ), which is infinite outside its domain."""
        raise NotImplementedError

    def _gradient(self, theta: Array) -> Array:
        """Return ∇f(Θ), inside the domain."""
        raise NotImplementedError

    def _hessian(self, theta: Array) -> Callable[[Array], Array]:
        """Return the product with ∇²f(Θ)."""
        raise NotImplementedError

    def _start(self) -> Array:
        """Return the best diagonal Θ."""
        raise NotImplementedError

    def _weights(self, theta: Array) -> Array:
        """Return w such that f's curvature in entry (j, k) is about w_j·w_k near Θ."""
        raise NotImplementedError

    def _proximal(self, weights: Array) -> Callable[[Array], Array]:
        """Return the map from M to argmin f(Θ) + ½ Σ w_j·w_k·(θ_jk − m_jk)²."""
        raise NotImplementedError

    def _admissible(self, theta: Array) -> Iterator[Array]:
        """Yield Θ, then matrices with its structure that lie further inside f's domain."""
        yield theta

    def _bound(self, multipliers: Multipliers, theta: Array) -> float:
        """Return the lower bound min f + ⟨ΣY, ·⟩ − Σg*(Y) on the optimum, less its rounding.

        The multipliers may be overwritten.
        """
        raise NotImplementedError

    def _conic(self, scaled: Any, unit: Array) -> tuple[Any, list[Any]]:
        """Return f(unit ∘ scaled) as a cvxpy expression, and its constraints."""
        raise NotImplementedError

    def _on_rows(self, rows: Array) -> Self:
        """Return the same loss on some of the observations."""
        raise NotImplementedError

    def _scorer(self, rows: Array) -> Callable[[Array], float]:
        """Return the loss on held-out observations, for each row, as a function of Θ."""
        raise NotImplementedError

    def _deviance(self, theta: Array, n: float) -> float:
        """Return −2 × the log-likelihood of n observations, up to a constant."""
        raise NotImplementedError

    @property
    def _can_interpolate(self) -> bool:
        """Whether there are so few rows that weak penalties drive the deviance to −∞."""
        return False

    def _for_scoring(self) -> tuple[Self, list[str]]:
        """Return the loss with a score that no fit can drive to −∞, and notes on that."""
        return self, []


class CovarianceLoss(Loss):
    """A loss that sees the data only through a covariance matrix S."""

    covariance: Array
    _spread: Array  # What each variable was divided by.
    _repaired = 0.0  # The negative eigenvalue that its estimate had.

    def __init__(
        self,
        X: Any = None,
        standardize: bool = False,
        *,
        covariance: Any = None,
        n_samples: int | None = None,
        missing: str = "error",
        correlation: str = "pearson",
    ) -> None:
        if (X is None) == (covariance is None):
            raise TypeError(f"{type(self).__name__} takes either the data X or covariance=S.")
        self.standardize = bool(one_of(standardize, (False, True), "standardize"))
        self.missing = one_of(missing, ("error", "drop", "pairwise"), "missing")
        self.correlation = one_of(correlation, moments.CORRELATIONS, "correlation")
        if X is None:
            if (missing, correlation) != ("error", "pearson"):
                raise ValueError("missing= and correlation= need the data X, not covariance=.")
            S, self.names = as_symmetric(covariance, "covariance")
            self._rows = None
            self.n_samples = None if n_samples is None else whole_number(n_samples, "n_samples")
            self.notes = ()
            self._adopt(S)
            return
        if n_samples is not None:
            raise ValueError("n_samples goes with covariance=. With X it is the number of rows.")
        advice = "Fill them in, or choose missing='drop' or missing='pairwise'."
        rows, self.names = as_table(X, gaps=advice if missing == "error" else None)
        self._index = X.index if isinstance(X, pd.DataFrame) else None
        _warn_if_covariance(rows)
        self._kept, notes = filled_rows(rows) if missing == "pairwise" else complete_rows(rows)
        self._observe(rows[self._kept] if notes else rows, notes)
        for note in self.notes:
            warn(note)

    def _observe(self, rows: Array, notes: list[str]) -> None:
        moments.require_variation(rows, self.names)
        p = len(self.names)
        require_memory(7 * p * p, f"A model of {p:,} variables", TOO_WIDE)
        with blas_threads(p), np.errstate(over="ignore", invalid="ignore"):
            S, repaired = moments.estimate(rows, self.names, self.correlation)
        if repaired:
            notes = [
                *notes,
                f"The estimated correlation matrix was indefinite (smallest eigenvalue "
                f"{repaired:.3g}). It was repaired by raising its eigenvalues to 1e-4 and "
                "restoring the diagonal.",
            ]
        vars(self).update(
            _rows=frozen(rows), n_samples=len(rows), notes=tuple(notes), _repaired=repaired
        )
        self._adopt(S)

    def _adopt(self, S: Array) -> None:
        for name, variance in zip(self.names, S.diagonal()):
            if not 1e-100 < variance < 1e100:
                remedy = "Rescale it." if variance > 0 else "A variance must be positive."
                raise ValueError(
                    f"S's diagonal entry ({name!r}, {name!r}) is {variance:g}. {remedy}"
                )
        spread = np.sqrt(S.diagonal()) if self.standardize else np.ones(len(S))
        S = frozen(moments.to_correlation(S) if self.standardize else S)
        vars(self).update(covariance=S, _matrix=S, _spread=spread)
        with blas_threads(len(S)):
            self._prepare()

    @property
    def _summary(self) -> str:
        if self.correlation != "pearson":
            return f"{super()._summary}; S is the {self.correlation.title()} correlation"
        return super()._summary + "; S is the correlation matrix" * self.standardize

    def _prepare(self) -> None:
        """Derive what the loss needs from `covariance`."""

    def _on_rows(self, rows: Array) -> Self:
        loss = self._with()
        loss._observe(rows, [])
        return loss

    def _on_variables(self, chosen: Array) -> Self:
        """Return the loss on one diagonal block of its matrix."""
        names = tuple(self.names[j] for j in chosen)
        return self._with(names=names, _matrix=self._matrix[np.ix_(chosen, chosen)])

    def _isolating(self) -> Array:
        """Return the multipliers, off the diagonal, under which Θ has no edges."""
        raise NotImplementedError

    def _held_out(self, rows: Array, own_means: bool = False) -> Array:
        """Return the covariance of new rows in this loss's units, about its means or theirs."""
        assert self._rows is not None
        if self.correlation == "pearson":
            centred = rows - np.nanmean(self._rows, axis=0)
        else:
            centred = _normal_scores(rows, self._rows)
        seen = (~np.isnan(centred)).astype(float)
        centred = np.nan_to_num(centred)
        if own_means:
            centred -= seen * centred.sum(axis=0) / np.maximum(seen.sum(axis=0), 1)
        shared = seen.T @ seen
        S = centred.T @ centred / np.maximum(shared, 1) / outer(self._spread)
        return np.where(shared > 0, S, self.covariance)

    def _conjugate(self, Y: Array) -> tuple[float, Callable[[], Array]]:
        """Return min f + ⟨Y, ·⟩, and a function that gives the Θ which attains it."""
        raise NotImplementedError


TOO_WIDE = "Keep fewer variables, or transpose the table if its variables are in rows."


def complete_rows(rows: Array) -> tuple[Array, list[str]]:
    """Mark the rows without gaps, and add a note if there are others."""
    complete = ~nonzero_rows(np.isnan(rows))
    note = f"Dropped {(~complete).sum()} of {len(rows)} rows for their missing values."
    return complete, [] if complete.all() else [note]


def filled_rows(rows: Array) -> tuple[Array, list[str]]:
    """Mark the rows that have any value, and add a note if there are others."""
    filled = nonzero_rows(~np.isnan(rows))
    note = f"Dropped {(~filled).sum()} of {len(rows)} rows, which have no values."
    return filled, [] if filled.all() else [note]


def total(multipliers: Multipliers, like: Array) -> tuple[Array, float]:
    """Return ΣY, and Σg*(Y) rounded up."""
    if not multipliers:
        return np.zeros_like(like), 0.0
    matrices = [Y for _, Y, _ in multipliers]
    gamma = rounding(like.size)
    conjugates = sum(value + gamma * abs(value) for *_, value in multipliers)
    return sum(matrices[1:], matrices[0]), conjugates


def _warn_if_covariance(rows: Array) -> None:
    square = rows.shape[0] == rows.shape[1] > 1
    if square and (rows.diagonal() > 0).all() and np.allclose(rows, rows.T, rtol=1e-5, atol=0):
        warn(
            "X is square and symmetric, like a covariance matrix. If so, give it to cg.Gaussian "
            "or cg.Frobenius as covariance=."
        )


def _normal_scores(rows: Array, reference: Array) -> Array:
    """Map each value to the normal quantile of its rank among the reference rows."""
    from scipy.special import ndtri

    scores = np.empty_like(rows)
    for j, column in enumerate(reference.T):
        known = np.sort(column[~np.isnan(column)])
        rank = np.searchsorted(known, rows[:, j]) + np.searchsorted(known, rows[:, j], "right")
        scores[:, j] = ndtri((rank + 1) / (2 * len(known) + 2))
    return np.where(np.isnan(rows), np.nan, scores)
