"""Choose a model's free settings from the data."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from convexgraph.arguments import non_negative, one_of
from convexgraph.diagnosis.examination import warn_of_harm
from convexgraph.errors import ConvergenceWarning, NoMinimumError, warn
from convexgraph.model import Model
from convexgraph.numerics.linalg import Array
from convexgraph.results.joint import AnyFit
from convexgraph.solvers import registry
from convexgraph.solvers.problem import Solving
from convexgraph.terms.loss import Loss
from convexgraph.terms.sample import Sample
from convexgraph.terms.specification import Params
from convexgraph.tuning import criteria
from convexgraph.tuning.advice import advice
from convexgraph.tuning.choice import Chooser
from convexgraph.tuning.grid import Grid
from convexgraph.tuning.limits import Limits
from convexgraph.tuning.parts import Part
from convexgraph.tuning.search import Rules, Search
from convexgraph.tuning.selection import Lines, Selection
from convexgraph.tuning.shortcuts import NONE, Shortcuts
from convexgraph.tuning.widening import scores_of_grid

PASSED_OVER = "A better-scoring candidate was passed over: on all the data it has no minimum."


def select(
    model: Model | Loss,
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
    shortcuts: bool = True,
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
    shortcuts : bool
        With False, every candidate is fitted afresh on every fold. There are then no warm starts,
        no racing, no leaping and no early stops. That is several times slower.

    Returns
    -------
    Selection
        The chosen settings as `params`, their `fit`, and every candidate's `scores`.

    Warns
    -----
    DataWarning
        Where the rows depend on each other, or a few would decide the graph. See `diagnose`.

    Examples
    --------
    >>> import convexgraph as cg
    >>> X = cg.simulate.block_design("chain").sample(200, random_state=0)
    >>> selection = cg.select(cg.Gaussian(X) + cg.Lasso(), "ebic")
    >>> list(selection.params)
    ['Lasso.lam']
    """
    if isinstance(model, Loss):  # It may have strengths of its own.
        model = Model(model)
    if not isinstance(model, Model) or not model._spec.free:
        raise ValueError(
            "select needs a model with something to tune. Leave out a penalty's strength, or give "
            "a list of values."
        )
    spec = model._spec.for_many_fits()
    registry.chosen(spec.outline(), solver)  # This refuses a solver before any work is done.
    if refit is None:
        refit = criterion == "structure" or any(penalty._clusters for penalty in spec.penalties)
    refit = bool(one_of(refit, (False, True), "refit"))
    limits = Limits(spec, {"clusters": max_clusters, "edges": max_edges, "hubs": max_hubs})
    gamma = non_negative(gamma, "gamma")
    instability = non_negative(instability, "instability")

    # The criterion says what to score, and on which parts of the rows.
    rule: criteria.Criterion
    if one_of(criterion, criteria.CRITERIA, "criterion") == "cv":
        rule = criteria.CrossValidation(spec, refit, folds)
    elif criterion == "stars":
        rule = criteria.Stability(refit, subsamples, instability)
    elif criterion == "structure":
        rule = criteria.Structure(spec, refit, limits)
    else:
        rule = criteria.Information(spec, refit, criterion, gamma if criterion == "ebic" else 0.0)
    parts, row_notes = rule.parts(spec.sample, random_state)
    doubts = warn_of_harm(model.loss._sample)
    scored = len(parts)
    if limits.most and not rule.scores_all_rows:  # The limits hold on all the rows.
        parts.append(Part(spec.sample))

    # The terms say which candidates to try. Each is tried on each part, and the best is chosen.
    grid = Grid(spec, solver, for_refits=refit and criterion == "cv")
    strategies = _strategies(shortcuts).suited_to(rule, grid)
    rules = Rules(rule, limits, Solving(solver, tol, max_iter), strategies)
    search = Search(spec, rules, parts, scored, n_jobs)
    chooser = Chooser(grid, rule, limits)
    table, grid_notes = scores_of_grid(search, chooser)
    row, fit, fit_notes = _final_fit(search, chooser, table)

    if fit._details.refitted and fit._details.low_rank is not None:
        grid_notes = []  # That refit finds its own rank and edges, from any candidate.
    remarks = advice(fit, spec, criterion)
    notes = [*rule.notes, *spec.sample.penalty_notes, *row_notes, *grid_notes, *fit_notes, *remarks]
    for note in notes:
        warn(note)
    if failed := int((~table["converged"].to_numpy()).sum()):
        notes.append(
            f"{failed} of {len(table)} candidates did not converge, and were not eligible; see "
            ".scores. Raise max_iter or tol to include them."
        )
        warn(notes[-1], ConvergenceWarning)
    params = search.candidates[row]
    options = {"criterion": criterion, "folds": folds if isinstance(folds, int) else len(parts)}
    options |= {f"max_{what}": most for what, most in limits.given.items()}
    options |= {"refit": refit, "gamma": gamma, "subsamples": subsamples, "solver": solver}
    options |= {"instability": instability, "tol": tol, "max_iter": max_iter}
    lines = _lines(grid, table.pop("line").to_numpy())
    table["chosen"] = np.arange(len(table)) == row
    return Selection(
        fit=replace(fit, notes=(*fit.notes, *remarks)),
        params=dict(params),
        model=model._fixed(params),
        scores=table,
        criterion=criterion,
        refit=fit._details.refitted,
        frequencies=_frequencies(search, params) if rule.needs_graphs else None,
        notes=(*doubts, *notes, *rule.readings),
        _lines=lines,
        _criterion=rule,
        _doubts=(*doubts, *grid_notes, *fit_notes),
        _repeated=partial(_on_sample, model, options),
    )


def _on_sample(model: Model, options: dict[str, Any], sample: Sample) -> Selection:
    return select(Model(model.loss._on(sample), *model.penalties), **options)


def _strategies(shortcuts: bool | Shortcuts) -> Shortcuts:
    """The benchmarks and tests pass a `Shortcuts`, to turn off one strategy at a time."""
    if isinstance(shortcuts, Shortcuts):
        return shortcuts
    return Shortcuts() if one_of(shortcuts, (False, True), "shortcuts") else NONE


def _final_fit(
    search: Search, chooser: Chooser, table: pd.DataFrame
) -> tuple[int, AnyFit, list[str]]:
    """Fit the choice on all the rows. There it may have no minimum, and then the next is taken."""
    notes: list[str] = []
    while True:
        row = chooser.choose(table)
        try:
            fit = search.fit(search.candidates[row])._warned()
            return row, chooser.criterion.finish(fit, search.spec.sample), notes
        except NoMinimumError:
            table.loc[row, "score"] = np.inf
            notes = [PASSED_OVER]


def _frequencies(search: Search, candidate: Params) -> pd.DataFrame:
    """Return how often the subsamples had each of a candidate's edges."""
    sample = search.spec.sample
    names = pd.Index(sample.names, tupleize_cols=False)
    trials = search.trials(candidate)
    edges, often = criteria.frequencies([trials[number] for number in range(search.scored)])
    *member, j, k = np.unravel_index(edges, sample.shape)
    table = pd.DataFrame({"source": names[j], "target": names[k], "frequency": often})
    if sample.classes is not None:
        table.insert(0, "class", pd.Index(sample.classes, tupleize_cols=False)[member[0]])
    return table.sort_values("frequency", ascending=False, kind="stable", ignore_index=True)


def _lines(grid: Grid, numbers: Array) -> Lines:
    if grid.inner is not None:
        return Lines(grid.inner, numbers)
    along = grid.settings[-1]  # No strength is free, so each candidate is a line of its own.
    return Lines(along, numbers // len(grid.axes[along]))
