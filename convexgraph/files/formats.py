"""Recognise a binary format by its first bytes, and turn its table into rows of text.

Numbers become text too, so that every format goes through the same steps afterwards.
"""

import io
import re
import warnings
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from typing import NamedTuple

import pandas as pd

from convexgraph.data.tables import with_ranks
from convexgraph.files import packages, workbooks
from convexgraph.files.archives import ZIP
from convexgraph.files.sheet import Rows, Sheet, as_text

OLD_EXCEL = b"\xd0\xcf\x11\xe0"  # The first bytes of an .xls file.


class Format(NamedTuple):
    """A binary format that, unlike a workbook, stores column names and types."""

    title: str
    signature: bytes  # A pattern for the start of the file.
    read: Callable[[bytes, str | None, Sheet], pd.DataFrame]  # From the bytes and their encoding.
    package: str = "pyreadstat"


def _arrow(
    read: Callable[[io.BytesIO], pd.DataFrame], data: bytes, encoding: str | None, file: Sheet
) -> pd.DataFrame:
    """Read Parquet or Feather. An ordered category becomes its position, labelled by its name."""
    table = read(io.BytesIO(data))
    for name, dtype in table.dtypes.items():
        if isinstance(dtype, pd.CategoricalDtype) and dtype.ordered:
            file.labels[str(name)] = dict(enumerate(map(str, dtype.categories)))
    return table


FORMATS = [
    Format("Parquet", rb"PAR1[\0-\x1f]", partial(_arrow, pd.read_parquet), "pyarrow"),
    Format("Feather", rb"ARROW1\0|FEA1\0", partial(_arrow, pd.read_feather), "pyarrow"),
    Format("Stata", rb"<stata_dta>|[f-s][\x01\x02]\x01", partial(packages.read, "dta")),
    Format("SPSS", rb"\$FL[23]@", partial(packages.read, "sav")),
    Format("SPSS portable", rb"(?s).{40}ASCII SPSS PORT FILE", partial(packages.read, "por")),
    Format("SAS transport", rb"HEADER RECORD\*{7}", packages.read_transport),
    Format("SAS", rb"\0{12}\xc2\xea\x81\x60", partial(packages.read, "sas7bdat")),
]


def is_text(data: bytes) -> bool:
    """Tell whether a file is neither a workbook nor of another binary format."""
    return not data.startswith((ZIP, OLD_EXCEL)) and _format_of(data) is None


def rows(data: bytes, encoding: str | None, sheet: str | None, numeric: bool, file: Sheet) -> Rows:
    """Return the cells of a file that is not text.

    `sheet` names a workbook's sheet. Without it, `numeric` says whether to look for a sheet of
    numbers or of text.
    """
    known = _format_of(data)
    if known is None:
        return workbooks.rows(data, sheet, numeric, file)
    if find_spec(known.package) is None:
        remedy = f"Run: pip install {known.package}"
        raise file.error(f"{known.title} files need the extra 'files'. {remedy}")
    try:
        with warnings.catch_warnings(action="ignore"):  # They concern what is not read.
            return _typed_rows(known.read(data, encoding, file), file)
    except Exception as error:  # Each library has its own errors for a damaged file.
        problem = f"it is not a readable {known.title} file ({error})."
        raise file.error(f"{problem} Save the table again, or as CSV.") from None


def _format_of(data: bytes) -> Format | None:
    return next((known for known in FORMATS if re.match(known.signature, data)), None)


def _typed_rows(table: pd.DataFrame, file: Sheet) -> Rows:
    """Return the header and the cells as numbered rows of text. An index becomes columns."""
    file.typed = True
    if not isinstance(table.index, pd.RangeIndex):
        file.indexed = table.index.nlevels == 1
        table = table.reset_index(allow_duplicates=True)
    table = with_ranks(table)
    header = [[*map(str, table.columns.get_level_values(k))] for k in range(table.columns.nlevels)]
    body = table.astype(object).where(table.notna(), "NA").to_numpy()
    return list(enumerate([*header, *([*map(as_text, row)] for row in body)], 1))
