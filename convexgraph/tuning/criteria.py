"""The criteria. Each says which rows to fit, how to score a fit, and how to rank the scores."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import prod
from typing import NamedTuple

import numpy as np
import pandas as pd

from convexgraph.arguments import non_negative, one_of, whole_number
from convexgraph.errors import NoMinimumError
from convexgraph.numerics.linalg import Array, off
from convexgraph.results.fit import Fit
from convexgraph.results.graph import adjacency, edge_count
from convexgraph.results.joint import AnyFit
from convexgraph.results.sparse_fit import estimate_of
from convexgraph.terms.sample import Sample
from convexgraph.terms.specification import Specification
from convexgraph.tuning import ranges, resampling
from convexgraph.tuning.evidence import Evidence
from convexgraph.tuning.resampling import Part, Resampling
from convexgraph.tuning.walk import Walker

TIE = 1e-6  # Held-out losses this close differ by the solver's error.
CRITERIA = ("cv", "bic", "ebic", "stars", "structure")
# A structure's score will not recover from this far above its line's best, plus so much for each
# of up to so many variables.
HOPELESS = 50, 2, 500
# Nor will a held-out loss that has given back this share of its gain, twice in a row. A refit's is
# rougher, and must also be worse by this share of the loss's size.
GIVEN_BACK = 0.3
ROUGHNESS = 0.05


class Trial(NamedTuple):
    """One candidate on one part of the rows."""

    score: float = np.inf  # Infinite where there is no minimum.
    edges: float = np.nan
    clusters: float = np.nan
    hubs: float = np.nan
    converged: bool = True
    graph: Array | None = None  # Each edge's position in the flattened Θ, if they are needed.


@dataclass(frozen=True)
class Criterion(ABC):
    """A way to choose among candidates. The table of scores has a row for each, weakest first."""

    refit: bool

    needs_graphs = False
    races = False  # Whether candidates that fall behind on the first parts are dropped.
    crosses_a_bound = False  # Whether its choice lies at a crossing, and not at a least score.
    is_stepwise = False  # Whether its score is a step function, whose best step can be narrow.

    def prepare(self, spec: Specification) -> tuple[Specification, list[str]]:
        """Return the model as it is to be scored, and notes on that. Refuse one that cannot be."""
        sample, notes = spec.sample.for_scoring()
        return spec.on(sample), notes

    @abstractmethod
    def parts(self, sample: Sample, drawing: Resampling) -> tuple[list[Part], list[str]]:
        """Return the parts of the rows whose scores count, and notes on them."""

    @abstractmethod
    def scorer(self, part: Part) -> Callable[[AnyFit], float] | None:
        """Return the score of a fit on this part, if it gets one."""

    @abstractmethod
    def combine(self, trials: Sequence[Trial], parts: Sequence[Part]) -> dict[str, float]:
        """Return one candidate's `score`, and any further columns of the table."""

    @property
    def scores_refits(self) -> bool:
        """Whether `scorer` is to get the refit, in place of the fit."""
        return self.refit

    @property
    def leaps(self) -> bool:
        """Whether a candidate between two of the same structure may take their score unfitted."""
        return False

    def finish(self, fit: AnyFit, sample: Sample) -> AnyFit:
        """Return the result, given the chosen candidate's fit."""
        return fit.refit() if self.refit else fit

    def gives_up(self, trials: Sequence[Trial], sample: Sample) -> bool:
        """Tell whether no weaker strength can beat these, which come strongest first."""
        return False

    def has_cliff(self, sample: Sample) -> bool:
        """Tell whether the score falls to −∞ at the weak end, whatever the data says."""
        return False

    def ranking(self, table: pd.DataFrame, eligible: pd.Series) -> pd.Series:
        """Return what to minimise, for those of the eligible rows that remain."""
        return table["score"][eligible]


