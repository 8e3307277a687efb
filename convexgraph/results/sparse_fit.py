"""A fit that was solved in blocks, and keeps Θ sparse."""

from __future__ import annotations

from collections import UserDict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, cast

import numpy as np
from scipy.sparse import csr_array

from convexgraph.numerics.linalg import Array
from convexgraph.numerics.memory import require_memory
from convexgraph.results.details import details_of
from convexgraph.results.fit import Fit, warned
from convexgraph.results.graph import edge_count
from convexgraph.results.joint import AnyFit

BATCH = 64  # Smaller components are solved together, since each solve has a fixed cost.


def _dense(matrix: csr_array) -> Array:
    p = matrix.shape[0]
    require_memory(p * p, f"A dense matrix of {p:,} variables", "Use fit.sparse or fit.edges().")
    return matrix.toarray()


class SparseParts(UserDict[str, Any]):
    """Sparse matrices, each of which is dense when it is asked for."""

    def __getitem__(self, name: str) -> Array:
        return _dense(self.data[name])

    def __contains__(self, name: object) -> bool:
        return name in self.data


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SparseFit(Fit):
    """It is a `Fit` in every way, but forms `matrix` on first use."""

    matrix: Array = field(
        init=False, default=cast(Any, cached_property(lambda fit: _dense(fit.stored)))
    )
    stored: csr_array

    @property
    def sparse(self) -> csr_array:  # type: ignore[override]
        return self.stored

    @cached_property
    def degrees_of_freedom(self) -> float:
        given = details_of(self).degrees
        return float(edge_count(self) + len(self.names)) if given is None else given

    def refit(self, solver: str = "auto", tol: float = 1e-9) -> Fit:
        from convexgraph.results import blockwise  # It builds on this class.

        return warned(blockwise.refitted(self, solver, tol))

    @property
    def _adjacency(self) -> csr_array:
        return self.stored


def estimate_of(fit: AnyFit) -> Any:
    """Return Θ in the form in which its sample scores it."""
    sample = details_of(fit).sample
    return fit.sparse if isinstance(fit, Fit) and sample and sample.is_wide else fit.matrix


def without_edges(fit: Fit, j: Array, k: Array) -> Fit:
    """Return the fit with these entries at zero."""
    ends = np.append(j, k), np.append(k, j)
    if isinstance(fit, SparseFit):
        dropped = csr_array((np.ones(len(ends[0])), ends), fit.stored.shape)
        return replace(fit, stored=csr_array(fit.stored - fit.stored * dropped))
    matrix = fit.matrix.copy()
    matrix[ends] = 0.0
    return replace(fit, matrix=matrix)


def batches(labels: Array) -> tuple[list[Array], Array]:
    """Return the components of several variables in batches, largest first, and the rest."""
    sizes = np.bincount(labels)[labels]
    order = np.lexsort((labels, -sizes))[: np.count_nonzero(sizes > 1)]
    cuts = [0]
    for start in np.flatnonzero(np.diff(labels[order], prepend=-1)).tolist():
        if start - cuts[-1] >= BATCH:
            cuts.append(start)
    return [np.sort(b) for b in np.split(order, cuts[1:]) if len(b)], np.flatnonzero(sizes == 1)


def own_batches(theta: csr_array) -> tuple[list[Array], Array]:
    """Do the same for the components of a graph."""
    from scipy.sparse.csgraph import connected_components

    return batches(connected_components(theta, directed=False)[1])


def assembled(
    blocks: Sequence[Array], matrices: Sequence[Any], alone: Array, own: Array
) -> csr_array:
    """Put each block's matrix in its place, and `own` on the diagonal of the variables `alone`."""
    rows = [alone]
    columns = [alone]
    values = [own]
    for block, matrix in zip(blocks, matrices):
        j, k = matrix.nonzero()
        rows.append(block[j])
        columns.append(block[k])
        values.append(matrix[j, k] if len(j) else np.zeros(0))
    p = len(alone) + sum(map(len, blocks))
    whole = csr_array(
        (np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))), (p, p)
    )
    whole.eliminate_zeros()
    return whole
