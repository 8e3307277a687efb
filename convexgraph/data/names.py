"""The variables' names, and how labelled matrices and lists are matched to them."""

import difflib
import re
import unicodedata
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from convexgraph.errors import listing
from convexgraph.numerics.linalg import Array

Names = tuple[Hashable, ...]


def unique_names(labels: Iterable[Hashable], what: str) -> Names:
    """Return plain Python names, or say which are repeated."""
    names = tuple(name.item() if isinstance(name, np.generic) else name for name in labels)
    repeated = [name for name, count in Counter(names).items() if count > 1]
    if repeated:
        raise ValueError(f"{what} repeats the names {listing(repeated)}. Give each its own name.")
    return names


def labelled(matrix: Array, names: Sequence[Hashable]) -> pd.DataFrame:
    """Put the variables' names on a square matrix."""
    index = pd.Index(names, tupleize_cols=False)
    return pd.DataFrame(matrix, index=index, columns=index, copy=False)


def aligned(matrix: Array | pd.DataFrame, names: Names, what: str) -> Array:
    """Order a square matrix like the variables: by name where it has names."""
    if isinstance(matrix, pd.DataFrame):
        order = positions(tuple(matrix.columns), names, what)
        return matrix.to_numpy()[np.ix_(order, order)]
    if len(matrix) != len(names):
        raise ValueError(
            f"{what} is {len(matrix)}×{len(matrix)}, but there are {len(names)} variables. "
            "Pass a matrix of that size, or a DataFrame labelled with their names."
        )
    return matrix


def positions(available: Sequence[Hashable], wanted: Sequence[Hashable], what: str) -> Array:
    """Return where each wanted name stands among the available ones. Files spell 3 as '3'."""
    exact = {name: j for j, name in enumerate(available)}
    spelled = {str(name): j for j, name in enumerate(available)}
    found = [exact.get(name, spelled.get(str(name), -1)) for name in wanted]
    missing = [name for name, j in zip(wanted, found) if j < 0]
    if missing:
        taken = set(found)
        unused = [name for j, name in enumerate(available) if j not in taken]
        raise ValueError(
            f"Not found in {what}: {listing(missing)}.{_near_matches(missing, unused)} "
            "Names must match exactly; data without names has the names 0, 1, …"
        )
    return np.array(found, dtype=np.int64)


def bare(name: Hashable) -> str:
    """Strip a name of what people spell differently: case, punctuation and spaces."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", str(name))).casefold()


def _near_matches(missing: list[Hashable], unused: list[Hashable]) -> str:
    """Return a sentence that suggests what the unknown names were meant to be, if any is close."""
    candidates = {bare(name): name for name in unused}
    pairs = []
    for name in missing[:8]:
        for match in difflib.get_close_matches(bare(name), candidates, n=1, cutoff=0.75):
            pairs.append(f"{name!r} and {candidates[match]!r}")
    return f" Near matches: {'; '.join(pairs)}." if pairs else ""


def for_each(given: Any, names: Sequence[Hashable], what: str) -> list[Any]:
    """Return each variable's value, or None, from a list or from a mapping by name."""
    if isinstance(given, pd.DataFrame):
        cells = given.iloc[:, 0] if given.shape[1] == 1 else given.to_numpy()
        given = dict(zip(given.index, cells))
    if isinstance(given, Mapping | pd.Series):
        values = dict(given.items())
        if what == "groups" and all(map(is_list_like, values.values())):
            values = {name: group for group, own in values.items() for name in own}
        spelled = {str(name): value for name, value in values.items()}
        found = [values.get(name, spelled.get(str(name))) for name in names]
        if all(value is None for value in found):
            positions(list(values), names, what)  # It says which are missing.
        return found
    if isinstance(given, str) or not is_list_like(given) or len(given) != len(names):
        raise ValueError(
            f"{what} must be a mapping by the variables' names, or a list of {len(names)} values."
        )
    return list(given)
