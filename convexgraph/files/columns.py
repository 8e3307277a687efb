"""Find the columns that are no variables: row labels, IDs, dates and remarks.

A column is judged by its name and its cells together. The patterns below match whole headings,
except `_COMPACT_DATE`, `_DATE`, `_WITH_UNIT` and `_WHOLE`, which match cells.
"""

import re
from collections.abc import Collection

import numpy as np

from convexgraph.files import numbers
from convexgraph.files.ratings import could_be_groups
from convexgraph.numerics.linalg import Array

# The headings that pandas, R and readr give to row labels.
_UNNAMED = re.compile(r"|unnamed: \d+|\.\.\.\d+|row\.?names?|index|level_\d+", re.I)
_IDENTIFIER = re.compile(
    r"(?i:(.*[ _.])?(id|date|datetime|timestamp)|(sample|subject|patient)(id)?|#)|.*[a-z]I[Dd]"
)
# These could also name a variable, such as whether one is a student.
_MAYBE_IDENTIFIER = re.compile(
    r"(participant|subj(ect)?|respondent|resp|person|patient|sample|student|user|case|record|"
    r"customer|employee|household|animal|mouse|pp|vp)s?[ _.]?(id|no|nr|num(ber)?|code|#)?\.?|"
    r"(.|hh|study|usubj)id|id[ _.].*|.*identifier|code|seqn|serial|mrn|patno|fips",
    re.I,
)
_COUNTER = re.compile(r"time|year|month|week|day|period|row|obs|no\.?|nr\.?|datum", re.I)
# With variables in rows, the headings of the column that names them.
_FEATURE = re.compile(
    r".*(gene|entrez|probe|feature|otu|asv|tax(on|id)|protein|variable|wavelength|m/?z\b).*", re.I
)
# With variables in rows, the headings of numbers that describe them and are no observations.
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
# The columns that Qualtrics adds to every survey.
_QUALTRICS = {"StartDate", "EndDate", "Status", "IPAddress", "Progress", "Duration (in seconds)"}
_QUALTRICS |= {"Finished", "RecordedDate", "ResponseId", "ExternalReference", "UserLanguage"}
_QUALTRICS |= {"RecipientLastName", "RecipientFirstName", "RecipientEmail", "DistributionChannel"}
_QUALTRICS |= {"LocationLatitude", "LocationLongitude"}
_WHOLE = re.compile(r"\d{1,18}(\.0)?")
IDS_FILL = 0.75  # The share of the rows that a column of IDs fills.
MOST_ANSWERS = 10  # Distinct values that suggest a scale of answers, and not a numbering.
FEWEST_RISING = 8  # Rows in which whole numbers do not keep rising by chance.
LARGEST_ID_STEP = 20  # The median step between sorted IDs, of which some were left out.
SAMPLE_CELLS = 60  # Cells that show whether a column holds any text.


