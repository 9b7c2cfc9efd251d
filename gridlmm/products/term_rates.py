"""A leg's term rates: those that have fixed, and the spread of the others to the model's curve."""

import datetime
from dataclasses import replace

import numpy as np

from gridlmm.arrays import Bools, Floats
from gridlmm.curves.curve import Curve
from gridlmm.curves.index_curves import curves_by_tenor, own_curve
from gridlmm.dates.calendars import business_days
from gridlmm.dates.clock import DAYS_A_YEAR
from gridlmm.dates.schedule import Rules, Schedule, fixing_date, rolled
from gridlmm.dates.tenors import Tenor
from gridlmm.errors import InputError
from gridlmm.products.context import Context
from gridlmm.products.leg import Leg

_NEAR_ENOUGH = 7  # days by which a stub may miss the tenor whose fixing it takes


def with_term_rates(
    leg: Leg, periods: Schedule, stubs: Bools, rules: Rules, context: Context, *, first: int, label: str
) -> Leg:
    """Today's fixing is used where it is published. Periods before number `first` need none."""
    assert rules.rate_index is not None
    clock, known, missing = context.clock, leg.known.copy(), []
    for row in range(first, periods.fixing.searchsorted(1)):
        is_past = periods.fixing[row] < 0
        if clock.today is None and is_past:
            raise InputError("a past fixing needs a valuation date: set market.date and market.fixings.")
        if clock.today is None or (context.fixings is None and not is_past):
            continue
        date = fixing_date(clock, periods, row, rules.fixing_lag)
        rate = (
            _stub_fixing(leg, row, date, rules, context, label)
            if stubs[row]
            else context.published.rate(rules.rate_index, date)
        )
        if rate is not None:
            known[row] = rate
            context.published.note_use(rules.rate_index)
        elif is_past:
            missing.append(date)
    if missing:
        advice = "" if clock.has_calendar else " Set market.calendar for real holidays and fixing lags."
        raise context.published.missing(rules.rate_index, missing, advice)
    if not (context.index_curves or rules.fixing_days):
        return replace(leg, known=known)
    slope = (1 + _own_growth(leg, stubs, rules, context)) / (1 + context.growth(leg.start, leg.end))
    return replace(leg, known=known, slope=slope, offset=slope - 1)


def _length(leg: Leg, row: int, tenor: Tenor | None, rules: Rules, context: Context) -> float:
    """In days: the period's, or that of a deposit for `tenor` which starts with it."""
    assert leg.accrual_start is not None
    assert leg.accrual_end is not None
    assert rules.rate_index is not None
    clock, start = context.clock, int(leg.accrual_start[row])
    if tenor is None:
        return float(leg.accrual_end[row] - start)
    if not clock.has_calendar:
        return tenor.days
    month_ends = clock.conventions_of(rules.rate_index).quotes_roll_on_month_ends
    return rolled(start, tenor, business_days(clock.calendar), month_ends=month_ends)[1] - start


def _stub_fixing(leg: Leg, row: int, date: datetime.date, rules: Rules, context: Context, label: str) -> float | None:
    """Linear in days between the fixings of the tenors around it, as ISDA's linear interpolation has it."""
    assert rules.rate_index is not None
    quoted = {}
    for index in context.published.other_tenors(rules.rate_index):
        if (rate := context.published.rate(index, date)) is not None:
            quoted[_length(leg, row, index.tenor, rules, context)] = index.tenor, rate
    if not quoted:
        return None
    length, lengths = _length(leg, row, None, rules, context), sorted(quoted)
    nearest = float(np.clip(length, lengths[0], lengths[-1]))
    if abs(nearest - length) > _NEAR_ENOUGH:
        if leg.fixing[row] == 0:
            return None  # today's curve is the better guide
        context.note(
            "stub fixing",
            f"{label} has a stub of {length:g} days, which takes the {quoted[nearest][0]} fixing of {date}, as may "
            f"others. To interpolate its own rate, add a {'shorter' if nearest > length else 'longer'} tenor to "
            "market.fixings.",
        )
    return float(np.interp(length, lengths, [quoted[each][1] for each in lengths]))


def _own_growth(leg: Leg, stubs: Bools, rules: Rules, context: Context) -> Floats:
    """On the index's curve. A stub between two tenors that have curves takes its rate between their forwards."""
    assert rules.rate_index is not None
    start, end = _deposit_times(leg, rules, context)
    years = context.clock.times(leg.end) - context.clock.times(leg.start)
    rates = _simple_rate(own_curve(context.index_curves, rules.rate_index) or context.curve, start, end)
    for row in np.flatnonzero(stubs & (leg.start >= 0)).tolist():
        by_tenor = curves_by_tenor(context.index_curves, context.curve, rules.rate_index)
        curves = {_length(leg, row, tenor, rules, context): curve for tenor, curve in by_tenor.items()}
        length, lengths = _length(leg, row, None, rules, context), sorted(curves)
        if lengths[0] < length < lengths[-1]:
            year = 365 if context.clock.has_calendar else DAYS_A_YEAR
            forwards = [_simple_rate(curves[days], start[row], start[row] + days / year) for days in lengths]
            rates[row] = np.interp(length, lengths, forwards)
        else:
            rates[row] = _simple_rate(curves[min(max(length, lengths[0]), lengths[-1])], start[row], end[row])
    return rates * years


def _simple_rate(curve: Curve, start: Floats, end: Floats) -> Floats:
    return (curve.discount(start) / curve.discount(end) - 1) / (end - start)


def _deposit_times(leg: Leg, rules: Rules, context: Context) -> tuple[Floats, Floats]:
    """The years to each period's ends, which move off the index's holidays as well as the study's."""
    clock, own = context.clock, rules.fixing_days
    if own is None:
        return clock.times(leg.start), clock.times(leg.end)
    start = np.where(
        leg.start == 0,
        clock.today_serial,
        own.adjusted["following" if rules.fixing_lag else "preceding"][leg.accrual_start],
    )
    end = np.maximum(own.adjusted["following"][leg.accrual_end], start + 1)
    return (start - clock.today_serial) / 365, (end - clock.today_serial) / 365
