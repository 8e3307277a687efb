"""The soak's judge: a problem in plain cvxpy and NumPy. It must not import convexgraph.

No status or optimal value of the conic solver is taken on trust. The oracle evaluates the
objective and the constraints at the point that the solver returns.
"""

import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.atoms.matrix_frac import MatrixFrac
from scipy import sparse

# Where an entry of Θ is larger than this, Θ may be running away.
LARGEST_ENTRY = {"gaussian": 1e4, "frobenius": np.inf, "ising": 8, "custom": 1e4, "rows": 8}
FEASIBLE = 1e-7  # The most by which the oracle's point may miss a constraint, relative to Θ.
AGREEMENT = 1e-6  # How close the value at a minimum must be to the solver's own figure.
SINGULAR = 1e-9  # At this ratio of eigenvalues, a solver's error decides the value of an inverse.
ENTRYWISE_OR_PSD = (cp.constraints.Inequality, cp.constraints.Equality, cp.constraints.PSD)

Piece = tuple[cp.Expression, list[cp.Constraint]]  # A cost and its constraints.


class Verdict(NamedTuple):
    upper: float = np.inf  # The objective at a feasible point.
    optimal: bool = False  # Whether that point is a minimum, beyond reasonable doubt.


class Value(NamedTuple):
    objective: float  # Without regard to the constraints. NaN where it could not be found.
    violation: float  # The most by which a constraint is missed.
    minimised: bool  # Whether it took a minimisation over the terms' own variables.


def off(T):
    return cp.multiply(1 - np.eye(T.shape[0]), T)


class Point:
    """Values for the variables, at which expressions are evaluated as cvxpy would solve them.

    cvxpy's `value` departs from what it solves. It solves `upper_tri` as a column. It solves
    `log_det` and `tr_inv` on the symmetric part of their argument, and under `lambda_max` and
    `matrix_frac` it constrains the argument to be symmetric.
    """

    def __init__(self, values: dict[int, np.ndarray]) -> None:
        self.values = values
        self.violation = 0.0  # The most by which a constraint or an atom's domain was missed.
        self.inverts_singular = False  # Whether an atom inverted a matrix that is all but singular.

    def evaluate(self, expression: cp.Expression) -> np.ndarray:
        if isinstance(expression, cp.Variable):
            return _dense(self.values[expression.id])
        if not expression.args:
            return _dense(expression.value)
        args = [self.evaluate(arg) for arg in expression.args]
        if isinstance(expression, cp.lambda_max | cp.lambda_sum_largest | MatrixFrac):
            self._record(np.abs(args[-1] - args[-1].T))
            args[-1] = _symmetric(args[-1])
        if isinstance(expression, cp.tr_inv | MatrixFrac):
            args[-1] = _symmetric(args[-1])
            values = np.linalg.eigvalsh(args[-1])
            if abs(values[0]) <= SINGULAR * abs(values[-1]):
                self.inverts_singular = True
                # Like a constraint, the domain may be missed by the solver's error. Step inside.
                self._record(-values[0])
                args[-1] = args[-1] + 2 * max(-values[0], 0) * np.eye(len(values))
            if np.linalg.eigvalsh(args[-1])[0] <= 0:
                return np.full(expression.shape, np.inf)
        if _needs_non_negative(expression):
            for k, arg in enumerate(args):
                self._record(-arg)
                args[k] = np.maximum(arg, 0.0)
        if isinstance(expression, cp.quad_over_lin) and args[1] <= 0:
            return np.full(expression.shape, np.inf if args[0].any() else 0.0)
        with np.errstate(all="ignore"):
            return _dense(expression.numeric(args)).reshape(expression.shape)

    def miss(self, constraint: cp.Constraint) -> np.ndarray | None:
        """Record by how much a constraint is missed, and return that for each of its entries."""
        if not isinstance(constraint, ENTRYWISE_OR_PSD):  # A cone, which cvxpy measures itself.
            sides = [cp.Constant(self.evaluate(side)) for side in constraint.args]
            self._record(constraint.copy(sides).violation())
            return None
        residual = self.evaluate(constraint.expr)
        if isinstance(constraint, cp.constraints.PSD):
            missed = np.eye(len(residual)) * -np.linalg.eigvalsh(_symmetric(residual))[0]
        elif isinstance(constraint, cp.constraints.Equality):
            missed = np.abs(residual)
        else:
            missed = residual
        self._record(missed)
        return np.maximum(missed, 0.0)

    def _record(self, missed: np.ndarray) -> None:
        missed = np.where(np.isnan(missed), np.inf, missed)  # It is outside an atom's domain.
        self.violation = max(self.violation, float(np.max(missed, initial=0.0)))


