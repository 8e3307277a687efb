"""The group lasso over blocks of Θ, λ Σ_ab ‖off(Θ)_ab‖_F."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from convexgraph.data.names import positions, unique_names
from convexgraph.errors import listing
from convexgraph.numerics.linalg import Array
from convexgraph.numerics.pattern import Pattern, untied
from convexgraph.splits.base import Split
from convexgraph.splits.capabilities import Roomy, Saturating
from convexgraph.splits.mapped import Norms
from convexgraph.terms.regularizer import Regularizer, Strength
from convexgraph.terms.sample import Sample
from convexgraph.terms.term import Formula


class GroupLasso(Regularizer):
    """The penalty λ Σ_a Σ_b ‖off(Θ)_ab‖_F, which removes all edges between two groups at once.

    The sum runs over all ordered pairs of groups, a group with itself included. So it counts
    both triangles, and with a group for each variable it is the lasso.

    Parameters
    ----------
    lam : float or list of float, optional
        The strength λ. Leave it out, or give a list, to tune it.
    groups : Series, dict or list
        Each variable's group, by name or in the variables' order. Or lists of members, in a
        list or a dict. Every variable is in exactly one group.
    """

    def __init__(self, lam: Strength = None, groups: Any = None) -> None:
        self.lam = self._tunable("lam", lam)
        if isinstance(groups, pd.DataFrame) and groups.shape[1] == 1:
            groups = groups.iloc[:, 0]
        if not pd.api.types.is_list_like(groups) or isinstance(groups, pd.DataFrame):
            raise TypeError("GroupLasso needs groups=: a Series or dict from variable to group.")
        named = isinstance(groups, Mapping | pd.Series)
        pairs = list(groups.items() if named else enumerate(groups))
        if all(pd.api.types.is_list_like(members) for _, members in pairs):
            pairs = [(name, group) for group, members in pairs for name in members]
            named = True
        if blank := [name for name, group in pairs if pd.isna(group) is not False]:
            raise ValueError(f"GroupLasso's groups give no single group for {listing(blank)}.")
        self._members = (
            unique_names((n for n, _ in pairs), "GroupLasso's groups") if named else None
        )
        self._labels = pd.factorize(pd.Series([group for _, group in pairs], dtype=object))[0]

    def _formula(self) -> Formula:
        lam = self._shown()
        latex = rf"{lam[1]}\sum_{{a,b}}\|\operatorname{{off}}(\Theta)_{{ab}}\|_F"
        return Formula(f"{lam[0]}·Σ_ab ‖off(Θ)_ab‖_F", latex)

    def _bind(self, sample: Sample) -> list[Split]:
        labels = self._labels
        if self._members is not None:
            labels = labels[positions(self._members, sample.names, "GroupLasso's groups")]
        if len(labels) != sample.p:
            raise ValueError(
                f"GroupLasso has {len(labels)} group labels for {sample.p} variables. "
                "Give one for each, or a Series indexed by their names."
            )
        return [BlockNorms(labels)] if len(labels) > 1 else []


class BlockNorms(Norms, Roomy, Saturating):
    """One group for each unordered pair of groups, over its entries in the upper triangle."""

    def __init__(self, labels: Array) -> None:
        p = len(labels)
        rows, columns = np.triu_indices(p, 1)
        block = untied(labels.max() + 1)[labels[rows], labels[columns]]
        order = np.argsort(block, kind="stable")
        rows = rows[order]
        columns = columns[order]
        starts = np.append(np.unique(block[order], return_index=True)[1], len(order))
        within = (labels[rows] == labels[columns])[starts[:-1]]
        entries = (np.ones(len(order)), (np.arange(len(order)), rows * p + columns))
        L = sparse.csr_array(entries, shape=(len(order), p * p))
        super().__init__(L, starts, np.where(within, np.sqrt(2), 2.0))

    def pattern(self, z: Array) -> Pattern:
        return Pattern(zeros=self.adjoint(np.repeat(self.norms(z) == 0, np.diff(self.starts))) > 0)

    def room(self) -> Array:
        lengths = np.diff(self.starts)
        return self.adjoint(np.repeat(self.lam[0] * self.weights / np.sqrt(lengths), lengths))

    def ceiling(self, G: Array, which: int) -> float:
        return float((2 * self.norms(self.lift(G)) / self.weights).max())
