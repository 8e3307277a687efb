"""Read ratings that are written in words, such as "Agree", as ordered numbers.

A column is read only where the order of its words is certain. A *coding* maps each of a column's
distinct cells to its number, or to `NAN` for an answer such as "Don't know".
"""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from itertools import zip_longest

from convexgraph.errors import listing
from convexgraph.files import numbers, scales
from convexgraph.files.scales import SCALES, Scale, key
from convexgraph.files.sheet import Sheet

Levels = Sequence[Sequence[str]]  # The user's scales, each from lowest to highest.
Coding = dict[str, float]  # The number for each distinct cell of a column.
MOST_LEVELS = 12  # The longest usual scale runs from 0 to 10.
LONGEST_CODE = 4  # Characters. A longer number is no rating, and no code such as -999.
MOST_HEADINGS = 4  # Above one column.
SAMPLE_ROWS = 200  # The rows that are searched for ratings before the header is known.
NAN = float("nan")  # Codings use this one object, so `is NAN` finds their missing values.
_WORDS = r"(?P<words>[^\W\d].*?)"
_NUMBER = r"(?P<number>[-+]?\d{1,3})"
_NUMBERED = [
    re.compile(rf"[(\[]?{_NUMBER}\s*[-–—.:=)\]]+\s*{_WORDS}"),  # 1 - Never
    re.compile(rf"{_NUMBER}\s*\({_WORDS}\)"),  # 1 (Never)
]
# Names and measurements have these forms too, so they count only with a scale's words.
_LOOSELY_NUMBERED = [
    re.compile(rf"{_NUMBER}\s+{_WORDS}"),  # 1 Never
    re.compile(rf"{_WORDS}\s*[(\[]{_NUMBER}[)\]]"),  # Never (1)
]


def find_answers(file: Sheet, levels: Levels) -> set[str]:
    """Return the words in a file that are ratings, so that they can count as values.

    This runs before the header is known. It looks for columns that mostly hold values, among them
    ratings that repeat. A heading such as "High" above a column of prices is therefore no answer.
    """
    given = {_given_key(word) for scale in levels for word in scale}
    answers = set()
    for column in zip_longest(*file.rows[:SAMPLE_ROWS], fillvalue=""):
        if not any(map(str.isalpha, "".join(column[1:]).replace("e", ""))):  # Numbers, as 1e-3.
            continue
        counts = Counter(_below_headings(numbers.present(column)))
        words = [cell for cell in counts if numbers.is_text(cell)]
        known = {word for word in words if _given_key(word) in given or _is_known(word)}
        numbered = {word for word in words if counts[word] > 1 and _split_number(word)}
        is_among_numbers = known and len(counts) > len(words)
        if len({key(word) for word in known}) > 1 or is_among_numbers or numbered:
            found = known | numbered
            others = sum(counts[word] for word in words if word not in found)
            if 2 * others < counts.total():
                answers |= found
    return answers


def _below_headings(cells: list[str]) -> list[str]:
    """Leave out the words above measurements, such as the ticker LOW above its prices."""
    first = next((at for at, cell in enumerate(cells) if numbers.is_number(cell)), 0)
    are_measured = any(numbers.is_number(cell) and len(cell) > LONGEST_CODE for cell in cells)
    return cells[first:] if are_measured and first <= MOST_HEADINGS else cells


def could_be_groups(words: Iterable[str]) -> bool:
    """Tell words that name groups of rows as often as they rate, such as "low" or "1 - control"."""
    return all(key(word) in SCALES["level"].ranks or not _is_known(word) for word in words)


def codings(file: Sheet, columns: Mapping[str, set[str]], levels: Levels) -> dict[str, Coding]:
    """Return the numbers for each column whose answers have a certain order, and note them.

    `columns` holds each column's distinct cells. The user's `levels` come first, then numbers that
    are written beside the words, and then the known scales.
    """
    found: dict[str, Coding] = {}
    for name, cells in columns.items():
        coding = _by_given_levels(cells, levels)
        if coding is None:
            coding = _by_own_numbers(cells)
        if coding is not None:
            found[name] = coding
    found |= _by_known_scales({name: cells for name, cells in columns.items() if name not in found})
    _note_codings(file, {name: found[name] for name in columns if name in found})
    return found


def _given_key(word: str) -> str:
    """Normalise a word of the user's levels. Its punctuation stays, as in "A+" and "A-"."""
    return "".join(word.casefold().replace("’", "'").split())


def _is_known(cell: str) -> bool:
    """Tell whether a cell, without any number beside its words, is a known rating or non-answer."""
    numbered = _split_number(cell)
    words = numbered[1] if numbered else cell
    return scales.is_rating(words) or scales.is_non_answer(words)


def _is_unanswered(cell: str) -> bool:
    return numbers.is_missing(cell) or scales.is_non_answer(cell)


