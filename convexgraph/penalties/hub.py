"""The hub penalty, min λ₁‖off(Z)‖₁ + λ₂‖off(V)‖₁ + λ₃ Σ_j ‖off(V)_j‖_q over Θ = Z + V + Vᵀ."""

from functools import partial
from typing import Self

import numpy as np

from convexgraph.arguments import one_of
from convexgraph.numerics.linalg import Array
from convexgraph.splits.base import Split
from convexgraph.splits.hub import HubParts, HubProx
from convexgraph.terms.description_length import pairs, price_of_one_more, subset_length
from convexgraph.terms.findings import EdgeEvidence, Finding, Reading, Solved
from convexgraph.terms.ranges import Geometric, Range, Relative
from convexgraph.terms.regularizer import Regularizer, Strength
from convexgraph.terms.sample import Sample
from convexgraph.terms.term import Formula

VARIABLES_PER_HUB = 5  # Where more of the variables are hubs, the word has lost its meaning.
LEAST_HUB_PRICE = 0.01  # Of λ₁, where λ₂ is so large that Corollary 3 would make λ₃ negative.
# The exponents of p − 1 from which a hub pays off. The last allows no hub, so that "none" is always
# a candidate, and yet is inside Corollary 3's range after rounding.
REACHES = (0.4, 0.6, 0.8, 1 - 1e-14)
TIE_BREAK = 1.1  # For q = 1, the factor that makes V dearer than Z.
DISCOUNTS = (0.25, 0.5, 0.75)  # The values of λ₂ to try, as shares of 2λ₁.
FURTHER_EDGE = 0.2  # What the authors' BIC counts for each of a hub's edges after its first.


class Hub(Regularizer):
    """The penalty of Tan et al. (2014), which lets a few variables have many edges.

    It is min λ₁‖off(Z)‖₁ + λ₂‖off(V)‖₁ + λ₃ Σ_j ‖off(V)_j‖_q over Θ = Z + V + Vᵀ. The hubs are
    the non-zero columns of V.

    Parameters
    ----------
    lam1, lam2, lam3 : float or list of float, optional
        The prices of an ordinary edge, of a hub's edge and of a hub. Leave one out, or give a
        list, to tune it.
    q : {2, 1, numpy.inf}
        The norm on V's columns.
    """

    _strengths = ("lam1", "lam2", "lam3")
    _avoids_matrices = True

    def __init__(
        self, lam1: Strength = None, lam2: Strength = None, lam3: Strength = None, q: float = 2
    ) -> None:
        self.lam1 = self._tunable("lam1", lam1)
        self.lam2 = self._tunable("lam2", lam2)
        self.lam3 = self._tunable("lam3", lam3)
        self.q = one_of(np.inf if str(q) == "inf" else q, (1, 2, np.inf), "Hub's q")

    def _formula(self) -> Formula:
        a, b, c = map(self._shown, self._strengths)
        q = {1: ("₁", "1"), 2: ("₂", "2"), np.inf: ("_∞", r"\infty")}[self.q]
        return Formula(
            f"{a[0]}·‖off(Z)‖₁ + {b[0]}·‖off(V)‖₁ + {c[0]}·Σ_j ‖off(V)_j‖{q[0]}",
            rf"{a[1]}\,\|\operatorname{{off}}(Z)\|_1 + {b[1]}\,\|\operatorname{{off}}(V)\|_1"
            rf" + {c[1]}\sum_j\|\operatorname{{off}}(V)_j\|_{q[1]}",
            "Θ = Z + V + Vᵀ",
            r"\Theta = Z + V + V^\top",
        )

    def _range(self, name: str, sample: Sample) -> Range:
        if name == "lam1" and None in (self.lam2, self.lam3):
            return Geometric(reach=1 / min(DISCOUNTS))  # So little of λ₁ may a hub's edge cost.
        fractions = DISCOUNTS if name == "lam2" and self.lam3 is None else REACHES
        return Relative(partial(self._place, name, p=sample.p), fractions)

    def _place(self, name: str, fraction: float, p: int) -> float:
        """Stay in Corollary 3's range, λ₂ + λ₃/(p−1)^(1/s) ≤ 2λ₁ ≤ λ₂ + λ₃.

        Outside it, the model is a lasso or has no Z. Inside, a hub pays off from about
        (p−1)^fraction edges.
        """
        reach = max(p - 1, 1) ** (fraction * (1 - 1 / self.q))
        if self.q == 1:  # The range is one point, where V and Z tie for every edge. Let Z win.
            reach = TIE_BREAK
        if name == "lam1":
            return (self.lam2 + self.lam3 / reach) / 2
        if name == "lam3":
            return max(2 * self.lam1 - self.lam2, LEAST_HUB_PRICE * self.lam1) * reach
        if self.lam3 is None:
            return 2 * self.lam1 * fraction
        return max(2 * self.lam1 - self.lam3 / reach, 0.0)

    def _limits(self, p: int) -> dict[str, int]:
        return {"hubs": _most_hubs(p)}

    def _bind(self, sample: Sample) -> list[Split]:
        return [HubProx(sample.p) if self.q == 2 else HubParts(sample.p, self.q)]

    def _reading(self, solved: Solved) -> Reading:
        Z = solved.parts["Z"]
        V = solved.parts["V"]
        p = Z.shape[0]
        hubs = np.flatnonzero((V != 0).sum(axis=0))
        ordinary_edges = ((Z != 0).sum() - np.count_nonzero(Z.diagonal())) / 2
        edges_of_hubs = (V + V.T != 0).sum() / 2
        degrees = p + ordinary_edges + len(hubs) + FURTHER_EDGE * (edges_of_hubs - len(hubs))
        return Reading(NO_HUBS.at(hubs), degrees=float(degrees))


