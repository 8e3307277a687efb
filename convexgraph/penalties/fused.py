"""The fused penalty, λ Σ ‖Θ_k − Θ_l‖₁ over pairs of classes."""

from typing import Any

import numpy as np

from convexgraph.arguments import non_negative
from convexgraph.data.names import positions
from convexgraph.errors import listing
from convexgraph.splits.across import FUSED, Across
from convexgraph.splits.base import Split
from convexgraph.splits.neighbours import Neighbours
from convexgraph.terms.regularizer import Regularizer, Strength
from convexgraph.terms.sample import Sample
from convexgraph.terms.term import Formula


class Fused(Regularizer):
    """The penalty λ Σ_{k<l} ‖Θ_k − Θ_l‖₁, diagonal included, which makes classes' entries equal.

    With `Gaussian` and `Lasso` it is the fused graphical lasso of Danaher, Wang & Witten (2014),
    and along an order the time-varying graphical lasso of Hallac et al. (2017).

    Parameters
    ----------
    lam : float or list of float, optional
        The strength λ. Leave it out, or give a list, to tune it.
    over : None, "order" or networkx.Graph
        Sum over all pairs of classes, over each and the next, or over the edges of a graph whose
        nodes are the classes. An edge's ``weight``, if it has one, multiplies its term.
    """

    _joins = True

    def __init__(self, lam: Strength = None, over: Any = None) -> None:
        self.lam = self._tunable("lam", lam)
        is_graph = hasattr(over, "edges") and hasattr(over, "nodes")
        if not (is_graph or over is None or (isinstance(over, str) and over == "order")):
            raise ValueError(
                f"Fused's over must be None, 'order' or a networkx graph, not {over!r}."
            )
        self.over = over.copy() if is_graph else over

    def _formula(self) -> Formula:
        lam = self._shown()
        pairs = "k<l" if self.over is None else "l=k+1" if self.over == "order" else "k~l"
        latex = rf"{lam[1]}\sum_{{{pairs}}}\|\Theta^{{(k)}} - \Theta^{{(l)}}\|_1".replace(
            "~", r" \sim "
        )
        return Formula(f"{lam[0]}·Σ_{{{pairs}}} ‖Θ_k − Θ_l‖₁", latex)

    def _bind(self, sample: Sample) -> list[Split]:
        assert sample.classes is not None
        if self.over is None or self.over == "order":
            return [Across(sample.shape, (FUSED,), ordered=self.over is not None)]
        nodes = list(self.over.nodes)
        number = dict(zip(nodes, positions(sample.classes, nodes, "the classes").tolist()))
        if absent := [name for k, name in enumerate(sample.classes) if k not in number.values()]:
            raise ValueError(f"Fused's graph lacks the class {listing(absent)}. Add it as a node.")
        edges = [
            (number[a], number[b], weight)
            for a, b, weight in self.over.edges(data="weight", default=1.0)
            if a != b and non_negative(weight, f"The weight of Fused's edge {(a, b)!r}") > 0
        ]
        if not edges:
            return []
        first, second, weights = map(np.array, zip(*edges))
        return [Neighbours(sample.shape, first, second, weights.astype(float))]
