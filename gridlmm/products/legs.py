"""From a trade's terms to its legs."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridlmm.arrays import Bools, Floats, Ints
from gridlmm.dates.schedule import Rules, Schedule, When, given_schedule, is_stub, period_before, schedule
from gridlmm.dates.serials import to_serial
from gridlmm.dates.tenors import Tenor
from gridlmm.errors import InputError
from gridlmm.products.context import Context
from gridlmm.products.leg import Leg
from gridlmm.products.notionals import period_notionals
from gridlmm.products.overnight_rates import with_overnight_rates
from gridlmm.products.rules import is_overnight, leg_rules
from gridlmm.products.term_rates import with_term_rates
from gridlmm.products.terms import Periods, Terms

_WHOLE_LIFE = Tenor(200, "Y")
_NEAR_ITS_TENOR = 5  # business days


class ScheduledLeg(NamedTuple):
    """A leg whose dates and notionals are settled, and whose fixings have not been looked up."""

    terms: Terms
    context: Context
    rules: Rules
    periods: Schedule
    notional: Floats
    stubs: Bools | None = None  # where the schedule does not tell

    def fixed(self) -> Leg:
        periods, count = self.periods, len(self.notional)
        dates = periods.dates if self.context.clock.has_calendar and periods.dates is not None else periods.bounds
        return Leg(
            *periods[:6],
            *(self.notional, np.full(count, np.nan), np.ones(count), periods.start),
            accrual_start=dates[:-1],
            accrual_end=dates[1:],
        )

    def floating(self, first: int | None = None) -> Leg:
        """It needs the past fixings of the periods from number `first` on: by default, the unpaid ones."""
        terms, context, rules, periods = self[:4]
        assert rules.rate_index is not None
        context.indexes_paid.setdefault(rules.rate_index, terms.label)
        first = int(periods.pay.searchsorted(1)) if first is None else first
        dates = periods.fixing if periods.fixing_dates is None else periods.fixing_dates
        if rules.overnight:  # the last of its nights
            dates = context.clock.serials(periods.end - 1) if context.clock.has_calendar else periods.end - 1
        leg = replace(self.fixed(), overnight=rules.overnight, fixing_date=dates, index=rules.rate_index)
        if rules.overnight:
            is_new = isinstance(terms.start, Tenor) and terms.start.count >= 0
            return with_overnight_rates(leg, rules, context, first=first, is_new=is_new)
        if periods.fixing[0] > 0 and not (context.index_curves or rules.fixing_days):
            return leg
        stubs = is_stub(context.clock, terms.start, terms.end, rules, periods) if self.stubs is None else self.stubs
        return with_term_rates(leg, periods, stubs, rules, context, first=first, label=terms.label)


def scheduled_leg(terms: Terms, context: Context, *, floating: bool, overnight: bool = False) -> ScheduledLeg:
    rules = leg_rules(terms, context, floating=floating, overnight=overnight or is_overnight(terms))
    if terms.periods:
        return _given_leg(terms, terms.periods, context, rules)
    periods = schedule(context.clock, terms.start, terms.end, rules)
    bounds = periods.bounds
    stub = min(bounds[1] - bounds[0], bounds[-1] - bounds[-2])
    if stub <= 3 and len(bounds) > 2 and terms.stub is None and rules.frequency.years > 0.08:
        context.note(
            "stub",
            f"{terms.label} has a stub of only {stub} business day(s), as may others. If that is not meant, "
            "give the unadjusted start and end, or a stub column with long_front.",
        )
    return ScheduledLeg(terms, context, rules, periods, period_notionals(terms, context, periods, rules))


def _given_leg(terms: Terms, given: Periods, context: Context, rules: Rules) -> ScheduledLeg:
    if not context.clock.has_calendar:
        raise InputError("has real dates and day counts. Set market.calendar.")
    dates, paid_on = (np.array([to_serial(date) for date in each]) for each in (given.dates, given.paid_on))
    is_new = isinstance(terms.start, Tenor) and terms.start.count >= 0
    periods = given_schedule(context.clock, dates, paid_on, rules, is_new=is_new)
    if given.notionals:
        notionals = math.copysign(1, terms.notional) * np.array(given.notionals)
    else:
        notionals = period_notionals(terms, context, periods, rules)
    stubs = np.abs(np.diff(dates) / 365.25 - rules.frequency.years) * 252 > _NEAR_ITS_TENOR
    return ScheduledLeg(terms, context, rules, periods, notionals, stubs)


def floating_leg(terms: Terms, context: Context, *, overnight: bool = False, all_fixings: bool = False) -> Leg:
    """The floating leg: overnight where the trade's type or index says so, or with `overnight`.

    It needs the past fixings of unpaid periods, and with `all_fixings` those of every period.
    """
    return scheduled_leg(terms, context, floating=True, overnight=overnight).floating(0 if all_fixings else None)


def fixed_leg(terms: Terms, context: Context, *, overnight: bool = False) -> Leg:
    """The fixed leg. Nothing fixes on it, so `fixing` is `start` and `known` is NaN."""
    return scheduled_leg(terms, context, floating=False, overnight=overnight).fixed()


def previous_period(terms: Terms, context: Context) -> Leg:
    """The one floating period that ends at the trade's start, with its fixing if that is past."""
    rules = leg_rules(terms, context, floating=True, overnight=is_overnight(terms))
    earlier = period_before(context.clock, terms.start, rules.frequency)
    return _one_period(
        terms, context, rules._replace(imm=rules.imm and not isinstance(earlier, Tenor)), earlier, terms.start
    ).floating(0)


