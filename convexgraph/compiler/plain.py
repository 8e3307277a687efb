"""Hand the simple parts of a statement to the built-in terms' splits.

The fastest solvers apply only to those splits. There are five kinds, which all read Θ alone:

- "entries": absolute values of single entries, which are a weighted lasso;
- "norms": Euclidean norms or absolute values of entries, or of differences of two entries;
- "squares": sums of squares of any affine rows;
- "bounds": equalities and inequalities on single entries;
- "ties": equalities between two entries.
"""

from collections import defaultdict
from collections.abc import Collection

import numpy as np
from scipy import sparse

from convexgraph.compiler.atoms.absolute import Absolute
from convexgraph.compiler.atoms.euclidean import Euclidean
from convexgraph.compiler.atoms.power import Power
from convexgraph.compiler.conditions import ROUNDING
from convexgraph.compiler.families import Family
from convexgraph.errors import NoMinimumError
from convexgraph.numerics.linalg import Array, off, outer, sym
from convexgraph.splits.absolute_values import AbsoluteValues
from convexgraph.splits.base import Split
from convexgraph.splits.composite.sets import Nonnegative, Zero
from convexgraph.splits.composite.stack import Origin
from convexgraph.splits.mapped import Norms, Squares, difference_rows, null_pattern
from convexgraph.splits.restriction import Bounds, Restriction

ENTRYWISE = ("entries", "bounds")
KINDS = (*ENTRYWISE, "norms", "squares", "ties")
ZERO_SHARE = 1e-12  # The share of an entry's unit that rounding leaves where a zero should be.


def plain_splits(
    families: list[Family], cost: Array, unit: Array, kinds: Collection[str] = KINDS
) -> tuple[list[Split], list[Family]]:
    """Return splits for the groups that read Θ alone in a simple way, and the other families."""
    p = len(unit)
    taken: dict[str, list[Family]] = defaultdict(list)
    left = []
    for family in families:
        remaining = np.ones(len(family.atom.lengths), dtype=bool)
        for kind, eligible in _kinds(family, p).items():
            groups = eligible & remaining
            if kind in kinds and groups.any():
                taken[kind].append(family.select(groups))
                remaining &= ~groups
        if remaining.any():
            left.append(family.select(remaining))
    splits: list[Split] = []
    if taken["ties"]:
        splits.append(Restriction(null_pattern(_rows(taken["ties"], p)[0])))
    for origin in (Origin.CONSTRAINT, Origin.SHRINKING):
        bounded = [family for family in taken["bounds"] if family.origin is origin]
        if bounded:
            splits += _bounds(bounded, unit)
    if taken["entries"]:
        L, _ = _rows(taken["entries"], p)
        W = sym((abs(L).T @ _row_weights(taken["entries"], cost)).reshape(p, p))
        splits.append(AbsoluteValues(off(W), W.diagonal().copy()))
    if taken["squares"]:
        L, offset = _rows(taken["squares"], p)
        root = np.sqrt(_row_weights(taken["squares"], cost))
        used = (np.diff(L.indptr) > 0) | (offset != 0)
        if used.any():
            splits.append(Squares((sparse.diags_array(root) @ L)[used], (root * offset)[used]))
    if taken["norms"]:
        splits.append(_norms(taken["norms"], cost, p))
    return splits, left