def _dense(value: Any) -> np.ndarray:
    return value.toarray() if sparse.issparse(value) else np.asarray(value)


def _symmetric(matrix: np.ndarray) -> np.ndarray:
    return (matrix + matrix.T) / 2


def _needs_non_negative(expression: cp.Expression) -> bool:
    """Tell whether an atom is a geometric mean, an entropy or a power that needs x ≥ 0."""
    name = type(expression).__name__
    if name.startswith("Power"):
        return float(expression.p.value) not in (0, 1, 2, 4)
    return name.startswith("GeoMean") or name in ("entr", "rel_entr", "kl_div")


def loss_value(kind: str, data: np.ndarray, theta: np.ndarray) -> float:
    if kind in ("custom", "rows"):  # It is among the terms.
        return 0.0
    if kind == "gaussian":
        values = np.linalg.eigvalsh(theta)
        return np.vdot(data, theta) - np.log(values).sum() if values[0] > 0 else np.inf
    if kind == "frobenius":
        return np.sum((theta - data) ** 2) / 2
    logits = data @ (theta - np.diag(theta.diagonal())) + theta.diagonal()
    return np.logaddexp(0, logits).sum() - np.vdot(data.T @ data, theta)


def _loss(kind: str, data: np.ndarray, T: cp.Variable) -> cp.Expression:
    if kind in ("custom", "rows"):
        return cp.Constant(0.0)
    if kind == "gaussian":
        return cp.sum(cp.multiply(data, T)) - cp.log_det(T)
    if kind == "frobenius":
        return cp.sum_squares(T - data) / 2
    logits = data @ off(T) + np.ones(data.shape) @ cp.diag(cp.diag(T))
    return cp.sum(cp.logistic(logits)) - cp.sum(cp.multiply(data.T @ data, T))


def as_piece(written: Any) -> Piece:
    """Accept a cost, or a cost and its constraints. The cost may be a number."""
    cost, constraints = written if isinstance(written, tuple) else (written, [])
    if not isinstance(cost, cp.Expression):
        cost = cp.Constant(cost)
    return cost, list(constraints)


def _minimised(cost: cp.Expression, constraints: list[cp.Constraint], tol: float) -> Any:
    """Return cvxpy's solution, or None. This way round, no variable's `value` is touched."""
    problem = cp.Problem(cp.Minimize(cost), constraints)
    options = {"tol_gap_abs": tol, "tol_gap_rel": tol, "tol_feas": tol}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        data, chain, inverse = problem.get_problem_data(
            cp.CLARABEL, ignore_dpp=True, solver_opts=options
        )
        try:
            raw = chain.solve_via_data(problem, data, solver_opts=options)
        except BaseException as error:
            if type(error).__name__ != "PanicException":  # How Clarabel's Rust code gives up.
                raise
            return None
        solution = chain.invert(raw, inverse)
    return solution if solution.status == cp.OPTIMAL else None


