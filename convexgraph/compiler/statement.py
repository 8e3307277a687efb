"""What a user's function says in cvxpy: called once, checked, and evaluated as cvxpy solves it."""

from __future__ import annotations

import copy
import pickle
import re
import traceback
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from convexgraph.numerics.linalg import Array

if TYPE_CHECKING:
    import cvxpy as cp

Written = tuple[Any, list[Any]]  # A cost, which a Constraint lacks, and constraints.


class Statement:
    """A cost and constraints on the symmetric variable `theta`, as the function gave them.

    Later changes to a `cp.Parameter`, or to anything else that the function reads, leave it alone.
    """

    def __init__(self, write: Callable[[Any], Written], p: int, title: str) -> None:
        import cvxpy as cp

        self.title, self.theta = title, cp.Variable((p, p), symmetric=True, name="theta")
        self.cost, self.constraints = write(self.theta)
        self.variables: dict[int, Any] = {}
        self.complex, has_parameters = False, False
        for node in nodes(self.pieces):
            if isinstance(node, cp.transforms.indicator):
                self.constraints = [*self.constraints, *node.args]
            elif node.args:  # An atom may hold a parameter beside its arguments, as huber does.
                has_parameters |= cp.Parameter in map(type, node.get_data() or ())
            else:
                self.complex |= node.is_complex()
                has_parameters |= isinstance(node, cp.Parameter)
                if isinstance(node, cp.Variable):
                    self.variables[node.id] = node
        if has_parameters:
            self._freeze()
        self.variables.pop(self.theta.id, None)  # What is left are the term's own.
        if any(v.attributes["boolean"] or v.attributes["integer"] for v in self.variables.values()):
            raise ValueError(f"{title} has an integer variable, so it is not convex. Relax it.")
        self._require_finite()

    @property
    def pieces(self) -> list[Any]:
        return self.constraints if self.cost is None else [self.cost, *self.constraints]

    def holds(self, theta: Array, slack: float, own: Mapping[int, Array] | None = None) -> bool:
        """Tell whether Θ meets the constraints, to within `slack` times their largest number."""
        import cvxpy as cp

        values = {**(own or {}), self.theta.id: theta}
        for constraint in self.constraints:
            sides = [evaluate(side, values) for side in constraint.args]
            if isinstance(constraint, cp.constraints.Inequality):
                excess = sides[0] - sides[1]
            elif isinstance(constraint, cp.constraints.Equality):
                excess = np.abs(sides[0] - sides[1])
            else:
                excess = constraint.copy([cp.Constant(side) for side in sides]).violation()
            if np.all(excess <= 0):
                continue
            if not np.all(excess <= slack * max(_size(side, values) for side in constraint.args)):
                return False
        return True

    def _freeze(self) -> None:
        """Give the statement its own copy of each parameter."""
        for piece in self.pieces:
            if unset := [parameter for parameter in piece.parameters() if parameter.value is None]:
                raise ValueError(
                    f"{self.title} has a parameter without a value, {unset[0].name()}. Give it one."
                )
        kept = {id(variable): variable for variable in self.variables.values()}
        self.cost, self.constraints = copy.deepcopy((self.cost, self.constraints), kept)

    def _require_finite(self) -> None:
        """Refuse NaN and infinity, except for infinity as one side of an inequality."""
        import cvxpy as cp

        parts = [] if self.cost is None else [self.cost]
        for constraint in self.constraints:
            for side in constraint.args:
                is_bound = isinstance(constraint, cp.constraints.Inequality) and side.is_constant()
                if not is_bound or np.isnan(evaluate(side)).any():
                    parts.append(side)
        for node in nodes(parts):
            if not node.args and not isinstance(node, cp.Variable):
                numbers = node.value.data if sparse.issparse(node.value) else node.value
                if not np.isfinite(numbers).all():
                    raise ValueError(
                        f"{self.title} holds a number that is infinite or NaN. Use finite weights. "
                        "To force entries to zero, add cg.KnownZeros or a cg.Constraint."
                    )

    def __getstate__(self) -> bytes:
        return pickle.dumps(vars(self))

    def __setstate__(self, state: bytes) -> None:
        # cvxpy tells variables apart by a counter of this process. A deep copy draws new numbers.
        vars(self).update(copy.deepcopy(pickle.loads(state)))
        self.variables = {variable.id: variable for variable in self.variables.values()}


