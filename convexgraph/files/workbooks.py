"""Read one sheet of an Excel or OpenDocument workbook."""

import io

from convexgraph.errors import listing
from convexgraph.files import formulas, scales
from convexgraph.files.archives import READ_ME
from convexgraph.files.numbers import is_number
from convexgraph.files.sheet import Rows, Sheet, as_text

Grid = list[list[str]]
SAMPLE_ROWS = 100  # Enough to show whether a sheet holds a table.


def rows(data: bytes, name: str | None, numeric: bool, file: Sheet) -> Rows:
    """Return the cells of the named sheet, or else of the sheet that holds the table.

    `numeric` says whether that is a table of values or of text.
    """
    try:
        book = _load(data)
        unread = formulas.unread_cells(data)
    except Exception as error:  # The readers have many errors for a damaged file.
        raise file.error(f"it is not a readable workbook ({error}). Save it as CSV.") from None
    file.hides_errors = unread is None
    file.has_formulas = bool(unread)
    for (title, row, column), text in (unread or {}).items():
        _put(book[title], row, column, text)
    return list(enumerate(_choose_sheet(book, name, numeric, file), 1))


def _load(data: bytes) -> dict[str, Grid]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum

    workbook = CalamineWorkbook.from_filelike(io.BytesIO(data))
    book = {}
    for sheet in workbook.sheets_metadata:
        if sheet.typ == SheetTypeEnum.WorkSheet:
            cells = workbook.get_sheet_by_name(sheet.name).to_python(skip_empty_area=False)
            book[sheet.name] = [[as_text(cell) for cell in row] for row in cells]
    return book


def _put(grid: Grid, row: int, column: int, text: str) -> None:
    """Write a cell, and enlarge the grid if the cell lies outside it."""
    grid.extend([] for _ in range(row + 1 - len(grid)))
    if column >= len(grid[row]):
        width = max(column + 1, len(grid[0]))
        for cells in grid:
            cells.extend([""] * (width - len(cells)))
    grid[row][column] = text


def _choose_sheet(book: dict[str, Grid], name: str | None, numeric: bool, file: Sheet) -> Grid:
    """Return the named sheet, or the only one that holds a table. Otherwise ask for --sheet."""
    if name is not None and name in book:
        return book[name]
    filled = [title for title, grid in book.items() if any(map(any, grid))]
    if name is None and len(filled) < 2:
        return book[filled[0]] if filled else []
    tables = [title for title in filled if not READ_ME.fullmatch(title.strip())]
    if all(book[title] == book[tables[0]] for title in tables):  # Copies leave nothing to choose.
        tables = tables[:1]
    tables = [title for title in tables if _is_table(book[title], numeric)]
    if name is not None or len(tables) != 1:
        raise file.error(f"the workbook has the sheets {listing(filled)}. Choose one with --sheet.")
    others = listing(title for title in filled if title not in tables)
    file.notes.append(f"Read the sheet {tables[0]!r}, and set aside {others}; see --sheet.")
    return book[tables[0]]


def _is_table(grid: Grid, numeric: bool) -> bool:
    """Tell whether at least three rows have several values."""
    counts = [sum(map(_is_value if numeric else bool, row)) for row in grid[:SAMPLE_ROWS]]
    return sum(count > 1 for count in counts) > 2


def _is_value(cell: str) -> bool:
    return is_number(cell) or scales.is_rating(cell)
