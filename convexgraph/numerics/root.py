"""The matrix equation Θ − Θ⁻¹ = M, whose positive definite solution is the prox of −log det."""

import numpy as np
from scipy.linalg import blas

from convexgraph.numerics import linalg
from convexgraph.numerics.linalg import Array, inner

ALLOWED_ERROR = 0.1  # The expansion's error may be this share of the step from the last M.
SINGLE_ERROR = 1e-6  # The share of the move from M₀ that single precision loses.


class Root:
    """A solver of that equation for a converging sequence of M, as in ADMM.

    Θ has M's eigenvectors, and the eigenvalue f(d) = (d + √(d² + 4))/2 for each of M's. Near the
    last M₀ = QDQᵀ that was decomposed, a move Δ changes Θ by about Q(F ∘ QᵀΔQ)Qᵀ, where F holds f's
    divided differences. That is four products in single precision, which cost a fraction of a new
    decomposition. As f″ ≤ 1/4, the error is about ‖Δ‖₂‖Δ‖/8. We use this expansion only while its
    error is small beside the steps, so it does not move the sequence's limit.
    """

    def __init__(self, p: int) -> None:
        self.centre = self.last = self.theta = np.full((p, p), np.nan)
        self.slopes: Array | None = None

    def __call__(self, M: Array) -> Array:
        move = M - self.centre
        step = M - self.last
        self.last = M
        size = inner(move, move)
        error = size / (4 * len(M) ** 0.5) + SINGLE_ERROR * size**0.5
        if error < ALLOWED_ERROR * inner(step, step) ** 0.5:
            return self.theta + self._change(move)
        d, Q = linalg.eigh(M)
        self.centre = M
        self.vectors = Q
        self.slopes = None
        self.values = np.exp(np.arcsinh(0.5 * d))  # This is f(d), without cancellation for d < 0.
        self.theta = linalg.gram(Q * np.sqrt(self.values))
        return self.theta

    def _change(self, move: Array) -> Array:
        """Return the expansion's change of Θ.

        Since d = f − 1/f, the divided difference between two eigenvalues is f₁f₂/(1 + f₁f₂).
        """
        if self.slopes is None:
            products = linalg.outer(self.values)
            self.slopes = (products / (1 + products)).astype(np.float32)
            self.single = self.vectors.astype(np.float32)
        Q = self.single
        product = blas.sgemm
        turned = product(1.0, Q, product(1.0, move.astype(np.float32).T, Q), trans_a=True)
        change = product(1.0, Q, product(1.0, turned * self.slopes.T, Q, trans_b=True))
        return linalg.symmetrize(change.T.astype(float))
