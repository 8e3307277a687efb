"""The Gaussian likelihood of Θ = Z − FFᵀ, where Z is sparse and F has a few columns.

The problem is not convex, so Fisher scoring finds a local maximum near its start. A change of the
entry (a, c) of F moves Θ along e_a·f_cᵀ + f_c·e_aᵀ, just as an edge (a, b) moves it along
e_a·e_bᵀ + e_b·e_aᵀ. So we count each column of F as one more variable, and one formula gives the
information on all the parameters.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from convexgraph.numerics import linalg
from convexgraph.numerics.elimination import RIDGE, covariance_from, pair_information
from convexgraph.numerics.freedom import ZERO_EIGENVALUE
from convexgraph.numerics.linalg import Array, outer

MOST_STEPS = 200
# The information matrix is factored anew after any of these three things.
STEPS_PER_FACTOR = 12  # This many steps have used the old factorisation.
SHORT_STEP = 0.3  # The line search has cut a step below this length.
LARGE_FALL = 1.0  # A step has lowered the loss by more than this.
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


def _pairs(model: Factored, keeps_span: bool = False) -> tuple[Array, Array]:
    """Return the pair of variables of each parameter: the edges, the diagonal, and then F.

    Within its span, F changes only by pairs of factors, which move Θ along f_c·f_dᵀ + f_d·f_cᵀ.
    """
    p, rank = model.F.shape
    j, k = model.edges
    every = np.arange(p)
    if keeps_span:
        a, c = np.triu_indices(rank)
        a = a + p
    else:
        a, c = np.divmod(np.arange(p * rank), max(rank, 1))
    return np.concatenate([j, every, a]), np.concatenate([k, every, p + c])


def _moved(model: Factored, change: Array) -> Factored | None:
    """Apply a symmetric change to the variables and factors. It must leave L semidefinite."""
    p, rank = model.F.shape
    F = model.F
    if change[p:, p:].any():
        root = linalg.cholesky(np.eye(rank) - change[p:, p:])
        if root is None:
            return None
        F = F @ np.tril(root)
    return Factored(model.Z + change[:p, :p], F + change[:p, p:])


def _extended(matrix: Array, F: Array) -> Array:
    """Return BᵀMB for B = [I, −F]."""
    p, rank = F.shape
    extended = np.empty((p + rank, p + rank))
    extended[:p, :p] = matrix
    extended[:p, p:] = -matrix @ F
    extended[p:, :p] = extended[:p, p:].T
    extended[p:, p:] = -F.T @ extended[:p, p:]
    return extended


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


def likeliest(model: Factored, S: Array, accuracy: float, keeps_span: bool = False) -> Factored:
    """Take steps until a further one would lower the loss by under `accuracy`.

    To factor the information costs as much as several steps. So we do that only now and then, and
    in between correct it by what the steps have shown of the curvature, as L-BFGS does.

    With `keeps_span`, the problem is convex, and these are the steps of Newton's method.
    """
    p, rank = model.F.shape
    j, k = _pairs(model, keeps_span)
    value = model.loss(S)
    steps: list[Array] = []  # Those since the information was factored,
    descents: list[Array] = []  # and the descent before each.
    for _ in range(MOST_STEPS):
        W = linalg.inverse(model.theta)
        assert W is not None
        if not steps:
            information = pair_information(_extended(W, model.F), j, k)
            solve = _solver(information, RIDGE if keeps_span else DAMPING)
        if solve is None:
            return model
        descents.append(_extended(W - S, model.F)[j, k])
        step = _corrected(solve, steps, descents)
        if descents[-1] @ step <= accuracy:
            return model
        change = np.zeros((p + rank, p + rank))
        change[j, k] = step
        change += change.T
        length = 1.0
        while True:
            trial = _moved(model, length * change)
            if trial is not None and (lower := trial.loss(S)) < value:
                break
            length /= 2
            if length < SHORTEST:
                return model
        model = trial
        if value - lower <= accuracy / 10 and not steps:
            return model
        steps.append(length * step)
        is_stale = length < SHORT_STEP or value - lower > LARGE_FALL
        if keeps_span or is_stale or len(steps) == STEPS_PER_FACTOR:
            steps = []
            descents = []
        value = lower
    return model


def _solver(information: Array, damping: float) -> Callable[[Array], Array] | None:
    scale = np.maximum(information.diagonal(), 1e-300) ** -0.5
    information *= scale
    information *= scale[:, None]
    information.flat[:: len(scale) + 1] += damping
    factor = linalg.cholesky(information, overwrite=True)
    if factor is None:
        return None
    return lambda target: scale * lapack.dpotrs(factor, scale * target, lower=1)[0]


def _corrected(solve: Callable[[Array], Array], steps: list[Array], descents: list[Array]) -> Array:
    """Return the step for the last descent, by the two loops of L-BFGS around `solve`."""
    turns = [before - after for before, after in pairwise(descents)]
    pairs = [(step, turn) for step, turn in zip(steps, turns) if step @ turn > 0]
    target = descents[-1].copy()
    amounts = []
    for step, turn in reversed(pairs):
        amounts.append(step @ target / (step @ turn))
        target -= amounts[-1] * turn
    result = solve(target)
    for (step, turn), amount in zip(pairs, reversed(amounts)):
        result += (amount - turn @ result / (step @ turn)) * step
    return result
