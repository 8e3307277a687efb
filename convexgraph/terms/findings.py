"""What a term finds in a solution, beyond its edges and clusters."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from convexgraph.data.tree import Tree
from convexgraph.numerics.freedom import LowRank
from convexgraph.numerics.linalg import Array
from convexgraph.splits.base import Parts, Split


class Solved(NamedTuple):
    """One of a term's splits, at the solution. On large problems Θ and the parts may be sparse."""

    split: Split
    theta: Any
    z: Any
    parts: Parts
    labels: Array | None  # The clusters under all the penalties together.


class Reading(NamedTuple):
    """Everything that a term reads from a solution. A field that is None says nothing."""

    finding: Finding | None = None
    cluster_names: list[Hashable] | None = None
    tree: Tree | None = None
    edge_part: str | None = None  # The name of the part that holds the edges, where Θ does not.
    degrees: float | None = None  # The published degrees of freedom, for the term on its own.
    low_rank: LowRank | None = None  # Where Θ is a sparse matrix less one of low rank.
    no_refit: str | None = None  # Why there is no refit.
    parts: Parts | None = None  # Further parts, which follow from the split's own.


NOTHING = Reading()


class EdgeEvidence(NamedTuple):
    """A refit's edges among p variables, and how well the data supports each."""

    p: int
    j: Array
    k: Array
    surplus: Array  # The deviance that each saves, less the price of a parameter.
    confirmed: Array  # Marks those whose surplus also pays for saying which pair they are.


@dataclass(frozen=True)
class Finding:
    """Things of one kind that a term has found, such as hubs or hidden factors.

    The fields are all that a summary, a table or a report needs, and they are what is saved. A
    subclass can also override the methods by which tuning weighs the finding.

    Attributes
    ----------
    noun : str
        What one of them is called. Its plural names a column of `Selection.scores`.
    count : int
    sentence : str
        The report's sentence. "{counted}" becomes the count with the noun, and "{names}" the
        variables' names.
    variables : tuple of int, optional
        Their positions, if they are variables. These get a column in `Fit.nodes`, a frequency in
        the bootstrap, and a ring in pictures.
    """

    noun: str
    count: int
    sentence: str
    variables: tuple[int, ...] | None = None

    @property
    def plural(self) -> str:
        return f"{self.noun}s"

    def marks(self, p: int) -> Array:
        """Mark its variables among all p."""
        return np.isin(np.arange(p), self.variables or ())

    def at(self, variables: Array) -> Self:
        """Return the same kind of finding, of the variables at these positions."""
        return replace(self, count=len(variables), variables=tuple(variables.tolist()))

    def saved(self) -> dict[str, Any]:
        """Return the fields for a saved file, from which `Finding.loaded` makes it again."""
        return {name: getattr(self, name) for name in Finding.__dataclass_fields__}

    @staticmethod
    def loaded(saved: dict[str, Any], p: int) -> Finding:
        """Undo `saved`. A loaded fit is not tuned, and so needs no subclass."""
        finding = Finding(str(saved["noun"]), int(saved["count"]), str(saved["sentence"]))
        if saved["variables"] is None:
            return finding
        return finding.at(np.arange(p)[saved["variables"]])

    def description_length(self, p: int, j: Array, k: Array) -> float:
        """Return what naming it adds to the description of these edges. A saving is negative."""
        return 0.0

    def confirmed(self, edges: EdgeEvidence, most: int | None) -> tuple[Self, Array]:
        """Return what a refit bears out of it, up to `most`, and mark the edges to keep."""
        return self, edges.confirmed

    def advice(self, p: int) -> str | None:
        """Return a note, if a chosen fit has found so much that it says nothing."""
        return None
