"""Replace nested atoms by epigraphs, using as few new variables as possible.

The reader gave each value φ(z) of an atom a column t. If only the cost reads that column, the atom
is an ordinary term, with that cost as its weight. If other rows read it, t becomes a variable with
the constraint φ(z) ≤ t. That keeps the optimum: by cvxpy's rules of convexity, a larger t can never
lower the cost or help a constraint.

Two rewrites then save variables. A sum such as Σ|z_i| needs one t, and not one for each entry
(`_merge_sums`). A bound such as φ(z) ≤ 3 needs none (`_as_epigraphs`).
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from convexgraph.compiler.families import Family
from convexgraph.numerics.linalg import Array
from convexgraph.splits.composite.sets import Epigraph, Interval, Nonnegative


def unnested(families: list[Family], cost: Array, of_products: Array) -> list[Family]:
    """Return families that are weighted atoms, sets, or epigraphs that define their columns.

    `of_products` marks the columns that are entries of a matrix product.
    """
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
            nested.append(family.select(read))
    if not nested:
        return families
    # A column can be rewritten freely if a single row reads it and the cost does not.
    merged = _merge_sums([*nested, *direct, *sets], len(nested), (uses == 1) & (cost == 0))
    once = (_uses(merged, len(cost)) == 1) & (cost == 0)
    return _as_epigraphs(merged, len(nested), once, of_products)


def _uses(families: list[Family], width: int) -> Array:
    """Count the rows that read each column."""
    return sum((np.bincount(f.L.indices, minlength=width) for f in families), np.zeros(width, int))


def _in_use(families: list[Family], cost: Array) -> list[Family]:
    """Drop the groups that nothing reads, outermost first."""
    kept = []
    wanted = cost != 0
    for family in reversed(families):
        if family.columns is not None:
            groups = wanted[family.columns]
            if not groups.any():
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


def _merge_sums(families: list[Family], count: int, once: Array) -> list[Family]:
    """In each of the first `count` families, merge the groups that a single row adds up.

    `once` marks the columns that only one row reads. If φ sums |z_i|^q, then c·φ(z) = φ(c^(1/q)·z)
    for c > 0. So a row's terms Σ c_g·φ(z_g) of one sign are φ of one long group with scaled
    entries. The first group's column stands for that sum, with the coefficient ±1, and the others
    drop out.
    """
    rows, coefficients = _readers(families, len(once))
    scale = np.ones(len(once))
    families = list(families)
    for k, family in enumerate(families[:count]):
        atom = family.atom
        columns = family.columns
        if atom.degree is None or columns is None or not once[columns].any():
            continue
        joins = once[columns]
        sizes = np.where(joins, np.abs(coefficients[columns]), 1.0)
        # Groups share a key if one row reads them with one sign. The others get keys of their own.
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
    return [replace(f, L=_cleaned(f.L @ sparse.diags_array(scale))) for f in families]


def _cleaned(L: sparse.sparray) -> sparse.csr_array:
    L = sparse.csr_array(L)
    L.eliminate_zeros()
    return L


def _as_epigraphs(
    families: list[Family], count: int, once: Array, of_products: Array
) -> list[Family]:
    """Turn the first `count` families into epigraphs, and return all the families.

    Suppose that the only reader of t is an inequality a(x) − c·t ≥ 0 with c > 0. Some t ≥ φ(z)
    meets it exactly when φ(z) ≤ a(x)/c. So that bound replaces both t and the inequality. Each
    inequality can be used in this way once. The inequalities are the rows of Gx + g ≥ 0.
    """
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
        eligible = np.flatnonzero(once[family.columns] & (coefficients[family.columns] < 0))
        eligible = eligible[~taken[rows[family.columns[eligible]]]]
        _, first_in_row = np.unique(rows[family.columns[eligible]], return_index=True)
        replaced[eligible[first_in_row]] = True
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
            part = replace(part, columns=None)
            bounded.append(_below(part, _cleaned(tops), g[at] / size, of_products))
    ends = np.cumsum([f.atom.size for f in inequalities], dtype=int)
    taken_by_family = zip(inequalities, np.split(taken, ends))
    left = [family.select(~marks) for family, marks in taken_by_family if not marks.all()]
    return [*defined, *others, *left, *filter(None, bounded)]


def _identity(family: Family, width: int) -> sparse.csr_array:
    """Return a row for each group, which reads that group's column."""
    count = len(family.pieces)
    return sparse.csr_array((np.ones(count), family.columns, np.arange(count + 1)), (count, width))


def _epigraph(family: Family, tops: sparse.csr_array, heights: Array) -> Family:
    """Return the constraint φ(z) ≤ tops·x + heights as an epigraph."""
    L = sparse.vstack([family.L, tops], format="csr")
    offset = np.append(family.offset, heights)
    return replace(family, atom=Epigraph(family.atom), L=L, offset=offset)


def _below(
    family: Family, tops: sparse.csr_array, heights: Array, of_products: Array
) -> Family | None:
    """Return φ(z) ≤ tops·x + heights in its simplest form, or None if every bound is infinite.

    A bound on an absolute value or a maximum is a set of linear inequalities.
    """
    finite = heights < np.inf
    if not finite.any():
        return None
    family = family.select(finite)
    tops = tops[finite]
    heights = heights[finite]
    signs = family.atom.as_inequalities()
    if not signs:
        return _epigraph(family, tops, heights)
    groups = family.atom.spread(np.arange(len(heights)))
    is_interval = len(signs) == 2 and tops.nnz == 0 and heights.min() > 0
    # Bounds on single entries stay inequalities, for which there is a simpler split.
    has_sums = np.diff(family.L.indptr).max() > 1 or of_products[family.L.indices].any()
    if is_interval and has_sums:
        return replace(family, atom=Interval(heights[groups]), pieces=family.pieces[groups])
    L = _cleaned(sparse.vstack([tops[groups] - sign * family.L for sign in signs]))
    offset = np.concatenate([heights[groups] - sign * family.offset for sign in signs])
    pieces = np.tile(family.pieces[groups], len(signs))
    return Family(Nonnegative(np.ones(len(offset), dtype=int)), L, offset, pieces, family.origin)
