"""Where a network's nodes go, within the unit disc, and the order of a matrix's rows."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components, shortest_path
from scipy.spatial.distance import pdist, squareform

from convexgraph.arguments import one_of
from convexgraph.numerics import linalg
from convexgraph.numerics.linalg import Array
from convexgraph.plots.view import View, for_each

STEPS = 250
GATHERING = 1.8  # A group's pull on its members, beside the pull of their edges.
GRAVITY = 0.9  # It keeps loose pieces from drifting off.
ROOM = 2.9  # Two nodes stay this many radii apart.
# The nodes' share of the disc; a radius among few.
COVERED = 0.19
LARGEST_RADIUS = 0.075


def radius(p: int) -> float:
    """Return the largest radius that p nodes may have."""
    return min((COVERED / p) ** 0.5, LARGEST_RADIUS)


def positions(view: View, layout: Any, names: list[Any], radii: Array) -> Array:
    """`names` are all the graph's, to which a user's own positions refer."""
    if not isinstance(layout, str):
        return _own(for_each(layout, names, "layout"), view.chosen)
    if one_of(layout, ("groups", "spring", "circle"), "layout") == "circle":
        turns = np.exp(-2j * np.pi * (np.argsort(order(view)) / len(view.names) - 0.25))
        return np.column_stack([turns.real, turns.imag])
    groups = view.groups if layout == "groups" else np.full(len(view.names), -1)
    return _apart(_scaled(_springs(_weights(view), groups)), radii)


def _own(places: list[Any], chosen: Array) -> Array:
    try:
        xy = np.array([places[j] for j in chosen], dtype=float).reshape(len(chosen), 2)
    except (TypeError, ValueError):
        xy = np.array(np.nan)
    if not np.isfinite(xy).all():
        raise ValueError("layout must give every variable a pair of numbers (x, y).")
    return _scaled(xy)


def _scaled(xy: Array) -> Array:
    xy = xy - (xy.max(axis=0) + xy.min(axis=0)) / 2
    return xy / (np.abs(xy).max() or 1.0)


def _weights(view: View) -> Array:
    A = np.zeros((len(view.names),) * 2)
    A[view.edges.j, view.edges.k] = np.abs(view.edges.association)
    return (A + A.T) / (A.max() or 1.0)


def _start(A: Array) -> Array:
    """Place the nodes by their distances along the graph (classical scaling), a little shaken."""
    lengths = shortest_path(np.where(A > 0, 1 / (0.2 + A), 0.0))
    squares = np.minimum(lengths, 1.2 * lengths[np.isfinite(lengths)].max() + 1) ** 2
    squares = squares - squares.mean(axis=0)
    vectors = linalg.eigh(squares.mean(axis=1)[:, None] - squares)[1]
    shake = np.random.default_rng(0).normal(scale=0.03, size=(len(A), 2))
    return _scaled(vectors[:, [-1, -min(2, len(A))]]) + shake


def _springs(A: Array, groups: Array) -> Array:
    """Fruchterman and Reingold's forces, with a pull towards the middle of each group."""
    p = len(A)
    same = (groups[:, None] == groups) & (groups >= 0)
    xy = _start(A)
    share = same / np.maximum(same.sum(axis=1), 1)[:, None]
    totals = A.sum(axis=1) + A.sum() / p + 1e-100  # So that no hub pulls all into one heap.
    pull = A / np.sqrt(linalg.outer(totals)) * np.where(same | (groups < 0).all(), 6, 3)
    for heat in np.geomspace(0.15, 0.003, STEPS):
        distances = squareform(pdist(xy)) + 1e-3
        away = 1 / (p * distances**2) - pull * distances
        np.fill_diagonal(away, 0.0)
        force = away.sum(axis=1)[:, None] * xy - away @ xy - GRAVITY * xy
        force += GATHERING * (share @ xy - xy) * (groups >= 0)[:, None]
        xy = xy + force * heat / (np.linalg.norm(force, axis=1, keepdims=True) + 0.3)
    return xy


def _apart(xy: Array, radii: Array) -> Array:
    """Push nodes that are too close away from each other."""
    wanted = ROOM * (radii[:, None] + radii) / 2
    np.fill_diagonal(wanted, 0.0)
    for _ in range(STEPS):
        distances = squareform(pdist(xy)) + 1e-9
        overlap = np.maximum(wanted - distances, 0.0)
        if overlap.max() < 0.1 * radii.min():
            break
        away = overlap / distances / 2
        xy = xy + away.sum(axis=1)[:, None] * xy - away @ xy
    return xy


def order(view: View) -> Array:
    """Keep each group together, and joined variables near, by the Laplacian's second vector."""
    A = _weights(view)
    p = len(view.names)
    pieces = connected_components(A > 0)[1]
    along = np.zeros(p)
    sizes = np.bincount(pieces)
    for piece in np.flatnonzero(sizes > 2):
        own = np.flatnonzero(pieces == piece)
        block = A[np.ix_(own, own)]
        second = linalg.eigh(np.diag(block.sum(axis=1)) - block)[1][:, 1]
        along[own] = second if second[0] < 0 else -second
    rank = np.argsort(np.lexsort((along, pieces, -sizes[pieces]))).astype(float)
    middles = np.bincount(view.groups + 1, rank) / np.maximum(np.bincount(view.groups + 1), 1)
    middles[0] = p  # Those in no group come last.
    return np.lexsort((rank, view.groups, middles[view.groups + 1]))
