"""What the library keeps about a fit, beyond what users read."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import NamedTuple

from scipy import sparse

from convexgraph.numerics.freedom import LowRank
from convexgraph.numerics.linalg import Array
from convexgraph.numerics.pattern import Pattern
from convexgraph.results.certificate import Proof
from convexgraph.solvers.problem import Point
from convexgraph.splits.base import Opaque, Split
from convexgraph.splits.capabilities import Quadratic
from convexgraph.splits.composite.split import Composite
from convexgraph.terms.findings import Finding
from convexgraph.terms.sample import Sample


class Details(NamedTuple):
    """Enough to refit, save and print a fit."""

    sample: Sample | None = None
    lagged: Array | None = None  # The coefficients of the past, where no sample has them.
    preparation: Sequence[str] | None = None  # What was done to the data, where it was saved.

    # How the solve went.
    history: Sequence[tuple[int, float, float]] = ()
    doubts: Sequence[str] = ()  # Those of the notes that a reader of the graph must not miss.
    trouble: str = ""  # What went wrong, where more iterations are not the remedy.
    point: Point | None = None  # From which another solve can start.
    proof: Proof | None = None
    no_proof: str = ""  # Why a certified fit has none.

    # What the terms found.
    findings: Sequence[Finding] = ()
    cluster_names: Sequence[Hashable] | None = None  # None where the model does not cluster.
    edge_part: str | None = None  # The name of the part that holds the edges, where Θ does not.
    single_edges: bool = False  # Whether edges come and go one by one, and not in groups.

    # What a refit keeps.
    pattern: Pattern = Pattern()  # The ties and floors. The zeros show in the matrix.
    constraints: Sequence[Split] = ()
    compiled: Sequence[tuple[Composite, Array]] = ()  # Each with its z, which holds its structure.
    statements: Sequence[Opaque] = ()  # The user's own penalties and constraints, as written.
    no_refit: str = ""  # Why there is no refit.
    refitted: bool = False  # Whether this is one.
    evidence: float | None = None  # Its score, if it was chosen for its structure.

    # What else the degrees of freedom depend on.
    degrees: float | None = None  # Where they are given, and not to be counted.
    equalities: Sequence[sparse.csr_array] = ()  # What constraints fix: see `Split.equalities`.
    low_rank: LowRank | None = None
    squares: Sequence[Quadratic] = ()
