"""Compare several models of the same data on held-out rows."""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from convexgraph.data import resampling
from convexgraph.errors import NoMinimumError, NotConvergedError
from convexgraph.model import Model
from convexgraph.parallel import progress
from convexgraph.results.fit import Fit
from convexgraph.tuning.parts import observations_to_resample, parts_of
from convexgraph.tuning.select import select

FOLDS = 5  # One of them is held out.
MARGIN = 2  # A model within this many standard errors of the best is as good.
PIECES = 8  # Of the held-out rows, whose scores give a standard error.


class Entry(NamedTuple):
    """A model to tune, and whether a fit has the structure that the model is for."""

    model: Model
    shows: Callable[[Fit], bool]
    max_edges: int | None


def compared(entries: dict[str, Entry], n_jobs: int | None, seed: int) -> pd.DataFrame:
    """Tune each for structure. Choose the first that is not clearly worse than the best."""
    loss = next(iter(entries.values())).model.loss
    sample = loss._sample
    rng = np.random.default_rng(seed)
    folds = resampling.folds(observations_to_resample(sample, "cv"), FOLDS, rng)
    ((training, held_out),), _ = parts_of(sample, folds[:1])
    assert held_out is not None
    pieces = resampling.pieces(held_out, PIECES, rng)
    scoring = sample.scoring()
    scorers = [scoring.held_out_loss(training, held_out[piece]) for piece in pieces]
    rows: list[dict[str, Any]] = []
    scores = np.full((len(entries), len(pieces)), np.nan)
    for (name, (model, shows, most)), own in zip(progress(entries.items(), "models"), scores):
        try:
            with warnings.catch_warnings(action="ignore"):  # The winner's come with its last fit.
                model = Model(loss._on(training), *model.penalties)
                fit = select(model, "structure", n_jobs=n_jobs, max_edges=most).fit
        except (NoMinimumError, NotConvergedError):
            rows.append({"model": name, "remark": "no solution"})
            continue
        own[:] = [score(scoring.estimate(fit)) for score in scorers]
        remark = "" if any(map(shows, fit._members)) else "no such structure"
        rows.append({"model": name, **fit._sizes, "remark": remark})

    table = pd.DataFrame(rows)
    means = scores.mean(axis=1)
    eligible = (table["remark"] == "").to_numpy() & np.isfinite(means)
    best = np.argmin(np.where(eligible, means, np.inf))
    errors = (scores - scores[best]).std(axis=1, ddof=1) / np.sqrt(len(pieces))
    table.insert(1, "held_out_loss", means)
    table.insert(2, "std_error", errors)  # Of the difference from the best.
    first = np.argmax(eligible & (means <= means[best] + MARGIN * errors))
    return table.assign(chosen=table.index == first)
