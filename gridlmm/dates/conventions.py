"""Each currency's defaults for swaps, and the usual spellings of a convention."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from gridlmm.dates.tenors import Tenor


@dataclass(frozen=True)
class Conventions:
    """A market's defaults. Lags are in business days; `currency` is None where no market is known.

    Both legs of an overnight swap use `overnight_frequency` and `overnight_day_count`.
    """

    currency: str | None
    fixed_frequency: Tenor
    fixed_day_count: str
    float_frequency: Tenor
    float_day_count: str
    fixing_lag: int
    overnight_day_count: str
    overnight_payment_lag: int
    overnight_frequency: Tenor = Tenor(1, "Y")  # noqa: RUF009
    business_day: str = "modified_following"
    end_of_month: bool = False

    def __str__(self) -> str:
        return (
            f"fixed {self.fixed_frequency} {self.fixed_day_count}, floating {self.float_frequency} "
            f"{self.float_day_count}, fixing lag {self.fixing_lag}, overnight {self.overnight_frequency} "
            f"{self.overnight_day_count} with payment lag {self.overnight_payment_lag}, "
            f"{self.business_day.replace('_', ' ')}"
        )


_3M, _6M, _1Y = Tenor(3, "M"), Tenor(6, "M"), Tenor(1, "Y")

MARKETS = {
    market.currency: market
    for market in (
        Conventions("EUR", _1Y, "30/360", _6M, "ACT/360", 2, "ACT/360", 1),
        Conventions("USD", _6M, "30/360", _3M, "ACT/360", 2, "ACT/360", 2),
        Conventions("GBP", _6M, "ACT/365F", _6M, "ACT/365F", 0, "ACT/365F", 0),
        Conventions("NOK", _1Y, "30/360", _6M, "ACT/360", 2, "ACT/365F", 2),
        Conventions("JPY", _6M, "ACT/365F", _6M, "ACT/365F", 2, "ACT/365F", 2),
        Conventions("CHF", _1Y, "30/360", _6M, "ACT/360", 2, "ACT/360", 2),
        Conventions("SEK", _1Y, "30/360", _3M, "ACT/360", 2, "ACT/360", 1),
        Conventions("DKK", _1Y, "30/360", _6M, "ACT/360", 2, "ACT/360", 1),
        Conventions("CAD", _6M, "ACT/365F", _3M, "ACT/365F", 0, "ACT/365F", 1),
        Conventions("AUD", _6M, "ACT/365F", _6M, "ACT/365F", 0, "ACT/365F", 2),
        Conventions("NZD", _6M, "ACT/365F", _3M, "ACT/365F", 0, "ACT/365F", 2),
    )
}
GENERIC = Conventions(None, _1Y, "30/360", _6M, "ACT/360", 2, "ACT/360", 0)
# Without a calendar every accrual is a count of model days over 252.
EXACT = Conventions(None, _3M, "exact", _3M, "exact", 0, "exact", 0, _3M, "unadjusted")


def squash(text: str) -> str:
    """Lower case without spaces or punctuation, so that spellings of one word compare equal."""
    return re.sub(r"[\W_]+", "", text.casefold().replace("€", "e"))


def spellings(words: Mapping[str, Sequence[str]]) -> dict[str, str]:
    """From each word and its synonyms, squashed, to the word."""
    return {squash(spelling): word for word, others in words.items() for spelling in (*others, word)}


def _actual(*bases: str) -> list[str]:
    return [f"{actual}/{basis}" for actual in ("A", "ACT", "Actual") for basis in bases]


DAY_COUNTS = {
    "ACT/360": [*_actual("360"), "money market"],
    "ACT/365F": _actual("365", "365F", "365 Fixed"),
    "ACT/ACT": _actual("A", "ACT", "Actual", "ACT ISDA", "Actual ISDA"),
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
