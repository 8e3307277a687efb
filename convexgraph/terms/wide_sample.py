"""The Gaussian loss on so many variables that S is formed only in blocks, or when asked for."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self, cast

import numpy as np
from scipy import sparse

from convexgraph.data.components import Ladder
from convexgraph.data.moments import require_variation
from convexgraph.data.names import Names
from convexgraph.errors import TooLargeError
from convexgraph.numerics import linalg
from convexgraph.numerics.linalg import Array, frozen, inner
from convexgraph.numerics.memory import memory_limit, require_memory
from convexgraph.terms.covariance import MATRICES, require_moderate
from convexgraph.terms.gaussian_sample import GaussianSample

WIDE = 4000  # Variables. Up to here S takes 128 MB, and is kept.
FOR_MANY_FITS = 2500  # The largest component in a range of our own. Each takes seconds.
ONLY_SPARSE = (
    "Use Gaussian + Lasso or Hub alone, which need no such matrix, or keep fewer variables."
)


def _whole(sample: WideSample) -> Array:
    require_memory(MATRICES * sample.p**2, f"A model of {sample.p:,} variables", ONLY_SPARSE)
    return frozen(sample.on_variables(np.arange(sample.p)).covariance)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class WideSample(GaussianSample):
    """Complete rows, under Pearson's covariance."""

    rows: Array
    covariance: Array = field(init=False, default=cast(Any, cached_property(_whole)))
    centre: Array
    own_variances: Array
    cautious: bool = False  # Whether it refuses components beyond FOR_MANY_FITS.
    ladders: list[Ladder] = field(default_factory=list)  # The latest, if there is one.

    is_wide = True

    def __post_init__(self) -> None:
        """S has no inverse to check."""

    @property
    def variances(self) -> Array:
        return self.own_variances

    def _scaled(self, rows: Array, chosen: Array | slice = slice(None)) -> Array:
        """Return a row for each variable, such that their products are covariances."""
        centred = rows[:, chosen] - self.centre[chosen]
        centred /= self.spread[chosen] * np.sqrt(len(rows))
        return centred.T

    def _block(self, chosen: Array) -> Array:
        S = linalg.gram(self._scaled(self.rows, chosen))
        np.fill_diagonal(S, self.variances[chosen])
        return S

    @cached_property
    def _whole_ladder(self) -> Ladder:
        return Ladder(self._scaled(self.rows), FOR_MANY_FITS)

    def components(self, threshold: float) -> Array:
        if self.cautious:
            if (labels := self._whole_ladder.labels(threshold)) is not None:
                return labels
            if self._whole_ladder.too_low > -np.inf:
                raise TooLargeError(f"A component has more than {FOR_MANY_FITS:,} variables.")
        if not self.ladders or self.ladders[0].too_low < threshold < self.ladders[0].levels[-1]:
            self.ladders[:] = [Ladder(self._scaled(self.rows), _most_in_memory(), threshold)]
        ladder = self.ladders[0]
        if (labels := ladder.labels(threshold)) is None:
            raise ValueError(
                f"At this strength, over {_most_in_memory():,} variables form one component, which "
                f"is too large for memory. A Lasso of {1.001 * ladder.levels[-1]:.4g} would split "
                f"it, and one of {1.001 * _quick(ladder):.4g} would be quick. A Hub needs "
                "that much in lam1, and twice that in lam2."
            )
        return labels

    def tuning_range(self) -> tuple[float, float]:
        ladder = self._whole_ladder
        return _quick(ladder), ladder.levels[ladder.largest == 1].min(initial=ladder.levels[0])

    def for_many_fits(self) -> Self:
        return replace(self, cautious=True, ladders=[])

    def on_rows(self, rows: Array) -> Self:
        return replace(self, **_moments(rows, self.names, self.standardize), ladders=[])

    def scorer(self, rows: Array) -> Callable[[Any], float]:
        def loss(theta: Array | sparse.sparray) -> float:
            columns = np.ascontiguousarray(self._scaled(rows))
            theta = sparse.csr_array(theta)
            return inner(columns, theta @ columns) - _logdet(theta)

        return loss

    def deviance(self, theta: Array, n: float) -> float:
        return n * self.scorer(self.rows)(theta)

    def for_scoring(self) -> tuple[Self, list[str]]:
        return self, []


def wide_sample(rows: Array, names: Names, standardize: bool, **fields: Any) -> WideSample:
    """Check the rows, and keep them."""
    return WideSample(
        **_moments(rows, names, standardize),
        **fields,
        names=names,
        standardize=standardize,
        correlation="pearson",
        target="precision",
    )


def _moments(rows: Array, names: Names, standardize: bool) -> dict[str, Any]:
    require_variation(rows, names)
    with np.errstate(over="ignore", invalid="ignore"):
        variances = rows.var(axis=0)
        ones = np.ones(len(names))
    require_moderate(variances, names)
    return {
        "rows": frozen(rows),
        "n_samples": len(rows),
        "centre": rows.mean(axis=0),
        "spread": np.sqrt(variances) if standardize else ones,
        "own_variances": ones if standardize else variances,
    }


def _quick(ladder: Ladder) -> float:
    """Return the least level whose components each take seconds."""
    return ladder.levels[ladder.largest <= FOR_MANY_FITS][-1]


def _most_in_memory() -> int:
    return int(min(memory_limit() / (8 * MATRICES), 1e12) ** 0.5)


def _logdet(theta: sparse.csr_array) -> float:
    import qdldl

    try:
        pivots = qdldl.Solver(sparse.csc_matrix(theta)).factors()[1]
    except RuntimeError:  # A pivot is zero.
        return -np.inf
    return float(np.log(pivots).sum()) if pivots.min() > 0 else -np.inf
