"""`read_table`, which reads a table of numbers as people really save it.

It finds the table's layout among the titles, labels and totals around it, takes the variables that
were asked for, and turns their cells into numbers.
"""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from convexgraph.arguments import one_of
from convexgraph.data.names import positions, unique_names
from convexgraph.errors import listing, warn
from convexgraph.files import numbers, ratings, triangles, values
from convexgraph.files.cells import read_sheet
from convexgraph.files.codes import note_codes
from convexgraph.files.columns import could_be_ids, is_wordy, not_variables
from convexgraph.files.formulas import require_calculated
from convexgraph.files.header import take_header, unescaped
from convexgraph.files.sheet import FilePath, Sheet, typed_out
from convexgraph.files.values import Cells, Codes
from convexgraph.numerics.linalg import Array

# The labels of rows that summarise the others.
_SUMMARY = re.compile(r"(grand )?(totals?|sum|mean|average|median)( ?\(.*\))?:?", re.I)
# The labels of further statistics, which count only near such a summary.
_STATISTIC = re.compile(
    r"(n|count|s[de]m?|st(d|andard|)\.? ?(dev(iation)?|err(or)?)?\.?|var(iance)?|min(imum)?|"
    r"max(imum)?|range|\d+%):?",
    re.I,
)
SUMMARY_ROWS = 7  # How far a statistic may stand below the mean, as in pandas' `describe`.


class Layout(NamedTuple):
    """A file's table, once everything around it is set aside."""

    cells: Cells
    headings: list[tuple[str, ...]]  # Each variable's name on each row of the header.
    labels: list[str] | None  # The rows' labels.
    aside: set[str]  # The names of the columns that are no variables.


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
    levels: Sequence[str] | Sequence[Sequence[str]] = (),
    keep: Sequence[str] = (),
) -> pd.DataFrame:
    """Read observations, or a covariance matrix, from a file.

    The encoding, separator, decimal mark, header and row names are detected. A warning tells
    of whatever was set aside. Where a file is ambiguous, the error names the option that settles
    it, as the command line spells it: ``--decimal`` is `decimal` here.

    Parameters
    ----------
    path : str or Path
        CSV, TSV, Excel, OpenDocument, Parquet, Feather, Stata, SPSS or SAS, compressed or not.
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
        Further numbers, words or labels of codes that mark a missing value; or such a list for
        each column.
    text : list of str, optional
        Columns to keep as text, such as the classes for ``by=``.
    levels : list of str, or a list of such lists, optional
        The words of a rating scale from lowest to highest, which are read as 1, 2, … The usual
        English scales, such as that from "Strongly disagree" to "Strongly agree", need none.
    keep : list of str, optional
        Columns to keep whatever they hold, such as the times and covariates for a `Data`. Each is
        read as numbers if it can be, and else as text.

    Returns
    -------
    DataFrame
        Of floats, with NaN for missing values. ``attrs["notes"]`` repeats the warnings. Where
        labelled codes such as "Don't know" were read as data, ``attrs["non_answers"]`` holds each
        column's codes and their labels. ``attrs["set_aside"]`` names the columns that are no
        variables, and ``attrs["groups"]`` the upper headings of a header with several rows.

    Examples
    --------
    >>> import tempfile
    >>> from pathlib import Path
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = Path(folder, "tea.csv").write_text("age,tea\\n31,weak\\n45,strong\\n28,weak\\n")
    ...     table = read_table(Path(folder, "tea.csv"), levels=["weak", "strong"])
    >>> table["tea"].tolist()
    [1.0, 2.0, 1.0]
    """
    one_of(decimal, (None, ".", ","), "decimal")
    columns = None if columns is None else _as_list(columns)
    drop = _as_list(drop)
    text = _as_list(text)
    keep = [name for name in dict.fromkeys(_as_list(keep)) if name not in text]
    na = _as_list(na)
    scales = _scales(levels)
    file = read_sheet(path, sep, encoding, sheet)

    if printed := triangles.printed_correlations(file, header):
        layout = _matrix_layout(printed)
        decimal = "."
    else:
        file.answers = ratings.find_answers(file, scales)
        codes = [code for own in na.values() for code in own] if isinstance(na, Mapping) else na
        headings = take_header(file, header, {*text, *keep, *map(str, codes)})
        wanted = [] if transpose else [*(columns or ()), *text, *keep]
        if index is None and file.indexed:
            index = True
        layout = _layout(file, headings, index, wanted, drop, transpose)

    text += _with_words(file, layout, keep, na)
    if columns is not None:
        columns += [name for name in keep if name not in (*columns, *text)]
    left_out = [name for name in drop if name not in layout.aside] + text
    chosen = _chosen(file, layout, columns, left_out)
    cells = layout.cells.take(chosen)
    text_positions = positions(layout.cells.names, text, f"the columns of {file.name}")
    texts = layout.cells.take(text_positions.tolist())
    require_calculated(file, chain(layout.labels or (), cells.grid.flat, texts.grid.flat))
    names = unique_names(cells.names, file.name)
    grid = values.parsed(file, cells, "." if file.typed else decimal, na, scales, drop)
    table = pd.DataFrame(grid, layout.labels, names)
    table = _without_total(file, triangles.mirrored(file, table))
    if columns is not None and len(columns) == 1 and len(chosen) > 1:  # One group of a header.
        within = [[part for part in layout.headings[j] if part not in columns] for j in chosen]
        if all(within):
            table.columns = [" ".join(parts) for parts in within]

    if non_answers := note_codes(file, table):
        table.attrs["non_answers"] = non_answers
    if index is None and columns is None and not transpose:
        _note_possible_ids(file, cells, drop, keep)
    for name, column in zip(text, texts.grid[: len(table)].T):
        table[name] = [None if numbers.is_missing(cell) else cell for cell in column]
    table.attrs["set_aside"] = [] if transpose else sorted(filter(None, layout.aside))
    table.attrs["groups"] = list(dict.fromkeys(own[0] for own in layout.headings if len(own) > 1))
    table.attrs["notes"] = [f"{file.name}: {note}" for note in file.notes]
    for note in table.attrs["notes"]:
        warn(note)
    return table


