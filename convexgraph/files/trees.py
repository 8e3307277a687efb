"""`read_tree`, which reads a tree from Newick text or from a table of levels.

A *level* is a column that gives each variable's group at one depth of the tree. A *lineage* is a
cell that lists all of a variable's groups, which are its *ranks*, as in "Bacteria; Firmicutes".
"""

import re
from itertools import pairwise
from pathlib import Path

import pandas as pd

from convexgraph.arguments import whole_number
from convexgraph.data.levels import as_level, lies_within
from convexgraph.data.tree import Tree, with_aliases
from convexgraph.errors import listing, warn
from convexgraph.files.archives import contents
from convexgraph.files.cells import decode, read_sheet
from convexgraph.files.formats import is_text
from convexgraph.files.formulas import require_calculated
from convexgraph.files.numbers import is_counter, is_missing, is_number, mostly
from convexgraph.files.sheet import FilePath, Sheet

_BETWEEN_RANKS = re.compile(r"\s*[;|]\s*|\s+>\s+|,\s*(?=[a-z]__)")
_BEYOND_NAME = re.compile(r"\(\d+(\.\d+)?\)$|^\w{0,3}__$")  # A confidence, or a rank left empty.
# The headings of a classifier's confidence in a lineage.
_SCORE = re.compile(r".*(confidence|consensus|score|probability|identity|e.?value).*", re.I)
# The headings of a column that identifies the variables.
_KEY = re.compile(r"variables?|var|item|ticker|symbol|(.*[ _.])?(id|code)", re.I)
# The headings of a column that describes each variable in words.
_NAME = re.compile(r".*(name|company|security|descr|label|title|question|text|wording).*", re.I)
# The headings of facts about the variables, which repeat like levels and often are none.
_ATTRIBUTE = re.compile(
    r".*(headquarter|\bhq\b|location|address|city|state|country|exchange|currency|date|year|"
    r"founded|added|employees|price|weight|\bcap\b|unit|source|url|note|comment|remark).*",
    re.I,
)
MOSTLY_DISTINCT = 0.75  # Names may repeat a little, as for a company with two classes of shares.


def read_tree(
    path: FilePath,
    *,
    sep: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    header: int | None = None,
) -> Tree:
    """Read a tree from a Newick file, or from a table.

    A table has a header, then a row for each variable: its name, then its ancestors. A blank means
    none at that level. Levels that nest may come in any order, and one column may hold them all,
    as in ``Bacteria; Firmicutes``. Columns that only describe the variables are set aside.

    Parameters
    ----------
    path : str or Path
    sep, encoding, sheet, header : optional
        As for `read_table`.

    Returns
    -------
    Tree
        A warning tells of whatever was set aside or put in order.

    Examples
    --------
    >>> import tempfile
    >>> from pathlib import Path
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = Path(folder, "tree.csv").write_text("variable,group\\na,left\\nb,left\\nc,right\\n")
    ...     tree = read_tree(Path(folder, "tree.csv"))
    >>> tree.nodes
    ('a', 'b', 'c', 'left', 'root')
    """
    file = Sheet(Path(path).name)
    data = contents(path, file)
    text = decode(data, encoding, file) if is_text(data) else ""
    try:
        if re.match(r"\s*(\[[^\]]*\]\s*)*\(", text):
            tree = Tree.from_newick(text)
        else:
            file = read_sheet(path, sep, encoding, sheet, numeric=False)
            tree = _from_table(file, _table(file, header))
    except ValueError as error:
        if str(error).startswith(file.name):
            raise error from None
        raise file.error(str(error)) from None
    if len(tree.nodes) > 3 and len(set(tree.parents[:-1])) == 1:
        file.notes.append(
            "The tree joins no variables below its root. Give each level a column, whose labels "
            "repeat for the variables that belong together."
        )
    for note in file.notes:
        warn(f"{file.name}: {note}")
    return tree


def _table(file: Sheet, header: int | None) -> pd.DataFrame:
    """Return the cells below the header as text, with each column under a heading of its own."""
    if header is None:
        start = _header_row(file)
    else:
        start = file.row_at(header) if whole_number(header, "header", 0) else 0
    file.skip_to(start)
    file.square()
    require_calculated(file, (cell for row in file.rows for cell in row))
    headings = [f"column {j + 1}" for j in range(len(file.rows[0]))]
    if header or (header is None and not any(map(_is_lineage, file.rows[0]))):
        headings = [given or default for given, default in zip(file.rows[0], headings)]
        file.keep(slice(1, None))
    rows = [row for row in file.rows if row[0] != "#q2:types"]  # QIIME puts types under the header.
    file.lines = [line for line, row in zip(file.lines, file.rows) if row[0] != "#q2:types"]
    if not rows:
        raise file.error("there are no rows below the header.")
    headings = [
        f"{heading} (column {j + 1})" if heading in headings[:j] else heading
        for j, heading in enumerate(headings)
    ]
    table = pd.DataFrame(rows, columns=headings)
    if table.shape[1] > 2 and is_counter(table.iloc[:, 0].tolist()):
        rest = table.iloc[:, 1:]
        has_names = rest.iloc[:, 0].is_unique and not any(map(_is_lineage, rest.iloc[:, 0]))
        if has_names:
            file.notes.append("Set aside the first column, which numbers the rows.")
            table = rest
    return _with_lineage_as_levels(file, table)


