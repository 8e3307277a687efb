"""Divide a table's rows, or take several tables, as classes."""

from collections.abc import Hashable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from convexgraph.data.names import Names, unique_names
from convexgraph.data.tables import LIKE_A_COVARIANCE, as_frame, looks_like_covariance
from convexgraph.errors import listing
from convexgraph.numerics.linalg import Array


class Division(NamedTuple):
    """The classes in their order, and each row's class by its number."""

    classes: Names
    numbers: Array


@contextmanager
def in_class(name: Hashable) -> Iterator[None]:
    """Name the class in any ValueError."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"In class {name!r}: {error}") from None


def divided(X: Any, by: Any) -> tuple[Any, Division | None]:
    """Return one table of the variables, and its classes if it has any."""
    if isinstance(X, Mapping):
        if by is not None:
            raise ValueError("A dict of tables names its classes already. Leave out by=.")
        return _joined(X)
    if by is None:
        return X, None
    X = as_frame(X, "X")
    if isinstance(by, Hashable) and (not isinstance(by, tuple) or by in X.columns):
        if by not in X.columns:
            raise ValueError(
                f"by={by!r} is not a column of X, which has {listing(X.columns)}. Name one of "
                "them, or give a label for each row."
            )
        return X.drop(columns=[by]), _division(X[by], X.index)
    if isinstance(by, pd.Series) and by.index.is_unique and set(by.index) == set(X.index):
        by = by.loc[X.index]
    if not isinstance(by, pd.Series | pd.Categorical | pd.Index | list | tuple):
        by = np.asarray(by)
        by = by[:, 0] if by.shape[1:] == (1,) else by
    if getattr(by, "ndim", 1) != 1 or len(by) != len(X):
        raise ValueError(
            f"by must give one label for each of the {len(X)} rows, but its shape is "
            f"{getattr(by, 'shape', (len(by),))}."
        )
    return X, _division(pd.Series(by), X.index)


def covariance_notes(X: Any, table: Any, division: Division | None) -> list[str]:
    """Return a note if the data, or that of a class, looks like a covariance matrix.

    `table` and `division` are what `divided` made of X.
    """
    if looks_like_covariance(table):
        return [LIKE_A_COVARIANCE]
    if division is None:
        return []
    if isinstance(X, Mapping) and all(hasattr(own, "__len__") for own in X.values()):
        tables = list(X.values())  # As they were given, since joining them reorders the columns.
    else:
        tables = [table[division.numbers == number] for number in range(len(division.classes))]
    return [
        f"In class {name!r}: {LIKE_A_COVARIANCE}"
        for name, own in zip(division.classes, tables)
        if looks_like_covariance(own)
    ]


def _division(labels: pd.Series, rows: pd.Index) -> Division:
    missing = labels.isna().to_numpy() | (labels.astype(str).str.strip() == "").to_numpy()
    if missing.any():
        raise ValueError(
            f"The class label is missing in row {listing(rows[missing].tolist())}. Give every "
            "row a class, or drop these."
        )
    try:
        numbers, classes = pd.factorize(labels, sort=True)
    except TypeError:
        raise ValueError(
            f"The classes {listing(labels.unique())} have no order. Use text or numbers, not both."
        ) from None
    return Division(unique_names(classes, "by"), numbers)


def same_columns(tables: Mapping[Hashable, Any], what: str) -> list[pd.DataFrame]:
    """Return each class's table, with its columns in the order of the first."""
    if not tables:
        raise ValueError(f"{what} is an empty dict. Give a table for each class.")
    frames: list[pd.DataFrame] = []
    for name, table in tables.items():
        with in_class(name):
            frame = as_frame(table, what)
            own = unique_names(frame.columns, what)
            wanted = tuple(frames[0].columns) if frames else own
            lacking = [column for column in wanted if column not in frame.columns]
            extra = [column for column in own if frames and column not in frames[0].columns]
            if lacking or extra:
                raise ValueError(
                    f"its columns differ from those of class {next(iter(tables))!r}. It lacks "
                    f"{listing(lacking) or 'none'}, and adds {listing(extra) or 'none'}. Keep the "
                    "columns that all the classes have."
                )
        frames.append(frame[list(wanted)])
    return frames


def _joined(tables: Mapping[Hashable, Any]) -> tuple[pd.DataFrame, Division]:
    frames = same_columns(tables, "X")
    classes = unique_names(tables, "X")
    numbers = np.repeat(np.arange(len(frames)), [len(frame) for frame in frames])
    rows = [(name, row) for name, frame in zip(classes, frames) for row in frame.index.tolist()]
    table = pd.concat(frames).set_axis(pd.Index(rows, tupleize_cols=False))
    return table, Division(classes, numbers)
