"""Choose a model's free settings from the data."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from convexgraph.compiler.opaque import Opaque
from convexgraph.data.tables import non_negative, one_of, whole_number
from convexgraph.errors import ConvergenceWarning, NoMinimumError, counted, warn
from convexgraph.losses import Loss
from convexgraph.model import Model
from convexgraph.numerics.linalg import Array
from convexgraph.penalties.penalty import OwnProx
from convexgraph.results.fit import Fit
from convexgraph.solvers import registry
from convexgraph.tuning import ranges, resampling
from convexgraph.tuning.choice import choose_row, has_cliff
from convexgraph.tuning.criteria import Criterion
from convexgraph.tuning.grid import Grid, Params
from convexgraph.tuning.search import Search
from convexgraph.tuning.walk import Walker

CRITERIA = ("cv", "bic", "ebic", "stars")
STARS_REFINEMENTS = 2  # Each divides a step of the grid in four: from 27% to 1.5%.


@dataclass(frozen=True, eq=False, repr=False)
class Selection:
    """What `select` chose, and why.

    Attributes
    ----------
    fit : Fit
        The chosen model's fit on all the data, refitted if `refit` is true.
    params : dict
        The chosen settings, named like ``"Lasso.lam"``.
    model : Model
        The model with those settings.
    scores : DataFrame
        A row for each candidate: its settings, `score` (lower is better; for StARS the
        instability), `std_error` under cross-validation, `edges` and `clusters` (averaged over
        the splits, unless all the data was fitted too), `converged` and `chosen`.
    criterion : str
    refit : bool
    frequencies : DataFrame or None
        Under StARS, `source`, `target` and how often the subsamples had that edge.
    notes : tuple of str
        What selection had to do, or warns of.
    """

    fit: Fit
    params: Params
    model: Model
    scores: pd.DataFrame
    criterion: str
    refit: bool
    frequencies: pd.DataFrame | None
    notes: tuple[str, ...]
    _along: str  # The setting that a picture of the scores puts on its axis.
    _lines: Array  # Which candidates differ in that setting alone.

    @property
    def _summary(self) -> str:
        method = {"cv": "cross-validation", "stars": "StARS"}.get(
            self.criterion, self.criterion.upper()
        )
        chosen = ", ".join(f"{key} = {value:.4g}" for key, value in self.params.items())
        among = counted(len(self.scores), "candidate")
        return f"Chosen by {method}{' with refit' * self.refit} among {among}: {chosen}"

    def plot(self, ax: Any = None) -> Any:
        """Draw the scores, and return the Axes."""
        from convexgraph import plots

        return plots.scores(self, ax)

    def __repr__(self) -> str:
        return "\n".join([self._summary, *(f"Note: {note}" for note in self.notes), repr(self.fit)])

    def _repr_html_(self) -> str:
        lines = "".join(f"<p>{escape(line)}</p>" for line in (self._summary, *self.notes))
        return f'<div class="tex2jax_ignore">{lines}</div>{self.fit._repr_html_()}'


def select(
    model: Model,
    criterion: str = "cv",
    folds: Any = 5,
    refit: bool | None = None,
    max_clusters: int | None = None,
    n_jobs: int | None = None,
    random_state: Any = 0,
    *,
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
    criterion : {"cv", "bic", "ebic", "stars"}
        The loss on held-out rows; the deviance + log n · df; that + 4γ·log p · df; or the
        densest graph whose edges are stable over subsamples.
    folds : int, splitter, list or array
        A count, a scikit-learn splitter, (train, test) pairs, or a fold number for each row.
    refit : bool, optional
        Score and return `Fit.refit`. By default, where the model clusters variables.
    max_clusters : int, optional
        Choose only among the candidates with at most this many clusters on all the data.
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
    if not isinstance(model, Model) or not model._free:
        raise ValueError(
            "select needs a model with something to tune. Leave a strength out, as in "
            "cg.Gaussian(X) + cg.Lasso(), or give a list of values."
        )
    clusters = any(term._clusters for term in model.penalties)
    refit = clusters if refit is None else bool(one_of(refit, (False, True), "refit"))
    scoring = Criterion(
        one_of(criterion, CRITERIA, "criterion"), refit, non_negative(gamma, "gamma")
    )
    most = np.inf if max_clusters is None else whole_number(max_clusters, "max_clusters")
    notes: list[str] = []
    written, model = model, model._read()
    if criterion != "stars":
        loss, notes = model.loss._for_scoring()
        model = model._with({}, loss)
    registry.plan(model._outline(), solver)
    if criterion in ("bic", "ebic") and not refit:
        _require_countable(model, criterion)
    samples, moved = _samples(model.loss, criterion, folds, subsamples, random_state)
    notes += moved
    if max_clusters is not None or not samples:
        samples.append((model.loss, None))
    search = Search(model, scoring, samples, (solver, tol, max_iter), n_jobs)
    grid = Grid(model, solver)
    choose = partial(choose_row, grid, criterion, most, non_negative(instability, "instability"))

    table, edge_notes = _explore(search, grid, choose, most)
    notes += edge_notes
    while True:
        row = choose(table)[0]
        settings, point = search.candidates[row]
        params = {key: {**settings, **point}[key] for key in model._free}
        chosen = model._with(params)
        try:
            fit = (
                chosen.solve(solver, tol, max_iter) if search.whole is None else search.replay(row)
            )
            fit = fit.refit() if refit else fit
            break
        except NoMinimumError:  # All the data can give another structure than the folds did.
            table.loc[row, "score"] = np.inf
            notes += [_PASSED_OVER] * (_PASSED_OVER not in notes)
    for note in notes:
        warn(note)
    if failed := int((~table["converged"]).sum()):
        notes.append(
            f"{failed} of {len(table)} candidates did not converge, and were not eligible; see "
            ".scores. Raise max_iter or tol to include them."
        )
        warn(notes[-1], ConvergenceWarning)

    scores = table.drop(columns="line").assign(chosen=table.index == row)
    stable = search.frequencies(row) if criterion == "stars" else None
    along = grid.inner or grid.settings[-1]
    lines = table["line"].to_numpy() // (1 if grid.inner else len(grid.axes[along]))
    return Selection(
        fit,
        params,
        written._with(params),
        scores,
        criterion,
        refit,
        stable,
        tuple(notes),
        along,
        lines,
    )


_CLIFF = (
    "With no more rows than variables, the deviance falls without end as the strengths weaken, and "
    "the weakest was chosen. Use criterion='cv' or criterion='stars'."
)
_PASSED_OVER = "A better-scoring candidate was passed over: on all the data it has no minimum."


def _require_countable(model: Model, criterion: str) -> None:
    """Refuse a penalty of the user's that only shrinks, since no count shows its effect."""
    p = len(model.loss.names)
    for term in model.penalties:
        splits = Model(model.loss, term)._outline().splits
        if term._strengths and any(isinstance(split, Opaque | OwnProx) for split in splits):
            own = Model(model.loss, term._with(lam=None))
            try:
                fit = Walker(own).fit(dict.fromkeys(own._free, ranges.ceiling(own, *own._free)))
            except NoMinimumError:
                continue
            if p > 1 and fit.degrees_of_freedom == p * (p + 1) / 2:
                raise ValueError(
                    f"criterion={criterion!r} counts parameters, and {term._title} removes none, "
                    "so its degrees of freedom are unknown. Use criterion='cv'."
                )


