"""Compare several models of one loss by the evidence for the structure that each finds.

Held-out rows tell such models apart badly, since a dense graph predicts about as well as the few
hubs or factors that it imitates. But it takes far longer to describe.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from convexgraph.data import resampling
from convexgraph.errors import NoMinimumError, NotConvergedError
from convexgraph.model import Model
from convexgraph.numerics.linalg import Array
from convexgraph.parallel import progress
from convexgraph.results.fit import Fit
from convexgraph.results.fitting import fitted
from convexgraph.solvers.problem import Solving
from convexgraph.tuning.evidence import Evidence
from convexgraph.tuning.parts import Part, observations_to_resample, parts_of
from convexgraph.tuning.select import select
from convexgraph.tuning.selection import Selection

CLOSE = 10  # In deviance. A difference below it is no strong evidence.
FOLDS = 5  # One of them is held out.
PIECES = 8  # Of the held-out rows, whose scores give a standard error.


class Entry(NamedTuple):
    """A model to tune, and whether a fit has the structure that the model is for."""

    model: Model
    shows: Callable[[Fit], bool]
    max_edges: int | None


class Comparison(NamedTuple):
    """A row for each model, the selection of the chosen one, and those that are nearly as good."""

    table: pd.DataFrame
    selection: Selection
    close: list[str]


def compared(entries: dict[str, Entry], n_jobs: int | None, seed: int) -> Comparison:
    """Tune each for structure. Choose the first that is not clearly worse than the best."""
    sample = next(iter(entries.values())).model.loss._sample
    rng = np.random.default_rng(seed)
    folds = resampling.folds(observations_to_resample(sample, "cv"), FOLDS, rng)
    (part,), _ = parts_of(sample, folds[:1])
    assert part.held_out is not None
    pieces = resampling.pieces(part.held_out, PIECES, rng)

    rows: list[dict[str, Any]] = []
    selections = {}
    losses = np.full((len(entries), len(pieces)), np.nan)
    for (name, (model, shows, most)), own in zip(progress(entries.items(), "models"), losses):
        try:
            with warnings.catch_warnings(action="ignore"):  # The winner keeps its own as notes.
                selection = select(model, "structure", n_jobs=n_jobs, max_edges=most)
                own[:] = _held_out_losses(selection, part, pieces)
        except (NoMinimumError, NotConvergedError):
            rows.append({"model": name, "score": np.inf, "remark": "no solution"})
            continue
        selections[name] = selection
        fit = selection.fit
        remark = "" if any(map(shows, fit._members)) else "no such structure"
        rows.append({"model": name, "score": _score(selection), **fit._sizes, "remark": remark})
    if not selections:
        raise NotConvergedError("No model has a solution on this table. Check its columns.")

    table = pd.DataFrame(rows)
    is_eligible = (table["remark"] == "").to_numpy()
    if not is_eligible.any():
        is_eligible = table["model"].isin(list(selections)).to_numpy()
    scores = np.where(is_eligible, table["score"], np.inf)
    best = int(scores.argmin())
    first, *close = np.flatnonzero(is_eligible & (scores <= scores[best] + CLOSE))
    table["score"] -= scores[best]
    table.insert(2, "held_out_loss", losses.mean(axis=1))
    errors = (losses - losses[best]).std(axis=1, ddof=1) / np.sqrt(len(pieces))
    table.insert(3, "std_error", errors)  # Of the difference from the best.
    names = table["model"].tolist()
    table["chosen"] = table.index == first
    return Comparison(table, selections[names[first]], [names[row] for row in close])


def _score(selection: Selection) -> float:
    """Return the evidence against the fit, in which every variable pays for a diagonal entry.

    Standardised variables all have the same variance, so tying those entries would save
    parameters for free.
    """
    fit = selection.fit
    assert fit._details.evidence is not None and fit._details.sample is not None
    tied = sum(
        len(own.names) - len(np.unique(own._details.pattern.ties.diagonal()))
        for own in fit._members
        if own._details.pattern.ties is not None
    )
    return fit._details.evidence + Evidence(fit._details.sample).price * tied


def _held_out_losses(selection: Selection, part: Part, pieces: list[Array]) -> list[float] | float:
    """Fit the chosen strengths to the training rows, and score each piece of the others."""
    assert part.held_out is not None
    try:
        fit = fitted(selection.model._spec.on(part.sample), Solving())
        fit = selection._criterion.finish(fit, part.sample)
    except NoMinimumError:
        return np.nan
    scoring = part.sample.scoring().bounded()
    estimate = scoring.estimate(fit)
    return [scoring.held_out_loss(part.sample, part.held_out[own])(estimate) for own in pieces]
