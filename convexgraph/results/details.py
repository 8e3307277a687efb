"""What the library keeps about a fit, beyond what users read."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from scipy import sparse

from convexgraph.numerics.freedom import LowRank
from convexgraph.numerics.linalg import Array
from convexgraph.numerics.pattern import Pattern
from convexgraph.solvers.problem import Point
from convexgraph.splits.base import Opaque, Split
from convexgraph.splits.capabilities import Quadratic
from convexgraph.splits.composite.split import Composite
from convexgraph.terms.sample import Sample


@dataclass(frozen=True, eq=False)
class Details:
    """Enough to refit, save and print a fit."""

    sample: Sample | None = None
    history: Sequence[tuple[int, float, float]] = ()
    trouble: str = ""  # What went wrong, where more iterations are not the remedy.
    point: Point | None = None  # For a warm start.
    pattern: Pattern = Pattern()  # The ties and floors. The zeros show in the matrix.
    constraints: Sequence[Split] = ()  # What a refit must keep.
    statements: Sequence[Opaque] = ()  # The user's own penalties and constraints, as written.
    equalities: Sequence[sparse.csr_array] = ()  # What constraints fix: see `Split.equalities`.
    remarks: Sequence[str] = ()  # The notes that came from the solve itself.
    no_refit: str = ""  # Why there is none.
    cluster_names: Sequence[Hashable] | None = None  # None where the model does not cluster.
    edge_part: str | None = None  # The part that holds the edges, where Θ does not.
    degrees: float | None = None  # Where they are given, and not to be counted.
    low_rank: LowRank | None = None
    hidden_factors: int = 0  # The rank of that part.
    squares: Sequence[Quadratic] = ()
    compiled: Sequence[tuple[Composite, Array]] = ()  # Each with its z, which holds its structure.
    single_edges: bool = False  # Whether edges come and go one by one, and not in groups.
    refitted: bool = False


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Detailed:
    """Holds the details out of the public interface."""

    _details: Details = Details()


Result = TypeVar("Result", bound=Detailed)


def details_of(fit: Detailed) -> Details:
    """Return a fit's details."""
    return fit._details


def with_details(fit: Result, **changes: Any) -> Result:
    """Return the fit with some of its details changed."""
    return replace(fit, _details=replace(fit._details, **changes))


def detailed(cls: type[Result], details: Details, /, **fields: Any) -> Result:
    """Build a fit."""
    return cls(**fields, _details=details)
