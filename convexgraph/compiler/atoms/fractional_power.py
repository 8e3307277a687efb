"""Powers below 1, such as `sqrt` and `inv_pos`, and `tr_inv`, which is one on the eigenvalues."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from convexgraph.compiler.atoms.spectral import Spectral
from convexgraph.compiler.rows import Rows, added, constant
from convexgraph.numerics.kernels import kernel
from convexgraph.numerics.linalg import Array
from convexgraph.splits.composite.atom import SmoothAtom

if TYPE_CHECKING:
    import cvxpy as cp

    from convexgraph.compiler.reader import Reader

NEWTON_STEPS = 100  # The most for one entry's prox. A few are usual.
LAST_CHANGE = 1e-9  # After a change of log z this small, the next would be below rounding.


class Decreasing(SmoothAtom):
    """φ(z) = Σ z_i^q for q < 0, or −Σ z_i^q for 0 < q < 1, on z ≥ 0. Both are convex and fall."""

    degree: float

    def __init__(self, lengths: Array, degree: float) -> None:
        super().__init__(lengths)
        self.degree = self.settings = degree
        self.signed = degree > 0

    def values(self, z: Array) -> Array:
        with np.errstate(divide="ignore"):
            powers = np.abs(z) ** self.degree
        return self.sums(np.where(z >= 0, -np.sign(self.degree) * powers, np.inf))

    def prox(self, v: Array, step: Array, weights: Array) -> Array:
        pull = abs(self.degree) * self.spread(weights) * step
        return _prox_of_decreasing(v, pull, 1 - self.degree)

    def clip(self, u: Array, step: Array, weights: Array) -> Array:
        return np.minimum(u, 0.0)

    def bears_weight(self, u: Array) -> Array | bool:
        """For a root, require u < 0: its slope never reaches 0, so the conjugate is ∞ there."""
        return self.degree < 0 or self.sums((u >= 0) * 1) == 0

    def conjugate(self, u: Array, weights: Array) -> float:
        """The supremum of uz − wφ(z) is |u|·z·(1/q − 1), at the z where wφ has the slope u."""
        q = self.degree
        slope = np.maximum(-u, 0.0)
        scale = abs(q) * self.spread(weights)
        with np.errstate(divide="ignore", invalid="ignore"):
            slope_times_z = scale ** (1 / (1 - q)) * slope ** (-q / (1 - q))
        return float((1 / q - 1) * np.where(scale > 0, slope_times_z, 0.0).sum())

    def gradient(self, z: Array) -> Array:
        return -abs(self.degree) * np.maximum(z, 1e-100) ** (self.degree - 1)

    def curvature(self, z: Array) -> Array:
        q = self.degree
        return abs(q) * (1 - q) * np.maximum(z, 1e-100) ** (q - 2)


@kernel
def _prox_of_decreasing(v: Array, pull: Array, r: float) -> Array:
    """Solve z − v = pull·z^(−r) for z ≥ 0, by Newton's method on the logarithm of the unknown.

    For v < 0 the unknown is z, and otherwise it is the rise z − v. Either way the equation has the
    form a·log x + b·log(x + |v|) = log pull, which is convex and increasing in log x. So Newton's
    method descends to the root from any point above it.
    """
    z = np.maximum(v, 0.0)
    for i in range(len(v)):
        if pull[i] <= 0:
            continue
        size = abs(v[i])
        a, b = (r, 1.0) if v[i] < 0 else (1.0, r)
        target = np.log(pull[i])
        log_x = target / (a + b)
        if size > 0:
            log_x = min(log_x, (target - b * np.log(size)) / a)
            for _ in range(NEWTON_STEPS):
                x = np.exp(log_x)
                change = (a * log_x + b * np.log(x + size) - target) / (a + b * x / (x + size))
                log_x -= change
                if change < LAST_CHANGE:
                    break
        z[i] += np.exp(log_x)
    return z


def decreasing_power(rows: Rows, degree: float, reader: Reader) -> Rows:
    """Return each entry to a power below 1.

    An entry that is constant stays out of the atom, since √0 has no finite multiplier.
    """
    varies = (np.diff(rows.starts) > 0) | (rows.offset < 0) | ((rows.offset == 0) & (degree < 0))
    count = int(varies.sum())
    powers = constant(np.where(varies, 0.0, np.abs(rows.offset) ** degree).reshape(rows.shape))
    if not count:
        return powers
    atom = Decreasing(np.ones(count, dtype=int), degree)
    values = reader.add(atom, rows.take(np.flatnonzero(varies)), (count,))
    values = values.placed(np.flatnonzero(varies), rows.shape)
    return added([values.scaled(-np.sign(degree)), powers], rows.shape)


def read_trace_of_inverse(e: cp.Expression, reader: Reader) -> Rows:
    """Read tr M⁻¹, which is the sum of the eigenvalues to the power −1."""
    rows = reader.read(e.args[0])
    atom = Spectral(Decreasing(np.array(rows.shape[:1]), -1.0), rows.shape, symmetric=True)
    return reader.add(atom, rows, e.shape)


READERS = {"tr_inv": read_trace_of_inverse}
