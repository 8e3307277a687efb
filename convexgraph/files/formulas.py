"""Find a workbook's errors, and its formulas that were never calculated.

A workbook stores each formula's last result beside it, and readers return that result. A program
that writes a workbook does not calculate, so it stores none. python-calamine returns such a cell,
and also an error such as #DIV/0!, as if it were empty. This module finds both in the file's XML.
"""

import io
import re
import zipfile
from collections.abc import Iterable, Iterator
from itertools import product
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from convexgraph.errors import listing
from convexgraph.files.archives import ZIP
from convexgraph.files.numbers import UNCALCULATED, is_error
from convexgraph.files.sheet import Sheet

Place = tuple[str, int, int]  # A cell's sheet, and its row and column counted from 0.
# A quick search of a sheet's XML, which spares parsing one that has neither.
_FORMULA_OR_ERROR = re.compile(rb"<(\w+:)?f[ >/]|t=[\"']e[\"']")
# The attributes in which OpenDocument stores a cell's value.
_STORED_RESULTS = {"value", "string-value", "boolean-value", "date-value", "time-value"}


def unread_cells(data: bytes) -> dict[Place, str] | None:
    """Return the text to put in each such cell, or None for a workbook that is not XML."""
    if not data.startswith(ZIP):
        return None
    archive = zipfile.ZipFile(io.BytesIO(data))
    if "content.xml" in archive.namelist():
        return dict(_in_open_document(archive.read("content.xml")))
    if "xl/workbook.xml" in archive.namelist():
        return dict(_in_excel(archive))
    return None


def require_calculated(file: Sheet, cells: Iterable[str]) -> None:
    """Refuse cells that stand for formulas without a result."""
    if not file.has_formulas:
        return
    formulas = [cell for cell in cells if UNCALCULATED in cell]
    addresses = [cell.partition(UNCALCULATED)[2].split()[0] for cell in formulas]
    if addresses:
        raise file.error(
            f"the formulas in {listing(dict.fromkeys(addresses))} were never calculated, so the "
            "file holds no values for them. Open it in Excel or LibreOffice, recalculate it "
            "(Ctrl+Alt+F9 or Ctrl+Shift+F9) and save it, or write values in place of the formulas."
        )


def _placeholder(row: int, column: int) -> str:
    """Return the text that stands for a formula without a result. It holds the cell's address."""
    letters = ""
    while column >= 0:
        letters = chr(ord("A") + column % 26) + letters
        column = column // 26 - 1
    return f"{UNCALCULATED}{letters}{row + 1}"


def _column_number(address: str) -> int:
    """Return the column of an address such as "AB12", counted from 0."""
    number = 0
    for letter in address.rstrip("0123456789").upper():
        number = 26 * number + ord(letter) - ord("A") + 1
    return number - 1


def _local(name: str) -> str:
    """Strip an XML name of its namespace, which differs between versions of a format."""
    return name.rpartition("}")[2]


def _attributes(element: Element) -> dict[str, str]:
    return {_local(name): value for name, value in element.items()}


def _in_excel(archive: zipfile.ZipFile) -> Iterator[tuple[Place, str]]:
    workbook = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.attrib["Id"]: link.attrib["Target"] for link in links}
    settings = workbook.findall("{*}calcPr")
    is_stale = any(own.get("fullCalcOnLoad") in ("1", "true") for own in settings)
    for sheet in map(_attributes, workbook.findall("{*}sheets/{*}sheet")):
        target = targets.get(sheet["id"], "")
        if "worksheets/" not in target:  # A chart, or a macro.
            continue
        xml = archive.read(target[1:] if target.startswith("/") else f"xl/{target}")
        if _FORMULA_OR_ERROR.search(xml):
            for (row, column), text in _in_excel_sheet(xml, is_stale).items():
                yield (sheet["name"], row, column), text


def _in_excel_sheet(xml: bytes, is_stale: bool) -> dict[tuple[int, int], str]:
    """Return the text for each error and uncalculated formula, by row and column.

    `is_stale` says that the workbook asks to be recalculated when it is opened.
    """
    found = {}
    results = {}
    for row, column, cell in _excel_cells(xml):
        value = cell.findtext("{*}v")
        if cell.get("t") == "e":
            found[row, column] = value if value and is_error(value) else "#N/A"
        elif cell.find("{*}f") is not None:
            is_empty_text = value == "" and cell.get("t") == "str"
            if value or is_empty_text or cell.find("{*}is") is not None:
                results[row, column] = value
            else:
                found[row, column] = _placeholder(row, column)
    # Some writers, such as XlsxWriter, store 0 for every formula and ask for a recalculation.
    if is_stale and set(results.values()) <= {"0", "0.0"}:
        found |= {place: _placeholder(*place) for place in results}
    return found


def _excel_cells(xml: bytes) -> Iterator[tuple[int, int, Element]]:
    """Yield each cell with its row and column. One without an address follows the one before."""
    row = -1
    for _, element in ElementTree.iterparse(io.BytesIO(xml)):
        if _local(element.tag) != "row":
            continue
        row = int(element.attrib["r"]) - 1 if "r" in element.attrib else row + 1
        column = -1
        for cell in element.findall("{*}c"):
            column = _column_number(cell.attrib["r"]) if "r" in cell.attrib else column + 1
            yield row, column, cell
        element.clear()


def _in_open_document(xml: bytes) -> Iterator[tuple[Place, str]]:
    if b":formula=" not in xml and b'value-type="error"' not in xml:
        return
    for table in ElementTree.fromstring(xml).findall(".//{*}spreadsheet/{*}table"):
        title = _attributes(table)["name"]
        for rows, row_element in _repeated(table.findall(".//{*}table-row"), "rows"):
            for columns, cell in _repeated(row_element, "columns"):
                error = _open_document_error(cell)
                if error or _lacks_result(cell):
                    for row, column in product(rows, columns):
                        yield (title, row, column), error or _placeholder(row, column)


def _repeated(elements: Iterable[Element], axis: str) -> Iterator[tuple[range, Element]]:
    """Yield each element with its positions, since OpenDocument writes equal neighbours once."""
    start = 0
    for element in elements:
        count = int(_attributes(element).get(f"number-{axis}-repeated", 1))
        yield range(start, start + count), element
        start += count


def _shown_text(cell: Element) -> str | None:
    paragraph = cell.find("{*}p")
    return None if paragraph is None else "".join(paragraph.itertext())


def _open_document_error(cell: Element) -> str:
    """Return the error that a cell shows, if any. Its stored value may be a meaningless 0."""
    shown = _shown_text(cell) or ""
    if is_error(shown):
        return shown
    is_marked = any(_local(name) == "value-type" and kind == "error" for name, kind in cell.items())
    return "#N/A" if is_marked else ""


def _lacks_result(cell: Element) -> bool:
    """Tell whether an OpenDocument cell has a formula but no stored result."""
    attributes = _attributes(cell)
    if "formula" not in attributes or _STORED_RESULTS & attributes.keys():
        return False
    shown = _shown_text(cell)
    if attributes.get("value-type") == "string":
        return shown is None
    # LibreOffice stores an empty text as an empty paragraph without a type.
    return "value-type" in attributes or shown != ""
