"""The kinds of range over which a term can ask for one of its strengths to be tuned."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from convexgraph.terms.regularizer import Regularizer


class Geometric(NamedTuple):
    """Strengths in equal ratios, down from the one at which the term has its full effect.

    A split that is `Saturating` knows that strength. For any other, trial solves find it.
    """

    # On wide data the range is a lasso's. This is how many times higher the term's must reach.
    reach: float = 1.0


class Relative(NamedTuple):
    """Strengths whose useful values follow from the term's other strengths."""

    place: Callable[[float], float]  # From a fraction of the range to the strength.
    fractions: tuple[float, ...]  # Those to try, where other strengths are free too.


class Fusing(NamedTuple):
    """Strengths from no fusion to the fewest clusters, in finer steps where clusters fuse."""

    steadying: Regularizer  # A weak penalty to add, where this one alone has no minimum.


Range = Geometric | Relative | Fusing
