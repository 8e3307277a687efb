"""Read a tree from Newick, or from a table of levels."""

import re
from pathlib import Path

import pandas as pd

from convexgraph.arguments import whole_number
from convexgraph.data.tree import Tree
from convexgraph.errors import listing, warn
from convexgraph.files.cells import FilePath, Sheet, contents, decode, is_excel, read_sheet
from convexgraph.files.numbers import is_missing


def read_tree(
    path: FilePath,
    *,
    sep: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    header: int | None = None,
) -> Tree:
    """Read a tree from a Newick, CSV, TSV or Excel file.

    A table has a header, then a row for each variable: its name, then its ancestors from
    coarsest to finest. A blank means none at that level. The options are those of `read_table`.
    """
    data, file = contents(path), Sheet(Path(path).name)
    text = "" if is_excel(data) else decode(data, encoding, file)
    try:
        if re.match(r"\s*(\[[^\]]*\]\s*)*\(", text):
            tree = Tree.from_newick(text)
        else:
            file = read_sheet(path, sep, encoding, sheet)
            tree = Tree.from_table(_levels(file, header))
    except ValueError as error:
        raise (error if str(error).startswith(file.name) else file.error(str(error))) from None
    for note in file.notes:
        warn(f"{file.name}: {note}")
    return tree


def _levels(file: Sheet, header: int | None) -> pd.DataFrame:
    filled = [sum(map(bool, row)) for row in file.rows]
    if header is None:  # The header names every level, so no row below it is much fuller.
        start = next(
            r
            for r, count in enumerate(filled)
            if count >= max(filled) - 1 and not _is_title(file, r, filled)
        )
    else:
        start = file.row_at(header) if whole_number(header, "header", 0) else 0
    file.skip_to(start)
    if header != 0:
        file.keep(slice(1, None))
    if not file.rows:
        raise file.error("there are no rows below the header.")
    file.square()
    table = pd.DataFrame(file.rows)
    counters = ([str(i + first) for i in range(len(table))] for first in (0, 1))
    if table.shape[1] > 2 and table[0].tolist() in counters and table[1].is_unique:
        file.notes.append("Set aside the first column, which numbers the rows.")
        table = table.drop(columns=0)
    first, last = table.columns[0], table.columns[-1]
    if not table[first].is_unique and table[last].is_unique and table[last].all():
        file.notes.append("Took the variables from the last column, since the first repeats.")
        first = last
    if not table[first].all():
        raise file.error("this row names no variable.", int((table[first] == "").argmax()))
    levels = table.set_index(first)
    blank = levels.map(is_missing).astype(bool)
    if spelled := sorted(set(levels.to_numpy()[blank.to_numpy(dtype=bool)]) - {""}):
        file.notes.append(f"Read {listing(spelled)} as a blank: no node at that level.")
    return levels.mask(blank).rename(columns=lambda j: f"column {j + 1}")


def _is_title(file: Sheet, row: int, filled: list[int]) -> bool:
    """Tell a title from a header that lacks only the variables' own heading."""
    if filled[row] == max(filled):
        return False
    after = filled[row + 1 : row + 2]
    return not file.rows[row][-1] or (filled[row] == 1 and len(file.rows[row]) == 1 and after != [])
