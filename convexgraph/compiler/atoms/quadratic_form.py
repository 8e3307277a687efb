"""cvxpy's `quad_form`, read as xᵀPx = ‖Fx‖² for a pivoted Cholesky factor F of P."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy.linalg import lapack

from convexgraph.compiler.atoms.power import squares
from convexgraph.compiler.expressions import is_fixed
from convexgraph.compiler.rows import Rows
from convexgraph.numerics.linalg import Array

if TYPE_CHECKING:
    import cvxpy as cp

    from convexgraph.compiler.reader import Reader

ZERO_SHARE = 1e-14  # The share of a factor's largest entry that is rounding.


def _factor(P: Array) -> Array | None:
    """Return F with FᵀF = P, or None unless P is positive semidefinite."""
    upper, order, rank, _ = lapack.dpstrf(P)
    F = np.zeros((max(rank, 1), len(P)))
    F[:rank, order - 1] = np.triu(upper)[:rank]
    F[np.abs(F) < ZERO_SHARE * np.abs(F).max()] = 0.0
    exact = np.abs(F.T @ F - P).max() <= len(P) * ZERO_SHARE * np.abs(P).max()
    return F if exact else None


def read(e: cp.Expression, reader: Reader) -> Rows | None:
    if not is_fixed(e.args[1]):
        return None
    P = np.atleast_2d(reader.value(e.args[1]))
    sign = -1.0 if P.trace() < 0 else 1.0  # A concave form is minus a convex one.
    key = ("factor", P.tobytes())
    if key not in reader.cache:
        reader.cache[key] = _factor(sign * P)
    F = reader.cache[key]
    if F is None:
        return None
    rows = reader.product(F, True, reader.read(e.args[0]).shaped((len(P), 1)))
    return squares(rows, np.array([rows.size]), e.shape, reader).scaled(sign)


READERS = {"QuadForm": read}
