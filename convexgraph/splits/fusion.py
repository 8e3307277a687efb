"""The split for the clusterpath penalty, a weighted sum of distances between rows of Θ."""

import numpy as np
from scipy import sparse

from convexgraph.numerics import linalg
from convexgraph.numerics.kernels import kernel
from convexgraph.numerics.linalg import Array, components, symmetrize
from convexgraph.numerics.pattern import Pattern, blocks
from convexgraph.splits.base import Parts
from convexgraph.splits.mapped import Norms


class Fusion(Norms):
    """The penalty λ Σ_e w_e·‖z_e‖₂, where z_e for the edge (j, k) is row j less row k of Θ.

    The entry at j holds θ_jj − θ_kk instead, and the entry at k holds 0. So z_e is zero exactly
    where swapping the variables j and k leaves Θ the same.
    """

    def __init__(self, p: int, first: Array, second: Array, weights: Array) -> None:
        self.p = p
        self.first = first
        self.second = second
        self.weights = weights
        self.starts = np.arange(len(first) + 1) * p
        self.offset = 0.0
        # This holds L from its first use on. The copies at other strengths share the list.
        self._built: list[sparse.csr_array] = []

    @property
    def coverage(self) -> None:
        return None  # Its rows are differences.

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

    def dual_parts(self, theta: Array, z: Array, u: Array) -> Parts:
        W = np.zeros((self.p, self.p))
        W[self.first, self.second] = self.weights
        return {"U": self.in_balls(u).reshape(-1, self.p), "W": W + W.T}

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
        """Return the pattern in which the marked edges are fused."""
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
        kept = Y[j, k], Y[k, j], Y[k, k]  # The plain loops are wrong at these three entries.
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
    """Return ‖z_e‖² for every pair of variables, as a p×p matrix."""
    p = len(theta)
    D = np.zeros((p, p))
    for j in range(p):
        for k in range(j):
            total = (theta[j, j] - theta[k, k]) ** 2
            for m in range(p):
                total += (theta[j, m] - theta[k, m]) ** 2 * (m != j and m != k)
            D[j, k] = D[k, j] = total
    return D
