"""The conventions of an index and of its swaps.

An index's day count, fixing lag, calendar and month-end rule are QuantLib's, where it has the index. The swaps' are
those of OpenGamma's Strata and of rateslib, but for DKK, which neither has.
"""

from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from gridlmm.dates.calendars import BusinessDays, business_days, calendar_currency, tabulated
from gridlmm.dates.indexes import FAMILIES, Index
from gridlmm.dates.tenors import Tenor
from gridlmm.libraries import on_first_use

ql = on_first_use("QuantLib")

_3M, _6M, _1Y = Tenor(3, "M"), Tenor(6, "M"), Tenor(1, "Y")
_DAY_COUNTS = {"Actual/360": "ACT/360", "Actual/365 (Fixed)": "ACT/365F"}


@dataclass(frozen=True)
class Conventions:
    """Of an index and its standard swap. Lags are in business days; `currency` is None where no market is known.

    `quotes_roll_on_month_ends` holds for a quote that starts on a month's last business day. `fixing_days` is None
    where the index is published on the study's own business days.
    """

    currency: str | None
    day_count: str
    fixing_lag: int
    float_frequency: Tenor
    fixed_frequency: Tenor
    fixed_day_count: str
    spot_lag: int
    payment_lag: int
    quotes_roll_on_month_ends: bool = False
    fixing_days: BusinessDays | None = None
    business_day: str = "modified_following"

    def __str__(self) -> str:
        return (
            f"fixed {self.fixed_frequency} {self.fixed_day_count}, floating {self.float_frequency} {self.day_count}, "
            f"fixing lag {self.fixing_lag}, payment lag {self.payment_lag}, {self.business_day.replace('_', ' ')}"
        )


class _Market(NamedTuple):
    """A currency's usual term rate and its swaps, and then its usual overnight rate and those."""

    term: str | None
    tenor: Tenor
    fixed_frequency: Tenor
    fixed_day_count: str
    spot_lag: int
    overnight: str | None
    overnight_spot_lag: int
    overnight_payment_lag: int
    overnight_frequency: Tenor = _1Y


_MARKETS = {
    "EUR": _Market("EURIBOR", _6M, _1Y, "30/360", 2, "ESTR", 2, 1),
    "USD": _Market("LIBOR", _3M, _6M, "30/360", 2, "SOFR", 2, 2),
    "GBP": _Market("LIBOR", _6M, _6M, "ACT/365F", 0, "SONIA", 0, 0),
    "NOK": _Market("NIBOR", _6M, _1Y, "30/360", 2, "NOWA", 2, 2),
    "JPY": _Market("TIBOR", _6M, _6M, "ACT/365F", 2, "TONA", 2, 2),
    "CHF": _Market("LIBOR", _6M, _1Y, "30/360", 2, "SARON", 2, 2),
    "SEK": _Market("STIBOR", _3M, _1Y, "30/360", 2, "SWESTR", 2, 1),
    "DKK": _Market("CIBOR", _6M, _1Y, "30/360", 2, "DESTR", 2, 1),
    "CAD": _Market("CDOR", _3M, _6M, "ACT/365F", 0, "CORRA", 1, 1, _6M),
    "AUD": _Market("BBSW", _6M, _6M, "ACT/365F", 1, "AONIA", 1, 2),
    "NZD": _Market("BKBM", _3M, _6M, "ACT/365F", 2, "NZIONA", 2, 2),
}
_GENERIC = _Market(None, _6M, _1Y, "30/360", 2, None, 2, 0)
_ON_365_DAYS = ("NOWA", "SORA", "Term SONIA", "Term TONA", "Term CORRA")  # of those that QuantLib lacks
# Without a calendar every accrual is a count of model days over 252.
EXACT = Conventions(None, "exact", 0, _3M, _3M, "exact", 0, 0, business_day="unadjusted")


def usual_family(currency: str | None, *, overnight: bool) -> str | None:
    """What `term` or `overnight` alone means in this currency."""
    market = _MARKETS.get(currency or "", _GENERIC)
    return market.overnight if overnight else market.term


@cache
def conventions_of(calendar: str, index: Index) -> Conventions:
    """An index without a family has the conventions of its market's usual one, on the days of `calendar`."""
    currency = index.currency or calendar_currency(calendar)
    market = _MARKETS.get(currency or "", _GENERIC)
    family = index.family or usual_family(currency, overnight=index.overnight)
    day_count, lag = "ACT/365F" if family in _ON_365_DAYS else "ACT/360", 0 if index.overnight else 2
    month_ends, fixing_days = index.overnight, None
    if theirs := _quantlib_index(family, currency):
        day_count, lag = _DAY_COUNTS[theirs.dayCounter().name()], theirs.fixingDays()
        month_ends = index.overnight or theirs.endOfMonth()
        if index.family:
            fixing_days = _other_days(calendar, index.family, currency)
    elif family == "Term SONIA":
        lag = 0
    known = currency if market is not _GENERIC else None
    if index.overnight:
        frequency, lags = market.overnight_frequency, (market.overnight_spot_lag, market.overnight_payment_lag)
        return Conventions(known, day_count, lag, frequency, frequency, day_count, *lags, month_ends, fixing_days)
    fixed = market.fixed_frequency, market.fixed_day_count
    if currency in ("GBP", "AUD") and index.family and index.tenor and index.tenor.years == 0.25:
        fixed = _3M, market.fixed_day_count
    spot_lag = market.spot_lag if known else lag
    return Conventions(known, day_count, lag, index.tenor or market.tenor, *fixed, spot_lag, 0, month_ends, fixing_days)


def _quantlib_index(family: str | None, currency: str | None) -> Any:
    known = FAMILIES.get(family or "")
    if known is None or known.quantlib is None:
        return None
    if known.overnight:
        return getattr(ql, known.quantlib)()
    kind = getattr(ql, known.quantlib if known.currency else f"{currency}{known.quantlib}", None)
    return kind and kind(ql.Period(3, ql.Months))


@cache
def _other_days(calendar: str, family: str, currency: str | None) -> BusinessDays | None:
    own = tabulated(_quantlib_index(family, currency).fixingCalendar())
    return None if np.array_equal(own.serials, business_days(calendar).serials) else own
