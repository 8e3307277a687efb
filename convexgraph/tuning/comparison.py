"""Compare several models of the same data on held-out rows."""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from convexgraph.errors import NoMinimumError, NotConvergedError
from convexgraph.model import Model
from convexgraph.parallel import progress
from convexgraph.results.fit import Fit
from convexgraph.results.joint import members
from convexgraph.results.sparse_fit import estimate_of
from convexgraph.terms.loss import on_sample, sample_of
from convexgraph.tuning import resampling
from convexgraph.tuning.select import select
from convexgraph.tuning.sizes import sizes

FOLDS = 5  # One of them is held out.
MARGIN = 2  # Standard errors.
PIECES = 8  # Of the held-out rows, whose scores give a standard error.


class Entry(NamedTuple):
    """A model to tune, and whether a fit has the structure that the model is for."""

    model: Model
    shows: Callable[[Fit], bool]
    max_edges: int | None


def compared(entries: dict[str, Entry], n_jobs: int | None, seed: int) -> pd.DataFrame:
    """Tune each for structure. Choose the first that is not clearly worse than the best."""
    loss = next(iter(entries.values())).model.loss
    sample = sample_of(loss)
    rng = np.random.default_rng(seed)
    (part,), _ = resampling.divided(sample, resampling.cv_folds(sample, FOLDS, rng)[:1])
    assert part.held_out is not None
    pieces = np.array_split(rng.permutation(part.held_out), min(PIECES, len(part.held_out)))
    scorers = [*map(part.sample.scorer, pieces)]
    training = on_sample(loss, part.sample)
    rows: list[dict[str, Any]] = []
    scores = np.full((len(entries), len(pieces)), np.nan)
    for (name, (model, shows, most)), own in zip(progress(entries.items(), "models"), scores):
        try:
            with warnings.catch_warnings(action="ignore"):  # The winner's come with its last fit.
                model = Model(training, *model.penalties)
                fit = select(model, "structure", n_jobs=n_jobs, max_edges=most).fit
        except (NoMinimumError, NotConvergedError):
            rows.append({"model": name, "remark": "no solution"})
            continue
        own[:] = [score(estimate_of(fit)) for score in scorers]
        remark = "" if any(map(shows, members(fit))) else "no such structure"
        rows.append({"model": name, **sizes(fit)._asdict(), "remark": remark})

    table = pd.DataFrame(rows)
    means = scores.mean(axis=1)
    eligible = (table["remark"] == "").to_numpy() & np.isfinite(means)
    best = np.argmin(np.where(eligible, means, np.inf))
    errors = (scores - scores[best]).std(axis=1, ddof=1) / np.sqrt(len(pieces))
    table.insert(1, "held_out_loss", means)
    table.insert(2, "std_error", errors)  # Of the difference from the best.
    first = np.argmax(eligible & (means <= means[best] + MARGIN * errors))
    return table.assign(chosen=table.index == first)
