"""Run one model on several solvers, and see whether they agree."""

from __future__ import annotations

import time
import warnings
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from convexgraph.errors import ConvergenceWarning, NoMinimumError
from convexgraph.inference import isee
from convexgraph.inference.regressions import conic_lassos
from convexgraph.model import Model
from convexgraph.parallel import progress
from convexgraph.results.fit import Fit
from convexgraph.results.joint import AnyFit
from convexgraph.solvers import registry
from convexgraph.solvers.partition import typical_piece
from convexgraph.terms.loss import Loss

if TYPE_CHECKING:
    from matplotlib.axes import Axes

ROUNDING = 1e-11  # The relative difference between two objectives that means nothing.
SAME_RESIDUALS = 1e-3  # About the accuracy of a conic solver's regression.


@dataclass(frozen=True, eq=False, repr=False)
class Crosscheck:
    """Several solvers' fits of one model, side by side.

    Attributes
    ----------
    table : DataFrame
        A row for each solver: `objective`, `gap`, `distance` (the Frobenius distance from the
        reference's matrix, relative to its norm), `same_structure` (the same edges, clusters
        and hubs), `iterations`, `seconds` and `converged`.
    ok : bool
        Whether every solver converged, and their objectives agree to within their gaps. The
        structure may still differ by an edge that costs less than the gap.
    reference : str
        The first conic solver that converged, or else the solver with the lowest objective.
    fits : dict
        Each solver's fit.
    """

    table: pd.DataFrame
    ok: bool
    reference: str
    fits: dict[str, AnyFit]

    @property
    def _formats(self) -> dict[str, Any]:
        formats = {
            "objective": "{:.9g}",
            "gap": "{:.1e}",
            "distance": "{:.1e}",
            "seconds": "{:.3f}",
        }
        return {column: text.format for column, text in formats.items()}

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw each solver's gap against its iterations, and return the Axes."""
        from convexgraph import plots

        return plots.convergence(self.fits.values(), ax)

    def __repr__(self) -> str:
        table = self.table.to_string(formatters=self._formats, index_names=False)
        return f"{table}\n{agreement_in_words(self)}"

    def _repr_html_(self) -> str:
        return f"{self.table.to_html(formatters=self._formats)}<p>{agreement_in_words(self)}</p>"


def agreement_in_words(check: Crosscheck) -> str:
    """Say whether the solvers agree."""
    if len(check.fits) == 1:
        state = "converged" if check.ok else "DID NOT CONVERGE"
        return f"Only {check.reference} ran, and it {state}."
    verdict = "The solvers agree" if check.ok else "The solvers DO NOT AGREE, or did not converge"
    return f"{verdict}. Distance and structure are against {check.reference}."


def crosscheck(
    model: Model | Loss,
    solvers: Iterable[str] | None = None,
    tol: float = 1e-6,
    max_iter: int | None = None,
) -> Crosscheck:
    """Solve a model with each solver that accepts it, and tabulate agreement and time.

    Parameters
    ----------
    model : Model
    solvers : list of str, optional
        By default, all of `Model.solvers`.
    tol, max_iter
        As for `Model.solve`.
    """
    model = Model() + model
    spec = model._spec
    problem = typical_piece(spec.independent()[0].convex().problem())
    names = [solvers] if isinstance(solvers, str) else solvers
    names = model.solvers() if names is None else list(dict.fromkeys(names))
    for name in names or ["auto"]:
        registry.chosen(problem, name)
    if not names:
        raise ValueError("solvers is empty. Name at least one, or leave it out.")
    fits = {}
    seconds = {}
    for name in progress(names, "crosscheck"):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # The table reports it.
            if name in registry.CONIC:  # Keep imports and compilation out of the time.
                import cvxpy  # noqa: F401
            else:
                with suppress(NoMinimumError):
                    model.solve(name, tol, max_iter=2)
            began = time.perf_counter()
            fits[name] = model.solve(name, tol, max_iter)
            seconds[name] = time.perf_counter() - began
    lowest = min(fits, key=lambda name: fits[name].objective)
    reference = next((n for n in names if n in registry.CONIC and fits[n].converged), lowest)
    rows = {name: _row(fit, fits[reference], seconds[name]) for name, fit in fits.items()}
    ok = all(
        _agrees(fit, fits[lowest], tol, spec.sample.loss_function.size) for fit in fits.values()
    )
    # A fast solver hands over to cvxpy only when its answer fails the check against the model.
    fast = [fit for name, fit in fits.items() if name not in ("auto", *registry.CONIC)]
    ok = ok and not any(fit.solver in registry.CONIC for fit in fast)
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("solver")
    return Crosscheck(table, ok, reference, fits)


def _agrees(fit: AnyFit, lowest: AnyFit, tol: float, size: float) -> bool:
    allowed = fit.gap if fit.certified and lowest.certified else tol * size
    slack = ROUNDING * (size + abs(lowest.objective))
    return fit.converged and fit.objective - lowest.objective <= allowed + slack


def crosscheck_isee(X: Any, fit: Fit) -> Crosscheck:
    """Repeat an ISEE fit with its regressions solved by cvxpy. They agree if the residuals do."""
    lam = float(fit.parts["lam"])
    threshold = float(fit.parts["threshold"])
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "ISEE's thresholded")  # The fit has warned already.
        began = time.perf_counter()
        fit = isee.isee(X, lam, threshold)
        between = time.perf_counter()
        conic = isee.estimate(X, lam, threshold, conic_lassos)
    rows = {
        "isee": _row(fit, conic, between - began),
        "cvxpy": _row(conic, conic, time.perf_counter() - between),
    }
    ours = fit.parts["residuals"]
    theirs = conic.parts["residuals"]
    ok = fit.converged and bool(
        ((ours - theirs).std(axis=0) <= SAME_RESIDUALS * theirs.std(axis=0)).all()
    )
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("solver")
    return Crosscheck(table, ok, "cvxpy", {"isee": fit, "cvxpy": conic})


def _row(fit: AnyFit, reference: AnyFit, seconds: float) -> dict[str, Any]:
    same = _structure(fit) == _structure(reference)
    scale = np.linalg.norm(reference.matrix) or 1.0
    return {
        "objective": fit.objective,
        "gap": fit.gap,
        "distance": np.linalg.norm(fit.matrix - reference.matrix) / scale,
        "same_structure": same,
        "iterations": fit.iterations,
        "seconds": seconds,
        "converged": fit.converged,
    }


def _structure(fit: AnyFit) -> list[object]:
    """Return each class's edges, clusters and findings, and which edges differ between them."""
    structure: list[object] = []
    for own in fit._members:
        j, k, *_ = own._mean_edges
        structure += [
            sorted(zip(j.tolist(), k.tolist())),
            own.labels.tolist(),
            own._marking_findings,
        ]
    if (differences := fit._differences) is not None:
        structure.append(set(zip(differences.iloc[:, 0], differences.iloc[:, 1])))
    return structure
