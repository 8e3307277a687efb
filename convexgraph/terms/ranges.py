"""The kinds of range over which a term can ask for one of its strengths to be tuned."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from convexgraph.terms.regularizer import Regularizer

VARIABLES_PER_HUB = 5  # Where more of the variables are hubs, the word has lost its meaning.


class Geometric(NamedTuple):
    """Equal ratios, down from the strength at which the term has its full effect.

    A split that is `Saturating` knows that strength. For any other, trial solves find it.
    """


class Relative(NamedTuple):
    """The useful values follow from the term's other strengths."""

    place: Callable[[float], float]  # From a fraction of the range to the strength.
    fractions: tuple[float, ...]  # Those to try, where other strengths are free too.


class Ladder(NamedTuple):
    """Climb from no cluster to the fewest, in steps that are finer where clusters fuse."""

    steadying: Regularizer  # A weak penalty to add, where this one alone has no minimum.


Range = Geometric | Relative | Ladder


def most_hubs(p: int) -> int:
    """Return the most hubs that an automatic range may choose."""
    return max(p // VARIABLES_PER_HUB, 1)
