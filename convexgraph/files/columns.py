"""Tell the columns that are no variables: labels, IDs, dates and remarks."""

import re
from collections.abc import Collection
from typing import Any

import numpy as np

from convexgraph.files import numbers
from convexgraph.files.ratings import could_be_groups
from convexgraph.numerics.linalg import Array

_UNNAMED = re.compile(r"|unnamed: \d+|\.\.\.\d+|row\.?names?|index|level_\d+", re.I)
_IDENTIFIER = re.compile(
    r"(?i:(.*[ _.])?(id|date|datetime|timestamp)|(sample|subject|patient)(id)?|#)|.*[a-z]I[Dd]"
)
# These could also name a variable, such as whether one is a student.
_NUMBERED = re.compile(
    r"(participant|subj(ect)?|respondent|resp|person|patient|sample|student|user|case|record|"
    r"customer|employee|household|animal|mouse|pp|vp)s?[ _.]?(id|no|nr|num(ber)?|code|#)?\.?|"
    r"(.|hh|study|usubj)id|id[ _.].*|.*identifier|code|seqn|serial|mrn|patno|fips",
    re.I,
)
_COUNTER = re.compile(r"time|year|month|week|day|period|row|obs|no\.?|nr\.?|datum", re.I)
_FEATURE = re.compile(
    r".*(gene|entrez|probe|feature|otu|asv|tax(on|id)|protein|variable|wavelength|m/?z\b).*", re.I
)
_ANNOTATION = re.compile(
    r"chr(om(osome)?)?|stop|strand|total|confidence|(.*[ _.])?(length|position)|start|end|"
    r"basemean|log2?[ _.]?(fc|fold.*)|lfcse|stat|[pq][ _.-]?val(ue)?|padj|adj.*val|fdr|"
    r"(entrez[ _.]?)?(gene|entrez|probe|feature|taxon|tax)?[ _.]?(id)?",
    re.I,
)
_REMARK = re.compile(r".*(remark|comment|notes?\b|description|feedback|text\b).*", re.I)
_COMPACT_DATE = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d")
_DATE = re.compile(
    r"(\d{4}[-/.]\d\d?([-/.]\d\d?)?|\d\d?[-/.]\d\d?[-/.]\d{2,4}|\d{4}[- ]?Q[1-4]|"
    r"(\d\d?[-. ]*)?[^\W\d]{3,9}\.?[-, ]+(\d\d?[-, ]+)?(19|20)\d\d|\d\d?-[^\W\d]{3}-\d\d|"
    r"\d\d?:\d\d)([ T:,].*\d.*)?"
)
_WITH_UNIT = re.compile(r"[<>~(]? ?-?[\d.,]+ ?\D{0,6}|-?\d+ days .*")
_QUALTRICS = {"StartDate", "EndDate", "Status", "IPAddress", "Progress", "Duration (in seconds)"}
_QUALTRICS |= {"Finished", "RecordedDate", "ResponseId", "ExternalReference", "UserLanguage"}
_QUALTRICS |= {"RecipientLastName", "RecipientFirstName", "RecipientEmail", "DistributionChannel"}
_QUALTRICS |= {"LocationLatitude", "LocationLongitude"}
_WHOLE = re.compile(r"\d{1,18}(\.0)?")
FILLED = 0.75  # The share of the rows that a column of IDs fills.
FEW = 10  # Distinct values that suggest a scale of answers, and not a numbering.
RISING = 8  # Rows in which whole numbers do not keep rising by chance.
SMALL_STEP = 20
SAMPLE = 60  # Cells that show whether a column holds any text.


def not_variables(
    names: list[str],
    body: Array,
    answers: set[str],
    index: bool | None,
    wanted: Collection[str],
    transpose: bool,
) -> dict[int, str]:
    """Return what each such column is, by position. Those that lead are "row labels".

    `answers` are the words that are ratings, and `wanted` the columns that the user named.
    """
    body = _with_ratings_as_numbers(names, body, answers)
    count = _leading(names, body, wanted, transpose) if index is None else int(index)
    found = dict.fromkeys(range(count), "row labels")
    is_survey = index is not False and len(_QUALTRICS.intersection(names)) > 3
    for j in range(count, len(names)):
        if names[j] in wanted:
            continue
        if is_survey and names[j] in _QUALTRICS:
            found[j] = "a record of the survey itself"
        elif kind := _kind(names[j], body[:, j], transpose, keeps_numbers=index is False):
            found[j] = kind
    return found


