"""Lengths of time as the market spells them: 3M, 10 Yr, 7Y1M, ON."""

import math
import re
from dataclasses import dataclass
from typing import Literal

Unit = Literal["D", "W", "M", "Y"]

_PER_YEAR: dict[Unit, float] = {"D": 252, "W": 252 / 5, "M": 12, "Y": 1}
_SPELLINGS: dict[Unit, str] = {
    "D": "d bd day days dag dager dagar tag tage jour jours",
    "W": "w wk wks week weeks uke uker vecka veckor woche wochen semaine semaines",
    "M": "m mo mos mon mth mths mnth month months mnd måned måneder mån månad månader monat monate mois "
    "mes meses mesi ヶ月 か月 月",
    "Y": "y yr yrs year years år j jahr jahre jahren jaar a an ans año años anno anni 年",
}
UNITS: dict[str, Unit] = {word: unit for unit, words in _SPELLINGS.items() for word in words.split()}

_OVERNIGHT = {"on", "o/n", "o.n.", "overnight"}
_NUMBER = r"(?:\d+(?:[.,]\d*)?|[.,]\d+)"
_BARE = re.compile(rf"{_NUMBER}(?:e[+-]?\d{{1,2}})?")
_PART = re.compile(rf"({_NUMBER})[\s_-]*([^\W\d_]+)\.?[\s,_]*")
_ONES = "one two three four five six seven eight nine"
_TEENS = "ten eleven twelve thirteen fourteen fifteen sixteen seventeen eighteen nineteen"
_TENS = "twenty thirty forty fifty sixty"
_NUMBER_WORDS = {word: number for number, word in enumerate(f"{_ONES} {_TEENS}".split(), 1)} | {
    word: 10 * number for number, word in enumerate(_TENS.split(), 2)
}
_SPELT = re.compile(
    rf"\b(?:(?:{_TENS.replace(' ', '|')})[ -](?:{_ONES.replace(' ', '|')})|{'|'.join(_NUMBER_WORDS)})"
    r"(?=[ -](?:day|week|month|year)s?\b)"
)


@dataclass(frozen=True)
class Tenor:
    """A count of business days, weeks, months or years. A negative count lies in the past."""

    count: float
    unit: Unit

    @property
    def years(self) -> float:
        """The length without a calendar: 1D = 1/252, 1W = 5/252, 1M = 1/12."""
        return self.count * 5 / 252 if self.unit == "W" else self.count / _PER_YEAR[self.unit]

    @property
    def days(self) -> int:
        """The nearest whole number of business days, at 252 to a year."""
        return int(math.copysign(math.floor(abs(self.years) * 252 + 0.5 + 1e-9), self.count))

    def __str__(self) -> str:
        return f"{self.count:g}{self.unit}"


def parse_tenor(text: str) -> Tenor | None:
    """Read `3M`, `1.5 Mo`, `12 months`, `7Y1M`, `P3M`, `-6M`, `ON` or a bare number of years; else None."""
    text = in_digits(text.strip().lower().replace("\N{MINUS SIGN}", "-"))
    if text in _OVERNIGHT:
        return Tenor(1, "D")
    sign = -1 if text.startswith("-") else 1
    text = text[1:].lstrip() if text.startswith(("-", "+")) else text
    if len(text) > 40:
        return None
    if _BARE.fullmatch(text):
        return Tenor(sign * _count(text), "Y")

    parts: dict[Unit, float] = {}
    position = 1 if text.startswith("p") else 0  # ISO 8601 periods
    while position < len(text):
        match = _PART.match(text, position)
        if not match or match[2] not in UNITS or UNITS[match[2]] in parts:
            return None
        parts[UNITS[match[2]]] = _count(match[1])
        position = match.end()
    if len(parts) == 1:
        ((unit, count),) = parts.items()
        return Tenor(sign * count, unit)
    if parts.keys() == {"Y", "M"}:
        return Tenor(sign * (12 * parts["Y"] + parts["M"]), "M")
    if parts.keys() == {"W", "D"}:
        return Tenor(sign * (5 * parts["W"] + parts["D"]), "D")
    return None


def in_digits(text: str) -> str:
    """Lower-case text with `three-month` or `twenty five years` as 3-month or 25 years."""
    return _SPELT.sub(lambda found: str(sum(_NUMBER_WORDS[word] for word in re.split(r"[ -]", found[0]))), text)


def _count(text: str) -> float:
    number = float(text.replace(",", "."))
    return int(number) if number.is_integer() else number