def _as_list(given: Any) -> Any:
    """Return an argument as a list if it is one value or several, and a dict as a dict of lists."""
    if isinstance(given, Mapping):
        return {name: _as_list(own) for name, own in given.items()}
    return [given] if isinstance(given, str | int | float) else list(given)


def _scales(levels: Any) -> ratings.Levels:
    """Return the argument `levels` as a list of scales, whether it holds one or several."""
    if isinstance(levels, Mapping | set):
        raise TypeError("levels must be a list of words from lowest to highest, or several lists.")
    given = _as_list(levels)
    if any(isinstance(item, str | int | float) for item in given):
        given = [given]
    scales = [[str(word) for word in scale] for scale in given]
    for scale in scales:
        if len({word.casefold() for word in scale}) < max(len(scale), 2):
            raise ValueError(
                f"The levels {listing(scale)} are no scale. Give at least two words, each once and "
                "each by itself, from lowest to highest."
            )
    return scales


def _with_words(file: Sheet, layout: Layout, names: Sequence[str], na: Any) -> list[str]:
    """Return those of these columns that hold anything but numbers and missing values."""
    found = []
    for name, j in zip(names, positions(layout.cells.names, names, f"the columns of {file.name}")):
        codes = set(map(str, na.get(name, ()) if isinstance(na, Mapping) else na))
        cells = set(numbers.present(layout.cells.grid[:, j])) - codes
        if not all(map(numbers.is_number, cells)):
            found.append(name)
    return found


def _matrix_layout(printed: triangles.Printed) -> Layout:
    names = list(printed.matrix.columns)
    grid = printed.matrix.map(str).to_numpy(dtype=object)
    cells = Cells(names, grid, np.zeros(grid.shape, dtype=int))
    return Layout(cells, [(name,) for name in names], names, set(printed.aside))


def _layout(
    file: Sheet,
    headings: list[tuple[str, ...]],
    index: bool | None,
    wanted: Sequence[str],
    drop: Sequence[str],
    transpose: bool,
) -> Layout:
    """Find the variables among the rows and columns below the header."""
    names = [" ".join(filter(None, own)) for own in headings]
    require_calculated(file, names)
    body = _take_body(file, names)
    aside = not_variables(names, body, file.answers, index, wanted, transpose)
    if transpose:  # Then a column of the file is an observation, which may be dropped too.
        aside |= {j: "" for j, name in enumerate(names) if j and name in drop}
    _note_aside(file, names, body, aside, drop, transpose)
    labels = [unescaped(cell) for cell in body[:, 0]] if aside.get(0) == "row labels" else None
    kept = [j for j in range(len(names)) if j not in aside]
    headings = [headings[j] for j in kept]
    cells = _cells(file, [names[j] for j in kept], body, kept)
    if transpose:
        variables = labels or [str(i) for i in range(len(body))]
        require_calculated(file, variables)
        labels = cells.names
        headings = [(name,) for name in variables]
        cells = Cells(variables, cells.grid.T, cells.rows.T)
    cells = cells._replace(names=_number_repeated_names(file, cells.names))
    return Layout(cells, headings, labels, {names[j] for j in aside})


def _number_repeated_names(file: Sheet, names: list[str]) -> list[str]:
    """Number the variables that share a name.

    Where half of them or more do, the wrong row was probably taken for the names. They are then
    left as they are, to be refused.
    """
    repeated = {name: count for name, count in Counter(names).items() if count > 1}
    if not repeated or 2 * sum(repeated.values()) >= len(names):
        return names
    seen: Counter[str] = Counter()
    numbered = []
    for name in names:
        seen[name] += 1
        numbered.append(f"{name} ({seen[name]})" if name in repeated else name)
    example = f"{next(iter(repeated))} (2)"
    file.notes.append(
        f"The file repeats the names {listing(repeated)}, so those variables are numbered, as in "
        f"{example!r}. Check that the names are right."
    )
    return numbered


