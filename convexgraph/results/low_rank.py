"""Find the sparse part of a Θ that a user's term writes as sparse plus or minus low rank."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from convexgraph.numerics.linalg import Array, outer, sym
from convexgraph.splits.base import Parts, Split
from convexgraph.splits.composite.kinks import Kinks
from convexgraph.splits.composite.split import Composite
from convexgraph.terms.findings import Reading

ROUNDING = 1e-9  # The share of a matrix's largest entry or eigenvalue that counts as zero.


def low_rank_reading(split: Split, z: Array, parts: Parts, theta: Array) -> Reading:
    """Return where the edges of one matrix Θ are, if one of the split's variables has low rank.

    Θ is then dense, and the graph is that of Θ plus or minus the variable.
    """
    if not isinstance(split, Composite) or not Kinks(split.stack, z).curved:
        return Reading()
    square = {name: part for name, part in parts.items() if part.shape == theta.shape}
    low_rank = {name: part for name, part in square.items() if _has_low_rank(part)}
    if not low_rank:
        return Reading()
    found = Reading(no_refit=f"the matrices of {next(iter(low_rank))}'s rank are not a convex set")

    most_zeros = 0
    for L in _sums(list(low_rank.values())):
        dust = ROUNDING * outer(np.sqrt(np.abs(theta.diagonal()) + np.abs(L.diagonal())))
        for Z in (theta + L, theta - L):
            for name, part in square.items():
                if name not in low_rank and (np.abs(part - Z) <= dust).all():
                    return found._replace(edge_part=name, parts=None)
            zeros = np.abs(Z) <= dust
            if (count := int((zeros & (np.abs(theta) > dust)).sum())) > most_zeros:
                most_zeros = count
                sparse = np.where(zeros, 0.0, sym(Z))
                found = found._replace(edge_part="sparse", parts={"sparse": sparse})
    return found


def _has_low_rank(M: Array) -> bool:
    is_symmetric = np.abs(M - M.T).max() <= ROUNDING * np.abs(M).max()
    return bool(is_symmetric and 0 < np.linalg.matrix_rank(M, rtol=ROUNDING) < len(M))


def _sums(matrices: list[Array]) -> Iterator[Array]:
    """Yield each matrix, and each sum of two, as for factors that are common and a class's own."""
    yield from matrices
    for first, second in combinations(matrices, 2):
        yield first + second
