"""What a user's function says in cvxpy: called once, and then kept as it is."""

from __future__ import annotations

import copy
import pickle
import warnings
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from convexgraph.compiler.calling import Written, require_convex
from convexgraph.compiler.expressions import evaluate, nodes, with_true_shapes
from convexgraph.numerics.linalg import Array, each

if TYPE_CHECKING:
    import cvxpy as cp

IMAGINARY = 1e-6  # The root of an eigenvalue that is rounding, against the largest root.


class Statement:
    """A cost and constraints on Θ's symmetric variables, as the function gave them.

    Where `shape` is that of a stack, the function gets a list of matrices.

    The function gets a `cp.Parameter` for each name in `strengths`, whose value is supplied later.
    Changes to any other parameter, or to anything else that it reads, leave the statement alone.
    """

    def __init__(
        self,
        write: Callable[..., Written],
        shape: tuple[int, ...],
        title: str,
        strengths: Sequence[str] = (),
    ) -> None:
        import cvxpy as cp

        self.title, self.shape = title, shape
        names = [f"theta[{k}]" for k in range(shape[0])] if len(shape) > 2 else ["theta"]
        self.matrices = [cp.Variable(shape[-2:], symmetric=True, name=name) for name in names]
        theta = list(self.matrices) if len(shape) > 2 else self.matrices[0]
        self.strengths = {name: cp.Parameter(nonneg=True, value=1.0) for name in strengths}
        self.cost, self.constraints = write(theta, **self.strengths)
        self.variables: dict[int, Any] = {}
        self.complex, has_parameters = False, False
        self.has_settings = False  # Whether an atom holds a parameter itself, as huber can.
        for node in nodes(self.pieces):
            if isinstance(node, cp.transforms.indicator):
                self.constraints = [*self.constraints, *node.args]
            elif node.args:
                data = [d for d in node.get_data() or () if isinstance(d, cp.Expression)]
                self.has_settings |= any(setting.parameters() for setting in data)
            else:
                self.complex |= node.is_complex()
                if isinstance(node, cp.Variable):
                    self.variables[node.id] = node
                elif isinstance(node, cp.Parameter):
                    has_parameters |= not any(node is own for own in self.strengths.values())
        if has_parameters or self.has_settings:
            self._freeze()
        for matrix in self.matrices:
            self.variables.pop(matrix.id, None)  # What is left are the term's own.
        if any(v.attributes["boolean"] or v.attributes["integer"] for v in self.variables.values()):
            raise ValueError(f"{title} has an integer variable, so it is not convex. Relax it.")
        self._require_finite()
        if self.complex:
            self._drop_imaginary_dust()

    @property
    def names(self) -> dict[int, str]:
        """What each of the term's own variables is called in a fit's parts, by its id."""
        given = {key: variable.name() for key, variable in self.variables.items()}
        uses = Counter(given.values())
        for number, (key, name) in enumerate(given.items(), 1):
            if uses[name] > 1 or name.removeprefix("var").isdigit():  # cvxpy's default name.
                given[key] = f"variable {number}"
        return given

    def at(self, theta: Array) -> dict[int, Array]:
        """Return Θ's matrices by their variables' ids."""
        return {variable.id: matrix for variable, matrix in zip(self.matrices, each(theta))}

    def parameters(self, strengths: Mapping[str, float]) -> dict[int, Array]:
        """Return these values by their parameters' ids."""
        return {own.id: np.array(float(strengths[name])) for name, own in self.strengths.items()}

    @property
    def pieces(self) -> list[Any]:
        return self.constraints if self.cost is None else [self.cost, *self.constraints]

    def holds(self, theta: Array, slack: float, own: Mapping[int, Array] | None = None) -> bool:
        """Tell whether Θ meets the constraints, to within `slack` times their largest number."""
        import cvxpy as cp

        values = {**(own or {}), **self.at(theta)}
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
        kept = {id(leaf): leaf for leaf in (*self.variables.values(), *self.strengths.values())}
        self.cost, self.constraints = copy.deepcopy((self.cost, self.constraints), kept)
        self._forget_forms()

    def _forget_forms(self) -> None:
        """A deep copy has new ids, and cached forms with the old ones, on which cvxpy crashes."""
        parameters = [parameter for piece in self.pieces for parameter in piece.parameters()]
        for node in nodes([*self.pieces, *parameters]):
            vars(node).pop("_lazy_canonical_form", None)

    def _drop_imaginary_dust(self) -> None:
        """`sqrtm` of a singular S is complex by rounding alone. Take such a constant as real."""
        import cvxpy as cp

        leaves = [node for node in nodes(self.pieces) if not node.args and node.is_complex()]
        if not all(isinstance(leaf, cp.Constant) for leaf in leaves):
            return
        values = {id(leaf): evaluate(leaf) for leaf in leaves}
        if all(np.abs(v.imag).max() <= IMAGINARY * np.abs(v).max() for v in values.values()):
            real = {key: value.real for key, value in values.items()}
            self.cost = None if self.cost is None else with_true_shapes(self.cost, real)
            self.constraints = [with_true_shapes(c, real) for c in self.constraints]
            self.complex = False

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
        self._forget_forms()


def _size(side: cp.Expression, values: Mapping[int, Array]) -> float:
    """Return how large a side of a constraint would be if none of its terms cancelled."""
    rng = np.random.default_rng(0)
    scrambled = {key: np.abs(v).max() * rng.uniform(-1, 1, v.shape) for key, v in values.items()}
    both = np.abs([evaluate(side, values), evaluate(side, scrambled)])
    return float(both[np.isfinite(both)].max(initial=0.0))


def with_parameters(
    write: Callable[..., Written], shape: tuple[int, ...], title: str, strengths: Sequence[str]
) -> Statement | None:
    """Return one statement for all values of the strengths, unless `write` needs numbers.

    A function can also mean something else by a parameter, as `a * W * W` does. So call it with
    numbers too, and compare.
    """
    rng = np.random.default_rng(0)
    trial = dict(zip(strengths, rng.uniform(2, 3, len(strengths)).tolist()))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            general = Statement(write, shape, title, strengths)
            special = Statement(partial(write, **trial), shape, title)
        require_convex(general.cost, title)
        same = np.allclose(_sampled(general, trial), _sampled(special, trial), 1e-10, 0.0)
    except Exception:  # With numbers, the user's code either works or fails in its own words.
        return None
    return general if same and not general.has_settings else None


def _sampled(statement: Statement, strengths: Mapping[str, float]) -> Array:
    """Return the cost and each side of each constraint, at positive definite random variables."""
    rng, values = np.random.default_rng(0), statement.parameters(strengths)
    for variable in (*statement.matrices, *statement.variables.values()):
        values[variable.id] = draw = rng.random(variable.shape)
        if variable.ndim == 2 and variable.shape[0] == variable.shape[1]:
            values[variable.id] = draw @ draw.T
    sides = [side for constraint in statement.constraints for side in constraint.args]
    return np.concatenate([evaluate(e, values) for e in (statement.cost, *sides)], axis=None)
