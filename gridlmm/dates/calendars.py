"""QuantLib's calendars by name, as tables of business days."""

import difflib
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from gridlmm.arrays import Bools, Ints
from gridlmm.dates.conventions import spellings, squash
from gridlmm.dates.serials import SERIALS, almanac
from gridlmm.errors import InputError
from gridlmm.libraries import on_first_use

ql = on_first_use("QuantLib")

_ALIASES = {
    "TARGET": ["EUR", "euro", "euro area", "eurozone", "TARGET2", "T2", "EUTA", "TGT", "EU", "ECB"],
    # SOFR is published on these days, so that a file of its fixings has no gaps.
    "UnitedStates.SOFR": ["UnitedStates", "US", "USA", "USD", "SOFR", "USGS"],
    "UnitedStates.FederalReserve": ["New York", "USNY", "NYC", "Fed"],
    "UnitedStates.NYSE": ["NYSE"],
    "UnitedKingdom": ["UK", "GB", "GBP", "London", "GBLO", "Great Britain"],
    "Norway": ["NO", "NOK", "Oslo", "NOOS"],
    "Japan": ["JP", "JPY", "Tokyo", "JPTO"],
    "Switzerland": ["CH", "CHF", "Zurich", "CHZU"],
    "Sweden": ["SE", "SEK", "Stockholm", "SEST"],
    "Denmark": ["DK", "DKK", "Copenhagen", "DKCO"],
    "Canada": ["CA", "CAD", "Toronto", "CATO"],
    "Australia": ["AU", "AUD", "Sydney", "AUSY"],
    "NewZealand": ["NZ", "NZD"],
    "Brazil": ["BRL"], "China.IB": ["CNY"], "CzechRepublic": ["CZK", "Czechia"], "HongKong": ["HK", "HKD"],
    "Hungary": ["HUF"], "Iceland": ["ISK"], "India": ["INR"], "Israel": ["ILS"], "Mexico": ["MXN"],
    "Poland": ["PLN"], "Singapore": ["SGD"], "SouthAfrica": ["ZAR"], "SouthKorea": ["KRW", "Korea"],
    "Turkey": ["TRY"], "WeekendsOnly": ["weekends", "weekdays"],
}  # fmt: skip
_CURRENCIES = {
    "UnitedStates": "USD", "UnitedKingdom": "GBP", "Norway": "NOK", "Japan": "JPY", "Switzerland": "CHF",
    "Sweden": "SEK", "Denmark": "DKK", "Canada": "CAD", "Australia": "AUD", "NewZealand": "NZD",
} | dict.fromkeys(
    ["TARGET", "Austria", "Croatia", "Finland", "France", "Germany", "Italy", "Malta", "Montenegro",
     "Slovakia", "Slovenia"], "EUR",
)  # fmt: skip


@cache
def calendar_names() -> dict[str, str]:
    """From each squashed spelling to a name such as Norway or UnitedStates.NYSE."""
    names = []
    for kind in ql.Calendar.__subclasses__():
        if kind not in (ql.JointCalendar, ql.BespokeCalendar):
            markets = [key for key, value in vars(kind).items() if isinstance(value, int) and key[0] != "_"]
            names += [kind.__name__, *(f"{kind.__name__}.{market}" for market in markets)]
    known = {squash(name): name for name in names} | spellings(_ALIASES)
    for short, country in (("us", "UnitedStates."), ("uk", "UnitedKingdom.")):
        known |= {short + squash(name[len(country) :]): name for name in names if name.startswith(country)}
    return known


def calendar_name(text: str) -> str:
    """The standard name of a calendar, or of several joined by +."""
    known = calendar_names()
    for part in text.split("+"):
        if squash(part) not in known:
            close = dict.fromkeys(known[key] for key in difflib.get_close_matches(squash(part), known))
            raise InputError(
                f"market.calendar={text} is not a calendar."
                + (f" Did you mean {' or '.join(close)}?" if close else "")
                + " Give none, a currency (EUR, USD, GBP, NOK) or a calendar of QuantLib (TARGET, Norway, "
                "UnitedStates.NYSE)."
            )
    return "+".join(known[squash(part)] for part in text.split("+"))


def calendar_currency(name: str) -> str | None:
    """That of the first, where several are joined."""
    return _CURRENCIES.get(name.split("+")[0].split(".")[0])


def quantlib_calendar(name: str) -> Any:
    first, _, others = calendar_name(name).partition("+")
    country, _, market = first.partition(".")
    kind = getattr(ql, country)
    calendar = kind(getattr(kind, market)) if market else kind()
    return ql.JointCalendar(calendar, quantlib_calendar(others)) if others else calendar


@dataclass(frozen=True, eq=False)
class BusinessDays:
    """A calendar as tables.

    Attributes:
        serials: the business days, in order.
        rank: by serial, the place in `serials` of the first business day on or after it.
        adjusted: for each business-day rule and by serial, the serial that it moves to.
    """

    serials: Ints
    rank: Ints
    adjusted: dict[str, Ints]

    def later(self, dates: Ints, lag: int) -> Ints:
        """The `lag`-th business day after each date; for 0, the first on or after it."""
        return self.serials[self.rank[dates + 1] + (lag - 1) if lag else self.rank[dates]]


_tables: dict[str, BusinessDays] = {}  # by QuantLib's name


def _open_days(calendar: Any) -> Bools:
    is_open = np.arange(SERIALS) % 7 > 1
    for year in range(1901, 2200):
        first, last = ql.Date(1, 1, year), ql.Date(30 if year == 2199 else 31, 12, year)
        try:
            closed = calendar.holidayList(first, last, True)
        except RuntimeError:  # Some exchanges have no calendar before a certain year: weekdays stand in.
            continue
        is_open[first.serialNumber() : last.serialNumber() + 1] = True
        is_open[[date.serialNumber() for date in closed]] = False
    return is_open


@cache
def business_days(name: str) -> BusinessDays:
    """The tables for a standard name."""
    if "+" in name:  # quicker than asking QuantLib again
        open_days = [np.bincount(business_days(part).serials, minlength=SERIALS) for part in name.split("+")]
        return _tabulate(np.asarray(np.all(open_days, axis=0)))
    return tabulated(quantlib_calendar(name))


def tabulated(calendar: Any) -> BusinessDays:
    """The tables for one of QuantLib's calendars."""
    if calendar.name() not in _tables:
        _tables[calendar.name()] = _tabulate(_open_days(calendar))
    return _tables[calendar.name()]


def _tabulate(is_open: Bools) -> BusinessDays:
    serials, every, month = np.flatnonzero(is_open), np.arange(SERIALS), almanac().month
    so_far = np.cumsum(is_open)
    rank = np.minimum(so_far - is_open, len(serials) - 1)
    following, preceding = serials[rank], serials[np.maximum(so_far - 1, 0)]
    adjusted = {
        "following": following,
        "preceding": preceding,
        "modified_following": np.where(month[following] == month, following, preceding),
        "modified_preceding": np.where(month[preceding] == month, preceding, following),
        "unadjusted": every,
    }
    return BusinessDays(serials, rank, adjusted)
