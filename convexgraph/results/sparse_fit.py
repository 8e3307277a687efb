"""A fit that was solved in components, and keeps Θ sparse."""

from __future__ import annotations

from collections import UserDict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self, cast

import numpy as np
from scipy.sparse import csr_array

from convexgraph.numerics.linalg import Array
from convexgraph.numerics.memory import require_memory
from convexgraph.results import refitting
from convexgraph.results.fit import Fit
from convexgraph.solvers.record import Solution
from convexgraph.splits.base import Split
from convexgraph.splits.restriction import SparseGraph


def _dense(matrix: csr_array) -> Array:
    p = matrix.shape[0]
    require_memory(p * p, f"A dense matrix of {p:,} variables", "Use fit.sparse or fit.edges().")
    return matrix.toarray()


class SparseParts(UserDict[str, Any]):
    """Sparse matrices, each of which is made dense when it is asked for."""

    def __getitem__(self, name: str) -> Array:
        return _dense(self.data[name])

    def __contains__(self, name: object) -> bool:
        return name in self.data


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SparseFit(Fit):
    """A `Fit` in every way, except that it forms `matrix` only on first use."""

    matrix: Array = field(
        init=False, default=cast(Any, cached_property(lambda fit: _dense(fit._theta)))
    )
    _theta: csr_array

    @property
    def _stored(self) -> csr_array:
        return self._theta

    @property
    def _is_wide(self) -> bool:
        sample = self._details.sample
        return sample is not None and sample.loss_function.is_wide

    def _restrictions(self) -> list[Split]:
        return [SparseGraph(self._theta)]

    def _with_refit(self, solution: Solution) -> Self:
        return refitting.with_outcome(self, solution, _theta=csr_array(solution.best.matrix))

    def _as_start(self, names: Sequence[Hashable], classes: Sequence[Hashable] | None) -> None:
        return None  # A start would be dense, and components are solved without one.

    def _with_matrix(self, matrix: Array) -> Self:
        return replace(self, _theta=csr_array(matrix))

    def _without_edges(self, j: Array, k: Array) -> Self:
        ends = np.append(j, k), np.append(k, j)
        dropped = csr_array((np.ones(2 * len(j)), ends), self._theta.shape)
        return replace(self, _theta=csr_array(self._theta - self._theta * dropped))

    @property
    def _structure_key(self) -> bytes:
        return self._theta.indptr.tobytes() + self._theta.indices.tobytes()