@dataclass(frozen=True)
class CrossValidation(Criterion):
    """The loss on held-out rows, averaged by their number."""

    races: bool = False

    @property
    def leaps(self) -> bool:
        return self.races and self.refit

    def parts(self, sample: Sample, drawing: Resampling) -> tuple[list[Part], list[str]]:
        rng = np.random.default_rng(drawing.random_state)
        parts, notes = resampling.divided(sample, resampling.cv_folds(sample, drawing.folds, rng))
        if not (parts := [part for part in parts if _held(part)]):
            raise ValueError(f"n_samples={sample.n_samples} leaves no row to hold out. Use 'bic'.")
        return parts, notes

    def scorer(self, part: Part) -> Callable[[AnyFit], float] | None:
        if part.held_out is None:
            return None
        score = part.sample.scorer(part.held_out)
        return lambda fit: score(estimate_of(fit))

    def combine(self, trials: Sequence[Trial], parts: Sequence[Part]) -> dict[str, float]:
        scores = np.array([trial.score for trial in trials])
        mean = float(np.average(scores, weights=[_held(part) for part in parts]))
        if len(scores) == 1 or not np.isfinite(mean):
            return {"score": mean, "std_error": np.nan}
        return {"score": mean, "std_error": scores.std(ddof=1) / np.sqrt(len(scores))}

    def gives_up(self, trials: Sequence[Trial], sample: Sample) -> bool:
        scores = [trial.score for trial in trials]
        if not self.races or len(scores) < 3 or scores[0] == np.inf:
            return False
        worst = min(scores) + GIVEN_BACK * (scores[0] - min(scores))
        if self.refit:
            rows = sample.n_samples if sample.sums_rows else None  # A score is for one row.
            worst += ROUGHNESS * sample.loss_function.size / (rows or 1)
        return scores[-1] >= scores[-2] > max(worst, min(scores) + TIE * abs(min(scores)))


@dataclass(frozen=True)
class Information(Criterion):
    """The deviance + (log n + 4γ·log p)·(df − p), as the published forms count."""

    name: str
    gamma: float

    def prepare(self, spec: Specification) -> tuple[Specification, list[str]]:
        if spec.sample.n_samples is None:
            raise ValueError(f"criterion={self.name!r} needs n_samples= beside covariance=.")
        for penalty in spec.penalties:
            if not self.refit and _only_shrinks(Specification(spec.sample, (penalty,))):
                raise ValueError(
                    f"criterion={self.name!r} counts parameters, and {penalty.title} removes none, "
                    "so its degrees of freedom are unknown. Use criterion='cv'."
                )
        return super().prepare(spec)

    def parts(self, sample: Sample, drawing: Resampling) -> tuple[list[Part], list[str]]:
        return [Part(sample, None)], []

    def scorer(self, part: Part) -> Callable[[AnyFit], float]:
        """With gaps, n is the mean over all pairs of the rows that they share.

        An edge that rests on fewer gains more deviance by chance, so its price rises in proportion.
        """
        sample = part.sample
        p = part.sample.p
        n, shared = sample.rows_per_pair()
        price = np.log(n) + 4 * self.gamma * np.log(p)

        def score(fit: AnyFit) -> float:
            cost = price * (fit.degrees_of_freedom - prod(sample.shape[:-1]))
            if shared is not None and isinstance(fit, Fit) and edge_count(fit):
                cost *= (n / shared[off(adjacency(fit)) != 0]).mean()
            return sample.deviance(estimate_of(fit), n) + cost

        return score

    def combine(self, trials: Sequence[Trial], parts: Sequence[Part]) -> dict[str, float]:
        return {"score": trials[0].score}

    def has_cliff(self, sample: Sample) -> bool:
        return sample.can_interpolate and not sample.is_wide  # Its range ends long before.


