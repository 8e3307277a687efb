"""Assemble the families that no simpler split has taken into one `Stack`."""

from dataclasses import replace
from math import prod

import numpy as np
from scipy import sparse

from convexgraph.compiler import products
from convexgraph.compiler.atoms.absolute import Absolute
from convexgraph.compiler.atoms.huber import Huber
from convexgraph.compiler.atoms.power import Power
from convexgraph.compiler.families import Family, Reading, weight_columns
from convexgraph.numerics.linalg import Array
from convexgraph.splits.composite.sets import Nonnegative, Zero
from convexgraph.splits.composite.stack import Block, Own, Stack, Systems


def stacked(
    families: list[Family], cost: Array, reading: Reading, systems: Systems
) -> tuple[Stack, Array]:
    """Return the stack, and the numbers of the reading's columns that it keeps.

    It keeps Θ's columns, and each other column that a row or the linear cost reads.
    """
    weighted = []
    for family in filter(None, map(_without_idle_rows, families)):
        if family.atom.is_set:
            weighted.append((family, np.zeros(len(family.pieces))))
        else:
            weighted.append(_merged(family, cost[family.columns]))
    linear_cost = np.where(weight_columns(families, len(cost)), 0.0, cost)
    L = sparse.vstack([sparse.csr_array((0, len(cost))), *(f.L for f, _ in weighted)], format="csr")
    offset = np.concatenate([np.zeros(0), *(f.offset for f, _ in weighted)])

    used = linear_cost != 0
    used[: prod(reading.shape)] = True
    L, number = products.operator(L, reading.products, used)
    kept = np.flatnonzero(number >= 0)
    number = np.append(number, -1)  # The extra entry maps −1, for no column, to itself.

    blocks = []
    first = 0
    for family, weights in weighted:
        defines = (
            None if family.columns is None or not family.atom.is_set else number[family.columns]
        )
        rows = slice(first, first + family.atom.size)
        blocks.append(Block(family.atom, rows, weights, family.pieces, family.origin, defines))
        first = rows.stop
    own = [Own(name, number[columns]) for name, columns in reading.named.items()]
    unit = float(np.exp(np.log(reading.unit).mean()))
    return Stack(reading.shape, L, offset, linear_cost[kept], blocks, own, systems, unit), kept


def _without_idle_rows(family: Family) -> Family | None:
    """Drop the groups that hold, or cost nothing, whatever x is. Return None if none is left."""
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
    """Merge the groups that have the same rows, and return the family with its new weights.

    An atom is linear in its `data`, so a weighted sum of such groups is one group with the weighted
    sum of their data. SLOPE, written as many `sum_largest` of one vector, thus needs one sort.
    """
    atom = family.atom
    if atom.data is None or len(weights) == 1:
        return family, weights
    # A random hash of each group's rows, with its length, tells equal groups from the others.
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
