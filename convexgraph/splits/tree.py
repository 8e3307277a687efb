"""The split for the tree aggregation penalty (the tag-lasso).

The penalty is the least λ Σ_u ‖Γ_u‖₂ over the ways to write Θ = AΓ + D. Γ has a row for each node u
of the tree, A_ju is 1 where variable j is a leaf below u, and D is diagonal and non-negative. The
root's row is constant, and is not penalised. A node is *active* if its row is not zero, and the
variables with the same deepest active ancestor form a *block*.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from convexgraph.numerics import linalg
from convexgraph.numerics.kernels import kernel
from convexgraph.numerics.linalg import Array, nonzero_rows, off, sym
from convexgraph.numerics.pattern import Pattern, blocks
from convexgraph.splits.base import Conic, Lifted, Parts, Projection
from convexgraph.splits.capabilities import Saturating, Vanishing
from convexgraph.splits.shrinkage import row_norms, shrink_rows, softened

if TYPE_CHECKING:
    import cvxpy as cp

# A node's weight is the sum of its leaves' weights, over their number to this power. That measured
# better than either the sum or the mean.
LEAF_COUNT_POWER = 0.75
SLACK_CAP = 0.01  # The most that D counts in `dual`, as a share of λ. It explodes where θ_jj is 0.
RIDGE = 1e-9  # The share added to the diagonal of a system that redundant nodes make singular.


class TreeNorms(Lifted, Vanishing, Saturating):
    """The penalty as a split. z is Γ, with the leaves' rows first and the root's row last.

    The dual set holds the Y, not always symmetric, with ‖(AᵀY)_u‖ ≤ λ below the root, entries that
    sum to zero, and no positive diagonal entry. These conditions come from minimising the
    Lagrangian over Γ_u, over the root's constant and over D.
    """

    def __init__(self, parents: Array, p: int) -> None:
        self.parents = parents.copy()
        self.p = p
        self.A = np.ascontiguousarray(_sum_up(np.eye(self.p), self.parents).T)

    def size(self, entries: int) -> int:
        return entries + self.p * len(self.parents)

    def prox(self, v: Array, step: Array) -> Array:
        z = shrink_rows(v, step, self.lam[0])
        pull = 1 / step[-1]
        z[-1] = pull @ v[-1] / pull.sum()  # The nearest constant row is a weighted mean.
        return z

    def lift(self, theta: Array) -> Array:
        z = np.zeros((len(self.parents), self.p))
        z[: self.p] = off(theta)
        return z

    def weigh(self, metric: Array) -> Array:
        sums = _sum_up(softened(metric, self.lam[0]), self.parents)
        return sums / self.A.sum(axis=0)[:, None] ** LEAF_COUNT_POWER

    def groups(self) -> Array:
        return np.arange(len(self.parents)) * self.p

    def projector(self, metric: Array, weights: Array) -> Projection:
        gain, share = _gains(metric, weights, self.parents)
        return lambda theta, z: _project(theta, z, gain, share, self.parents)

    def owners(self, z: Array) -> Array:
        """Return each variable's deepest active node, which names its block."""
        return _owners(nonzero_rows(z), self.parents)[: self.p]

    def pattern(self, z: Array) -> Pattern:
        owners = self.owners(z)
        labels, partners = _blocks(owners, len(self.parents))
        ties = blocks(labels, False)
        rooted = owners == len(self.parents) - 1
        if rooted.any() and self.p > 1:
            constant = off(rooted[:, None] | rooted)  # These rows are the root's γ·1.
            ties[constant] = ties[constant][0]
        floors = np.flatnonzero(partners >= 0)
        return Pattern(ties=ties, floors=np.column_stack([floors, partners[floors]]), labels=labels)

    def limit(self, p: int) -> Pattern:
        return self.pattern(np.zeros((len(self.parents), p)))

    def settle(self, theta: Array, z: Array) -> tuple[float, Parts]:
        owners = self.owners(z)
        partners = _blocks(owners, len(self.parents))[1]
        Gamma, D = _decompose(theta, z, self.parents, owners, partners)
        return self.lam[0] * row_norms(Gamma[:-1]).sum(), {"Gamma": Gamma, "D": np.diag(D)}

    def dual(self, theta: Array, z: Array, u: Array) -> tuple[Array, float]:
        return sym(self._in_dual_set(theta, z, u)), 0.0

    def dual_parts(self, theta: Array, z: Array, u: Array) -> Parts:
        return {"U": self._in_dual_set(theta, z, u)}

    def _in_dual_set(self, theta: Array, z: Array, u: Array) -> Array:
        """Move the leaves' multipliers into the dual set, one condition after another.

        The diagonal is made non-positive, and zero where D is clearly positive, as it is at the
        optimum. A shift off the diagonal makes the sum zero. Last, Y is scaled into the balls,
        which keeps the other two conditions.
        """
        if self.p == 1:
            return np.zeros((1, 1))
        Y = u[: self.p].copy()
        diagonal = theta.diagonal()
        weights = 1 / (np.abs(diagonal) + 1e-8 * np.abs(diagonal).max() + 1e-100)
        slack = (diagonal - np.einsum("ju,uj->j", self.A, z)) * weights**2  # D, in Y's units
        slack = np.minimum(slack, SLACK_CAP * self.lam[0])
        np.fill_diagonal(Y, np.where(Y.diagonal() < -slack, np.minimum(Y.diagonal(), 0), 0.0))
        Y += self._tightening(Y, nonzero_rows(z), weights)
        spread = off(linalg.outer(weights))
        Y -= Y.sum() / spread.sum() * spread
        worst = row_norms(_sum_up(Y, self.parents)[:-1]).max()
        return Y * (self.lam[0] / max(worst, self.lam[0]))

    def _tightening(self, Y: Array, active: Array, weights: Array) -> Array:
        """Return a Newton step that makes ‖(AᵀY)_u‖ = λ at the active and the violated nodes.

        The step also makes Y's sum zero, and is the least change off the diagonal that does all
        this to first order. Scaling Y alone would loosen the bound in proportion to the solver's
        error. With the active constraints tight, it loosens only by the square of that error.
        """
        sums = _sum_up(Y, self.parents)
        norms = row_norms(sums)
        targets = self.lam[0] - norms
        tight = (active & (norms > self.lam[0] / 2)) | (targets < 0)
        sums[-1] = 1.0  # The root's condition is on Y's sum, whose gradient is a row of ones.
        norms[-1] = 1.0
        targets[-1] = -Y.sum()
        tight[-1] = True
        A = self.A[:, tight] * np.sqrt(weights)[:, None]
        normals = sums[tight] / norms[tight, None]
        normals = normals.T * np.sqrt(weights)[:, None]
        system = (A.T @ A) * (normals.T @ normals) - (A * normals).T @ (A * normals)
        system.flat[:: len(system) + 1] *= 1 + RIDGE
        _, amounts, failed = lapack.dposv(system, targets[tight])
        step = off((A * amounts) @ normals.T) * linalg.outer(np.sqrt(weights))
        return np.zeros_like(Y) if failed else step

    def ceiling(self, G: Array, which: int) -> float:
        return float(row_norms(_sum_up(G, self.parents)[:-1]).max())

    def conic(self, theta: cp.Expression, unit: Array) -> Conic:
        import cvxpy as cp

        p = self.p
        size = self.weigh(unit**-2.0)[:-1] ** -0.5
        top = size.max(axis=1)
        rows = cp.Variable(size.shape)
        root = cp.Variable()
        d = cp.Variable(p, nonneg=True)
        Gamma = cp.multiply(size, rows)
        gamma = unit.min() * root
        rest = theta - sparse.csr_array(self.A[:, :-1]) @ Gamma - gamma
        link = cp.multiply(1 / unit, rest) == cp.diag(d)

        def read(_: object) -> tuple[Array, Array]:
            z = np.vstack([Gamma.value, np.full(p, gamma.value)])
            return z, _sum_up(np.ascontiguousarray(link.dual_value / unit), self.parents)

        norms = cp.norm(cp.multiply(size / top[:, None], rows), 2, axis=1)
        return Conic([top @ norms], [link], read)


