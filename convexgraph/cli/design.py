"""Recognise the columns that describe a study, by their names and by their patterns."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from convexgraph.data.polychoric import ordinal_columns
from convexgraph.files.columns import is_named_like_ids
from convexgraph.numerics.linalg import Array

_SUFFIX = r"s?([ _.]?(id|no|nr|num(ber)?|code|index))?"
_TIME = re.compile(
    r"(time(point|stamp)?|t|date|day|week|month|year|wave|visit|session|occasion|trial|beep|prompt|"
    rf"obs(ervation)?|period|round|tr|volume|scan|frame){_SUFFIX}",
    re.I,
)
_WITHIN_A_DAY = re.compile("beep|prompt|trial|obs|occasion|time|tr|volume|frame", re.I)
_NOMINAL = re.compile(
    r"(.*[ _.])?(country|nation(ality)?|site|cent(er|re)|region|state|province|city|clinic|"
    r"hospital|school|batch|plate|lab|cohort|group|arm|condition|treatment|race|ethnicity|language|"
    rf"religion|occupation|marital([ _.]?status)?|species|category|type){_SUFFIX}",
    re.I,
)
_NUISANCE = re.compile(
    r"wm|white[ _.]?matter|csf|vent(ricles?)?|brain|gs|global([ _.]?signal)?|"
    r"(trans|rot)[ _.]?[xyz]|fd|framewise[ _.]?displacement|dvars",
    re.I,
)
REPEATED = 0.8  # The share of the rows whose subject must have other rows too.
REGULAR = 0.9  # The share of a counter's steps that go up by its usual step, stay, or start anew.
MOSTLY_UP = 0.6  # A variable rises in half of its steps, and a counter of three in two thirds.
FEWEST_STEPS = 20  # Fewer can be regular by chance.
MANY_ZEROS = 0.02  # As a share of the counts.
ROWS_PER_CATEGORY = 10  # On average.


def names_subjects(name: str) -> bool:
    return is_named_like_ids(name) and not _TIME.fullmatch(name)


def has_repeats(labels: pd.Series) -> bool:
    """Tell whether there are several labels, and nearly all rows share theirs with another."""
    is_repeated = labels.duplicated(keep=False) & labels.notna()
    return labels.nunique() > 1 and bool(is_repeated.mean() >= REPEATED) and not labels.hasnans


def are_dates(column: pd.Series) -> bool:
    if column.dtype.kind in "biuf" or not column.astype(str).str.match(r"\d{4}-\d\d").all():
        return False
    return bool(pd.to_datetime(column, errors="coerce", format="ISO8601", utc=True).notna().all())


def is_category(column: pd.Series) -> bool:
    is_few = 2 <= column.nunique() <= len(column) / ROWS_PER_CATEGORY
    return is_few and not column.hasnans and not are_dates(column)


def are_mostly_ratings(table: pd.DataFrame) -> bool:
    return bool(ordinal_columns(table.to_numpy()).mean() > 0.5)


def has_many_zero_counts(table: pd.DataFrame) -> bool:
    """Tell whether the table has counts, with totals that vary, and enough zeros to matter."""
    counts = table.dropna()
    if (counts % 1 != 0).any(axis=None) or counts.sum(axis=1).nunique() < 2:
        return False
    return bool((counts == 0).mean(axis=None) >= MANY_ZEROS)


def series_of(n: int, *labels: pd.Series | None) -> Array:
    """Number each combination of the labels."""
    numbers = np.zeros(n, dtype=int)
    for column in labels:
        if column is not None:
            codes = pd.factorize(column, use_na_sentinel=False)[0]
            numbers = numbers * (codes.max() + 1) + codes
    return numbers


def constant_within(table: pd.DataFrame, series: Array) -> list[str]:
    groups = table.groupby(series)
    is_constant = ~((groups.max() - groups.min()) > 0).any()
    return list(table.columns[is_constant])


def nominal_codes(table: pd.DataFrame) -> list[str]:
    """Return the columns of whole numbers that are named like a category.

    Where several share one such name, as in type1 and type2, they are more likely items.
    """
    named = [name for name in table.columns if _NOMINAL.fullmatch(name)]
    if 2 * len(named) > table.shape[1]:
        return []
    return [
        name
        for name in named
        if (table[name].dropna() % 1 == 0).all() and is_category(table[name].dropna())
    ]


def nuisance_signals(names: Sequence[str]) -> list[str]:
    """One such name could mean anything, so it takes two."""
    found = [name for name in names if _NUISANCE.fullmatch(name)]
    return found if len(found) > 1 else []


def schedule(table: pd.DataFrame, series: Array) -> list[str]:
    """Return the columns that count time within each series, the slowest first."""
    order = np.argsort(series, kind="stable")
    is_within = np.diff(series[order]) == 0
    changes = {}
    for name, column in table.items():
        if column.hasnans or is_within.sum() < FEWEST_STEPS:
            continue
        is_named = bool(_TIME.fullmatch(name))
        if are_dates(column):
            changes[name] = float((np.diff(pd.factorize(column)[0][order]) != 0).mean())
            continue
        values = pd.to_numeric(column, errors="coerce").to_numpy(dtype=float)[order]
        steps = np.diff(values)[is_within]
        if np.isnan(values).any() or not steps.any():
            continue
        is_whole = (values % 1 == 0).all()  # Measurements are all distinct too.
        is_time = is_named and is_whole and _is_distinct([column], series)
        if is_time or _is_regular(values, steps, is_named):
            changes[name] = float((steps != 0).mean())
    return sorted(changes, key=changes.__getitem__) or _schedule_out_of_order(table, series)


def _schedule_out_of_order(table: pd.DataFrame, series: Array) -> list[str]:
    """Return the columns that are named like a time, if together they tell the rows apart."""
    named = [
        name
        for name, column in table.select_dtypes("number").items()
        if _TIME.fullmatch(name) and (column % 1 == 0).all()
    ]
    if not named or not _is_distinct([table[name] for name in named], series):
        return []
    return sorted(named, key=lambda name: bool(_WITHIN_A_DAY.match(name)))


def _is_regular(values: Array, steps: Array, is_named: bool) -> bool:
    """Tell a counter from a variable, even from one by which the rows are sorted."""
    is_up = steps > 0
    if not is_up.any():
        return False
    if is_named:  # Then it may skip values, as it does over missing rows.
        is_whole = (values % 1 == 0).all()
        return bool((steps >= 0).all() or (is_whole and is_up.mean() > MOSTLY_UP))
    is_step = np.isclose(steps, np.median(steps[is_up]), rtol=1e-3)
    is_restart = np.isclose(steps, -np.ptp(values))
    if len(np.unique(values)) <= 2:  # A binary variable has no other steps.
        return False
    return bool((is_step | is_restart).mean() >= REGULAR)


def _is_distinct(columns: Sequence[pd.Series], series: Array) -> bool:
    """Tell whether no two rows of a series have the same values."""
    return not pd.DataFrame(dict(enumerate([series, *columns]))).duplicated().any()


def as_time(schedule: pd.DataFrame, series: Array) -> list[str]:
    """Return the fewest of these columns that give each row of a series its own time."""
    names = list(schedule.columns)
    for chosen in (*([name] for name in names), names[-2:], names):
        if chosen and _is_distinct([schedule[name] for name in chosen], series):
            column = schedule[chosen[0]]
            # The trading days of one series are in order already, and a weekend is no missing row.
            is_one_series = np.ptp(series) == 0
            if is_one_series and are_dates(column) and column.is_monotonic_increasing:
                return []
            return chosen
    return []