class Hubs(Finding):
    """The variables that have many edges. Naming them can shorten a graph's description."""

    def description_length(self, p: int, j: Array, k: Array) -> float:
        return _graph_length(j, k, self.marks(p)) - subset_length(pairs(p), len(j))

    def confirmed(self, edges: EdgeEvidence, most: int | None) -> tuple[Self, Array]:
        """Name as many of the best connected variables as make the description shortest.

        A pair with a hub in it is then likelier to be an edge, and so needs less evidence.
        """
        p, j, k, surplus, confirmed = edges
        most = _most_hubs(p) if most is None else most
        degrees = np.bincount(np.append(j[confirmed], k[confirmed]), minlength=p)
        choices = [degrees > level for level in np.unique(degrees)[::-1]]
        allowed = [choice for choice in choices if choice.sum() <= most]
        is_hub = min(allowed, key=partial(_graph_length, j[confirmed], k[confirmed]))

        at_hub = is_hub[j] | is_hub[k]
        pairs_at_hubs = pairs(p) - pairs(p - is_hub.sum())
        price = price_of_one_more(pairs_at_hubs, (confirmed & at_hub).sum())
        return self.at(np.flatnonzero(is_hub)), confirmed | (at_hub & (surplus > price))

    def advice(self, p: int) -> str | None:
        if 2 * self.count <= p:
            return None
        return (
            f"Most variables are hubs: {self.count} of {p}. Try max_hubs=, or leave the strengths "
            "out."
        )


NO_HUBS = Hubs("hub", 0, "{counted}, linked to many others: {names}.", ())


def _graph_length(j: Array, k: Array, is_hub: Array) -> float:
    """Return the length that says which variables are hubs, their edges, and the other edges."""
    p = len(is_hub)
    count = int(is_hub.sum())
    at_hubs = int((is_hub[j] | is_hub[k]).sum())
    return (
        subset_length(p, count)
        + subset_length(pairs(p) - pairs(p - count), at_hubs)
        + subset_length(pairs(p - count), len(j) - at_hubs)
    )


def _most_hubs(p: int) -> int:
    return max(p // VARIABLES_PER_HUB, 1)
