"""The papers' measures of an estimate against the truth. Each takes the truth first."""

from typing import Any

import numpy as np

from convexgraph.data.tables import as_table
from convexgraph.numerics.linalg import Array, inner, inverse, logdet, off

__all__ = [
    "adjusted_rand_index",
    "false_negative_rate",
    "false_positive_rate",
    "frobenius",
    "hub_measures",
    "kl_divergence",
    "rand_index",
]


EDGE_THRESHOLD = 1e-5  # The hub paper counts an entry as an edge if it is larger than this in size.


def _matrices(truth: Any, estimate: Any) -> tuple[Array, Array]:
    a, b = (as_table(getattr(m, "matrix", m), "the matrix")[0] for m in (truth, estimate))
    if a.shape != b.shape or a.shape[0] != a.shape[1]:
        raise ValueError(f"Expected square matrices of one size, not {a.shape} and {b.shape}.")
    return a, b


def kl_divergence(truth: Any, estimate: Any) -> float:
    """Return −log det(ΣΩ̂) + tr(ΣΩ̂) − p for two precision matrices or fits, where Σ = Ω⁻¹.

    This is the tag-lasso paper's form: twice the Kullback–Leibler divergence.
    """
    true, fitted = _matrices(*(getattr(m, "precision", m) for m in (truth, estimate)))
    covariance = inverse(true)
    if covariance is None:
        raise ValueError("The true precision matrix must be positive definite.")
    return logdet(true) - logdet(fitted) + inner(covariance, fitted) - len(true)


def frobenius(truth: Any, estimate: Any) -> float:
    """Return ‖Θ − Θ̂‖_F."""
    return float(np.linalg.norm(np.subtract(*_matrices(truth, estimate))))


def rand_index(truth: Any, estimate: Any) -> float:
    """Return the share of pairs on which two labellings, or fits, agree: together or apart."""
    from sklearn.metrics import rand_score

    return float(rand_score(*(getattr(x, "labels", x) for x in (truth, estimate))))


def adjusted_rand_index(truth: Any, estimate: Any) -> float:
    """Return (RI − its expectation)/(1 − its expectation): 0 by chance, and 1 at agreement."""
    from sklearn.metrics import adjusted_rand_score

    return float(adjusted_rand_score(*(getattr(x, "labels", x) for x in (truth, estimate))))


def _share(hits: Array, among: Array) -> float:
    """Return the share of hits among the marked entries off the diagonal, or NaN without any."""
    return float(off(hits & among).sum() / off(among).sum()) if off(among).any() else float("nan")


def false_positive_rate(truth: Any, estimate: Any) -> float:
    """Return the share of the absent edges that the estimate has, or NaN if none is absent."""
    true, fitted = _matrices(truth, estimate)
    return _share(fitted != 0, true == 0)


def false_negative_rate(truth: Any, estimate: Any) -> float:
    """Return the share of the true edges that the estimate lacks, or NaN if there is none."""
    true, fitted = _matrices(truth, estimate)
    return _share(fitted == 0, true != 0)


def _edge_measures(truth: Any, estimate: Any) -> dict[str, float]:
    """Count the edges that were found. F1 is 2·TP/(true + found), or 1 if both are empty."""
    is_true, is_found = (off(matrix != 0) for matrix in _matrices(truth, estimate))
    is_found |= is_found.T
    both = int((is_true & is_found).sum()) // 2
    total = int(is_true.sum() + is_found.sum()) // 2
    return {
        "f1": 2 * both / total if total else 1.0,
        "true_positives": both,
        "false_positives": int(is_found.sum()) // 2 - both,
        "true_positive_rate": _share(is_found, is_true),
        "false_positive_rate": _share(is_found, ~is_true),
    }


def hub_measures(truth: Any, estimate: Any, hubs: Any, degree: int) -> dict[str, float]:
    """Return the measures of §3.4.1 of the hub paper, where an edge is an entry above 1e-5.

    Parameters
    ----------
    truth, estimate : matrix, design or fit
    hubs : sequence of int
        The true hubs' positions.
    degree : int
        The paper's r. An estimated hub is one of the ``len(hubs)`` best connected nodes that
        has at least this many edges.

    Returns
    -------
    dict
        `edges` and `correct_edges`; the shares found of `hub_edges` and `hub_nodes`; and
        `squared_error`, Σ_{j<k} (θ̂_jk − θ_jk)².
    """
    true, fitted = _matrices(truth, estimate)
    found = off(np.abs(fitted) > EDGE_THRESHOLD)
    is_hub = np.isin(np.arange(len(true)), hubs)
    degrees = found.sum(axis=0)
    best = np.argsort(-degrees, kind="stable")[: is_hub.sum()]
    is_found_hub = is_hub[best] & (degrees[best] >= degree)
    return {
        "edges": int(found.sum()) // 2,
        "correct_edges": int((found & (true != 0)).sum()) // 2,
        "hub_edges": _share(found, (true != 0) & is_hub[:, None]),
        "hub_nodes": float(is_found_hub.mean()) if len(best) else np.nan,
        "squared_error": float((off(fitted - true) ** 2).sum() / 2),
    }
