"""Read a table of numbers as people really save it."""

import re
import shlex
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from convexgraph.arguments import one_of
from convexgraph.data.names import positions, unique_names
from convexgraph.errors import listing, warn
from convexgraph.files import numbers, values
from convexgraph.files.cells import read_sheet
from convexgraph.files.columns import could_be_ids, is_wordy, not_variables
from convexgraph.files.header import take_header, unescaped
from convexgraph.files.sheet import FilePath, Sheet
from convexgraph.files.values import Cells, Codes
from convexgraph.numerics.linalg import Array

_SUMMARY = re.compile(r"(grand )?(totals?|sum|mean|average|median)( ?\(.*\))?:?", re.I)
_STATISTIC = re.compile(
    r"(n|count|s[de]m?|st(d|andard|)\.? ?(dev(iation)?|err(or)?)?\.?|var(iance)?|min(imum)?|"
    r"max(imum)?|range|\d+%):?",
    re.I,
)


def read_table(
    path: FilePath,
    *,
    columns: Sequence[str] | None = None,
    drop: Sequence[str] = (),
    transpose: bool = False,
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    header: int | None = None,
    index: bool | None = None,
    na: Codes = (),
    text: Sequence[str] = (),
) -> pd.DataFrame:
    """Read observations, or a covariance matrix, from a file.

    The encoding, separator, decimal mark, header and row names are detected. A warning tells
    of whatever was set aside. Where a file is ambiguous, the error names the option that settles
    it, as the command line spells it: ``--decimal`` is `decimal` here.

    Parameters
    ----------
    path : str or Path
        CSV, TSV, Excel, Parquet, Feather, Stata, SPSS or SAS, compressed or not.
    columns, drop : list of str, optional
        The variables to keep, or to leave out. Under a header of two rows, also whole groups.
    transpose : bool
        The file has its variables in rows.
    sep, decimal, encoding : str, optional
    sheet : str, optional
        Needed where a workbook has several tables.
    header : int, optional
        The line that holds the names, counted from 1; or 0 if none does.
    index : bool, optional
        Whether the first column labels the rows. False keeps every column of numbers.
    na : list or dict, optional
        Further numbers or words that mark a gap; or such a list for each column.
    text : list of str, optional
        Columns to keep as text, such as the classes for ``by=``.

    Returns
    -------
    DataFrame
        Of floats, with NaN for missing values. ``attrs["notes"]`` repeats the warnings.
    """
    one_of(decimal, (None, ".", ","), "decimal")
    drop, text, na = _listed(drop), _listed(text), _listed(na)
    columns = None if columns is None else _listed(columns)
    file = read_sheet(path, sep, encoding, sheet)
    index = True if index is None and file.indexed else index
    codes = [code for own in na.values() for code in own] if isinstance(na, Mapping) else na
    levels = take_header(file, header, {*text, *map(str, codes)})
    names = [" ".join(filter(None, own)) for own in levels]
    body = _take_body(file, names)

    aside = not_variables(
        names, body, index, [] if transpose else [*(columns or ()), *text], transpose
    )
    if transpose:  # Then a column of the file is an observation, which may be dropped too.
        aside |= {j: "" for j, name in enumerate(names) if j and name in drop}
    labels = [unescaped(cell) for cell in body[:, 0]] if aside.get(0) == "row labels" else None
    _note_aside(file, names, body, aside, drop, transpose)
    kept = [j for j in range(len(names)) if j not in aside]
    groups = [levels[j] for j in kept]
    cells = _cells(file, [names[j] for j in kept], body, kept)
    if transpose:
        variables, labels = labels or [str(i) for i in range(len(body))], cells.names
        cells, groups = Cells(variables, cells.grid.T, cells.rows.T), [(v,) for v in variables]

    gone = {names[j] for j in aside}
    chosen = _chosen(file, cells.names, groups, columns, [n for n in drop if n not in gone] + text)
    own = Cells([cells.names[j] for j in chosen], cells.grid[:, chosen], cells.rows[:, chosen])
    grid = values.parsed(file, own, "." if file.typed else decimal, na, drop)
    table = pd.DataFrame(grid, labels, unique_names(own.names, file.name))
    table = _without_total(file, values.mirrored(file, table))
    if columns is not None and len(columns) == 1 and len(chosen) > 1:  # One group of a header.
        table.columns = [
            " ".join(part for part in groups[j] if part not in columns) for j in chosen
        ]
    _note_doubts(file, table, own, drop, index is None and columns is None and not transpose)
    for name, j in zip(text, positions(cells.names, text, f"the columns of {file.name}")):
        table[name] = [None if numbers.is_missing(c) else c for c in cells.grid[: len(table), j]]
    table.attrs["notes"] = [f"{file.name}: {note}" for note in file.notes]
    for note in table.attrs["notes"]:
        warn(note)
    return table


def _listed(given: Any) -> Any:
    if isinstance(given, Mapping):
        return {name: _listed(own) for name, own in given.items()}
    return [given] if isinstance(given, str | int | float) else list(given)


