"""Trends, blocks and serial dependence: the ways in which a row resembles its neighbours.

If two unrelated columns have the autocorrelations a_k and b_k, the variance of their correlation is
1 + 2·Σ a_k·b_k times that of independent rows. We call that factor the *inflation*.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from convexgraph.diagnosis.symptom import Scores, Symptom, the_columns
from convexgraph.numerics.linalg import Array

FEWEST_PAIRS = 20  # Of neighbouring rows.
CLEAR_MEAN = 3.5  # In standard errors, for the mean autocorrelation of all the columns.
CLEAR_COLUMN = 4.0  # Likewise for one column's. Two columns must have it, or more of very many.
CHANCE_COLUMNS = 5e-4  # The share of the columns that may have it by chance, and then some.
MOST_LAGS = 12  # In the sum for the inflation.
HARMFUL = 1.1  # The inflation of the mean pair of columns that gives false edges.
HARMFUL_AFTER_LAGS = 1.5  # A regression on the past never leaves real rows quite independent.
# A column wanders like a price if it would take about all of its n rows to forget a value.
WANDERING = 25  # The bound on n times (1 − its autocorrelation).
LEAST_MEMORY = 0.85  # The least autocorrelation of such a column, however few the rows.
CLEAR_TREND = 5.0  # In standard errors that allow for the autocorrelation.
LEAST_TREND = 0.2  # The correlation with time from which a trend matters.
CLEAR_BLOCKS = 4.0  # In standard errors, for the steps between blocks against those within.


class Order(NamedTuple):
    """Which rows follow each other. The scores are sorted to match."""

    steps: Array  # Rows that are k steps apart lie k rows apart.
    series: Array  # Each row's subject, whose mean has been removed.
    lags: int  # Those that have been regressed out.


def dependence(scores: Scores, order: Order) -> list[Symptom]:
    """Return the symptoms of rows that resemble their neighbours."""
    first, pairs = _autocorrelations(scores, order, 1)
    if pairs < FEWEST_PAIRS or not _is_clear(scores, first, pairs).any():
        return []
    found, scores = _sorting(scores)
    if found:
        first, pairs = _autocorrelations(scores, order, 1)
    if order.series[0] == order.series[-1] and scores.p:  # There is one series.
        if (size := _block_size(scores, order)) is not None:
            return [*found, _blocks(scores, size)]
        if (symptom := _wandering(scores, first)) is not None:
            return [*found, symptom]
    trends, scores = _trends(scores, order, first)
    if trends:
        first, pairs = _autocorrelations(scores, order, 1)
    return found + trends + _serial(scores, order, first, pairs)


def _autocorrelations(scores: Scores, order: Order, lag: int) -> tuple[Array, int]:
    """Return each column's autocorrelation, and the number of pairs of rows behind it."""
    z = scores.values
    is_pair = order.steps[lag:] - order.steps[:-lag] == lag
    pairs = int(is_pair.sum())
    if pairs == 0:
        return np.zeros(scores.p), 0
    later = z[lag:] if pairs == len(is_pair) else z[lag:] * is_pair[:, None]
    counts: Array | int = pairs
    if scores.is_missing is not None:
        is_seen = ~scores.is_missing
        counts = np.maximum((is_seen[lag:] & is_seen[:-lag])[is_pair].sum(axis=0), 1)
    # Centring T independent rows gives each two of them the correlation −1/(T − 1).
    sizes = np.bincount(order.series)[order.series[lag:][is_pair]]
    from_centring = np.mean(1 / np.maximum(sizes - 1, 1))
    return np.einsum("ij,ij->j", later, z[:-lag]) / counts + from_centring * z.any(axis=0), pairs


def _is_clear(scores: Scores, first: Array, pairs: int) -> Array:
    """Mark the columns whose autocorrelation is no chance. One alone makes no false edge."""
    if scores.is_missing is not None:
        first = first * (1 - scores.is_missing.mean(axis=0))
    z = first * np.sqrt(pairs)
    is_clear = np.abs(z) > CLEAR_COLUMN
    if abs(z.mean()) * np.sqrt(scores.independent_columns) > CLEAR_MEAN:
        return is_clear | (z * np.sign(z.mean()) >= abs(z.mean()) / 2)
    return is_clear & (is_clear.sum() >= 2 + int(CHANCE_COLUMNS * scores.p))


