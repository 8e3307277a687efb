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
from convexgraph.numerics.freedom import ZERO_EIGENVALUE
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


def leading_factors(Z: Array, L: Array) -> Array:
    """Return F with L = FFᵀ, its strongest columns first."""
    scale = np.sqrt(np.abs(Z.diagonal()))
    values, vectors = linalg.eigh(L / outer(scale))
    is_kept = values > ZERO_EIGENVALUE
    return (scale[:, None] * vectors[:, is_kept] * np.sqrt(values[is_kept]))[:, ::-1]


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


def multiplier(model: Factored, S: Array) -> Array:
    """Return the Y nearest to Θ⁻¹ − S that is zero wherever Z is not, and has FᵀYF = 0.

    Then ⟨Y, Θ⟩ = 0 for every Θ with these zeros and this span of factors. Those form a convex set,
    and log det(S + Y) + p is a lower bound on the loss over it.
    """
    W = linalg.inverse(model.theta)
    assert W is not None
    scale = np.sqrt(S.diagonal())
    F = model.F * scale[:, None]
    j, k = np.nonzero(np.triu(model.Z == 0))
    a, b = np.triu_indices(F.shape[1])
    directions = F[j][:, a] * F[k][:, b] + F[j][:, b] * F[k][:, a]
    entries = ((W - S) / outer(scale))[j, k]
    if directions.size:
        entries -= directions @ np.linalg.lstsq(directions, entries, rcond=None)[0]
    Y = np.zeros_like(S)
    Y[j, k] = Y[k, j] = entries
    return Y * outer(scale)


def likeliest(model: Factored, S: Array, accuracy: float) -> Factored:
    """Take steps until a further one would lower the loss by under `accuracy`."""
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
            return model
        step = scale * cho_solve((factor, True), scale * descent, check_finite=False)
        if descent @ step <= accuracy:
            return model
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
                return model
        model = trial
        has_stalled = value - lower <= accuracy / 10
        value = lower
        if has_stalled:
            return model
    return model
