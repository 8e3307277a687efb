"""The group penalty across classes, λ Σ_{j≠m} ‖(θ_jm^1, …, θ_jm^K)‖₂."""

from convexgraph.splits.across import SHARED, Across
from convexgraph.splits.base import Split
from convexgraph.terms.regularizer import Regularizer, Strength
from convexgraph.terms.sample import Sample
from convexgraph.terms.term import Formula


class Shared(Regularizer):
    """The penalty λ Σ_{j≠m} ‖(θ_jm^1, …, θ_jm^K)‖₂, which removes an edge from all classes at once.

    With `Gaussian` and `Lasso` it is the group graphical lasso of Danaher, Wang & Witten (2014).

    Parameters
    ----------
    lam : float or list of float, optional
        The strength λ. Leave it out, or give a list, to tune it.
    """

    _joins = True

    def __init__(self, lam: Strength = None) -> None:
        self.lam = self._tunable("lam", lam)

    def _formula(self) -> Formula:
        lam = self._shown()
        latex = rf"{lam[1]}\sum_{{j \ne m}}\|(\theta_{{jm}}^{{(k)}})_k\|_2"
        return Formula(f"{lam[0]}·Σ_{{j≠m}} ‖(θ_jm^k)_k‖₂", latex)

    def _bind(self, sample: Sample) -> list[Split]:
        return [Across(sample.shape, (SHARED,))]
