"""The clusterpath's sum of distances between rows."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from convexgraph.numerics import linalg
from convexgraph.numerics.kernels import kernel
from convexgraph.numerics.linalg import Array, components, symmetrize
from convexgraph.numerics.pattern import Pattern, blocks
from convexgraph.splits.mapped import Norms


class Fusion(Norms):
    """A group of p differences for each edge (j, k): row j less row k of Θ.

    The entry at j holds θ_jj − θ_kk instead, and the entry at k holds 0.
    """

    def __init__(self, p: int, first: Array, second: Array, weights: Array) -> None:
        self.p = p
        self.first = first
        self.second = second
        self.weights = weights
        self.starts = np.arange(len(first) + 1) * p
        self.offset = 0.0
        # L, on first use. It is shared with this split at other strengths.
        self._built: list[sparse.csr_array] = []

    @property
    def L(self) -> sparse.csr_array:
        if not self._built:
            j = self.first[:, None]
            k = self.second[:, None]
            m = np.arange(self.p)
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
        j = first[e]
        k = second[e]
        for m in range(len(theta)):
            z[e, m] = theta[j, m] - theta[k, m]
        z[e, j] = theta[j, j] - theta[k, k]
        z[e, k] = 0.0
    return z


@kernel
def gather(u: Array, first: Array, second: Array) -> Array:
    """Apply Lᵀ, and take the symmetric part."""
    p = u.shape[1]
    Y = np.zeros((p, p))
    for e in range(len(first)):
        j = first[e]
        k = second[e]
        kept = Y[j, k], Y[k, j], Y[k, k]
        for m in range(p):
            Y[j, m] += u[e, m]
        for m in range(p):
            Y[k, m] -= u[e, m]
        Y[j, k] = kept[0]
        Y[k, j] = kept[1]
        Y[k, k] = kept[2] - u[e, j]
    return symmetrize(Y)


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
