"""The clusterpath penalty, λ·p·κ·Σ_{j<k} w_jk·d_jk(Θ)."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from convexgraph.arguments import whole_number
from convexgraph.data.names import aligned
from convexgraph.data.tables import as_matrix
from convexgraph.numerics import linalg
from convexgraph.numerics.kernels import kernel
from convexgraph.numerics.linalg import Array, components, regular_inverse
from convexgraph.numerics.pattern import Pattern, blocks
from convexgraph.penalties.lasso import Lasso
from convexgraph.splits.base import Split
from convexgraph.splits.fusion import Fusion, squared_distances
from convexgraph.splits.restriction import Restriction
from convexgraph.terms.ranges import Fusing, Range
from convexgraph.terms.regularizer import Regularizer, Strength
from convexgraph.terms.sample import Sample
from convexgraph.terms.term import Formula

STEADYING = 0.01  # Of the least variance: a lasso that bounds Θ, but hardly moves a fusion.
LARGEST_EXPONENT = 300.0  # So that no weight underflows, and the graph stays connected.


class Clusterpath(Regularizer):
    """The penalty λ·p·κ·Σ_{j<k} w_jk·d_jk(Θ) of Touw et al. (2024), which clusters variables.

    Here d_jk² = (θ_jj − θ_kk)² + Σ_{m∉{j,k}} (θ_jm − θ_km)² and κ = 1/(√(p−1)·Σ_{j<k} w_jk).
    The default weights are exp(−φ·d_jk²/mean(d²)), with d taken on the inverse of the loss's
    matrix, for the pairs of near neighbours and those that a minimum spanning tree adds.

    Parameters
    ----------
    lam : float or list of float, optional
        The strength λ. Leave it out, or give a list, to tune it.
    k : int or list of int
        How many nearest neighbours each variable is drawn to.
    phi : float or list of float
        How fast the weights fall with distance.
    weights : array or DataFrame, optional
        Your own symmetric non-negative w, in place of `k` and `phi`. A DataFrame is matched
        by name. An infinite weight joins its pair at any strength, and is left out of κ.
    """

    _settings = ("k", "phi")
    _clusters = True

    def __init__(
        self,
        lam: Strength = None,
        k: int | Iterable[int] = 5,
        phi: float | Iterable[float] = 1.0,
        weights: Any = None,
    ) -> None:
        self.lam = self._tunable("lam", lam)
        self.k = self._tunable("k", k, whole_number)
        self.phi = self._tunable("phi", phi)
        self.weights = (
            None if weights is None else as_matrix(weights, "Clusterpath's weights", True)
        )
        if weights is not None and (self.k, self.phi) != (5, 1.0):
            raise ValueError("Clusterpath takes either weights=, or k and phi to build them.")

    def _formula(self) -> Formula:
        lam = self._shown()
        text = f"{lam[0]}·p·κ·Σ_{{j<k}} w_jk d_jk(Θ)"
        latex = rf"{lam[1]}\,p\kappa\sum_{{j<k}} w_{{jk}}\,d_{{jk}}(\Theta)"
        if self.weights is not None:
            return Formula(text, latex)
        where = f"w from k = {self.k}, φ = {self.phi}"
        return Formula(text, latex, where, rf"w \text{{ from }} k = {self.k},\ \phi = {self.phi}")

    def _range(self, name: str, sample: Sample) -> Range:
        return Fusing(steadying=Lasso(STEADYING * float(sample.matrix.diagonal().min())))

    def _bind(self, sample: Sample) -> list[Split]:
        if self.weights is None:
            W = default_weights(sample.matrix, self.k, self.phi)
        else:
            W = aligned(self.weights, sample.names, "Clusterpath's weights")
        p = len(W)
        joined = np.isinf(linalg.off(W))
        splits: list[Split] = []
        first, second = np.nonzero(np.triu(np.where(joined, 0.0, W), 1))
        if len(first):
            weights = W[first, second] * p / (np.sqrt(p - 1) * W[first, second].sum())
            splits.append(Fusion(p, first.copy(), second.copy(), weights))
        if joined.any():
            labels = components(p, *map(np.ascontiguousarray, np.nonzero(joined)))
            splits.append(Restriction(Pattern(ties=blocks(labels, True), labels=labels)))
        return splits


def default_weights(S: Array, k: int, phi: float) -> Array:
    """Return the weights, up to a common factor, which κ removes."""
    p = len(S)
    if p == 1:
        return np.zeros((1, 1))
    theta = regular_inverse(S)
    ridge = S.diagonal().mean()
    while theta is None:  # More than once only where S is far from positive semidefinite.
        theta = linalg.inverse(linalg.shifted(S, ridge))
        ridge = 2 * ridge
    distances = squared_distances(theta)
    distances /= distances.sum() / (p * (p - 1)) or 1.0
    np.fill_diagonal(distances, np.inf)
    near = np.zeros((p, p), dtype=bool)
    near[np.arange(p)[:, None], np.argsort(distances, kind="stable")[:, : min(k, p - 1)]] = True
    near |= near.T
    _connect(near, distances)
    W = np.zeros((p, p))
    W[near] = np.exp(-np.minimum(phi * (distances[near] - distances.min()), LARGEST_EXPONENT))
    return W


@kernel
def _connect(near: Array, distances: Array) -> None:
    """Add the edges of a minimum spanning tree in which the present edges are free (Prim)."""
    p = len(near)
    cost = np.full(p, np.inf)
    via = np.zeros(p, dtype=np.int64)
    done = np.zeros(p, dtype=np.bool_)
    j = 0
    for _ in range(p - 1):
        done[j] = True
        best = -1
        for k in range(p):
            if not done[k]:
                length = -1.0 if near[j, k] else distances[j, k]
                if length < cost[k]:
                    cost[k] = length
                    via[k] = j
                if best < 0 or cost[k] < cost[best]:
                    best = k
        j = best
        near[j, via[j]] = near[via[j], j] = True
