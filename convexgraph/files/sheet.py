"""A file's cells as text, whatever its format."""

import os
import unicodedata
from dataclasses import dataclass, field

from convexgraph.numerics.memory import require_memory

FilePath = str | os.PathLike[str]
Rows = list[tuple[int, list[str]]]  # Each with its line number.


@dataclass
class Sheet:
    """A file's rows that are not empty, with their line numbers."""

    name: str
    rows: list[list[str]] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    separator: str = ""
    typed: bool = False  # Whether the format itself marks the header and the numbers.
    indexed: bool = False  # Whether it marks the first column as the rows' labels.
    notes: list[str] = field(default_factory=list)

    def error(self, problem: str, row: int | None = None) -> ValueError:
        place = "" if row is None else f", line {self.lines[row]}"
        return ValueError(f"{self.name}{place}: {problem}")

    def keep(self, rows: slice | list[int]) -> None:
        chosen = range(len(self.rows))[rows] if isinstance(rows, slice) else rows
        self.rows, self.lines = [self.rows[r] for r in chosen], [self.lines[r] for r in chosen]

    def skip_to(self, row: int) -> None:
        """Set aside what stands above a row."""
        if row > 0:
            text = " ".join(filter(None, self.rows[0]))[:60]
            self.notes.append(f"Skipped the title above line {self.lines[row]}: {text!r}.")
            self.keep(slice(row, None))

    def row_at(self, line: int) -> int:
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
    """Spell names that look the same in the same way."""
    return text if text.isascii() else unicodedata.normalize("NFC", text).replace("\xa0", " ")
