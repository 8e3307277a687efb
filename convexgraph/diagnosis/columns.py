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
LEAST_LARGEST_COUNT = 20  # Below this, whole numbers may be ratings.
MISSED_MEETINGS = 12  # Indicators that would be on together in so many rows never are by chance.


def composition(rows: Array, names: Names) -> list[Symptom]:
    """Find shares of a whole, or counts whose total is only how deeply a row was counted."""
    rows = rows[~np.isnan(rows).any(axis=1)]
    is_part = (rows >= 0).all(axis=0) & (rows > 1 if _are_whole(rows) else rows > 0).any(axis=0)
    parts = rows[:, is_part]
    if len(rows) < FEWEST_PARTS or parts.shape[1] < FEWEST_PARTS:
        return []
    columns = [names[j] for j in np.flatnonzero(is_part)]
    totals = parts.sum(axis=1)
    variances = parts.var(axis=0)
    where = the_columns(columns, len(names))
    if totals.std() < SAME_TOTAL * np.sqrt(variances.sum()):
        finding = f"In every row, {where} add up to {totals.mean():.4g}, so each lowers the others."
    elif parts.shape[1] >= FEWEST_COUNTED and _are_counts(parts, variances):
        finding = (
            f"There are counts in {where}, with totals from {totals.min():,.0f} to "
            f"{totals.max():,.0f}. If a total is arbitrary, as in sequencing, it links them all."
        )
    else:
        return []
    remedy = "Take log-ratios: use cg.preprocess.clr(X) in place of X, or give --clr."
    return [Symptom("composition", columns, finding, remedy)]


def _are_whole(rows: Array) -> bool:
    return bool((rows == rows.round()).all())


def _are_counts(parts: Array, variances: Array) -> bool:
    if not _are_whole(parts) or parts.max() < LEAST_LARGEST_COUNT or not variances.any():
        return False
    parts = parts[:, variances > 0]
    variances = variances[variances > 0]
    means = parts.mean(axis=0)
    skewness = ((parts - means) ** 3).mean(axis=0) / variances**1.5
    return bool(
        np.median(variances / means) > LEAST_DISPERSION and np.median(skewness) > LEAST_SKEWNESS
    )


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