class Problem:
    """The weighted loss on each class's S or Ising rows, plus terms on each class and on all.

    A term is a function of one Θ, and a coupling of the list of them. Each returns a cost, or a
    cost and constraints. `floor` is the least eigenvalue under the Frobenius loss.
    """

    def __init__(
        self,
        kind: str,
        classes: Sequence[tuple[float, np.ndarray]],
        floor: float,
        terms: Sequence[Callable],
        couplings: Sequence[Callable],
    ) -> None:
        p = classes[0][1].shape[1]
        self.kind = kind
        self.classes = classes
        self.thetas = [cp.Variable((p, p), symmetric=True) for _ in classes]
        self.pieces = [as_piece(coupling(self.thetas)) for coupling in couplings]
        for T in self.thetas:
            self.pieces += [as_piece(term(T)) for term in terms]
            if kind == "frobenius":
                self.pieces.append(as_piece((0.0, [T >> floor * np.eye(p)])))

    def solve(self, tol: float = 1e-9) -> Verdict:
        """Return the value at the best point that Clarabel finds."""
        cost, constraints = _summed(self.pieces)
        for T, (weight, data) in zip(self.thetas, self.classes):
            cost = cost + weight * _loss(self.kind, data, T)
        solution = _minimised(cost, constraints, tol)
        if solution is None:
            return Verdict()
        # A variable's own domain, such as PSD=True, is among no constraints, and may be missed too.
        variables = {v.id: v for part in (cost, *constraints) for v in part.variables()}
        found = solution.primal_vars
        point = Point({key: v.project(_dense(found[key])) for key, v in variables.items()})
        upper = self._objective(point)
        for constraint in constraints:
            # Take back what the point gains by missing a constraint, at twice its multiplier.
            missed = point.miss(constraint)
            if missed is not None:
                upper += 2 * np.abs(solution.dual_vars[constraint.id]).ravel() @ missed.ravel()
        largest = max(np.abs(point.evaluate(T)).max() for T in self.thetas)
        if not np.isfinite(upper) or point.violation > FEASIBLE * max(largest, 1.0):
            return Verdict()
        agrees = abs(upper - solution.opt_val) < AGREEMENT
        return Verdict(float(upper), bool(agrees and largest < LARGEST_ENTRY[self.kind]))

    def value_at(self, matrices: Sequence[np.ndarray]) -> Value:
        """Return the objective at these matrices, with the terms' own variables at their best."""
        values = {T.id: matrix for T, matrix in zip(self.thetas, matrices)}
        open_pieces = [piece for piece in self.pieces if _variables(piece) - set(values)]
        if open_pieces:
            cost, constraints = _summed(open_pieces)
            constraints += [theta == given for theta, given in zip(self.thetas, matrices)]
            solution = _minimised(cost, constraints, 1e-9)
            if solution is None:
                return Value(np.nan, 0.0, True)
            values = solution.primal_vars | values
        point = Point(values)
        objective = self._objective(point)
        for _, constraints in self.pieces:
            for constraint in constraints:
                point.miss(constraint)
        if point.inverts_singular:
            objective = np.nan
        return Value(objective, point.violation, bool(open_pieces))

    def _objective(self, point: Point) -> float:
        total = sum(point.evaluate(cost).item() for cost, _ in self.pieces)
        for T, (weight, data) in zip(self.thetas, self.classes):
            total += weight * loss_value(self.kind, data, point.evaluate(T))
        return float(total)


def _summed(pieces: Sequence[Piece]) -> Piece:
    cost = sum((cost for cost, _ in pieces), cp.Constant(0.0))
    return cost, [constraint for _, constraints in pieces for constraint in constraints]


def _variables(piece: Piece) -> set[int]:
    cost, constraints = piece
    return {variable.id for part in (cost, *constraints) for variable in part.variables()}


def solve(
    kind: str,
    classes: Sequence[tuple[float, np.ndarray]],
    floor: float,
    terms: Sequence[Callable],
    couplings: Sequence[Callable],
    tol: float = 1e-9,
) -> Verdict:
    """Build a `Problem` and solve it."""
    return Problem(kind, classes, floor, terms, couplings).solve(tol)
