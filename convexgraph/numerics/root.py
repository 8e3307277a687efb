"""The positive definite Θ with Θ − Θ⁻¹ = M, for a sequence of M that settles."""

import numpy as np
from scipy.linalg import blas

from convexgraph.numerics import linalg
from convexgraph.numerics.linalg import Array, inner

ACCURACY = 0.1  # The expansion's error may be this share of the step from the last M.
FLOOR = 1e-6  # Of the move since the decomposition: what single precision loses of it.


class Root:
    """Θ is a function of M's eigenvalues, f(d) = (d + √(d² + 4))/2.

    Near an M₀ = QDQᵀ it changes by Q(F ∘ QᵀΔQ)Qᵀ, where F holds f's divided differences. That is
    four products in single precision, which cost a fraction of a new decomposition. As f″ ≤ 1/4,
    its error is about ‖Δ‖₂‖Δ‖/8. It is used while that is small beside the steps, so it does not
    move the sequence's limit.
    """

    def __init__(self, p: int) -> None:
        self.centre = self.last = self.theta = np.full((p, p), np.nan)
        self.slopes: Array | None = None

    def __call__(self, M: Array) -> Array:
        move = M - self.centre
        step = M - self.last
        self.last = M
        size = inner(move, move)
        error = size / (4 * len(M) ** 0.5) + FLOOR * size**0.5
        if error < ACCURACY * inner(step, step) ** 0.5:
            return self.theta + self._change(move)
        d, Q = linalg.eigh(M)
        self.centre = M
        self.vectors = Q
        self.slopes = None
        self.values = np.exp(np.arcsinh(0.5 * d))  # So written that neither sign of d cancels.
        self.theta = linalg.gram(Q * np.sqrt(self.values))
        return self.theta

    def _change(self, move: Array) -> Array:
        if self.slopes is None:
            products = linalg.outer(self.values)
            self.slopes = (products / (1 + products)).astype(np.float32)
            self.single = self.vectors.astype(np.float32)
        Q = self.single
        product = blas.sgemm
        turned = product(1.0, Q, product(1.0, move.astype(np.float32).T, Q), trans_a=True)
        change = product(1.0, Q, product(1.0, turned * self.slopes.T, Q, trans_b=True))
        return linalg.symmetrize(change.T.astype(float))
