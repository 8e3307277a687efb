"""The usual graphs of simulation studies, as symmetric masks of their edges."""

from math import isqrt
from typing import Any

import numpy as np

from convexgraph.numerics.linalg import Array

REWIRED = 0.1  # The share of a small world's edges that go to a random variable.
# The mean number of edges at a variable, for the kinds in which a density can set it.
DEGREES = {"band": 4, "random": 2, "scale-free": 2, "small-world": 4, "cluster": 3}
KINDS = ("chain", "band", "grid", "random", "scale-free", "small-world", "cluster", "star")


def edges(kind: str, labels: Array, degree: float, rng: np.random.Generator) -> Array:
    """Return the graph. `labels` has each variable's group, and those of a group lie together."""
    import networkx as nx

    p = len(labels)
    position = np.arange(p)
    apart = np.abs(position[:, None] - position)
    is_within = labels[:, None] == labels
    reach = min(max(round(degree / 2), 1), p - 1)
    if kind in ("chain", "band"):
        return (apart > 0) & (apart <= (1 if kind == "chain" else reach))
    if kind == "grid":
        row, column = np.divmod(position, isqrt(p - 1) + 1)
        return np.abs(row[:, None] - row) + np.abs(column[:, None] - column) == 1
    if kind == "star":
        is_hub = np.diff(labels, prepend=-1) > 0
        return is_within & (is_hub[:, None] != is_hub)
    if kind in ("random", "cluster"):
        j, k = np.nonzero(np.triu(is_within, 1))
        chosen = rng.permutation(len(j))[: round(degree * p / 2)]
        mask = np.zeros((p, p), dtype=bool)
        mask[j[chosen], k[chosen]] = True
        return mask | mask.T
    seed = int(rng.integers(2**32))
    if kind == "scale-free":
        return of_networkx(nx.barabasi_albert_graph(p, reach, seed))
    return of_networkx(nx.watts_strogatz_graph(p, min(2 * reach, p), REWIRED, seed))


def of_networkx(graph: Any) -> Array:
    """Return the edges in the order of the nodes, without directions, weights or loops."""
    import networkx as nx

    mask = nx.to_numpy_array(graph, weight=None) != 0
    np.fill_diagonal(mask, False)
    return mask | mask.T
