"""Find a table's header, and take its columns' names from it.

Titles may stand above the header, and rows of units or labels below it. The header itself may have
several rows, or be absent.
"""

import re
import shlex
from collections import Counter
from collections.abc import Collection

import numpy as np

from convexgraph.arguments import whole_number
from convexgraph.errors import listing
from convexgraph.files import numbers
from convexgraph.files.formulas import require_calculated
from convexgraph.files.sheet import Sheet

MOST_LABEL_ROWS = 4  # Rows under the first row of names that may still belong to the header.
# What laboratories write for a value below their limit of detection.
_TOO_SMALL = re.compile(r"[<>≤≥] ?([\d.,]+|lo[dq])|n\.?d\.?|bdl|bql", re.I)
NO_UNIT = ("-", "–")  # What a row of units holds for a variable without one.
# Headings in the top left corner, which show that the numbers beside them are names too.
_CORNER = re.compile(r"(.*[ _.])?(id|name|sample|subject|gene|country|date)", re.I)
SAMPLE_ROWS = 40  # Rows that show which columns hold numbers.


def unescaped(cell: str) -> str:
    """Undo the apostrophe that keeps a spreadsheet from running a name as a formula."""
    return re.sub(r"^'(?=[=+\-@])", "", cell)


def _is_data(file: Sheet, row: list[str]) -> bool:
    """Tell whether a row has values, and no more text than values after its first cell."""
    found = [file.is_value(cell) for cell in numbers.present(row)]
    return any(found) and 2 * sum(found[1:]) >= len(found) - 1 + (not found[0])


def take_header(file: Sheet, line: int | None, spared: Collection[str]) -> list[tuple[str, ...]]:
    """Remove the titles and the header from the rows, and return each column's names.

    A column has several where the header has several levels. A row that holds one of
    `spared` is data, even if it is all text.
    """
    if line is not None:
        named = whole_number(line, "header", 0) > 0
        start = file.row_at(line) if named else 0
    elif file.typed or _is_bare_triangle(file):
        start = 0
        named = file.typed
    else:
        start, named = _find_header(file)
    if named and start and line is None and _is_upper_level(*file.rows[start - 1 : start + 1]):
        start -= 1
    file.skip_to(start)
    if named:
        _pad_short_header(file)
    file.square()
    if not named:
        return [("",)] * len(file.rows[0])
    _unmerge_corner(file)
    rows = file.rows[: 1 + _count_label_rows(file, spared)]
    levels = 1
    # A second row that says the same of every column, such as a unit, tells none of them apart.
    is_distinctive = any(len(set(filter(None, row))) > 1 for row in rows[1:])
    if is_distinctive and (_repeats(rows[0]) or rows[0][1:].count("") > 1):
        # A merged cell has its text in its first column only, so carry that to the right.
        for j in range(1, len(rows[0])):
            rows[0][j] = rows[0][j] or rows[0][j - 1]
        while levels < len(rows) and _repeats([" ".join(own) for own in zip(*rows[:levels])]):
            levels += 1
    if levels > 1:
        example = " ".join(row[-1] for row in rows[:levels])
        file.notes.append(
            f"Joined the header's {levels} rows, as in {example!r}. For one group of columns, give "
            f"--columns {shlex.quote(rows[0][-1])}"
        )
    if skipped := [file.lines[r] for r in range(levels, len(rows)) if any(rows[r][1:])]:
        file.notes.append(f"Skipped the labels under the header, on line {listing(skipped)}.")
    file.keep(slice(len(rows), None))
    names = [tuple(map(unescaped, own)) for own in zip(*rows[:levels])]
    if len(rows) > levels and not any(rows[-1][1:]):  # pandas names the index on a row of its own.
        names[0] = (rows[-1][0],)
    return [(names[0][0].removeprefix("# "), *names[0][1:]), *names[1:]]


def _unmerge_corner(file: Sheet) -> None:
    """Move the first heading over the row labels, where its cell spans an empty column too."""
    names, *body = file.rows
    is_merged = len(names) > 2 and not names[1] and not any(row[0] for row in body)
    if is_merged and numbers.is_text(body[-1][1]):
        file.rows = [[names[0], *names[2:]], *(row[1:] for row in body)]


def _is_upper_level(row: list[str], names: list[str]) -> bool:
    """Tell merged cells that name groups of columns from a title."""
    filled = sum(map(bool, row))
    return (filled > 1 and _repeats(names)) or (filled > 2 and bool(row[0]) and not names[0])


def _repeats(names: list[str]) -> bool:
    given = [name for name in names if name]
    return len(set(given)) < len(given)


def _pad_short_header(file: Sheet) -> None:
    """Add an empty first heading if the header is one cell short, as R's write.table leaves it."""
    if len(file.rows) == 1:
        raise file.error("there are no rows below the header.")
    usual = Counter(map(len, file.rows[1:])).most_common(1)[0][0]
    if len(file.rows[0]) == usual - 1 and any(row[-1] for row in file.rows[1:]):
        labels = [row[0] for row in file.rows[1:]]
        # A lone column of numbers with decimal commas also has one more cell than its header.
        is_decimal = usual == 2 and labels[0].lstrip("-").isdigit() and labels[0] != "1"
        if is_decimal or len(set(labels)) < len(labels):
            raise file.error("the rows have one more cell than the header. Check --sep.", 1)
        file.rows[0].insert(0, "")


