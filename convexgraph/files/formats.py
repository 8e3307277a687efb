"""Compressed files, workbooks and the statistics packages' formats, known by their first bytes."""

import bz2
import gzip
import io
import lzma
import os
import re
import tempfile
import warnings
import zipfile
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from convexgraph.data.tables import with_ranks
from convexgraph.errors import listing
from convexgraph.files.numbers import is_number
from convexgraph.files.sheet import FilePath, Rows, Sheet, plain
from convexgraph.numerics.memory import require_memory

ZIP, OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
COMPRESSIONS: dict[bytes, Callable[..., Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
PIECE = 2**24  # Bytes that are unpacked between two looks at the memory.
READ_ME = re.compile(r"read.?me|notes?|about|info(rmation)?|code.?book|legend|.*dictionary", re.I)


class Format(NamedTuple):
    """A binary format of tables. Labelled answers are read as their codes."""

    title: str
    mark: bytes
    read: Callable[[Any], pd.DataFrame]
    package: str = "pandas"


def _spss(buffer: io.BytesIO) -> pd.DataFrame:
    with tempfile.TemporaryDirectory() as folder:  # Its reader takes only a path.
        Path(folder, "data.sav").write_bytes(buffer.getvalue())
        return pd.read_spss(Path(folder, "data.sav"), convert_categoricals=False)


_stata = partial(pd.read_stata, convert_categoricals=False)
_sas = partial(pd.read_sas, encoding="latin-1")
FORMATS = [
    Format("Parquet", rb"PAR1[\0-\x1f]", pd.read_parquet, "pyarrow"),
    Format("Feather", rb"ARROW1\0|FEA1\0", pd.read_feather, "pyarrow"),
    Format("Stata", rb"<stata_dta>|[f-s][\x01\x02]\x01", _stata),
    Format("SPSS", rb"\$FL[23]@", _spss, "pyreadstat"),
    Format("SAS", rb"HEADER RECORD\*{7}", partial(_sas, format="xport")),
    Format("SAS", rb"\0{12}\xc2\xea\x81\x60", partial(_sas, format="sas7bdat")),
]


def contents(path: FilePath, file: Sheet) -> bytes:
    """Return a file's bytes, unpacked, unless there are too many to parse."""
    _require_room(os.path.getsize(path), file)
    data = Path(path).read_bytes()
    opener = next((opener for mark, opener in COMPRESSIONS.items() if re.match(mark, data)), None)
    try:
        stream = opener(io.BytesIO(data)) if opener else _only_member(data, file)
        if stream is None:
            return data
        unpacked = bytearray()
        while piece := stream.read(PIECE):
            unpacked += piece
            _require_room(len(unpacked), file)
        return bytes(unpacked)
    except ValueError:
        raise
    except Exception as error:  # Each library has its own errors for a damaged file.
        raise file.error(f"it cannot be unpacked ({error}). Copy or save it again.") from None


def _require_room(size: int, file: Sheet) -> None:
    require_memory(3 * size, f"Reading {file.name}", "Pass its covariance matrix instead.")


def _only_member(data: bytes, file: Sheet) -> Any:
    """Open the one file in a ZIP archive that is no workbook."""
    if not data.startswith(ZIP):
        return None
    archive = zipfile.ZipFile(io.BytesIO(data))
    names = [name for name in archive.namelist() if not re.search(r"^__MACOSX|/$", name)]
    if {"[Content_Types].xml", "mimetype"} & set(names):
        return None
    names = [name for name in names if not READ_ME.fullmatch(Path(name).stem)] or names
    if len(names) != 1:
        raise file.error(f"the archive holds {listing(names)}. Unpack it, and name one of them.")
    return archive.open(names[0])


def is_text(data: bytes) -> bool:
    marks = [re.escape(ZIP), OLD_EXCEL, *(known.mark for known in FORMATS)]
    return not any(re.match(mark, data) for mark in marks)


def rows(data: bytes, name: str | None, numeric: bool, file: Sheet) -> Rows:
    """Return the cells of a file that is not text. `name` is that of a workbook's sheet."""
    known = next((known for known in FORMATS if re.match(known.mark, data)), None)
    if known is not None and find_spec(known.package) is None:
        raise file.error(
            f"{known.title} files need the extra 'files'. Run: pip install {known.package}"
        )
    try:
        with warnings.catch_warnings(action="ignore"):  # They concern styles, which are not read.
            if known is not None:
                return _typed(known.read(io.BytesIO(data)), file)
            book = pd.read_excel(io.BytesIO(data), None, header=None, dtype=object, na_filter=False)
    except Exception as error:  # Each engine has its own errors for a damaged file.
        what = f"{known.title} file" if known else "Excel workbook"
        raise file.error(f"it is not a readable {what} ({error}). Save it as CSV.") from None
    cells = {title: [[*map(_text, row)] for row in t.to_numpy()] for title, t in book.items()}
    return list(enumerate(_one_sheet(cells, name, numeric, file), 1))


def _typed(table: pd.DataFrame, file: Sheet) -> Rows:
    file.typed = True
    if not isinstance(table.index, pd.RangeIndex):
        file.indexed, table = table.index.nlevels == 1, table.reset_index(allow_duplicates=True)
    table = with_ranks(table)
    header = [[*map(str, table.columns.get_level_values(k))] for k in range(table.columns.nlevels)]
    body = table.astype(object).where(table.notna(), "NA").to_numpy()
    return list(enumerate([*header, *([*map(_text, row)] for row in body)], 1))


def _one_sheet(
    book: dict[str, list[list[str]]], name: str | None, numeric: bool, file: Sheet
) -> list[list[str]]:
    filled = [title for title, cells in book.items() if cells]
    if name in book:
        return book[str(name)]
    if name is None and len(filled) < 2:
        return book[filled[0]] if filled else []
    tables = [title for title in filled if not READ_ME.fullmatch(title.strip())]
    tables = [title for title in tables if _is_table(book[title], numeric)]
    if name is not None or len(tables) != 1:
        raise file.error(f"the workbook has the sheets {listing(filled)}. Choose one with --sheet.")
    others = listing(title for title in filled if title not in tables)
    file.notes.append(f"Read the sheet {tables[0]!r}, and set aside {others}; see --sheet.")
    return book[tables[0]]


def _is_table(cells: list[list[str]], numeric: bool) -> bool:
    counts = [sum(map(is_number if numeric else bool, row)) for row in cells[:100]]
    return sum(count > 1 for count in counts) > 2


def _text(cell: object) -> str:
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 2**53:
        return str(int(cell))  # Some formats have no whole numbers, not even for IDs.
    return "#N/A" if cell != cell else plain(str(cell)).removesuffix(" 00:00:00")
