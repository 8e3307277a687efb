"""Uses that tune a strength: a path, and a selection."""

from functools import partial

import convexgraph as cg

from .case import Case
from .draw import Draw
from .judge import Judge, Result, attempt
from .models import tuned_model
from .refitting import check_refit

CRITERIA = {"cv": 0.3, "bic": 0.2, "ebic": 0.1, "structure": 0.3, "stars": 0.1}  # Their shares.
FOLDS = 2
SUBSAMPLES = 3


def path(case: Case, judge: Judge) -> None:
    """Each fit on a path equals the fit at that value alone."""
    draw = case.draw(tuned_model)
    result = attempt(draw.tuned_model().path)
    if result.error is not None:
        judge.count(result, "path")
        _check_failed_path(judge, draw, result)
        return
    values = result.value.values
    for_oracle = case.rng.integers(len(values))
    for index, (value, fit) in enumerate(zip(values, result.value)):
        fixed = draw.at(value)
        where = f"path at {fixed.terms[-1].strength:.4g}"
        judge.count(result, where, fit)
        alone = attempt(fixed.model().solve)
        if alone.error is None:
            agrees = judge.check_same("path differs", (fixed, fit), (fixed, alone.value))
        else:
            agrees = False
            judge.check_result(fixed, alone, f"solve, in place of {where},")
        # The fit alone vouches for the others. The oracle takes one, and any that is in dispute.
        if index == for_oracle or not agrees:
            judge.check_value(fixed, fit, where)
            judge.check_optimum(fixed, fit, where)


def _check_failed_path(judge: Judge, draw: Draw, result: Result) -> None:
    """A path may fail if the model fails at one of its values."""
    candidates = _candidates(draw)
    if result.no_minimum:
        if candidates and all(fixed.verdict.optimal for fixed in candidates):
            judge.fault("false NoMinimumError", "path, but the oracle has one at every value")
        elif draw.has_minimum:
            judge.fault("false NoMinimumError", "path, but there is one by construction")
    elif candidates and all(attempt(fixed.model().solve).error is None for fixed in candidates):
        judge.fault("needless refusal", f"path says {result.error!s:.120}")


def _candidates(draw: Draw) -> list[Draw]:
    return [draw.at(value * draw.terms[-1].unit) for value in draw.values]


def select(case: Case, judge: Judge) -> None:
    """The fit that is returned is the optimum of the model that is named, or is its refit."""
    draw = case.draw(partial(tuned_model, many_rows=True))
    criterion = str(case.rng.choice(list(CRITERIA), p=list(CRITERIA.values())))
    refit = [None, None, False, True][case.rng.integers(4)]
    where = f"select by {criterion} with refit={refit}"
    options = {"folds": FOLDS, "subsamples": SUBSAMPLES, "refit": refit, "n_jobs": 1}
    result = attempt(cg.select, draw.tuned_model(), criterion, **options)
    if result.error is not None:  # Not every criterion suits every model.
        judge.count(result, where)
        # The folds and refits of the other losses can lack a minimum that the whole model has.
        on_all_rows = criterion in ("bic", "ebic") and refit is False
        always_bounded = draw.kind in ("gaussian", "frobenius") and draw.has_minimum
        if result.no_minimum and (on_all_rows or always_bounded):
            for fixed in _candidates(draw):
                judge.check_no_minimum(fixed, where)
        return
    selection = result.value
    (value,) = selection.params.values()
    chosen = draw.at(value)
    judge.count(result, f"{where}, at {chosen.terms[-1].strength:.4g}", selection.fit)
    named = attempt(selection.model.solve)
    judge.check_result(chosen, named, "the selection's model")
    if selection.refit:
        check_refit(judge, chosen, selection.fit, where)
        return
    judge.check_value(chosen, selection.fit, where)
    judge.check_optimum(chosen, selection.fit, where)
    if named.error is None:
        judge.check_same("selection differs", (chosen, selection.fit), (chosen, named.value))
