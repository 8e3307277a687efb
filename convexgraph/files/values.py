"""From the variables' cells to numbers."""

import shlex
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from convexgraph.data.names import bare
from convexgraph.errors import counted, listing
from convexgraph.files import numbers
from convexgraph.files.columns import is_wordy
from convexgraph.files.sheet import Sheet
from convexgraph.numerics.linalg import Array

Codes = Sequence[str | float] | Mapping[str, Sequence[str | float]]
_REPEATED = [float(digit * count) for digit in "6789" for count in range(2, 10)]
_CODES = [*_REPEATED, 9.0, 97.0, 98.0, 997.0, 998.0, 99.9, 999.9, 99.99, 9999.9]
LIKELY_CODES = [*_CODES, *(-code for code in _CODES), -1.0, -2.0, -7.0, -8.0]
MOST_WORDS = 5  # Distinct words among numbers that are offered as codes for a gap.


class Cells(NamedTuple):
    """A column for each variable, as text."""

    names: list[str]
    grid: Array
    rows: Array  # Each cell's row in the file.


class NotNumbers(ValueError):
    """Text among the variables: whole columns of it, and stray words by column."""

    columns: list[str]
    words: dict[str, list[str]]


def parsed(file: Sheet, cells: Cells, decimal: str | None, na: Codes, drop: Sequence[str]) -> Array:
    """Return the numbers. `drop` is what the user left out already, which advice must repeat."""
    decimal = decimal or _decimal_mark(file, cells)
    values, blanked = np.empty(cells.grid.shape), {}
    strays: dict[int, list[int]] = {}
    for j, (name, column) in enumerate(zip(cells.names, cells.grid.T)):
        codes = na.get(name, ()) if isinstance(na, Mapping) else na
        values[:, j], odd = _column(column, decimal)
        if codes and (gaps := _coded(column, values[:, j], codes)).any():
            values[gaps, j], blanked[name] = np.nan, int(gaps.sum())
            odd = [i for i in odd if not gaps[i]]
        if odd:
            strays[j] = odd
    if strays:
        raise _not_numbers(file, cells, strays, decimal, drop)
    if blanked:
        cell_count = counted(sum(blanked.values()), "cell")
        file.notes.append(f"Read {cell_count} as missing by --na, in {listing(blanked)}.")
    _note_percentages(file, cells, values)
    return values


def _decimal_mark(file: Sheet, cells: Cells) -> str:
    decimal, doubtful = numbers.decimal_mark(cells.grid.flat, file.separator)
    if decimal is None:
        problem = f"{doubtful!r} could be a decimal or have a thousands mark."
        row = cells.rows[cells.grid == doubtful].min()
        raise file.error(f"{problem} Give --decimal with '.' or ','.", row)
    return decimal


def _column(column: Array, decimal: str) -> tuple[Array, list[int]]:
    """Return the values, and the positions of the cells that are no numbers."""
    if decimal == "." and "_" not in "".join(column):  # Python reads 1_000.
        try:
            return column.astype(float), []
        except ValueError:
            pass
    values = [numbers.parse(cell, decimal) for cell in column]
    return np.array(values, dtype=float), [i for i, value in enumerate(values) if value is None]


def _coded(column: Array, values: Array, codes: Collection[str | float]) -> Array:
    words = {str(code).casefold() for code in codes}
    sizes = [size for word in words if (size := numbers.parse(word, ".")) is not None]
    return np.isin(values, sizes) | np.array([cell.casefold() in words for cell in column])


