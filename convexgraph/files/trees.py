"""Read a tree from Newick, or from a table of levels."""

import re
from pathlib import Path

import pandas as pd

from convexgraph.arguments import whole_number
from convexgraph.data.tree import Tree
from convexgraph.errors import listing, warn
from convexgraph.files.cells import decode, read_sheet
from convexgraph.files.formats import contents, is_text
from convexgraph.files.numbers import is_missing, is_number
from convexgraph.files.sheet import FilePath, Sheet

_BETWEEN_RANKS = re.compile(r"\s*[;|]\s*|\s+>\s+|,\s*(?=[a-z]__)")
_BEYOND_NAME = re.compile(r"\(\d+(\.\d+)?\)$|^\w{0,3}__$")  # A confidence, or a rank left empty.
_SCORE = re.compile(r".*(confidence|consensus|score|probability|identity|e.?value).*", re.I)


def read_tree(
    path: FilePath,
    *,
    sep: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    header: int | None = None,
) -> Tree:
    """Read a tree from a Newick file, or from a table.

    A table has a header, then a row for each variable: its name, then its ancestors from
    coarsest to finest. A blank means none at that level. One column may hold them all, as in
    ``Bacteria; Firmicutes``. The options are those of `read_table`.
    """
    file = Sheet(Path(path).name)
    data = contents(path, file)
    text = decode(data, encoding, file) if is_text(data) else ""
    try:
        if re.match(r"\s*(\[[^\]]*\]\s*)*\(", text):
            tree = Tree.from_newick(text)
        else:
            file = read_sheet(path, sep, encoding, sheet, numeric=False)
            tree = Tree.from_table(_levels(file, header))
    except ValueError as error:
        raise (error if str(error).startswith(file.name) else file.error(str(error))) from None
    if len(tree.nodes) > 3 and len(set(tree.parents[:-1])) == 1:
        file.notes.append(
            "The tree joins no variables below its root. Give each level a column, coarsest first, "
            "and no other columns."
        )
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
    file.square()
    headings = [f"column {j + 1}" for j in range(len(file.rows[0]))]
    if header or (header is None and not any(map(_is_lineage, file.rows[0]))):
        headings = [given or default for given, default in zip(file.rows[0], headings)]
        file.keep(slice(1, None))
    file.keep([r for r, row in enumerate(file.rows) if row[0] != "#q2:types"])  # QIIME's.
    if not file.rows:
        raise file.error("there are no rows below the header.")
    table = pd.DataFrame(file.rows)
    counters = ([str(i + first) for i in range(len(table))] for first in (0, 1))
    numbered = table.shape[1] > 2 and table[0].tolist() in counters
    if numbered and table[1].is_unique and not any(map(_is_lineage, table[1])):
        file.notes.append("Set aside the first column, which numbers the rows.")
        table = table.drop(columns=0)
    table = _split(file, table, headings)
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


def _is_lineage(cell: str) -> bool:
    return len(_ranks(cell)) > 1


def _ranks(cell: str) -> list[str]:
    """A name may hold one slash or comma, so those divide ranks only where they repeat."""
    ranks = _BETWEEN_RANKS.split(cell)
    for mark in "/,":
        if len(ranks) == 1 and cell.count(mark) > 1 and f"{mark} " not in cell:
            ranks = cell.split(mark)
    return [_BEYOND_NAME.sub("", rank) for rank in ranks]


def _split(file: Sheet, table: pd.DataFrame, headings: list[str]) -> pd.DataFrame:
    """Give each rank of a lineage a column, and set aside the columns that are no levels."""
    first, *others = table.columns
    lineages = [j for j in (*others, first) if 2 * sum(map(_is_lineage, table[j])) > len(table)]
    numeric = [j for j in others if all(is_number(c) or is_missing(c) for c in table[j])]
    if lineages and lineages[0] == first and len(numeric) < len(others):
        lineages = []  # The names have such marks in them, and the levels follow.
    aside = [j for j in numeric if _SCORE.fullmatch(headings[j]) or _is_measured(table[j])]
    if lineages:
        aside = [j for j in others if j != lineages[0]]
    if aside:
        file.notes.append(f"Set aside {listing(headings[j] for j in aside)}, which is no level.")
    if not lineages:
        return table.drop(columns=aside)
    file.notes.append(f"Split the lineage in {headings[lineages[0]]!r} into levels.")
    ranks = [_ranks(cell) for cell in table[lineages[0]]]
    if lineages[0] == first:  # Its last rank is the variable itself.
        ranks = [own[:-1] for own in ranks]
    depth = max(map(len, ranks))
    padded = [own + [""] * (depth - len(own)) for own in ranks]
    return pd.DataFrame([[name, *own] for name, own in zip(table[first], padded)])


def _is_measured(column: pd.Series) -> bool:
    """A level's codes repeat, or are whole numbers."""
    return 2 * column.nunique() > len(column) + 1 and column.str.contains(r"[.,]\d").any()


def _is_title(file: Sheet, row: int, filled: list[int]) -> bool:
    """Tell a title from a header that lacks only the variables' own heading."""
    if filled[row] == max(filled):
        return False
    after = filled[row + 1 : row + 2]
    return not file.rows[row][-1] or (filled[row] == 1 and len(file.rows[row]) == 1 and after != [])