def _split_number(cell: str) -> tuple[int, str] | None:
    """Split a cell such as "1 - Never" into its number and its words."""
    for pattern in (*_NUMBERED, *_LOOSELY_NUMBERED):
        match = pattern.fullmatch(cell.replace("−", "-"))
        if match is None:
            continue
        words = match["words"]
        if pattern in _NUMBERED or scales.is_rating(words) or scales.is_non_answer(words):
            return int(match["number"]), words
    return None


def _by_given_levels(cells: set[str], levels: Levels) -> Coding | None:
    """Return the coding by the first of the user's scales that has all of a column's answers."""
    for scale in levels:
        ranks = {_given_key(word): rank for rank, word in enumerate(scale, 1)}
        rated = {cell for cell in cells if _given_key(cell) in ranks}
        if rated and all(map(_is_unanswered, cells - rated)):
            return {cell: ranks.get(_given_key(cell), NAN) for cell in cells}
    return None


def _by_own_numbers(cells: set[str]) -> Coding | None:
    """Read "1 - Never" as 1. Often only the ends of a scale have words."""
    coding: Coding = {}
    pairs = set()
    for cell in cells:
        if _is_unanswered(cell):
            coding[cell] = NAN
        elif re.fullmatch(r"-?\d{1,2}", cell):
            coding[cell] = int(cell)
        elif numbered := _split_number(cell):
            coding[cell] = numbered[0]
            pairs.add((numbered[0], key(numbered[1])))
        else:
            return None
    # Numbers and words must go one to one, which they do not in "1-Jan" and "2-Jan".
    is_paired = len(dict(pairs)) == len({words for _, words in pairs}) == len(pairs)
    count = len({number for number in coding.values() if number is not NAN})
    return coding if pairs and is_paired and count <= MOST_LEVELS else None


def _by_known_scales(columns: Mapping[str, set[str]]) -> dict[str, Coding]:
    """Number the words of all the columns on one scale together.

    A word then has the same number in every column, even where a column lacks some of the levels.
    """
    fitting = {
        name: [title for title, scale in SCALES.items() if _fits(cells, scale)]
        for name, cells in columns.items()
    }
    # A column with few words may fit several scales. It takes the one that most columns need.
    needed = Counter(titles[0] for titles in fitting.values() if len(titles) == 1)
    members: dict[str, list[str]] = {}
    for name, titles in fitting.items():
        if titles:
            title = "yes or no" if "yes or no" in titles else max(titles, key=needed.__getitem__)
            members.setdefault(title, []).append(name)

    found = {}
    for title, names in members.items():
        used = {key(cell) for name in names for cell in columns[name]}
        numbering = _numbering(used, SCALES[title])
        if len(set(numbering.values())) > 1:  # A lone word, such as "good", is not yet a rating.
            for name in names:
                found[name] = {cell: numbering.get(key(cell), NAN) for cell in columns[name]}
    return found


def _fits(cells: set[str], scale: Scale) -> bool:
    """Tell whether a scale has all of a column's answers, and puts them in a certain order."""
    rated = {cell for cell in cells if key(cell) in scale.ranks}
    if all(map(numbers.is_missing, rated)) or not all(map(_is_unanswered, cells - rated)):
        return False
    words = {key(cell) for cell in rated}
    words -= {word[0] for word in words & {"yes", "no"}}  # "Y" is only short for "yes".
    return len({scale.ranks[word] for word in words}) == len(words)


def _numbering(used: set[str], scale: Scale) -> dict[str, float]:
    """Number the ranks that occur, in steps of 1."""
    words = used & scale.ranks.keys()
    ranks = {scale.ranks[word] for word in words}
    if words & scale.opposed:
        # Such a scale is symmetric, so "strongly agree" shows that "strongly disagree" was offered.
        above = {rank for rank in ranks if rank > 0}
        below = {-rank for rank in ranks if rank < 0}
        if above <= below or below <= above:
            ranks |= {-rank for rank in ranks}
    order = sorted(ranks)
    return {word: scale.first + order.index(scale.ranks[word]) for word in words}


def _note_codings(file: Sheet, found: dict[str, Coding]) -> None:
    """Write one note for each group of columns that agree on their words' numbers."""
    groups: list[tuple[list[str], dict[float, str]]] = []
    unanswered: dict[str, list[str]] = {}
    for name, coding in found.items():
        legend = {number: cell for cell, number in sorted(coding.items()) if number is not NAN}
        for names, shared in groups:
            common = legend.keys() & shared.keys()
            if common and all(key(legend[number]) == key(shared[number]) for number in common):
                names.append(name)
                shared.update(legend | shared)
                break
        else:
            groups.append(([name], legend))
        words = [cell for cell in numbers.present(sorted(coding)) if coding[cell] is NAN]
        if words:
            unanswered[name] = words
    for names, legend in groups:
        pairs = ", ".join(f"{legend[number]!r} = {number:g}" for number in sorted(legend))
        note = f"Read the ratings in {listing(names)} as numbers: {pairs}; see --levels."
        file.notes.append(note)
    if unanswered:
        words = sorted({word for own in unanswered.values() for word in own})
        file.notes.append(f"Read {listing(words)} as missing, in {listing(unanswered)}.")
