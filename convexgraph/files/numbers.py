"""Numbers and missing values as people and spreadsheets write them.

Each function takes the text of a cell. A number may have a decimal point or a decimal comma, marks
between its thousands, and a percent or currency sign.
"""

import re
from collections.abc import Callable, Collection, Iterable

# A spreadsheet's errors, also as German Excel writes the common ones.
_ERRORS = frozenset(
    ["#n/a", "#na", "#null!", "#div/0!", "#value!", "#num!", "#ref!", "#name?", "#spill!", "#calc!"]
    + ["#nv", "#wert!", "#zahl!", "#bezug!"]
)
# The marks of statistical offices. Eurostat may add a letter for the reason, as in ": c".
_OFFICIAL_MARKS = frozenset(
    ["..", "...", "…", ":", "[x]", "[c]", "[z]", "(na)", "(x)"]
    + [f":{space}{reason}" for space in ("", " ") for reason in "bcdemnpuz"]
)
_SYMBOLS_FOR_MISSING = {"", ".", "-", "--", "–", "—", "?", "\\n"}  # Databases export NULL as \N.
_WORDS_FOR_MISSING = {"na", "n/a", "n.a.", "nan", "<na>", "null", "none", "nil", "missing"}
MISSING = _ERRORS | _OFFICIAL_MARKS | _SYMBOLS_FOR_MISSING | _WORDS_FOR_MISSING  # In lower case.
# A formula without a result is written as this text and its address. It counts as a number while
# the table's layout is worked out, and is refused only if it turns out to be needed.
UNCALCULATED = "=uncalculated:"
_NUMERIC_WORDS = {"true": 1.0, "false": 0.0, "yes": 1.0, "no": 0.0}
_NUMERIC_WORDS |= dict.fromkeys(["inf", "+inf", "infinity", "+infinity"], float("inf"))
_NUMERIC_WORDS |= dict.fromkeys(["-inf", "-infinity"], -float("inf"))


def _grammar(point: str, group: str) -> re.Pattern[str]:
    """Return the pattern for a number with this decimal mark and this thousands mark."""
    whole = rf"[1-9]\d{{0,2}}(?:[{group} \xa0\u202f'’]\d{{3}})+|\d+"
    return re.compile(
        rf"[-+−]?(?:(?:{whole})(?:{point}\d*)?|{point}\d+)(?:[eE][-+−]?\d+)?", re.ASCII
    )


# For each decimal mark: the pattern of a number, and its translation to Python's spelling.
_NUMBER = {".": _grammar(r"\.", ","), ",": _grammar(",", ".")}
_TO_PYTHON = {
    ".": str.maketrans("−", "-", ", \xa0\u202f'’"),
    ",": str.maketrans("−,", "-.", ". \xa0\u202f'’"),
}
# The groups are the sign, and the amount in $5, in 5% or 5 €, and in ($5).
_WITH_SYMBOL = re.compile(r"([-+−]?)\s?(?:[$€£¥]\s?(.+)|(.+?)\s?[%$€£¥])|\([$€£¥]\s?(.+)\)")


def _without_symbol(cell: str) -> str:
    """Take a percent or currency sign off. Accountants put a negative sum in brackets."""
    if cell[:1].isdigit() and cell[-1].isdigit():  # This spares most cells the slower pattern.
        return cell
    match = _WITH_SYMBOL.fullmatch(cell)
    if match is None:
        return cell
    return f"-{match[4]}" if match[4] else match[1] + (match[2] or match[3])


def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING


def is_error(cell: str) -> bool:
    return cell.lower() in _ERRORS


def is_number(cell: str) -> bool:
    """Tell whether a cell is a number under either decimal mark, or a word such as "yes"."""
    bare = _without_symbol(cell)
    if _NUMBER["."].fullmatch(bare) or _NUMBER[","].fullmatch(bare):
        return True
    return cell.lower() in _NUMERIC_WORDS or cell.startswith(UNCALCULATED)


def present(cells: Iterable[str]) -> list[str]:
    """Return the cells that are not missing values."""
    return [cell for cell in cells if not is_missing(cell)]


def mostly(test: Callable[[str], object], cells: Collection[str]) -> bool:
    """Tell whether more than half of the cells pass a test."""
    return 2 * sum(bool(test(cell)) for cell in cells) > len(cells)


def is_counter(cells: list[str]) -> bool:
    """Tell whether the cells count 0, 1, 2, … or 1, 2, 3, …"""
    counter = [str(number) for number in range(len(cells) + 1)]
    return cells in (counter[:-1], counter[1:])


def is_text(cell: str) -> bool:
    return not (is_missing(cell) or is_number(cell))


def looks_numeric(cell: str) -> bool:
    """Tell whether a cell holds a number or a written mark for a missing value."""
    return bool(cell) and (is_number(cell) or is_missing(cell))


def parse(cell: str, decimal: str) -> float | None:
    """Return a cell's value, NaN if it is missing, or None if it is no number."""
    bare = _without_symbol(cell)
    if _NUMBER[decimal].fullmatch(bare):
        value = float(bare.translate(_TO_PYTHON[decimal]))
        return value / 100 if cell.endswith("%") else value
    return float("nan") if is_missing(cell) else _NUMERIC_WORDS.get(cell.lower())


def decimal_mark(cells: Iterable[str], separator: str) -> tuple[str | None, str]:
    """Return the decimal mark, or None and a cell that could be read both ways."""
    doubtful = ""
    for cell in cells:
        if "." in cell or "," in cell:
            bare = _without_symbol(cell)
            marks = [mark for mark, grammar in _NUMBER.items() if grammar.fullmatch(bare)]
            if len(marks) == 1:
                return marks[0], ""
            # 1.234 is a thousand only where decimal commas are usual, with semicolons.
            if marks and ("," in cell or separator == ";"):
                doubtful = doubtful or cell
    return (None, doubtful) if doubtful else (".", "")
