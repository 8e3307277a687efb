"""Polychoric and polyserial correlations, by the two-step method of Olsson (1979).

An ordinal answer is modelled as a hidden standard normal variable that was cut into levels. First,
each column's cuts are the normal quantiles of its cumulative shares. Then each pair's correlation ρ
maximises its likelihood with those cuts fixed. It is called polychoric for two ordinal columns, and
polyserial for an ordinal and a continuous one.
"""

import math

import numpy as np
import pandas as pd

from convexgraph.numerics.kernels import kernel
from convexgraph.numerics.linalg import Array

MOST_LEVELS = 10  # A column with more distinct values is treated as continuous.
ROWS_PER_LEVEL = 3  # Values that are not whole numbers must repeat this often to be levels.
INFINITE_CUT = 9.0  # In standard deviations. The normal tail beyond it is below rounding.
LARGEST_RHO = 0.999  # A table without a discordant pair of rows would drive |ρ| to 1.
EMPTY_CELL = 0.5  # The most that a 2×2 table's one empty cell counts for, as in lavaan and psych.
FEW_UNUSUAL = 10  # Fewer rows than this can all fall at one end of another item by chance.
NODES, WEIGHTS = np.polynomial.legendre.leggauss(24)  # The quadrature for the bivariate normal.
FEW_NODES, FEW_WEIGHTS = np.polynomial.legendre.leggauss(8)  # It is as exact for a small ρ,
SMALL_RHO = 0.5  # which is one below this.
IMPOSSIBLE = 1e-14  # A cell's probability below this is rounding error.
MOST_STEPS = 60  # Newton steps for one ρ. Bisection alone would converge in 25.
RHO_TOLERANCE = 1e-7  # The steps stop once ρ changes by less.


def ordinal_columns(X: Array) -> Array:
    """Mark the columns with at most 10 values, which are whole numbers or else repeat."""
    ordinal = []
    for column in X.T:
        seen = column[~np.isnan(column)]
        levels = np.unique(seen)
        discrete = (levels % 1 == 0).all() or len(seen) >= ROWS_PER_LEVEL * len(levels)
        ordinal.append(len(levels) <= MOST_LEVELS and discrete)
    return np.array(ordinal)


def polychoric(X: Array, ordinal: Array, weights: Array | None = None) -> Array:
    """Return each pair's polychoric, polyserial or Pearson correlation, or NaN if it has none."""
    # The guards against nearly empty tables count rows, so the weights add up to their worth.
    weights = np.ones(len(X)) if weights is None else weights * weights.sum() / (weights @ weights)
    R = np.eye(X.shape[1])
    at = np.flatnonzero(ordinal)
    others = np.flatnonzero(~ordinal)
    codes, cuts, levels = _coded(X[:, at], weights)
    scores = _standardised(X[:, others], weights)
    R[np.ix_(others, others)] = _pearson(scores, weights)
    for a, j in enumerate(at):
        R[j, at[:a]] = R[at[:a], j] = _polychorics(a, codes, cuts, levels, weights)
        for k, score in zip(others, scores.T):
            seen = (codes[a] >= 0) & ~np.isnan(score)
            R[j, k] = R[k, j] = _polyserial(codes[a, seen], cuts[a], score[seen], weights[seen])
    return R


def _standardised(values: Array, weights: Array) -> Array:
    totals = weights @ ~np.isnan(values)
    centred = values - weights @ np.nan_to_num(values) / totals
    return centred / np.sqrt(weights @ np.nan_to_num(centred) ** 2 / totals)


def _pearson(scores: Array, weights: Array) -> Array:
    """Return each pair's correlation on the rows that it shares, or NaN if it has none."""
    is_seen = (~np.isnan(scores)).astype(float)
    known = np.nan_to_num(scores)
    weighted = weights[:, None] * known
    with np.errstate(divide="ignore", invalid="ignore"):
        shared = (weights[:, None] * is_seen).T @ is_seen
        means = weighted.T @ is_seen / shared
        variances = (weighted * known).T @ is_seen / shared - means**2
        variances[variances < IMPOSSIBLE] = np.nan
        R = (weighted.T @ known / shared - means * means.T) / np.sqrt(variances * variances.T)
    np.fill_diagonal(R, 1.0)
    return (R + R.T) / 2


def efficiency(X: Array, ordinal: Array) -> Array:
    """Return the share of each normal variable's variance that its levels reveal.

    Near ρ = 0, a pair's rows are worth the product of their two shares.
    """
    from scipy.special import ndtr

    cuts = _coded(X[:, ordinal], np.ones(len(X)))[1]
    shares = np.ones(X.shape[1])
    density = np.exp(-(cuts**2) / 2) / np.sqrt(2 * np.pi)
    mass = np.diff(ndtr(cuts))
    shares[ordinal] = (np.diff(density) ** 2 / np.maximum(mass, IMPOSSIBLE)).sum(axis=1)
    return shares