def _label(row: list[str]) -> str:
    return row[0] or "".join(row[1:2])


def _take_body(file: Sheet, names: list[str]) -> Array:
    """Set aside the notes and totals around the table."""
    if (
        len(file.rows) > 2
        and _SUMMARY.fullmatch(first := _label(file.rows[0]))
        and first not in names
    ):
        file.notes.append(f"Skipped line {file.lines[0]}, {first!r}, as a summary of the others.")
        file.keep(slice(1, None))
    end = len(file.rows)
    for row in range(end - 1, 0, -1) if len(names) > 1 else ():
        (first, *rest), label = file.rows[row], _label(file.rows[row])
        note = not any(rest) and not numbers.looks_numeric(first) and first not in names
        # "SD" or "SE" alone may be a place, so a statistic goes only together with a summary.
        summarised = any(_SUMMARY.fullmatch(_label(own)) for own in file.rows[max(row - 7, 1) :])
        if not (note or _SUMMARY.fullmatch(label) or (summarised and _STATISTIC.fullmatch(label))):
            break
        end = row
    if end < len(file.rows):
        labels = listing(_label(row)[:40] for row in file.rows[end:])
        file.notes.append(
            f"Skipped what stands below the table, from line {file.lines[end]}: {labels}."
        )
        file.keep(slice(end))
    return np.array(file.rows, dtype=object)


def _note_aside(
    file: Sheet,
    names: list[str],
    body: Array,
    aside: dict[int, str],
    drop: Sequence[str],
    transpose: bool,
) -> None:
    for j, kind in aside.items():
        wordy = is_wordy(body[:, j])
        if names[j] in drop or (transpose and j == 0 and wordy):
            continue
        title = repr(names[j]) if names[j] else "without a name"
        examples = listing(cell[:30] for cell in [cell for cell in body[:, j] if cell][:2])
        kind = "the variables' names" if transpose and j == 0 else kind
        remedy = "" if wordy else " If it is data, give --index no."
        file.notes.append(f"Set aside the column {title} ({examples}, …) as {kind}.{remedy}")
    if transpose and 0 not in aside and any(names):
        file.notes.append(
            f"Read the first column, {names[0]!r}, as an observation. If it names the variables, "
            "give --index yes."
        )


def _cells(file: Sheet, names: list[str], body: Array, kept: list[int]) -> Cells:
    if not kept:
        raise file.error("no column of numbers is left. Check --drop and --index.")
    if not any(names):
        names = [str(j) for j in range(len(names))]
    if "" in names:
        column = kept[names.index("")]
        raise file.error(
            f"column {column + 1} has no name. Name it, or check --sep, --decimal and --header.",
            int(np.argmax(body[:, column] != "")),
        )
    rows = np.broadcast_to(np.arange(len(body), dtype=np.int32)[:, None], (len(body), len(kept)))
    return Cells(names, body[:, kept], rows)


def _chosen(
    file: Sheet,
    variables: list[str],
    groups: list[tuple[str, ...]],
    columns: Sequence[str] | None,
    drop: Sequence[str],
) -> list[int]:
    grouped: dict[str, list[int]] = {}
    for j, levels in enumerate(groups):
        for level in levels if len(levels) > 1 else ():
            grouped.setdefault(level, []).append(j)

    def find(wanted: Sequence[str]) -> list[int]:
        single = [name for name in wanted if name not in grouped]
        at = dict(zip(single, positions(variables, single, f"the variables of {file.name}")))
        return [j for name in wanted for j in grouped.get(name) or [at[name]]]

    dropped = {variables[j] for j in find(drop)}
    kept = range(len(variables)) if columns is None else find(columns)
    if not (chosen := [j for j in kept if variables[j] not in dropped]):
        raise file.error("no variable is left. Check --columns, --drop and --index.")
    return chosen


def _without_total(file: Sheet, table: pd.DataFrame) -> pd.DataFrame:
    if len(table) <= 4 or not table.iloc[-1].all():
        return table
    if not np.allclose(table[:-1].sum(), table.iloc[-1], 1e-9, 0):
        return table
    file.notes.append("Skipped the last observation, which is the sum of the others.")
    return table[:-1].copy()


def _note_doubts(
    file: Sheet, table: pd.DataFrame, cells: Cells, drop: Sequence[str], may_have_ids: bool
) -> None:
    """Tell of numbers that were read as data, and may be none."""
    if codes := values.likely_codes(table):
        spelled = sorted({f"{code:.10g}" for own in codes.values() for code in own})
        file.notes.append(
            f"{', '.join(spelled)} stands far from the other values in {listing(codes)}, and was "
            f"read as data. If it is a code for missing, give --na {' '.join(spelled)}"
        )
    first, others = cells.grid[:, 0], cells.grid.T[1:]
    if may_have_ids and could_be_ids(first) and len(others) and not could_be_ids(others[0]):
        file.notes.append(
            f"The column {cells.names[0]!r} was read as a variable. If it holds IDs, give "
            f"--drop {shlex.join([*drop, cells.names[0]])}"
        )
