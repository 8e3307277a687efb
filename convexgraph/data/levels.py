"""Find how the columns of a table of levels nest within each other.

A *level* is a column that gives each variable's group at one depth of a tree, such as its sector.
"""

import numpy as np
import pandas as pd

# Real hierarchies reuse a few labels across branches, such as "unclassified". A level still lies
# within another where this share of its groups do.
MOSTLY = 0.75


def nested_order(table: pd.DataFrame) -> list[int]:
    """Return the positions of the columns from coarsest to finest.

    A level that follows a finer one adds no node to the tree. The given order is changed only
    where that wins nodes back, since a table may also mean levels that cut across each other.
    """
    given = list(range(table.shape[1]))
    levels = [as_level(table.iloc[:, j]) for j in given]
    depths = [sum(lies_within(level, other) for other in levels) for level in levels]
    order = sorted(given, key=depths.__getitem__)
    if order != given and _count_nodes([levels[j] for j in order]) > _count_nodes(levels):
        return order
    return given


def as_level(column: pd.Series) -> pd.Series:
    """Number a column's groups, with NaN where it is blank."""
    labels = column.map(lambda cell: None if pd.isna(cell) else str(cell).strip() or None)
    codes = pd.factorize(labels)[0]
    return pd.Series(np.where(codes < 0, np.nan, codes))


def lies_within(fine: pd.Series, coarse: pd.Series) -> bool:
    """Tell whether the groups of one level are parts of those of another, and not the same."""
    pairs = pd.DataFrame({"fine": fine, "coarse": coarse}).dropna().drop_duplicates()
    if pairs.empty:
        return False
    undivided = pairs.drop_duplicates("fine", keep=False)
    joining = (undivided["coarse"].value_counts() > 1).sum()  # Coarse groups of several fine ones.
    if len(undivided) < len(pairs):
        # One joining group is no sign. It arises where each branch numbers its parts from 1.
        return bool(joining > 1 and len(undivided) >= MOSTLY * pairs["fine"].nunique())
    # Where the groups go one to one, the finer level is the one that leaves some rows blank.
    return bool(joining or coarse.isin(pairs["coarse"]).sum() > fine.isin(pairs["fine"]).sum())


def _count_nodes(levels: list[pd.Series]) -> int:
    """Count the distinct sets of several variables, but not all, that share a path."""
    table = pd.concat(levels, axis=1, ignore_index=True)
    nodes = set()
    for depth in table.columns:
        named = table[table[depth].notna()]
        for _, members in named.groupby(list(range(depth + 1)), dropna=False):
            if 1 < len(members) < len(table):
                nodes.add(frozenset(members.index))
    return len(nodes)
