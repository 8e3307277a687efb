"""Turn nested atoms into epigraphs, as few and as large as can be.

A column that only the cost reads is a weight on its atom. One that other rows read becomes a
variable t, with φ(z) ≤ t. But a sum of absolute values needs one t, not one for each, and a bound
on an atom needs none.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from convexgraph.compiler.families import Family
from convexgraph.compiler.reader import CONES, Unreadable
from convexgraph.numerics.linalg import Array
from convexgraph.splits.composite.sets import Epigraph, Interval, Nonnegative


def unnested(families: list[Family], cost: Array) -> list[Family]:
    """Return families that are weighted atoms, sets, or epigraphs that define their columns."""
    families = _in_use(families, cost)
    uses = _uses(families, len(cost))
    direct = []
    nested = []
    sets = []
    for family in families:
        if family.columns is None:
            sets.append(family)
            continue
        read = uses[family.columns] > 0
        if not read.all():
            direct.append(family.select(~read))
        if read.any():
            if not family.atom.nests:
                raise Unreadable("a logarithm that is bounded or nested", CONES["ExpCone"])
            nested.append(family.select(read))
    if not nested:
        return families
    every = _summed([*nested, *direct, *sets], len(nested), (uses == 1) & (cost == 0))
    return _bounded(every, len(nested), (_uses(every, len(cost)) == 1) & (cost == 0))


def _uses(families: list[Family], width: int) -> Array:
    return sum((np.bincount(f.L.indices, minlength=width) for f in families), np.zeros(width, int))


def _in_use(families: list[Family], cost: Array) -> list[Family]:
    """Drop the groups that nothing reads, outermost first."""
    kept = []
    wanted = cost != 0
    for family in reversed(families):
        if family.columns is not None:
            if not (groups := wanted[family.columns]).any():
                continue
            family = family.select(groups)
        wanted[family.L.indices] = True
        kept.append(family)
    return kept[::-1]


def _readers(families: list[Family], width: int) -> tuple[Array, Array]:
    """For each column that one row reads, return a number for that row, and the coefficient."""
    rows = np.zeros(width, dtype=int)
    coefficients = np.zeros(width)
    first = 0
    for family in families:
        entries = family.L.tocoo()
        rows[entries.col] = first + entries.row
        coefficients[entries.col] = entries.data
        first += family.atom.size
    return rows, coefficients


def _summed(families: list[Family], count: int, once: Array) -> list[Family]:
    """Join the groups of the first `count` families that one row only adds up."""
    rows, coefficients = _readers(families, len(once))
    scale = np.ones(len(once))
    families = list(families)
    for k, family in enumerate(families[:count]):
        atom = family.atom
        columns = family.columns
        if atom.degree is None or columns is None or not (joins := once[columns]).any():
            continue
        sizes = np.where(joins, np.abs(coefficients[columns]), 1.0)
        keys = np.where(joins, 2 * rows[columns] + (coefficients[columns] > 0), -1 - columns)
        _, leaders, group = np.unique(keys, return_index=True, return_inverse=True)
        scale[columns] = 0.0
        scale[columns[leaders]] = 1 / sizes[leaders]
        order = np.argsort(atom.spread(group), kind="stable")
        factors = atom.spread(sizes ** (1 / atom.degree))
        families[k] = replace(
            family,
            atom=atom.regrouped(np.bincount(group, atom.lengths).astype(int)),
            L=sparse.csr_array(sparse.diags_array(factors) @ family.L)[order],
            offset=(factors * family.offset)[order],
            pieces=family.pieces[leaders],
            columns=columns[leaders],
        )
    return [
        replace(family, L=_cleaned(family.L @ sparse.diags_array(scale))) for family in families
    ]


def _cleaned(L: sparse.sparray) -> sparse.csr_array:
    L = sparse.csr_array(L)
    L.eliminate_zeros()
    return L


def _bounded(families: list[Family], count: int, once: Array) -> list[Family]:
    """Make epigraphs of the first `count`. An inequality that alone reads a t takes its place."""
    others = [f for f in families[count:] if not isinstance(f.atom, Nonnegative)]
    inequalities = [f for f in families[count:] if isinstance(f.atom, Nonnegative)]
    width = len(once)
    G = sparse.vstack([sparse.csr_array((0, width)), *(f.L for f in inequalities)], format="csr")
    g = np.concatenate([np.zeros(0), *(f.offset for f in inequalities)])
    rows, coefficients = _readers(inequalities, width)
    taken = np.zeros(len(g), dtype=bool)
    defined = []
    bounded = []
    for family in families[:count]:
        assert family.columns is not None
        replaced = np.zeros(len(family.columns), dtype=bool)
        able = np.flatnonzero(once[family.columns] & (coefficients[family.columns] < 0))
        able = able[~taken[rows[family.columns[able]]]]
        replaced[able[np.unique(rows[family.columns[able]], return_index=True)[1]]] = True
        if not replaced.all():
            rest = family.select(~replaced)
            defined.append(_epigraph(rest, _identity(rest, width), np.zeros(len(rest.pieces))))
        if replaced.any():
            part = family.select(replaced)
            at = rows[part.columns]
            size = -coefficients[part.columns]
            taken[at] = True
            tops = sparse.diags_array(1 / size) @ G[at]
            tops.data[np.isin(tops.indices, family.columns[replaced])] = 0.0
            bounded.append(_below(replace(part, columns=None), _cleaned(tops), g[at] / size))
    ends = np.cumsum([f.atom.size for f in inequalities], dtype=int)
    left = [
        f.select(~marks) for f, marks in zip(inequalities, np.split(taken, ends)) if not marks.all()
    ]
    return [*defined, *others, *left, *filter(None, bounded)]


def _identity(family: Family, width: int) -> sparse.csr_array:
    count = len(family.pieces)
    return sparse.csr_array((np.ones(count), family.columns, np.arange(count + 1)), (count, width))


def _epigraph(family: Family, tops: sparse.csr_array, heights: Array) -> Family:
    L = sparse.vstack([family.L, tops], format="csr")
    return replace(
        family, atom=Epigraph(family.atom), L=L, offset=np.append(family.offset, heights)
    )


def _below(family: Family, tops: sparse.csr_array, heights: Array) -> Family | None:
    """Return φ ≤ tops·x + heights, as linear inequalities where that is what it says."""
    if not (finite := heights < np.inf).any():
        return None
    family = family.select(finite)
    tops = tops[finite]
    heights = heights[finite]
    if not (signs := family.atom.as_inequalities()):
        return _epigraph(family, tops, heights)
    groups = family.atom.spread(np.arange(len(heights)))
    # Bounds on single entries stay inequalities, for which there is a simpler split.
    if (
        len(signs) == 2
        and tops.nnz == 0
        and heights.min() > 0
        and np.diff(family.L.indptr).max() > 1
    ):
        return replace(family, atom=Interval(heights[groups]), pieces=family.pieces[groups])
    L = _cleaned(sparse.vstack([tops[groups] - sign * family.L for sign in signs]))
    offset = np.concatenate([heights[groups] - sign * family.offset for sign in signs])
    pieces = np.tile(family.pieces[groups], len(signs))
    return Family(Nonnegative(np.ones(len(offset), dtype=int)), L, offset, pieces, family.origin)
