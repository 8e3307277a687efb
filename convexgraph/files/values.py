"""Turn the variables' cells into numbers, or explain which text prevents that."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from convexgraph.errors import counted, listing
from convexgraph.files import numbers, ratings, scales
from convexgraph.files.columns import is_wordy
from convexgraph.files.sheet import Sheet, typed_out
from convexgraph.files.triangles import is_starred
from convexgraph.numerics.linalg import Array

Codes = Sequence[str | float] | Mapping[str, Sequence[str | float]]
MOST_WORDS = 5  # Distinct words among numbers that are offered as codes for a missing value.
MOST_SHOWN = 4  # Cells that a note points to.


class Cells(NamedTuple):
    """The variables' cells as text, in a grid with a column for each variable."""

    names: list[str]
    grid: Array
    rows: Array  # Each cell's row in the file.

    def take(self, columns: list[int]) -> "Cells":
        """Return the columns at these positions."""
        return Cells([self.names[j] for j in columns], self.grid[:, columns], self.rows[:, columns])


class NotNumbers(ValueError):
    """The error for text among the variables. Its attributes let `explore` read on without it."""

    columns: list[str]  # Those that hold mostly text.
    words: dict[str, list[str]]  # The stray words in each of the other columns.
    levels: list[str]  # Words that could be a scale of ratings, in no certain order.


def parsed(
    file: Sheet,
    cells: Cells,
    decimal: str | None,
    na: Codes,
    levels: ratings.Levels,
    drop: Sequence[str],
) -> Array:
    """Return the cells as floats. `drop` is what the user left out, which advice must repeat."""
    if decimal is None:
        decimal = _decimal_mark(file, cells)
    values = np.empty(cells.grid.shape)
    is_text = np.zeros(cells.grid.shape, dtype=bool)
    is_coded = np.zeros(cells.grid.shape, dtype=bool)  # Marked as missing by `na`.
    worded = {}  # The distinct cells of each column that may hold ratings in words.
    for j, (name, column) in enumerate(zip(cells.names, cells.grid.T)):
        values[:, j], is_text[:, j] = _parse_column(column, decimal)
        codes = na.get(name, ()) if isinstance(na, Mapping) else na
        if codes:
            is_coded[:, j] = _coded(column, values[:, j], codes, file.labels.get(name, {}))
        if is_text[~is_coded[:, j], j].any() or _has_yes_or_no(column, values[:, j]):
            worded[name] = set(column[~is_coded[:, j]])

    codings = ratings.codings(file, worded, levels)
    for j, name in enumerate(cells.names):
        if name in codings:
            values[:, j] = [codings[name].get(cell, np.nan) for cell in cells.grid[:, j]]
            is_text[:, j] = False
    is_text &= ~is_coded
    if is_text.any():
        raise _not_numbers(file, cells, is_text, decimal, drop)
    if is_coded.any():
        values[is_coded] = np.nan
        count = counted(int(is_coded.sum()), "cell")
        names = listing(name for name, own in zip(cells.names, is_coded.T) if own.any())
        file.notes.append(f"Read {count} as missing by --na, in {names}.")
    _note_errors(file, cells, np.isnan(values) & ~is_coded)
    _note_percentages(file, cells, values)
    return values


def _decimal_mark(file: Sheet, cells: Cells) -> str:
    decimal, doubtful = numbers.decimal_mark(cells.grid.flat, file.separator)
    if decimal is None:
        problem = f"{doubtful!r} could be a decimal or have a thousands mark."
        row = cells.rows[cells.grid == doubtful].min()
        raise file.error(f"{problem} Give --decimal with '.' or ','.", row)
    return decimal


def _parse_column(column: Array, decimal: str) -> tuple[Array, Array]:
    """Return the values, and a mask of the cells that are neither numbers nor missing."""
    if decimal == "." and "_" not in "".join(column):  # Python would read 1_000 as a number.
        try:
            return column.astype(float), np.zeros(len(column), dtype=bool)
        except ValueError:
            pass
    values = [numbers.parse(cell, decimal) for cell in column]
    return np.array(values, dtype=float), np.array([value is None for value in values])


def _has_yes_or_no(column: Array, values: Array) -> bool:
    """Tell whether some of a column's zeros and ones were written as "no" and "yes"."""
    binary = column[(values == 0) | (values == 1)]
    return any(cell.lower() in ("yes", "no") for cell in set(binary))


def _coded(
    column: Array, values: Array, codes: Collection[str | float], labels: Mapping[float, str]
) -> Array:
    """Mark the cells that match one of the codes by their text, their value or their label."""
    words = {str(code).casefold() for code in codes}
    # A word that is no number becomes NaN here, which matches no value.
    numeric = np.array([numbers.parse(word, ".") for word in words], dtype=float).tolist()
    for code, label in labels.items():
        if label.casefold() in words and not isinstance(code, str):
            numeric.append(code)
    return np.isin(values, numeric) | np.array([cell.casefold() in words for cell in column])


