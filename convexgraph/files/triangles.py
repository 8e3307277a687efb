"""Read tables of correlations as papers print them, and complete half of a symmetric matrix.

A printed table usually has one triangle, numbered headings, stars for significance, and columns of
means beside it. It is recognised by matching its column headings to its row labels.
"""

import re
from collections import Counter
from typing import NamedTuple

import numpy as np
import pandas as pd

from convexgraph.data.names import bare
from convexgraph.errors import listing
from convexgraph.files import numbers
from convexgraph.files.sheet import Sheet
from convexgraph.numerics.linalg import Array

MOST_TITLE_ROWS = 6  # The rows at the top that are tried as the headings.
MOST_VARIABLES = 200  # No page has room for more, and larger files need not be searched.
FEWEST_VARIABLES = 3  # With fewer, any small table could pass for a triangle.
# A number from −1 to 1, and any marks of significance or of footnotes.
_CORRELATION = re.compile(
    r"(?P<sign>[-−–‐‑+]?) ?(?P<size>0?[.,]\d+|[01]([.,]0*)?)"
    r"(?P<marks>( ?([*∗⁎†‡§+ᵃᵇᶜᵈ]|\(?n\.?s\.?\)?|\^?[a-d],?))*)"
)
# Psychologists print a scale's reliability on the diagonal, in brackets.
_RELIABILITY = re.compile(r"[(\[] ?(0?[.,]\d+|1[.,]0+|[-–—]+) ?[)\]]")
_STARS = re.compile(r"\d ?[*∗⁎†‡]")
_METHOD = re.compile(r"(pearson|spearman|kendall)['’]s \w+", re.I)
_NUMBERED = re.compile(r"[(\[]?(?P<number>\d{1,3})(?:$|[.):\]]\s*|\s+[-–]?\s*)(?P<name>.*)")
# The headings of descriptive statistics, which are no variables.
_STATISTIC = re.compile(
    r"m|means?|mdn|median|s[de]|st(an)?d.*dev.*|var(iance)?|min(imum)?|max(imum)?|range|skew.*|"
    r"kurt.*|.*(alpha|omega|reliabilit.*|α|ω)|ave|cr|icc\d?|notes?"
)


class Label(NamedTuple):
    """What heads a row or a column, such as "1. Age". Either part may be absent."""

    number: int | None
    name: str


class Variable(NamedTuple):
    """A variable's place in the file. A triangle may leave out an empty row or column."""

    name: str
    row: int | None
    column: int | None


class Printed(NamedTuple):
    """A complete correlation matrix, and the headings of the other columns beside it."""

    matrix: pd.DataFrame
    aside: list[str]


def printed_correlations(file: Sheet, header: int | None) -> Printed | None:
    """Return the correlations if the file is a printed table of them, and note how it was read.

    Such a table is known by headings that refer to its own rows, by name or by number. A plain
    square matrix is left to the ordinary reader. `header` is the line of the headings, if given.
    """
    width = max(map(len, file.rows))
    if file.typed or width > MOST_VARIABLES or len(file.rows) > 3 * MOST_VARIABLES:
        return None
    rows = [row + [""] * (width + 1 - len(row)) for row in file.rows]
    has_stars = any(_STARS.search(cell) for row in rows for cell in row)
    if has_stars:
        rows = _with_row_names(rows)
    labels = [_row_label(row) for row in rows]
    for top in range(min(MOST_TITLE_ROWS, len(rows))):
        if header in (None, file.lines[top]):
            variables = _variables(rows, labels, rows[top], top + 1)
            matrix = _matrix(file, rows, variables, is_headed=True)
            if matrix is not None:
                return Printed(matrix, _note_surroundings(file, rows, variables, top))
    if has_stars and not header:
        # The headings may be absent or abbreviated, so take the columns in the order of the rows.
        positions = ["", *map(str, range(1, width + 1))]
        for start in range(min(MOST_TITLE_ROWS, len(rows))):
            if start and any(map(_STARS.search, rows[start - 1][1:])):
                break  # That row holds correlations, so it is no heading.
            variables = _variables(rows, labels, positions, start)
            matrix = _matrix(file, rows, variables, is_headed=False)
            if matrix is not None:
                return Printed(matrix, _note_surroundings(file, rows, variables, None))
    return None


def is_starred(cell: str) -> bool:
    """Tell a correlation with a mark of significance, such as .31**."""
    return bool(_CORRELATION.fullmatch(cell) and _STARS.search(cell))


def _with_row_names(rows: list[list[str]]) -> list[list[str]]:
    """Name the rows after the columns, in a square table that has only the latter's names."""
    headings, *body = rows
    names = headings[: len(body)]
    is_square = all(map(_is_name, names)) and not any(headings[len(body) :])
    if not is_square or any(_is_name(row[0]) for row in body):
        return rows
    return [[name, *row] for name, row in zip(["", *names], rows)]


