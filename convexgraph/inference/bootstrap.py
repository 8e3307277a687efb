"""Solve a model again on rows drawn with replacement."""

from __future__ import annotations

from collections import Counter
from math import prod
from typing import Any, NamedTuple

import numpy as np

from convexgraph.arguments import whole_number
from convexgraph.data.observations import Observations
from convexgraph.data.resampling import bootstrap_draw, takes_whole_subjects
from convexgraph.diagnosis.examination import warn_of_harm
from convexgraph.errors import NoMinimumError, NotConvergedError, warn
from convexgraph.inference.variation import Bootstrap, Draw, drawn, summarised
from convexgraph.model import Model
from convexgraph.numerics.memory import require_memory
from convexgraph.numerics.threads import blas_threads
from convexgraph.parallel import in_parallel
from convexgraph.results.fitting import fitted
from convexgraph.results.joint import AnyFit
from convexgraph.solvers.problem import Point, Solving
from convexgraph.terms.loss import Loss
from convexgraph.terms.specification import Specification
from convexgraph.tuning.criteria import Criterion
from convexgraph.tuning.selection import Selection

MATRICES = 12  # The p×p arrays that the tables of all the pairs take.
MANY_SUBJECTS = 20  # With fewer, an interval of 95% covers clearly less often.
TASKS = 50  # The draws go to the workers in this many batches.


class Recipe(NamedTuple):
    """How the estimate was made."""

    spec: Specification
    criterion: Criterion | None  # The one that chose it, which may refit.
    start: Point | None


def bootstrap(
    model: Model | Selection, draws: int = 1000, n_jobs: int | None = None, random_state: Any = 0
) -> Bootstrap:
    """Show how much the edges, hubs and clusters vary from one sample to the next.

    The intervals are those of a shrunken estimate, so they are **not tests**: see `edge_tests`.
    Of a `Data`, the draws take whole subjects or stretches of time.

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

    Returns
    -------
    Bootstrap
        An interval and a frequency for each pair in `edges`, and for each variable in `nodes`.
    """
    draws = whole_number(draws, "draws", 2)
    recipe, fit = recipe_of(model, "bootstrap")
    sample = recipe.spec.sample
    assert sample.observations is not None
    what = f"A table of all the pairs of {sample.p:,} variables"
    require_memory(MATRICES * prod(sample.shape), what, "Keep those that have edges.")
    notes = _notes_on_subjects(sample.observations)

    seeds = np.random.default_rng(random_state).integers(2**63, size=draws)
    tasks = [(recipe, batch) for batch in np.array_split(seeds, min(TASKS, draws))]
    outcomes = [one for batch in in_parallel(_batch, tasks, n_jobs, "bootstrap") for one in batch]
    failures = Counter(outcome for outcome in outcomes if isinstance(outcome, str))
    kept = [outcome for outcome in outcomes if isinstance(outcome, Draw)]
    if failures:
        reason = failures.most_common(1)[0][0]
        notes.append(f"{failures.total()} of {draws} draws are left out. Most often: {reason}")
        if len(kept) < 2:
            raise ValueError(notes[-1])
        warn(notes[-1])
    return summarised(fit, kept, notes)


def recipe_of(model: Model | Selection, caller: str) -> tuple[Recipe, AnyFit]:
    """Return how to make the estimate again, and the estimate on all the rows."""
    if not isinstance(model, Model | Selection | Loss):
        raise TypeError(
            f"{caller} takes a model or what select returns, not a {type(model).__name__}. It "
            "solves the model again on other rows."
        )
    selection = model if isinstance(model, Selection) else None
    fixed = model.model if isinstance(model, Selection) else Model() + model
    spec = fixed._spec
    if spec.sample.observations is None:
        raise ValueError(
            f"{caller} draws rows, and this model has only a covariance matrix. Pass the data as X."
        )
    spec.sample.require_resampling()
    warn_of_harm(fixed.loss._sample)
    spec = spec.read()
    fit = fitted(spec, Solving())
    recipe = Recipe(spec, selection._criterion if selection else None, fit._details.point)
    return recipe, selection.fit if selection else fit._warned()


def solved_again(recipe: Recipe, observations: Observations) -> AnyFit:
    """Return the estimate on other observations. A ValueError says why there is none."""
    sample = recipe.spec.sample.on(observations)
    try:
        fit = fitted(recipe.spec.on(sample), Solving(), recipe.start)
        if recipe.criterion is not None and fit.converged:
            fit = recipe.criterion.finish(fit, sample)
    except NoMinimumError:
        reason = "The model has no minimum on the rows that were drawn. Raise its strengths."
        raise NoMinimumError(reason) from None
    if not fit.converged:
        raise NotConvergedError("The solver did not converge. Raise the strengths.")
    return fit


def _notes_on_subjects(observations: Observations) -> list[str]:
    if observations.subjects is None:
        return []
    count = len(np.unique(observations.subjects))
    if not takes_whole_subjects(observations):
        return [
            "There are too few subjects to draw among, so each one's rows were drawn. The "
            "intervals hold for these subjects, and not for others."
        ]
    if count < MANY_SUBJECTS:
        return [f"The draws are of only {count} subjects, so the intervals are somewhat narrow."]
    return []


def _batch(recipe: Recipe, seeds: np.ndarray) -> list[Draw | str]:
    with blas_threads(recipe.spec.sample.p):
        return [_draw(recipe, np.random.default_rng(seed)) for seed in seeds]


def _draw(recipe: Recipe, rng: np.random.Generator) -> Draw | str:
    """Return what one sample gives, or why it gives nothing."""
    observations = recipe.spec.sample.observations
    assert observations is not None
    try:
        return drawn(solved_again(recipe, bootstrap_draw(observations, rng)))
    except ValueError as error:
        return str(error)
