"""The shift that a file's shifted Black volatilities are quoted for."""

import re
from collections.abc import Iterable

from gridlmm.errors import InputError
from gridlmm.readers.units import SCALES, unit_in
from gridlmm.tables.cells import WrittenNumber

_NUMBER = r"(?<![\d.,/-])(?P<number>\d+(?:[.,]\d+)?|\.\d+)(?![\d/-]|[.,]\d)[ _]?(?P<unit>%|pct|percent|bps?)?"
_NAME = r"(?:shift(?:ed)?|displace(?:d|ment)|sln)(?:[ _-](?:black|log-?normal|ln))?"
_PHRASES = (
    re.compile(rf"{_NAME}[ _]*(?P<stated>\((?:%|bps?)\))?(?:[ _:=(,;]|of|by|is)*{_NUMBER}(?![a-z])"),
    re.compile(rf"{_NUMBER}[ _-]*(?:shift|displace)"),
)
_LARGEST = 0.25


def as_shift(number: WrittenNumber, heading: str = "") -> float:
    """By its sign, else by the heading, else by its size."""
    by_size = "bp" if number.value > 20 else "percent" if number.value > 0.2 else "decimal"
    return number.value / SCALES[number.unit or unit_in(heading) or by_size]


def shift_in(texts: Iterable[str], name: str) -> float | None:
    """The shift that titles or headers state, as in `shift 3%` or `300bp displacement`."""
    shifts = set()
    for match in (match for text in texts for phrase in _PHRASES for match in phrase.finditer(text.lower())):
        value = float(match["number"].replace(",", "."))
        unit = unit_in(match["unit"] or match.groupdict().get("stated") or "")
        if unit or value <= 500:  # not a year
            shifts.add(as_shift(WrittenNumber(value, unit)))
    if len(shifts) > 1:
        raise InputError(
            f"{name} states several shifts: {sorted(shifts)}. Keep one, or give each quote its own in a column."
        )
    return require_usual(shifts.pop(), name) if shifts else None


def without_shifts(texts: Iterable[str]) -> str:
    """Joined, so that a shift's unit is not taken for the volatilities'."""
    joined = " ; ".join(texts).lower()
    for phrase in _PHRASES:
        joined = phrase.sub(" ", joined)
    return joined


def require_usual(shift: float, name: str) -> float:
    if not 0 <= shift <= _LARGEST:
        raise InputError(f"{name} states a shift of {shift:.0%}. Write it with its unit, as in 3% or 300bp.")
    return shift