def _explore(
    search: Search, grid: Grid, choose: Callable[..., tuple[int, list[int]]], most: float
) -> tuple[pd.DataFrame, list[str]]:
    """Score the grid, and widen or refine it while that pays. Note the edges that remain."""
    best, zooms = np.inf, bool(grid.ladders) and search.criterion.refit
    for rounds_left in range(6, -1, -1):
        table = search.run(grid.lines())
        row, tied = choose(table)
        settings, point = search.candidates[row]
        rivals = [search.candidates[r][1] for r in tied if search.candidates[r][0] == settings]
        finite = table["score"][np.isfinite(table["score"])]
        gaining = search.criterion.name == "stars" or best - finite[row] > 0.002 * np.ptp(finite)
        best = finite[row]
        edges = grid.edges(settings, rivals, table["clusters"][row])
        edges = [edge for edge in edges if gaining or edge[0] not in grid.automatic]
        if has_cliff(grid, search.criterion.name) and any(end == 0 for _, end in edges):
            return table, [_CLIFF]
        open_ends = [edge for edge in edges if edge[0] in grid.automatic]
        if not rounds_left or not (open_ends or (zooms and gaining)):
            break
        for key, end in open_ends:
            grid.extend(settings, key, end)
        if zooms:
            for leader in finite[table["clusters"] <= most].drop_duplicates().nsmallest(5).index:
                grid.zoom(*search.candidates[leader])
    if search.criterion.name == "stars" and grid.inner in grid.automatic and not edges:
        for _ in range(STARS_REFINEMENTS):  # The answer is where the instability meets its bound.
            grid.zoom(settings, point, weaker_only=True)
            table = search.run(grid.lines())
            settings, point = search.candidates[choose(table)[0]]
    return table, [
        f"The best {key}, {point[key]:.4g}, is the {'largest' if end else 'smallest'} that was "
        "tried, at the edge of the grid. Give a list that reaches further."
        for key, end in edges
    ]


def _samples(
    loss: Loss, criterion: str, folds: Any, subsamples: int, random_state: Any
) -> tuple[list[tuple[Loss, Array | None]], list[str]]:
    """Return the losses to fit, each with its held-out rows."""
    if criterion in ("bic", "ebic"):
        if loss.n_samples is None:
            raise ValueError(f"criterion={criterion!r} needs n_samples= beside covariance=.")
        return [], []
    rng = np.random.default_rng(random_state)
    if criterion == "cv":
        splits = resampling.cv_folds(loss, folds, rng)
    else:
        splits = resampling.subsamples(loss, whole_number(subsamples, "subsamples", 2), rng)
    samples, notes = resampling.training_losses(loss, splits)
    scored = [(part, rows) for part, rows in samples if len(rows) or criterion == "stars"]
    if not scored:
        raise ValueError(f"n_samples={loss.n_samples} leaves no row to hold out. Use 'bic'.")
    return [*scored], notes