def _not_numbers(
    file: Sheet, cells: Cells, is_text: Array, decimal: str, drop: Sequence[str]
) -> ValueError:
    """Build the error that points to the first text, and offers each remedy that could apply."""
    affected = np.flatnonzero(is_text.any(axis=0))
    words = {j: sorted(set(cells.grid[is_text[:, j], j])) for j in affected}
    # A column is either text throughout, or numbers with stray words that may mark missing values.
    wordy = [j for j in affected if is_wordy(cells.grid[:, j]) or _has_ratings(file, words[j])]
    strays = [j for j in affected if j not in wordy and len(words[j]) <= MOST_WORDS]
    has_stars = all(is_starred(word) for j in affected for word in words[j])
    levels = [] if has_stars else _possible_levels([cells.grid[:, j] for j in wordy])

    shown = next((j for j in affected if j not in wordy), affected[0])
    # Among ratings, the word at fault is the one that is no rating.
    unknown = is_text[:, shown] & ~np.isin(cells.grid[:, shown], list(file.answers))
    first = (unknown if unknown.any() else is_text[:, shown]).argmax()
    cell = cells.grid[first, shown]
    row = cells.rows[first, shown]
    sentences = [f"column {cells.names[shown]!r} holds {cell[:40]!r}, which is not a number."]
    if numbers.is_number(cell):
        remedy = f"The decimal mark is {decimal!r} elsewhere: use one."
        return file.error(f"{sentences[0]} {remedy}", row)
    names = [cells.names[j] for j in affected]
    if len(names) > 1:
        sentences.append(f"There is text in {counted(len(names), 'column')}.")
    if has_stars:
        sentences.append(
            "Stars are read only in a table of correlations whose rows and columns have the same "
            "names or numbers, in the same order."
        )
    elif len(strays) == len(affected):
        codes = typed_out(sorted(word for j in strays for word in words[j]))
        sentences.append(f"If that marks a missing value, give --na {codes} to say so.")
    if levels:
        sentences.append(advice_on_levels(levels))
    sentences.append(f"Correct it, or give --drop {typed_out([*drop, *names])}")

    error = NotNumbers(str(file.error(" ".join(sentences), row)))
    error.columns = [cells.names[j] for j in affected if j not in strays]
    error.words = {cells.names[j]: words[j] for j in strays}
    error.levels = levels
    return error


def advice_on_levels(words: Sequence[str]) -> str:
    """Say how to give the order of these words."""
    return (
        "If the words are ratings, their order is not certain: rearrange "
        f"--levels {typed_out(words)} to run from lowest to highest (levels=[…] in Python), and "
        "move any that is no rating to --na."
    )


def _has_ratings(file: Sheet, words: list[str]) -> bool:
    """Tell words of which some are ratings. Those must never be offered as missing values."""
    return any(word in file.answers and not scales.is_non_answer(word) for word in words)


def _possible_levels(columns: list[Array]) -> list[str]:
    """Return the words that are most likely to be one scale: those that most columns share."""
    vocabularies = []
    for column in columns:
        words = {cell.casefold(): cell for cell in numbers.present(column)}
        if 1 < len(words) <= ratings.MOST_LEVELS:
            vocabularies.append(words)
    spellings: dict[str, str] = {}
    groups = ([other for other in vocabularies if own.keys() & other] for own in vocabularies)
    for words in max(groups, key=len, default=[]):
        spellings |= words
    return sorted(word for word in spellings.values() if not scales.is_non_answer(word))


def _note_errors(file: Sheet, cells: Cells, is_missing: Array) -> None:
    """Tell of the missing values that come from a spreadsheet's errors, such as #DIV/0!."""
    missing = cells.grid[is_missing]
    errors = [cell for cell in set(missing) if numbers.is_error(cell)]
    if errors:
        places = np.argwhere(is_missing)[np.isin(missing, errors)]
        shown = "; ".join(
            f"{cells.grid[i, j]} in {cells.names[j]!r}, line {file.lines[cells.rows[i, j]]}"
            for i, j in places[:MOST_SHOWN]
        )
        rest = "; …" if len(places) > MOST_SHOWN else ""
        count = counted(len(places), "spreadsheet error")
        file.notes.append(f"Read {count} as missing: {shown}{rest}. Correct any that is a mistake.")
    blanks = int((missing == "").sum())
    if file.hides_errors and blanks:
        file.notes.append(
            f"Read {counted(blanks, 'blank cell')} as missing. In this format, errors such as "
            "#DIV/0! and formulas that were never calculated look blank too. To tell them apart, "
            "save the file as .xlsx."
        )


def _note_percentages(file: Sheet, cells: Cells, values: Array) -> None:
    """Note the columns of percentages, and refuse one in which a nonzero value lacks the sign."""
    marked = [j for j, column in enumerate(cells.grid.T) if "%" in "".join(column)]
    marked = [j for j in marked if any(map(_is_percentage, cells.grid[:, j]))]
    for j in marked:
        has_sign = np.array([cell.endswith("%") for cell in cells.grid[:, j]])
        unsigned = np.flatnonzero(~has_sign & (np.abs(values[:, j]) > 0))
        if len(unsigned):
            raise file.error(
                f"column {cells.names[j]!r} holds {cells.grid[unsigned[0], j]!r} among "
                "percentages. Write the % sign throughout, or nowhere.",
                cells.rows[unsigned[0], j],
            )
    if marked:
        names = listing(cells.names[j] for j in marked)
        file.notes.append(f"Read the percentages in {names} as fractions: 5% is 0.05.")


def _is_percentage(cell: str) -> bool:
    return cell.endswith("%") and numbers.is_number(cell)
