"""Penalties and losses from the literature, as a researcher would type them into cvxpy."""

from collections.abc import Callable
from itertools import combinations_with_replacement

import cvxpy as cp
import numpy as np
import scipy.linalg

from .oracle import off

WINDOW, STRIDE = 10, 5  # Of the latent group lasso.


def l1(T):
    return cp.sum(cp.abs(off(T)))


def hubs(T, a=0.2, b=0.1, c=0.6):
    Z, V = cp.Variable(T.shape, symmetric=True, name="Z"), cp.Variable(T.shape, name="V")
    return a * l1(Z) + b * l1(V) + c * cp.sum(cp.norm(off(V), 2, axis=0)), [T == Z + V + V.T]


def tree(T, A, lam=0.5):
    """A has a row for each variable and a column for each node. The root's is the last."""
    Gamma, d = cp.Variable(A.T.shape, name="Gamma"), cp.Variable(len(A), nonneg=True, name="d")
    link = [A @ Gamma + cp.diag(d) == T, Gamma[-1] == cp.Variable(name="root")]
    return lam * cp.sum(cp.norm(Gamma[:-1], 2, axis=1)), link


def latent(T, lam=0.1, mu=0.3):
    L = cp.Variable(T.shape, PSD=True, name="L")
    return lam * l1(T + L) + mu * cp.trace(L)


def latent_groups(T):
    eye, parts, total = np.eye(T.shape[0]), [], 0
    for first in range(0, max(len(eye) - STRIDE, 1), STRIDE):
        window = eye[first : first + WINDOW]
        parts.append(cp.Variable((len(window),) * 2))
        total += window.T @ parts[-1] @ window
    return 0.5 * sum(cp.norm(V, "fro") for V in parts), [total == off(T)]


def penalties(labels: np.ndarray, A: np.ndarray) -> dict[str, Callable]:
    """Return functions from Θ to a cost, perhaps with constraints, for these groups and tree."""
    p = len(labels)
    eye, pairs = np.eye(p), p * (p - 1) // 2
    groups = [np.flatnonzero(labels == label) for label in np.unique(labels)]
    steps = np.diff(eye, axis=0)
    chain = steps.T @ steps

    def group_maxima(T):
        edges, blocks = off(T), combinations_with_replacement(groups, 2)
        return sum(cp.max(cp.abs(edges[np.ix_(a, b)])) for a, b in blocks)

    def slope(T):
        sizes = cp.abs(cp.upper_tri(T))
        return 0.04 * sum(cp.sum_largest(sizes, k) for k in (p, 3 * p, pairs))

    return {
        "hubs": hubs,
        "tree": lambda T: tree(T, A),
        "latent": latent,
        "latent group lasso": latent_groups,
        "group ℓ∞": group_maxima,
        "nuclear norm": lambda T: 0.1 * cp.normNuc(T),
        "lasso and trace": lambda T: 0.1 * (l1(T) + cp.trace(T)),
        "SLOPE": slope,
        "OSCAR": lambda T: 0.1 * cp.dotsort(cp.abs(cp.upper_tri(T)), np.linspace(2, 1, pairs)),
        "Huber": lambda T: cp.sum(cp.huber(off(T), 0.05)),
        "bridge": lambda T: 0.1 * cp.sum(cp.power(cp.abs(off(T)), 1.5)),
        "asymmetric lasso": lambda T: 0.1 * cp.sum(2 * cp.pos(off(T)) + 0.5 * cp.neg(off(T))),
        "smoothing": lambda T: 0.1 * sum(cp.quad_form(T[:, j], chain) for j in range(p)),
        "largest degree": lambda T: 2 * cp.max(cp.sum(cp.abs(off(T)), axis=1)),
        "exclusive lasso": lambda T: 0.05 * cp.sum(cp.square(cp.norm1(off(T), axis=1))),
        "Laplacian": lambda T: (0, [off(T - 1 / p) <= 0, T @ np.ones(p) == 1]),
        "diagonal dominance": lambda T: (0, [cp.sum(cp.abs(off(T)), axis=1) <= cp.diag(T)]),
        "eigenvalue bounds": lambda T: (0, [T >> 0.2 * eye, T << 2 * eye]),
        "condition number": lambda T: (0, [cp.lambda_max(T) <= 10 * cp.lambda_min(T)]),
        "fixed trace": lambda T: (0.1 * l1(T), [cp.trace(T) == p]),
        "ℓ₁ ball": lambda T: (0, [l1(T) <= p / 2]),
    }


def d_trace(T, S):
    return cp.sum_squares(scipy.linalg.sqrtm(S) @ T) / 2 - cp.trace(T)


def concord(T, S):
    return cp.sum_squares(scipy.linalg.sqrtm(S) @ T) / 2 - cp.sum(cp.log(cp.diag(T)))


def clime(T, S):
    return cp.sum(cp.abs(T)), [cp.abs(S @ T - np.eye(len(S))) <= 0.2]


LOSSES = {
    "D-trace": (d_trace, 0.1),
    "CONCORD": (concord, 0.1),
    "CLIME": (clime, 0.0),
}  # With a lasso.
