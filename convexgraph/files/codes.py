"""Find the numbers that are codes for a missing value, such as −99 or 8 for "Refused".

A code is recognised by its label in an SPSS or Stata file, or by being a usual code that lies far
from its column's other values. This module only reports codes, and changes no value.
"""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from convexgraph.errors import listing
from convexgraph.files import scales
from convexgraph.files.sheet import Labels, Sheet, as_text, typed_out

_REPEATED = [float(digit * count) for digit in "6789" for count in range(2, 10)]  # 66, 999, …
_HIGH_CODES = [*_REPEATED, 9.0, 97.0, 98.0, 997.0, 998.0, 99.9, 999.9, 99.99, 9999.9]
LIKELY_CODES = [*_HIGH_CODES, *(-code for code in _HIGH_CODES), -1.0, -2.0, -7.0, -8.0]
_LABELLED_CODES = {*LIKELY_CODES, 7.0, 8.0}  # Without a label, 7 and 8 are too often data.
STEM_LETTERS = 4  # Enough to see the same word in "apply" and "applies".


def describe(codes: Labels) -> str:
    """Name some codes, their labels and their columns, as in: 8 ('Refused') in 'a', 'b'."""
    columns: dict[str, list[str]] = {}
    for name, own in codes.items():
        for code, label in own.items():
            spelled = f"{as_text(code)} ({label!r})" if label else as_text(code)
            columns.setdefault(spelled, []).append(name)
    return "; ".join(f"{spelled} in {listing(names)}" for spelled, names in columns.items())


def note_codes(file: Sheet, table: pd.DataFrame) -> Labels:
    """Tell of the numbers that were read as data and may be codes.

    Return those whose labels show that they are no ratings.
    """
    likely = likely_codes(table)
    certain: Labels = {}
    doubtful: Labels = {}
    for name in table.columns.intersection(list(file.labels), sort=False):
        labels = {
            code: text for code, text in file.labels[name].items() if not isinstance(code, str)
        }
        values = set(table[name].dropna())
        non_answers = _non_answers(labels, values)
        others = (values | labels.keys()) - non_answers
        far = likely.pop(name, [])
        for code in sorted(values & labels.keys()):
            if code in non_answers:
                certain.setdefault(name, {})[code] = labels[code]
            elif not _is_answer(labels[code]) and (code in far or _is_detached(code, others)):
                doubtful.setdefault(name, {})[code] = labels[code]
        unlabelled = [code for code in far if code not in labels]
        if unlabelled:
            likely[name] = unlabelled

    # The remedy names the label, since the same number may be a true value in another column.
    if certain:
        file.notes.append(
            f"These codes are no ratings, and were read as data: {describe(certain)}. To take them "
            f"as missing, give --na {_labels_typed_out(certain)}"
        )
    if doubtful:
        file.notes.append(
            f"These codes stand apart from their scales, and were read as data: "
            f"{describe(doubtful)}. If they are no ratings, give --na {_labels_typed_out(doubtful)}"
        )
    if likely:
        spelled = sorted({f"{code:.10g}" for own in likely.values() for code in own})
        file.notes.append(
            f"{', '.join(spelled)} stands far from the other values in {listing(likely)}, and was "
            f"read as data. If it is a code for missing, give --na {' '.join(spelled)}"
        )
    return certain


def _labels_typed_out(codes: Labels) -> str:
    return typed_out(label for own in codes.values() for label in own.values())


def _non_answers(labels: Mapping[float, str], values: set[float]) -> set[float]:
    """Return the codes that their labels put outside a column's scale."""
    declining = {code for code, label in labels.items() if scales.is_non_answer(label)}
    undecided = {code for code, label in labels.items() if scales.is_undecided(label)}
    scale = (values | labels.keys()) - declining - undecided
    if not scale:
        return declining
    low = min(scale)
    high = max(scale)
    wording = " ".join(labels[code] for code in scale & labels.keys()).casefold()
    found = set()
    for code in declining | undecided:
        # "Does not apply" is a rating next to "Applies a little", as "Not sure" is to "Very sure".
        stem = re.findall(r"[^\W\d]+", labels[code].casefold())[-1][:STEM_LETTERS]
        shares_word = len(stem) == STEM_LETTERS and re.search(rf"\b{stem}", wording)
        ends_scale = shares_word and code in (low - 1, high + 1)
        is_middle = code not in declining and low < code < high
        if not (ends_scale or is_middle):
            found.add(code)
    return found


def _is_answer(label: str) -> bool:
    """Tell a label that is surely an answer, such as "Always" or "99 or more"."""
    return scales.is_rating(label) or bool(re.search(r"\d.*(or more|or older|over|\+)", label))


def _is_detached(code: float, values: set[float]) -> bool:
    """Tell a usual code that lies beyond a scale without joining it, as 8 does beyond 1 to 5."""
    scale = sorted(values - _LABELLED_CODES)
    if code not in _LABELLED_CODES or len(scale) < 2 or (np.diff(scale) != 1).any():
        return False
    # The code lies above the scale or below it, so at most one of these ranges has members.
    between = range(int(scale[-1]) + 1, int(code)) or range(int(code) + 1, int(scale[0]))
    return any(step not in values for step in between)


def likely_codes(table: pd.DataFrame) -> dict[str, list[float]]:
    """Return, by column, the usual codes for a missing value that stand far from the rest."""
    values = table.to_numpy()
    lowest_is_code = np.isin(np.fmin.reduce(values), LIKELY_CODES)
    highest_is_code = np.isin(np.fmax.reduce(values), _HIGH_CODES)
    found = {}
    for j in np.flatnonzero(lowest_is_code | highest_is_code):
        levels = np.unique(values[np.isfinite(values[:, j]), j])
        is_suspect = np.isin(levels, LIKELY_CODES)
        codes = levels[is_suspect]
        rest = levels[~is_suspect]
        if len(rest) < 2:
            continue
        # A code is far if it lies a whole range beyond the rest, or if only codes are negative.
        span = np.ptp(rest)
        far = (codes <= rest[0] - span) | (codes >= rest[-1] + span)
        far |= (codes < 0) & (rest[0] >= 0)
        far &= (np.abs(codes) > 2) | (rest[0] > 0 and len(rest) > 2)  # A scale may start at −2.
        if far.any():
            found[table.columns[j]] = codes[far].tolist()
    return found
