"""Solve a model again on rows drawn with replacement."""

from __future__ import annotations

from collections import Counter
from math import prod
from typing import Any, NamedTuple

import numpy as np

from convexgraph.arguments import whole_number
from convexgraph.data.moments import constant_columns
from convexgraph.errors import NoMinimumError, warn
from convexgraph.inference.variation import Bootstrap, Draw, drawn, summarised
from convexgraph.model import Model, specification_of
from convexgraph.numerics.memory import require_memory
from convexgraph.numerics.threads import blas_threads
from convexgraph.parallel import in_parallel
from convexgraph.results.details import details_of
from convexgraph.results.fit import warned
from convexgraph.results.fitting import fitted
from convexgraph.solvers.problem import Point
from convexgraph.terms.loss import Loss
from convexgraph.terms.sample import Sample
from convexgraph.terms.specification import Specification
from convexgraph.tuning.criteria import Criterion
from convexgraph.tuning.selection import Selection, criterion_of

TOL = 1e-6
MATRICES = 12
TASKS = 50  # The draws go to the workers in this many batches.
ATTEMPTS = 100  # At rows in which every column varies.


class Recipe(NamedTuple):
    """How the estimate was made."""

    spec: Specification
    criterion: Criterion | None  # It may refit.
    start: Point | None


def bootstrap(
    model: Model | Selection, draws: int = 1000, n_jobs: int | None = None, random_state: Any = 0
) -> Bootstrap:
    """Show how much the edges, hubs and clusters vary from one sample to the next.

    The intervals are those of a shrunken estimate, so they are **not tests**: see `edge_tests`.

    Parameters
    ----------
    model : Model or Selection
        The strengths stay fixed, and each class keeps its size. A selection that ended in a
        refit has one in each draw.
    draws : int
        How many samples to draw.
    n_jobs : int, optional
        As in joblib, whose `parallel_config` applies. The result does not depend on it.
    random_state : int or Generator
        Seeds the draws.
    """
    if not isinstance(model, Model | Selection | Loss):
        raise TypeError(
            f"bootstrap takes a model or what select returns, not a {type(model).__name__}. It "
            "solves the model again on other rows."
        )
    selection = model if isinstance(model, Selection) else None
    fixed = model.model if isinstance(model, Selection) else Model() + model
    spec = specification_of(fixed)
    draws = whole_number(draws, "draws", 2)
    if spec.sample.rows is None:
        raise ValueError(
            "bootstrap draws rows, and this model has only a covariance matrix. Pass the data as X."
        )
    spec.sample.require_resampling()
    what = f"A table of all the pairs of {spec.sample.p:,} variables"
    require_memory(MATRICES * prod(spec.sample.shape), what, "Keep those that have edges.")
    spec = spec.read()
    fit = fitted(spec, "auto", TOL)
    recipe = Recipe(spec, criterion_of(selection) if selection else None, details_of(fit).point)
    fit = selection.fit if selection else warned(fit)

    seeds = np.random.default_rng(random_state).integers(2**63, size=draws)
    tasks = [(recipe, batch) for batch in np.array_split(seeds, min(TASKS, draws))]
    outcomes = [one for batch in in_parallel(_batch, tasks, n_jobs, "bootstrap") for one in batch]
    failures = Counter(outcome for outcome in outcomes if isinstance(outcome, str))
    kept = [outcome for outcome in outcomes if isinstance(outcome, Draw)]
    notes = []
    if failures:
        reason = failures.most_common(1)[0][0]
        notes.append(f"{failures.total()} of {draws} draws are left out. Most often: {reason}")
        if len(kept) < 2:
            raise ValueError(notes[0])
        warn(notes[0])
    return summarised(fit, kept, notes)


def _batch(recipe: Recipe, seeds: np.ndarray) -> list[Draw | str]:
    with blas_threads(recipe.spec.sample.p):
        return [_draw(recipe, np.random.default_rng(seed)) for seed in seeds]


def _draw(recipe: Recipe, rng: np.random.Generator) -> Draw | str:
    """Return what one sample gives, or why it gives nothing."""
    try:
        sample = _resampled(recipe.spec.sample, rng)
    except ValueError as error:
        return str(error)
    try:
        fit = fitted(recipe.spec.on(sample), "auto", TOL, start=recipe.start)
        if recipe.criterion is not None and fit.converged:
            fit = recipe.criterion.finish(fit, sample)
    except NoMinimumError:
        return "The model has no minimum on the rows that were drawn. Raise its strengths."
    return drawn(fit) if fit.converged else "The solver did not converge. Raise the strengths."


def _resampled(sample: Sample, rng: np.random.Generator) -> Sample:
    assert sample.rows is not None
    for _ in range(ATTEMPTS):
        strata = [sample.rows[rng.choice(own, len(own))] for own in sample.strata()]
        if not any(constant_columns(rows[:, : sample.p]).any() for rows in strata):
            return sample.on_rows(np.vstack(strata))
    raise ValueError("Some column was constant in the rows that were drawn. Drop the rarest.")
