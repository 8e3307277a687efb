"""From a user's statement to splits for the fast solvers."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from math import prod

import numpy as np

from convexgraph.compiler import families
from convexgraph.compiler.as_written import AsWritten
from convexgraph.compiler.atoms.spectral import Spectral
from convexgraph.compiler.calling import require_convex
from convexgraph.compiler.check import check
from convexgraph.compiler.expressions import brief
from convexgraph.compiler.families import Family, Reading
from convexgraph.compiler.nesting import unnested
from convexgraph.compiler.plain import plain_splits
from convexgraph.compiler.reader import Unreadable
from convexgraph.compiler.stacking import stacked
from convexgraph.compiler.statement import Statement
from convexgraph.errors import NoMinimumError
from convexgraph.numerics.linalg import Array, sym
from convexgraph.splits.base import Split
from convexgraph.splits.composite.split import composite
from convexgraph.splits.composite.stack import Systems
from convexgraph.splits.composite.whole_loss import WholeLoss
from convexgraph.splits.tilt import Tilt

COMPLEX = "complex numbers (write |a + ib| as cp.norm(cp.vstack([a, b]), axis=0))"


class Compiler:
    """Compiles one statement, for any values of the strengths that are its parameters.

    Where they only weigh parts of the cost, as is usual, the statement is read once for each. Any
    other use, such as the radius of a ball, has it read for each value. The linear system is
    analysed once either way, unless they change it.
    """

    def __init__(self, statement: Statement, is_loss: bool = False) -> None:
        self.statement, self.is_loss = statement, is_loss
        self.systems: Systems = {}
        self.checked = False
        self.linear: list[Reading] | None = None  # At strengths of 1, then with each at 2.
        if statement.strengths:
            with suppress(Exception):  # `splits` meets the same trouble, and reports it.
                self.linear = self._probed()
        if self.linear is not None:  # Check it now: cvxpy's ids do not survive a pickle.
            self.splits(np.ones(statement.shape), dict.fromkeys(statement.strengths, 1.0))
            self.linear = self.linear if self.checked else None

    def splits(self, metric: Array, strengths: Mapping[str, float] | None = None) -> list[Split]:
        """Return splits that equal the statement, or else the statement itself and the reason."""
        statement, strengths = self.statement, strengths or {}
        try:
            with np.errstate(all="ignore"):
                splits = self._compiled(metric, strengths)
        except NoMinimumError as error:
            raise NoMinimumError(f"{statement.title}: {error}") from None
        except Exception as error:  # cvxpy may still solve what trips up our reading of it.
            require_convex(statement.cost, statement.title)
            unforeseen = f"a part that could not be read ({brief(repr(error))})"
            reason = str(error) if isinstance(error, Unreadable) else unforeseen
            return [AsWritten(statement, strengths, reason)]
        written = AsWritten(statement, strengths)
        for split in splits:
            split.written = written
        return splits

    def _compiled(self, metric: Array, strengths: Mapping[str, float]) -> list[Split]:
        statement = self.statement
        if statement.complex:
            raise Unreadable(COMPLEX)
        parameters = statement.parameters(strengths)
        if self.linear is None:
            reading = families.read(statement, parameters)
        else:
            reading = self._combined(self.linear, [strengths[name] for name in statement.strengths])
        cost = reading.cost.copy()
        if any(not f.atom.hard and cost[f.columns].min() < 0 for f in reading.families):
            raise Unreadable("an atom with a negative weight")
        left = unnested(reading.families, cost)
        splits: list[Split] = []
        if not self.is_loss:
            splits, left = _plain(left, cost, reading)
        stack, columns = stacked(left, cost, reading.named, reading.shape, self.systems)
        if self.is_loss:
            splits.append(WholeLoss(stack, metric, reading.constant))
        elif stack.blocks:
            splits.append(composite(stack, metric))
        elif stack.cost.any():
            raise Unreadable("a variable of its own that nothing bounds")
        if not self.checked:
            check(statement, parameters, reading, splits, columns)
            self.checked = True
        return splits

    def _probed(self) -> list[Reading] | None:
        """Return readings from which any other follows, if the strengths only weigh the cost."""
        names = list(self.statement.strengths)
        trial = np.random.default_rng(0).uniform(2, 3, len(names))
        points = [np.ones(len(names)), *(1 + np.eye(len(names))), trial]
        parameters = (self.statement.parameters(dict(zip(names, point))) for point in points)
        *readings, last = (families.read(self.statement, values) for values in parameters)
        if not all(_same_families(reading, last) for reading in readings):
            return None
        guess = self._combined(readings, trial.tolist())
        foreseen, found = (np.append(each.cost, each.constant) for each in (guess, last))
        return readings if np.allclose(foreseen, found, rtol=1e-12, atol=0) else None

    @staticmethod
    def _combined(readings: list[Reading], strengths: list[float]) -> Reading:
        base, *doubled = (np.append(reading.cost, reading.constant) for reading in readings)
        slopes = [cost - base for cost in doubled]
        rest = base - sum(slopes)
        rest[np.abs(rest) <= 1e-13 * np.abs(base)] = 0.0  # Or a tiny strength would drown in it.
        cost = rest + sum(strength * slope for strength, slope in zip(strengths, slopes))
        return replace(readings[0], cost=cost[:-1], constant=float(cost[-1]))


def _plain(left: list[Family], cost: Array, reading: Reading) -> tuple[list[Split], list[Family]]:
    """Return the simpler splits and the other families, and take the former's share of the cost."""
    shape, entries = reading.shape, prod(reading.shape)
    weighted = [family.columns for family in left if not family.atom.hard]
    splits: list[Split] = []
    if len(shape) == 2:  # The simpler splits are for one matrix.
        splits, left = plain_splits(left, cost, shape[0])
    C = sym(cost[:entries].reshape(shape))
    if C.any() or reading.constant:
        splits.append(Tilt(C, reading.constant))
    kept = [(family.columns, cost[family.columns]) for family in left if not family.atom.hard]
    cost[:entries] = 0.0
    for columns in weighted:
        cost[columns] = 0.0
    for columns, weights in kept:
        cost[columns] = weights
    return splits, left


def _same_families(a: Reading, b: Reading) -> bool:
    def facts(f: Family) -> list[object]:
        settings = None if isinstance(f.atom, Spectral) else f.atom.settings
        return [type(f.atom), settings, f.atom.data, f.L.indptr, f.L.indices, f.L.data, f.offset]

    pairs = [pair for f, g in zip(a.families, b.families) for pair in zip(facts(f), facts(g))]
    return len(a.families) == len(b.families) and all(np.array_equal(x, y) for x, y in pairs)  # type: ignore[arg-type]
