"""Which observations go into each fold, subsample and bootstrap draw.

Every function here returns positions among the observations, and treats each class by itself.
"""

from collections.abc import Iterator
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


class Fold(NamedTuple):
    """The observations to train on, and those that are held out."""

    train: Array
    test: Array


def folds(observations: Observations, given: Any, rng: np.random.Generator) -> list[Fold]:
    """Return the folds that a count, a splitter, (train, test) pairs or fold numbers describe."""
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
    drawn = []
    for _ in range(count):
        chosen = []
        for stratum in observations.strata():
            n = len(stratum)
            size = int(min(ROWS_PER_ROOT * np.sqrt(n), LARGEST_SHARE * n))
            chosen.append(stratum[rng.permutation(n)[:size]])
        train = np.concatenate(chosen)
        drawn.append(Fold(train, np.setdiff1d(np.arange(len(observations)), train)))
    return drawn


def bootstrap_draw(observations: Observations, rng: np.random.Generator) -> Array:
    """Draw as many observations as there are, with replacement, until every column varies."""
    for _ in range(ATTEMPTS):
        chosen = [rng.choice(stratum, len(stratum)) for stratum in observations.strata()]
        if not any(constant_columns(observations.rows[own]).any() for own in chosen):
            return np.concatenate(chosen)
    raise ValueError("Some column was constant in the rows that were drawn. Drop the rarest.")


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
    """Deal the rows into folds like cards. Each class goes on where the last one stopped."""
    n = len(observations)
    if not 2 <= count <= n:
        raise ValueError(f"folds must be between 2 and n_samples={n}, but it is {count}.")
    numbers = np.empty(n, dtype=int)
    dealt = 0
    for stratum in observations.strata():
        numbers[stratum] = (dealt + rng.permutation(len(stratum))) % count
        dealt += len(stratum)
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
    """Ask a scikit-learn splitter. A stratified one gets the classes as its y."""
    n = len(observations)
    labels = [] if observations.classes is None else [observations.classes]
    try:
        pairs = list(splitter.split(observations.rows, *labels))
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