@kernel
def _sum_up(rows: Array, parents: Array) -> Array:
    """Return AᵀM: for each node, the sum of its leaves' rows."""
    sums = np.zeros((len(parents), rows.shape[1]))
    for u in range(len(parents)):
        if u < len(rows):
            for k in range(rows.shape[1]):
                sums[u, k] = rows[u, k]
        if parents[u] >= 0:
            for k in range(rows.shape[1]):
                sums[parents[u], k] += sums[u, k]
    return sums


@kernel
def _owners(active: Array, parents: Array) -> Array:
    """Return each node's deepest active ancestor, which may be itself, or else the root."""
    owners = np.arange(len(parents))
    for u in range(len(parents) - 2, -1, -1):
        if not active[u]:
            owners[u] = owners[parents[u]]
    return owners


@kernel
def _blocks(owners: Array, nodes: int) -> tuple[Array, Array]:
    """Number the blocks, and find for each j a k with (AΓ)_jj = θ_jk, or −1 if there is none."""
    p = len(owners)
    labels = np.empty(p, dtype=np.int64)
    partners = np.full(p, -1)
    first = np.full(nodes, -1)
    count = 0
    for j in range(p):
        k = first[owners[j]]
        if k < 0:
            first[owners[j]] = j
            labels[j] = count
            count += 1
            if owners[j] == nodes - 1 and p > 1:
                partners[j] = (j + 1) % p
        else:
            labels[j] = labels[k]
            partners[j] = k
            partners[k] = j
    return labels, partners


