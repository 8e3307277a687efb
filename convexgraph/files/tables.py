"""Read a table of numbers as people really save it."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from convexgraph.arguments import one_of
from convexgraph.data.names import positions, unique_names
from convexgraph.errors import listing, warn
from convexgraph.files import numbers
from convexgraph.files.cells import FilePath, Sheet, read_sheet
from convexgraph.files.header import take_header, unescaped

_UNNAMED = re.compile(r"|unnamed: \d+|\.\.\.\d+|row\.?names?|index|level_\d+", re.I)
_IDENTIFIER = re.compile(
    r"(.*[ _.])?(id|date|datetime|timestamp)|(sample|subject|patient)(id)?|#", re.I
)
_COUNTER = re.compile(r"time|year|month|week|day|period|row|obs|no\.?|nr\.?|datum", re.I)
_DATE = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d")
_SUMMARY = re.compile(r"(grand )?(totals?|sum|mean|average|median):?", re.I)
_STATISTIC = re.compile(r"(n|count|s[de]m?|std\.? ?(dev)?|var(iance)?|min|max|\d+%):?", re.I)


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
) -> pd.DataFrame:
    """Read observations, or a covariance matrix, from a CSV, TSV or Excel file.

    The encoding, separator, decimal mark, header and row names are detected. A warning tells
    of whatever was set aside. Where a file is ambiguous, the error names the option that settles
    it, as the command line spells it: ``--decimal`` is `decimal` here.

    Parameters
    ----------
    path : str or Path
    columns, drop : list of str, optional
        The variables to keep, or to leave out.
    transpose : bool
        The file has its variables in rows.
    sep, decimal, encoding : str, optional
    sheet : str, optional
        Needed where a workbook has several.
    header : int, optional
        The line that holds the names, counted from 1; or 0 if none does.
    index : bool, optional
        Whether the first column labels the rows.

    Returns
    -------
    DataFrame
        Of floats, with NaN for missing values. ``attrs["notes"]`` repeats the warnings.
    """
    one_of(decimal, (None, ".", ","), "decimal")
    file = read_sheet(path, sep, encoding, sheet)
    names = take_header(file, header)
    body = _take_body(file, len(names))
    count = _label_columns(file, names, body, index, [] if transpose else list(columns or ()))
    labels = [unescaped(cell) for cell in body[:, 0]] if count else None
    for j in range(count):
        if not transpose or j > 0:
            title = repr(names[j]) if names[j] else "without a name"
            file.notes.append(
                f"Set aside the column {title} ({listing(body[:2, j])}, …) as row labels. If it is "
                "a variable, give --index no."
            )
    names, body = names[count:], body[:, count:]
    if header == 0 or not any(names):
        names = [str(j) for j in range(len(names))]
    if "" in names:
        row = int(np.argmax(body[:, names.index("")] != ""))
        raise file.error(
            f"column {names.index('') + count + 1} has no name. Name it, or check --sep, "
            "--decimal and --header.",
            row,
        )
    variables = (labels or [str(i) for i in range(len(body))]) if transpose else names
    chosen = _chosen(file, variables, columns, drop)
    if transpose:
        file.keep(chosen)
        table = pd.DataFrame(_values(file, body[chosen], names, decimal).T, names)
    else:
        kept = [names[j] for j in chosen]
        table = pd.DataFrame(_values(file, body[:, chosen], kept, decimal), labels)
    if (
        len(table) > 4
        and table.iloc[-1].all()
        and np.allclose(table[:-1].sum(), table.iloc[-1], 1e-9, 0)
    ):
        file.notes.append("Skipped the last observation, which is the sum of the others.")
        table = table[:-1]
    table.columns = pd.Index(unique_names((variables[j] for j in chosen), file.name))
    table.attrs["notes"] = [f"{file.name}: {note}" for note in file.notes]
    for note in table.attrs["notes"]:
        warn(note)
    return table


def _take_body(file: Sheet, width: int) -> np.ndarray:
    """Set aside the notes and totals below the table."""
    end = len(file.rows)
    for row in range(end - 1, 0, -1) if width > 1 else ():
        first, *rest = file.rows[row]
        note = not any(rest) and not numbers.looks_numeric(first)
        # "SD" or "SE" alone may be a place, so a statistic goes only together with a summary.
        summarised = any(_SUMMARY.fullmatch(other[0]) for other in file.rows[max(row - 7, 1) :])
        if not (note or _SUMMARY.fullmatch(first) or (summarised and _STATISTIC.fullmatch(first))):
            break
        end = row
    if end < len(file.rows):
        labels = listing(row[0][:40] for row in file.rows[end:])
        file.notes.append(
            f"Skipped what stands below the table, from line {file.lines[end]}: {labels}."
        )
        file.keep(slice(end))
    return np.array(file.rows, dtype=object)


def _label_columns(
    file: Sheet, names: list[str], body: np.ndarray, index: bool | None, wanted: list[str]
) -> int:
    """Count the leading columns that label the rows."""
    if index is not None:
        return int(index)
    for j, name in enumerate(names[:-1]):
        cells = [cell for cell in body[:, j] if not numbers.is_missing(cell)]
        text = 2 * sum(map(numbers.is_number, cells)) < len(cells)
        whole = len(cells) == len(body) and all(re.fullmatch(r"\d{1,18}", cell) for cell in cells)
        steps = np.diff([int(cell) for cell in cells]) if whole else np.zeros(1)
        counting = len(cells) > 4 and ((steps == 1).all() or all(map(_DATE.fullmatch, cells)))
        ordered = whole and _COUNTER.fullmatch(name) and (steps > 0).all()
        unnamed = any(names) and _UNNAMED.fullmatch(name) and (whole or name.lower() != "index")
        labels = text or counting or ordered or unnamed or (whole and _IDENTIFIER.fullmatch(name))
        if name in wanted or not labels or (j > 0 and text and len(set(cells)) < len(cells)):
            return j
    return len(names) - 1


def _chosen(
    file: Sheet, variables: list[str], columns: Sequence[str] | None, drop: Sequence[str]
) -> list[int]:
    def find(wanted: Sequence[str]) -> list[int]:
        wanted = [wanted] if isinstance(wanted, str) else wanted
        # A column that was set aside as row labels is dropped already.
        wanted = [w for w in wanted if not any(f"column {w!r} (" in note for note in file.notes)]
        return positions(variables, wanted, f"the variables of {file.name}").tolist()

    dropped = {variables[j] for j in find(drop)}
    kept = range(len(variables)) if columns is None else find(columns)
    if not (chosen := [j for j in kept if variables[j] not in dropped]):
        raise file.error("no variable is left. Check --columns, --drop and --index.")
    return chosen


def _values(file: Sheet, body: np.ndarray, names: list[str], decimal: str | None) -> np.ndarray:
    if decimal is None:
        decimal, doubtful = numbers.decimal_mark(body.flat, file.separator)
        if decimal is None:
            row = int(np.argmax((body == doubtful).any(axis=1)))
            problem = f"{doubtful!r} could be a decimal or have a thousands mark."
            raise file.error(f"{problem} Give --decimal with '.' or ','.", row)
    values = [numbers.parse(cell, decimal) for cell in body.flat]
    if None in values:
        row, j = divmod(values.index(None), body.shape[1])
        remedy = "Correct it, or leave the column out with --drop."
        if numbers.is_number(body[row, j]):
            remedy = (
                f"The decimal mark is {decimal!r} elsewhere: use one throughout, or see --decimal."
            )
        raise file.error(
            f"column {names[j]!r} holds {body[row, j][:40]!r}, which is not a number. {remedy}", row
        )
    return np.array(values, dtype=float).reshape(body.shape)
