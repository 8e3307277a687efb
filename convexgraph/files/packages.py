"""Read the files of SAS, SPSS and Stata, with the labels of their codes."""

import re
import tempfile
from pathlib import Path
from typing import Any

import pandas as pd

from convexgraph.files.codes import describe
from convexgraph.files.sheet import Labels, Sheet, as_text, plain

RECORD_BYTES = 80  # A transport file is a sequence of records of this length.
DECLARING_FORMATS = ("sav", "dta", "sas7bdat")  # Their readers can show the declared codes.


def read(kind: str, data: bytes, encoding: str | None, file: Sheet) -> pd.DataFrame:
    """Return the table in a file of the kind "sav", "por", "dta", "sas7bdat" or "xport".

    A labelled answer is read as its code, and the labels are left in `file`. A code that the
    file declares missing is read as a missing value.
    """
    with tempfile.TemporaryDirectory() as folder:  # Older pyreadstat takes only a path.
        path = Path(folder, "table")
        path.write_bytes(data)
        table, metadata = _load(kind, path, encoding)
        file.labels = _labels(metadata)
        if kind in DECLARING_FORMATS and table.isna().any(axis=None):
            with_codes, metadata = _load(kind, path, encoding, user_missing=True)
            _note_declared(with_codes.where(table.isna()), _labels(metadata), file)
    return table


def read_transport(data: bytes, encoding: str | None, file: Sheet) -> pd.DataFrame:
    """Return the table in a SAS transport file of version 5 or 8.

    The format does not count its rows. The reader would therefore accept a file that is cut
    short, and would take the header of a second table for further rows of the first.
    """
    if len(data) % RECORD_BYTES:
        raise ValueError("it is cut short")
    tables = len(re.findall(rb"HEADER RECORD\*{7}MEMB", data))
    if tables > 1:
        raise ValueError(f"it holds {tables} tables, where one is needed")
    return read("xport", data, encoding, file)


def _load(kind: str, path: Path, encoding: str | None, **options: bool) -> tuple[pd.DataFrame, Any]:
    import pyreadstat

    reader = getattr(pyreadstat, f"read_{kind}")
    if kind == "por":  # This format carries its own table of characters.
        return reader(str(path))
    try:
        return reader(str(path), encoding=encoding, **options)
    except (UnicodeDecodeError, pyreadstat.ReadstatError):
        if encoding is not None:
            raise
        # Older files do not state their encoding, or misstate it. Numbers do not depend on it.
        return reader(str(path), encoding="ISO-8859-1", **options)


def _labels(metadata: Any) -> Labels:
    return {plain(name): labels for name, labels in metadata.variable_value_labels.items()}


def _note_declared(declared: pd.DataFrame, labels: Labels, file: Sheet) -> None:
    """Name the codes that became missing values. `declared` holds them, and NaN elsewhere."""
    found: Labels = {}
    for name in declared.columns[declared.notna().any()]:
        own = labels.get(plain(name), {})
        codes = sorted(declared[name].dropna().unique(), key=as_text)
        found[name] = {code: own.get(code, "") for code in codes}
    if found:
        file.notes.append(f"Read {describe(found)} as missing, as the file declares.")
