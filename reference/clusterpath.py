"""The clusterpath estimator (Touw, Alfons, Groenen & Wilms 2024, eq. 3), its weights and refit."""

from itertools import combinations

import cvxpy as cp
import networkx as nx
import numpy as np


def difference(Theta, j: int, k: int):
    """Return the vector whose norm is d_jk(Θ)."""
    others = [m for m in range(Theta.shape[0]) if m not in (j, k)]
    return cp.hstack([Theta[j, j] - Theta[k, k], *(Theta[j, m] - Theta[k, m] for m in others)])


def weights(S: np.ndarray, k: int, phi: float) -> np.ndarray:
    """Return exp(−φ·d²/mean d²) on S⁻¹, for near neighbours and the edges that connect them."""
    p = len(S)
    is_singular = np.linalg.matrix_rank(S) < p
    start = np.linalg.inv(S + is_singular * S.diagonal().mean() * np.eye(p))
    d2 = {}
    for j, m in combinations(range(p), 2):
        others = np.delete(start[j] - start[m], [j, m])
        d2[j, m] = (start[j, j] - start[m, m]) ** 2 + others @ others
    graph = nx.empty_graph(p)
    for j in range(p):
        graph.add_edges_from(sorted((pair for pair in d2 if j in pair), key=d2.get)[:k])
    for pair in sorted(d2, key=d2.get):  # Kruskal's algorithm
        if not nx.has_path(graph, *pair):
            graph.add_edge(*pair)
    W = np.zeros((p, p))
    mean = np.mean(list(d2.values()))
    for j, m in map(sorted, graph.edges):
        W[j, m] = W[m, j] = np.exp(-phi * d2[j, m] / mean)
    return W


def clusterpath(S: np.ndarray, W: np.ndarray, lam: float) -> cp.Problem:
    """Minimise −log det Θ + tr(SΘ) + λ·p·κ·Σ_{j<k} w_jk·d_jk(Θ)."""
    p = len(S)
    Theta = cp.Variable((p, p), symmetric=True, name="Theta")
    kappa = 1 / (np.sqrt(p - 1) * np.triu(W, 1).sum())
    penalty = sum(W[j, k] * cp.norm(difference(Theta, j, k)) for j, k in np.argwhere(np.triu(W, 1)))
    loss = -cp.log_det(Theta) + cp.trace(S @ Theta)
    return cp.Problem(cp.Minimize(loss + lam * p * kappa * penalty))


def clusterpath_refit(S: np.ndarray, labels: np.ndarray, zeros: np.ndarray) -> cp.Problem:
    """Minimise −log det Θ + tr(SΘ) with d_jk = 0 inside each cluster, and the given zeros."""
    Theta = cp.Variable(S.shape, symmetric=True, name="Theta")
    together = [(j, k) for j, k in combinations(range(len(S)), 2) if labels[j] == labels[k]]
    constraints = [difference(Theta, j, k) == 0 for j, k in together]
    loss = -cp.log_det(Theta) + cp.trace(S @ Theta)
    return cp.Problem(cp.Minimize(loss), [*constraints, cp.multiply(zeros, Theta) == 0])