def _label(file: Sheet, row: list[str]) -> str:
    """Return the text that starts a row, unless it is a rating such as "Average"."""
    label = row[0] or "".join(row[1:2])
    return "" if label in file.answers else label


def _take_body(file: Sheet, names: list[str]) -> Array:
    """Set aside the notes and totals around the table."""
    first = _label(file, file.rows[0])
    if len(file.rows) > 2 and _SUMMARY.fullmatch(first) and first not in names:
        file.notes.append(f"Skipped line {file.lines[0]}, {first!r}, as a summary of the others.")
        file.keep(slice(1, None))
    end = len(file.rows)
    while len(names) > 1 and end > 1 and _is_footer(file, end - 1, names):
        end -= 1
    if end < len(file.rows):
        labels = listing(_label(file, row)[:40] for row in file.rows[end:])
        line = file.lines[end]
        file.notes.append(f"Skipped what stands below the table, from line {line}: {labels}.")
        file.keep(slice(end))
    return np.array(file.rows, dtype=object)


def _is_footer(file: Sheet, row: int, names: list[str]) -> bool:
    """Tell whether a row at the bottom is a note or a summary."""
    first, *rest = file.rows[row]
    label = _label(file, file.rows[row])
    if not any(rest) and label and not numbers.looks_numeric(first) and first not in names:
        return True
    if _SUMMARY.fullmatch(label):
        # In a square matrix, "Total" is a variable like the others.
        return not (label in names and _label(file, file.rows[row - 1]) in names)
    # "SD" or "SE" alone may be a place, so a statistic goes only together with a summary.
    nearby = file.rows[max(row - SUMMARY_ROWS, 1) :]
    has_summary = any(_SUMMARY.fullmatch(_label(file, own)) for own in nearby)
    return has_summary and bool(_STATISTIC.fullmatch(label))


def _note_aside(
    file: Sheet,
    names: list[str],
    body: Array,
    aside: dict[int, str],
    drop: Sequence[str],
    transpose: bool,
) -> None:
    """Tell the user of each column that was set aside without being asked for."""
    for j, kind in aside.items():
        wordy = is_wordy(body[:, j])
        if names[j] in drop or (transpose and j == 0 and wordy):
            continue
        title = repr(names[j]) if names[j] else "without a name"
        examples = listing(cell[:30] for cell in [cell for cell in body[:, j] if cell][:2])
        if transpose and j == 0:
            kind = "the variables' names"
        remedy = "" if wordy else " If it is data, give --index no."
        file.notes.append(f"Set aside the column {title} ({examples}, …) as {kind}.{remedy}")
    if transpose and 0 not in aside and any(names):
        file.notes.append(
            f"Read the first column, {names[0]!r}, as an observation. If it names the variables, "
            "give --index yes."
        )


def _cells(file: Sheet, names: list[str], body: Array, kept: list[int]) -> Cells:
    """Return the columns at the positions `kept`, numbering them if none has a name."""
    if not kept:
        raise file.error(
            "no column of numbers is left. Check --drop and --index. If the words are ratings, "
            "give them from lowest to highest with --levels."
        )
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
    file: Sheet, layout: Layout, columns: Sequence[str] | None, drop: Sequence[str]
) -> list[int]:
    """Return the positions of the variables to read. A heading may name a whole group of them."""
    variables = layout.cells.names
    groups: dict[str, list[int]] = {}
    for j, parts in enumerate(layout.headings):
        for part in dict.fromkeys(parts):
            groups.setdefault(part, []).append(j)

    def find(wanted: Sequence[str]) -> list[int]:
        single = [name for name in wanted if name not in groups]
        at = dict(zip(single, positions(variables, single, f"the variables of {file.name}")))
        return [j for name in wanted for j in groups.get(name) or [at[name]]]

    dropped = {variables[j] for j in find(drop)}
    kept = range(len(variables)) if columns is None else find(columns)
    chosen = [j for j in kept if variables[j] not in dropped]
    if not chosen:
        raise file.error("no variable is left. Check --columns, --drop and --index.")
    return chosen


def _without_total(file: Sheet, table: pd.DataFrame) -> pd.DataFrame:
    """Drop an unlabelled last row that is the sum of the others. In a few rows it may be chance."""
    if len(table) <= 4 or not table.iloc[-1].all():
        return table
    if not np.allclose(table[:-1].sum(), table.iloc[-1], rtol=1e-9, atol=0):
        return table
    file.notes.append("Skipped the last observation, which is the sum of the others.")
    return table[:-1].copy()


def _note_possible_ids(file: Sheet, cells: Cells, drop: Sequence[str], keep: Sequence[str]) -> None:
    """Mention a first column of distinct whole numbers, unless the second one is like it."""
    first, *others = cells.grid.T[:2]
    if cells.names[0] in keep:
        return
    if others and could_be_ids(first) and not could_be_ids(others[0]):
        file.notes.append(
            f"The column {cells.names[0]!r} was read as a variable. If it holds IDs, give "
            f"--drop {typed_out([*drop, cells.names[0]])}"
        )
