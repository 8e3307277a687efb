"""The connected components of the graph that joins two variables where |s_jk| exceeds a threshold.

SciPy finds the components of a graph that has been formed. Here the graph never is: on wide data
not even S fits in memory. The covariances are computed a tile at a time, and each tile updates a
union-find forest for every one of many thresholds, so that one pass serves a whole path.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import blas

from convexgraph.numerics.kernels import kernel
from convexgraph.numerics.linalg import Array
from convexgraph.numerics.threads import blas_threads
from convexgraph.parallel import progress

TILE = 1024  # Variables on each side of a tile, which then takes 4 MB.
LEVEL_RATIO = 0.975  # Each threshold is this share of the one above, from the largest variance.
LEVELS = 200  # So many thresholds reach down to 0.6% of that variance.
SPARE = 0.75  # A pass for one threshold goes on to this share of it, to serve the next fit too.
CHUNK = 64  # Entries that are tested together, since nearly all are below every threshold.


def components_of(S: Array, threshold: float) -> Array:
    """Label each variable with one member of its component, where S is at hand."""
    parents = np.arange(len(S), dtype=np.int32)[None]
    sizes = np.ones((1, len(S)), np.int32)
    _link(S, 0, 0, np.ones(len(S)), 0.0, np.array([threshold]), parents, sizes, 1, len(S))
    return _roots(parents[0])


class ComponentLevels:
    """The components at falling thresholds, down to where one has more than `limit` variables.

    Attributes
    ----------
    levels : ndarray
        The thresholds, highest first.
    largest : ndarray
        The size of each level's largest component.
    too_low : float
        The first threshold at which a component passed the limit, or −∞.
    """

    def __init__(self, columns: Array, limit: int, wanted: float | None = None) -> None:
        """`columns` has a row for each variable, and S is its product with its transpose."""
        p, n = columns.shape
        spread = np.sqrt(np.einsum("ji,ji->j", columns, columns))
        levels = spread.max() ** 2 * LEVEL_RATIO ** np.arange(LEVELS)
        if wanted is not None:
            levels = np.unique([*levels[levels > SPARE * wanted], wanted])[::-1].copy()
        parents = np.tile(np.arange(p, dtype=np.int32), (len(levels), 1))
        sizes = np.ones_like(parents)
        # Single precision halves the time. Its worst error is added to each correlation.
        unit = (columns / spread[:, None]).astype(np.float32)
        margin = (n + 2) * float(np.finfo(np.float32).eps)
        live = len(levels)
        corners = [(j, k) for j in range(0, p, TILE) for k in range(j, p, TILE)]
        with blas_threads(p):
            for j, k in progress(corners, "screening"):
                tile = blas.sgemm(1.0, unit[k : k + TILE].T, unit[j : j + TILE].T, trans_a=True).T
                live = _link(tile, j, k, spread, margin, levels, parents, sizes, live, limit)
        self.levels = levels[:live]
        self.parents = parents[:live].copy()
        self.largest = sizes[:live].max(axis=1)
        self.too_low = levels[live] if live < len(levels) else -np.inf

    def labels(self, threshold: float) -> Array | None:
        """Label the components at the nearest level that is not higher, if there is one."""
        below = np.flatnonzero(self.levels <= threshold)
        return _roots(self.parents[below[0]]) if len(below) else None


@kernel
def _link(
    tile: Array,
    first_row: int,
    first_column: int,
    spread: Array,
    margin: float,
    levels: Array,
    parents: Array,
    sizes: Array,
    live: int,
    limit: int,
) -> int:
    """Join each pair of a tile at every level below its covariance.

    Only the first `live` levels are still within the limit. Returns how many are afterwards.
    """
    scales = spread[first_column:]
    for a in range(len(tile)):
        j = first_row + a
        row = tile[a]
        for start in range(max(j + 1 - first_column, 0), len(row), CHUNK):
            if live == 0:
                return 0
            entries = row[start : start + CHUNK]
            units = scales[start : start + CHUNK]
            lowest = levels[live - 1] * (1 - margin) / spread[j]
            above = 0
            for b in range(len(entries)):
                above += (abs(entries[b]) + margin) * units[b] > lowest
            for b in range(len(entries) if above else 0):
                size = (abs(entries[b]) + margin) * units[b] * spread[j]
                if live and size > levels[live - 1]:
                    level = live - 1
                    while level and size > levels[level - 1]:
                        level -= 1
                    live = _join(j, first_column + start + b, level, parents, sizes, live, limit)
    return live


@kernel
def _join(j: int, k: int, first: int, parents: Array, sizes: Array, live: int, limit: int) -> int:
    """Join two variables at the level `first` and those below, and return the levels still live.

    Variables that are together at one level are together at all the lower ones, so the first level
    at which they already share a root ends the work.
    """
    for level in range(first, live):
        a = j
        b = k
        while parents[level, a] != a:
            parents[level, a] = parents[level, parents[level, a]]
            a = parents[level, a]
        while parents[level, b] != b:
            parents[level, b] = parents[level, parents[level, b]]
            b = parents[level, b]
        if a == b:
            break
        parents[level, max(a, b)] = min(a, b)
        sizes[level, min(a, b)] += sizes[level, max(a, b)]
        if sizes[level, min(a, b)] > limit:
            return level
    return live


def _roots(parents: Array) -> Array:
    while not np.array_equal(above := parents[parents], parents):
        parents = above
    return parents
