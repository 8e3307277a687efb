"""A cvxpy problem as the cone program that SCS or Clarabel sees, in units that suit them.

It is: minimise ½xᵀPx + cᵀx subject to Ax + s = b, with s in a product of cones.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import sparse

from convexgraph.numerics.linalg import Array

if TYPE_CHECKING:
    import cvxpy as cp

SCS_INTERRUPTED = -5  # SCS catches Ctrl-C, and reports it as this status.
MOST_ITERATIONS = {"scs": 20_000, "clarabel": 200}  # The default limit for each solver.
CONSTANTS_ROUNDING = 1e-9  # The relative error in a constant that was computed, as by inverting.
PROOF_REACH = 1e3  # A proof of infeasibility must cover each x up to this many times its constants.
UNUSED_SHARE = 1e-6  # A row with this share of the largest multiplier has no part in that proof.


class UnknownCvxpy(Exception):
    """This cvxpy does not lay out its cone programs as we know them."""


@contextmanager
def _reading_cvxpy() -> Iterator[None]:
    """Guard the use of names that are not in cvxpy's public interface."""
    try:
        yield
    except (AttributeError, LookupError, TypeError) as error:
        raise UnknownCvxpy(repr(error)) from error


class Answer(NamedTuple):
    """What a conic solver returned, in the program's units, judged by its residuals."""

    status: str  # "solved" whatever the accuracy, "infeasible", "unbounded" or "failed".
    iterations: int
    raw: Any  # The solver's own result.
    x: Array = np.zeros(0)
    y: Array = np.zeros(0)  # The multipliers of Ax + s = b.
    value: float = np.nan
    violation: float = np.inf  # The largest entry of |Ax + s − b|.
    error: float = np.inf  # An estimate of |value − optimum|.


class ConeProgram:
    """The cone program of a cvxpy problem, whose data may be edited before it is solved.

    cvxpy gives a user's expression helper variables in the units of the data, and a solver's
    tolerances mean nothing where these are 1e8 times too large or small. With `rescale`, each is
    put in units that follow from those of the variable `anchor`, which stands for Θ. `rows` and
    `columns` hold the units, and `anchored` marks the anchor's columns.
    """

    @_reading_cvxpy()
    def __init__(
        self,
        problem: cp.Problem,
        name: str,
        anchor: cp.Expression,
        rescale: bool,
        quadratic: bool = True,
    ) -> None:
        self.problem = problem
        self.name = name
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*(subexpressions|too many parameters|not DPP)")
            data = problem.get_problem_data(name.upper(), solver_opts={"use_quad_obj": quadratic})
        self.data, self.chain, self.inverse = data
        A = sparse.csr_array(self.data["A"])
        b = self.data["b"]
        c = self.data["c"]
        self.offset = float(self.inverse[-1]["offset"])
        self.anchored = np.zeros(len(c), dtype=bool)
        p = anchor.shape[1]
        for variable in anchor.variables():
            first = self.data["param_prob"].var_id_to_col.get(variable.id)
            if first is not None:  # A question about constraints that are all empty lacks it.
                self.anchored[first : first + p * (p + 1) // 2] = True
        absent = np.isposinf(b)
        if absent.any():  # A bound at infinity becomes 0 ≤ 0.
            A = sparse.diags_array(1.0 * ~absent) @ A
            b = np.where(absent, 0.0, b)
        self.rows = np.ones(len(b))
        self.columns = np.ones(len(c))
        if rescale:
            cones = _cone_of_each_row(self.data["dims"], len(b))
            self.rows, self.columns = _units(abs(A), b, c, cones, self.anchored)
        stretch = sparse.diags_array(self.columns)
        self.A = sparse.diags_array(1 / self.rows) @ A @ stretch
        self.b = b / self.rows
        self.c = c * self.columns
        self.P = stretch @ self.data["P"] @ stretch if "P" in self.data else None

    @_reading_cvxpy()
    def solve(self, accuracy: float, limit: int | None = None, warm: bool = False) -> Answer:
        """Run the solver. We judge its answer by the residuals, and not by its claim of success."""
        data = self.data | {"A": sparse.csc_array(self.A), "b": self.b, "c": self.c}
        if self.P is not None:
            data["P"] = sparse.csc_array(self.P)
        options = solver_options(self.name, accuracy, limit)
        if self.name == "scs":
            raw = self.chain.solve_via_data(self.problem, data, warm, False, options)
            if raw["info"]["status_val"] == SCS_INTERRUPTED:
                raise KeyboardInterrupt
            status = raw["info"]["status"]
            iterations = raw["info"]["iter"]
            x, s, y = (raw[key] for key in ("x", "s", "y"))
        else:
            raw = self.chain.solve_via_data(self.problem, data, False, False, options)
            status = str(raw.status)
            iterations = raw.iterations
            x, s, y = map(np.array, (raw.x, raw.s, raw.z))
        if status in ("infeasible", "PrimalInfeasible"):
            return Answer("infeasible", iterations, raw, y=y)
        if status in ("unbounded", "DualInfeasible"):
            return Answer("unbounded", iterations, raw)
        if "Infeasible" in status or not np.isfinite(x.sum() + s.sum() + y.sum()):
            return Answer("failed", iterations, raw)
        return Answer("solved", iterations, raw, x, y, *self._judged(x, s, y))

    def proves_infeasible(self, answer: Answer) -> bool:
        """Check the solver's proof that no x meets the constraints, by Farkas's lemma.

        The answer's y is in the dual cone, so any x that meets them has yᵀAx ≤ yᵀb. That is
        impossible if Aᵀy = 0 and yᵀb < 0. Here yᵀb must clear the rounding in the constants, and
        what is left of Aᵀy must rule out every x up to far beyond their size.
        """
        if answer.status != "infeasible":
            return False
        y = answer.y
        rounding = CONSTANTS_ROUNDING * (np.abs(self.b) @ np.abs(y))
        is_used = np.abs(y) > UNUSED_SHARE * np.abs(y).max()
        reach = PROOF_REACH * max(np.abs(self.b[is_used]).max(), 1.0)
        return bool(-(self.b @ y) > rounding + reach * np.abs(self.A.T @ y).sum())

    def _judged(self, x: Array, s: Array, y: Array) -> tuple[float, float, float]:
        """Return the value, the largest violation, and an estimate of the value's error.

        Let r = Ax + s − b and q = Px + c + Aᵀy be the residuals, and (x*, y*) the optimum. Then the
        optimal value lies between about value − gap + qᵀx* and value + y*ᵀr. We put x and y in
        place of x* and y*, and add a term for an x* whose entries differ from those of x by their
        unit or their size. SCS's residuals are noise with unrelated signs, so that term is a
        2-norm. Clarabel's are large only where it has stalled, and then they add up as a 1-norm.
        """
        curved = np.zeros(len(x)) if self.P is None else self.P @ x
        r = self.A @ x + s - self.b
        q = curved + self.c + self.A.T @ y
        gap = x @ curved + self.c @ x + self.b @ y
        order = 2 if self.name == "scs" else 1
        spread = np.linalg.norm(q * np.maximum(np.abs(x), 1.0), order) + np.linalg.norm(y * r)
        violation = float(np.abs(r).max(initial=0.0))
        error = abs(gap) + abs(q @ x) + abs(y @ r) + spread
        return float(x @ (curved / 2 + self.c) + self.offset), violation, float(error)

    @_reading_cvxpy()
    def solution(self, answer: Answer) -> Any:
        """Return the answer in the problem's own variables, as a cvxpy `Solution`."""
        x = answer.x * self.columns
        y = answer.y / self.rows
        if self.name == "scs":
            info = answer.raw["info"] | {"status_val": 1}
            raw: Any = answer.raw | {"x": x, "y": y, "info": info}
        else:
            facts = {"obj_val": answer.value, "solve_time": 0.0, "iterations": answer.iterations}
            raw = SimpleNamespace(status="Solved", x=x, z=y, **facts)
        return self.chain.invert(raw, self.inverse)


def solver_options(name: str, accuracy: float, limit: int | None) -> dict[str, float]:
    """Return the settings that ask SCS or Clarabel for this accuracy."""
    if not limit:
        limit = MOST_ITERATIONS[name]
    if name == "scs":
        return {"eps_abs": accuracy, "eps_rel": accuracy, "max_iters": limit}
    tolerances = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), accuracy / 100)
    return {**tolerances, "max_iter": min(limit, 2**31)}


