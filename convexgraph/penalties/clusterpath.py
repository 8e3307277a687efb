"""The clusterpath penalty, λ·p·κ·Σ_{j<k} w_jk·d_jk(Θ)."""

from typing import Any

import numpy as np
from scipy import sparse

from convexgraph.data.tables import aligned, as_matrix, whole_number
from convexgraph.losses import Loss
from convexgraph.losses.gaussian import regular_inverse
from convexgraph.numerics import linalg
from convexgraph.numerics.linalg import Array, components, symmetrize
from convexgraph.numerics.pattern import Pattern, blocks
from convexgraph.numerics.runtime import kernel
from convexgraph.splits.base import Regularizer, Split, Strength
from convexgraph.splits.mapped import Norms
from convexgraph.splits.restriction import Restriction
from convexgraph.terms.term import Formula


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
        self, lam: Strength = None, k: Any = 5, phi: Any = 1.0, weights: Any = None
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

    def _bind(self, loss: Loss) -> list[Split]:
        if self.weights is None:
            W = default_weights(loss._matrix, self.k, self.phi)
        else:
            W = aligned(self.weights, loss.names, "Clusterpath's weights")
        p, joined = len(W), np.isinf(linalg.off(W))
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
    theta, ridge = regular_inverse(S), S.diagonal().mean()
    while theta is None:  # More than once only where S is far from positive semidefinite.
        theta, ridge = linalg.inverse(linalg.shifted(S, ridge)), 2 * ridge
    distances = squared_distances(theta)
    distances /= distances.sum() / (p * (p - 1)) or 1.0
    np.fill_diagonal(distances, np.inf)
    near = np.zeros((p, p), dtype=bool)
    near[np.arange(p)[:, None], np.argsort(distances, kind="stable")[:, : min(k, p - 1)]] = True
    near |= near.T
    _connect(near, distances)
    W = np.zeros((p, p))
    W[near] = np.exp(-np.minimum(phi * (distances[near] - distances.min()), 300.0))
    return W


@kernel
def squared_distances(theta: Array) -> Array:
    """Return d_jk² for all pairs."""
    p = len(theta)
    D = np.zeros((p, p))
    for j in range(p):
        for k in range(j):
            total = (theta[j, j] - theta[k, k]) ** 2
            for m in range(p):
                total += (theta[j, m] - theta[k, m]) ** 2 * (m != j and m != k)
            D[j, k] = D[k, j] = total
    return D


@kernel
def _connect(near: Array, distances: Array) -> None:
    """Add the edges of a minimum spanning tree in which the present edges are free (Prim)."""
    p = len(near)
    cost, via, done = np.full(p, np.inf), np.zeros(p, dtype=np.int64), np.zeros(p, dtype=np.bool_)
    j = 0
    for _ in range(p - 1):
        done[j], best = True, -1
        for k in range(p):
            if not done[k]:
                length = -1.0 if near[j, k] else distances[j, k]
                if length < cost[k]:
                    cost[k], via[k] = length, j
                if best < 0 or cost[k] < cost[best]:
                    best = k
        j = best
        near[j, via[j]] = near[via[j], j] = True


class Fusion(Norms):
    """A group of p differences for each edge (j, k): row j less row k of Θ.

    The entry at j holds θ_jj − θ_kk instead, and the entry at k holds 0.
    """

    def __init__(self, p: int, first: Array, second: Array, weights: Array) -> None:
        self.p, self.first, self.second, self.weights = p, first, second, weights
        self.starts, self.offset = np.arange(len(first) + 1) * p, 0.0
        self._built: list[Any] = []  # L, on first use; shared with this split at other strengths.

    @property
    def L(self) -> Any:
        if not self._built:
            j, k, m = self.first[:, None], self.second[:, None], np.arange(self.p)
            used = (m != k).ravel()
            columns = np.stack([j * self.p + m, k * self.p + np.where(m == j, k, m)], axis=-1)
            entries = np.tile([1.0, -1.0], used.sum()), columns.reshape(-1, 2)[used].ravel()
            pointers = np.append(0, 2 * np.cumsum(used))
            self._built.append(sparse.csr_array((*entries, pointers), (len(used), self.p**2)))
        return self._built[0]

    def lift(self, theta: Array) -> Array:
        return differences(theta, self.first, self.second).ravel()

    def adjoint(self, u: Array) -> Array:
        return gather(u.reshape(-1, self.p), self.first, self.second)

    def weigh(self, metric: Array) -> Array:
        variance = 1 / metric
        sums = variance[self.first] + variance[self.second]
        own = variance.diagonal()
        sums[np.arange(len(sums)), self.first] = own[self.first] + own[self.second]
        return 1 / sums.ravel()

    def pattern(self, z: Array) -> Pattern:
        return self._fused(~linalg.nonzero_rows(z.reshape(-1, self.p)))

    def limit(self, p: int) -> Pattern:
        return self._fused(self.weights > 0)

    def _fused(self, edges: Array) -> Pattern:
        labels = components(self.p, self.first[edges], self.second[edges])
        return Pattern(ties=blocks(labels, True) if edges.any() else None, labels=labels)


@kernel
def differences(theta: Array, first: Array, second: Array) -> Array:
    """Apply L: return a row of differences for each edge."""
    z = np.empty((len(first), len(theta)))
    for e in range(len(first)):
        j, k = first[e], second[e]
        for m in range(len(theta)):
            z[e, m] = theta[j, m] - theta[k, m]
        z[e, j], z[e, k] = theta[j, j] - theta[k, k], 0.0
    return z


@kernel
def gather(u: Array, first: Array, second: Array) -> Array:
    """Apply Lᵀ, and take the symmetric part."""
    p = u.shape[1]
    Y = np.zeros((p, p))
    for e in range(len(first)):
        j, k = first[e], second[e]
        kept = Y[j, k], Y[k, j], Y[k, k]
        for m in range(p):
            Y[j, m] += u[e, m]
        for m in range(p):
            Y[k, m] -= u[e, m]
        Y[j, k], Y[k, j], Y[k, k] = kept[0], kept[1], kept[2] - u[e, j]
    return symmetrize(Y)
