"""The usual spellings of a convention."""

import re
from collections.abc import Mapping, Sequence


def squash(text: str) -> str:
    """Lower case without spaces or punctuation, so that spellings of one word compare equal."""
    return re.sub(r"[\W_]+", "", text.casefold().replace("€", "e"))


def spellings(words: Mapping[str, Sequence[str]]) -> dict[str, str]:
    """From each word and its synonyms, squashed, to the word."""
    return {squash(spelling): word for word, others in words.items() for spelling in (*others, word)}


def _actual(*bases: str) -> list[str]:
    return [f"{actual}/{basis}" for actual in ("A", "ACT", "Actual") for basis in bases]


ICMA = "ACT/ACT ICMA"  # it counts in coupon periods, and so needs the schedule
DAY_COUNTS = {
    "ACT/360": [*_actual("360"), "money market"],
    "ACT/365F": _actual("365", "365F", "365 Fixed"),
    "ACT/ACT": _actual("A", "ACT", "Actual", "ACT ISDA", "Actual ISDA"),
    ICMA: _actual("ACT ICMA", "Actual ICMA", "ACT ISMA", "Actual ISMA", "ACT Bond", "Actual Bond"),
    "30/360": ["30/360 bond basis", "30/360 ISDA", "bond basis", "360/360", "30A/360", "Thirty360"],
    "30E/360": ["30E/360 Eurobond basis", "Eurobond basis", "30/360 European", "30/360 ICMA", "30/360E"],
}
BUSINESS_DAY_RULES = {
    "modified_following": ["MF", "mod following", "mod follow", "mod foll", "modified follow"],
    "following": ["F", "follow", "foll"],
    "modified_preceding": ["MP", "mod preceding", "mod prec"],
    "preceding": ["P", "prec", "previous"],
    "unadjusted": ["U", "none", "no adjustment", "unadj"],
}
STUBS = {
    "short_front": [
        "front",
        "short",
        "short first",
        "short initial",
        "short start",
        "front short",
        "backward",
    ],
    "long_front": ["long first", "long initial", "long start", "front long"],
    "short_back": ["back", "short last", "short final", "short end", "back short", "forward"],
    "long_back": ["long last", "long final", "long end", "back long"],
}
