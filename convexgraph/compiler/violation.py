"""Test whether a point meets cvxpy constraints, to within a relative error."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import rel_entr

from convexgraph.compiler.evaluation import Evaluator, Values, evaluate
from convexgraph.compiler.expressions import kinds
from convexgraph.numerics.linalg import Array

if TYPE_CHECKING:
    import cvxpy as cp


class ConstraintSet:
    """Some constraints, prepared for testing at many points."""

    def __init__(self, constraints: Sequence[cp.Constraint]) -> None:
        self._inequalities = [c for c in constraints if kinds(c)[0] == "Inequality"]
        self._equalities = [c for c in constraints if kinds(c)[0] == "Equality"]
        self._others = [c for c in constraints if kinds(c)[0] not in ("Inequality", "Equality")]
        compared = (*self._inequalities, *self._equalities)
        self._sides = Evaluator([side for constraint in compared for side in constraint.args])

    def hold(self, values: Values, slack: float) -> bool:
        """Tell whether each holds, to within `slack` times its largest number.

        Most hold exactly, which one pass over all their sides shows.
        """
        try:
            sides = iter(self._sides(values))
        except (ValueError, np.linalg.LinAlgError):  # The point is outside an atom's domain.
            return False
        # The values come in pairs: the left and then the right side of each constraint.
        doubtful = [c for c in self._inequalities if not _all(next(sides) <= next(sides))]
        doubtful += [c for c in self._equalities if not _all(next(sides) == next(sides))]
        return all(_is_met(constraint, values, slack) for constraint in (*doubtful, *self._others))


def _all(marks: Array) -> bool:
    """Do what `np.all` does, but faster for the scalars of a user's loop."""
    return bool(marks.all() if marks.ndim else marks)


def _is_met(constraint: cp.Constraint, values: Values, slack: float) -> bool:
    """Tell whether a constraint's violation is at most `slack` times the size of its sides."""
    try:
        sides = [evaluate(side, values) for side in constraint.args]
        with np.errstate(invalid="ignore", over="ignore"):
            excess = _excess(constraint, sides)
    except (ValueError, np.linalg.LinAlgError):  # The point is outside an atom's domain.
        return False
    if np.all(excess <= slack * max(map(_largest, sides))):
        return True
    uncancelled = (size_without_cancelling(side, values) for side in constraint.args)
    return bool(np.all(excess <= slack * max(uncancelled)))


def _excess(constraint: cp.Constraint, sides: list[Array]) -> Array:
    """Return by how much the sides violate the constraint. It holds where that is at most 0."""
    import cvxpy as cp

    kind = kinds(constraint)[0]
    if kind == "Inequality":
        return sides[0] - sides[1]
    if kind == "Equality":
        return np.abs(sides[0] - sides[1])
    if kind == "PSD":
        return -np.linalg.eigvalsh((sides[0] + sides[0].mT.conj()) / 2)
    if kind == "ExpCone":  # y·exp(x/y) ≤ z. Either form shows that it holds, and one is not steep.
        x, y, z = sides
        by_logarithm = x + rel_entr(np.maximum(y, 0.0), np.maximum(z, 0.0))
        by_exponential = np.where(y > 0, y * np.exp(x / np.where(y > 0, y, 1.0)) - z, np.inf)
        near_face = np.maximum(x, y)  # The cone holds the points with y = 0 and x ≤ 0.
        return np.max([-y, -z, np.min([by_logarithm, by_exponential, near_face], axis=0)], axis=0)
    return np.asarray(constraint.copy([cp.Constant(side) for side in sides]).violation())


def _largest(numbers: Array) -> float:
    sizes = np.abs(numbers)
    return float(sizes[np.isfinite(sizes)].max(initial=0.0))


def size_without_cancelling(side: cp.Expression, values: Values) -> float:
    """Return an expression's size at random values, since one such as a − b may be near zero."""
    rng = np.random.default_rng(0)
    scrambled = {key: _largest(v) * rng.uniform(-1, 1, v.shape) for key, v in values.items()}
    try:
        return _largest(evaluate(side, scrambled))
    except (ValueError, np.linalg.LinAlgError):
        return 0.0
