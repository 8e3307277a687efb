"""The criteria. Each says which rows to fit, how to score a fit, and how to rank the scores."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import partial
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from convexgraph.arguments import whole_number
from convexgraph.data import resampling
from convexgraph.diagnosis.examination import harm
from convexgraph.errors import NoMinimumError
from convexgraph.numerics.linalg import Array
from convexgraph.results.joint import AnyFit
from convexgraph.terms.description_length import pairs
from convexgraph.terms.sample import Sample
from convexgraph.terms.specification import Specification
from convexgraph.tuning import confirming, confirming_classes, confirming_factors, ranges
from convexgraph.tuning.evidence import Evidence, has_useful_refit
from convexgraph.tuning.limits import Limits
from convexgraph.tuning.parts import Part, observations_to_resample, parts_of
from convexgraph.tuning.sweep import Sweep
from convexgraph.tuning.trial import Scorer, Trial

CRITERIA = ("cv", "bic", "ebic", "stars", "structure")

Parts = tuple[list[Part], list[str]]  # With notes on how they were made.


class Criterion(ABC):
    """A way to choose among candidates. The table of scores has a row for each, weakest first."""

    notes: Sequence[str] = ()  # What its scores leave out.
    readings: Sequence[str] = ()  # What else to know of them, which needs no warning.
    scores_all_rows = True  # Whether its only part is all the rows.
    needs_graphs = False  # Whether it compares the parts' edges, in place of scoring each fit.
    has_cliff = False  # Whether its score falls to −∞ at the weak end, whatever the data says.
    crosses_a_bound = False  # Whether its choice lies at a crossing, and not at a least score.
    is_stepwise = False  # Whether its score is a step function, whose best step can be narrow.

    def __init__(self, refit: bool) -> None:
        self.refit = refit
        self.scores_refits = refit  # Whether `scorer` is to get the refit, in place of the fit.

    def parts(self, sample: Sample, random_state: Any) -> Parts:
        """Return the parts of the rows whose scores count."""
        return [Part(sample)], []

    @abstractmethod
    def scorer(self, part: Part) -> Scorer | None:
        """Return the score of a fit on this part, if it gets one."""

    def combine(self, trials: Sequence[Trial], parts: Sequence[Part]) -> dict[str, float]:
        """Return one candidate's `score`, and any further columns of the table."""
        return {"score": trials[0].score}

    def ranking(self, table: pd.DataFrame, eligible: Array) -> Array:
        """Return what to minimise for each row, which is infinite for one that is out."""
        return np.where(eligible, table["score"].to_numpy(), np.inf)

    def finish(self, fit: AnyFit, sample: Sample) -> AnyFit:
        """Return the result, given the chosen candidate's fit on this sample."""
        return fit.refit() if self.refit else fit


class CrossValidation(Criterion):
    """The loss on held-out rows, averaged by their number."""

    scores_all_rows = False

    def __init__(self, spec: Specification, refit: bool, folds: Any) -> None:
        super().__init__(refit)
        self.folds = folds
        self.scoring = spec.sample.scoring().bounded()
        self.notes = self.scoring.notes
        self.readings = self.scoring.held_out_notes()

    def parts(self, sample: Sample, random_state: Any) -> Parts:
        observations = observations_to_resample(sample, "cv")
        folds = resampling.folds(observations, self.folds, np.random.default_rng(random_state))
        self.folds = None  # It may be an iterator, which could not be sent to a worker.
        parts, notes = parts_of(sample, folds)
        parts = [part for part in parts if part.held_out]
        if not parts:
            raise ValueError(f"n_samples={sample.n_samples} leaves no row to hold out. Use 'bic'.")
        return parts, notes

    def scorer(self, part: Part) -> Scorer | None:
        if part.held_out is None:
            return None
        loss = self.scoring.held_out_loss(part.sample, part.held_out)
        return lambda fit: loss(self.scoring.estimate(fit))

    def combine(self, trials: Sequence[Trial], parts: Sequence[Part]) -> dict[str, float]:
        scores = np.array([trial.score for trial in trials])
        mean = float(np.average(scores, weights=[len(part.held_out or ()) for part in parts]))
        if len(scores) == 1 or not np.isfinite(mean):
            return {"score": mean, "std_error": np.nan}
        return {"score": mean, "std_error": scores.std(ddof=1) / np.sqrt(len(scores))}


class Information(Criterion):
    """The deviance + (log n + 4γ·log p)·(df − p), as the published forms count. BIC has γ = 0."""

    def __init__(self, spec: Specification, refit: bool, name: str, gamma: float) -> None:
        super().__init__(refit)
        _require_row_count(spec.sample, name)
        for penalty in spec.penalties:
            if not refit and _only_shrinks(spec.with_only(penalty)):
                raise ValueError(
                    f"criterion={name!r} counts parameters, and {penalty._title} removes none, "
                    "so its degrees of freedom are unknown. Use criterion='cv'."
                )
        self.scoring = spec.sample.scoring().bounded()
        self.notes = self.scoring.notes
        self.has_cliff = self.scoring.has_cliff
        self.price = np.log(self.scoring.n) + 4 * gamma * np.log(spec.sample.p)

    def scorer(self, part: Part) -> Scorer:
        return self._score

    def _score(self, fit: AnyFit) -> float:
        scoring = self.scoring
        diagonal_entries = prod(scoring.sample.shape[:-1])
        cost = self.price * (fit.degrees_of_freedom - diagonal_entries)
        if scoring.shared_rows is not None and len((edges := fit._mean_edges).j):
            # An edge that rests on fewer rows gains more by chance, so it costs more in proportion.
            cost *= (scoring.n / scoring.shared_rows[edges.j, edges.k]).mean()
        return scoring.deviance(scoring.estimate(fit)) + cost