def _serial(scores: Scores, order: Order, first: Array, pairs: int) -> list[Symptom]:
    is_clear = _is_clear(scores, first, pairs)
    if is_clear.sum() < 2:
        return []
    harmful = HARMFUL_AFTER_LAGS if order.lags else HARMFUL
    a, b = np.argsort(np.abs(first))[-2:]
    of_mean = 1.0
    of_worst = 1.0
    for lag in range(1, MOST_LAGS + 1):
        own, count = (first, pairs) if lag == 1 else _autocorrelations(scores, order, lag)
        # The square of an estimate is too large by its variance.
        of_mean += 2 * (own.mean() ** 2 - 1 / (max(count, 1) * scores.independent_columns))
        of_worst += 2 * own[a] * own[b]
        if of_mean >= harmful or count < FEWEST_PAIRS:
            break
    inflation = of_mean
    if abs(first[a]) > CLEAR_COLUMN / pairs**0.5:  # One pair counts half as much as all of them.
        inflation = max(of_mean, (1 + of_worst) / 2)
    if inflation < HARMFUL:
        return []

    names = scores.named(is_clear)
    lead = "Even after the lags, each" if order.lags else "Each"
    finding = (
        f"{lead} row depends on the one before: the autocorrelation is "
        f"{first[is_clear].mean():.2f} in {the_columns(names, scores.p)}."
    )
    lags = order.lags + 1
    if order.lags or order.series[0] != order.series[-1]:
        remedy = f"Give cg.Data lags={lags} with the subjects, if any, or give --lags {lags}."
    else:
        remedy = (
            "Use cg.Data(X, lags=1) in place of X, or give --lags 1. If the rows are sorted by "
            "subject or group, give subjects= or --subjects instead."
        )
    return [Symptom("serial dependence", names, finding, remedy, inflation >= harmful, lags)]


def _block_size(scores: Scores, order: Order) -> int | None:
    """Return m if the rows come in blocks of m, between which the steps are larger than within."""
    n = len(scores)
    if order.steps[-1] - order.steps[0] != n - 1:
        return None
    differences = np.diff(scores.values, axis=0)
    jumps = np.sqrt(np.einsum("ij,ij->i", differences, differences))
    jumps = (jumps - jumps.mean()) / (jumps.std() or 1.0)
    sizes = np.arange(2, n // 3 + 1)
    evidence = {
        int(size): jumps[size - 1 :: size].sum() / np.sqrt((n / size - 1) * (1 - 1 / size))
        for size in sizes[n % sizes == 0]
    }
    best = max(evidence, key=evidence.__getitem__, default=None)
    return best if best is not None and evidence[best] > CLEAR_BLOCKS else None


def _blocks(scores: Scores, size: int) -> Symptom:
    finding = f"The rows come in {len(scores) // size:,} blocks of {size}, each of which is alike."
    remedy = (
        f"Use cg.Data(X, subjects=np.arange(len(X)) // {size}) in place of X, or give --subjects "
        "the column that names the blocks."
    )
    return Symptom("blocks", list(scores.names), finding, remedy, detail=size)


def _wandering(scores: Scores, first: Array) -> Symptom | None:
    is_wandering = first > max(1 - WANDERING / len(scores), LEAST_MEMORY)
    if is_wandering.sum() < max(scores.p / 3, 2):
        return None
    names = scores.named(is_wandering)
    finding = (
        f"The values drift, as prices do, in {the_columns(names, scores.p)}. Any two such columns "
        "look related."
    )
    remedy = (
        "Take changes, as X.diff().dropna(), or returns, as np.log(X).diff().dropna(). Or use "
        "cg.Data(X, lags=1) in place of X, or give --lags 1."
    )
    return Symptom("trend", names, finding, remedy, detail="wandering")


def _sorting(scores: Scores) -> tuple[list[Symptom], Scores]:
    """Find a column by which the rows are sorted, and return the others' residuals on it.

    Sorting independent rows by one variable gives its neighbours a trend, which does no harm.
    """
    z = scores.values
    changes = np.diff(z, axis=0)
    is_sorted = ((changes >= 0).all(axis=0) | (changes <= 0).all(axis=0)) & z.any(axis=0)
    if not is_sorted.any() or scores.p == 1:
        return [], scores
    j = int(is_sorted.argmax())
    name = scores.names[j]
    finding = f"The rows are sorted by column {name!r}, which may be a time or a group."
    remedy = f"If so, use cg.Data(X, adjust=[{name!r}]) in place of X, or give --adjust {name}."
    rest = scores.changed(z - np.outer(z[:, j], z[:, j] @ z / (z[:, j] @ z[:, j])))
    symptom = Symptom("trend", [name], finding, remedy, is_harmful=False, detail="sorted")
    return [symptom], rest.of_columns(np.arange(scores.p) != j)


def _trends(scores: Scores, order: Order, first: Array) -> tuple[list[Symptom], Scores]:
    """Return the symptom of steady trends, and the scores without them."""
    z = scores.values
    n = len(z)
    middles = np.bincount(order.series, np.arange(n)) / np.maximum(np.bincount(order.series), 1)
    time = np.arange(n) - middles[order.series]
    time /= time.std()
    slopes = time @ z / n
    memory = np.clip((first - slopes**2) / np.maximum(1 - slopes**2, 1 / n), 0, 1 - 2 / n)
    errors = np.sqrt(np.maximum(1 - slopes**2, 0) * (1 + memory) / (1 - memory) / n)
    is_trending = np.abs(slopes) > np.maximum(CLEAR_TREND * errors, LEAST_TREND)
    if not is_trending.any():
        return [], scores
    names = scores.named(is_trending)
    finding = f"The values rise or fall from row to row in {the_columns(names, scores.p)}."
    remedy = (
        "Use cg.Data(X, adjust=np.arange(len(X))) in place of X, or give --adjust the column of "
        "times. If the rows are sorted by group, adjust for that instead."
    )
    symptom = Symptom("trend", names, finding, remedy, len(names) > 1, detail="steady")
    return [symptom], scores.changed(z - np.outer(time, slopes))
