"""Which observations go into each fold, subsample and bootstrap draw.

Rows that depend on each other stay together, as one *unit*: a subject, or a stretch of time.
Otherwise each row is a unit. Each class is resampled by itself, unless classes share subjects.
"""

from collections.abc import Iterator
from dataclasses import replace
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from convexgraph.data.moments import constant_columns
from convexgraph.data.observations import Observations
from convexgraph.numerics.linalg import Array

# StARS takes 10√n rows, but at most this share of a small sample.
ROWS_PER_ROOT = 10
LARGEST_SHARE = 0.8
ATTEMPTS = 100  # At a bootstrap draw in which every column varies.
FEWEST_SUBJECTS = 5  # In a class. With fewer, each subject's rows are resampled in their place.
# A stretch of a series of n rows has n to this power of them. Lags leave little dependence for it
# to hold, and then more stretches serve better than long ones.
STRETCH_POWER = 1 / 2
STRETCH_POWER_WITH_LAGS = 1 / 3


class Fold(NamedTuple):
    """The observations to train on, and those that are held out."""

    train: Array
    test: Array


def folds(observations: Observations, given: Any, rng: np.random.Generator) -> list[Fold]:
    """Return the folds that a count, a splitter, (train, test) pairs or fold numbers describe."""
    return [_without_leak(observations, fold) for fold in _described(observations, given, rng)]


def _without_leak(observations: Observations, fold: Fold) -> Fold:
    """Leave out the training rows whose past is held out."""
    if observations.steps is None or not observations.lags:
        return fold
    earlier = observations.steps[fold.train, None] - np.arange(1, observations.lags + 1)
    is_leaking = np.isin(earlier, observations.steps[fold.test]).any(axis=1)
    return Fold(fold.train[~is_leaking], fold.test)


def _described(observations: Observations, given: Any, rng: np.random.Generator) -> list[Fold]:
    if hasattr(given, "split") and not isinstance(given, str):
        return _from_splitter(observations, given)
    if isinstance(given, Iterator):
        given = list(given)
    if _are_pairs(given):
        return _from_pairs(given, _kept(observations))
    if isinstance(given, Integral):
        numbers = _dealt(observations, int(given), rng)
    else:
        numbers = _given_numbers(observations, given)
    return [
        Fold(np.flatnonzero(numbers != number), np.flatnonzero(numbers == number))
        for number in np.unique(numbers)
    ]


