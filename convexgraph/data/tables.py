"""Turn what users pass into checked arrays, and match named things to the variables."""

import difflib
import re
import unicodedata
from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from convexgraph.errors import listing
from convexgraph.numerics.linalg import Array, sym

Names = tuple[Hashable, ...]


def frozen(array: Array) -> Array:
    """Make an array that we own read-only."""
    array.setflags(write=False)
    return array


def unique_names(labels: Iterable[Any], what: str) -> Names:
    """Return plain Python names, or say which are repeated."""
    names = tuple(name.item() if isinstance(name, np.generic) else name for name in labels)
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise ValueError(f"{what} repeats the names {listing(repeated)}. Give each its own name.")
    return names


def as_table(
    X: Any, what: str = "X", gaps: str | None = "Fill them in.", infinite: bool = False
) -> tuple[Array, Names]:
    """Return a float copy of a table, and its column names.

    `gaps` is the advice to give where values are missing, or None to allow that.
    """
    if hasattr(X, "toarray"):
        raise TypeError(f"{what} is a sparse matrix. Pass {what}.toarray().")
    if not isinstance(X, pd.DataFrame):
        columns = getattr(X, "columns", None)
        try:
            X = X.filled(np.nan) if np.ma.is_masked(X) else np.asarray(X)
        except ValueError:
            raise ValueError(f"The rows of {what} must all have the same length.") from None
        if X.ndim != 2:
            raise ValueError(
                f"{what} must be a table with two dimensions, but its shape is {X.shape}. "
                "Pass an array or a DataFrame; for one variable, reshape it to (n, 1)."
            )
        X = pd.DataFrame(X, columns=columns, copy=False)
    names = unique_names(X.columns, what)
    if 0 in X.shape:
        raise ValueError(f"{what} is empty: it has {X.shape[0]} rows and {X.shape[1]} columns.")
    for j, dtype in enumerate(X.dtypes):
        if dtype.kind not in "biuf":
            _require_numbers(X.iloc[:, j], names[j], what)
    if not all(isinstance(dtype, np.dtype) and dtype.kind in "biuf" for dtype in X.dtypes):
        X = X.astype("Float64")
    values = np.array(X.to_numpy(dtype=float, na_value=np.nan), order="C")
    if not np.isfinite(values).all():
        if not infinite:
            _refuse(np.isinf(values), X.index, names, f"{what} has infinite values", "Remove them.")
        if gaps is not None:
            _refuse(np.isnan(values), X.index, names, f"{what} has missing values (NaN)", gaps)
    return values, names


def _require_numbers(column: pd.Series, name: Hashable, what: str) -> None:
    for row, value in column.items():
        if not (isinstance(value, Real | np.bool_) or value is None or value is pd.NA):
            raise ValueError(
                f"Column {name!r} of {what} is not numeric: row {row!r} holds {value!r}. "
                "Drop the column, make it the index, or convert it to real numbers."
            )


def _refuse(bad: Array, rows: pd.Index, names: Names, problem: str, remedy: str) -> None:
    if bad.any():
        columns = [names[j] for j in np.flatnonzero(bad.any(axis=0))]
        first = rows.tolist()[bad.any(axis=1).argmax()]
        raise ValueError(
            f"{problem} in column {listing(columns)}, first in row {first!r}. {remedy}"
        )


def as_symmetric(
    matrix: Any, what: str, tolerance: float = 1e-6, infinite: bool = False
) -> tuple[Array, Names]:
    """Return an exactly symmetric copy of a matrix that is symmetric up to rounding."""
    values, names = as_table(matrix, what, infinite=infinite)
    if values.shape[0] != values.shape[1]:
        raise ValueError(f"{what} must be a square matrix, but its shape is {values.shape}.")
    if isinstance(matrix, pd.DataFrame) and not isinstance(matrix.index, pd.RangeIndex):
        values = values[positions(tuple(matrix.index), names, f"the index of {what}")]
    finite = np.where(np.isinf(values), 0.0, values) if infinite else values
    scale = np.sqrt(np.abs(finite.diagonal()))
    excess = np.abs(finite - finite.T) - tolerance * (np.outer(scale, scale) + np.abs(finite))
    excess[np.isinf(values) & (values != values.T)] = np.inf
    j, k = sorted(np.unravel_index(excess.argmax(), excess.shape))
    if excess.max() > 0:
        raise ValueError(
            f"{what} is not symmetric: entry ({names[j]!r}, {names[k]!r}) is {values[j, k]:.8g} "
            f"but ({names[k]!r}, {names[j]!r}) is {values[k, j]:.8g}. Correct it, or average "
            "the matrix with its transpose."
        )
    return sym(values), names


def labelled(matrix: Array, names: Sequence[Hashable]) -> pd.DataFrame:
    """Put the variables' names on a square matrix."""
    index = pd.Index(names, tupleize_cols=False)
    return pd.DataFrame(matrix, index=index, columns=index, copy=False)


def as_matrix(matrix: Any, what: str, weights: bool = False) -> Array | pd.DataFrame:
    """Return a read-only symmetric copy, labelled if the input was. Weights lie in [0, ∞]."""
    values, names = as_symmetric(matrix, what, infinite=weights)
    if weights and values.min() < 0:
        j, k = np.unravel_index(values.argmin(), values.shape)
        raise ValueError(
            f"{what} must not be negative, but entry ({names[j]!r}, {names[k]!r}) is "
            f"{values[j, k]:g}."
        )
    return labelled(frozen(values), names) if isinstance(matrix, pd.DataFrame) else frozen(values)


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
    if missing := [name for name, j in zip(wanted, found) if j < 0]:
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
    candidates = {bare(name): name for name in unused}
    pairs = [
        f"{name!r} and {candidates[match]!r}"
        for name in missing[:8]
        for match in difflib.get_close_matches(bare(name), candidates, n=1, cutoff=0.75)
    ]
    return f" Near matches: {'; '.join(pairs)}." if pairs else ""


def non_negative(value: Any, what: str) -> float:
    """Return a finite number that is at least zero."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{what} must be a number, not {type(value).__name__}.")
    if not 0 <= float(value) < np.inf:
        raise ValueError(f"{what} must be finite and at least 0, but it is {value}.")
    return float(value)


def whole_number(value: Any, what: str, least: int = 1) -> int:
    """Return an integer that is at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{what} must be a whole number, not {value!r}.")
    if int(value) < least:
        raise ValueError(f"{what} must be at least {least}, but it is {value}.")
    return int(value)


def one_of(value: Any, options: Sequence[Any], what: str) -> Any:
    """Return a value that is among the options."""
    if not isinstance(value, Hashable) or value not in options:
        raise ValueError(f"{what} must be one of {listing(options, 20)}, not {value!r}.")
    return value
