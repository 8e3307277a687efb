"""The test that all the classes have the same partial correlations.

The classes have the same partial correlations exactly if they have the same plain ones, so either
kind is evidence. A change in one edge shows best in that pair's plain correlation. Among variables
that all go together, it shows best in their residuals. We test both, for one large difference and
for many small ones, and combine the four p-values by Cauchy's method, which allows for dependence.
"""

import numpy as np
from scipy.special import expit

from convexgraph.inference.halves import Contrast, Contrasts
from convexgraph.numerics.linalg import Array

EVEN_ODDS = 2.5  # The z-score at which a pair counts as half an edge of the pooled graph.
ON_EDGES = 0.8  # The share of the level that goes to those edges. The rest goes to all pairs alike.
# The weights of the four tests: the residuals' largest difference and their sum, and then the plain
# correlations' largest difference and their sum.
SHARES = (0.15, 0.1, 0.55, 0.2)
# Cauchy's method is exact only for tiny p-values. At 5% it rejects about this many times too often,
# so the p-value is raised to match.
CAUTION = 1.2
HIGHEST = 0.9  # Each p-value is capped at this, since one near 1 would cancel the others.


def p_value(contrasts: Contrasts, freedom: int) -> float:
    """Return the p-value. `freedom` is one less than the number of classes."""
    from scipy import stats

    # Most differences are at pairs that have an edge in some class. To favour those costs nothing
    # under the hypothesis, since the pooled graph is independent of the differences.
    is_edge = expit((contrasts.pooled**2 - EVEN_ODDS**2) / 2)
    weights = ON_EDGES * is_edge / is_edge.sum() + (1 - ON_EDGES) / len(is_edge)
    found = [
        test(contrast, weights, freedom)
        for contrast in (contrasts.of_residuals, contrasts.plain)
        for test in (_of_largest, _of_sum)
    ]
    combined = stats.cauchy.sf(stats.cauchy.isf(np.clip(found, 1e-300, HIGHEST)) @ SHARES)
    return float(-np.expm1(CAUTION * np.log1p(-combined)))


def _of_largest(contrast: Contrast, weights: Array, freedom: int) -> float:
    """Simes's test, with weights."""
    from scipy import stats

    scaled = np.sort(stats.chi2.sf(contrast.found, freedom) / weights)
    return float((scaled / np.arange(1, len(scaled) + 1)).min())


def _of_sum(contrast: Contrast, weights: Array, freedom: int) -> float:
    """The sum is about a multiple of a χ² variable, whose mean and variance the halves give."""
    from scipy import stats

    sums = contrast.chance @ weights
    scale = sums.var(ddof=1) / sums.mean()
    return float(stats.gamma.sf(contrast.found @ weights, sums.mean() / scale, scale=scale))
