"""Backward elimination, under a quadratic approximation of the deviance."""

import numpy as np

from convexgraph.numerics import linalg
from convexgraph.numerics.kernels import kernel
from convexgraph.numerics.linalg import Array, outer

RIDGE = 1e-9  # It keeps the information regular where parameters overlap, as factors' do.


@kernel
def pair_information(W: Array, j: Array, k: Array) -> Array:
    """Return one Gaussian row's Fisher information on the entries (j, k) of a precision matrix.

    W is its inverse. An entry of the diagonal counts as two halves, like any other pair.
    """
    information = np.empty((len(j), len(j)))
    for a in range(len(j)):
        first = W[j[a]]
        second = W[k[a]]
        for b in range(len(j)):
            information[a, b] = first[j[b]] * second[k[b]] + first[k[b]] * second[j[b]]
    return information


def covariance_from(information: Array) -> Array | None:
    """Return the inverse of an information matrix, or None if rounding has spoiled it."""
    scale = outer(information.diagonal() ** -0.5)
    inverse = linalg.inverse(linalg.shifted(information * scale, RIDGE))
    return None if inverse is None else inverse * scale


@kernel
def gains(estimates: Array, covariance: Array, prices: Array) -> Array:
    """Return the deviance that each parameter saves, given those that are worth their prices.

    Setting a parameter to zero costs its squared z-score. We do that to the one that is furthest
    below its price, condition the others on it, and repeat. Of two parameters that stand in for
    each other, only one goes, and the other's z-score then shows its worth.
    """
    m = len(estimates)
    x = estimates.copy()
    V = covariance.copy()
    is_left = np.ones(m, np.bool_)
    saved = np.zeros(m)
    while True:
        weakest = -1
        least_share = 1.0
        for a in range(m):
            if is_left[a]:
                saved[a] = x[a] ** 2 / V[a, a] if V[a, a] > 0 else 0.0
                if saved[a] < least_share * prices[a]:
                    least_share = saved[a] / prices[a]
                    weakest = a
        if weakest < 0:
            return saved
        is_left[weakest] = False
        if V[weakest, weakest] <= 0:
            continue
        source = V[weakest]
        for a in range(m):
            if is_left[a]:
                target = V[a]
                pull = target[weakest] / source[weakest]
                x[a] -= pull * x[weakest]
                for b in range(m):
                    target[b] -= pull * source[b]
