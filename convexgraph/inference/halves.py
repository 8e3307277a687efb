"""Measure the noise in the classes' partial correlations, on random halves of the rows.

An estimate on half of the rows differs from that on all of them just as the latter differs from the
truth. So the halves show its noise, whatever was done to get it. Unlike bootstrap draws they repeat
no row, which would inflate a sum over many pairs.

A partial correlation is too unstable for this where the rows are few. We take a statistic that
equals it to first order instead: the correlation of two variables' residuals, under regressions
that are fitted once, to all the classes together. That is also the score test of their equality.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from convexgraph.data import resampling
from convexgraph.loss_functions.log_det import LogDet
from convexgraph.numerics.linalg import Array, sym, to_correlation
from convexgraph.solvers import driver
from convexgraph.solvers.problem import Problem
from convexgraph.splits.absolute_values import AbsoluteValues
from convexgraph.terms.sample import Sample

DRAWS = 200
LARGEST = 1 - 1e-9  # The size at which a correlation is cut off.
TOLERANCE = 1e-5  # Of the lasso behind the regressions, which need not be exact.
# A pair whose own variance is this many times what its two variables suggest keeps the excess.
OWN_EXCESS = 1.8


class Contrast(NamedTuple):
    """How far one statistic differs between the classes. The last axis is for the pairs."""

    weights: Array  # For each class, the reciprocal of the statistic's variance.
    pairing: Array | float  # The factor on the variance of a difference that shared subjects give.
    found: Array  # The χ² statistic.
    chance: Array  # For each half, such a statistic where the classes are equal.


class Contrasts(NamedTuple):
    """What the halves show."""

    of_residuals: Contrast
    plain: Contrast
    pooled: Array  # The z-score of each pair's edge, in all the classes together.


def heterogeneity(z: Array, weights: Array) -> Array:
    """Return Σ_k w_k·(z_k − z̄)² for each pair. The classes are along the last axis but one."""
    mean = (weights * z).sum(axis=-2, keepdims=True) / weights.sum(axis=-2, keepdims=True)
    return (weights * (z - mean) ** 2).sum(axis=-2)


def contrasts(sample: Sample, rng: np.random.Generator) -> Contrasts:
    """Return the contrasts of the residuals' correlations, and of the plain correlations."""
    observations = sample.observations
    assert observations is not None
    sizes = np.array([own.n_samples for own in sample.members], dtype=float)
    theta = _pooled_precision(sample, sizes)
    whole = _statistics(sample, theta)
    errors = []
    failure = ""
    for _ in range(DRAWS):
        try:
            half = sample.on(observations[resampling.part(observations, 0.5, rng)])
        except ValueError as error:
            failure = str(error)
            continue
        # A half is not exactly half, least of all once its regression has used up rows.
        own_sizes = np.array([own.n_samples for own in half.members])
        factors = np.sqrt(np.maximum(own_sizes - 3, 1) / np.maximum(sizes - own_sizes, 1))
        errors.append(factors[:, None] * (_statistics(half, theta) - whole))
    if len(errors) < DRAWS / 2:
        raise ValueError(f"The tests halve the rows, and most halves have no estimate. {failure}")
    is_paired = resampling.is_paired(observations)
    of_residuals, plain = (
        _contrast(z, draws - draws.mean(axis=0), sizes, sample.p, is_paired)
        for z, draws in zip(whole, np.stack(errors, axis=1))
    )
    # The lasso shrinks each edge of Θ, and ΘRΘ shrinks it about twice as far. So 2Θ − ΘRΘ is about
    # the edge without shrinkage.
    shrunk = to_correlation(theta)[np.triu_indices(sample.p, 1)]
    unshrunk = 2 * shrunk - np.average(whole[0], axis=0, weights=sizes)
    return Contrasts(of_residuals, plain, unshrunk * np.sqrt(of_residuals.weights.sum(axis=0)))


def _contrast(z: Array, errors: Array, sizes: Array, p: int, is_paired: bool) -> Contrast:
    variances = np.array([_smoothed(own, p) for own in errors.var(axis=0, ddof=1)])
    # No rows are taken to be better than normal ones. Where they seem so, it is mostly chance.
    weights = np.minimum(1 / variances, sizes[:, None] - 3)
    errors = errors / np.sqrt(weights * variances)
    chance = heterogeneity(errors, weights) * len(errors) / (len(errors) - 1)
    pairing = _smoothed(chance.mean(axis=0) / (len(sizes) - 1), p) if is_paired else 1.0
    found = heterogeneity(z, weights)
    return Contrast(weights, pairing, found / pairing, chance / pairing)


def _pooled_precision(sample: Sample, sizes: Array) -> Array:
    """Return a graphical lasso of the classes' mean correlations, at about one standard error."""
    R = np.average([to_correlation(own.matrix) for own in sample.members], 0, sizes)
    lasso = AbsoluteValues(1.0, 0.0).at((sizes.sum() ** -0.5,))
    return driver.solve(Problem(LogDet(R, True, None), [lasso]), "auto", TOLERANCE).best.matrix


def _statistics(sample: Sample, theta: Array) -> Array:
    """Return the residuals' and the plain correlations in each class, on Fisher's scale."""
    j, k = np.triu_indices(sample.p, 1)
    plain = [to_correlation(own.matrix) for own in sample.members]
    of_residuals = [to_correlation(sym(theta @ R @ theta)) for R in plain]
    return np.arctanh(np.clip(np.array([of_residuals, plain])[..., j, k], -LARGEST, LARGEST))


def _smoothed(variances: Array, p: int) -> Array:
    """Fit a_j·a_k to the pairs' variances. One pair's own estimate is too noisy to divide by."""
    j, k = np.triu_indices(p, 1)
    variances = np.maximum(variances, 1e-12)
    if p < 4:
        return variances
    logarithms = np.log(variances / variances.mean())
    logarithms -= logarithms.mean()
    effects = (np.bincount(j, logarithms, p) + np.bincount(k, logarithms, p)) / (p - 2)
    fitted = np.exp(effects[j] + effects[k])
    fitted *= np.mean(variances / fitted)
    return np.maximum(fitted, variances / OWN_EXCESS)