def _label(cell: str) -> Label:
    match = _NUMBERED.fullmatch(cell)
    if match is None or match["name"].isdigit():  # The latter is a decimal, such as 1.5.
        return Label(None, cell)
    return Label(int(match["number"]), match["name"])


def _row_label(row: list[str]) -> Label:
    """Return a row's label. Its number and name may be in one cell or two, after empty ones."""
    first, second, *_ = [*row[next(j for j, cell in enumerate(row) if cell) :], ""]
    if _METHOD.fullmatch(first) and _is_name(second):  # SPSS puts it before the first variable.
        first = second
    label = _label(first)
    if label.number is not None and not label.name and _is_name(second):
        return Label(label.number, second)
    return label


def _is_name(cell: str) -> bool:
    return numbers.is_text(cell) and not _CORRELATION.fullmatch(cell) and not _is_blank(cell)


def _is_blank(cell: str) -> bool:
    return numbers.is_missing(cell) or not cell.strip("-−–—_")


def _is_statistic(name: str) -> bool:
    return bool(_STATISTIC.fullmatch(bare(name)))


def _variables(
    rows: list[list[str]], labels: list[Label], headings: list[str], start: int
) -> list[Variable]:
    """Match the headings to the rows from `start` on, and return the variables in their order."""
    body = range(start, len(rows))
    named = [r for r in body if _is_name(labels[r].name) and labels[r].name[0] not in "[("]
    numbered = {labels[r].number: r for r in reversed(body) if labels[r].number is not None}
    by_number = numbered or dict(enumerate(named, 1))
    by_name = {bare(labels[r].name): r for r in reversed(body) if labels[r].name}
    columns: dict[int, int] = {}  # For each row, the column of the same variable.
    for j, heading in enumerate(map(_label, headings)):
        row = by_name.get(bare(heading.name)) if heading.name else by_number.get(heading.number)
        if row is not None:
            columns[row] = j
    # A row and a column of means share their heading too, but are not numbered like the rest.
    if len(numbered.values() & columns.keys()) > 1:
        columns = {row: j for row, j in columns.items() if labels[row].number is not None}
    if len(columns) < FEWEST_VARIABLES - 1:
        return []

    def name_of(row: int) -> str:
        return labels[row].name or str(labels[row].number)

    variables = [Variable(name_of(row), row, column) for row, column in sorted(columns.items())]
    # Under each variable, statistical packages print rows such as "p-value" and "N".
    repeats = Counter(map(name_of, named))
    others = sorted(numbered.values()) or [
        row for row in named if repeats[name_of(row)] == 1 and not _is_statistic(name_of(row))
    ]

    # Without its diagonal, a triangle has an empty column at one end and an empty row at the
    # other. Papers often leave these out, so the first and last variables may have only one.
    def only_row(candidates: list[int]) -> list[Variable]:
        return [
            Variable(name_of(row), row, None)
            for row in candidates
            if any(_CORRELATION.fullmatch(rows[row][j]) for j in columns.values())
        ]

    def only_column(j: int) -> list[Variable]:
        heading = _label(headings[j]) if 0 < j < len(headings) else Label(None, "")
        name = heading.name or str(heading.number or "")
        is_filled = bool(name) and all(_CORRELATION.fullmatch(rows[row][j]) for row in columns)
        return [Variable(name, None, j)] if is_filled and not _is_statistic(name) else []

    if last := only_row([row for row in others if row > max(columns)][:1]):
        return [*only_column(min(columns.values()) - 1), *variables, *last]
    if first := only_row([row for row in others if row < min(columns)][-1:]):
        return [*first, *variables, *only_column(max(columns.values()) + 1)]
    return variables


def _matrix(
    file: Sheet, rows: list[list[str]], variables: list[Variable], is_headed: bool
) -> pd.DataFrame | None:
    """Return the correlations among the variables, or None if the cells are no such table."""
    p = len(variables)
    if p < FEWEST_VARIABLES:
        return None
    cells = np.full((p, p), "", dtype=object)
    for i, (_, row, _) in enumerate(variables):
        for j, (_, _, column) in enumerate(variables):
            if row is not None and column is not None:
                cells[i, j] = rows[row][column]
    values = np.vectorize(_correlation, otypes=[float])(cells)
    is_blank = np.vectorize(_is_blank, otypes=[bool])(cells)
    is_read = ~np.isnan(values)
    has_stars = any(map(_STARS.search, cells[is_read]))
    try:
        matrix = _completed(cells, values, is_blank, [variable.name for variable in variables])
    except ValueError as error:
        # Without these signs, it may be a sound table of another kind.
        if is_headed and has_stars and (is_read | is_read.T).mean() > 1 / 2:
            raise file.error(str(error)) from None
        return None
    is_plain = all(map(numbers.is_number, cells.flat)) and len(rows[0]) <= p + 2
    if is_plain and len(rows) == p + 1:
        return None
    if is_blank[~np.eye(p, dtype=bool)].any():
        file.notes.append("Took this as one half of a symmetric matrix, and filled in the other.")
    if not (values.diagonal() == 1).all():
        file.notes.append("Took the diagonal as that of correlations, which is 1.")
    if any(match["marks"] for match in map(_CORRELATION.fullmatch, cells.flat) if match):
        file.notes.append("Left out the marks of significance, such as stars.")
    return matrix


