"""The compiler's self-check, which compares its result with the user's expression.

Two different formulas almost never agree at a random point. So agreement at random matrices is
strong evidence that the expression was read correctly.
"""

from collections.abc import Mapping
from math import prod

import numpy as np

from convexgraph.compiler import products
from convexgraph.compiler.evaluation import Evaluator, evaluate
from convexgraph.compiler.families import Reading
from convexgraph.compiler.reader import Mismatch
from convexgraph.compiler.rows import joined
from convexgraph.compiler.statement import Statement
from convexgraph.numerics.linalg import Array, shifted, sym
from convexgraph.numerics.pattern import Pattern
from convexgraph.splits.base import Split
from convexgraph.splits.composite.split import Composite

LARGE_SCALE = 1e3  # The size of one random matrix, in Θ's units. Errors in squares show here.
SMALL_SCALE = 1e-3  # The size of the other, at which errors in constants show.
AGREEMENT = 1e-9  # The relative difference that rounding can explain.
PROBES = 3  # How many entries are pushed out of the compiled bounds and ties, one at a time.


def check(
    statement: Statement, reading: Reading, splits: list[Split], columns: Array, unit: Array
) -> None:
    """Raise Mismatch if the splits differ from the statement.

    `columns` lists the reading's columns that the composite split has kept, and `unit` holds the
    typical size of each entry of Θ.
    """
    rng = np.random.default_rng(0)
    entries = prod(reading.shape)
    sides_evaluator = Evaluator([side for side, _ in reading.sides])
    for scale in (LARGE_SCALE, SMALL_SCALE):
        x = scale * unit.max() * rng.normal(size=len(reading.cost))
        theta = sym(x[:entries].reshape(reading.shape))
        if scale == LARGE_SCALE:  # A dominant diagonal puts Θ in the domain of log det.
            theta = shifted(theta, np.abs(theta).sum(axis=-1))
        x[:entries] = theta.ravel()
        values = {key: np.where(at >= 0, x[at], 0.0) for key, at in reading.variables.items()}
        try:
            for atom, at in reading.borrowed:
                x[at] = evaluate(atom, values).real.ravel()
            wanted = 0.0
            if statement.cost is not None:
                wanted = float(statement.cost_evaluator(values)[0].real)
            sides = [side.real.ravel() for side in sides_evaluator(values)]
        except (ValueError, np.linalg.LinAlgError):  # The matrix is outside an atom's domain.
            continue
        if np.isfinite(wanted) and np.isfinite(x).all():
            _compare([_cost(split, theta, x[columns]) for split in splits], wanted)
            _check_sides(reading, x, sides)
        if statement.constraints and not any(isinstance(split, Composite) for split in splits):
            _check_set([s for s in splits if s.constraint], statement, theta, values, rng)


def _cost(split: Split, theta: Array, x: Array) -> float:
    """Return a split's cost at strength 1, leaving out its constraints."""
    if isinstance(split, Composite):
        return split.at((1.0,)).priced(split.stack.completed(x))[0]
    return 0.0 if split.constraint else split.at((1.0,)).settle(theta, split.lift(theta))[0]


def _compare(terms: list[float], wanted: float) -> None:
    if not np.isfinite(terms).all():  # The matrix is outside the domain of a root.
        return
    if not abs(sum(terms) - wanted) <= AGREEMENT * sum(map(abs, [wanted, *terms])):
        raise Mismatch(
            f"a compiled form that gives {sum(terms):.8g} at a random matrix, where the "
            f"expression gives {wanted:.8g}"
        )


def _check_sides(reading: Reading, x: Array, sides: list[Array]) -> None:
    """Compare the rows for each side of each constraint with the value of that side."""
    if not sides:
        return
    products.fill(reading.products, x)
    for family in reading.families:
        if family.columns is not None:
            x[family.columns] = family.atom.values(family.L @ x + family.offset)
    rows = joined([rows for _, rows in reading.sides])
    wanted = np.concatenate(sides)
    L = rows.matrix(len(x))
    found = L @ x + rows.offset
    finite = np.isfinite(wanted) & np.isfinite(found)
    sizes = abs(L) @ np.abs(x) + np.abs(rows.offset)
    if not (np.abs(found - wanted) <= AGREEMENT * sizes)[finite].all():
        raise Mismatch("a compiled form that differs from a constraint at a random matrix")


def _check_set(
    splits: list[Split],
    statement: Statement,
    theta: Array,
    values: Mapping[int, Array],
    rng: np.random.Generator,
) -> None:
    """Check that the user's constraints hold on the compiled bounds and ties, and fail outside."""
    allowed = Pattern()
    for split in splits:
        allowed &= split.pattern(theta)
    inside = allowed.project(theta)
    if any(split.settle(inside, inside)[0] > 0 for split in splits):
        return  # The compiled set is empty, which the solver will report.
    if not statement.holds(inside, AGREEMENT, values):
        raise Mismatch("a compiled form that admits a matrix which its constraints exclude")
    # Take entries that the projection clearly moved, and move each 1% of the way back.
    moved = np.argwhere(np.abs(inside - theta) > 1e-3 * np.abs(inside))
    for j, k in rng.permutation(moved)[:PROBES]:
        outside = inside.copy()
        outside[j, k] = outside[k, j] = inside[j, k] + 0.01 * (theta[j, k] - inside[j, k])
        if statement.holds(outside, 0.0, values):
            raise Mismatch("a compiled form that excludes a matrix which its constraints admit")
