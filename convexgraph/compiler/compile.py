"""The compiler's entry point, which turns a user's statement into splits."""

from math import prod

import numpy as np

from convexgraph.compiler import families, products
from convexgraph.compiler.as_written import AsWritten
from convexgraph.compiler.atoms.sorted_sum import SortedSum
from convexgraph.compiler.calling import require_convex
from convexgraph.compiler.check import check
from convexgraph.compiler.expressions import brief
from convexgraph.compiler.families import Family, Reading, weight_columns
from convexgraph.compiler.nesting import unnested
from convexgraph.compiler.plain import ENTRYWISE, plain_splits
from convexgraph.compiler.reader import Mismatch, Unreadable
from convexgraph.compiler.stacking import stacked
from convexgraph.compiler.statement import Statement
from convexgraph.errors import NoMinimumError
from convexgraph.loss_functions.base import LossFunction
from convexgraph.numerics.linalg import Array, outer, sym
from convexgraph.splits.base import Split
from convexgraph.splits.composite.split import composite
from convexgraph.splits.composite.stack import Systems
from convexgraph.splits.composite.whole_loss import WholeLoss
from convexgraph.splits.tilt import NoCost, Tilt

KNOWN_CVXPY = "1"  # The major version whose atoms the reader knows.
MAXIMA = ("maximum", "minimum", "max", "min", "norm_inf", "sum_largest")
COMPLEX_REASON = "complex numbers (write |a + ib| as cp.norm(cp.vstack([a, b]), axis=0))"


def compiled(
    statement: Statement, loss: LossFunction, is_loss: bool = False, systems: Systems | None = None
) -> list[Split]:
    """Return splits whose sum equals the statement.

    If it cannot be compiled, the one split is `AsWritten`, with the reason. `loss` gives the units
    of Θ. `is_loss` says that the statement is itself the model's loss. `systems` keeps each linear
    system that has been analysed, for the same function at other strengths.
    """
    import cvxpy as cp

    if cp.__version__.split(".")[0] != KNOWN_CVXPY:
        return [_unforeseen(statement, f"an unknown version of cvxpy ({cp.__version__})")]
    try:
        with np.errstate(all="ignore"):
            return _splits(statement, loss, is_loss, {} if systems is None else systems)
    except NoMinimumError as error:
        raise NoMinimumError(f"{statement.title}: {error}") from None
    except Exception as error:  # cvxpy may still solve what trips up our reading of it.
        require_convex(statement.cost, statement.title)
        if isinstance(error, Unreadable):
            return [AsWritten(statement, str(error))]
        if isinstance(error, Mismatch):
            return [_unforeseen(statement, str(error))]
        return [_unforeseen(statement, f"a part that could not be read ({brief(repr(error))})")]


def _unforeseen(statement: Statement, reason: str) -> AsWritten:
    """Fall back on cvxpy after a failure that is no known limit, with a note for the user."""
    note = f"{statement.title} was solved as written, through cvxpy, because it has {reason}."
    return AsWritten(statement, reason, note)


def _splits(
    statement: Statement, loss: LossFunction, is_loss: bool, systems: Systems
) -> list[Split]:
    """Run the compiler's steps. Each may raise Unreadable, and the last may raise Mismatch."""
    if statement.complex:
        raise Unreadable(COMPLEX_REASON)
    metric = outer(loss.weights(loss.start()))
    unit = loss.units(loss.start())
    reading = families.read(statement, unit, is_loss)
    if is_loss and _is_a_program_with_maxima(reading):
        reading = families.read(statement, unit, is_loss, MAXIMA)
    cost = reading.cost.copy()
    if any(not f.atom.is_set and cost[f.columns].min() < 0 for f in reading.families):
        raise Unreadable("an atom with a negative weight")

    left = unnested(reading.families, cost, products.results(reading.products, len(cost)))
    if is_loss:
        splits, left = _entrywise_splits(left, cost, unit)
    else:
        splits, left = _simple_splits(left, cost, reading, unit)
    stack, columns = stacked(left, cost, reading, systems)
    if is_loss:
        splits.insert(0, WholeLoss(stack, metric, reading.constant))
    elif stack.blocks:
        splits.append(composite(stack, metric))
    elif stack.cost.any():
        raise Unreadable("a variable of its own that nothing bounds")
    check(statement, reading, splits, columns, unit)

    if all(split.constraint for split in splits):  # The user's cost must still be checked.
        splits.append(NoCost())
    written = AsWritten(statement)
    written.has_cone_forms = bool(reading.borrowed)
    for split in splits:
        split.written = written
        split.of_loss = is_loss
    return splits


def _is_a_program_with_maxima(reading: Reading) -> bool:
    """Tell whether a loss charges a maximum of residuals, and is otherwise linear or smooth.

    The interior-point method is far quicker on that than any other, but needs the maximum written
    as linear inequalities. A maximum of Θ's own entries keeps its prox, which finds exact ties.
    """
    has_maxima = False
    for family in reading.families:
        if isinstance(family.atom, SortedSum):
            L = family.L
            of_residuals = np.diff(L.indptr).max() > 2 or L.indices.max(initial=0) >= prod(
                reading.shape
            )
            has_maxima |= of_residuals and bool(reading.cost[family.columns].any())
        elif not (family.atom.is_smooth or family.atom.piecewise(np.ones(len(family.pieces)))):
            return False
    return has_maxima


def _simple_splits(
    families: list[Family], cost: Array, reading: Reading, unit: Array
) -> tuple[list[Split], list[Family]]:
    """Return the built-in splits that apply and the other families, and update `cost` in place.

    Whatever those splits now charge is set to zero in `cost`, so that it is not counted twice.
    """
    entries = prod(reading.shape)
    splits: list[Split] = []
    left = families
    if len(reading.shape) == 2:  # The built-in splits are for one matrix.
        splits, left = plain_splits(families, cost, unit)
    C = sym(cost[:entries].reshape(reading.shape))
    if C.any() or reading.constant:
        splits.append(Tilt(C, reading.constant))
    cost[:entries] = 0.0
    cost[weight_columns(families, len(cost)) & ~weight_columns(left, len(cost))] = 0.0
    return splits, left


def _entrywise_splits(
    families: list[Family], cost: Array, unit: Array
) -> tuple[list[Split], list[Family]]:
    """Take a loss's lasso and its bounds on single entries apart, as if they were penalties.

    What is left may then be smooth. `cost` is updated in place, as in `_simple_splits`.
    """
    splits, left = plain_splits(families, cost, unit, ENTRYWISE)
    if not left:  # The loss needs some rows of its own.
        return [], families
    cost[weight_columns(families, len(cost)) & ~weight_columns(left, len(cost))] = 0.0
    return splits, left