def _count_label_rows(file: Sheet, spared: Collection[str]) -> int:
    """Count the rows under the header that have words, and no number, in the numeric columns."""
    below = file.rows[1:SAMPLE_ROWS]
    lower_half = below[len(below) // 2 :]
    numeric = []
    for j in range(min(len(file.rows[0]), 1000)):
        if 2 * sum(file.is_value(row[j]) for row in lower_half) > len(below) // 2:
            numeric.append(j)
    count = 0
    for row in below[: min(MOST_LABEL_ROWS, len(below) - 1)]:
        words = sum(numbers.is_text(row[j]) for j in numeric)
        if words or not numbers.is_text(row[0]):  # Beside a row's label, dashes are missing values.
            words += sum(row[j] in NO_UNIT for j in numeric)
        names_index = count > 0 and numbers.is_text(row[0]) and not any(row[j] for j in numeric)
        has_numbers = any(file.is_value(row[j]) for j in numeric)
        is_data = any(cell in spared or _TOO_SMALL.fullmatch(cell) for cell in row)
        is_level = count == 0 and _is_numeric_level(file.rows[0], row, below[1])
        if not is_level and (has_numbers or is_data or not (words > 1 or names_index)):
            break
        count += 1
    return count


def _is_numeric_level(names: list[str], row: list[str], following: list[str]) -> bool:
    """Tell a header's second row of numbers, such as years, by its empty corner."""
    lacking = _repeats(names) or names[1:].count("") > 1
    return lacking and not row[0] and all(row[1:]) and bool(following[0])


def _is_bare_triangle(file: Sheet) -> bool:
    """Tell a symmetric matrix's lower half, without a header."""
    counts = [sum(map(numbers.is_number, row)) for row in file.rows[:SAMPLE_ROWS]]
    lengths = [sum(map(bool, row)) for row in file.rows[:SAMPLE_ROWS]]
    return len(counts) > 2 and counts == [*range(1, len(counts) + 1)] and lengths[0] <= 2


def _find_header(file: Sheet) -> tuple[int, bool]:
    """Return the row at which the table starts, and whether it holds names."""
    filled = [sum(map(bool, row)) for row in file.rows]
    width = int(np.median(filled[len(filled) // 2 :]))
    data_rows = (r for r, row in enumerate(file.rows) if _is_data(file, row))
    first = next((r for r in data_rows if 2 * filled[r] > width), None)
    if first is None:
        wide = [r for r in range(len(filled) - 1) if filled[r] >= width]
        if not wide:
            raise file.error("found no rows of numbers. Check the file, --sep and --encoding.")
        return wide[0], True
    # The header is a row of text above the data that is about as full as the data. A title is not.
    full = max(width - 1, min(width, 2))
    above = [r for r in range(first) if filled[r] >= full and not _is_data(file, file.rows[r])]
    if not above:
        above = [r for r in range(first) if filled[r] > width / 2]
    if len(above) > 1 and width > 2:
        return next(r for r in above if filled[r] >= filled[above[-1]]), True
    if above:
        return above[-1], True
    return first, _numbers_are_names(file, first)


def _numbers_are_names(file: Sheet, start: int) -> bool:
    """Tell whether a first row of numbers is a header. Raise an error where that is in doubt."""
    row = file.rows[start]
    below = file.rows[start + 1 : start + 30]
    if not below:
        return False
    require_calculated(file, row)
    texts = [j for j, cell in enumerate(row) if not file.is_value(cell)]
    corner = texts[:1] == [0] and any(other[0] for other in below)  # It heads the row labels.
    cells = [cell for cell in row[int(corner) :] if cell]
    if len(cells) > 2 and numbers.is_counter(cells):
        return True
    if corner and not row[0] and not any(numbers.is_missing(other[0]) for other in below):
        return True
    if corner and _CORNER.fullmatch(row[0]):
        return True
    for j in texts:  # A word above a column of numbers is a name.
        has_values = all(file.is_value("".join(other[j : j + 1])) for other in below)
        if has_values and not numbers.is_missing(row[j]):
            return True
    values = [numbers.parse(cell.replace(",", "."), ".") or 0.0 for cell in cells]
    whole = [all(map(str.isdigit, filter(numbers.is_number, other))) for other in (row, *below)]
    steps = np.diff(values)  # Years or wavelengths rise evenly; data rarely rises for long.
    is_even = len(steps) > 2 and np.allclose(steps, steps[0])
    rising = (steps > 0).all() and (len(steps) > 3 or is_even)
    if rising or (len(set(cells)) == len(cells) and whole[0] and not any(whole[1:])):
        raise file.error(
            f"this row is all numbers, and could be names or data. Give --header "
            f"{file.lines[start]} if it is names, or --header 0.",
            start,
        )
    file.notes.append("Found no header, so the variables are named 0, 1, …; see --header.")
    return False
