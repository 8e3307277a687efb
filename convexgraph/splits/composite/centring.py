"""How a loss's free entries follow the others, to second order.

The *free* entries of x are those that no penalty touches: the loss's own variables, and usually Θ's
diagonal. In a regression they are the intercepts, and letting them follow the coefficients is the
same as centring the predictors.
"""

import numpy as np
from scipy import sparse

from convexgraph.numerics.linalg import Array, outer, sym
from convexgraph.numerics.normal_equations import Probes
from convexgraph.splits.composite.stack import Stack, Units

MOST_PROBES = 6  # Free entries that are coupled in larger sets are only scaled, and do not follow.
FLAT_SHARE = 1e-10  # A direction with this share of the curvature around it counts as flat.
LEAST_LEFT = 1e-8  # The share of an edge's curvature that centring leaves at least.


class Centring:
    """The blocks of the Hessian H = LᵀWL that belong to the free entries. W is `curvature`.

    Attributes
    ----------
    free : ndarray
        The positions of the free entries in x.
    T : sparse matrix
        It has TᵀHT = I on the free entries.
    coupling : sparse matrix
        TᵀH, from the other entries to the free ones. After a move Δ of the others, the best change
        of the free entries is −T times `coupling` times Δ.
    left : ndarray
        The curvature that is left in each entry of Θ when the free entries follow it.
    """

    def __init__(self, stack: Stack, units: Units, curvature: Array, free_diagonal: bool) -> None:
        is_free = np.arange(len(stack.cost)) >= stack.entries
        is_free[: stack.entries : stack.shape[-1] + 1] = free_diagonal
        self.free = np.flatnonzero(is_free)

        system = stack.normal_equations
        diagonal = system.diagonal(curvature)
        probes = system.probes(curvature, is_free & (diagonal > 0), MOST_PROBES)
        positive = np.where(diagonal > 0, diagonal, 1 / units.variance)
        self.T = _inverse_root(probes, positive, self.free)
        self.coupling = sparse.csr_array(self.T.T @ probes.matrix()[self.free])
        self.coupling.data[is_free[self.coupling.indices]] = 0.0

        taken = np.bincount(self.coupling.indices, self.coupling.data**2, len(is_free))
        left = np.where(is_free, 0.0, np.maximum(diagonal - taken, LEAST_LEFT * diagonal))
        self.left = sym(left[: stack.entries].reshape(stack.shape))


def _inverse_root(probes: Probes, diagonal: Array, free: Array) -> sparse.csr_array:
    """Return T on the free entries. One that was not probed is only scaled, by `diagonal`."""
    alone = np.setdiff1d(free, probes.columns, assume_unique=True)
    rows = [alone]
    columns = [alone]
    entries = [diagonal[alone] ** -0.5]
    for at, blocks in probes.blocks():
        scale = diagonal[at] ** -0.5
        values, vectors = np.linalg.eigh(blocks * outer(scale))
        roots = np.where(values > FLAT_SHARE, values, 1.0) ** -0.5
        entries.append((scale[:, :, None] * vectors * roots[:, None, :]).ravel())
        rows.append(np.repeat(at, at.shape[1]))
        columns.append(np.tile(at, at.shape[1]).ravel())
    places = [np.searchsorted(free, np.concatenate(each)) for each in (rows, columns)]
    return sparse.csr_array((np.concatenate(entries), places), (len(free),) * 2)
