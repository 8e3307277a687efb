"""Columns that are not free measurements: parts of a whole, levels of a category, rare items."""

from __future__ import annotations

import numpy as np

from convexgraph.data.names import Names
from convexgraph.data.polychoric import ordinal_columns
from convexgraph.data.weak_pairs import rare_items
from convexgraph.diagnosis.symptom import Symptom, the_columns
from convexgraph.errors import listing
from convexgraph.numerics.linalg import Array

FEWEST_PARTS = 3  # Of a composition.
SAME_TOTAL = 0.02  # Totals that vary by this share of what independent parts would give are fixed.
FEWEST_COUNTED = 5  # Columns, for counts that share a total which varies.
LEAST_DISPERSION = 3  # Such counts have a variance of this many times their mean, or far more.
LEAST_SKEWNESS = 1.0  # Ratings on a long scale are dispersed too, but are not so skewed.
SKEWNESS_RANGE = 10  # A column with this many times less skew than the median one is no count.
LEAST_LARGEST_COUNT = 20  # Below this, whole numbers may be ratings.
MISSED_MEETINGS = 12  # Indicators that would be on together in so many rows never are by chance.


def composition(rows: Array, names: Names) -> list[Symptom]:
    """Find shares of a whole, or counts whose total is only how deeply a row was counted."""
    rows = rows[~np.isnan(rows).any(axis=1)]
    if len(rows) < FEWEST_PARTS:
        return []
    is_whole = (rows == rows.round()).all(axis=0)
    is_part = (rows >= 0).all(axis=0) & (rows > np.where(is_whole.all(), 1, 0)).any(axis=0)
    totals = rows[:, is_part].sum(axis=1)
    spread = np.sqrt(rows[:, is_part].var(axis=0).sum())
    if is_part.sum() >= FEWEST_PARTS and totals.std() < SAME_TOTAL * spread:
        kind = "shares"
        finding = "In every row, {} add up to " + f"{totals.mean():.4g}, so each lowers the others."
    else:
        is_part = _counts(rows, is_whole & (rows >= 0).all(axis=0))
        if not is_part.any():
            return []
        kind = "counts"
        totals = rows[:, is_part].sum(axis=1)
        finding = (
            "There are counts in {}, with totals "
            f"from {totals.min():,.0f} to {totals.max():,.0f}. If a total is arbitrary, as in "
            "sequencing, it links them all."
        )
    columns = [names[j] for j in np.flatnonzero(is_part)]
    finding = finding.format(the_columns(columns, len(names)))
    remedy = "Take log-ratios: use cg.preprocess.clr(X) in place of X, or give --clr."
    return [Symptom("composition", columns, finding, remedy, detail=kind)]


def _counts(rows: Array, is_whole: Array) -> Array:
    """Mark the columns of counts, if there are enough. A column such as age is not among them."""
    means = rows.mean(axis=0)
    variances = rows.var(axis=0)
    is_count = is_whole & (variances > 0)
    if is_count.sum() < FEWEST_COUNTED or rows[:, is_count].max() < LEAST_LARGEST_COUNT:
        return np.zeros_like(is_count)
    skewness = ((rows - means)[:, is_count] ** 3).mean(axis=0) / variances[is_count] ** 1.5
    dispersion = variances[is_count] / means[is_count]
    if np.median(dispersion) <= LEAST_DISPERSION or np.median(skewness) <= LEAST_SKEWNESS:
        return np.zeros_like(is_count)
    is_count[is_count] = skewness > np.median(skewness) / SKEWNESS_RANGE
    return is_count


def dummies(rows: Array, names: Names) -> list[Symptom]:
    """Find the sets of indicators of which no row has two on."""
    is_on = rows == 1
    is_indicator = (is_on | (rows == 0) | np.isnan(rows)).all(axis=0) & is_on.any(axis=0)
    counts = is_on.sum(axis=0)
    # The commonest go first, since a rare indicator misses any other by chance.
    left = [j for j in np.argsort(-counts, kind="stable") if is_indicator[j]]
    found = []
    while left:
        members = [left.pop(0)]
        is_covered = is_on[:, members[0]].copy()
        expected = 0.0
        for j in left:
            if not (is_covered & is_on[:, j]).any():
                # Minus the logarithm of the chance that its rows all miss the covered ones.
                expected -= counts[j] * np.log1p(-is_covered.mean())
                members.append(j)
                is_covered |= is_on[:, j]
        # Among many columns, some set misses each other by chance.
        if expected >= MISSED_MEETINGS + (len(members) - 1) * np.log(is_indicator.sum()) / 2:
            left = [j for j in left if j not in members]
            found.append(_category([names[j] for j in sorted(members)]))
    return found


def _category(columns: list) -> Symptom:
    finding = (
        f"No row has a 1 in two of the columns {listing(columns)}. They are levels of one "
        "category, and get strong edges that mean nothing."
    )
    flags = " ".join(map(str, columns))
    remedy = f"Use cg.Data(X, adjust={columns!r}) in place of X, or give --adjust {flags}."
    return Symptom("dummy columns", columns, finding, remedy)


def rare(rows: Array, names: Names) -> list[Symptom]:
    """Find the items to which nearly all rows give one answer."""
    is_rare, unusual = rare_items(rows, ordinal_columns(rows))
    columns = [names[j] for j in np.flatnonzero(is_rare & unusual.any(axis=0))]
    if not columns:
        return []
    finding = (
        f"Nearly all rows give one answer in {the_columns(columns, len(names))}, so a few rows "
        "decide their correlations."
    )
    remedy = (
        'Pass correlation="polychoric" to the loss, or give --correlation polychoric, which '
        "allows for that. Or drop them."
    )
    return [Symptom("rare items", columns, finding, remedy, is_harmful=False)]
