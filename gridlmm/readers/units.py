"""The units of rates and volatilities, and which of them a header states."""

import re

SCALES = {"decimal": 1.0, "percent": 100.0, "bp": 10_000.0}
"""What a value in each unit is divided by."""
_UNIT_WORDS = {
    "bp": re.compile(r"(?<![a-z\d])(?<!\d )(?:bps?|bpvol|basis[ _]?points?)(?![a-z])"),
    "percent": re.compile(r"(?<![\d.])(?<!\d )%|(?<![a-z])(?:per[ _]?cent(?:age)?|pct|pcpa|pro[zsc]ent)(?![a-z])"),
    "decimal": re.compile(r"(?:[(\[_]|\bin |\bunits?:? )decimals?(?![a-z])"),
}
_OTHER_UNITS = re.compile(r"‰|per ?mill?e|promille|\bticks\b|32nds|[x*\u00d7] ?10+\b|\b10+ ?[x*\u00d7]")


def other_unit_in(text: str) -> str | None:
    """A unit that is stated, and that is none of ours."""
    found = _OTHER_UNITS.search(text.lower())
    return found[0] if found else None


def unit_in(text: str) -> str | None:
    """The unit that a header or title states, if it states exactly one."""
    text = text.lower()
    units = [unit for unit, words in _UNIT_WORDS.items() if words.search(text)]
    return units[0] if len(units) == 1 else None
