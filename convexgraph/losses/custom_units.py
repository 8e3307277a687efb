"""The units of a user's loss: the typical size of Θ's entries, and of the loss itself."""

import numpy as np

from convexgraph.compiler.compile import compiled
from convexgraph.compiler.statement import Statement
from convexgraph.loss_functions.flat import Flat
from convexgraph.numerics.linalg import Array, outer
from convexgraph.splits.composite.stack import Stack
from convexgraph.splits.composite.whole_loss import WholeLoss


def from_variances(statement: Statement, variances: Array, kind: str) -> Flat:
    """Return units in which Θ is like S or its inverse. The size is |fn(2D) − fn(D)|, or else p."""
    diagonal = variances if kind == "covariance" else 1 / variances
    return Flat(diagonal, _rise(statement, diagonal) or float(len(diagonal)))


def _rise(statement: Statement, diagonal: Array) -> float:
    rise = abs(statement.cost_at(np.diag(2 * diagonal)) - statement.cost_at(np.diag(diagonal)))
    return rise if rise < np.inf else 0.0


def on_rows(statement: Statement, rows: Array, kind: str) -> Flat:
    """Compile a loss on the rows, and return it in units that its atoms suggest.

    Θ may hold precisions, regression coefficients or log-odds, whose units all differ. So we start
    from those of a precision matrix, and scale them until one entry of Θ moves each atom's argument
    by about the size that is natural to that atom.
    """
    squares = (rows * rows).mean(axis=0)
    diagonal = squares if kind == "covariance" else 1 / squares
    guess = Flat(diagonal, float(len(diagonal)))
    whole, *others = compiled(statement, guess, is_loss=True)
    if isinstance(whole, WholeLoss):
        factor = _scale(whole.stack, diagonal)
        diagonal = factor * diagonal
        size = _size_at_zero(whole.stack) or _rise(statement, diagonal)
        size = size or _linear_size(whole.stack, diagonal)
    else:
        size = _rise(statement, diagonal)
    loss = Flat(diagonal, size or float(len(diagonal)))
    loss.cones = rows.size
    if isinstance(whole, WholeLoss):
        whole = whole.with_units(outer(loss.weights(loss.start())), factor)
    loss.splits = [whole, *others]
    return loss


def _scale(stack: Stack, diagonal: Array) -> float:
    """Return the geometric mean, over the rows that have a natural size, of the factor they ask."""
    variances = np.zeros(len(stack.cost))
    variances[: stack.entries] = outer(diagonal).ravel() / len(diagonal)
    of_rows = stack.squares @ variances
    logarithms = []
    counts = []
    for block in stack.blocks:
        # An atom without a size of its own, such as a square, takes that of its constants.
        natural = block.atom.natural_size or np.sqrt(np.mean(stack.offset[block.rows] ** 2))
        variance = of_rows[block.rows].mean()
        if 0 < natural < np.inf and variance > 0:
            logarithms.append(np.log(natural / np.sqrt(variance)))
            counts.append(block.atom.size)
    return float(np.exp(np.average(logarithms, weights=counts))) if counts else 1.0


def _size_at_zero(stack: Stack) -> float:
    """Return the sum of the atoms' sizes at Θ = 0, which no added constant can change."""
    with np.errstate(all="ignore"):
        image = stack.offset
        if stack.definitions:
            image = image + stack.L @ stack.completed(np.zeros(len(stack.cost)))
        costs = [block for block in stack.blocks if not block.atom.is_set]
        size = float(sum(b.weights @ np.abs(b.atom.values(image[b.rows])) for b in costs))
    return size if size < np.inf else 0.0


def _linear_size(stack: Stack, diagonal: Array) -> float:
    """Return the linear cost's typical size, for a loss that is a sum of slack variables."""
    variances = stack.units(len(diagonal) / outer(diagonal)).variance
    return float(np.abs(stack.cost) @ np.sqrt(variances))
