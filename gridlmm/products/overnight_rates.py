"""A leg's overnight rates, night by night where the model's compounded rate is not what it pays."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridlmm.arrays import Floats, Ints, starts_of
from gridlmm.curves.curve import Curve
from gridlmm.curves.index_curves import own_curve
from gridlmm.dates.calendars import business_days
from gridlmm.dates.clock import DAYS_A_YEAR
from gridlmm.dates.day_counts import BASIS
from gridlmm.dates.schedule import Rules
from gridlmm.dates.serials import to_date
from gridlmm.errors import InputError
from gridlmm.products.context import Context
from gridlmm.products.leg import Leg


class _Nights(NamedTuple):
    """Each fixing of some periods in turn. Dates are serials, or days without a calendar."""

    firsts: Ints  # where each period's begin
    dates: Ints
    next_dates: Ints  # when the deposit behind each fixing ends
    weights: Floats  # the years for which the period earns it


def with_overnight_rates(leg: Leg, rules: Rules, context: Context, *, first: int, is_new: bool) -> Leg:
    """Periods before number `first` need no fixings. Where a trade that `is_new` lacks one, it earns the curve."""
    assert rules.rate_index is not None
    assert leg.accrual_start is not None
    if curve := own_curve(context.index_curves, rules.rate_index):
        slope = (1 + context.growth(leg.start, leg.end, curve)) / (1 + context.growth(leg.start, leg.end))
        leg = replace(leg, slope=slope, offset=slope - 1)
    # On business days a plain rate's nights multiply to a ratio of two bonds, until it has begun.
    telescopes = rules.observation.is_plain and rules.business_day != "unadjusted" and not rules.fixing_days
    telescopes |= rules.observation.is_plain and not context.clock.has_calendar
    rows = slice(first, int(leg.start.searchsorted(1)) if telescopes else len(leg))
    if rows.start >= rows.stop:
        return leg
    if rules.observation.averaging == "simple":
        context.note(
            "average",
            "An arithmetic average moves in proportion to the compounded rate on every path, so its convexity is left "
            "out. At a volatility of 100 bp, that takes 0.5 bp off a yearly rate for each year ahead, and a quarter "
            "as much off a quarterly one. A stress of 200 bp takes 2 bp more off the yearly rate.",
        )
    return _observed(leg, rows, rules, context, curve or context.curve, is_new)


def _nights(leg: Leg, rows: slice, rules: Rules, context: Context) -> _Nights:
    """A period that starts on a holiday earns the fixing before it, and one that ends on a holiday stops there."""
    assert leg.accrual_start is not None
    assert leg.accrual_end is not None
    start, end, (lookback, lockout, shifted, _) = leg.accrual_start[rows], leg.accrual_end[rows], rules.observation
    if context.clock.has_calendar:
        calendar = rules.fixing_days or business_days(context.clock.calendar)
        dates, first, stop = calendar.serials, calendar.rank[start + 1] - 1, calendar.rank[end]
    else:
        dates = np.arange(start[0] - lookback, end[-1] + 1)
        first, stop = start - dates[0], end - dates[0]
    counts = stop - first
    firsts, period = starts_of(counts), np.repeat(np.arange(len(counts)), counts)
    earning = np.arange(len(period)) + (first - firsts)[period]
    seen = np.minimum(earning, np.maximum(stop - 1 - lockout, first)[period]) - lookback
    if shifted:
        days = dates[earning - lookback + 1] - dates[earning - lookback]
    else:
        days = np.minimum(dates[earning + 1], end[period]) - np.maximum(dates[earning], start[period])
    return _Nights(firsts, dates[seen], dates[seen + 1], days / _basis(rules))


def _basis(rules: Rules) -> float:
    return BASIS.get(rules.index_day_count or "", DAYS_A_YEAR)


def _fixings(dates: Ints, rules: Rules, context: Context, is_new: bool) -> Floats:
    """NaN where a rate is still to come."""
    assert rules.rate_index is not None
    clock, rates = context.clock, np.full(len(dates), np.nan)
    if not clock.has_calendar:
        if dates[0] < 0 and not is_new:
            raise InputError(
                "an overnight period that has begun compounds over real business days: "
                "set market.calendar, and give the rates in market.fixings."
            )
        if clock.today and dates[0] <= 0:
            rates[dates <= 0] = context.published.rates(rules.rate_index, np.array([clock.today_serial]))
        return rates
    due = dates <= clock.today_serial
    rates[due] = context.published.rates(rules.rate_index, dates[due])
    if len(missing := np.unique(dates[np.isnan(rates) & (dates < clock.today_serial)])):
        if not is_new:
            raise context.published.missing(rules.rate_index, [to_date(serial) for serial in missing])
        rates[dates >= missing[0]] = np.nan
    if np.isfinite(rates[0]):
        context.published.note_use(rules.rate_index)
    return rates


def _observed(leg: Leg, rows: slice, rules: Rules, context: Context, curve: Curve, is_new: bool) -> Leg:
    """A period's interest is I = prod(1 + r w) - 1 or sum(r w), over its nights' rates r and weights w.

    That is exact on today's curves. On a path it moves with Y, the model's compounded interest over the nights that are
    still to be observed: I + slope (Y - Y_today), where `slope` is dI/dY when all those rates move alike.
    """
    clock, nights, basis = context.clock, _nights(leg, rows, rules, context), _basis(rules)
    today, year = (clock.today_serial, 365) if clock.has_calendar else (0, DAYS_A_YEAR)

    def day_of(dates: Ints) -> Ints:
        return clock.day_numbers[dates] if clock.has_calendar else dates

    def by_period(values: Floats) -> Floats:
        return np.add.reduceat(values, nights.firsts)

    rates = _fixings(nights.dates, rules, context, is_new)
    is_open, begin = np.isnan(rates), np.maximum(nights.dates, today)
    until = np.maximum(nights.next_dates, begin + 1)
    projected = (
        (curve.discount((begin - today) / year) / curve.discount((until - today) / year) - 1) * basis / (until - begin)
    )
    earned = np.where(is_open, projected, rates) * nights.weights
    if averages := rules.observation.averaging == "simple":
        interest, accrued = by_period(earned), 1 + by_period(earned * ~is_open)
    else:
        interest, accrued = np.expm1(by_period(np.log1p(earned))), np.exp(by_period(np.log1p(earned) * ~is_open))

    years, open_years = by_period(nights.weights), by_period(nights.weights * is_open)
    last_dates = np.maximum.reduceat(np.where(is_open, until, nights.next_dates), nights.firsts)
    end = np.minimum(day_of(last_dates), leg.pay[rows])
    first_open = np.minimum.reduceat(np.where(is_open, begin, last_dates.max()), nights.firsts)
    start = np.where(open_years > 0, np.minimum(day_of(first_open), end - 1), end)
    growth, span = context.growth(start, end), (clock.times(end) - clock.times(start)) * year / basis
    slope = (1 if averages else 1 + interest) / (1 + growth) * open_years / np.where(open_years > 0, span, 1)
    first_days = np.minimum(day_of(nights.dates[nights.firsts]), start)
    return leg.with_rows(
        rows,
        fixing=first_days,
        fixing_date=np.maximum.reduceat(nights.dates, nights.firsts),
        start=first_days,
        end=end,
        index_accrual=years,
        known=np.where(open_years > 0, np.nan, interest / years),
        accrued=accrued,
        accrued_to=start,
        slope=slope,
        offset=interest - slope * growth,
    )
