"""Marks that say which of a user's constraints a refit keeps."""

from __future__ import annotations

import copy
from typing import TYPE_CHECKING, Any

from convexgraph.compiler.expressions import kinds

if TYPE_CHECKING:
    import cvxpy as cp

MARK = "_convexgraph_in_refit"  # The attribute that holds the user's choice.


def keep_in_refit(constraint: cp.Constraint) -> cp.Constraint:
    """Mark a constraint as one that a refit must meet.

    A refit keeps every constraint by default, except an inequality that depends on a tuned
    strength. Use this where such an inequality has to hold all the same.

    Parameters
    ----------
    constraint : cvxpy.Constraint
        One of the constraints that the function of a `Custom`, `Coupling` or `Constraint` returns.

    Returns
    -------
    cvxpy.Constraint
        The same constraint with the mark, to return in its place.

    Examples
    --------
    >>> import cvxpy as cp
    >>> import convexgraph as cg
    >>> def capped(theta, cap):
    ...     return 0, [cg.keep_in_refit(cp.diag(theta) <= cap)]
    >>> term = cg.Custom(1, capped, cap=[1.5, 2, 3])
    """
    return _marked(constraint, True, "keep_in_refit")


def drop_in_refit(constraint: cp.Constraint) -> cp.Constraint:
    """Mark a constraint as one that only shrinks, so that a refit lets it go as it does a penalty.

    The zeros and ties that the constraint has caused stay in the refit.

    Parameters
    ----------
    constraint : cvxpy.Constraint
        One of the constraints that the function of a `Custom`, `Coupling` or `Constraint` returns.

    Returns
    -------
    cvxpy.Constraint
        The same constraint with the mark, to return in its place.

    Examples
    --------
    >>> import cvxpy as cp
    >>> import convexgraph as cg
    >>> def ball(theta):
    ...     return [cg.drop_in_refit(cp.norm1(cp.upper_tri(theta)) <= 2)]
    >>> term = cg.Constraint(ball)
    """
    return _marked(constraint, False, "drop_in_refit")


def _marked(constraint: cp.Constraint, kept: bool, name: str) -> cp.Constraint:
    import cvxpy as cp

    if not isinstance(constraint, cp.Constraint):
        raise TypeError(
            f"{name} takes one cvxpy constraint, such as theta[0, 1] <= 0, and not a "
            f"{type(constraint).__name__}."
        )
    marked = copy.copy(constraint)
    setattr(marked, MARK, kept)
    return marked


def is_dropped(constraint: Any, follows_tuning: bool = False) -> bool:
    """Tell whether a refit drops a constraint.

    The user's mark decides. Without one, an inequality that changes with a tuned strength is
    dropped, because it shrinks the estimate as a penalty does.
    """
    kept = getattr(constraint, MARK, None)
    if kept is not None:
        return not kept
    return follows_tuning and kinds(constraint)[0] not in ("Equality", "Zero")