def _correlation(cell: str) -> float:
    match = _CORRELATION.fullmatch(cell)
    if match is None:
        value = numbers.parse(cell, ".") if "e" in cell.lower() else None  # As in 1e-05.
        return value if value is not None and abs(value) <= 1 else np.nan
    size = float(match["size"].replace(",", "."))
    return size if match["sign"] in ("", "+") else -size


def _completed(cells: Array, values: Array, is_blank: Array, names: list[str]) -> pd.DataFrame:
    """Fill in the empty half and the diagonal, or say why these are not correlations."""
    off_diagonal = ~np.eye(len(names), dtype=bool)
    matrix = np.where(np.isnan(values), values.T, values)
    for faulty, problem, remedy in [
        (np.isnan(values) & ~is_blank, "is {cell!r}", "Write it as a number from -1 to 1."),
        (np.isnan(matrix), "is not given", "Fill it in, or remove one of the two variables."),
        (matrix != matrix.T, "differs between the table's halves", "Keep only one half."),
    ]:
        for i, j in np.argwhere(faulty & off_diagonal):
            pair = f"the correlation of {names[i]!r} and {names[j]!r}"
            raise ValueError(f"{pair} {problem.format(cell=cells[i, j])}. {remedy}")
    for j, cell in enumerate(cells.diagonal()):
        if not (is_blank[j, j] or values[j, j] == 1 or _RELIABILITY.fullmatch(cell)):
            raise ValueError(
                f"the diagonal holds {cell!r} for {names[j]!r}, where a correlation is 1. If that "
                "is a reliability, remove it or put it in parentheses."
            )
    np.fill_diagonal(matrix, 1.0)
    return pd.DataFrame(matrix, names, names)


def _note_surroundings(
    file: Sheet, rows: list[list[str]], variables: list[Variable], top: int | None
) -> list[str]:
    """Tell of the rows and columns around the matrix, and return those columns' headings."""
    file.notes.append(
        f"Read this as the correlations of {len(variables)} variables. To fit them, give it to "
        "cg.Gaussian or cg.Frobenius as covariance=."
    )
    used_rows = {top, *(variable.row for variable in variables)}
    used_columns = {variable.column for variable in variables}
    names = {variable.name for variable in variables}
    aside = []
    for j, heading in enumerate([] if top is None else rows[top]):
        cells = [rows[row][j] for _, row, _ in variables if row is not None]
        has_names = any(_label(cell).name in names for cell in cells)
        if heading and j not in used_columns and not has_names:
            aside.append(heading)
    if aside:
        file.notes.append(f"Set aside the columns {listing(aside)}, which are no correlations.")
    others = [" ".join(filter(None, row))[:60] for r, row in enumerate(rows) if r not in used_rows]
    if others:
        file.notes.append(f"Skipped the lines around the correlations: {listing(others)}.")
    return aside


def mirrored(file: Sheet, table: pd.DataFrame) -> pd.DataFrame:
    """Complete any symmetric matrix of plain numbers, such as covariances, from one half."""
    values = table.to_numpy()
    p = len(table)
    if values.shape != (p, p) or p < 2:
        return table
    is_missing = np.isnan(values)
    below = np.tri(p, k=-1, dtype=bool)
    is_half = any(is_missing[h].all() and not is_missing[h.T].any() for h in (below, below.T))
    labels = [str(label) for label in table.index]
    names = list(table.columns)
    is_named_alike = [*map(bare, labels)] == [*map(bare, names)]
    is_numbered = p >= FEWEST_VARIABLES and any(map(numbers.is_counter, (labels, names)))
    if not (is_half and (is_named_alike or is_numbered)):
        return table
    file.notes.append("Took this as one half of a symmetric matrix, and filled in the other.")
    values = np.where(is_missing, values.T, values)
    if is_missing.diagonal().all() and np.nanmax(np.abs(values)) <= 1:
        file.notes.append("Took the empty diagonal as that of correlations, which is 1.")
        np.fill_diagonal(values, 1.0)
    if numbers.is_counter(names):
        names = labels
    return pd.DataFrame(values, names, names)
