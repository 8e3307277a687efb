"""Lay the families that no simpler split takes one below the other, as a stack."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from math import prod

import numpy as np
from scipy import sparse

from convexgraph.compiler.atoms.absolute import Absolute
from convexgraph.compiler.atoms.huber import Huber
from convexgraph.compiler.atoms.power import Power
from convexgraph.compiler.families import Family
from convexgraph.numerics.linalg import Array
from convexgraph.splits.composite.sets import Nonnegative, Zero
from convexgraph.splits.composite.stack import Block, Own, Stack, Systems


def stacked(
    families: list[Family],
    cost: Array,
    variables: Mapping[str, Array],
    shape: tuple[int, ...],
    systems: Systems,
) -> tuple[Stack, Array]:
    """Return the stack, and which of the reading's columns it has."""
    blocks = []
    matrices = []
    offsets = []
    first = 0
    priced = cost
    cost = cost.copy()
    weighted = []
    for family in families:
        if not family.atom.hard:
            cost[family.columns] = 0.0  # It becomes the atom's weight.
    for family in filter(None, map(_without_idle_rows, families)):
        weights = np.zeros(len(family.pieces))
        if not family.atom.hard:
            family, weights = _merged(family, priced[family.columns])
        weighted.append((family, weights))
        matrices.append(family.L)
        offsets.append(family.offset)
    L = sparse.vstack([sparse.csr_array((0, len(cost))), *matrices], format="csr")
    used = cost != 0
    used[: prod(shape)] = used[L.indices] = True
    number = np.append(np.where(used, np.cumsum(used) - 1, -1), -1)
    for family, weights in weighted:
        defines = None if family.columns is None or not family.atom.hard else number[family.columns]
        rows = slice(first, first + family.atom.size)
        first = first + family.atom.size
        blocks.append(Block(family.atom, rows, weights, family.pieces, family.origin, defines))
    L = sparse.csr_array((L.data, number[L.indices], L.indptr), (L.shape[0], used.sum()))
    own = [Own(name, number[columns]) for name, columns in variables.items()]
    offset = np.concatenate([np.zeros(0), *offsets])
    return Stack(shape, L, offset, cost[used], blocks, own, systems), np.flatnonzero(used)


def _without_idle_rows(family: Family) -> Family | None:
    """Drop the rows of separate entries that hold, or cost nothing, whatever x is."""
    atom = family.atom
    empty = np.diff(family.L.indptr) == 0
    if isinstance(atom, Nonnegative):
        idle = np.isposinf(family.offset) | (empty & (family.offset >= 0))
    elif isinstance(atom, Zero | Absolute | Power | Huber):
        idle = atom.sums((~empty | (family.offset != 0)) * 1) == 0
    else:
        return family
    return None if idle.all() else family.select(~idle)


def _merged(family: Family, weights: Array) -> tuple[Family, Array]:
    """Add up the groups that differ only in data in which the atom is linear, as SLOPE's do."""
    atom = family.atom
    if atom.data is None or len(weights) == 1:
        return family, weights
    # A random function of each group's rows, in order, tells equal groups from others.
    rng = np.random.default_rng(0)
    ranks = np.arange(atom.size) - atom.spread(atom.starts[:-1])
    image = family.L @ rng.normal(size=family.L.shape[1]) + family.offset
    codes = atom.sums(np.sin(image) * rng.normal(size=atom.size)[ranks]) + 1j * atom.lengths
    _, leaders, group = np.unique(codes, return_index=True, return_inverse=True)
    if len(leaders) == len(weights):
        return family, weights
    targets = atom.spread(atom.starts[leaders[group]]) + ranks
    data = np.bincount(targets, atom.spread(weights) * atom.data, atom.size)
    family = replace(family, atom=atom.regrouped(atom.lengths, data))
    return family.select(np.isin(np.arange(len(weights)), leaders)), np.ones(len(leaders))
