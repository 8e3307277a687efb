"""The `Sheet`, which holds a file's cells as text whatever the file's format."""

import os
import re
import shlex
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from convexgraph.files.numbers import is_number
from convexgraph.numerics.memory import require_memory

FilePath = str | os.PathLike[str]
Rows = list[tuple[int, list[str]]]  # Each with its line number.
Labels = dict[str, dict[Any, str]]  # For each column, what its codes stand for.


@dataclass
class Sheet:
    """The rows of a file that are not empty, and what is known about them so far.

    The steps of reading share one sheet. Each removes the rows that it has dealt with, and adds
    notes for the user. `lines` holds each remaining row's line number in the file, for messages.
    """

    name: str
    rows: list[list[str]] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    separator: str = ""
    typed: bool = False  # Whether the format itself marks the header and the numbers.
    indexed: bool = False  # Whether it marks the first column as the rows' labels.
    has_formulas: bool = False  # Whether some cells may be formulas without a result.
    hides_errors: bool = False  # Whether a spreadsheet's errors arrive as blank cells.
    labels: Labels = field(default_factory=dict)
    answers: set[str] = field(default_factory=set)  # The words that are ratings in this file.
    notes: list[str] = field(default_factory=list)

    def is_value(self, cell: str) -> bool:
        """Tell whether a cell holds data: a number, or a rating in words."""
        return cell in self.answers or is_number(cell)

    def error(self, problem: str, row: int | None = None) -> ValueError:
        """Return an error that names the file, and the line of a row if one is given."""
        place = "" if row is None else f", line {self.lines[row]}"
        return ValueError(f"{self.name}{place}: {problem}")

    def keep(self, rows: slice) -> None:
        """Keep only these rows."""
        self.rows = self.rows[rows]
        self.lines = self.lines[rows]

    def skip_to(self, row: int) -> None:
        """Set aside what stands above a row."""
        if row > 0:
            text = " ".join(filter(None, self.rows[0]))[:60]
            self.notes.append(f"Skipped the title above line {self.lines[row]}: {text!r}.")
            self.keep(slice(row, None))

    def row_at(self, line: int) -> int:
        """Return the position in `rows` of the line that the user gave as the header."""
        if line not in self.lines:
            raise self.error(f"line {line} is empty or past the end, so it cannot be the header.")
        return self.lines.index(line)

    def square(self) -> None:
        """Give all rows one length, and drop the columns that are empty throughout."""
        width = max(map(len, self.rows))
        require_memory(2 * width * len(self.rows), f"Reading {self.name}", "Check its separator.")
        rows = [row + [""] * (width - len(row)) for row in self.rows]
        used = [j for j in range(width) if any(row[j] for row in rows)]
        self.rows = rows if len(used) == width else [[row[j] for j in used] for row in rows]


def plain(text: str) -> str:
    """Normalise Unicode, so that names that look the same are equal."""
    return text if text.isascii() else unicodedata.normalize("NFC", text).replace("\xa0", " ")


def as_text(cell: object) -> str:
    """Write a value from a binary format as a text file would hold it."""
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 2**53:
        return str(int(cell))  # Some formats have no whole numbers, not even for IDs.
    return plain(str(cell)).removesuffix(" 00:00:00")


def typed_out(words: Iterable[str]) -> str:
    """Write each distinct word once, quoted so that it can be pasted into a command."""
    quoted = []
    for word in dict.fromkeys(words):
        if "'" in word and not re.search(r'["$`\\!]', word):
            quoted.append(f'"{word}"')  # Easier to read than shlex's escaped apostrophe.
        else:
            quoted.append(shlex.quote(word))
    return " ".join(quoted)
