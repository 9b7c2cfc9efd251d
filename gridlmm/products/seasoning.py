"""What past fixings say about a leg's periods."""

import datetime
from collections.abc import Sequence

import numpy as np

from gridlmm.arrays import Floats, Ints
from gridlmm.dates.calendars import business_days
from gridlmm.dates.day_counts import BASIS
from gridlmm.dates.schedule import Rules, Schedule, fixing_date
from gridlmm.dates.serials import to_date
from gridlmm.errors import InputError
from gridlmm.products.context import Context


def term_fixings(periods: Schedule, rules: Rules, context: Context, *, everything: bool) -> Floats:
    """Each period's fixing, NaN where it is still to come. Today's is used where the file has it."""
    known, missing = np.full(len(periods.pay), np.nan), []
    for row in _fixed_rows(periods, everything):
        is_past = periods.fixing[row] < 0
        if context.clock.today is None and is_past:
            raise InputError("a past fixing needs a valuation date: set market.date and market.fixings.")
        if context.clock.today is None or (context.fixings is None and not is_past):
            continue
        date = fixing_date(context.clock, periods, row, rules.fixing_lag)
        rate = None if context.fixings is None else context.fixings.rate(date, rules.frequency)
        if rate is not None:
            known[row] = rate
        elif is_past:
            missing.append(date)
    if missing:
        raise _missing(missing, str(rules.frequency), context)
    return known


def overnight_growth(periods: Schedule, rules: Rules, context: Context, *, everything: bool) -> tuple[Floats, Ints]:
    """What one unit has grown to in each period, the product of 1 + r d / basis, and up to which day."""
    growth, until = np.ones(len(periods.pay)), periods.start.copy()
    rows, clock = _fixed_rows(periods, everything), context.clock
    if not rows:
        return growth, until
    first = int(periods.start[rows[0]])
    if not clock.has_calendar:
        if first < 0:
            raise InputError(
                "an overnight period that has begun compounds over real business days: "
                "set market.calendar, and give the rates in market.fixings."
            )
        rate = context.fixings.rate(clock.today, None) if context.fixings and clock.today else None
        if rate is not None:
            growth[rows[0]], until[rows[0]] = 1 + rate * clock.times(np.array(1)), 1
        return growth, until

    rates, today = context.overnight_fixings(first), clock.today_serial
    serials = clock.serials(np.arange(first, 2))
    if business_days(clock.calendar).adjusted["following"][today] != today:
        # On a holiday the last fixing runs on to the next business day, and a new trade earns the curve.
        if first == 0:
            return growth, until
        rates, serials, reach = rates[:-1], np.delete(serials, -2), 1
    elif np.isnan(rates[-1]):
        rates, serials, reach = rates[:-1], serials[:-1], 0
    else:
        reach = 1
    factors = 1 + rates * (serials[1:] - serials[:-1]) / BASIS[rules.index_day_count or ""]
    needed = min(int(periods.end[rows[-1]]), reach) - first
    if (gaps := np.flatnonzero(np.isnan(factors[:needed]))).size:
        raise _missing([to_date(serial) for serial in serials[gaps]], "overnight", context)
    for row in rows:
        until[row] = min(periods.end[row], reach)
        growth[row] = factors[periods.start[row] - first : until[row] - first].prod()
    return growth, until


def _fixed_rows(periods: Schedule, everything: bool) -> range:
    """The periods that fix today or earlier: all, or those not yet paid."""
    return range(0 if everything else periods.pay.searchsorted(1), periods.fixing.searchsorted(1))


def _missing(dates: Sequence[datetime.date], index: str, context: Context) -> InputError:
    named = ", ".join(map(str, dates[:12]))
    if len(dates) > 12:
        named += f" and {len(dates) - 12} more up to {dates[-1]}"
    needs = f"needs the {index} fixing{'s' * (len(dates) > 1)} of {named}"
    if context.fixings is None:
        return InputError(f"{needs}. Give a file of past fixings in market.fixings.")
    hint = "" if context.clock.has_calendar else " Set market.calendar for real holidays and fixing lags."
    return InputError(f"{needs}, which market.fixings lacks.{hint}")
