"""Catch the two mistakes in a user's loss that would spoil tuning in silence.

One is to read the data from outside the function, so that every fold has the same loss. The other
is to return a sum over the rows, so that a strength means less on all of them than on a fold.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from convexgraph.compiler.conditions import random_value
from convexgraph.compiler.evaluation import evaluate
from convexgraph.compiler.expressions import nodes
from convexgraph.compiler.statement import Statement, fingerprint
from convexgraph.numerics.linalg import Array, outer

if TYPE_CHECKING:
    from convexgraph.losses.custom_sample import Arguments, CustomSample

FEW_ROWS = 50  # The checks run on this many rows, if the function can do with so few.
DRAWS = 20  # The most sets of other rows that are tried.
GROWTH = 1.25  # On each row twice, a mean stays the same, a sum doubles, and its root grows 1.41.
SMALL_EDGES = 0.1  # The size of the edges at which the function is evaluated, against the diagonal.
ROUNDING = 1e-9  # A difference of two costs below this share of them tells nothing.


def require_mean_of_rows(sample: CustomSample) -> None:
    """Raise an error unless the function is a mean over the rows that it is given."""
    if "on rows" not in sample.verdicts:
        sample.verdicts["on rows"] = _fault_on_rows(sample)
    if sample.verdicts["on rows"]:
        raise ValueError(sample.verdicts["on rows"])


def require_resampling(sample: CustomSample) -> None:
    """Raise an error if the loss would be the same on other rows, or cannot take them."""
    if sample.takes_rows:
        require_mean_of_rows(sample)
        if "on other rows" in sample.verdicts:
            raise ValueError(sample.verdicts["on other rows"])
    elif not depends_on_covariance(sample):
        raise ValueError(
            f"{sample.title} does not depend on S, so it would be the same on any rows, and cannot "
            "be resampled. Do not read the data from outside the function. Write it in terms of S, "
            "or pass rows=True to be given the rows."
        )


def depends_on_covariance(sample: CustomSample) -> bool:
    """Tell whether the function says something else when every entry of S changes."""
    arguments = sample.arguments()
    S = arguments.data
    change = np.random.default_rng(0).uniform(0.1, 0.5, len(S)) * np.sqrt(S.diagonal())
    other = sample.statement_of(arguments._replace(data=S + outer(change)))
    return not _are_the_same(sample.statement, other)


def _are_the_same(first: Statement, second: Statement) -> bool:
    """Compare their values at a random point, and their constants too in case those overflow."""
    if list(map(fingerprint, first.pieces)) != list(map(fingerprint, second.pieces)):
        return False
    if np.isfinite(first.cost_at(np.ones(first.shape) + np.eye(first.shape[0]))):
        return True
    leaves = (
        [n for n in nodes(each.pieces) if not n.args and n.is_constant()]
        for each in (first, second)
    )
    return all(np.array_equal(evaluate(one), evaluate(other)) for one, other in zip(*leaves))


def _fault_on_rows(sample: CustomSample) -> str:
    """Return what is wrong with the function, or nothing. A few rows are quick to try."""
    arguments = sample.arguments()
    rng = np.random.default_rng(0)
    n = len(arguments.data)
    if n > 2 * FEW_ROWS:
        try:
            with np.errstate(all="ignore"):
                few, others = np.split(rng.permutation(n)[: 2 * FEW_ROWS], 2)
                if not _fault(sample, arguments.of_rows(few), [arguments.of_rows(others)]):
                    return ""
        except ValueError:  # Perhaps it needs a row of each group.
            pass
    try:
        # Of very few rows, one draw can be the same ones in another order.
        draws = (arguments.of_rows(rng.integers(n, size=n)) for _ in range(DRAWS))
        return _fault(sample, arguments, draws)
    except ValueError as error:
        sample.verdicts["on other rows"] = (
            f"{sample.title} cannot be resampled, because it fails on other rows than its own. If "
            f"it reads values for each row from outside, pass them as per_row. It said: {error}"
        )
        return ""


def _fault(sample: CustomSample, arguments: Arguments, others: Iterable[Arguments]) -> str:
    """Compare the function on some rows with that on as many others, and on each of them twice."""
    statement = sample.statement_of(arguments)
    if all(_are_the_same(statement, sample.statement_of(each)) for each in others):
        return (
            f"{sample.title} does not depend on its rows, so it would be the same on every fold. "
            "Use the function's second argument, and not data from outside it."
        )
    doubled = sample.statement_of(arguments.of_rows(np.tile(np.arange(len(arguments.data)), 2)))
    squares = (sample.arguments().data ** 2).mean(axis=0)
    once, twice = (_variation(each, squares) for each in (statement, doubled))
    if twice > GROWTH * once > 0:
        return (
            f"{sample.title} must return a mean over the rows, and not a sum: given each row "
            f"twice, it grows {twice / once:.2g} times. Divide by len(X) inside the function."
        )
    return ""


def _variation(statement: Statement, squares: Array) -> float:
    """Return how much the cost differs among a few matrices, which leaves out any constant."""
    p = len(squares)
    signs = np.triu(np.random.default_rng(0).choice([-1.0, 1.0], (p, p)), 1)
    edges = SMALL_EDGES / p * (signs + signs.T)
    unit = 1 / outer(np.sqrt(squares))
    ones = {key: _plain_value(variable) for key, variable in statement.variables.items()}
    matrices = [unit * M for M in (np.eye(p) + edges, np.eye(p) - edges, np.eye(p) / 2)]
    costs = np.array([statement.cost_at(M, ones) for M in matrices])
    if not np.isfinite(costs).all() or np.ptp(costs) <= ROUNDING * np.abs(costs).max():
        return 0.0
    return float(np.ptp(costs))


def _plain_value(variable: object) -> Array:
    """Return ones, which are in most domains, and the same for a variable of any length."""
    return (random_value(variable, np.random.default_rng(0)) != 0) * 1.0