def _with_ratings_as_numbers(names: list[str], body: Array, answers: set[str]) -> Array:
    """Put a number in place of each rating in words, so that its column is seen as a variable."""
    rated = [j for j, column in enumerate(body.T) if answers and not answers.isdisjoint(column)]
    rated = [j for j in rated if not _REMARK.fullmatch(names[j]) or set(body[:, j]) <= answers]
    if rated == [0] and could_be_groups(answers.intersection(body[:, 0])):
        return body
    if rated:
        body = body.copy()
    for j in rated:
        # A fraction, since whole numbers could be taken for IDs.
        body[:, j] = ["0.5" if cell in answers else cell for cell in body[:, j]]
    return body


def is_wordy(column: Array) -> bool:
    """Tell whether most of a column's values are text."""
    cells = [cell for cell in column if not numbers.is_missing(cell)]
    if all(map(numbers.is_number, cells[:: len(cells) // SAMPLE + 1])):
        return False
    return 2 * sum(map(numbers.is_number, cells)) < len(cells)


def _whole(column: Array) -> Array | None:
    """Return a column's whole numbers, if it has nothing else but a few missing values."""
    if not all(_WHOLE.fullmatch(cell) or numbers.is_missing(cell) for cell in column):
        return None
    found = [int(cell.removesuffix(".0")) for cell in column if _WHOLE.fullmatch(cell)]
    return np.array(found) if len(found) >= FILLED * len(column) else None


def _leading(names: list[str], body: Array, wanted: Collection[str], transpose: bool) -> int:
    for j, name in enumerate(names[:-1]):
        column = body[:, j]
        whole = _whole(body[:, j])
        text = is_wordy(body[:, j])
        rising = whole is not None and (np.diff(whole) > 0).all()
        labels = (
            text
            or _is_numbering(name, column)
            or (whole is not None and _IDENTIFIER.fullmatch(name))
            or (rising and (_COUNTER.fullmatch(name) or (j == 0 and _is_dense(whole))))
            or (any(names) and _UNNAMED.fullmatch(name) and (rising or name.lower() != "index"))
            or (whole is not None and name.lower() == "index")
            or (transpose and j == 0 and _names_variables(names, body))
        )
        cells = [cell for cell in column if not numbers.is_missing(cell)]
        if name in wanted or not labels or (j > 0 and text and len(set(cells)) < len(cells)):
            return j
    return len(names) - 1


def _is_dense(rising: Any) -> bool:
    """IDs with some left out rise in small steps. A table sorted by a measurement seldom does."""
    return len(rising) >= RISING and np.median(np.diff(rising)) <= SMALL_STEP


def _is_numbering(name: str, column: Array) -> bool:
    """Tell whole numbers that count the rows, are dates, or are named like IDs."""
    if (whole := _whole(column)) is None:
        return False
    if len(whole) > 4 and (
        (np.diff(whole) == 1).all() or all(map(_COMPACT_DATE.fullmatch, column))
    ):
        return True
    if re.fullmatch(r".+[ _.]id", name, re.I):
        return True
    named = _IDENTIFIER.fullmatch(name) or _NUMBERED.fullmatch(name)
    return bool(named) and len(set(whole)) > min(FEW, len(whole) - 1)


def _names_variables(names: list[str], body: Array) -> bool:
    """With variables in rows, tell distinct numbers that are unlike the samples beside them."""
    first, *others = (re.sub(r"\d+", "0", name) for name in names)
    if _FEATURE.fullmatch(first) and first not in others:
        return True
    if len(set(body[:, 0])) < len(body):
        return False
    odd_name = len(others) > 1 and first not in others and 2 * len(set(others)) <= len(others)
    odd_values = _whole(body[:, 0]) is not None and all(_whole(own) is None for own in body.T[1:])
    return odd_name or odd_values


def _kind(name: str, column: Array, transpose: bool, keeps_numbers: bool) -> str:
    if not is_wordy(column):
        if keeps_numbers:
            return ""
        if transpose:
            return "a description of the variables" if name and _ANNOTATION.fullmatch(name) else ""
        return "IDs or dates" if _is_numbering(name, column) else ""
    if transpose:
        return "a description of the variables"
    cells = [cell for cell in column if not numbers.is_missing(cell)]
    if 2 * sum(bool(_DATE.fullmatch(cell)) for cell in cells) > len(cells):
        return "dates or times"
    # Text that repeats may be a class or an answer, so the user decides on that.
    varied = 2 * len(set(cells)) > len(cells)
    sparse = 2 * len(cells) < len(column)
    measured = 2 * sum(bool(_WITH_UNIT.fullmatch(cell)) for cell in cells) > len(cells)
    if _REMARK.fullmatch(name) or (not measured and (sparse or (varied and len(cells) > 4))):
        return "remarks"
    return ""


def could_be_ids(column: Array) -> bool:
    """Tell many distinct whole numbers, which may be IDs or may be data."""
    distinct = len(set(column)) == len(column) >= RISING
    return distinct and _whole(column) is not None
