"""Year fractions between serial dates."""

from functools import cache

import numpy as np

from gridlmm.arrays import Floats, Ints
from gridlmm.dates.serials import SERIALS, almanac

BASIS = {"ACT/360": 360.0, "ACT/365F": 365.0}


def year_fractions(day_count: str, start: Ints, end: Ints) -> Floats:
    """The accruals from `start` to `end` under one of `conventions.DAY_COUNTS`, as ISDA defines them."""
    if day_count in BASIS:
        return (end - start) / BASIS[day_count]
    if day_count == "ACT/ACT":
        return _calendar_years()[end] - _calendar_years()[start]
    days = _thirty_day_months()[end] - _thirty_day_months()[start]
    if day_count == "30/360":  # An end on the 31st stays, unless the start is a 30th or 31st.
        day = almanac().day
        days += (day[end] == 31) & (day[start] < 30)
    elif day_count != "30E/360":
        raise ValueError(f"{day_count} is not a day count.")
    return days / 360.0


@cache
def _thirty_day_months() -> Ints:
    return 30 * almanac().month + np.minimum(almanac().day, 30)


@cache
def _calendar_years() -> Floats:
    year, new_years = almanac().month // 12, almanac().first[::12]
    return np.asarray(year + (np.arange(SERIALS) - new_years[year]) / np.diff(new_years)[year])
