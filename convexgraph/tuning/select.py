"""Choose a model's free settings from the data."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from convexgraph.arguments import one_of
from convexgraph.errors import ConvergenceWarning, NoMinimumError, warn
from convexgraph.model import Model, specification_of, with_params
from convexgraph.results.details import details_of
from convexgraph.results.fit import warned
from convexgraph.results.joint import AnyFit
from convexgraph.solvers import registry
from convexgraph.tuning import racing
from convexgraph.tuning.advice import advice
from convexgraph.tuning.choice import Chooser
from convexgraph.tuning.criteria import CrossValidation, criterion_named
from convexgraph.tuning.explore import explore
from convexgraph.tuning.grid import Grid
from convexgraph.tuning.limits import Limits
from convexgraph.tuning.resampling import Part, Resampling
from convexgraph.tuning.search import Search
from convexgraph.tuning.selection import Lines, Selection
from convexgraph.tuning.walk import Solving

PASSED_OVER = "A better-scoring candidate was passed over: on all the data it has no minimum."


def select(
    model: Model,
    criterion: str = "cv",
    folds: Any = 5,
    refit: bool | None = None,
    max_clusters: int | None = None,
    n_jobs: int | None = None,
    random_state: Any = 0,
    *,
    max_edges: int | None = None,
    max_hubs: int | None = None,
    gamma: float = 0.5,
    subsamples: int = 20,
    instability: float = 0.05,
    solver: str = "auto",
    tol: float = 1e-6,
    max_iter: int | None = None,
) -> Selection:
    """Tune the strengths that a model leaves out, and the settings it gives as lists.

    Parameters
    ----------
    model : Model
    criterion : {"cv", "structure", "bic", "ebic", "stars"}
        The loss on held-out rows, which chooses for prediction; the evidence for the true edges,
        clusters or hubs; the deviance + log n · df; that + 4γ·log p · df; or the densest graph
        whose edges are stable over subsamples.
    folds : int, splitter, list or array
        A count, a scikit-learn splitter, (train, test) pairs, or a fold number for each row.
    refit : bool, optional
        Score and return `Fit.refit`. By default, where the model clusters variables.
        ``"structure"`` always scores refits, and by default returns one.
    max_clusters, max_edges, max_hubs : int, optional
        Choose only among the candidates with at most this many on all the data. Where a strength
        of `Hub` is left out, `max_hubs` is a fifth of the variables unless you give it.
    n_jobs : int, optional
        As in joblib, whose `parallel_config` applies. The result does not depend on it.
    random_state : int or Generator
        Seeds the folds and subsamples.
    gamma : float
        EBIC's γ.
    subsamples, instability : int, float
        StARS's number of subsamples, and its bound on the mean of 2ξ(1 − ξ) over all pairs,
        where ξ is how often a pair is an edge.
    solver, tol, max_iter
        As for `Model.solve`.
    """
    if not isinstance(model, Model) or not specification_of(model).free:
        raise ValueError(
            "select needs a model with something to tune. Leave out a penalty's strength, or give "
            "a list of values."
        )
    spec = specification_of(model).for_many_fits()
    registry.plan(spec.outline(), solver)  # Refuses a solver before any work is done.
    if refit is None:
        refit = criterion == "structure" or any(penalty.clusters for penalty in spec.penalties)
    refit = bool(one_of(refit, (False, True), "refit"))
    limits = Limits.of(spec, max_clusters, max_edges, max_hubs)

    # The criterion says what to score, and on which rows.
    judge = criterion_named(criterion, refit, gamma, instability, max_hubs)
    spec, data_notes = judge.prepare(spec)
    parts, row_notes = judge.parts(spec.sample, Resampling(folds, subsamples, random_state))
    scored = len(parts)
    if limits.any and parts[-1].held_out is not None:
        parts.append(Part(spec.sample, None))

    # The terms say which candidates to try.
    grid = Grid(spec, solver, for_refits=refit and criterion == "cv")
    if isinstance(judge, CrossValidation):
        judge = replace(judge, races=racing.pays(grid))
    search = Search(spec, judge, limits, parts, scored, Solving(solver, tol, max_iter), n_jobs)
    chooser = Chooser(grid, judge, limits)
    table, grid_notes = explore(search, chooser)
    row, fit, fit_notes = _final_fit(search, chooser, table)

    remarks = advice(fit, spec, criterion)
    fit = replace(fit, notes=(*fit.notes, *remarks))
    notes = [*data_notes, *spec.sample.penalty_notes, *row_notes, *grid_notes, *fit_notes, *remarks]
    for note in notes:
        warn(note)
    if failed := int((~table["converged"]).sum()):
        notes.append(
            f"{failed} of {len(table)} candidates did not converge, and were not eligible; see "
            ".scores. Raise max_iter or tol to include them."
        )
        warn(notes[-1], ConvergenceWarning)
    scores = table.copy()
    del scores["line"]
    scores["chosen"] = table.index == row
    return Selection(
        fit,
        search.params(row),
        with_params(model, search.params(row)),
        scores,
        criterion,
        details_of(fit).refitted,
        search.frequencies(row) if judge.needs_graphs else None,
        tuple(notes),
        _lines(grid, table),
        judge,
    )


def _final_fit(
    search: Search, chooser: Chooser, table: pd.DataFrame
) -> tuple[int, AnyFit, list[str]]:
    """Fit the choice on all the rows. These can give it another structure than the folds did."""
    notes: list[str] = []
    while True:
        row = chooser.choose(table)
        try:
            fit = search.criterion.finish(warned(search.fit(row)), search.spec.sample)
            return row, fit, notes
        except NoMinimumError:
            table.loc[row, "score"] = np.inf
            notes = [PASSED_OVER]


def _lines(grid: Grid, table: pd.DataFrame) -> Lines:
    if grid.inner is not None:
        return Lines(grid.inner, table["line"].to_numpy())
    along = grid.settings[-1]  # No strength is free, so each candidate is a line of its own.
    return Lines(along, table["line"].to_numpy() // len(grid.axes[along]))
