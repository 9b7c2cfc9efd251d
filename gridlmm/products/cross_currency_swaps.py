"""Swaps whose legs are in two currencies, with exchanges of notional and resets."""

import datetime
import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gridlmm.arrays import Floats, Ints
from gridlmm.dates.calendars import business_days
from gridlmm.dates.clock import Clock
from gridlmm.dates.index_names import read_index_name
from gridlmm.dates.schedule import accrual_dates
from gridlmm.dates.serials import to_date, to_serial
from gridlmm.errors import InputError
from gridlmm.products.cashflows import Cashflows, Payments
from gridlmm.products.context import Context
from gridlmm.products.converted import Resets, converted
from gridlmm.products.flows import period_rates, period_spreads, present_value
from gridlmm.products.items import AmountItem, LegItem, redemptions
from gridlmm.products.legs import ScheduledLeg, scheduled_leg
from gridlmm.products.registry import OVERNIGHT_COLUMNS
from gridlmm.products.rules import is_overnight, leg_rules
from gridlmm.products.terms import LegTerms, Periods, Terms
from gridlmm.products.trade import Trade, Vanilla

_USUAL_FX_LAG = 2  # business days, with a calendar
_SAME_DATE = 0.02  # years, which allows for holidays


class CurrencyLeg(NamedTuple):
    """`bounds` are the days on which notionals may move: its accrual dates, as business days of the `joint` clock."""

    currency: str
    context: Context
    coupons: LegItem
    bounds: Ints
    joint: Clock
    fx_fixed_on: tuple[datetime.date, ...] | None

    @property
    def repaid(self) -> Ints:
        return self.bounds[1:]

    def items(self, exchange: str) -> list[LegItem | AmountItem]:
        leg = self.coupons.leg
        lent = AmountItem("notional", Payments(self.bounds[:1], -leg.notional[:1]))
        returned = AmountItem("notional", redemptions(replace(leg, pay=self.repaid)))
        return [self.coupons, *[lent] * (exchange == "both"), *[returned] * (exchange != "none")]

    def period(self, row: int, notional: float, *, lent: bool = True) -> list[LegItem | AmountItem]:
        """One period of a leg that resets: its notional is lent, earns the coupon, and is returned."""
        rows, rate = slice(row, row + 1), self.coupons.rate
        leg = replace(self.coupons.leg[rows], notional=np.array([notional]))
        exchanges = Payments(np.array([self.bounds[row], self.repaid[row]]), np.array([-notional, notional]))
        coupon = LegItem("floating", leg, rate[rows] if isinstance(rate, np.ndarray) else rate)
        return [coupon, AmountItem("notional", exchanges[int(not lent) :])]


def is_cross_currency(terms: Terms) -> bool:
    return len({leg.currency or terms.currency for leg in (terms.pay, terms.receive) if leg} - {None}) > 1


def _bond(terms: Terms, own: LegTerms, sign: float, context: Context, joint: Clock) -> Terms:
    """A leg is a bond in its own market. Its dates are business days in both."""
    name = read_index_name(own.index or "term")
    size = abs(terms.notional) if own.notional is None else own.notional
    scale = size / abs(terms.notional) if terms.notional else 1.0
    frequency = own.frequency or (terms.float_frequency or name.frequency if own.index else None) or terms.frequency
    unused: dict[str, Any] = dict.fromkeys(["pay", "receive", "float_frequency", "float_day_count"])
    unused |= dict.fromkeys(() if name.index.overnight else OVERNIGHT_COLUMNS)
    bond = replace(
        terms,
        **unused,
        type="bond",
        notional=sign * math.copysign(size, terms.notional),
        notionals=terms.notionals and tuple(scale * each for each in terms.notionals),
        final_notional=terms.final_notional and scale * terms.final_notional,
        rate=own.rate,
        index=own.index,
        spread=own.spread,
        frequency=frequency,
        day_count=own.day_count or (terms.float_day_count if own.index else None) or terms.day_count,
        fixing_lag=terms.fixing_lag if own.fixing_lag is None else own.fixing_lag,
        periods=own.periods,
    )
    if context.clock.has_calendar and not bond.periods:
        rules = leg_rules(bond, context, floating=bool(own.index), overnight=is_overnight(bond))
        dates = accrual_dates(joint, terms.start, terms.end, rules)
        paid_on = business_days(joint.calendar).later(dates[1:], rules.payment_lag)
        bond = replace(bond, periods=Periods(dates=tuple(map(to_date, dates)), paid_on=tuple(map(to_date, paid_on))))
    return bond


