"""Folds and subsamples of the rows, and the loss on each."""

from collections.abc import Iterator
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from convexgraph.data.moments import constant_columns
from convexgraph.errors import listing
from convexgraph.losses import Loss
from convexgraph.numerics.linalg import Array

Rows = tuple[Array, Array]  # The rows to train on, and those held out.


def observations(loss: Loss, criterion: str) -> Array:
    """Return the loss's rows, or explain that the criterion needs them."""
    if loss._rows is None:
        raise ValueError(
            f"criterion={criterion!r} resamples the rows, and this model has only a covariance "
            "matrix. Pass the data as X, or use criterion='bic' with n_samples=."
        )
    return loss._rows


def cv_folds(loss: Loss, folds: Any, rng: np.random.Generator) -> list[Rows]:
    """Split the rows by a count, a splitter, (train, test) pairs, or a fold number for each."""
    X = observations(loss, "cv")
    if hasattr(folds, "split") and not isinstance(folds, str):
        return _from_splitter(loss, folds)
    folds = list(folds) if isinstance(folds, Iterator) else folds
    if _are_pairs(folds):
        return _from_pairs(folds, _kept(loss))
    if isinstance(folds, Integral):
        if not 2 <= int(folds) <= len(X):
            raise ValueError(f"folds must be between 2 and n_samples={len(X)}, but it is {folds}.")
        folds = rng.permutation(len(X)) % int(folds)
    if isinstance(folds, pd.Series) and loss._index is not None and folds.index.is_unique:
        folds = folds.loc[loss._index] if set(folds.index) == set(loss._index) else folds
    numbers = np.ravel(folds)
    if loss._kept is not None and len(numbers) == len(loss._kept):
        numbers = numbers[loss._kept]
    if len(numbers) != len(X) or pd.isna(numbers).any() or len(np.unique(numbers)) < 2:
        raise ValueError(
            "folds must be a count, a scikit-learn splitter, a list of (train, test) pairs, or a "
            f"fold number for each of the {len(X)} rows with at least two different ones."
        )
    return [
        (np.flatnonzero(numbers != k), np.flatnonzero(numbers == k)) for k in np.unique(numbers)
    ]


def _kept(loss: Loss) -> Array:
    """Mark the user's rows that the loss did not drop."""
    return np.ones(len(observations(loss, "cv")), dtype=bool) if loss._kept is None else loss._kept


def _are_pairs(folds: Any) -> bool:
    if not isinstance(folds, list | tuple | np.ndarray) or len(folds) == 0:
        return False
    first = folds[0]
    return is_list_like(first) and len(first) == 2 and is_list_like(first[0])


def _from_splitter(loss: Loss, splitter: Any) -> list[Rows]:
    X, kept = observations(loss, "cv"), _kept(loss)
    try:
        pairs = list(splitter.split(X))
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


def _from_pairs(pairs: Any, kept: Array) -> list[Rows]:
    """Turn positions or masks over the user's rows into positions among those that are kept."""
    positions, splits = np.where(kept, np.cumsum(kept) - 1, -1), []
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


def subsamples(loss: Loss, count: int, rng: np.random.Generator) -> list[Rows]:
    """Draw subsamples of the size that StARS asks for: 10√n, or 80% of a small sample."""
    n = len(observations(loss, "stars"))
    size = int(min(10 * np.sqrt(n), 0.8 * n))
    return [(order[:size], order[size:]) for order in (rng.permutation(n) for _ in range(count))]


def training_losses(loss: Loss, splits: list[Rows]) -> tuple[list[tuple[Loss, Array]], list[str]]:
    """Return each split's loss and held-out rows, and a note if rows had to be moved.

    A column that is constant in the training rows has no finite fit. The fewest held-out rows
    that make it vary move to the training side, where they are not scored.
    """
    X, result, rescued = observations(loss, "cv"), [], set()
    for number, (train, test) in enumerate(splits, 1):
        while len(stuck := np.flatnonzero(constant_columns(X[train]))):
            column = X[:, stuck[0]]
            rest = np.setdiff1d(np.flatnonzero(~np.isnan(column)), train)
            row = rest[np.abs(column[rest] - np.nan_to_num(np.fmax.reduce(column[train]))).argmax()]
            train, test = np.append(train, row), test[test != row]
            rescued.add(int(stuck[0]))
        try:
            result.append((loss._on_rows(X[train]), X[test]))
        except ValueError as error:
            raise ValueError(
                f"On the {len(train)} training rows of split {number}: {error} More folds give "
                "each more rows, and criterion='bic' needs none."
            ) from None
    note = (
        f"Column {listing(loss.names[j] for j in sorted(rescued))} was constant in the training "
        "rows of a split, so a held-out row in which it differs was moved to them."
    )
    return result, [note] if rescued else []