def subsamples(observations: Observations, count: int, rng: np.random.Generator) -> list[Fold]:
    """Draw subsamples without replacement, of the size that StARS asks for."""
    strata = _units(observations)
    predictors = len(observations.covariate_names)
    predictors += observations.lags * (
        1 if observations.own_past_only else observations.rows.shape[1]
    )
    drawn = []
    for _ in range(count):
        chosen = []
        for units in strata:
            n = len(units.rows)
            size = int(min(ROWS_PER_ROOT * np.sqrt(n) + predictors, LARGEST_SHARE * n))
            taken = max(size * units.count // n, 1)
            chosen.append(units.rows_of(rng.permutation(units.count)[:taken]))
        train = np.concatenate(chosen)
        drawn.append(Fold(train, np.setdiff1d(np.arange(len(observations)), train)))
    return drawn


def bootstrap_draw(observations: Observations, rng: np.random.Generator) -> Observations:
    """Draw as many units as there are, with replacement, until every column varies."""
    strata = _units(observations)
    for _ in range(ATTEMPTS):
        picks = [rng.choice(units.count, units.count) for units in strata]
        drawn = observations[np.concatenate([u.rows_of(own) for u, own in zip(strata, picks)])]
        if any(constant_columns(drawn.rows[own]).any() for own in drawn.strata()):
            continue
        if not takes_whole_subjects(observations):
            return drawn
        # A subject that is drawn twice stands for two, each with a mean of its own.
        sizes = np.concatenate([units.sizes[own] for units, own in zip(strata, picks)])
        return replace(drawn, subjects=np.repeat(np.arange(len(sizes)), sizes))
    raise ValueError("Some column was constant in the rows that were drawn. Drop the rarest.")


def part(observations: Observations, share: float, rng: np.random.Generator) -> Array:
    """Draw this share of the units, without replacement."""
    chosen = []
    for units in _units(observations):
        count = max(int(share * units.count + rng.random()), 1)  # It is rounded at random.
        chosen.append(units.rows_of(rng.permutation(units.count)[:count]))
    return np.concatenate(chosen)


def is_paired(observations: Observations) -> bool:
    """Tell whether some subject is in several classes."""
    subjects = observations.subjects
    if subjects is None:
        return False
    in_each = sum(len(np.unique(subjects[own])) for own in observations.strata())
    return in_each > len(np.unique(subjects))


def pieces(observations: Observations, most: int, rng: np.random.Generator) -> list[Array]:
    """Cut the observations into at most so many pieces of whole units."""
    subjects = observations.subjects
    if subjects is not None and len(labels := np.unique(subjects)) > 1:
        groups = np.array_split(rng.permutation(labels), min(most, len(labels)))
        return [np.flatnonzero(np.isin(subjects, group)) for group in groups]
    n = len(observations)
    order = rng.permutation(n) if observations.steps is None else np.argsort(observations.steps)
    return np.array_split(order, min(most, n))


def takes_whole_subjects(observations: Observations, fewest: int = FEWEST_SUBJECTS) -> bool:
    """Tell whether there are subjects, and enough of them in each class to be the units."""
    subjects = observations.subjects
    if subjects is None:
        return False
    return all(len(np.unique(subjects[own])) >= fewest for own in observations.strata())


class Units(NamedTuple):
    """Units that are resampled together. `rows` has their positions, one unit after another."""

    rows: Array
    sizes: Array

    @property
    def count(self) -> int:  # type: ignore[override]
        return len(self.sizes)

    def rows_of(self, chosen: Array) -> Array:
        """Return the positions of the rows of these units, which may repeat."""
        sizes = self.sizes[chosen]
        ends = np.cumsum(self.sizes)[chosen]
        return self.rows[np.repeat(ends - np.cumsum(sizes), sizes) + np.arange(sizes.sum())]


def _units(observations: Observations) -> list[Units]:
    """Return the units of each set of rows that is resampled by itself."""
    if takes_whole_subjects(observations):
        return _subjects(observations)
    power = STRETCH_POWER_WITH_LAGS if observations.lags else STRETCH_POWER
    found = []
    for rows in _series(observations):
        n = len(rows)
        count = n if observations.steps is None else round(n ** (1 - power))
        found.append(Units(rows, np.bincount(np.arange(n) * count // n)))
    return found


def _subjects(observations: Observations) -> list[Units]:
    subjects = observations.subjects
    assert subjects is not None
    strata = observations.strata()
    if is_paired(observations):
        strata = [np.arange(len(subjects))]  # A subject in several classes is drawn with them all.
    return [
        Units(
            own[np.argsort(subjects[own], kind="stable")],
            np.unique(subjects[own], return_counts=True)[1],
        )
        for own in strata
    ]


def _series(observations: Observations) -> list[Array]:
    """Return the positions of each subject's rows in each class, in time order if there is one."""
    series = observations.strata()
    if (subjects := observations.centred_on) is not None:
        series = [own[subjects[own] == each] for own in series for each in np.unique(subjects[own])]
    if (steps := observations.steps) is not None:
        series = [own[np.argsort(steps[own], kind="stable")] for own in series]
    return series


def with_variation(observations: Observations, fold: Fold) -> tuple[Fold, set[int]]:
    """Return a fold in whose training rows every column varies, and the columns that did not.

    A constant column has no finite fit. So the held-out row in which that column differs most
    moves to the training side, where it is not scored.
    """
    X = observations.rows
    train, test = fold
    rescued = set()
    for stratum in observations.strata():
        while len(own := train[np.isin(train, stratum)]):
            constant = np.flatnonzero(constant_columns(X[own]))
            if len(constant) == 0:
                break
            column = X[:, constant[0]]
            level = np.nan_to_num(np.fmax.reduce(column[own]))
            others = np.setdiff1d(stratum[~np.isnan(column[stratum])], train)
            moved = others[np.abs(column[others] - level).argmax()]
            train = np.append(train, moved)
            test = test[test != moved]
            rescued.add(int(constant[0]))
    return Fold(train, test), rescued


def _dealt(observations: Observations, count: int, rng: np.random.Generator) -> Array:
    """Return each row's fold. A series is cut into stretches, and other units are dealt like cards.

    Each class goes on where the last one stopped.
    """
    n = len(observations)
    if not 2 <= count <= n:
        raise ValueError(f"folds must be between 2 and n_samples={n}, but it is {count}.")
    numbers = np.empty(n, dtype=int)
    if takes_whole_subjects(observations, min(count, FEWEST_SUBJECTS)):
        strata = _subjects(observations)
        if count > (subjects := sum(units.count for units in strata)):
            raise ValueError(
                f"Each fold takes whole subjects, and there are {subjects}. So folds must be at "
                f"most that, but it is {count}."
            )
    elif observations.steps is None:
        strata = [Units(rows, np.ones(len(rows), dtype=int)) for rows in _series(observations)]
    else:
        for rows in _series(observations):
            numbers[rows] = np.arange(len(rows)) * count // len(rows)
        return numbers
    dealt = 0
    for units in strata:
        numbers[units.rows] = np.repeat((dealt + rng.permutation(units.count)) % count, units.sizes)
        dealt += units.count
    return numbers


def _given_numbers(observations: Observations, given: Any) -> Array:
    """Match the user's fold numbers to the observations, by label where both have labels."""
    index = observations.index
    is_labelled = isinstance(given, pd.Series) and given.index.is_unique
    if is_labelled and index is not None and set(given.index) == set(index):
        given = given.loc[index]
    numbers = np.ravel(given)
    kept = _kept(observations)
    if len(numbers) == len(kept):
        numbers = numbers[kept]
    n = len(observations)
    if len(numbers) != n or pd.isna(numbers).any() or len(np.unique(numbers)) < 2:
        raise ValueError(
            "folds must be a count, a scikit-learn splitter, a list of (train, test) pairs, or a "
            f"fold number for each of the {n} rows with at least two different ones."
        )
    return numbers


def _kept(observations: Observations) -> Array:
    """Mark the user's rows that the loss did not drop."""
    if observations.kept is None:
        return np.ones(len(observations), dtype=bool)
    return observations.kept


def _are_pairs(given: Any) -> bool:
    if not isinstance(given, list | tuple | np.ndarray) or len(given) == 0:
        return False
    first = given[0]
    return is_list_like(first) and len(first) == 2 and is_list_like(first[0])


def _from_splitter(observations: Observations, splitter: Any) -> list[Fold]:
    """Ask a scikit-learn splitter. It gets the classes as its y, and the subjects as groups."""
    n = len(observations)
    labels = [] if observations.classes is None else [observations.classes]
    takes_groups = observations.subjects is not None and "Group" in type(splitter).__name__
    groups = {"groups": observations.subjects} if takes_groups else {}
    try:
        pairs = list(splitter.split(observations.rows, *labels, **groups))
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"folds={type(splitter).__name__} cannot split the {n} rows: {error} If it needs "
            "labels, pass folds=list(splitter.split(X, y, groups))."
        ) from None
    # A splitter that holds its own folds, as PredefinedSplit does, counts the dropped rows too.
    kept = _kept(observations)
    reaches_beyond = any(np.max(side, initial=0) >= n for pair in pairs for side in pair)
    if reaches_beyond or len(getattr(splitter, "test_fold", observations)) == len(kept):
        return _from_pairs(pairs, kept)
    return _from_pairs(pairs, np.ones(n, dtype=bool))


def _from_pairs(pairs: Any, kept: Array) -> list[Fold]:
    """Turn positions or masks over the user's rows into positions among those that are kept."""
    positions = np.where(kept, np.cumsum(kept) - 1, -1)
    found = []
    for number, pair in enumerate(pairs, 1):
        try:
            train, test = (positions[np.asarray(side) if len(side) else []] for side in pair)
        except (IndexError, TypeError, ValueError):
            raise ValueError(
                f"Split {number} of folds must be a (train, test) pair of positions among the "
                f"{len(kept)} rows, counted from 0."
            ) from None
        found.append(Fold(train[train >= 0], test[test >= 0]))
    if not found or min(len(fold.train) for fold in found) < 2:
        raise ValueError("folds must give at least one split, each with 2 or more training rows.")
    return found
