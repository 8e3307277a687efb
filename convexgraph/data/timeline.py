"""Put rows in time order, and find the rows that came just before each."""

import numpy as np
import pandas as pd

from convexgraph.errors import listing
from convexgraph.numerics.linalg import Array

BREAK = 1.5  # In usual steps. Between two times that lie further apart, a row is missing.
COMMON = 0.2  # An interval that makes up this share of all is taken to be one of the schedule.
SAME_INTERVAL = 1e-6  # Intervals that differ by this share of the median differ by rounding.
UNPLACED = -1  # The step of a row that has no time.


def steps(series: Array, time: pd.DataFrame | None) -> Array:
    """Number the rows so that two are one apart only if one directly follows the other.

    `series` numbers the separate series, such as the subjects. A break takes two steps.
    """
    n = len(series)
    if time is None:
        order = np.argsort(series, kind="stable")
        follows = np.diff(series[order]) == 0
    else:
        *periods, clock = (_as_numbers(time.iloc[:, j]) for j in range(time.shape[1]))
        order = np.lexsort([clock, *periods[::-1], series])
        order = order[time.notna().all(axis=1).to_numpy()[order]]
        together = np.all([np.diff(key[order]) == 0 for key in (series, *periods)], axis=0)
        intervals = np.diff(clock[order])
        _require_distinct(time, order, together & (intervals == 0))
        follows = together & (intervals <= BREAK * _usual(intervals[together]))
    numbers = np.full(n, UNPLACED)
    numbers[order] = np.cumsum(np.append(0, np.where(follows, 1, 2)))[: len(order)]
    return numbers


def earlier_rows(steps: Array, usable: Array, lags: int) -> Array:
    """Return the position of the row 1, …, `lags` steps before each, or −1 if it is not usable."""
    row_at = np.full(steps.max() + lags + 1, -1)
    row_at[steps[usable] + lags] = np.flatnonzero(usable)
    return row_at[np.maximum(steps, 0)[:, None] + lags - np.arange(1, lags + 1)]


def _usual(intervals: Array) -> float:
    """Return the shortest interval that is common, or the median where the times are irregular.

    On a fixed schedule the median would be too long once half of the rows are missing.
    """
    if len(intervals) == 0:
        return 0.0
    median = float(np.median(intervals))
    units, counts = np.unique(np.round(intervals / (SAME_INTERVAL * median)), return_counts=True)
    common = units[counts >= COMMON * len(intervals)]
    return min(float(common[0]) * SAME_INTERVAL * median, median) if len(common) else median


def _as_numbers(column: pd.Series) -> Array:
    """Return numbers, dates, durations, ordered categories or ISO dates as floats."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.cat.codes if column.cat.ordered else column.astype(object)
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.start_time
    if column.dtype.kind not in "biufmM":
        column = _parsed(column)
    if column.dtype.kind in "mM":
        column = (column - column.min()).dt.total_seconds()
    numbers = column.to_numpy(dtype=float, na_value=np.nan)
    if np.isinf(numbers).any():
        row = column.index.tolist()[np.isinf(numbers).argmax()]
        raise ValueError(f"The time {column.name!r} is infinite in row {row!r}. Correct it.")
    return numbers


def _parsed(column: pd.Series) -> pd.Series:
    """Read text as numbers or as ISO dates. In any other form, day and month could be swapped."""
    numbers = pd.to_numeric(column, errors="coerce")
    if numbers.count() == column.count():
        return numbers
    dates = pd.to_datetime(column, errors="coerce", format="ISO8601", utc=True)
    if dates.count() == column.count():
        return dates
    best = numbers if numbers.count() > dates.count() else dates
    at = (best.isna() & column.notna()).to_numpy().argmax()
    raise ValueError(
        f"The time {column.name!r} holds {column.tolist()[at]!r} in row "
        f"{column.index.tolist()[at]!r}, which is neither a number nor a date such as 2024-03-31. "
        "Convert it, as with pandas.to_datetime. If the rows are in order and none is missing, "
        "leave out time=."
    )


def _require_distinct(time: pd.DataFrame, order: Array, repeats: Array) -> None:
    if not repeats.any():
        return
    rows = order[repeats.argmax() :][:2]
    first, second = time.index[rows].tolist()
    value = listing(time.iloc[rows[:1], j].tolist()[0] for j in range(time.shape[1]))
    raise ValueError(
        f"Rows {first!r} and {second!r} have the same time, {value} in {listing(time.columns)}, so "
        "their order is unknown. If they are of different subjects, give subjects=. If the time "
        "starts anew each day, name the day's column before it. Otherwise drop one of the rows."
    )