def not_variables(
    names: list[str],
    body: Array,
    answers: set[str],
    index: bool | None,
    wanted: Collection[str],
    transpose: bool,
) -> dict[int, str]:
    """Return what each column that is no variable holds, by position. The first are "row labels".

    `answers` are the words that are ratings, and `wanted` the columns that the user named.
    """
    body = _with_ratings_as_numbers(names, body, answers)
    count = _count_label_columns(names, body, wanted, transpose) if index is None else int(index)
    found = dict.fromkeys(range(count), "row labels")
    keeps_numbers = index is False
    is_survey = not keeps_numbers and len(_QUALTRICS.intersection(names)) > 3
    for j in range(count, len(names)):
        if names[j] in wanted:
            continue
        if is_survey and names[j] in _QUALTRICS:
            found[j] = "a record of the survey itself"
        elif kind := _other_content(names[j], body[:, j], transpose, keeps_numbers):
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
    cells = numbers.present(column)
    if all(map(numbers.is_number, cells[:: len(cells) // SAMPLE_CELLS + 1])):
        return False
    return numbers.mostly(numbers.is_text, cells)


def _whole_numbers(column: Array) -> Array | None:
    """Return a column's whole numbers, if it has nothing else but a few missing values."""
    if not all(_WHOLE.fullmatch(cell) or numbers.is_missing(cell) for cell in column):
        return None
    found = [int(cell.removesuffix(".0")) for cell in column if _WHOLE.fullmatch(cell)]
    return np.array(found) if len(found) >= IDS_FILL * len(column) else None


def _count_label_columns(
    names: list[str], body: Array, wanted: Collection[str], transpose: bool
) -> int:
    """Count the columns at the left that label the rows. The last column never does."""
    for j, name in enumerate(names[:-1]):
        if is_wordy(body[:, j]):
            cells = numbers.present(body[:, j])
            is_label = j == 0 or len(set(cells)) == len(cells)  # Text that repeats may be a class.
        else:
            is_label = _numbers_are_labels(names, body, j, transpose)
        if name in wanted or not is_label:
            return j
    return len(names) - 1


def _numbers_are_labels(names: list[str], body: Array, j: int, transpose: bool) -> bool:
    """Tell whether column j, which is not text, labels the rows."""
    name = names[j]
    whole = _whole_numbers(body[:, j])
    if whole is not None:
        if _is_numbering(name, body[:, j]) or _IDENTIFIER.fullmatch(name):
            return True
        is_counter = _COUNTER.fullmatch(name) or (j == 0 and _rises_like_ids(whole))
        if name.lower() == "index" or (is_counter and (np.diff(whole) > 0).all()):
            return True
    # "Index" above anything but whole numbers may be a variable, such as a price index.
    if any(names) and _UNNAMED.fullmatch(name) and name.lower() != "index":
        return True
    return transpose and j == 0 and _names_variables(names, body)


def _rises_like_ids(rising: Array) -> bool:
    """Tell IDs with some left out by their small steps, which sorted measurements seldom have."""
    return len(rising) >= FEWEST_RISING and np.median(np.diff(rising)) <= LARGEST_ID_STEP


def _is_numbering(name: str, column: Array) -> bool:
    """Tell whole numbers that count the rows, are dates, or are named like IDs."""
    whole = _whole_numbers(column)
    if whole is None:
        return False
    is_sequence = (np.diff(whole) == 1).all() or all(map(_COMPACT_DATE.fullmatch, column))
    if len(whole) > 4 and is_sequence:
        return True
    if re.fullmatch(r".+[ _.]id", name, re.I):
        return True
    return is_named_like_ids(name) and len(set(whole)) > min(MOST_ANSWERS, len(whole) - 1)


def is_named_like_ids(name: str) -> bool:
    return bool(_IDENTIFIER.fullmatch(name) or _MAYBE_IDENTIFIER.fullmatch(name))


def _names_variables(names: list[str], body: Array) -> bool:
    """With variables in rows, tell distinct numbers that are unlike the samples beside them."""
    first, *others = (re.sub(r"\d+", "0", name) for name in names)
    if _FEATURE.fullmatch(first) and first not in others:
        return True
    if len(set(body[:, 0])) < len(body):
        return False
    odd_name = len(others) > 1 and first not in others and 2 * len(set(others)) <= len(others)
    if odd_name:
        return True
    has_ids = _whole_numbers(body[:, 0]) is not None
    return has_ids and all(_whole_numbers(column) is None for column in body.T[1:])


def _other_content(name: str, column: Array, transpose: bool, keeps_numbers: bool) -> str:
    """Return what a column holds if it is no variable, or else an empty string."""
    if not is_wordy(column):
        if keeps_numbers:
            return ""
        if transpose:
            return "a description of the variables" if name and _ANNOTATION.fullmatch(name) else ""
        return "IDs or dates" if _is_numbering(name, column) else ""
    if transpose:
        return "a description of the variables"
    cells = numbers.present(column)
    if numbers.mostly(_DATE.fullmatch, cells):
        return "dates or times"
    # Text that repeats may be a class or an answer, so the user decides on that.
    varied = 2 * len(set(cells)) > len(cells)
    sparse = 2 * len(cells) < len(column)
    measured = numbers.mostly(_WITH_UNIT.fullmatch, cells)
    if _REMARK.fullmatch(name) or (not measured and (sparse or (varied and len(cells) > 4))):
        return "remarks"
    return ""


def could_be_ids(column: Array) -> bool:
    """Tell many distinct whole numbers, which may be IDs or may be data."""
    distinct = len(set(column)) == len(column) >= FEWEST_RISING
    return distinct and _whole_numbers(column) is not None
