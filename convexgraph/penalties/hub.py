"""The hub penalty, min λ₁‖off(Z)‖₁ + λ₂‖off(V)‖₁ + λ₃ Σ_j ‖off(V)_j‖_q over Θ = Z + V + Vᵀ."""

from functools import partial

import numpy as np

from convexgraph.arguments import one_of
from convexgraph.numerics.linalg import off
from convexgraph.splits.base import Split
from convexgraph.splits.hub import HubParts, HubProx
from convexgraph.terms.ranges import Geometric, Range, Relative
from convexgraph.terms.regularizer import Findings, Regularizer, Solved, Strength
from convexgraph.terms.sample import Sample
from convexgraph.terms.term import Formula

LEAST_HUB_PRICE = 0.01  # Of λ₁, where λ₂ is so large that Corollary 3 would make λ₃ negative.
# The exponents of p − 1 from which a hub pays off. The last allows no hub, so that "none" is always
# a candidate, and yet is inside Corollary 3's range after rounding.
REACHES = (0.4, 0.6, 0.8, 1 - 1e-14)
TIE_BREAK = 1.1
DISCOUNTS = (0.25, 0.5, 0.75)  # Of λ₂ against 2λ₁.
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
    _hubs = True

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
            return Geometric()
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

    def _threshold(self) -> float:
        return min(self.lam1, self.lam2 / 2)  # Theorem 1

    def _bind(self, sample: Sample) -> list[Split]:
        return [HubProx(sample.p) if self.q == 2 else HubParts(sample.p, self.q)]

    def _findings(self, solved: Solved) -> Findings:
        Z = solved.parts["Z"]
        V = solved.parts["V"]
        hubs = np.flatnonzero(V.any(axis=0))
        ordinary = np.count_nonzero(off(Z)) / 2
        of_hubs = np.count_nonzero(V + V.T) / 2
        degrees = len(Z) + ordinary + len(hubs) + FURTHER_EDGE * (of_hubs - len(hubs))
        return Findings(hubs, degrees=degrees)
