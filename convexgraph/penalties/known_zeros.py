"""The constraint that given pairs have no edge."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from convexgraph.data.names import positions
from convexgraph.errors import counted
from convexgraph.numerics.pattern import Pattern
from convexgraph.splits.base import Split
from convexgraph.splits.restriction import Restriction
from convexgraph.terms.regularizer import Regularizer
from convexgraph.terms.sample import Sample
from convexgraph.terms.term import Formula


class KnownZeros(Regularizer):
    """The constraint θ_jk = θ_kj = 0 on given pairs.

    With the Gaussian loss and no penalty, this is the maximum-likelihood fit of a given graph.

    Parameters
    ----------
    pairs : iterable of pairs, or DataFrame with two columns
        The names of the variables that are not joined, such as ``networkx.non_edges(graph)``.
    """

    _strengths = ()

    def __init__(self, pairs: Iterable[tuple[Hashable, Hashable]]) -> None:
        rows: Any = pairs.to_numpy() if isinstance(pairs, pd.DataFrame) else pairs
        checked = []
        for pair in rows.tolist() if isinstance(rows, np.ndarray) else rows:
            if isinstance(pair, str) or not hasattr(pair, "__len__") or len(pair) != 2:
                raise ValueError(f"KnownZeros takes a list of pairs of names, but got {pair!r}.")
            first, second = pair
            if first == second:
                raise ValueError(f"KnownZeros' pair {pair!r} is on the diagonal. Remove it.")
            checked.append((first, second))
        self.pairs = tuple(checked)

    def __repr__(self) -> str:
        return f"KnownZeros({counted(len(self.pairs), 'pair')})"

    def _formula(self) -> Formula:
        pairs = counted(len(self.pairs), "given pair")
        return Formula("", "", f"θ_jk = 0 for {pairs}", rf"\theta_{{jk}} = 0 \text{{ for {pairs}}}")

    def _bind(self, sample: Sample) -> list[Split]:
        named = [name for pair in self.pairs for name in pair]
        first, second = positions(sample.names, named, "the data's variables").reshape(-1, 2).T
        zeros = np.zeros((sample.p, sample.p), dtype=bool)
        zeros[first, second] = zeros[second, first] = True
        return [Restriction(Pattern(zeros=zeros))]
