"""Find a column whose labels put the rows into groups that are alike, as subjects are."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from convexgraph.data.polychoric import MOST_LEVELS
from convexgraph.diagnosis.symptom import Scores, Symptom
from convexgraph.numerics.linalg import Array

GLANCE = 20  # The first rows, which show of most columns that they are not whole numbers.
UNEVEN = 5  # A count has one value this many times more often than its median one. Subjects do not.
LEAST_SHARE = 0.03  # Of the variance. Groups that explain less do no harm.
LEAST_SHARE_OF_NUMBERS = 0.1  # A real variable, which is never quite normal, can seem to have less.
FEWEST_AT_LEVEL = 15  # Rows. A rare answer often comes from a few odd people.
FALSE_ALARMS = 1e-5  # For each column that is tried.
CLEAR_STEP = 4.5  # In standard errors, a difference between two levels that is no chance.
MOST_CODES = 200  # With more columns that could be labels, the table is one of counts.


class Grouping(NamedTuple):
    """A column of labels."""

    name: Hashable
    numbers: Array  # Each row's group, counted from 0 in the order of the labels.
    is_variable: bool  # Whether it holds numbers, and so could be a variable instead.
    is_index: bool = False


def candidates(
    rows: Array, names: tuple[Hashable, ...], labels: Mapping[Hashable, Grouping], few_levels: bool
) -> Iterator[Grouping]:
    """Yield the columns of labels, and those of whole numbers that could be labels.

    Those with `few_levels` look like ratings. They are many in a questionnaire, and slow to try.
    """
    yield from labels.values()
    glance = rows[:GLANCE]
    columns = np.flatnonzero((glance == glance.round()).all(axis=0))
    if not 0 < len(columns) <= MOST_CODES:
        return
    values = rows[:, columns]
    spans = values.max(axis=0) - values.min(axis=0)  # It is NaN where a value is missing.
    for j in columns[spans >= (2 if few_levels else MOST_LEVELS)]:
        numbers = pd.factorize(rows[:, j], sort=True)[0]
        sizes = np.bincount(numbers)
        are_even = sizes.max() <= UNEVEN * np.median(sizes) and np.median(sizes) > 1
        if len(sizes) <= MOST_LEVELS or are_even or _is_in_runs(numbers):
            yield Grouping(names[j], numbers, is_variable=True)


def _is_in_runs(numbers: Array) -> bool:
    """Tell whether the rows of each label lie together."""
    return bool(np.count_nonzero(np.diff(numbers)) == numbers.max())


def strongest(scores: Scores, groupings: Iterator[Grouping]) -> tuple[Symptom, Grouping] | None:
    """Return the grouping that explains most of the other columns' variance, if any matters."""
    found = [(_share(scores, grouping), grouping) for grouping in groupings]
    share, grouping = max(found, key=lambda pair: pair[0], default=(0.0, None))
    if grouping is None or share < LEAST_SHARE:
        return None
    name = grouping.name
    count = grouping.numbers.max() + 1
    where = "the index" if grouping.is_index else f"column {name!r}"
    finding = (
        f"Rows with the same label in {where} are alike: its {count:,} groups explain {share:.0%} "
        "of the other columns' variance."
    )
    argument = "X.index" if name is None else repr(name)
    if count > MOST_LEVELS or grouping.is_index:
        flag = "" if name is None else f", or give --subjects {name}"
        remedy = f"Use cg.Data(X, subjects={argument}) in place of X{flag}."
        return Symptom("subjects", [name], finding, remedy, detail=name), grouping
    category = f"X.astype({{{argument}: str}})" if grouping.is_variable else "X"
    remedy = (
        f"Use cg.Data({category}, adjust=[{argument}]) in place of X, or give --subjects {name}. "
        f"To compare the groups, pass by={argument} to the loss, or give --by {name}."
    )
    return Symptom("groups", [name], finding, remedy, detail=name), grouping


def centred(scores: Scores, grouping: Grouping) -> Scores:
    """Return the scores within the groups, without the column of labels."""
    scores = _others(scores, grouping)
    return scores.changed(scores.values - _means(scores, grouping.numbers)[0][grouping.numbers])


def _others(scores: Scores, grouping: Grouping) -> Scores:
    return scores.of_columns(np.array([name != grouping.name for name in scores.names]))


def _means(scores: Scores, numbers: Array) -> tuple[Array, Array]:
    """Return each group's mean of each column, and the number of values behind it."""
    n = len(numbers)
    members = sparse.csc_array((np.ones(n), numbers, np.arange(n + 1)))
    if scores.is_missing is None:
        counts = np.bincount(numbers)[:, None] * np.ones(scores.p)
    else:
        counts = members @ (~scores.is_missing * 1.0)
    return members @ scores.values / np.maximum(counts, 1), counts


def _share(scores: Scores, grouping: Grouping) -> float:
    """Return the intraclass correlation, or 0 if it could be chance or a variable's own effect."""
    from scipy.special import fdtri

    n = len(scores)
    count = grouping.numbers.max() + 1
    independent = scores.independent_columns
    is_other = np.array([name != grouping.name for name in scores.names])
    if not (2 <= count <= 0.8 * n and is_other.any()):
        return 0.0
    means, counts = (each[:, is_other] for each in _means(scores, grouping.numbers))
    explained = (counts * means**2).sum(axis=0)
    values = counts.sum(axis=0)
    within = np.maximum(values - explained, 0.0) / np.maximum(values - count, 1)
    between = explained.mean() / (count - 1)
    freedom = (count - 1) * independent
    if grouping.is_variable:
        # A variable moves the others' means smoothly, so only the steps between its levels count.
        reciprocals = 1 / np.maximum(counts, 1e-9)
        steps = np.diff(means, axis=0) / np.sqrt(reciprocals[1:] + reciprocals[:-1])
        if count <= MOST_LEVELS:  # With so few, the steps of a rating are large too, but one way.
            steps = steps[np.minimum(counts[1:], counts[:-1]).max(axis=1) >= FEWEST_AT_LEVEL]
            clear = CLEAR_STEP * np.sqrt(within)
            if not ((steps > clear).any(axis=0) & (steps < -clear).any(axis=0)).any():
                return 0.0
        else:
            between = np.mean((steps - steps.mean(axis=0)) ** 2)
            freedom *= 2 / 3  # Successive steps share a level.
    noise = within.mean()
    if between <= noise * fdtri(freedom, (n - count) * independent, 1 - FALSE_ALARMS):
        return 0.0
    share = float((between - noise) / (between + (values.mean() / count - 1) * noise))
    is_doubtful = grouping.is_variable and not _is_in_runs(grouping.numbers)
    return 0.0 if is_doubtful and share < LEAST_SHARE_OF_NUMBERS else share
