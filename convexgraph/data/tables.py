"""Turn the tables and matrices that users pass into checked arrays of floats.

In each function, `what` is the argument's name, for error messages.
"""

from collections.abc import Hashable
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from convexgraph.data.names import Names, labelled, positions, unique_names
from convexgraph.errors import listing
from convexgraph.numerics.linalg import Array, frozen, outer, sym

NEARLY_SYMMETRIC = 1e-5  # An asymmetry in a correlation that single precision could cause.
LIKE_A_COVARIANCE = (
    "X is square and symmetric, like a covariance matrix. If so, give it to cg.Gaussian or "
    "cg.Frobenius as covariance=."
)


def as_frame(X: Any, what: str) -> pd.DataFrame:
    """Return any table as a DataFrame, with its values unchecked."""
    if hasattr(X, "toarray"):
        raise TypeError(f"{what} is a sparse matrix. Pass {what}.toarray().")
    if hasattr(X, "schema") and hasattr(X, "column_names"):  # pyarrow's.
        X = X.to_pandas()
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
    return X


def as_table(
    X: Any, what: str = "X", missing_advice: str | None = "Fill them in.", infinite: bool = False
) -> tuple[Array, Names]:
    """Return a float copy of a table, and its column names.

    `missing_advice` is the advice to give where values are missing, or None to allow that.
    """
    X = as_frame(X, what)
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
            refuse_cells(
                np.isinf(values), X.index, names, f"{what} has infinite values", "Remove them."
            )
        if missing_advice is not None:
            refuse_cells(
                np.isnan(values), X.index, names, f"{what} has missing values (NaN)", missing_advice
            )
    return values, names


def looks_like_covariance(X: Any) -> bool:
    """Tell whether a table that was passed as rows is symmetric, with a positive diagonal."""
    frame = as_frame(X, "X")
    if not frame.shape[0] == frame.shape[1] > 1:
        return False
    try:
        values = frame.to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError):
        return False
    # A matrix may list its rows in another order than its columns, and name them to say so.
    labels = frame.index.get_level_values(-1)
    if set(labels) == set(frame.columns) and labels.is_unique:
        return _is_symmetric(values) or _is_symmetric(values[labels.get_indexer(frame.columns)])
    return _is_symmetric(values)


def _is_symmetric(values: Array) -> bool:
    """Tell whether the diagonal is positive, and the values mirror each other across it."""
    if not (values.diagonal() > 0).all():
        return False
    tolerance = NEARLY_SYMMETRIC * outer(np.sqrt(values.diagonal()))
    both_missing = np.isnan(values) & np.isnan(values.T)
    agree = (np.abs(values - values.T) <= tolerance) | both_missing
    return bool(agree.all())


def with_ranks(X: Any) -> Any:
    """Return the table with each ordered categorical column as its levels' positions."""
    if not isinstance(X, pd.DataFrame):
        return X
    X = X.copy(deep=False)
    for j, dtype in enumerate(X.dtypes):
        if isinstance(dtype, pd.CategoricalDtype) and dtype.ordered:
            codes = X.iloc[:, j].cat.codes
            X.isetitem(j, codes.where(codes >= 0))
    return X


def _require_numbers(column: pd.Series, name: Hashable, what: str) -> None:
    for row, value in column.items():
        if not (isinstance(value, Real | np.bool_) or value is None or value is pd.NA):
            raise ValueError(
                f"Column {name!r} of {what} is not numeric: row {row!r} holds {value!r}. "
                "Drop the column, make it the index, or convert it to real numbers."
            )


def refuse_cells(bad: Array, rows: pd.Index, names: Names, problem: str, remedy: str) -> None:
    """Raise an error that says where the marked cells are, if there are any."""
    if bad.any():
        columns = [names[j] for j in np.flatnonzero(bad.any(axis=0))]
        first = rows.tolist()[bad.any(axis=1).argmax()]
        place = f"in column {listing(columns)}, first in row {first!r}"
        raise ValueError(f"{problem} {place}. {remedy}")


def as_symmetric(
    matrix: Any, what: str, tolerance: float = 1e-6, infinite: bool = False
) -> tuple[Array, Names]:
    """Return an exactly symmetric copy of a matrix that is symmetric up to rounding."""
    values, names = as_table(matrix, what, infinite=infinite)
    if values.shape[0] != values.shape[1]:
        raise ValueError(f"{what} must be a square matrix, but its shape is {values.shape}.")
    if isinstance(matrix, pd.DataFrame) and not isinstance(matrix.index, pd.RangeIndex):
        values = values[positions(tuple(matrix.index), names, f"the index of {what}")]
    # Asymmetry is measured on the scale of correlations. An infinity must be mirrored exactly.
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