def _scheduled(bonds: list[Terms], contexts: list[Context]) -> list[ScheduledLeg]:
    """Both notionals step on the dates of the leg with fewer periods."""

    def leg(bond: Terms, context: Context) -> ScheduledLeg:
        return scheduled_leg(bond, context, floating=bool(bond.index))

    legs = list(map(leg, (replace(bond, notionals=None, final_notional=None) for bond in bonds), contexts))
    if bonds[0].notionals is None and bonds[0].final_notional is None:
        return legs
    times = [each.context.clock.times(each.periods.bounds) for each in legs]
    sparse = int(len(times[1]) < len(times[0]))
    if np.abs(times[sparse][:, None] - times[1 - sparse]).min(axis=1).max() > _SAME_DATE:
        raise InputError("amortises, so each date of one leg must be a date of the other.")
    shares = leg(bonds[sparse], contexts[sparse]).notional / bonds[sparse].notional
    rows = [np.searchsorted(times[sparse][1:-1], (own[:-1] + own[1:]) / 2) for own in times]
    return [each._replace(notional=each.notional * shares[own]) for each, own in zip(legs, rows, strict=True)]


def _leg(code: str, scheduled: ScheduledLeg, joint: Clock) -> CurrencyLeg:
    """Both legs' notionals move on one day, whatever their coupons' payment lags."""
    bond, context, count, bounds = scheduled.terms, scheduled.context, len(scheduled.notional), scheduled.periods.bounds
    if bond.index:
        coupons = LegItem("floating", scheduled.floating(), period_spreads(bond, count))
    else:
        coupons = LegItem("fixed", scheduled.fixed(), period_rates(bond, context, count))
    if bond.periods:
        dates = np.array([to_serial(date) for date in bond.periods.exchanged_on or bond.periods.dates])
        bounds = np.where(bounds == 0, 0, context.clock.day_numbers[business_days(joint.calendar).later(dates, 0)])
    return CurrencyLeg(code, context, coupons, bounds, joint, bond.periods.fx_fixed_on if bond.periods else None)


class _Reset(NamedTuple):
    """A leg whose notional in each period is the other leg's, at the rate of exchange on one of its own `days`."""

    leg: CurrencyLeg
    other: CurrencyLeg
    days: Ints
    amount: float  # in the other currency, with this leg's sign
    known: Floats  # the notional of each period that is unpaid and set, else NaN

    def forwards(self, study: Context) -> Floats:
        """Each period's notional, as known or as today's curves project it."""
        own, other, days = self.leg.context, self.other.context, np.maximum(self.days, 0)
        spot = study.market_of(self.other.currency).spot / study.market_of(self.leg.currency).spot
        rates = spot * other.discount(other.clock.next_days(own.clock, days)) / own.discount(days)
        return np.where(np.isnan(self.known), self.amount * rates, self.known)


def _reset(terms: Terms, given: LegTerms, leg: CurrencyLeg, other: CurrencyLeg, study: Context) -> _Reset:
    sizes, clock = np.abs(other.coupons.leg.notional), leg.context.clock
    if not given.index or np.ptp(sizes) or _exchange(terms) == "none":
        raise InputError("resets a leg, which must then be floating, exchange its notionals and not amortise.")
    lag, dates = terms.extras.get("fx_fixing_lag", _USUAL_FX_LAG * clock.has_calendar), leg.fx_fixed_on
    if clock.has_calendar and not dates:
        joint = business_days(leg.joint.calendar)  # and not its clock, for which today is always a business day
        dates = tuple(map(to_date, joint.serials[joint.rank[clock.serials(leg.bounds[:-1])] - lag]))
    days = np.minimum([clock.day(date) for date in dates], leg.bounds[:-1]) if dates else leg.bounds[:-1] - lag
    amount, known = math.copysign(sizes[0], leg.coupons.leg.notional[0]), np.full(len(days), np.nan)
    if given.notional is not None:
        known[0] = leg.coupons.leg.notional[0]
    elif _exchange(terms) == "final" and days[0] > 0:
        raise InputError("resets a leg with no first exchange, and so needs that leg's first notional.")
    for row in np.flatnonzero(np.isnan(known) & (days <= 0) & (np.maximum(leg.repaid, leg.coupons.leg.pay) > 0)):
        is_past = days[row] < 0 and (isinstance(terms.start, datetime.date) or terms.start.count < 0)
        if is_past and not dates:
            raise InputError("has a notional that was reset before today, which needs real dates. Set market.calendar.")
        date = dates[row] if dates and is_past else None
        known[row] = amount * _price(study, other.currency, date) / _price(study, leg.currency, date)
    return _Reset(leg, other, days, amount, known)


