"""A trade's legs, period by period."""

from dataclasses import dataclass

import numpy as np

from gridlmm.arrays import Bools, Floats, Ints
from gridlmm.dates.schedule import Rules, Schedule, period_before, schedule
from gridlmm.products.context import Context
from gridlmm.products.notionals import period_notionals
from gridlmm.products.rules import is_overnight, leg_rules
from gridlmm.products.seasoning import overnight_growth, term_fixings
from gridlmm.products.terms import Terms

_ARRAYS = (
    "fixing",
    "start",
    "end",
    "pay",
    "accrual",
    "index_accrual",
    "notional",
    "known",
    "accrued",
    "accrued_to",
)


@dataclass(frozen=True, eq=False)
class Leg:
    """One row to a period, past ones included. Days are business days from today, negative in the past.

    A period pays notional x accrual x rate on `pay`. Its rate is Y / index_accrual, where Y is the interest
    on one unit from `start` to `end`.

    Attributes:
        accrual: by the trade's day count; `index_accrual` is by the index's.
        notional: amortised, with the sign of the trade's notional. The side is not in it.
        known: the rate where the fixings settle it, else NaN. That may include a fixing of today.
        accrued: what past overnight fixings have grown one unit to, from `start` to the day `accrued_to`.
            Elsewhere these are 1 and `start`.
    """

    fixing: Ints
    start: Ints
    end: Ints
    pay: Ints
    accrual: Floats
    index_accrual: Floats
    notional: Floats
    known: Floats
    accrued: Floats
    accrued_to: Ints
    overnight: bool = False

    def __len__(self) -> int:
        return len(self.pay)

    def __getitem__(self, rows: Bools | Ints | slice) -> "Leg":
        return Leg(**{name: getattr(self, name)[rows] for name in _ARRAYS}, overnight=self.overnight)


def floating_leg(terms: Terms, context: Context, *, overnight: bool = False, all_fixings: bool = False) -> Leg:
    """The floating leg: overnight where the trade's type or index says so, or with `overnight`.

    It needs the past fixings of unpaid periods, and with `all_fixings` those of every period.
    """
    rules = leg_rules(terms, context, floating=True, overnight=overnight or is_overnight(terms))
    periods = _periods(terms, context, rules)
    return _floating(periods, period_notionals(terms, context, periods, rules), rules, context, all_fixings)


def fixed_leg(terms: Terms, context: Context, *, overnight: bool = False) -> Leg:
    """The fixed leg. Nothing fixes on it, so `fixing` is `start` and `known` is NaN."""
    rules = leg_rules(terms, context, floating=False, overnight=overnight or is_overnight(terms))
    periods = _periods(terms, context, rules)
    count, notional = len(periods.pay), period_notionals(terms, context, periods, rules)
    return Leg(*periods[:6], notional, np.full(count, np.nan), np.ones(count), periods.start)


def accrual_starts(terms: Terms, context: Context, *, floating: bool) -> Ints:
    """The day of each period's first accrual date. A term rate that starts on a holiday has an earlier `Leg.start`."""
    rules = leg_rules(terms, context, floating=floating, overnight=is_overnight(terms))
    return _periods(terms, context, rules).bounds[:-1]


def previous_period(terms: Terms, context: Context) -> Leg:
    """The one floating period that ends at the trade's start, with its fixing if that is past."""
    rules = leg_rules(terms, context, floating=True, overnight=is_overnight(terms))
    rules = rules._replace(stub="long_front", end_of_month=False)
    earlier = period_before(context.clock, terms.start, rules.frequency)
    periods = schedule(context.clock, earlier, terms.start, rules)
    return _floating(periods, np.full(1, float(terms.notional)), rules, context, True)


def _periods(terms: Terms, context: Context, rules: Rules) -> Schedule:
    periods = schedule(context.clock, terms.start, terms.end, rules)
    bounds = periods.bounds
    stub = min(bounds[1] - bounds[0], bounds[-1] - bounds[-2])
    if stub <= 3 and len(bounds) > 2 and terms.stub is None and rules.frequency.years > 0.08:
        context.note(
            "stub",
            f"{terms.label} has a stub of only {stub} business day(s), as may others. If that is not meant, "
            "give the unadjusted start and end, or a stub column with long_front.",
        )
    return periods


def _floating(periods: Schedule, notional: Floats, rules: Rules, context: Context, everything: bool) -> Leg:
    if not rules.overnight:
        known = term_fixings(periods, rules, context, everything=everything)
        return Leg(*periods[:6], notional, known, np.ones(len(known)), periods.start)
    growth, until = overnight_growth(periods, rules, context, everything=everything)
    known = np.where(until == periods.end, (growth - 1) / periods.index_accrual, np.nan)
    return Leg(*periods[:6], notional, known, growth, until, overnight=True)