def period_paid_in_advance(terms: Terms, context: Context) -> Leg:
    """One term rate from the trade's start to its end, paid at the start. Its tenor is by default its length."""
    clock, rules = context.clock, leg_rules(terms, context, floating=True, overnight=False)
    periods = _one_period(terms, context, rules, terms.start, terms.end).periods
    years = float(np.diff(clock.times(periods.bounds))[0])
    tenor = terms.float_frequency or terms.frequency or Tenor(max(round(12 * years), 1), "M")
    rules = leg_rules(replace(terms, float_frequency=tenor), context, floating=True, overnight=False)
    is_broken = abs(years - tenor.years) * 252 > _NEAR_ITS_TENOR
    if is_broken and not 2 / 3 < years / tenor.years < 1.5:
        context.note(
            "fra", f"{terms.label} runs for {12 * years:.1f} months, and takes the rate for that, not for {tenor}."
        )
    notional = np.full(1, float(terms.notional))
    return ScheduledLeg(
        terms, context, rules, periods._replace(pay=periods.start), notional, np.array([is_broken])
    ).floating()


def _one_period(terms: Terms, context: Context, rules: Rules, start: When, end: When) -> ScheduledLeg:
    periods = schedule(context.clock, start, end, rules._replace(frequency=_WHOLE_LIFE, end_of_month=False))
    return ScheduledLeg(terms, context, rules, periods, np.full(1, float(terms.notional)), np.zeros(1, bool))


def projected_rates(leg: Leg, context: Context) -> Floats:
    """Each period's rate: known, or else as today's curves project it."""
    start = np.maximum(leg.accrued_to, 0)
    interest = leg.slope * context.growth(start, np.maximum(leg.end, start)) + leg.offset
    return np.where(np.isnan(leg.known), interest / leg.index_accrual, leg.known)


def set_no_earlier(leg: Leg, first: int, days: Ints, context: Context) -> Leg:
    """The leg with the rates from number `first` on moved, so that none is set before its one of `days`.

    An option is valued on bonds until it is exercised, so a rate that it gives must be open until then. One that is
    set a few days sooner is taken to be set on that day, at the spread which keeps its value today.
    """
    early = np.zeros(len(leg), bool)
    early[first:] = ((leg.accrued_to if leg.overnight else leg.fixing)[first:] < days) | np.isfinite(leg.known[first:])
    if not early.any():
        return leg
    moved, days = leg[early], days[early[first:]]
    start = np.maximum(moved.accrued_to, days)
    end = np.maximum(moved.end, start + 1)
    if (end > moved.pay).any():
        raise InputError("has a period that is paid by the day on which it can be entered.")
    slope = np.where(np.isnan(moved.known), moved.slope * (moved.end - moved.accrued_to) / (end - start), 1.0)
    offset = projected_rates(moved, context) * moved.index_accrual - slope * context.growth(start, end)
    fixing, unknown = np.maximum(moved.fixing, days), np.full(len(moved), np.nan)
    return leg.with_rows(
        early, fixing=fixing, start=start, accrued_to=start, end=end, slope=slope, offset=offset, known=unknown
    )