def _coded(X: Array, weights: Array) -> tuple[Array, Array, Array]:
    """Return each column's levels as 0, 1, … with −1 if missing, its cuts, and their count."""
    from scipy.special import ndtri

    codes = np.full(X.T.shape, -1)
    levels = np.empty(X.shape[1], dtype=np.int64)
    cuts = np.full((X.shape[1], MOST_LEVELS + 1), INFINITE_CUT)
    cuts[:, 0] = -INFINITE_CUT
    for j, column in enumerate(X.T):
        seen = ~np.isnan(column)
        codes[j, seen] = pd.factorize(column[seen], sort=True)[0]
        counts = np.bincount(codes[j, seen], weights[seen])
        levels[j] = len(counts)
        cuts[j, 1 : len(counts)] = ndtri(np.cumsum(counts[:-1]) / counts.sum())
    return codes, cuts, levels


@kernel
def _polychorics(j: int, codes: Array, cuts: Array, levels: Array, weights: Array) -> Array:
    """Return the correlations of column j with those before it."""
    result = np.empty(j)
    for k in range(j):
        table = np.zeros((levels[j], levels[k]))
        shared = 0
        for i in range(codes.shape[1]):
            if codes[j, i] >= 0 and codes[k, i] >= 0:
                table[codes[j, i], codes[k, i]] += weights[i]
                shared += 1
        if table.size == 4:
            _fill_empty_cell(table)
        _soften_perfect_order(table)
        rho = 0.0
        low = -LARGEST_RHO
        high = LARGEST_RHO
        for _ in range(MOST_STEPS):
            slope, curvature = _table_derivatives(table, cuts[j], cuts[k], rho)
            last = rho
            rho, low, high = _newton_step(rho, slope, curvature, low, high)
            if abs(rho - last) < RHO_TOLERANCE:
                break
        result[k] = rho if shared > 1 else np.nan
    return result


@kernel
def _fill_empty_cell(table: Array) -> None:
    """Fill a 2×2 table's one empty cell a little, and keep the margins.

    Left empty, it would put ρ at ±1. But the cell of two rare items is empty as a rule, and half a
    row there is more than independence predicts, which would show a correlation of the wrong sign.
    So a cell that expects e < 1 rows gets e/(1 + e), which is always less than e.
    """
    for a in range(2):
        for b in range(2):
            if table[a, b] == 0 and min(table[a, 1 - b], table[1 - a, b], table[1 - a, 1 - b]) > 0:
                expected = table[a, 1 - b] * table[1 - a, b] / table.sum()
                fill = min(EMPTY_CELL, expected / (1 + expected))
                table[a, b] += fill
                table[1 - a, 1 - b] += fill
                table[a, 1 - b] -= fill
                table[1 - a, b] -= fill


@kernel
def _soften_perfect_order(table: Array) -> None:
    """Keep a few rows from putting ρ at ±1, as when an item's only endorsers all rate another top.

    If only m rows differ from an item's commonest answer, and no two rows contradict a perfect
    correlation, we mix in one part of independence to m parts of the table. That is one more such
    row, whose other answer is unrelated. The margins stay as they are.
    """
    total = table.sum()
    row_sums = table.sum(axis=1)
    column_sums = table.sum(axis=0)
    unusual = total - max(row_sums.max(), column_sums.max())
    if not 0 < unusual < FEW_UNUSUAL:
        return
    concordant = discordant = 0.0
    for a in range(len(table)):
        for b in range(table.shape[1]):
            concordant += table[a, b] * table[a + 1 :, b + 1 :].sum()
            discordant += table[a, b] * table[a + 1 :, :b].sum()
    if concordant > 0 and discordant > 0:
        return
    for a in range(len(table)):
        for b in range(table.shape[1]):
            independent = row_sums[a] * column_sums[b] / total
            table[a, b] = (unusual * table[a, b] + independent) / (unusual + 1)


@kernel
def _newton_step(
    rho: float, slope: float, curvature: float, low: float, high: float
) -> tuple[float, float, float]:
    """Narrow the bracket around the maximum. Take Newton's step if it stays inside, or bisect."""
    if slope > 0:
        low = rho
    else:
        high = rho
    if curvature < 0 and low <= rho - slope / curvature <= high:
        return rho - slope / curvature, low, high
    return 0.5 * (low + high), low, high


