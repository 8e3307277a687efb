"""The Gaussian likelihood of Θ = Z − FFᵀ, where Z is sparse and F has a few columns.

The problem is not convex, so Fisher scoring finds a local maximum near its start. A change of the
entry (a, c) of F moves Θ along e_a·f_cᵀ + f_c·e_aᵀ, just as an edge (a, b) moves it along
e_a·e_bᵀ + e_b·e_aᵀ. So we count each column of F as one more variable, and one formula gives the
information on all the parameters.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve

from convexgraph.numerics import linalg
from convexgraph.numerics.elimination import covariance_from, pair_information
from convexgraph.numerics.linalg import Array, outer

MOST_STEPS = 200
SHORTEST = 1e-6  # The step length at which the search gives up.
DAMPING = 1e-6  # It holds still the directions that change nothing, as rotations of F do.


class Factored(NamedTuple):
    """A sparse matrix Z, whose zeros are to stay, and the factors F."""

    Z: Array
    F: Array

    @property
    def theta(self) -> Array:
        return self.Z - linalg.gram(self.F)

    @property
    def edges(self) -> tuple[Array, Array]:
        j, k = np.nonzero(np.triu(self.Z, 1))
        return j, k

    @property
    def parameters(self) -> float:
        p, rank = self.F.shape
        return p + len(self.edges[0]) + p * rank - rank * (rank - 1) / 2

    def loss(self, S: Array) -> float:
        theta = self.theta
        return linalg.inner(S, theta) - linalg.logdet(theta)

    def made_definite(self) -> "Factored":
        """Raise Z's diagonal until Θ is positive definite, as it may not be without some edges."""
        model = self
        while linalg.cholesky(model.theta) is None:
            model = model._replace(Z=linalg.shifted(model.Z, 0.25 * model.Z.diagonal()))
        return model


def _pairs(model: Factored) -> tuple[Array, Array]:
    """Return the pair of variables of each parameter: the edges, the diagonal, and then F."""
    p, rank = model.F.shape
    j, k = model.edges
    every = np.arange(p)
    return (
        np.concatenate([j, every, np.repeat(every, rank)]),
        np.concatenate([k, every, np.tile(p + np.arange(rank), p)]),
    )


def _extended(matrix: Array, F: Array) -> Array:
    """Return BᵀMB for B = [I, −F]."""
    across = -matrix @ F
    return np.block([[matrix, across], [across.T, -F.T @ across]])


def edge_covariance(model: Factored) -> Array | None:
    """Return the covariance of the edges' estimates from one row."""
    W = linalg.inverse(model.theta)
    assert W is not None
    count = len(model.edges[0])
    covariance = covariance_from(pair_information(_extended(W, model.F), *_pairs(model)))
    return None if covariance is None else covariance[:count, :count]


def likeliest(model: Factored, S: Array, accuracy: float) -> tuple[Factored, bool]:
    """Return the fit, and whether a further step would lower the loss by under `accuracy`."""
    p, rank = model.F.shape
    j, k = _pairs(model)
    value = model.loss(S)
    for _ in range(MOST_STEPS):
        W = linalg.inverse(model.theta)
        assert W is not None
        descent = _extended(W - S, model.F)[j, k]
        information = pair_information(_extended(W, model.F), j, k)
        scale = np.maximum(information.diagonal(), 1e-300) ** -0.5
        factor = linalg.cholesky(linalg.shifted(information * outer(scale), DAMPING))
        if factor is None:
            return model, False
        step = scale * cho_solve((factor, True), scale * descent, check_finite=False)
        if descent @ step <= accuracy:
            return model, True
        change = np.zeros((p, p + rank))
        change[j, k] = step
        of_Z = change[:, :p] + change[:, :p].T
        length = 1.0
        while True:
            trial = Factored(model.Z + length * of_Z, model.F + length * change[:, p:])
            if (lower := trial.loss(S)) < value:
                break
            length /= 2
            if length < SHORTEST:
                return model, False
        model = trial
        has_stalled = value - lower <= accuracy / 10
        value = lower
        if has_stalled:
            return model, True
    return model, False
