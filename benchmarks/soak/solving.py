"""Uses that solve one problem twice: by another solver, in another order, or in other units."""

from dataclasses import replace

import numpy as np

from .case import Case
from .draw import View
from .judge import Judge, attempt
from .models import any_model

SHARE_BY_CLARABEL = 0.2  # The others are solved again for a few iterations.


def solve_again(case: Case, judge: Judge) -> None:
    """Solve in full, and then by Clarabel or for a few iterations. Every claim must hold."""
    draw = case.draw(any_model)
    model = draw.model()
    if draw.parameters:  # A model must not remember the values that they had in an earlier solve.
        for parameter in draw.parameters:
            parameter.value = 5.0
        attempt(model.solve, max_iter=1)
        for parameter in draw.parameters:
            parameter.value = 1.0
    result = attempt(model.solve)
    judge.count(result, "solve")
    judge.check_result(draw, result, "solve")
    if case.rng.random() < SHARE_BY_CLARABEL:
        options = {"solver": "clarabel"}
    else:
        options = {"max_iter": int(case.rng.integers(1, 4))}
    judge.check_result(draw, attempt(model.solve, **options), f"solve with {options}")


def shuffle(case: Case, judge: Judge) -> None:
    """The order of the columns changes nothing but the order of the answer."""
    view = replace(case.view, order_seed=case.seed, named=True)
    _compare(case, judge, view, "shuffled")


def change_units(case: Case, judge: Judge) -> None:
    """Other units scale the answer, and shift or scale the objective."""
    seed = None if case.view.units_seed is not None else case.seed
    _compare(case, judge, replace(case.view, units_seed=seed), "in other units")


def _compare(case: Case, judge: Judge, view: View, where: str) -> None:
    first = case.draw(any_model)
    second = case.draw(any_model, view)
    # The Frobenius loss has a floor in the data's units, so other units make another problem.
    same_problem = first.kind != "frobenius" or first.size == second.size
    if same_problem:
        second.verdict = first.verdict
    one = judge.solve(first)
    other = judge.solve(second, f"solve {where}")
    if other.value is not None:
        names = np.array(view.names(second.p))[view.order(second.p)].tolist()
        if list(other.value.names) != names:
            judge.fault("wrong names", f"{where}, they are {other.value.names}")
    if not same_problem:
        return
    if one.value is not None and other.value is not None:
        judge.check_same(f"another answer {where}", (first, one.value), (second, other.value))
    elif one.no_minimum or other.no_minimum:
        fit = other.value if one.no_minimum else one.value
        if fit is not None and fit.certified and fit.converged:
            judge.fault(f"another answer {where}", "one is certified, and one has no minimum")
