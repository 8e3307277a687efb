"""How close one estimate is to the design that its rows came from."""

from typing import Any

import numpy as np

from convexgraph import metrics
from convexgraph.data.tables import as_table
from convexgraph.numerics.linalg import Array, outer
from convexgraph.results.fit import Fit
from convexgraph.results.graph import adjacency
from convexgraph.simulate import Design
from convexgraph.tuning.selection import Selection

TITLES = {
    "f1": "F1",
    "true_positives": "true edges",
    "false_positives": "false edges",
    "true_positive_rate": "TPR",
    "false_positive_rate": "FPR",
    "kl_divergence": "KL",
    "frobenius": "Frobenius",
    "hub_f1": "F1 of hubs",
    "hubs": "hubs",
    "adjusted_rand_index": "ARI",
    "rand_index": "RI",
    "clusters": "clusters",
    "seconds": "seconds",
}


def of(design: Design, result: Any) -> dict[str, float]:
    """Return the measures of a fit, a selection or a matrix."""
    if isinstance(result, Selection):
        result = result.fit
    result = getattr(result, "result_", result)  # One of our scikit-learn estimators.
    fit = result if isinstance(result, Fit) else None
    matrix = _checked(result, design) if fit is None else _in_units_of_rows(fit)
    found = metrics._edge_measures(design.matrix, matrix if fit is None else adjacency(fit))
    found |= _errors(design, matrix, design.kind if fit is None else fit.kind)
    if fit is None:  # A bare matrix names no hubs or clusters.
        return found

    p = len(matrix)
    has_hubs = len(design.hubs) > 0
    if has_hubs or fit._marking_findings:
        found["hubs"] = len(fit.hubs)
    if has_hubs:
        positions = [fit.names.index(name) for name in fit.hubs]
        both = len(np.intersect1d(positions, design.hubs))
        found["hub_f1"] = 2 * both / (len(positions) + len(design.hubs))
    if len(np.unique(design.labels)) < p:
        found["adjusted_rand_index"] = metrics.adjusted_rand_index(design, fit)
        found["rand_index"] = metrics.rand_index(design, fit)
        found["clusters"] = len(fit.clusters)
    return found


def _checked(result: Any, design: Design) -> Array:
    p = len(design.matrix)
    if np.shape(result) != (p, p):
        what = f"the shape {np.shape(result)}" if np.ndim(result) else f"a {type(result).__name__}"
        raise TypeError(f"A method must return a fit, a selection or a {p}×{p} matrix, not {what}.")
    return as_table(result.toarray() if hasattr(result, "toarray") else result, "The matrix")[0]


def _in_units_of_rows(fit: Fit) -> Array:
    """Undo any standardising, since the design's matrix is in the units of the rows."""
    spread = getattr(fit._details.sample, "spread", None)
    if spread is None or fit.kind == "interaction":
        return fit.matrix
    return fit.matrix / outer(spread) if fit.kind == "precision" else fit.matrix * outer(spread)


def _errors(design: Design, matrix: Array, kind: str) -> dict[str, float]:
    """Return the errors that have a meaning for these two kinds of matrix."""
    if "interaction" in (kind, design.kind):
        return {"frobenius": metrics.frobenius(design, matrix)} if kind == design.kind else {}
    needs_inverse = "covariance" in (kind, design.kind)
    inverse = np.linalg.pinv(matrix, hermitian=True) if needs_inverse else matrix
    precision = matrix if kind == "precision" else inverse
    return {
        "kl_divergence": metrics.kl_divergence(design, precision),
        "frobenius": metrics.frobenius(design, matrix if kind == design.kind else inverse),
    }
