"""The loadings of the hidden factors behind a precision matrix Θ = Z − L."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from convexgraph.numerics import linalg
from convexgraph.numerics.factors import leading_factors
from convexgraph.numerics.linalg import Array

if TYPE_CHECKING:
    from convexgraph.results.fit import Fit

ROTATION_STEPS = 200  # Varimax settles in a few dozen.


def of(fit: Fit) -> pd.DataFrame | None:
    """Return each variable's correlation with each factor, or None if there are no factors.

    With L = FFᵀ, the factors have the covariance I + FᵀΘ⁻¹F, and Θ⁻¹F with the variables. They are
    known only up to a rotation. We make them uncorrelated, and choose the rotation in which each
    variable loads on as few as it can (varimax).
    """
    part = fit._details.edge_part
    if part is None or fit.kind != "precision" or (W := linalg.inverse(fit.matrix)) is None:
        return None
    F = leading_factors(fit.parts[part], fit.parts[part] - fit.matrix)
    if F.shape[1] == 0:
        return None
    values, vectors = linalg.eigh(linalg.shifted(linalg.sym(F.T @ W @ F), 1.0))
    loadings = _varimax(W @ F @ vectors / np.sqrt(values) / np.sqrt(W.diagonal())[:, None])
    loadings = loadings[:, np.argsort(-(loadings**2).sum(axis=0))]
    loadings *= np.sign((loadings**3).sum(axis=0))
    titles = [f"factor {number + 1}" for number in range(loadings.shape[1])]
    return pd.DataFrame(loadings, pd.Index(fit.names, name="variable", tupleize_cols=False), titles)


def _varimax(loadings: Array) -> Array:
    rotated = loadings
    for _ in range(ROTATION_STEPS):
        gradient = rotated**3 - rotated * (rotated**2).mean(axis=0)
        left, _, right = np.linalg.svd(loadings.T @ gradient)
        rotated = loadings @ left @ right
    return rotated
