"""The transformations that the papers apply to their data."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from convexgraph.arguments import non_negative, whole_number
from convexgraph.data.tables import as_table
from convexgraph.errors import listing, warn

__all__ = ["clr", "har_residuals"]


class _ForCounts(float):
    """The default pseudocount: equal to 1, but told apart from a 1 that the caller gave."""


_FOR_COUNTS = _ForCounts(1.0)
RARELY_PRESENT = 0.05  # A column above zero in a smaller share of the rows is mostly pseudocount.


def clr(counts: Any, pseudocount: float = _FOR_COUNTS) -> Any:
    """Return the centred log-ratio: log(x + pseudocount), less its mean over each row.

    The rows then sum to zero, so the covariance is singular and a model needs a `Lasso`.

    Parameters
    ----------
    counts : array or DataFrame
        Non-negative counts or proportions, with samples in rows. A DataFrame keeps its labels.
    pseudocount : float
        Unless you give one, 1 is added to whole numbers, and nothing to any other table.
    """
    values, names = as_table(counts, "counts", missing_advice="Fill them in, or drop their rows.")

    def columns(marked: Any) -> str:
        return listing(names[j] for j in np.flatnonzero(marked))

    if (values < 0).any():
        raise ValueError(
            f"Column {columns((values < 0).any(axis=0))} has negative values, which have no "
            "logarithm. The log-ratio needs counts or proportions."
        )
    present = (values > 0).mean(axis=0)
    if (present == 0).any():
        raise ValueError(
            f"Column {columns(present == 0)} is zero in every row. Its log-ratio would only mirror "
            "the row's mean, and make false edges. Drop it."
        )
    if pseudocount is _FOR_COUNTS and not np.array_equal(values, values.round()):
        pseudocount = 0.0
    if non_negative(pseudocount, "pseudocount") == 0 and (present < 1).any():
        raise ValueError(
            f"Column {columns(present < 1)} has zeros, which have no logarithm. Give "
            f"pseudocount={values[values > 0].min() / 2:.2g} (half the smallest other value), or "
            "one of your own."
        )
    rare = present < RARELY_PRESENT
    if rare.any():
        warn(
            f"Column {columns(rare)} is zero in over {1 - RARELY_PRESENT:.0%} of the rows, so "
            "its log-ratio mostly mirrors the row's mean, and may make false edges. Drop it."
        )
    logs = np.log(values + pseudocount)
    return _with_labels_of(counts, logs - logs.mean(axis=1, keepdims=True))


def har_residuals(series: Any, windows: Sequence[int] = (1, 5, 22)) -> Any:
    """Return the residuals of the heterogeneous autoregression (HAR) of each column.

    Each value is regressed on a constant and on the means of the last 1, 5 and 22 values.

    Parameters
    ----------
    series : array or DataFrame
        Times in rows, oldest first. The first ``max(windows)`` rows are used up.
    windows : sequence of int
    """
    values, _ = as_table(series, "series")
    longest = max(whole_number(window, "windows") for window in windows)
    too_few = longest + len(windows) + 1
    if len(values) <= too_few:
        raise ValueError(f"series has {len(values)} rows; it needs over {too_few}.")
    means = [pd.DataFrame(values).rolling(w).mean().to_numpy()[longest - 1 : -1] for w in windows]
    residuals = values[longest:]
    for j, y in enumerate(residuals.T):
        design = np.column_stack([mean[:, j] - mean[:, j].mean() for mean in means])
        y -= y.mean()
        y -= design @ np.linalg.lstsq(design, y)[0]
    return _with_labels_of(series, residuals)


def _with_labels_of(original: Any, values: np.ndarray) -> Any:
    """Label the values like the last rows of the original, if that is a DataFrame."""
    if isinstance(original, pd.DataFrame):
        return pd.DataFrame(values, original.index[-len(values) :], original.columns)
    return values
