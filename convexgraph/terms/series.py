"""The base class of a penalty that is not convex."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from convexgraph.terms.regularizer import Regularizer

if TYPE_CHECKING:
    from convexgraph.results.base import BaseFit


class Series(Regularizer):
    """A penalty that is solved as a series of convex ones. It binds to no splits itself.

    `results/series.py` runs the series. The solvers see only the convex penalties.
    """

    def _convex(self, fits: Sequence[BaseFit]) -> list[Regularizer]:
        """Return the next convex penalties, given the first and the latest fit so far."""
        raise NotImplementedError

    def _excess(self, fit: BaseFit, convex: Sequence[Regularizer]) -> float:
        """Return by how much its own value exceeds that of these convex penalties, at their fit."""
        return 0.0