def _kinds(family: Family, p: int) -> dict[str, Array]:
    """Mark the groups that each kind of split could take. The first kind that can, does."""
    atom = family.atom
    L = family.L
    if not isinstance(atom, Absolute | Euclidean | Power | Zero | Nonnegative):
        return {}
    if atom.is_set and family.origin is Origin.COST:  # An atom's domain, which goes with its cost.
        return {}
    counts = np.diff(L.indptr)
    if counts.all() and (L.indices[L.indptr[1:] - 1] >= p * p).all():  # No row reads Θ alone.
        return {}
    row_of_entry = np.repeat(np.arange(len(counts)), counts)
    own = np.bincount(row_of_entry, L.indices >= p * p, len(counts)) > 0  # Rows that read beyond Θ.
    simple = ~own & (family.offset == 0) & ((counts <= 1) | difference_rows(L))
    if isinstance(atom, Power):
        return {"squares": atom.sums(own * 1) == 0} if atom.degree == 2 else {}
    if atom.is_set:
        single = ~own & (counts <= 1)
        return {"bounds": single, "ties": simple} if isinstance(atom, Zero) else {"bounds": single}
    norms = atom.sums(~simple * 1) == 0
    return {"entries": norms & (atom.sums(counts) <= 1), "norms": norms}


def _rows(families: list[Family], p: int) -> tuple[sparse.csr_array, Array]:
    """Return the families' rows, as a matrix on Θ's p² entries and an offset."""
    L = families[0].L if len(families) == 1 else sparse.vstack([f.L for f in families], "csr")
    on_theta = sparse.csr_array((L.data, L.indices, L.indptr), (L.shape[0], p * p))
    return on_theta, np.concatenate([family.offset for family in families])


def _row_weights(families: list[Family], cost: Array) -> Array:
    return np.concatenate([family.atom.spread(cost[family.columns]) for family in families])


def _norms(families: list[Family], cost: Array, p: int) -> Norms:
    """Return the split for a sum of norms, without the rows that are always zero."""
    L, _ = _rows(families, p)
    lengths = np.concatenate([family.atom.lengths for family in families])
    used = np.diff(L.indptr) > 0
    lengths = np.add.reduceat(used * 1, np.cumsum(lengths) - lengths)
    weights = np.concatenate([cost[family.columns] for family in families])
    return Norms(L[used], np.append(0, np.cumsum(lengths)), weights)


def _bounds(families: list[Family], unit: Array) -> list[Split]:
    """Return the entrywise bounds for rows that are ≥ 0 or = 0, and read at most one entry."""
    p = len(unit)
    L, offset = _rows(families, p)
    fixed = np.concatenate([np.full(f.atom.size, isinstance(f.atom, Zero)) for f in families])
    reads = np.diff(L.indptr) == 1
    misses = np.where(fixed, np.abs(offset), -offset)[~reads]
    largest = np.abs(offset[np.isfinite(offset)]).max(initial=0.0)
    if (misses > ZERO_SHARE * max(largest, unit.min())).any():
        raise NoMinimumError("A constraint can never hold: one entry compares unequal constants.")
    if not reads.any():
        return []

    level = -offset[reads] / L.data + 0.0  # Adding 0.0 turns −0.0 into 0.0.
    below = (L.data > 0) | fixed[reads]
    above = (L.data < 0) | fixed[reads]
    lower = np.full((p, p), -np.inf)
    upper = np.full((p, p), np.inf)
    np.maximum.at(lower.ravel(), L.indices[below], level[below])
    np.minimum.at(upper.ravel(), L.indices[above], level[above])
    bounds = Bounds(*_reconciled(np.maximum(lower, lower.T), np.minimum(upper, upper.T), unit))
    bounds.only_shrinks = families[0].origin is Origin.SHRINKING
    return [bounds]


def _reconciled(lower: Array, upper: Array, unit: Array) -> tuple[Array, Array]:
    """Where the bounds cross by rounding alone, fix the entry halfway between them."""
    pinned = (lower >= upper) & np.isfinite(lower) & np.isfinite(upper)
    middle = np.where(pinned, (lower + upper) / 2, 0.0)
    # The error in a computed matrix goes with its largest entries, not with each entry's own size.
    scale = outer(np.sqrt(np.abs(middle).max(axis=1)))
    is_rounding = pinned & (lower - upper <= ROUNDING * scale + ZERO_SHARE * unit)
    middle[(lower >= 0) & (upper <= 0)] = 0.0
    return np.where(is_rounding, middle, lower), np.where(is_rounding, middle, upper)
