"""From a user's statement to splits for the fast solvers."""

from __future__ import annotations

from math import prod

import numpy as np

from convexgraph.compiler import families
from convexgraph.compiler.as_written import AsWritten
from convexgraph.compiler.calling import require_convex
from convexgraph.compiler.check import check
from convexgraph.compiler.expressions import brief
from convexgraph.compiler.families import Family, Reading
from convexgraph.compiler.nesting import unnested
from convexgraph.compiler.plain import plain_splits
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
COMPLEX = "complex numbers (write |a + ib| as cp.norm(cp.vstack([a, b]), axis=0))"


def compiled(
    statement: Statement, loss: LossFunction, is_loss: bool = False, systems: Systems | None = None
) -> list[Split]:
    """Return splits that equal the statement, or else the statement itself with the reason.

    `loss` gives the units of Θ. `systems` keeps each linear system that has been analysed, for
    the same function at other strengths.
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
    note = f"{statement.title} was solved as written, through cvxpy, because it has {reason}."
    return AsWritten(statement, reason, note)


def _splits(
    statement: Statement, loss: LossFunction, is_loss: bool, systems: Systems
) -> list[Split]:
    if statement.complex:
        raise Unreadable(COMPLEX)
    metric = outer(loss.weights(loss.start()))
    unit = loss.units(loss.start())
    reading = families.read(statement, unit)
    cost = reading.cost.copy()
    if any(not f.atom.hard and cost[f.columns].min() < 0 for f in reading.families):
        raise Unreadable("an atom with a negative weight")

    left = unnested(reading.families, cost)
    splits: list[Split] = []
    if not is_loss:
        splits, left = _plain(left, cost, reading, unit)
    stack, columns = stacked(left, cost, reading.named, reading.shape, systems)
    if is_loss:
        splits.append(WholeLoss(stack, metric, reading.constant))
    elif stack.blocks:
        splits.append(composite(stack, metric))
    elif stack.cost.any():
        raise Unreadable("a variable of its own that nothing bounds")
    check(statement, reading, splits, columns, unit)

    if all(split.constraint for split in splits):
        splits.append(NoCost())
    written = AsWritten(statement)
    written.has_cone_forms = bool(reading.borrowed)
    for split in splits:
        split.written = written
    return splits


def _plain(
    left: list[Family], cost: Array, reading: Reading, unit: Array
) -> tuple[list[Split], list[Family]]:
    """Return the simpler splits and the other families, and take the former's share of the cost."""
    entries = prod(reading.shape)
    weighted = [family.columns for family in left if not family.atom.hard]
    splits: list[Split] = []
    if len(reading.shape) == 2:  # The simpler splits are for one matrix.
        splits, left = plain_splits(left, cost, unit)
    C = sym(cost[:entries].reshape(reading.shape))
    if C.any() or reading.constant:
        splits.append(Tilt(C, reading.constant))
    kept = [(family.columns, cost[family.columns]) for family in left if not family.atom.hard]
    cost[:entries] = 0.0
    for columns in weighted:
        cost[columns] = 0.0
    for columns, weights in kept:
        cost[columns] = weights
    return splits, left
