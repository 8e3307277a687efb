"""Turn a file into rows of trimmed cells, and detect a text file's encoding and separator."""

import codecs
import csv
import io
import re
from collections import Counter
from itertools import pairwise
from pathlib import Path

from convexgraph.files import archives, formats
from convexgraph.files.numbers import looks_numeric
from convexgraph.files.sheet import FilePath, Rows, Sheet, plain

_BYTE_ORDER_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
# The Windows encodings: Western European first, then the other alphabets, then East Asian ones.
_CODE_PAGES = [f"cp{n}" for n in (1252, 1250, 1251, *range(1253, 1258), 932, 936, 949, 950)]
_SEPARATORS = ("\t", ";", ",", "|", " ")
_PADDING = " \t\r\n\xa0\u202f\u200b\u3000\ufeff"  # White space, including the invisible kinds.
NUMERIC_SHARE = 0.45  # A smaller share of numbers among the cells says nothing for a separator.
SAMPLE_LINES = 40  # The lines, other than blank ones, on which each separator is tried.


def read_sheet(
    path: FilePath, sep: str | None, encoding: str | None, sheet: str | None, numeric: bool = True
) -> Sheet:
    """Return the rows of a file of any format.

    In a workbook with several sheets, `numeric` says whether to look for numbers or for text.
    """
    result = Sheet(Path(path).name)
    data = archives.contents(path, result)
    if formats.is_text(data):
        numbered = _text_rows(decode(data, encoding, result), sep, result)
    else:
        numbered = formats.rows(data, encoding, sheet, numeric, result)
    for line, row in numbered:
        cells = [cell.strip(_PADDING) for cell in row]
        if any(cells):
            result.rows.append(cells)
            result.lines.append(line)
    if not result.rows:
        raise result.error("the file is empty.")
    return result


def decode(data: bytes, encoding: str | None, sheet: Sheet) -> str:
    """Decode by the option, the byte-order mark, or else the likeliest encoding."""
    if not encoding:
        encoding = _unicode_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except (LookupError, UnicodeError) as error:
        if encoding is not None:
            raise sheet.error(f"it is not {encoding} text ({error}). Give --encoding.") from None
        # If most characters beyond ASCII are valid UTF-8, the file is damaged UTF-8.
        lenient = data.decode("utf-8", "replace")
        if len(re.findall(r"[^\0-\x7f]", lenient)) > 3 * lenient.count("\ufffd"):
            line = lenient[: lenient.index("\ufffd")].count("\n") + 1
            problem = f"line {line} breaks its UTF-8. Correct it, or give --encoding."
            raise sheet.error(problem) from None
        text = _decode_legacy(data, sheet)
    text = text.rstrip("\x1a\0")  # Old programs end a file with these.
    if re.search(r"[\0-\x08\x0e-\x1f]", text):
        raise sheet.error("this is not a text or Excel file. Save it as CSV, or give --encoding.")
    return plain(re.sub(r"\r+\n|\r|\u2028|\x85", "\n", text.lstrip("\ufeff")))


def _unicode_encoding(data: bytes) -> str | None:
    """Recognise a byte-order mark, or else UTF-16 by the zero byte in each ASCII character."""
    for mark, name in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return name
    head = data[:2000]
    if head.count(0) <= len(head) / 5:
        return None
    return "utf-16-be" if head[::2].count(0) > head[1::2].count(0) else "utf-16-le"


def _decode_legacy(data: bytes, sheet: Sheet) -> str:
    """Guess a Windows code page from the cells that are not ASCII, and note the guess."""
    from charset_normalizer import from_bytes

    cells = re.split(rb"[,;\t\r\n]", data[: 10**6])
    words = b" ".join(cell for cell in cells if not cell.isascii())
    guesses = from_bytes(words, cp_isolation=_CODE_PAGES)
    # A few names say little, so Western European wins unless its reading is plainly worse.
    western = [g for g in guesses if "cp1252" in g.could_be_from_charset and g.chaos < 0.1]
    encoding = "cp1252" if western or not guesses else guesses[0].encoding
    try:
        text = data.decode(encoding)
    except UnicodeError:
        problem = "its encoding is unknown. Save it as UTF-8, or give --encoding."
        raise sheet.error(problem) from None
    example = words.decode(encoding, "replace")[:30]
    sheet.notes.append(f"Read as {encoding}. If {example!r} looks wrong, give --encoding.")
    return text


def _parse_csv(text: str, separator: str, strict: bool = False) -> Rows:
    if separator == " ":
        text = re.sub(r"(?m)^ +| +$", "", text)
    else:  # Spaces after a closing quote are padding, which the strict reader would refuse.
        text = re.sub(rf'" +(?={re.escape(separator)}|$)', '"', text, flags=re.M)
    lines = io.StringIO(text)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)
    return [(reader.line_num, row) for row in reader]


def _text_rows(text: str, sep: str | None, sheet: Sheet) -> Rows:
    """Divide a text into cells, at the given separator or else at the likeliest one."""
    if hint := re.match(r'"?sep=(.)"?\n', text):  # Excel's own marker.
        sep = sep or hint[1]
        text = text[hint.end() - 1 :]
    sep = {"tab": "\t", r"\t": "\t", "space": " "}.get(sep or "", sep)
    if sep is not None and (len(sep) != 1 or sep in '"\n\r'):
        raise sheet.error(f"--sep must be one character, 'tab' or 'space', not {sep!r}.")
    try:
        lines = [line for line in text.split("\n", 200)[:200] if line.strip()]
        sample = "\n".join(lines[:SAMPLE_LINES])
        sheet.separator = sep or max(_SEPARATORS, key=lambda s: _separator_rank(sample, s))
        return _parse_csv(text, sheet.separator, strict=True)
    except csv.Error as error:
        problem = f"a quotation mark is unmatched ({error}). Correct it, or give --sep."
        raise sheet.error(problem) from None


def _separator_rank(sample: str, separator: str) -> tuple[bool, float, bool]:
    """Return a key that is largest for the likeliest separator.

    What counts first is that most rows have one width, then the share of cells that are numbers,
    and last that the first row has that width too. Spaces also occur within cells, so their
    share of numbers is marked down by 1.
    """
    rows = [row for _, row in _parse_csv(sample, separator) if any(row)]
    body = rows[len(rows) // 4 :]  # The first rows may be titles.
    widths = Counter(map(len, body))
    width, count = max(widths.items(), key=lambda item: item[::-1], default=(0, 0))
    # Most rows of a triangle are one cell longer than the last, or shorter. A title or note is not.
    steps = Counter(len(b) - len(a) for a, b in pairwise(rows[1:]))
    regular = max(steps[1], steps[-1])
    is_triangle = regular > 0 and (regular == steps.total() or regular >= max(2, steps.total() / 2))
    if width < 2 or (count <= widths.total() / 2 and not is_triangle):
        return False, float(separator == "\t"), False
    cells = [cell.strip(_PADDING) for row in body for cell in row[-20:]]
    share = sum(map(looks_numeric, cells)) / len(cells) if any(cells) else 0.0
    return True, share * (share > NUMERIC_SHARE) - (separator == " "), len(rows[0]) == width
