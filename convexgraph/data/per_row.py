"""Further values for each row of a table, such as a response, a weight or a group."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from convexgraph.data.classes import Division
from convexgraph.errors import listing
from convexgraph.numerics.linalg import Array


def per_row_values(given: Any, table: Any, division: Division | None) -> dict[str, Array]:
    """Return each named array in the order of the table's rows."""
    if isinstance(given, pd.DataFrame):
        given = dict(given.items())
    if not isinstance(given, Mapping):
        raise TypeError(
            f"per_row must be a dict from a name to the values, not a {type(given).__name__}. "
            "Write per_row={'y': y}, and give the function an argument called y."
        )
    return {name: _values(name, values, table, division) for name, values in given.items()}


def _values(name: Hashable, values: Any, table: Any, division: Division | None) -> Array:
    what = f"per_row[{name!r}]"
    if not (isinstance(name, str) and name.isidentifier()):
        raise ValueError(
            f"{what} is passed by keyword, so its name must be one that Python allows."
        )
    if isinstance(values, Mapping):
        return _by_class(what, values, division)
    if isinstance(values, pd.Series | pd.DataFrame) and isinstance(table, pd.DataFrame):
        index = values.index
        if index.is_unique and len(index) == len(table) and index.isin(table.index).all():
            values = values.loc[table.index]
    array = np.array(values)
    if array.ndim == 0 or len(array) != len(table):
        raise ValueError(
            f"{what} needs a value for each of the {len(table)} rows, but its shape is "
            f"{array.shape}. The function can read a constant from outside."
        )
    return array


def _by_class(what: str, values: Mapping[Hashable, Any], division: Division | None) -> Array:
    """Put each class's values in the places of its rows."""
    if division is None:
        raise ValueError(f"{what} is a dict, but there are no classes. Give an array.")
    arrays = [np.asarray(values.get(name, ())) for name in division.classes]
    sizes = np.bincount(division.numbers).tolist()
    if [len(np.atleast_1d(array)) for array in arrays] != sizes:
        raise ValueError(
            f"{what} needs an array for each of the classes {listing(division.classes)}, with "
            f"{listing(sizes)} values."
        )
    ordered = np.concatenate(arrays)
    placed = np.empty_like(ordered)
    placed[np.argsort(division.numbers, kind="stable")] = ordered
    return placed
