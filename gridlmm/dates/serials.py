"""Dates as serial numbers, QuantLib's and Excel's, so that a schedule is a few table look-ups."""

import datetime
import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from gridlmm.arrays import Ints
from gridlmm.dates.tenors import Tenor
from gridlmm.errors import InputError

EPOCH = np.datetime64("1899-12-30")
_ORDINAL = datetime.date(1899, 12, 30).toordinal()
_WEDNESDAY = 4  # a serial modulo 7
# A year inside QuantLib's range, which leaves room for lags and adjustments.
EARLIEST, LATEST = datetime.date(1902, 1, 1), datetime.date(2198, 1, 1)
SERIALS = datetime.date(2199, 12, 31).toordinal() - _ORDINAL


def to_serial(date: datetime.date) -> int:
    if not EARLIEST <= date < LATEST:
        raise InputError(f"{date} is outside the years {EARLIEST.year} to {LATEST.year - 1}.")
    return date.toordinal() - _ORDINAL


def to_date(serial: int) -> datetime.date:
    return datetime.date.fromordinal(int(serial) + _ORDINAL)


@dataclass(frozen=True, eq=False)
class Almanac:
    """By serial: `month` (0 is January 1899) and `day` in it. By month: its `first` and `last` serial."""

    month: Ints
    day: Ints
    first: Ints
    last: Ints


@cache
def almanac() -> Almanac:
    starts = (np.arange("1899-01", "2200-03", dtype="datetime64[M]") - EPOCH).astype(np.int64)
    month = np.repeat(np.arange(len(starts) - 1), np.diff(starts))[-starts[0] :][:SERIALS]
    return Almanac(month, np.arange(SERIALS) - starts[month] + 1, starts[:-1], starts[1:] - 1)


def whole_months(tenor: Tenor) -> int | None:
    """The months in a tenor of whole months or years, else None."""
    months = 12 * tenor.years
    return round(months) if tenor.unit in "MY" and abs(months - round(months)) < 1e-3 else None


def add_tenor(serial: int, tenor: Tenor) -> int:
    """The unadjusted date a tenor later. D counts calendar days here, and so does a fraction of a month."""
    if abs(tenor.years) < 300:
        if tenor.unit in "DW":
            later = serial + round(tenor.count * (7 if tenor.unit == "W" else 1))
            return to_serial(to_date(later))
        months = math.floor(12 * tenor.years + 1e-3)
        days = round((12 * tenor.years - months) * 365.25 / 12)
        table = almanac()
        month = table.month[serial] + months
        if 0 <= month < len(table.first):
            later = min(table.first[month] + table.day[serial] - 1, table.last[month]) + days
            return to_serial(to_date(later))
    raise InputError(f"{tenor} from {to_date(serial)} is outside the years {EARLIEST.year} to {LATEST.year - 1}.")


def third_wednesday(months: Ints | int) -> Ints:
    """The IMM date of each month, as `Almanac` numbers them."""
    first = almanac().first[months]
    return np.asarray(first + (_WEDNESDAY - first) % 7 + 14)


def next_imm_month(serial: int) -> int:
    """The first March, June, September or December whose IMM date is not before this one."""
    month = int(almanac().month[serial])
    month += (2 - month) % 3
    return month if third_wednesday(month) >= serial else month + 3
