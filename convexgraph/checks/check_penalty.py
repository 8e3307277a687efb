"""Test a hand-written prox against its penalty's cvxpy form."""

from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from convexgraph.arguments import whole_number
from convexgraph.compiler.calling import checked_cost, require_convex
from convexgraph.compiler.conic_form import for_cvxpy
from convexgraph.numerics.linalg import Array, off, sym
from convexgraph.penalties.penalty import Penalty

SCALES = [1, 10]  # The typical sizes of the random entries.
STEPS = [0.3, 0.05, 1.7]  # They avoid 1, where a prox that ignores its step would pass.
PROX_TOLERANCE = 5e-4  # The error allowed in an entry, per unit of scale. cvxpy's prox is inexact.


@dataclass(frozen=True, eq=False, repr=False)
class PenaltyCheck:
    """The outcome of `check_penalty`. It is true where every case passed.

    Attributes
    ----------
    ok : bool
    cases : int
        How many cases ran.
    problem : str
        What failed, and the likely cause.
    matrix, step, got, expected
        The smallest failing case: the input, and the results of your code and of cvxpy.
    """

    ok: bool
    cases: int
    problem: str = ""
    matrix: Array | None = None
    step: float | None = None
    got: Any = None
    expected: Any = None

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        if self.ok:
            return f"The prox and the value match the cvxpy form on {self.cases} random cases."
        lines = [f"FAILED: {self.problem}"]
        for name in ("matrix", "step", "got", "expected"):
            if getattr(self, name) is not None:  # Adding 0.0 turns −0.0 into 0.0.
                lines.append(f"{name} =\n{np.round(getattr(self, name), 5) + 0.0}")
        return "\n".join(lines)


def check_penalty(
    penalty: Penalty, p: int | None = None, trials: int = 3, random_state: Any = 0
) -> PenaltyCheck:
    """Compare a `Penalty`'s prox and value with its cvxpy form, on random symmetric matrices.

    The reference prox is argmin step·P(Z) + ½‖Z − matrix‖²_F, solved by Clarabel. Small and
    simple cases come first, and the first that fails is returned.

    Parameters
    ----------
    penalty : Penalty
        An instance of your subclass. Its strength plays no part.
    p : int, optional
        The matrix size, for a penalty that works at only one. By default 2, 3, 4 and 6.
    trials : int
        Matrices for each size, scale and step.
    random_state : int or Generator
    """
    import cvxpy as cp

    if not isinstance(penalty, Penalty):
        raise TypeError("check_penalty takes an instance of your own subclass of cg.Penalty.")
    rng = np.random.default_rng(random_state)
    cases = 0
    failure = None
    for size in (2, 3, 4, 6) if p is None else (whole_number(p, "p"),):
        Z = cp.Variable((size, size), symmetric=True)
        M = cp.Parameter((size, size))
        t = cp.Parameter(nonneg=True)
        try:
            written = penalty.cvxpy(Z)
        except (ValueError, IndexError) as error:  # It may be written for other sizes.
            failure = error
            continue
        cost, constraints = checked_cost(written, f"{type(penalty).__name__}.cvxpy")
        require_convex(cost, f"{type(penalty).__name__}.cvxpy")
        cost = for_cvxpy(cost)
        constraints = [for_cvxpy(c) for c in constraints]
        prox = cp.Problem(cp.Minimize(t * cost + cp.sum_squares(Z - M) / 2), constraints)
        value = cp.Problem(cp.Minimize(cost), [*constraints, Z == M])
        reference = partial(_reference_prox, prox, Z, M, t)

        for scale, step, _ in product(SCALES, STEPS, range(whole_number(trials, "trials"))):
            matrix = np.round(scale * sym(rng.normal(size=(size, size))) * 2, 1)
            cases += 1
            got = np.asarray(penalty.prox(matrix.copy(), step))
            expected = reference(matrix, step)
            if not _close(got, expected, scale):
                ignores_step = np.array_equal(got, penalty.prox(matrix.copy(), 1e-9 * step))
                factors = [1 / step] if ignores_step else [2, 0.5]
                others = {factor: reference(matrix, factor * step) for factor in factors}
                problem = f"the prox differs from cvxpy's. {_cause(got, expected, others, scale)}"
                return PenaltyCheck(False, cases, problem, matrix, step, got, expected)
            inside = got if constraints else matrix  # A prox meets the constraints.
            M.value = inside
            stated = penalty.value(inside.copy())
            true = value.solve(cp.CLARABEL)
            if not np.isclose(stated, true, rtol=1e-5, atol=1e-5):
                problem = "the value differs from the cvxpy form's."
                return PenaltyCheck(False, cases, problem, inside, None, stated, true)
    if cases == 0:
        raise ValueError(f"The cvxpy form fails ({failure}). If it needs one size, pass it as p=.")
    return PenaltyCheck(True, cases)


def _reference_prox(problem: Any, Z: Any, M: Any, t: Any, matrix: Array, step: float) -> Array:
    """Solve the prox's problem for Z, with its parameters M and t set to this matrix and step."""
    M.value = matrix
    t.value = step
    problem.solve("CLARABEL", tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10)
    return np.array(Z.value)


def _close(got: Array, expected: Array, scale: float) -> bool:
    return got.shape == expected.shape and np.allclose(got, expected, 0, PROX_TOLERANCE * scale)


def _cause(got: Array, expected: Array, others: dict[float, Array], scale: float) -> str:
    """Recognise the usual mistakes, given the true prox at other multiples of the step."""
    if got.shape != expected.shape or not np.isfinite(got).all():
        return "It must return a finite matrix of the same shape."
    if not _close(got, got.T, scale):
        return "It must return a symmetric matrix."
    if _close(off(got), off(expected), scale):
        return "Only the diagonal is wrong: one of the two penalises it, and the other does not."
    for factor, other in others.items():
        if _close(got, other, scale) and factor in (2, 0.5):
            return "It is off by a factor of two: ‖Z − matrix‖²_F counts both triangles."
        if _close(got, other, scale):
            return "It is the prox for step = 1: multiply the thresholds by step."
    return ""
