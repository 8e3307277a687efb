"""The English words of rating scales, and of answers that are no ratings.

A scale maps each of its words to a rank, and only the order of the ranks matters. Two words share
a rank where their order is not certain, as with "occasionally" and "sometimes".
"""

import re
from functools import cache
from typing import NamedTuple


class Scale(NamedTuple):
    """The words that can occur together in one question's answers."""

    ranks: dict[str, int]  # By the words' keys.
    opposed: frozenset[str] = frozenset()  # The words that mirror others, such as "disagree".
    first: int = 1  # The number that the lowest answer gets.


# Each scale runs from lowest to highest. A bar joins the words of one rank.
_ORDERED = {
    "frequency": (
        "never|none of the time, almost never|hardly ever|very rarely|very seldom, "
        "rarely|seldom|infrequently|not often|a little of the time, "
        "sometimes|occasionally|some of the time|once in a while, "
        "about half the time|about half of the time|half the time, "
        "often|frequently|fairly often|quite often|a good bit of the time, "
        "very often|very frequently|usually|most of the time|mostly, "
        "almost always|nearly always, always|all of the time|all the time"
    ),
    "days": "not at all, several days, more than half the days, nearly every day",
    "calendar": (
        "never, less than once a year, yearly|annually|once a year, "
        "less than monthly|less than once a month|a few times a year|several times a year, "
        "monthly|once a month, a few times a month|several times a month, weekly|once a week, "
        "a few times a week|several times a week, almost daily|almost every day, "
        "daily|every day|once a day, several times a day"
    ),
    "quality": (
        "terrible|awful|extremely bad|extremely poor, very poor|very bad, poor|bad, "
        "below average|somewhat bad|fairly bad, "
        "fair|average|ok|okay|acceptable|adequate|satisfactory|neutral|neither good nor bad|"
        "neither good nor poor|neither poor nor good, "
        "above average|somewhat good|fairly good, good, very good, "
        "excellent|extremely good, outstanding|exceptional"
    ),
    "extent": (
        "not at all|none|very slightly or not at all, very little|very slightly, "
        "a little|a little bit|slightly, somewhat|some, moderately|a moderate amount, "
        "quite a bit|quite a lot|much, a lot|very, very much|a great deal, extremely|completely"
    ),
    "severity": "none|absent, minimal|very mild, mild, moderate, severe, very severe, extreme",
    "level": "none, very low, low, medium|moderate|average, high, very high",
    "change": (
        "much worse, worse, somewhat worse|slightly worse|a little worse, "
        "same|the same|about the same|no change|unchanged, "
        "somewhat better|slightly better|a little better, better, much better"
    ),
    "certainty": (
        "definitely not|definitely no, no, probably not|probably no, "
        "maybe|possibly|might or might not|sometimes, probably|probably yes, yes, "
        "definitely|definitely yes"
    ),
}
# These scales are made of a word, its opposites, and the degrees below.
_OPPOSITES = {
    "agree": ["disagree"],
    "satisfied": ["dissatisfied", "unsatisfied"],
    "likely": ["unlikely"],
    "important": ["unimportant"],
    "happy": ["unhappy"],
    "easy": ["difficult", "hard"],
    "true": ["untrue", "false"],
    "accurate": ["inaccurate"],
    "comfortable": ["uncomfortable"],
    "effective": ["ineffective"],
    "helpful": ["unhelpful"],
    "useful": ["useless"],
    "interested": ["uninterested"],
    "familiar": ["unfamiliar"],
    "concerned": ["unconcerned"],
    "confident": ["unconfident"],
    "positive": ["negative"],
    "approve": ["disapprove"],
    "support": ["oppose"],
}
# The degrees, from weakest to strongest. The empty one is the plain word, as in "agree".
_DEGREES = (
    "slightly|a little|mildly, somewhat|partly|partially|tend to, moderately, "
    "|fairly|quite|rather|mostly, very|strongly|highly, "
    "extremely|completely|totally|entirely|absolutely|definitely|very strongly"
)
# The ways to deny a word, from weakest to strongest.
_DENIALS = "not very|not so|not too|not really, not|do not|don't, not at all"
_MIDDLES = ("neutral", "neither", "undecided", "uncertain", "indifferent")