def _from_table(file: Sheet, table: pd.DataFrame) -> Tree:
    """Build the tree. Any other column with a name for each row gives aliases for its leaves."""
    naming = [heading for heading in table if table[heading].is_unique and all(table[heading])]
    key = _variables_column(file, table, naming)
    if not all(table[key]):
        raise file.error("this row names no variable.", int((table[key] == "").argmax()))
    levels = table.set_index(key)
    blank = levels.map(is_missing).astype(bool)
    spelled = sorted(set(levels.to_numpy()[blank.to_numpy(dtype=bool)]) - {""})
    if spelled:
        file.notes.append(f"Read {listing(spelled)} as a blank: no node at that level.")
    tree = Tree.from_table(_without_descriptions(file, levels.mask(blank)))
    return with_aliases(tree, [tuple(table[heading]) for heading in naming if heading != key])


def _variables_column(file: Sheet, table: pd.DataFrame, naming: list[str]) -> str:
    """Choose the column that names the variables. `naming` are those with a name for each row."""
    first = table.columns[0]
    keys = [heading for heading in naming if _KEY.fullmatch(heading)]
    if table[first].is_unique:
        is_description = _NAME.fullmatch(first) and not first.lower().startswith("var")
        key = keys[0] if keys and is_description else first
    elif _KEY.fullmatch(first) and 2 * table[first].nunique() > len(table) and not keys:
        key = first  # It is meant to name the variables, so its repeats must be refused.
    else:
        key = next(iter([*keys, *reversed(naming)]), first)
    if key != first:
        file.notes.append(f"Took the variables from the column {key!r}.")
    return key


def _without_descriptions(file: Sheet, table: pd.DataFrame) -> pd.DataFrame:
    """Set aside the columns that say something of each variable, and are no levels."""
    levels = {heading: as_level(table[heading]) for heading in table}
    aside = []
    for heading, level in levels.items():
        least_distinct = MOSTLY_DISTINCT if _NAME.fullmatch(heading) else 1
        is_filled = 2 * level.count() > len(level)
        if is_filled and level.nunique() >= least_distinct * level.count():
            aside.append(heading)
    kept = [heading for heading in levels if heading not in aside]

    def nests(a: str, b: str) -> bool:
        """Tell whether one level lies within the other, or they have the same groups."""
        pairs = table[[a, b]].dropna().drop_duplicates()
        if pairs[a].is_unique or pairs[b].is_unique:
            return True
        return lies_within(levels[a], levels[b]) or lies_within(levels[b], levels[a])

    # A country or an exchange is a level where it nests with the others, or where all are such.
    core = [heading for heading in kept if not _ATTRIBUTE.fullmatch(heading)]
    for heading in kept:
        if core and heading not in core and not all(nests(heading, other) for other in core):
            aside.append(heading)
    if aside:
        note = f"Set aside {listing(aside)}, for describing variables and being no level."
        file.notes.append(note)
    kept = [heading for heading in kept if heading not in aside]
    for upper, lower in pairwise(kept):
        if not nests(upper, lower):
            file.notes.append(
                f"The levels {upper!r} and {lower!r} cut across each other, so each group of the "
                "first is divided by the second. If one of them is no level, remove its column."
            )
    return table[kept]


def _is_lineage(cell: str) -> bool:
    return len(_ranks(cell)) > 1


def _ranks(cell: str) -> list[str]:
    """Divide a lineage into its ranks. A name may hold one slash or comma, so those must repeat."""
    ranks = _BETWEEN_RANKS.split(cell)
    for mark in "/,":
        if len(ranks) == 1 and cell.count(mark) > 1 and f"{mark} " not in cell:
            ranks = cell.split(mark)
    return [_BEYOND_NAME.sub("", rank) for rank in ranks]


def _with_lineage_as_levels(file: Sheet, table: pd.DataFrame) -> pd.DataFrame:
    """Give each rank of a lineage a column, and set aside the columns that are no levels."""
    first, *others = table.columns
    lineages = [name for name in (*others, first) if mostly(_is_lineage, table[name])]
    numeric = [name for name in others if all(is_number(c) or is_missing(c) for c in table[name])]
    if lineages and lineages[0] == first and len(numeric) < len(others):
        lineages = []  # The names have such marks in them, and the levels follow.
    aside = [name for name in numeric if _SCORE.fullmatch(name) or _is_measured(table[name])]
    if lineages:
        aside = [name for name in others if name != lineages[0]]
    if aside:
        file.notes.append(f"Set aside {listing(aside)}, which is no level.")
    if not lineages:
        return table.drop(columns=aside)
    file.notes.append(f"Split the lineage in {lineages[0]!r} into levels.")
    ranks = [_ranks(cell) for cell in table[lineages[0]]]
    if lineages[0] == first:  # Its last rank is the variable itself.
        ranks = [own[:-1] for own in ranks]
    depth = max(map(len, ranks))
    padded = [own + [""] * (depth - len(own)) for own in ranks]
    headings = [first, *(f"rank {k + 1}" for k in range(depth))]
    return pd.DataFrame([[name, *own] for name, own in zip(table[first], padded)], columns=headings)


def _is_measured(column: pd.Series) -> bool:
    """Tell a column of varied decimals. The codes of a level repeat, or are whole numbers."""
    return 2 * column.nunique() > len(column) + 1 and column.str.contains(r"[.,]\d").any()


def _header_row(file: Sheet) -> int:
    """Return the header's position. It names every level, so no other row is much fuller."""
    filled = [sum(map(bool, row)) for row in file.rows]
    fullest = max(filled)
    for r, row in enumerate(file.rows[: filled.index(fullest)]):
        # A header may lack the heading of the variables, but a title lacks its last cell too.
        if filled[r] == fullest - 1 and row[-1] and len(row) > 1:
            return r
    return filled.index(fullest)