@dataclass(frozen=True)
class Stability(Criterion):
    """StARS: the densest graph whose edges vary little from one subsample to the next."""

    instability: float

    needs_graphs = True
    crosses_a_bound = True

    def prepare(self, spec: Specification) -> tuple[Specification, list[str]]:
        return spec, []

    def parts(self, sample: Sample, drawing: Resampling) -> tuple[list[Part], list[str]]:
        rng = np.random.default_rng(drawing.random_state)
        count = whole_number(drawing.subsamples, "subsamples", 2)
        return resampling.divided(sample, resampling.subsamples(sample, count, rng))

    def scorer(self, part: Part) -> None:
        return None

    def combine(self, trials: Sequence[Trial], parts: Sequence[Part]) -> dict[str, float]:
        if any(trial.score == np.inf for trial in trials):
            return {"score": np.inf}
        often = frequencies(trials)[1]
        shape = parts[0].sample.shape
        pairs = prod(shape[:-1]) * (shape[-1] - 1) / 2
        return {"score": (2 * often * (1 - often)).sum() / max(pairs, 1)}

    def ranking(self, table: pd.DataFrame, eligible: pd.Series) -> pd.Series:
        score = table["score"]
        eligible = eligible.copy()
        for _, line in table[np.isfinite(score) & table["converged"]].groupby("line"):
            if line["score"].max() > self.instability:  # Weaker graphs are stable by being full.
                eligible[line.index[line.index < line["score"].idxmax()]] = False
        return -table["edges"][eligible & (score <= max(self.instability, score[eligible].min()))]


@dataclass(frozen=True)
class Structure(Criterion):
    """The evidence for the structure itself, free of the shrinkage that found it."""

    max_hubs: int | None

    is_stepwise = True

    def prepare(self, spec: Specification) -> tuple[Specification, list[str]]:
        if spec.sample.n_samples is None:
            raise ValueError("criterion='structure' needs n_samples= beside covariance=.")
        return spec, spec.sample.with_likelihood().for_scoring()[1]

    def parts(self, sample: Sample, drawing: Resampling) -> tuple[list[Part], list[str]]:
        return [Part(sample, None)], []

    def scorer(self, part: Part) -> Callable[[AnyFit], float]:
        return Evidence(part.sample).score

    def combine(self, trials: Sequence[Trial], parts: Sequence[Part]) -> dict[str, float]:
        return {"score": trials[0].score}

    @property
    def scores_refits(self) -> bool:
        return False  # It makes its own, where there is one.

    def finish(self, fit: AnyFit, sample: Sample) -> AnyFit:
        return Evidence(sample).confirmed(fit, self.max_hubs) if self.refit else fit

    def gives_up(self, trials: Sequence[Trial], sample: Sample) -> bool:
        worst = (
            min(trial.score for trial in trials)
            + HOPELESS[0]
            + HOPELESS[1] * min(sample.p, HOPELESS[2])
        )
        return len(trials) > 2 and trials[-1].score >= trials[-2].score > worst


def criterion_named(
    name: str, refit: bool, gamma: float, instability: float, max_hubs: int | None
) -> Criterion:
    """Check the arguments of `select` that describe the criterion."""
    gamma = non_negative(gamma, "gamma")
    instability = non_negative(instability, "instability")
    return {
        "cv": CrossValidation(refit),
        "bic": Information(refit, "bic", 0.0),
        "ebic": Information(refit, "ebic", gamma),
        "stars": Stability(refit, instability),
        "structure": Structure(refit, max_hubs),
    }[one_of(name, CRITERIA, "criterion")]


def frequencies(trials: Sequence[Trial]) -> tuple[Array, Array]:
    """Return the edges that any subsample has, and how often they have them."""
    graphs = [trial.graph for trial in trials if trial.graph is not None]
    edges, counts = np.unique(
        np.concatenate([np.zeros(0, int), *graphs], dtype=int, casting="unsafe"), return_counts=True
    )
    return edges, counts / max(len(graphs), 1)


def _held(part: Part) -> int:
    return 0 if part.held_out is None else len(part.held_out)


def _only_shrinks(alone: Specification) -> bool:
    """Tell whether a penalty in the user's code leaves every parameter free at its full effect."""
    (penalty,) = alone.penalties
    p = alone.sample.p
    if alone.comes_apart():
        return _only_shrinks(alone.of_member(0))
    if p == 1 or not penalty.strengths or penalty.inner:
        return False
    if not any(split.users_code for split in alone.outline().splits if split.term >= 0):
        return False
    alone = Specification(alone.sample, (penalty.with_values(lam=None),))
    (key,) = alone.free
    try:
        fit = Walker(alone).fit({key: ranges.ceiling(alone, key)})
    except NoMinimumError:
        return False
    return fit.degrees_of_freedom == prod(alone.sample.shape[:-1]) * (p + 1) / 2
