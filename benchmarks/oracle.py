"""The soak's judge: a problem in plain cvxpy and NumPy. It must not import convexgraph."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple
from unittest import mock

import cvxpy as cp
import numpy as np

LARGEST_ENTRY = {
    "gaussian": 1e4,
    "frobenius": np.inf,
    "ising": 8,
    "custom": 1e4,
}  # Beyond, Θ may be running away.


class Verdict(NamedTuple):
    upper: float = np.inf  # The objective at a feasible point.
    optimal: bool = False  # Whether that point is a minimum, beyond reasonable doubt.


def off(T):
    return cp.multiply(1 - np.eye(T.shape[0]), T)


def loss_value(kind: str, data: np.ndarray, theta: np.ndarray) -> float:
    if kind == "custom":  # It is among the terms.
        return 0.0
    if kind == "gaussian":
        values = np.linalg.eigvalsh(theta)
        return np.vdot(data, theta) - np.log(values).sum() if values[0] > 0 else np.inf
    if kind == "frobenius":
        return np.sum((theta - data) ** 2) / 2
    logits = data @ (theta - np.diag(theta.diagonal())) + theta.diagonal()
    return np.logaddexp(0, logits).sum() - np.vdot(data.T @ data, theta)


def _loss(kind: str, data: np.ndarray, floor: float, T) -> tuple:
    if kind == "custom":
        return 0.0, []
    if kind == "gaussian":
        return cp.sum(cp.multiply(data, T)) - cp.log_det(T), []
    if kind == "frobenius":
        return cp.sum_squares(T - data) / 2, [T >> floor * np.eye(len(data))]
    logits = data @ off(T) + np.ones(data.shape) @ cp.diag(cp.diag(T))
    return cp.sum(cp.logistic(logits)) - cp.sum(cp.multiply(data.T @ data, T)), []


def solve(
    kind: str,
    classes: list[tuple[float, np.ndarray]],
    floor: float,
    terms: list[Callable],
    couplings: list[Callable],
    tol: float = 1e-9,
) -> Verdict:
    """Minimise the weighted loss on each class's S or Ising rows, plus terms on each and on all.

    A term goes from Θ to (cost, constraints), and a coupling from the list of matrices to a cost.
    """
    Ts = [cp.Variable((data.shape[1],) * 2, symmetric=True) for _, data in classes]
    loss, penalty, constraints = 0, cp.Constant(0) + sum(term(Ts) for term in couplings), []
    for T, (weight, data) in zip(Ts, classes):
        cost, own = _loss(kind, data, floor, T)
        loss, constraints = loss + weight * cost, constraints + own
        for cost, own in (term(T) for term in terms):
            penalty, constraints = penalty + cost, constraints + own
    problem = cp.Problem(cp.Minimize(loss + penalty), constraints)
    with warnings.catch_warnings(), _column_triangles():
        warnings.simplefilter("ignore")
        with suppress(cp.SolverError):
            problem.solve(cp.CLARABEL, tol_gap_abs=tol, tol_gap_rel=tol, tol_feas=tol)
        if problem.status != cp.OPTIMAL:
            return Verdict()
        upper = sum(w * loss_value(kind, data, T.value) for T, (w, data) in zip(Ts, classes))
        upper += float(penalty.value)
        # Take back what the point gains by violating a constraint, at its multiplier's rate.
        upper += sum(
            2 * np.sum(np.abs(c.dual_value) * c.violation()) for c in constraints if _plain(c)
        )
    moderate = np.abs([T.value for T in Ts]).max() < LARGEST_ENTRY[kind]
    return Verdict(upper, bool(moderate and abs(upper - problem.solution.opt_val) < 1e-6))


def _plain(constraint) -> bool:
    return isinstance(constraint, cp.constraints.Inequality | cp.constraints.Equality)


def _column_triangles():
    """cvxpy solves `upper_tri` as a column, but evaluates it as a flat array. Make it a column."""
    flat = cp.upper_tri.numeric
    return mock.patch.object(cp.upper_tri, "numeric", lambda *args: flat(*args).reshape(-1, 1))