def _cone_of_each_row(dims: Any, count: int) -> Array:
    """Return the number of each row's cone, in cvxpy's order. A linear row is a cone by itself."""
    sizes = [1] * (dims.zero + dims.nonneg) + dims.soc + [k * (k + 1) // 2 for k in dims.psd]
    sizes += [3] * (dims.exp + len(dims.p3d)) + [len(powers) + 1 for powers in dims.pnd]
    if sum(sizes) != count:
        raise UnknownCvxpy("It has a kind of cone that is new.")
    return np.repeat(np.arange(len(sizes)), sizes)


def _units(
    A: sparse.sparray, b: Array, c: Array, cones: Array, anchored: Array
) -> tuple[Array, Array]:
    """Return a unit for each row and each column, given the absolute values of A.

    The anchored columns have the unit 1, and the others follow outward from them. A cone is as
    large as its largest known term, and a new column is as large as it takes to match that. A
    column that is never reached gets the size at which it costs 1, and spreads that in turn. The
    rows of one cone share a unit, because scaling them differently would change the cone.
    """
    entries = sparse.coo_array(A)
    entries.eliminate_zeros()
    cone = cones[entries.row]
    column = entries.col
    size = entries.data
    constants = _largest(cones, np.abs(b), cones[-1] + 1)
    columns = anchored * 1.0

    def spread() -> None:
        while True:
            known = _largest(cone, size * columns[column], len(constants))
            new = (columns[column] == 0) & (known[cone] > 0)
            if not new.any():
                return
            matching = np.maximum(known, constants)[cone[new]] / size[new]
            columns[:] += _largest(column[new], matching, len(columns))

    spread()
    seeds = (columns == 0) & (c != 0)
    columns[seeds] = 1 / np.abs(c[seeds])
    spread()
    columns[columns == 0] = 1.0
    rows = np.maximum(_largest(cone, size * columns[column], len(constants)), constants)
    # A row that reads no variable compares constants, whose rounding must stay small.
    is_constant = np.bincount(cone, minlength=len(rows)) == 0
    if not is_constant.all():
        rows[is_constant] = np.maximum(rows[is_constant], rows[~is_constant].max())
    return np.where(rows > 0, rows, 1.0)[cones], columns


def _largest(groups: Array, values: Array, count: int) -> Array:
    """Return the largest of the non-negative values in each of `count` groups."""
    result = np.zeros(count)
    np.maximum.at(result, groups, values)
    return result