def _not_numbers(
    file: Sheet, cells: Cells, strays: dict[int, list[int]], decimal: str, drop: Sequence[str]
) -> NotNumbers:
    words = {cells.names[j]: sorted(set(cells.grid[odd, j])) for j, odd in strays.items()}
    wordy = [cells.names[j] for j in strays if is_wordy(cells.grid[:, j])]
    j = next((j for j in strays if cells.names[j] not in wordy), min(strays))
    name, cell, row = cells.names[j], cells.grid[strays[j][0], j], cells.rows[strays[j][0], j]
    problem = f"column {name!r} holds {cell[:40]!r}, which is not a number."
    if numbers.is_number(cell):
        raise file.error(f"{problem} The decimal mark is {decimal!r} elsewhere: use one.", row)
    if len(words) > 1:
        problem += f" There is text in {listing(words, 30)}."
    words = {key: own for key, own in words.items() if key not in wordy and len(own) <= MOST_WORDS}
    remedy = f"Correct it, or give --drop {shlex.join([*drop, *(cells.names[k] for k in strays)])}"
    if len(words) == len(strays):
        codes = sorted({word for own in words.values() for word in own})
        remedy = f"If that marks a gap, give --na {shlex.join(codes)} to say so. {remedy}"
    error = NotNumbers(str(file.error(f"{problem} {remedy}", row)))
    error.columns = [cells.names[k] for k in strays if cells.names[k] not in words]
    error.words = words
    return error


def _note_percentages(file: Sheet, cells: Cells, values: Array) -> None:
    marked = [j for j, column in enumerate(cells.grid.T) if "%" in "".join(column)]
    for j in marked:
        signs = np.array([cell.endswith("%") for cell in cells.grid[:, j]])
        if signs.any() and len(plain := np.flatnonzero(~signs & (np.abs(values[:, j]) > 0))):
            raise file.error(
                f"column {cells.names[j]!r} holds {cells.grid[plain[0], j]!r} among percentages. "
                "Write the % sign throughout, or nowhere.",
                cells.rows[plain[0], j],
            )
    if marked:
        names = listing(cells.names[j] for j in marked)
        file.notes.append(f"Read the percentages in {names} as fractions: 5% is 0.05.")


def likely_codes(table: pd.DataFrame) -> dict[str, list[float]]:
    """Return, by column, the usual codes for a gap that stand far from all its other values."""
    values, found = table.to_numpy(), {}
    ends = np.isin(np.fmin.reduce(values), LIKELY_CODES), np.isin(np.fmax.reduce(values), _CODES)
    for j in np.flatnonzero(ends[0] | ends[1]):
        levels = np.unique(values[np.isfinite(values[:, j]), j])
        suspect = np.isin(levels, LIKELY_CODES)
        if len(rest := levels[~suspect]) < 2:
            continue
        span, codes = np.ptp(rest), levels[suspect]
        far = (codes <= rest[0] - span) | (codes >= rest[-1] + span)
        far |= (codes < 0) & (rest[0] >= 0)
        far &= (np.abs(codes) > 2) | (rest[0] > 0 and len(rest) > 2)  # A scale may start at −2.
        found[table.columns[j]] = codes[far].tolist()
    return {name: codes for name, codes in found.items() if codes}


def mirrored(file: Sheet, table: pd.DataFrame) -> pd.DataFrame:
    """Complete a symmetric matrix of which one half is given."""
    values, p = table.to_numpy(), len(table)
    if values.shape != (p, p) or p < 2:
        return table
    counters = [[str(j + first) for j in range(p)] for first in (0, 1)]
    labels, names = [*map(str, table.index)], list(table.columns)
    gaps, below = np.isnan(values), np.tri(p, k=-1, dtype=bool)
    halved = any(gaps[half].all() and not gaps[half.T].any() for half in (below, below.T))
    alike = [*map(bare, labels)] == [*map(bare, names)]
    if not halved or not (alike or (p > 2 and (labels in counters or names in counters))):
        return table
    file.notes.append("Took this as one half of a symmetric matrix, and filled in the other.")
    values = np.where(gaps, values.T, values)
    if gaps.diagonal().all() and np.nanmax(np.abs(values)) <= 1:
        file.notes.append("Took the empty diagonal as that of correlations, which is 1.")
        np.fill_diagonal(values, 1.0)
    names = labels if names in counters else names
    return pd.DataFrame(values, names, names)
