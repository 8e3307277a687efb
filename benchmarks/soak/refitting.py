"""A refit keeps its structure and its constraints, and minimises the loss alone."""

from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np

from .case import Case
from .draw import Draw, Term
from .judge import Judge, attempt
from .models import fixed_model


def refit(case: Case, judge: Judge) -> None:
    """Solve a model, and refit it."""
    draw = case.draw(fixed_model)
    fit = judge.solve(draw).value
    if fit is None or not fit.converged:
        return
    result = attempt(fit.refit)
    if result.error is not None and not result.no_minimum:  # Some models have no refit.
        judge.log.append(f"refit: {result.error!r}")
        return
    judge.count(result, "refit")
    if result.no_minimum:
        judge.check_no_minimum(_widest_refit(draw, fit), "refit")
        return
    _check_structure(judge, draw, fit, result.value)
    check_refit(judge, draw, result.value, "refit")
    if fit.certified:  # It meets the constraints to rounding, so the refit could have chosen it.
        alone = _loss_alone(draw)
        loss = alone.problem.value_at(draw.matrices(fit)).objective
        judge.check_bound(alone, result.value, loss, "refit")


def check_refit(judge: Judge, draw: Draw, refitted: Any, where: str) -> None:
    """Check a refit's constraints and objective, and its optimum where its structure is plain."""
    judge.check_value(_loss_alone(draw), refitted, where)
    if _is_entrywise(draw):
        judge.check_optimum(_under_structure(draw, refitted, ties=True), refitted, where)


def _is_entrywise(draw: Draw) -> bool:
    """Other terms may leave linear equations in a refit, which cannot be read off the matrix."""
    return not draw.is_users_loss and all(term.entrywise for term in draw.terms)


def _loss_alone(draw: Draw) -> Draw:
    return replace(draw, terms=[term for term in draw.terms if term.must_hold], has_minimum=None)


def _widest_refit(draw: Draw, fit: Any) -> Draw:
    """Return a problem that allows all that the refit does. If it has a minimum, so has that."""
    return _under_structure(draw, fit, ties=_is_entrywise(draw))


def _entries(draw: Draw, fit: Any) -> np.ndarray:
    """Return the upper triangles, in the oracle's order. Converting the units would break ties."""
    stack = np.reshape(fit.matrix, (-1, draw.p, draw.p))
    return np.concatenate([draw.unshuffled(matrix)[np.triu_indices(draw.p)] for matrix in stack])


def _first_equal(entries: np.ndarray) -> np.ndarray:
    """Return, for each entry, the position of the first that equals it."""
    _, first, inverse = np.unique(entries, return_index=True, return_inverse=True)
    return first[inverse]


def _on_diagonal(draw: Draw) -> np.ndarray:
    return np.tile(np.equal(*np.triu_indices(draw.p)), len(draw.classes))


def _under_structure(draw: Draw, fit: Any, ties: bool) -> Draw:
    """Return the loss alone, under the constraints and a fit's zeros, and perhaps its ties."""
    entries = _entries(draw, fit)
    first = _first_equal(entries)
    is_zero = (entries == 0) & ~_on_diagonal(draw)
    is_tied = (first != np.arange(len(entries))) & (entries != 0)

    def plain(Ts, _):
        x = cp.hstack([T[np.triu_indices(draw.p)] for T in Ts])
        constraints = []
        if is_zero.any():
            constraints.append(x[is_zero] == 0)
        if ties and draw.has_one_unit and is_tied.any():
            constraints.append(x[is_tied] == x[first[is_tied]])
        return 0.0, constraints

    alone = _loss_alone(draw)
    return replace(alone, terms=[*alone.terms, Term("structure", None, plain, joins=True)])


def _check_structure(judge: Judge, draw: Draw, fit: Any, refitted: Any) -> None:
    if not refitted.converged:
        return
    before = _entries(draw, fit)
    after = _entries(draw, refitted)
    is_edge = ~_on_diagonal(draw)
    if after[is_edge & (before == 0)].any():
        judge.fault("lost structure", "the refit has an edge where the fit has none")
    # Under other terms, entries can be equal for a reason that a refit drops, such as a bound.
    if _is_entrywise(draw) and draw.kind != "ising":
        edges = after[is_edge]
        if (edges != edges[_first_equal(before[is_edge])]).any():
            judge.fault("lost structure", "the refit parts entries that are equal in the fit")
    if len(draw.classes) == 1 and (fit.clusters, fit.hubs) != (refitted.clusters, refitted.hubs):
        judge.fault("lost structure", "the refit has other clusters or hubs")
