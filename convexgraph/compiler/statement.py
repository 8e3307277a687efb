"""A statement: the cvxpy cost and constraints that a user's function returned."""

from __future__ import annotations

import copy
from collections import Counter
from collections.abc import Callable, Hashable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from convexgraph.compiler import pickling
from convexgraph.compiler.calling import Written
from convexgraph.compiler.conditions import asymmetry_note, conditions, random_value
from convexgraph.compiler.evaluation import MATRIX_ARGUMENT, NO_VALUES, Evaluator, Values, evaluate
from convexgraph.compiler.expressions import brief, kinds, nodes, rebuilt
from convexgraph.compiler.refitting import is_dropped
from convexgraph.compiler.violation import ConstraintSet
from convexgraph.numerics.linalg import Array, each

if TYPE_CHECKING:
    import cvxpy as cp

# An imaginary part below this share of a constant's size is rounding: the root of 1e-12.
IMAGINARY_SHARE = 1e-6


class Statement:
    """A cost and constraints on Θ's symmetric variables, as the function gave them.

    Where `shape` is that of a stack, the function gets a list of matrices. Later changes to a
    `cp.Parameter`, or to anything else that the function reads, leave the statement alone.

    Attributes
    ----------
    variables : dict
        The function's own variables, by their id.
    dropped : list of bool
        For each constraint, whether a refit lets it go.
    notes : list of str
        What a reader of the fit should know about the statement's meaning.
    """

    def __init__(self, write: Callable[[Any], Written], shape: tuple[int, ...], title: str) -> None:
        import cvxpy as cp

        self.title = title
        self.shape = shape
        is_stack = len(shape) > 2
        names = [f"theta[{k}]" for k in range(shape[0])] if is_stack else ["theta"]
        self.matrices = [cp.Variable(shape[-2:], symmetric=True, name=name) for name in names]
        self.cost, self.constraints = write(list(self.matrices) if is_stack else self.matrices[0])
        self.returned = len(self.constraints)  # Any further ones are from indicators in the cost.

        found = list(nodes(self.pieces))
        for node in found:
            if kinds(node)[0] == "indicator":
                self.constraints = [*self.constraints, *node.args]
        self.dropped = [is_dropped(constraint) for constraint in self.constraints]
        leaves = [node for node in found if not node.args]
        self.variables = {leaf.id: leaf for leaf in leaves if isinstance(leaf, cp.Variable)}
        for matrix in self.matrices:
            self.variables.pop(matrix.id, None)
        self.complex = any(leaf.is_complex() for leaf in leaves)

        self._require_continuous()
        if any(map(_holds_a_parameter, found)):
            self._freeze()
        self._require_finite()
        if self.complex:
            self._drop_imaginary_rounding()
        matrix_atoms = (node for node in found if kinds(node)[0] in MATRIX_ARGUMENT)
        notes = (asymmetry_note(atom, title) for atom in matrix_atoms)
        self.notes = list(dict.fromkeys(filter(None, notes)))

    @property
    def names(self) -> dict[int, str]:
        """What each of the term's own variables is called in a fit's parts, by its id."""
        given = {key: variable.name() for key, variable in self.variables.items()}
        uses = Counter(given.values())
        for number, (key, name) in enumerate(given.items(), 1):
            if uses[name] > 1 or name.removeprefix("var").isdigit():  # cvxpy's default name.
                given[key] = f"variable {number}"
        return given

    @property
    def pieces(self) -> list[Any]:
        """The cost, if there is one, and the constraints."""
        return self.constraints if self.cost is None else [self.cost, *self.constraints]

    def at(self, theta: Array) -> dict[int, Array]:
        """Return Θ's matrices by their variables' ids."""
        return {variable.id: matrix for variable, matrix in zip(self.matrices, each(theta))}

    def holds(self, theta: Array, slack: float, own: Values = NO_VALUES) -> bool:
        """Tell whether Θ meets the constraints, to within `slack` times their largest number.

        A constraint on an own variable that is not given is passed over.
        """
        values = {**own, **self.at(theta)}
        missing = self.variables.keys() - values.keys()
        if missing:
            known = [c for c in self.constraints if missing.isdisjoint(v.id for v in c.variables())]
            return _with_conditions(known).hold(values, slack)
        return self._constraint_set.hold(values, slack)

    def value(self, theta: Array, slack: float, own: Values = NO_VALUES) -> float:
        """Return the cost, or infinity where Θ lies outside its domain by more than `slack`."""
        if self.cost is None:
            return 0.0
        values = {**own, **self.at(theta)}
        try:
            cost = float(self.cost_evaluator(values)[0].real)
        except (ValueError, np.linalg.LinAlgError):
            return np.inf
        if np.isfinite(cost) and self._domain.hold(values, slack):
            return cost
        return np.inf

    def cost_at(self, theta: Array, own: Values = NO_VALUES) -> float:
        """Return the cost alone, or infinity if it has no value. A missing own variable is zero."""
        zeros = {key: np.zeros(variable.shape) for key, variable in self.variables.items()}
        try:
            cost = float(self.cost_evaluator({**zeros, **own, **self.at(theta)})[0].real)
        except (ValueError, np.linalg.LinAlgError):
            return np.inf
        return cost if np.isfinite(cost) else np.inf

    @cached_property
    def cost_evaluator(self) -> Evaluator:
        """The cost as a function of the variables' values, whatever its domain."""
        return Evaluator([self.cost])

    @cached_property
    def _domain(self) -> ConstraintSet:
        return ConstraintSet(list(conditions([self.cost])))

    @cached_property
    def _constraint_set(self) -> ConstraintSet:
        return _with_conditions(self.constraints)

    def with_constraints(self, constraints: list[cp.Constraint]) -> Statement:
        """Return a statement on the same variables that has only these constraints, and no cost."""
        other = object.__new__(Statement)
        vars(other).update(self._uncached(), cost=None, constraints=constraints, notes=[])
        other.dropped = [False] * len(constraints)
        return other

    def for_refit(self) -> Statement:
        """Return the constraints that a refit must meet."""
        pairs = zip(self.constraints, self.dropped)
        return self.with_constraints([constraint for constraint, dropped in pairs if not dropped])

    def mark_tuned_bounds(self, other: Statement) -> None:
        """Drop from a refit the bounds that differ in `other`, which has other strengths."""
        unchanged = set(map(fingerprint, other.constraints))
        self.dropped = [
            dropped or is_dropped(constraint, fingerprint(constraint) not in unchanged)
            for constraint, dropped in zip(self.constraints, self.dropped)
        ]

    def _require_continuous(self) -> None:
        for variable in self.variables.values():
            if variable.attributes["boolean"] or variable.attributes["integer"]:
                raise ValueError(
                    f"{self.title} has an integer variable, so it is not convex. Relax it."
                )
        for constraint in self.constraints:
            if "FiniteSet" in kinds(constraint):
                raise ValueError(
                    f"{self.title} has a FiniteSet constraint on {brief(constraint.args[0])}, so "
                    "it is not convex. Bound the entries instead, or solve once for each value."
                )

    def _freeze(self) -> None:
        """Give the statement its own copy of each parameter."""
        for piece in self.pieces:
            unset = [parameter for parameter in piece.parameters() if parameter.value is None]
            if unset:
                raise ValueError(
                    f"{self.title} has a parameter without a value, {unset[0].name()}. Give it one."
                )
        self._copy_all_but_variables()

    def _copy_all_but_variables(self) -> None:
        """Replace the cost and the constraints by deep copies on the same variables.

        The copies have new ids, but their cached forms hold the old ones. cvxpy crashes on those,
        so we delete them.
        """
        kept = {id(variable): variable for variable in (*self.matrices, *self.variables.values())}
        self.cost, self.constraints = copy.deepcopy((self.cost, self.constraints), kept)
        parameters = [parameter for piece in self.pieces for parameter in piece.parameters()]
        for node in nodes([*self.pieces, *parameters]):
            vars(node).pop(pickling.CACHED_FORM, None)

    def _drop_imaginary_rounding(self) -> None:
        """Make the constants real if they are complex only by rounding, as `sqrtm(S)` can be."""
        import cvxpy as cp

        leaves = [node for node in nodes(self.pieces) if not node.args and node.is_complex()]
        if not all(isinstance(leaf, cp.Constant) for leaf in leaves):
            return
        values = {id(leaf): evaluate(leaf) for leaf in leaves}
        if any(np.abs(v.imag).max() > IMAGINARY_SHARE * np.abs(v).max() for v in values.values()):
            return

        def real(node: Any) -> Any:
            return cp.Constant(values[id(node)].real) if id(node) in values else node

        self.cost = None if self.cost is None else rebuilt(self.cost, real)
        self.constraints = [rebuilt(constraint, real) for constraint in self.constraints]
        self.complex = False

    def _require_finite(self) -> None:
        """Refuse NaN and infinity, except for infinity as one side of an inequality."""
        import cvxpy as cp

        parts = [] if self.cost is None else [self.cost]
        for constraint in self.constraints:
            for side in constraint.args:
                is_bound = "Inequality" in kinds(constraint) and side.is_constant()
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

    def _uncached(self) -> dict[str, Any]:
        """Return the attributes, without those that are cached."""
        return {name: value for name, value in vars(self).items() if not hasattr(Statement, name)}

    def __getstate__(self) -> bytes:
        return pickling.dumps(self._uncached())

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(pickling.loads(state))
        self.variables = {variable.id: variable for variable in self.variables.values()}
        self._copy_all_but_variables()


def fingerprint(piece: Any) -> Hashable:
    """Return a key that is equal for costs or constraints that are the same function.

    The key holds their values at one random point.
    """
    rng = np.random.default_rng(0)
    values = {}
    for variable in piece.variables():
        draw = random_value(variable, rng)
        if variable.ndim == 2 and variable.is_hermitian():  # Inside the domain of log det.
            draw = draw + np.diag(draw.sum(axis=0))
        values[variable.id] = draw
    sides = piece.args if "Constraint" in kinds(piece) else [piece]
    return kinds(piece)[0], *(evaluate(side, values).tobytes() for side in sides)


def _with_conditions(constraints: list[cp.Constraint]) -> ConstraintSet:
    return ConstraintSet([*constraints, *conditions(constraints)])


def _holds_a_parameter(node: Any) -> bool:
    """Tell whether a node is a parameter, or has one as a setting, such as huber's threshold."""
    import cvxpy as cp

    if not node.args:
        return isinstance(node, cp.Parameter)
    settings = node.get_data() or ()
    return any(isinstance(item, cp.Expression) and item.parameters() for item in settings)
