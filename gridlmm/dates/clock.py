"""The study's time: business days numbered from today, and their years and dates."""

import datetime
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from gridlmm.arrays import Floats, Ints
from gridlmm.dates.calendars import business_days, calendar_name
from gridlmm.dates.indexes import TERM, Index
from gridlmm.dates.markets import EXACT, Conventions, conventions_of
from gridlmm.dates.serials import EPOCH, SERIALS, add_tenor, to_serial
from gridlmm.dates.tenors import Tenor
from gridlmm.errors import InputError

DAYS_A_YEAR = 252
MAX_YEARS = 100


@dataclass(frozen=True)
class Clock:
    """Every event lies on a whole business day, numbered from today = 0, even where today is a holiday.

    Without a calendar, day k lies at k/252 years and tenors are exact. With one, time is Actual/365 Fixed.
    `calendar` may be any spelling that `market.calendar` takes, and is kept as the standard name.
    """

    calendar: str = "none"
    today: datetime.date | None = None

    def __post_init__(self) -> None:
        if isinstance(self.today, datetime.datetime):
            object.__setattr__(self, "today", self.today.date())
        if self.calendar.strip().lower() == "none":
            object.__setattr__(self, "calendar", "none")
            return
        object.__setattr__(self, "calendar", calendar_name(self.calendar))
        if self.today is None:
            raise InputError(
                f"market.calendar={self.calendar} needs a valuation date, and the curve has none. "
                "Set market.date, as in market.date=2024-06-28."
            )
        if not 1903 <= self.today.year <= 2095:
            raise InputError(f"market.date={self.today} should lie in the years 1903 to 2095.")

    @property
    def has_calendar(self) -> bool:
        return self.calendar != "none"

    @property
    def conventions(self) -> Conventions:
        """Those of the market's usual term rate."""
        return self.conventions_of(TERM)

    def conventions_of(self, index: Index) -> Conventions:
        return conventions_of(self.calendar, index) if self.has_calendar else EXACT

    @property
    def today_serial(self) -> int:
        if self.today is None:
            raise InputError("A date needs a valuation date to count from: set market.date.")
        return to_serial(self.today)

    @property
    def day_numbers(self) -> Ints:
        """By serial, the day of that date. A holiday goes to the next business day away from today."""
        return _day_numbers(self.calendar, self.today_serial)

    def serials(self, days: Ints) -> Ints:
        """The serial numbers of days. It needs a calendar."""
        serials, today = _day_serials(self.calendar, self.today_serial)
        return np.asarray(serials[np.asarray(days) + today])

    def times(self, days: Ints) -> Floats:
        """Years from today."""
        if not self.has_calendar:
            return np.asarray(days) / float(DAYS_A_YEAR)
        return (self.serials(days) - self.today_serial) / 365.0

    def dates(self, days: Ints) -> NDArray[np.datetime64] | None:
        return EPOCH + self.serials(days).astype("timedelta64[D]") if self.has_calendar else None

    def serial(self, when: Tenor | datetime.date) -> int:
        """The unadjusted date that `when` names. A tenor counts from today, and its D are business days."""
        if not isinstance(when, Tenor):
            return to_serial(when)
        if when.unit != "D":
            return add_tenor(self.today_serial, when)
        if not self.has_calendar or abs(when.years) > MAX_YEARS:
            return add_tenor(self.today_serial, Tenor(round(when.years * 365.25), "D"))
        return int(self.serials(np.array(when.days)))

    def day(self, when: Tenor | datetime.date) -> int:
        """The day of a date, negative in the past, or of a tenor from today, by the business-day rule."""
        if not isinstance(when, Tenor):
            return int(self.day_numbers[to_serial(when)])
        if not self.has_calendar or when.count == 0:
            return when.days
        adjusted = business_days(self.calendar).adjusted[self.conventions.business_day]
        day = int(self.day_numbers[adjusted[self.serial(when)]])
        return max(day, 1) if when.count > 0 else day

    def time(self, when: Tenor | datetime.date) -> float:
        """Years from today. A date is not moved to a business day; without a calendar it is Actual/365.25."""
        if not isinstance(when, Tenor):
            return (to_serial(when) - self.today_serial) / (365 if self.has_calendar else 365.25)
        return float(self.times(np.array(self.day(when)))) if self.has_calendar else when.years

    def next_days(self, other: "Clock", days: Ints) -> Ints:
        """The first of our days on or after each of the other clock's, which has the same today."""
        return np.asarray(days) if other.calendar == self.calendar else self.day_numbers[other.serials(days)]

    def latest_days(self, other: "Clock", days: Ints) -> Ints:
        """The last of our days on or before each of the other clock's, from today on."""
        return np.asarray(days) if other.calendar == self.calendar else self.day_numbers[other.serials(days) + 1] - 1

    def joined(self, other: "Clock") -> "Clock":
        """With the days that are business days for both."""
        names = dict.fromkeys(f"{self.calendar}+{other.calendar}".split("+"))
        return Clock("+".join(names), self.today)

    def tenor_days(self, tenor: Tenor, horizon: int) -> Ints:
        """The days 0, tenor, 2 tenor, ... up to the first at or after `horizon`: at least two periods."""
        if tenor.days < 1:
            raise InputError(f"model.tenor={tenor} should be at least one business day, as in 3M.")
        days, count = [0], 0
        while days[-1] < horizon or len(days) < 3:
            count += 1
            day = self.day(Tenor(count * tenor.count, tenor.unit))
            if day > days[-1]:
                days.append(day)
        return np.array(days, np.int64)


@lru_cache(maxsize=16)
def _day_serials(calendar: str, today: int) -> tuple[Ints, int]:
    serials = business_days(calendar).serials
    past = serials[serials < today]
    return np.concatenate([past, [today], serials[serials > today]]), len(past)


@lru_cache(maxsize=16)
def _day_numbers(calendar: str, today: int) -> Ints:
    every = np.arange(SERIALS)
    if calendar == "none":
        return np.asarray(np.rint((every - today) * (DAYS_A_YEAR / 365.25)), np.int64)
    serials, zero = _day_serials(calendar, today)
    past = np.searchsorted(serials, every[:today], "right") - 1
    return np.concatenate([past - zero, np.searchsorted(serials, every[today:]) - zero])
