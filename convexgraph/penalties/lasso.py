"""The lasso, λ‖W ∘ off(Θ)‖₁."""

from typing import Any

import numpy as np

from convexgraph.arguments import one_of
from convexgraph.data.names import aligned
from convexgraph.data.tables import as_matrix
from convexgraph.numerics.linalg import off
from convexgraph.numerics.pattern import Pattern
from convexgraph.splits.absolute_values import AbsoluteValues
from convexgraph.splits.base import Split
from convexgraph.splits.restriction import Restriction
from convexgraph.terms.regularizer import Regularizer, Strength
from convexgraph.terms.sample import Sample
from convexgraph.terms.term import Formula


class Lasso(Regularizer):
    """The penalty λ‖W ∘ off(Θ)‖₁, summed over both triangles, which removes edges.

    Parameters
    ----------
    lam : float or list of float, optional
        The strength λ. Leave it out, or give a list, to tune it.
    weights : array or DataFrame, optional
        The symmetric non-negative W. A DataFrame is matched by name. An infinite weight, as in
        the adaptive lasso's ``1 / abs(earlier.matrix)``, is a known zero at any strength.
    diagonal : bool
        Penalise the diagonal too.
    """

    _avoids_matrices = True

    def __init__(self, lam: Strength = None, weights: Any = None, diagonal: bool = False) -> None:
        self.lam = self._tunable("lam", lam)
        self.weights = None if weights is None else as_matrix(weights, "Lasso's weights", True)
        self.diagonal = bool(one_of(diagonal, (False, True), "Lasso's diagonal"))

    def _formula(self) -> Formula:
        lam = self._shown()
        text, latex = (
            ("Θ", r"\Theta") if self.diagonal else ("off(Θ)", r"\operatorname{off}(\Theta)")
        )
        if self.weights is not None:
            text = f"W ∘ {text}"
            latex = rf"W \circ {latex}"
        return Formula(f"{lam[0]}·‖{text}‖₁", rf"{lam[1]}\,\|{latex}\|_1")

    def _bind(self, sample: Sample) -> list[Split]:
        if self.weights is None:
            return [AbsoluteValues(1.0, float(self.diagonal))]
        weights = aligned(self.weights, sample.names, "Lasso's weights")
        weights = weights if self.diagonal else off(weights)
        zeros = np.isinf(weights)
        weights = np.where(zeros, 0.0, weights)
        splits: list[Split] = [AbsoluteValues(weights, weights.diagonal())]
        if zeros.any():
            splits.append(Restriction(Pattern(zeros=zeros)))
        return splits