# Answers that give no rating, with a few from German, French, Spanish and Dutch surveys.
_NON_ANSWER = re.compile(
    r"(i )?((do ?n.?t|do not|does ?n.?t|does not) (know|remember|recall|(want|wish) to \w+)|"
    r"(can.?t|can ?not|could ?n.?t|unable to) (say|choose|tell|answer|remember|recall|judge|rate)|"
    r"(would )?(prefer(red|s)?|rather|choose) not( to)?( \w+)?|"
    r"refus(ed|al|es?)\b.*|declined? to \w+|(did|does) not (answer|respond)|"
    r"not (applicable|answered|asked|ascertained|available|stated|known|reported|in universe)\b.*|"
    r"(does ?n.?t|does not) apply|no (answer|response|reply|data)|(item )?non.?response|"
    r"unanswered|inapplicable|unknown|(system |user )?missing( value| data)?|(\w+ )?skip(ped)?|"
    r"dk|na|dkna|nap|iap|niu|ref|"
    r"wei(ss|ß) nicht|keine angabe|verweigert|ne sait pas|refus|no sabe|no contesta|weet niet)"
)
_UNDECIDED = re.compile(r"not sure|unsure|undecided|uncertain|no opinion|hard to say")
_CODE_IN_FRONT = re.compile(r"^[\[(]?-?\d+[\]).:=\s-]*")


def key(word: str) -> str:
    """Spell an answer without what people vary: case, spaces, and punctuation between words."""
    return re.sub(r"[\s_'’]|(?<=[^\W\d])[-,](?=\s?[^\W\d])|(?<=\w)\.$", "", word.casefold())


def _ranked(text: str, start: int = 0) -> dict[str, int]:
    """Parse a scale that is written as in `_ORDERED`, and return each word's rank by its key."""
    groups = enumerate(text.split(", "), start)
    return {key(word): rank for rank, words in groups for word in words.split("|")}


def _graded(word: str, opposites: list[str]) -> Scale:
    """Build a scale such as that from "strongly disagree" to "strongly agree"."""
    ranks = dict.fromkeys(_MIDDLES, 0)
    opposed = set()
    for degree, rank in _ranked(_DEGREES, 1).items():
        # The degree may also follow, as in "agree strongly".
        ranks[degree + word] = ranks[word + degree] = rank
        for opposite in opposites:
            ranks[degree + opposite] = ranks[opposite + degree] = -rank
            opposed |= {degree + opposite, opposite + degree}
    for denial, rank in _ranked(_DENIALS, 1).items():
        ranks[denial + word] = -2 * rank  # "Not likely" then ties with "unlikely".
    ranks[f"not{word}atall"] = ranks[f"notatall{word}"]
    for opposite in opposites:
        for joint in ("nor", "or"):
            ranks[f"neither{word}{joint}{opposite}"] = 0
            ranks[f"neither{opposite}{joint}{word}"] = 0
    return Scale(ranks, frozenset(opposed))


SCALES = {
    "yes or no": Scale(_ranked("no|n, yes|y"), first=0),
    **{name: Scale(_ranked(text)) for name, text in _ORDERED.items()},
    **{word: _graded(word, opposites) for word, opposites in _OPPOSITES.items()},
}
_WORDS = frozenset(word for scale in SCALES.values() for word in scale.ranks)


def is_rating(word: str) -> bool:
    """Tell whether a word or phrase belongs to any of the scales."""
    return key(word) in _WORDS


@cache
def is_non_answer(label: str) -> bool:
    """Tell a label that gives no rating, such as "Don't know" or "9. Refused"."""
    return any(_NON_ANSWER.fullmatch(part) for part in _phrases(label))


def is_undecided(label: str) -> bool:
    """Tell a label such as "Not sure", which is the middle of some scales and outside others."""
    return any(_UNDECIDED.fullmatch(part) for part in _phrases(label))


def _phrases(label: str) -> list[str]:
    """Split a label such as "8. DK/Refused (volunteered)" into what it says.

    A label that also names a rating, such as "Neutral / don't know", gives no phrases.
    """
    text = _CODE_IN_FRONT.sub("", " ".join(label.casefold().replace("_", " ").split()))
    text = re.sub(r"\bn[/.]a\b", "na", text)
    phrases = [part.strip(" .") for part in re.split(r"[/,;:()\[\]]| or | [-–] ", text)]
    if any(is_rating(part) and not _UNDECIDED.fullmatch(part) for part in phrases):
        return []
    return phrases
