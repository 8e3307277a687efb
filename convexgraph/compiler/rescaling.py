"""Rewrite an atom so that its arguments are about 1 in size.

cvxpy writes many atoms with cones that compare numbers of different units. For √x it compares
x + 1 with x − 1, which no solver can do where x is 1e9. But √x is √s·√(x/s) for any s, and most
such atoms have an identity of that kind.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from convexgraph.compiler.conditions import random_value
from convexgraph.compiler.evaluation import evaluate, exponent
from convexgraph.compiler.expressions import is_fixed, kinds
from convexgraph.numerics.linalg import Array, outer

if TYPE_CHECKING:
    import cvxpy as cp

OFF_DIAGONAL = 0.3  # The typical size of a correlation.
DRAWS = 2  # The number of random matrices. A sum that cancels by chance in one seldom does in two.


class Sizes:
    """An estimate of the typical size of any expression's entries, from random matrices.

    `units` holds the typical size of the entries of each of Θ's variables, by its id.
    """

    def __init__(self, units: Mapping[int, Array], own: Iterable[cp.Variable]) -> None:
        rng = np.random.default_rng(0)
        self._thetas = [
            {key: unit * _like_correlations(len(unit), rng) for key, unit in units.items()}
            for _ in range(DRAWS)
        ]
        # Nothing tells the units of the user's own variables, and most often they are Θ's.
        mean_unit = _geometric_mean(np.array(list(units.values())))
        self._own = {variable.id: mean_unit * random_value(variable, rng) for variable in own}

    def of(self, expression: cp.Expression) -> Array:
        """Return a positive size for each entry. Θ decides it where the entry depends on Θ."""
        zeros = {key: 0 * value for key, value in self._own.items()}
        sizes = np.max([_magnitudes(expression, theta | zeros) for theta in self._thetas], axis=0)
        if self._own and not sizes.all():
            sizes = np.where(sizes > 0, sizes, _magnitudes(expression, self._thetas[0] | self._own))
        usual = _geometric_mean(sizes[sizes > 0]) if sizes.any() else 1.0
        return np.where(sizes > 0, sizes, usual)


def _like_correlations(p: int, rng: np.random.Generator) -> Array:
    upper = np.triu(rng.choice([-1, 1], (p, p)) * rng.uniform(0.5, 1.5, (p, p)), 1)
    return np.eye(p) + OFF_DIAGONAL * (upper + upper.T)


def _magnitudes(expression: cp.Expression, values: Mapping[int, Array]) -> Array:
    try:
        sizes = np.abs(evaluate(expression, values))
    except (ValueError, np.linalg.LinAlgError):  # The matrix is outside an atom's domain.
        return np.zeros(expression.shape)
    return np.where(np.isfinite(sizes), sizes, 0.0)


def _geometric_mean(sizes: Array) -> float:
    return float(np.exp(np.log(sizes).mean()))


class Rescaled(NamedTuple):
    """An atom, as factor × (the same atom on other arguments) + shift."""

    args: list[cp.Expression]
    factor: Array | float = 1.0
    shift: Array | float = 0.0


def rescaled(atom: Any, sizes: Sizes) -> Rescaled | None:
    """Return the atom on arguments of size 1, or None if its cones need no such help."""
    rule = next((RULES[name] for name in kinds(atom) if name in RULES), None)
    if rule is None or is_fixed(atom) or any(arg.is_complex() for arg in atom.args):
        return None
    return rule(atom, sizes)


def _over(expression: cp.Expression, size: Array | float) -> cp.Expression:
    import cvxpy as cp

    return cp.multiply(1 / size, expression)


def _power(atom: Any, sizes: Sizes) -> Rescaled:
    """Use x^q = s^q·(x/s)^q."""
    size = sizes.of(atom.args[0])
    return Rescaled([_over(atom.args[0], size)], size ** exponent(atom))


def _logarithm(atom: Any, sizes: Sizes) -> Rescaled | None:
    """Use log x = log(x/s) + log s."""
    if kinds(atom)[0] != "log":  # log1p is a subclass.
        return None
    size = sizes.of(atom.args[0])
    return Rescaled([_over(atom.args[0], size)], shift=np.log(size))


def _determinant(atom: Any, sizes: Sizes) -> Rescaled:
    """Use log det M = log det(D^(−½)·M·D^(−½)) + Σ log d_j, for a positive diagonal D."""
    diagonal = sizes.of(atom.args[0]).diagonal()
    scaled = _over(atom.args[0], outer(np.sqrt(diagonal)))
    return Rescaled([scaled], shift=np.log(diagonal).sum())


def _trace_of_inverse(atom: Any, sizes: Sizes) -> Rescaled:
    """Use tr M⁻¹ = tr (M/s)⁻¹ / s."""
    size = _geometric_mean(sizes.of(atom.args[0]).diagonal())
    return Rescaled([_over(atom.args[0], size)], 1 / size)


def _matrix_fraction(atom: Any, sizes: Sizes) -> Rescaled:
    """Use that tr XᵀP⁻¹X is quadratic in X, and is the same for DX and DPD with a diagonal D."""
    X, P = atom.args
    root = np.sqrt(sizes.of(P).diagonal())
    by_row = root.reshape(-1, *[1] * (X.ndim - 1))
    size = float((sizes.of(X) / by_row).max())
    scaled_X = _over(X, np.broadcast_to(size * by_row, X.shape))
    return Rescaled([scaled_X, _over(P, outer(root))], size**2)


def _quotient(atom: Any, sizes: Sizes) -> Rescaled:
    """Use ‖x‖²/y = (s²/t)·‖x/s‖²/(y/t)."""
    x, y = atom.args
    x_size = float(sizes.of(x).max())
    y_size = float(sizes.of(y).max())
    return Rescaled([_over(x, x_size), _over(y, y_size)], x_size**2 / y_size)


def _quadratic_form(atom: Any, sizes: Sizes) -> Rescaled | None:
    """Use xᵀPx = s²·(x/s)ᵀP(x/s)."""
    x, P = atom.args
    if not is_fixed(P):
        return None
    size = float(sizes.of(x).max())
    return Rescaled([_over(x, size), P], size**2)


def _mean(atom: Any, sizes: Sizes) -> Rescaled:
    """Use that the geometric mean of x is that of s times that of x/s, entry by entry."""
    size = sizes.of(atom.args[0])
    return Rescaled([_over(atom.args[0], size)], np.reshape(atom.numeric([size]), atom.shape))


# The identity for each atom, by the name of cvxpy's class.
RULES: dict[str, Callable[[Any, Sizes], Rescaled | None]] = {
    "Power": _power,
    "log": _logarithm,
    "log_det": _determinant,
    "tr_inv": _trace_of_inverse,
    "MatrixFrac": _matrix_fraction,
    "quad_over_lin": _quotient,
    "QuadForm": _quadratic_form,
    "GeoMean": _mean,
}