class Stability(Criterion):
    """StARS: the densest graph whose edges vary little from one subsample to the next."""

    scores_all_rows = False
    needs_graphs = True
    crosses_a_bound = True

    def __init__(self, refit: bool, subsamples: int, instability: float) -> None:
        super().__init__(refit)
        self.subsamples = whole_number(subsamples, "subsamples", 2)
        self.instability = instability

    def parts(self, sample: Sample, random_state: Any) -> Parts:
        observations = observations_to_resample(sample, "stars")
        rng = np.random.default_rng(random_state)
        return parts_of(sample, resampling.subsamples(observations, self.subsamples, rng))

    def scorer(self, part: Part) -> None:
        return None

    def combine(self, trials: Sequence[Trial], parts: Sequence[Part]) -> dict[str, float]:
        if any(trial.score == np.inf for trial in trials):
            return {"score": np.inf}
        often = frequencies(trials)[1]
        sample = parts[0].sample
        possible_edges = len(sample.members) * pairs(sample.p)
        return {"score": (2 * often * (1 - often)).sum() / max(possible_edges, 1)}

    def ranking(self, table: pd.DataFrame, eligible: Array) -> Array:
        score = table["score"].to_numpy()
        eligible = eligible.copy()
        for _, line in table[np.isfinite(score) & table["converged"]].groupby("line"):
            # Below the least stable strength, graphs are stable only by being nearly full.
            if line["score"].max() > self.instability:
                eligible[line.index[line.index < line["score"].idxmax()]] = False
        is_stable = score <= max(self.instability, score[eligible].min(initial=np.inf))
        return np.where(eligible & is_stable, -table["edges"], np.inf)


class Structure(Criterion):
    """The evidence for the structure itself, free of the shrinkage that found it."""

    is_stepwise = True

    def __init__(self, spec: Specification, refit: bool, limits: Limits) -> None:
        super().__init__(refit)
        _require_row_count(spec.sample, "structure")
        self.scores_refits = False  # The evidence makes its own refit, where there is one.
        self.limits = limits
        self.sample = spec.sample
        self.ranks: list[int] | None = None
        self.evidence = Evidence(spec.sample)
        self.notes = self.evidence.scoring.notes

    def scorer(self, part: Part) -> Scorer:
        return partial(self.evidence.score, known={})

    def finish(self, fit: AnyFit, sample: Sample) -> AnyFit:
        if not self.refit:
            return fit
        evidence = self.evidence if sample is self.sample else Evidence(sample)
        limits = self.limits.given
        (first, *others) = fit._members
        if not others and confirming_factors.applies_to(evidence, first):
            # The rank is chosen once, so that a bootstrap's draws all have it.
            refit = confirming_factors.confirmed(evidence, first, limits, self.ranks)
            self.ranks = self.ranks or [confirming_factors.rank_of(refit)]
            return refit
        if not has_useful_refit(fit):
            return fit._with_details(evidence=evidence.score(fit, {}))
        if fit._details.single_edges and sample.classes is None:
            # Rows that depend on each other leave the same trace as many weak edges do.
            return confirming.confirmed(evidence, first, limits, with_weak=not harm(self.sample))
        # A user's term that joins the classes has a structure of its own, which pruning would miss.
        if fit._details.single_edges and not fit._details.statements:
            return confirming_classes.confirmed(evidence, fit)
        return fit._with_details(evidence=evidence.score(fit, {})).refit()


def frequencies(trials: Sequence[Trial]) -> tuple[Array, Array]:
    """Return the edges that any subsample has, and the share of subsamples that have each."""
    graphs = [trial.graph for trial in trials if trial.graph is not None]
    every = np.concatenate([np.zeros(0, int), *graphs], dtype=int, casting="unsafe")
    edges, counts = np.unique(every, return_counts=True)
    return edges, counts / max(len(graphs), 1)


def _require_row_count(sample: Sample, criterion: str) -> None:
    if sample.n_samples is None:
        raise ValueError(f"criterion={criterion!r} needs n_samples= beside covariance=.")


def _only_shrinks(alone: Specification) -> bool:
    """Tell whether a penalty in the user's code leaves every parameter free at its full effect."""
    alone = alone.independent()[0]
    (penalty,) = alone.penalties
    p = alone.sample.p
    if p == 1 or not penalty._strengths or penalty._inner:
        return False
    if not any(split.users_code for split in alone.outline().splits if split.term >= 0):
        return False
    alone = Specification(alone.sample, (penalty._with(lam=None),))
    (key,) = alone.free
    try:
        fit = Sweep(alone).fit({key: ranges.ceiling(alone, key)})
    except NoMinimumError:
        return False
    return fit.degrees_of_freedom == len(alone.sample.members) * p * (p + 1) / 2
