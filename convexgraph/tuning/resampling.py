"""Folds and subsamples of the rows, and the loss on each."""

from collections.abc import Iterator
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from convexgraph.data.moments import constant_columns
from convexgraph.errors import listing
from convexgraph.numerics.linalg import Array
from convexgraph.terms.sample import Sample

Rows = tuple[Array, Array]  # The rows to train on, and those held out.


class Part(NamedTuple):
    """The loss on some of the rows, and the others. On all the rows, none are held out."""

    sample: Sample
    held_out: Array | None


class Resampling(NamedTuple):
    """The arguments of `select` that say how to draw rows."""

    folds: Any
    subsamples: int
    random_state: Any


def observations(sample: Sample, criterion: str) -> Array:
    """Return the loss's rows, or explain that the criterion needs them."""
    if sample.rows is None:
        raise ValueError(
            f"criterion={criterion!r} resamples the rows, and this model has only a covariance "
            "matrix. Pass the data as X, or use criterion='bic' with n_samples=."
        )
    sample.require_resampling()
    return sample.rows


def cv_folds(sample: Sample, folds: Any, rng: np.random.Generator) -> list[Rows]:
    """Split the rows by a count, a splitter, (train, test) pairs, or a fold number for each."""
    X = observations(sample, "cv")
    if hasattr(folds, "split") and not isinstance(folds, str):
        return _from_splitter(sample, folds)
    folds = list(folds) if isinstance(folds, Iterator) else folds
    if _are_pairs(folds):
        return _from_pairs(folds, _kept(sample))
    if isinstance(folds, Integral):
        if not 2 <= int(folds) <= len(X):
            raise ValueError(f"folds must be between 2 and n_samples={len(X)}, but it is {folds}.")
        count = int(folds)
        folds = np.empty(len(X), dtype=int)
        dealt = 0
        for rows in sample.strata():
            folds[rows] = (dealt + rng.permutation(len(rows))) % count
            dealt = dealt + len(rows)
    if isinstance(folds, pd.Series) and sample.index is not None and folds.index.is_unique:
        folds = folds.loc[sample.index] if set(folds.index) == set(sample.index) else folds
    numbers = np.ravel(folds)
    if sample.kept is not None and len(numbers) == len(sample.kept):
        numbers = numbers[sample.kept]
    if len(numbers) != len(X) or pd.isna(numbers).any() or len(np.unique(numbers)) < 2:
        raise ValueError(
            "folds must be a count, a scikit-learn splitter, a list of (train, test) pairs, or a "
            f"fold number for each of the {len(X)} rows with at least two different ones."
        )
    return [
        (np.flatnonzero(numbers != k), np.flatnonzero(numbers == k)) for k in np.unique(numbers)
    ]


def _kept(sample: Sample) -> Array:
    """Mark the user's rows that the loss did not drop."""
    return (
        np.ones(len(observations(sample, "cv")), dtype=bool) if sample.kept is None else sample.kept
    )


def _are_pairs(folds: Any) -> bool:
    if not isinstance(folds, list | tuple | np.ndarray) or len(folds) == 0:
        return False
    first = folds[0]
    return is_list_like(first) and len(first) == 2 and is_list_like(first[0])


def _from_splitter(sample: Sample, splitter: Any) -> list[Rows]:
    X = observations(sample, "cv")
    kept = _kept(sample)
    try:
        pairs = list(splitter.split(X[:, : sample.p], *_class_labels(sample)))
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"folds={type(splitter).__name__} cannot split the {len(X)} rows: {error} If it needs "
            "labels, pass folds=list(splitter.split(X, y, groups))."
        ) from None
    # A splitter that holds its own folds, as PredefinedSplit does, counts the dropped rows too.
    beyond = any(np.max(part, initial=0) >= len(X) for pair in pairs for part in pair)
    if beyond or len(getattr(splitter, "test_fold", X)) == len(kept):
        return _from_pairs(pairs, kept)
    return _from_pairs(pairs, np.ones(len(X), dtype=bool))


def _class_labels(sample: Sample) -> list[Array]:
    """A stratified splitter gets the classes as y."""
    return [] if sample.rows is None or len(sample.shape) == 2 else [sample.rows[:, -1]]


def _from_pairs(pairs: Any, kept: Array) -> list[Rows]:
    """Turn positions or masks over the user's rows into positions among those that are kept."""
    positions = np.where(kept, np.cumsum(kept) - 1, -1)
    splits = []
    for number, pair in enumerate(pairs, 1):
        try:
            train, test = (positions[np.asarray(part) if len(part) else []] for part in pair)
        except (IndexError, TypeError, ValueError):
            raise ValueError(
                f"Split {number} of folds must be a (train, test) pair of positions among the "
                f"{len(kept)} rows, counted from 0."
            ) from None
        splits.append((train[train >= 0], test[test >= 0]))
    if not splits or min(len(train) for train, _ in splits) < 2:
        raise ValueError("folds must give at least one split, each with 2 or more training rows.")
    return splits


def subsamples(sample: Sample, count: int, rng: np.random.Generator) -> list[Rows]:
    """Draw subsamples of the size that StARS asks for: 10√n, or 80% of a small sample."""
    n = len(observations(sample, "stars"))
    splits = []
    for _ in range(count):
        orders = [rows[rng.permutation(len(rows))] for rows in sample.strata()]
        chosen = [order[: int(min(10 * np.sqrt(len(order)), 0.8 * len(order)))] for order in orders]
        train = np.concatenate(chosen)
        splits.append((train, np.setdiff1d(np.arange(n), train)))
    return splits


def divided(sample: Sample, splits: list[Rows]) -> tuple[list[Part], list[str]]:
    """Return each split's loss and held-out rows, and a note if rows had to be moved.

    A column that is constant in the training rows has no finite fit. The fewest held-out rows
    that make it vary move to the training side, where they are not scored.
    """
    X = observations(sample, "cv")
    result = []
    rescued = set()
    for number, (train, test) in enumerate(splits, 1):
        for rows in sample.strata():
            while len(own := train[np.isin(train, rows)]) and len(stuck := _stuck(sample, own)):
                column = X[:, stuck[0]]
                rest = np.setdiff1d(rows[~np.isnan(column[rows])], train)
                row = rest[
                    np.abs(column[rest] - np.nan_to_num(np.fmax.reduce(column[own]))).argmax()
                ]
                train = np.append(train, row)
                test = test[test != row]
                rescued.add(int(stuck[0]))
        try:
            result.append(Part(sample.on_rows(X[train]), X[test]))
        except ValueError as error:
            raise ValueError(
                f"On the {len(train)} training rows of split {number}: {error} More folds give "
                "each more rows, and criterion='bic' needs none."
            ) from None
    note = (
        f"Column {listing(sample.names[j] for j in sorted(rescued))} was constant in the training "
        "rows of a split, so a held-out row in which it differs was moved to them."
    )
    return result, [note] if rescued else []


def _stuck(sample: Sample, rows: Array) -> Array:
    return np.flatnonzero(constant_columns(observations(sample, "cv")[rows, : sample.p]))
