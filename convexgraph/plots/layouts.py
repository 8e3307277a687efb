"""The positions of a network's nodes, and the order of a heat map's rows.

A network is laid out on a scale where it spans about −1 to 1. Radii are in the same units.
"""

from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components, shortest_path
from scipy.spatial.distance import pdist, squareform

from convexgraph.arguments import one_of
from convexgraph.numerics import linalg
from convexgraph.numerics.linalg import Array
from convexgraph.plots.view import View, for_each

MOST_STEPS = 250  # The iterations of the spring layout, and the limit on those that part nodes.
GATHERING = 1.8  # The strength of the pull on a group's members towards their middle.
GRAVITY = 0.9  # The strength of the pull towards the origin, which keeps components together.
ROOM = 2.9  # The distance that is kept between the centres of two nodes, in radii.
COVERED = 0.19  # The share of the unit disc that the nodes may cover.
LARGEST_RADIUS = 0.075  # The limit for a graph with few nodes.


def radius(p: int) -> float:
    """Return the largest radius that p nodes may have."""
    return min((COVERED / p) ** 0.5, LARGEST_RADIUS)


def positions(view: View, layout: Any, names: list[Any], radii: Array) -> Array:
    """Return each shown node's (x, y), for a named layout or for the user's own positions.

    `names` lists all of the graph's variables, shown or not, since the user's positions refer to
    those.
    """
    if not isinstance(layout, str):
        return _given_positions(for_each(layout, names, "layout"), view.chosen)
    if one_of(layout, ("groups", "spring", "circle"), "layout") == "circle":
        turns = np.exp(-2j * np.pi * (np.argsort(order(view)) / len(view.names) - 0.25))
        return np.column_stack([turns.real, turns.imag])
    groups = view.groups if layout == "groups" else np.full(len(view.names), -1)
    return _push_apart(_scaled(_springs(_weights(view), groups)), radii)


def _given_positions(places: list[Any], chosen: Array) -> Array:
    try:
        xy = np.array([places[j] for j in chosen], dtype=float).reshape(len(chosen), 2)
    except (TypeError, ValueError):
        xy = np.array(np.nan)
    if not np.isfinite(xy).all():
        raise ValueError("layout must give every variable a pair of numbers (x, y).")
    return _scaled(xy)


def _scaled(xy: Array) -> Array:
    """Centre the points, and scale them to fit the square from −1 to 1."""
    xy = xy - (xy.max(axis=0) + xy.min(axis=0)) / 2
    return xy / (np.abs(xy).max() or 1.0)


def _weights(view: View) -> Array:
    """Return the symmetric matrix of the edges' absolute associations, with a maximum of 1."""
    A = np.zeros((len(view.names),) * 2)
    A[view.edges.j, view.edges.k] = np.abs(view.edges.association)
    return (A + A.T) / (A.max() or 1.0)


def _classical_scaling(A: Array) -> Array:
    """Place the nodes by their distances along the graph, with a little noise to part ties."""
    lengths = shortest_path(np.where(A > 0, 1 / (0.2 + A), 0.0))
    squares = np.minimum(lengths, 1.2 * lengths[np.isfinite(lengths)].max() + 1) ** 2
    squares = squares - squares.mean(axis=0)
    vectors = linalg.eigh(squares.mean(axis=1)[:, None] - squares)[1]
    shake = np.random.default_rng(0).normal(scale=0.03, size=(len(A), 2))
    return _scaled(vectors[:, [-1, -min(2, len(A))]]) + shake


def _springs(A: Array, groups: Array) -> Array:
    """Return the positions from a force-directed layout, after Fruchterman and Reingold.

    All nodes repel each other, and edges pull like springs, twice as hard within a group. Each node
    is also pulled towards the origin and towards the middle of its group. The steps shrink
    steadily, so that the layout comes to rest.
    """
    p = len(A)
    same = (groups[:, None] == groups) & (groups >= 0)
    xy = _classical_scaling(A)
    share = same / np.maximum(same.sum(axis=1), 1)[:, None]
    totals = A.sum(axis=1) + A.sum() / p + 1e-100  # So that no hub pulls all into one heap.
    pull = A / np.sqrt(linalg.outer(totals)) * np.where(same | (groups < 0).all(), 6, 3)
    for step_size in np.geomspace(0.15, 0.003, MOST_STEPS):
        distances = squareform(pdist(xy)) + 1e-3
        away = 1 / (p * distances**2) - pull * distances
        np.fill_diagonal(away, 0.0)
        force = away.sum(axis=1)[:, None] * xy - away @ xy - GRAVITY * xy
        force += GATHERING * (share @ xy - xy) * (groups >= 0)[:, None]
        xy = xy + force * step_size / (np.linalg.norm(force, axis=1, keepdims=True) + 0.3)
    return xy


def _push_apart(xy: Array, radii: Array) -> Array:
    """Push nodes that are too close away from each other."""
    wanted = ROOM * (radii[:, None] + radii) / 2
    np.fill_diagonal(wanted, 0.0)
    for _ in range(MOST_STEPS):
        distances = squareform(pdist(xy)) + 1e-9
        overlap = np.maximum(wanted - distances, 0.0)
        if overlap.max() < 0.1 * radii.min():
            break
        away = overlap / distances / 2
        xy = xy + away.sum(axis=1)[:, None] * xy - away @ xy
    return xy


def order(view: View) -> Array:
    """Return an order of the variables that keeps groups together and neighbours near.

    Each connected component is sorted by its Fiedler vector, the Laplacian's second eigenvector,
    which minimises the weighted squared distances along the edges. Larger components come first.
    Each group then moves to the mean rank of its members.
    """
    A = _weights(view)
    p = len(view.names)
    components = connected_components(A > 0)[1]
    along = np.zeros(p)
    sizes = np.bincount(components)
    for component in np.flatnonzero(sizes > 2):
        own = np.flatnonzero(components == component)
        block = A[np.ix_(own, own)]
        second = linalg.eigh(np.diag(block.sum(axis=1)) - block)[1][:, 1]
        along[own] = second if second[0] < 0 else -second
    rank = np.argsort(np.lexsort((along, components, -sizes[components]))).astype(float)
    middles = np.bincount(view.groups + 1, rank) / np.maximum(np.bincount(view.groups + 1), 1)
    middles[0] = p  # Those in no group come last.
    return np.lexsort((rank, view.groups, middles[view.groups + 1]))
