"""Numbers and missing values as people and spreadsheets write them."""

import re
from collections.abc import Iterable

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
MISSING = (
    _ERRORS
    | _OFFICIAL_MARKS
    | frozenset(
        [
            "",
            ".",
            "-",
            "--",
            "–",
            "—",
            "?",
            "na",
            "n/a",
            "n.a.",
            "nan",
            "<na>",
            "null",
            "none",
            "nil",
        ]
        + ["missing", "\\n"]
    )
)
# A formula without a result is written as this text and its address. It counts as a number while
# the table's layout is worked out, and is refused only if it turns out to be needed.
UNCALCULATED = "=uncalculated:"
_WORDS = {"true": 1.0, "false": 0.0, "yes": 1.0, "no": 0.0}
_WORDS |= {
    sign + word: float(sign + word) for sign in ("", "+", "-") for word in ("inf", "infinity")
}


def _grammar(point: str, group: str) -> re.Pattern[str]:
    whole = rf"[1-9]\d{{0,2}}(?:[{group} \xa0\u202f'’]\d{{3}})+|\d+"
    return re.compile(
        rf"[-+−]?(?:(?:{whole})(?:{point}\d*)?|{point}\d+)(?:[eE][-+−]?\d+)?", re.ASCII
    )


_NUMBER = {".": _grammar(r"\.", ","), ",": _grammar(",", ".")}
_PLAIN = {
    mark: str.maketrans({"−": "-", **dict.fromkeys(f"{other} \xa0\u202f'’"), mark: "."})
    for mark, other in (".,", ",.")
}


_MARKED = re.compile(r"([-+−]?)\s?(?:[$€£¥]\s?(.+)|(.+?)\s?[%$€£¥])|\([$€£¥]\s?(.+)\)")


def _bare(cell: str) -> str:
    """Take a percent or currency sign off. Accountants put a negative sum in brackets."""
    if cell[:1].isdigit() and cell[-1].isdigit() or not (match := _MARKED.fullmatch(cell)):
        return cell
    return f"-{match[4]}" if match[4] else match[1] + (match[2] or match[3])


def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING


def is_error(cell: str) -> bool:
    return cell.lower() in _ERRORS


def is_number(cell: str) -> bool:
    if cell.startswith(UNCALCULATED):
        return True
    bare = _bare(cell)
    return bool(
        _NUMBER["."].fullmatch(bare) or _NUMBER[","].fullmatch(bare) or cell.lower() in _WORDS
    )


def is_text(cell: str) -> bool:
    return not (is_missing(cell) or is_number(cell))


def looks_numeric(cell: str) -> bool:
    return bool(cell) and (is_number(cell) or is_missing(cell))


def parse(cell: str, decimal: str) -> float | None:
    """Return a cell's value, NaN if it is missing, or None if it is no number."""
    if _NUMBER[decimal].fullmatch(bare := _bare(cell)):
        value = float(bare.translate(_PLAIN[decimal]))
        return value / 100 if cell.endswith("%") else value
    return float("nan") if is_missing(cell) else _WORDS.get(cell.lower())


def decimal_mark(cells: Iterable[str], separator: str) -> tuple[str | None, str]:
    """Return the decimal mark, or None and a cell that could be read both ways."""
    doubtful = ""
    for cell in cells:
        if "." in cell or "," in cell:
            marks = [mark for mark, grammar in _NUMBER.items() if grammar.fullmatch(_bare(cell))]
            if len(marks) == 1:
                return marks[0], ""
            # 1.234 is a thousand only where decimal commas are usual, with semicolons.
            if marks and ("," in cell or separator == ";"):
                doubtful = doubtful or cell
    return (None, doubtful) if doubtful else (".", "")
