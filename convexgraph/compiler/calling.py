"""Call a user's function, and check what it returns."""

from __future__ import annotations

import re
import traceback
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from convexgraph import notation
from convexgraph.compiler import pickling
from convexgraph.compiler.conic_form import for_cvxpy
from convexgraph.compiler.expressions import brief
from convexgraph.splits.base import Conic

if TYPE_CHECKING:
    import cvxpy as cp

Written = tuple[Any, list[Any]]  # A cost and constraints. The cost of a `Constraint` is None.


class Function:
    """A user's function, which has a name and pickles even if it is a lambda."""

    def __init__(self, fn: Callable[..., Any] | None, owner: str, arguments: str) -> None:
        if not callable(fn):
            raise TypeError(f"{owner} needs fn, a function of {arguments}.")
        name = getattr(fn, "__name__", "<lambda>")
        self.fn = fn
        self.name = "fn" if name == "<lambda>" else name

    @property
    def latex(self) -> str:
        return notation.operator(self.name)

    def __getstate__(self) -> bytes:
        return pickling.dumps(vars(self))

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(pickling.loads(state))


def called(fn: Callable[[Any], Any], theta: cp.Expression, name: str) -> Any:
    """Return fn(theta). If it fails, raise an error that names the term and the likely mistake."""
    try:
        return fn(theta)
    except Exception as error:  # The user's code can raise anything.
        p = (theta[0] if isinstance(theta, list) else theta).shape[0]
        said = brief(error).rstrip(".")
        message = f"{name} failed on Θ with {type(error).__name__}: {said}."
        raise ValueError(f"{message} {_likely_slip(error, p)}".strip()) from error


def _likely_slip(error: Exception, p: int) -> str:
    """Return advice on the common mistake that this error points to, or an empty string."""
    text = str(error)
    frames = traceback.walk_tb(error.__traceback__)
    packages = [frame.f_globals.get("__name__", "").split(".")[0] for frame, _ in frames]
    library = next((name for name in packages if name in ("cvxpy", "numpy", "scipy")), "")
    if library in ("numpy", "scipy") or re.search("NumPy|built-in|Strict|truth value", text):
        return (
            "theta is a cvxpy expression, which NumPy's and Python's functions cannot read. "
            "Use cvxpy's: cp.diag, cp.abs, cp.sum, cp.maximum, and <= in place of <."
        )
    if re.search(r"for int\(\)|only integers|valid indices|'i?loc'|integer \(or boolean\)", text):
        return (
            "theta has positions, not names, in the order of the data's columns. "
            "Look one up with list(X.columns).index(name)."
        )
    if re.search("shape|dimension|broadcast|out of bounds", text, re.IGNORECASE):
        return (
            f"theta is {p}×{p}. Check the shapes of what it meets, and note that cp.upper_tri "
            "gives a column, and that the entrywise product is cp.multiply."
        )
    return ""


def checked_cost(result: Any, name: str) -> Written:
    """Return the scalar and the constraints that a user's function gave."""
    import cvxpy as cp

    cost, constraints = result if isinstance(result, tuple) and len(result) == 2 else (result, [])
    if isinstance(cost, int | float):  # What sum() gives for an empty list.
        cost = cp.Constant(cost)
    if not isinstance(cost, cp.Expression):
        raise TypeError(
            f"{name} must return a cvxpy expression, or (expression, constraints), but it "
            f"returned {type(cost).__name__}. Build it with cvxpy's functions, not NumPy's."
        )
    if cost.size != 1:
        raise ValueError(f"{name} is not scalar: {brief(cost)} has shape {cost.shape}. Use cp.sum.")
    if cost.is_complex():
        raise ValueError(f"{name} is a complex number. Take cp.real or cp.abs of it.")
    return cp.sum(cost) if cost.ndim else cost, checked_constraints(constraints, name)


def require_convex(cost: cp.Expression, name: str) -> None:
    """Raise ValueError unless cvxpy's rules (DCP) show that the cost is convex.

    The rules are slow, so the compiler calls this only where its own reading leaves doubt.
    """
    if cost is not None and not cost.is_convex():
        raise ValueError(
            f"{name} is not convex by cvxpy's rules: see {brief(_culprit(cost))}. "
            "Rewrite it from convex atoms with non-negative weights."
        )


def _culprit(expression: cp.Expression) -> Any:
    """Return an innermost subexpression that breaks cvxpy's rules."""
    for arg in expression.args:
        if not arg.is_dcp():
            return _culprit(arg)
    return expression


def checked_constraints(result: Any, name: str) -> list[Any]:
    """Return the convex constraints that a user's function gave."""
    import cvxpy as cp

    constraints = list(result) if isinstance(result, list | tuple) else [result]
    for constraint in constraints:
        if not isinstance(constraint, cp.Constraint):
            raise TypeError(
                f"{name} must give a list of cvxpy constraints, such as [theta[0, 1] <= 0], but "
                f"one is {type(constraint).__name__}."
            )
        if not constraint.is_dcp():
            raise ValueError(f"{name} has a constraint that is not convex: {brief(constraint)}.")
    return constraints


def stated(written: Written, name: str) -> Conic:
    """Return a cost and constraints for a conic solver."""
    cost, constraints = written
    require_convex(cost, name)
    costs = [] if cost is None else [for_cvxpy(cost)]
    return Conic(costs, [for_cvxpy(constraint) for constraint in constraints])