def _size(side: cp.Expression, values: Mapping[int, Array]) -> float:
    """Return how large a side of a constraint would be if none of its terms cancelled."""
    rng = np.random.default_rng(0)
    scrambled = {key: np.abs(v).max() * rng.uniform(-1, 1, v.shape) for key, v in values.items()}
    both = np.abs([evaluate(side, values), evaluate(side, scrambled)])
    return float(both[np.isfinite(both)].max(initial=0.0))


def nodes(roots: list[Any]) -> Iterator[Any]:
    """Yield each node of these expressions and constraints once."""
    stack, seen = roots[::-1], set()
    while stack:
        node = stack.pop()
        if id(node) not in seen:
            seen.add(id(node))
            yield node
            stack += node.args[::-1]


def evaluate(expression: cp.Expression, values: Mapping[int, Array] | None = None) -> Array:
    """Return an expression's value, given those of its variables by their id.

    cvxpy's own `value` will not do. It gives `upper_tri` the shape (k,) where the solver sees
    (k, 1), and broadcasting then changes everything that is built on it.
    """
    import cvxpy as cp

    atom, variable = cp.atoms.atom.Atom, cp.Variable

    def visit(node: Any) -> Array:
        value: Any
        if isinstance(node, atom):
            value = node.numeric([visit(arg) for arg in node.args])
        elif values and isinstance(node, variable):
            return values[node.id]
        elif isinstance(node, cp.transforms.indicator):
            value = 0.0  # Its constraints are among the statement's.
        else:
            value = node.value
        if not isinstance(value, np.ndarray):
            value = np.asarray(value.toarray() if sparse.issparse(value) else value)
        if value.dtype.kind not in "fc":
            value = value.astype(float)
        return value.reshape(node.shape)

    with np.errstate(all="ignore"):
        return visit(expression)


def is_fixed(expression: cp.Expression) -> bool:
    """Tell whether an expression has no variables, faster than `is_constant`."""
    if not expression.args:
        return bool(expression.is_constant())
    return all(map(is_fixed, expression.args))


def is_linear(expression: cp.Expression) -> bool:
    """Tell whether an expression is built from affine atoms alone, faster than `is_affine`."""
    import cvxpy as cp

    if not expression.args or is_fixed(expression):
        return True
    if not isinstance(expression, cp.atoms.affine.affine_atom.AffAtom):
        return False
    return expression.is_atom_convex() and all(map(is_linear, expression.args))


def with_true_shapes(node: Any) -> Any:
    """Return the same expression or constraint, with two of cvxpy's slips of shape put right.

    One is the `value` of `upper_tri`. The other is `diag`, which its compiler takes for a column,
    so that stacking it with another vector crashes the process.
    """
    import cvxpy as cp

    if not isinstance(node, cp.atoms.atom.Atom | cp.Constraint):
        return node
    args = [with_true_shapes(arg) for arg in node.args]
    if any(new is not old for new, old in zip(args, node.args)):
        node = node.copy(args)
    if isinstance(node, cp.upper_tri | cp.atoms.affine.diag.diag_mat):
        return cp.reshape(node, node.shape, order="C")
    return node


def brief(expression: cp.Expression) -> str:
    """Return an expression's text, cut to a line."""
    text = " ".join(str(expression).split())
    return text if len(text) <= 80 else text[:77] + "…"


def called(fn: Callable[[Any], Any], theta: cp.Expression, name: str) -> Any:
    """Return fn(theta). If it fails, name the term and the likely slip."""
    try:
        return fn(theta)
    except Exception as error:  # The user's code can raise anything.
        said = brief(error).rstrip(".")
        message = f"{name} failed on Θ with {type(error).__name__}: {said}."
        raise ValueError(f"{message} {_likely_slip(error, theta.shape[0])}".strip()) from error


def _likely_slip(error: Exception, p: int) -> str:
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
    """Apply cvxpy's rules. They are slow, and a cost that compiles is convex without them."""
    if cost is not None and not cost.is_convex():
        raise ValueError(
            f"{name} is not convex by cvxpy's rules: see {brief(_culprit(cost))}. "
            "Rewrite it from convex atoms with non-negative weights."
        )


def _culprit(expression: cp.Expression) -> Any:
    while inner := [arg for arg in expression.args if not arg.is_dcp()]:
        expression = inner[0]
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
