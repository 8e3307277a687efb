"""Find the row that names a table's columns."""

import re
from collections import Counter

import numpy as np

from convexgraph.arguments import whole_number
from convexgraph.errors import listing
from convexgraph.files import numbers
from convexgraph.files.cells import Sheet


def unescaped(cell: str) -> str:
    """Undo the apostrophe that keeps a spreadsheet from running a name as a formula."""
    return re.sub(r"^'(?=[=+\-@])", "", cell)


def _is_data(row: list[str]) -> bool:
    """Tell whether a row has numbers, and no more text than numbers after its first cell."""
    cells = [cell for cell in row if not numbers.is_missing(cell)]
    found = [numbers.is_number(cell) for cell in cells]
    return any(found) and 2 * sum(found[1:]) >= len(found) - 1 + (not found[0])


def take_header(file: Sheet, line: int | None) -> list[str]:
    """Remove the titles and the header from the rows, and return a name for each column."""
    if line is None:
        start, named = _find_header(file)
    else:
        start, named = (file.row_at(line), True) if whole_number(line, "header", 0) else (0, False)
    file.skip_to(start)
    if named:
        if len(file.rows) == 1:
            raise file.error("there are no rows below the header.")
        usual = Counter(map(len, file.rows[1:])).most_common(1)[0][0]
        if len(file.rows[0]) == usual - 1 and any(row[-1] for row in file.rows[1:]):
            firsts = [row[0] for row in file.rows[1:]]
            if len(set(firsts)) < len(firsts) or (
                usual == 2 and firsts[0].lstrip("-").isdigit() and firsts[0] != "1"
            ):
                raise file.error("the rows have one more cell than the header. Check --sep.", 1)
            file.rows[0].insert(0, "")  # R's write.table gives the row names no heading.
    file.square()
    if not named:
        return [""] * len(file.rows[0])
    names = [unescaped(cell) for cell in file.rows[0]]
    file.keep(slice(1, None))
    return [names[0].removeprefix("# "), *names[1:]]


def _find_header(file: Sheet) -> tuple[int, bool]:
    """Return the row at which the table starts, and whether it holds names."""
    filled = [sum(map(bool, row)) for row in file.rows]
    width = int(np.median(filled[len(filled) // 2 :]))
    first = next(
        (r for r, row in enumerate(file.rows) if 2 * filled[r] > width and _is_data(row)), None
    )
    if first is None:
        wide = [r for r in range(len(filled) - 1) if filled[r] >= width]
        if not wide:
            raise file.error("found no rows of numbers. Check the file, --sep and --encoding.")
        return wide[0], True
    above = [
        r
        for r in range(first)
        if filled[r] >= max(width - 1, min(width, 2)) and not _is_data(file.rows[r])
    ]
    above = above or [r for r in range(first) if filled[r] > width / 2]
    if len(above) > 1 and width > 2:
        widest = [r for r in above if filled[r] >= filled[above[-1]]]
        if len(widest) > 1 and not any(map(numbers.is_number, file.rows[widest[1]])):
            lines = listing(file.lines[r] for r in widest)
            raise file.error(
                f"lines {lines} could each be the header. Give --header with the line number, and "
                "remove any other text between it and the numbers."
            )
        return widest[0], True
    if above:
        return above[-1], True
    return first, _numbers_are_names(file, first)


def _numbers_are_names(file: Sheet, start: int) -> bool:
    row, below = file.rows[start], file.rows[start + 1 : start + 30]
    if not below:
        return False
    texts = [j for j, cell in enumerate(row) if not numbers.is_number(cell)]
    corner = texts[:1] == [0] and any(other[0] for other in below)
    cells = [cell for cell in row[corner:] if cell]
    if len(cells) > 2 and cells in ([str(j + k) for j in range(len(cells))] for k in (0, 1)):
        return True
    if corner and not row[0] and not any(numbers.is_missing(other[0]) for other in below):
        return True
    if corner and re.fullmatch(
        r"(.*[ _.])?(id|name|sample|subject|gene|country|date)", row[0], re.I
    ):
        return True
    if any(
        not numbers.is_missing(row[j])
        and all(numbers.is_number("".join(o[j : j + 1])) for o in below)
        for j in texts
    ):
        return True
    values = [numbers.parse(cell.replace(",", "."), ".") or 0.0 for cell in cells]
    whole = [all(map(str.isdigit, filter(numbers.is_number, other))) for other in (row, *below)]
    steps = np.diff(values)  # Years or wavelengths rise evenly; data rarely rises for long.
    rising = (steps > 0).all() and (
        len(steps) > 3 or (len(steps) > 2 and np.allclose(steps, steps[0]))
    )
    if rising or (len(set(cells)) == len(cells) and whole[0] and not any(whole[1:])):
        raise file.error(
            f"this row is all numbers, and could be names or data. Give --header "
            f"{file.lines[start]} if it is names, or --header 0.",
            start,
        )
    file.notes.append("Found no header, so the variables are named 0, 1, …; see --header.")
    return False