@kernel
def _table_derivatives(
    table: Array, rows: Array, columns: Array, rho: float
) -> tuple[float, float]:
    """Return the first two derivatives of Σ count·log(probability) in ρ.

    The derivative in ρ of the bivariate normal distribution function Φ₂(h, k) is its density
    (Plackett's identity). So Φ₂ is Φ(h)Φ(k) plus the integral of the density from 0 to ρ. We
    integrate over the angle asin ρ, in which the integrand stays bounded as |ρ| nears 1.
    """
    angle = math.asin(rho)
    rest = 1 - rho * rho
    is_small = abs(rho) < SMALL_RHO
    sines = np.sin(0.5 * angle * ((FEW_NODES if is_small else NODES) + 1))
    weights = (FEW_WEIGHTS if is_small else WEIGHTS) * angle / (4 * math.pi)
    row_shares = np.array([_normal_cdf(h) for h in rows[: len(table) + 1]])
    column_shares = np.array([_normal_cdf(k) for k in columns[: table.shape[1] + 1]])
    corner = np.zeros((3, len(table) + 1, table.shape[1] + 1))  # Φ₂ and its two derivatives.
    for a in range(1, len(table) + 1):
        for b in range(1, table.shape[1] + 1):
            h = rows[a]
            k = columns[b]
            corner[0, a, b] = row_shares[a] * column_shares[b]
            if h < INFINITE_CUT and k < INFINITE_CUT:
                for m, s in enumerate(sines):
                    height = math.exp((2 * h * k * s - h * h - k * k) / (2 - 2 * s * s))
                    corner[0, a, b] += weights[m] * height
                form = (h * h + k * k - 2 * h * k * rho) / rest
                corner[1, a, b] = math.exp(-form / 2) / (2 * math.pi * math.sqrt(rest))
                corner[2, a, b] = corner[1, a, b] * (rho + h * k - rho * form) / rest
    slope = curvature = 0.0
    for a in range(len(table)):
        for b in range(table.shape[1]):
            if table[a, b] > 0:
                mass = _rectangle(corner[0], a, b)
                if mass < IMPOSSIBLE:  # This ρ rules out an answer that was given.
                    return -rho, 0.0
                rise = _rectangle(corner[1], a, b) / mass
                slope += table[a, b] * rise
                curvature += table[a, b] * (_rectangle(corner[2], a, b) / mass - rise * rise)
    return slope, curvature


@kernel
def _rectangle(corner: Array, a: int, b: int) -> float:
    """Return cell (a, b)'s share of a cumulative function that is given at the cells' corners."""
    return corner[a + 1, b + 1] - corner[a, b + 1] - corner[a + 1, b] + corner[a, b]


@kernel
def _normal_cdf(x: float) -> float:
    return 0.5 * math.erfc(-x / math.sqrt(2.0))


@kernel
def _polyserial(codes: Array, cuts: Array, scores: Array, weights: Array) -> float:
    """Return the ρ that maximises Σ log P(level | score), where the scores are standardised.

    Given a score z, the hidden variable is normal with mean ρz and variance 1 − ρ². The first step
    takes minus the sum of the rows' squared slopes as the curvature, and later ones take the
    secant.
    """
    rho = 0.0
    low = -LARGEST_RHO
    high = LARGEST_RHO
    last = 0.0
    last_slope = 0.0
    for step in range(MOST_STEPS):
        root = math.sqrt(1 - rho * rho)
        slope = 0.0
        curvature = 0.0
        for i, z in enumerate(scores):
            below = cuts[codes[i]]
            above = cuts[codes[i] + 1]
            a = (below - rho * z) / root
            b = (above - rho * z) / root
            # In the upper tail both probabilities are near 1, so subtract their complements.
            mass = _normal_cdf(b) - _normal_cdf(a) if a < 0 else _normal_cdf(-a) - _normal_cdf(-b)
            if mass == 0.0:
                slope = -rho
                curvature = 0.0
                break
            rise = math.exp(-b * b / 2) * (above * rho - z)
            rise -= math.exp(-a * a / 2) * (below * rho - z)
            rise /= mass * math.sqrt(2 * math.pi) * root**3
            slope += weights[i] * rise
            curvature -= weights[i] * rise * rise
        if step and curvature:  # Off the model those squares mislead, and the secant does not.
            curvature = (slope - last_slope) / (rho - last)
        last = rho
        last_slope = slope
        rho, low, high = _newton_step(rho, slope, curvature, low, high)
        if abs(rho - last) < RHO_TOLERANCE:
            break
    return rho if len(scores) > 1 else np.nan