@kernel
def _decompose(
    theta: Array, z: Array, parents: Array, owners: Array, partners: Array
) -> tuple[Array, Array]:
    """Write Θ as AΓ + D. A node that owns a block takes its row from Θ, the others from z.

    The leaves take what is left, which is nothing where Θ has the blocks of z.
    """
    p = len(theta)
    nodes = len(parents)
    member = np.full(nodes, -1)
    for j in range(p):
        member[owners[j]] = j
    Gamma = np.zeros((nodes, p))
    total = np.zeros((nodes + 1, p))
    D = np.empty(p)
    for u in range(nodes - 1, -1, -1):
        above = total[parents[u]]
        j = u if u < p else member[u]
        if u == nodes - 1:
            total[u] = theta[j, partners[j]] if j >= 0 and p > 1 else z[u, 0]
        elif j < 0:
            for k in range(p):
                total[u, k] = above[k] + z[u, k]
        else:
            for k in range(p):
                total[u, k] = theta[j, k]
            if u < p:
                total[u, j] = min(above[j], theta[j, j])
                D[j] = theta[j, j] - total[u, j]
            elif partners[j] >= 0:
                total[u, j] = theta[j, partners[j]]
            else:
                total[u, j] = min(above[j] + z[u, j], theta[j, j])
        for k in range(p):
            Gamma[u, k] = total[u, k] - above[k]
    return Gamma, D


@kernel
def _gains(metric: Array, weights: Array, parents: Array) -> tuple[Array, Array]:
    """Compute the coefficients of `_project`, which depend only on the weights.

    Each column of the projection is a least-squares problem on the tree. Minimising over a subtree
    leaves a quadratic in the sum of Γ from the root down to its top node, with a target and a
    curvature (`stiffness`). `gain` is the fraction of the way that a node moves towards its target,
    and `share` is its weight in its parent's target.
    """
    nodes, p = weights.shape
    stiffness = np.zeros((nodes + 1, p))
    gain = np.empty((nodes, p))
    share = np.empty((nodes, p))
    for u in range(nodes):
        for k in range(p):
            own = metric[u, k] if u < p else stiffness[u, k]
            gain[u, k] = own / (own + weights[u, k])
            share[u, k] = gain[u, k] * weights[u, k]
            stiffness[parents[u], k] += share[u, k]
    for u in range(nodes):
        for k in range(p):
            share[u, k] /= stiffness[parents[u], k]
    return gain, share


@kernel
def _project(X: Array, V: Array, gain: Array, share: Array, parents: Array) -> tuple[Array, Array]:
    """Project (X, V) on Θ = AΓ + D, D ≥ 0, in one pass up the tree and one down."""
    nodes, p = V.shape
    total = np.zeros((nodes + 1, p))
    Gamma = np.empty((nodes, p))
    D = np.empty(p)
    for u in range(nodes):  # `total` holds the targets first; its spare row is above the root.
        own = total[u]
        above = total[parents[u]]
        if u < p:
            for k in range(p):
                own[k] = X[u, k]
        if u < nodes - 1:
            for k in range(p):
                above[k] += share[u, k] * (own[k] - V[u, k])
    # d_j moves only the targets of column j on the path above leaf j. So the fitted θ_jj is linear
    # in d_j, and we can solve for d_j and clip it at zero before the pass down.
    for j in range(p):
        u = j
        fitted = 0.0
        leverage = 0.0
        down = 1.0
        up = 1.0
        while u >= 0:
            fitted += down * (V[u, j] + gain[u, j] * (total[u, j] - V[u, j]))
            leverage += down * gain[u, j] * up
            down *= 1 - gain[u, j]
            up *= share[u, j]
            u = parents[u]
        D[j] = max((X[j, j] - fitted) / max(1 - leverage, 1e-15), 0.0)
        u = j
        up = 1.0
        while u >= 0:
            total[u, j] -= up * D[j]
            up *= share[u, j]
            u = parents[u]
    for u in range(nodes - 1, -1, -1):
        own = total[u]
        above = total[parents[u]]
        for k in range(p):
            Gamma[u, k] = V[u, k] + gain[u, k] * (own[k] - above[k] - V[u, k])
            own[k] = above[k] + Gamma[u, k]
    for j in range(p):
        total[j, j] += D[j]
    return total[:p], Gamma