def _price(study: Context, code: str, past: datetime.date | None) -> float:
    market = study.market_of(code)
    if past is None or code == study.currency:
        return market.spot
    if past not in market.history:
        raise InputError(f"needs the rate of {code} on {past}, for a reset. Give it in currencies.{code}.fx.history.")
    return market.history[past]


def _exchange(terms: Terms) -> str:
    return str(terms.extras.get("exchange", "both"))


def _legs(terms: Terms, study: Context) -> tuple[list[CurrencyLeg], _Reset | None]:
    """Those that do not reset, and the one that does."""
    assert terms.pay is not None and terms.receive is not None  # noqa: PT018
    given = {"pay": terms.pay, "receive": terms.receive}
    codes = [str(own.currency or terms.currency) for own in given.values()]
    contexts = [study.market_of(code).context for code in codes]
    joint = study.joint_clock(codes)
    bonds = [_bond(terms, *each, joint) for each in zip(given.values(), (-1, 1), contexts, strict=True)]
    legs = {
        name: _leg(code, own, joint) for name, code, own in zip(given, codes, _scheduled(bonds, contexts), strict=True)
    }
    if (name := terms.extras.get("reset", "none")) == "none":
        return list(legs.values()), None
    leg, (other,) = legs.pop(name), legs.values()
    return [other], _reset(terms, given[name], leg, other, study)


def booked_items(terms: Terms, study: Context) -> list[tuple[str, LegItem | AmountItem, bool]]:
    """Each with its currency, and whether its notional is known. One that is yet to be reset is at its forward."""
    legs, reset = _legs(terms, study)
    items = [(leg.currency, item, True) for leg in legs for item in leg.items(_exchange(terms))]
    for row, notional in enumerate(reset.forwards(study).tolist()) if reset else ():
        assert reset is not None
        periods = reset.leg.period(row, notional, lent=row > 0 or _exchange(terms) == "both")
        items += [(reset.leg.currency, item, bool(np.isfinite(reset.known[row]))) for item in periods]
    return items


def cross_currency_swap(terms: Terms, study: Context) -> Trade:
    """A period that is yet to be reset is worth little, as its coupon pays for its notional.

    That little, u for each unit of notional, is booked twice on the day of the reset: as -u in the period's own
    currency, and as u in the other. They cancel on every path. What is left of the period is then worth next to
    nothing until its reset, so it can be carried at any rate of exchange until then.
    """
    legs, reset = _legs(terms, study)
    flows = {leg.currency: [item.cashflows(leg.context) for item in leg.items(_exchange(terms))] for leg in legs}
    strands: list[Resets] = []
    if reset:
        leg, other, own = reset.leg, reset.other, reset.leg.context

        def period(row: int, notional: float) -> Cashflows:
            items = leg.period(row, notional, lent=row > 0 or _exchange(terms) == "both")
            return Cashflows.join([item.cashflows(own) for item in items])

        flows[leg.currency] = [
            period(row, reset.known[row]) for row in np.flatnonzero(np.isfinite(reset.known)).tolist()
        ]
        later = np.flatnonzero(np.isnan(reset.known) & (reset.days > 0))
        # A period is reset before the previous one has been paid, so the next of its strand is further on.
        ends = np.maximum(leg.repaid, leg.coupons.leg.pay)
        apart = int((np.searchsorted(reset.days, ends, "right") - np.arange(len(ends))).max())
        for rows in filter(len, (later[first::apart] for first in range(apart))):
            periods, days = [period(row, reset.amount) for row in rows], reset.days[rows]
            worth = np.array([present_value(each, own) for each in periods]) / own.discount(days)
            flows[other.currency].append(Cashflows(Payments(other.context.clock.next_days(own.clock, days), worth)))
            hedged = Cashflows.join([*periods, Cashflows(Payments(days, -worth))])
            strands.append(Resets(leg.currency, other.currency, hedged, study.clock.next_days(own.clock, days)))
    parts = {code: Vanilla(terms.id, terms.netting_set, Cashflows.join(each)) for code, each in flows.items()}
    return converted(terms.id, terms.netting_set, study, parts, resets=tuple(strands))
