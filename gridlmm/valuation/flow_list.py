"""Every unpaid flow of a trade, in the terms in which it was booked."""

import datetime
import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from gridlmm.arrays import Floats, Ints
from gridlmm.dates.clock import Clock
from gridlmm.dates.serials import to_date
from gridlmm.model.evolver import Evolver
from gridlmm.products.cashflows import CAPLET, Cashflows, Coupons, Payments
from gridlmm.products.context import Context
from gridlmm.products.contingent import Contingent
from gridlmm.products.converted import Converted
from gridlmm.products.cross_currency_swaps import booked_items, is_cross_currency
from gridlmm.products.flows import projected_amounts
from gridlmm.products.fx import exchanged_amounts
from gridlmm.products.items import AmountItem, ExerciseItem, Itemised, LegItem
from gridlmm.products.legs import projected_rates
from gridlmm.products.registry import find_product
from gridlmm.products.terms import Terms
from gridlmm.products.trade import Trade, Vanilla
from gridlmm.valuation.formula_prices import caplet_values, is_european, option_value

When = datetime.date | float | None  # years from today, without a calendar


class Flow(NamedTuple):
    """Amounts are what we receive. NaN is a number that the flow lacks, or one that takes a simulation."""

    leg: str
    rate_index: str = ""
    fixing_date: When = None
    accrual_start: When = None
    accrual_end: When = None
    payment_date: When = None
    notional: float = np.nan
    accrual: float = np.nan
    rate: float = np.nan
    strike: float = np.nan
    amount: float = np.nan
    present_value: float = np.nan
    status: str = "known"


def needs_model(trade: Trade) -> bool:
    """Whether it has options with a formula."""
    if isinstance(trade, Converted):
        return bool(trade.option) or any(map(needs_model, trade.parts.values()))
    return is_european(trade) or (isinstance(trade, Vanilla) and bool(trade.cashflows.coupons.is_option.any()))


def is_whole(trade: Trade, *, has_model: bool) -> bool:
    """Whether its flows' present values add up to its value."""
    if needs_model(trade):
        return has_model
    return all(
        isinstance(part, Vanilla) for part in (trade.parts.values() if isinstance(trade, Converted) else [trade])
    )


def flows_by_currency(
    terms: Terms, trade: Trade, context: Context, evolvers: Mapping[str | None, Evolver], fx_option: float
) -> list[tuple[str | None, Flow]]:
    """Amounts are in their own currency, and present values in the reporting one. `fx_option` is one's value."""
    if not isinstance(trade, Converted):
        return [(context.currency, flow) for flow in list_flows(terms, trade, context, evolvers.get(context.currency))]
    flows: list[tuple[str, Flow]] = []
    listers = {
        code: _Lister(context.market_of(code).context, None) for code in (str(context.currency), *context.foreign)
    }
    if not is_cross_currency(terms):
        ((code, part),) = trade.parts.items()
        flows += [(code, flow) for flow in list_flows(terms, part, listers[code].context, evolvers.get(code))]
    elif terms.type in ("fx_forward", "fx_option"):
        position = math.copysign(1, terms.notional)
        for (code, size, day), sign in zip(exchanged_amounts(terms, context), (position, -position), strict=True):
            (flow,) = listers[code].payments(Payments(np.array([day]), np.array([sign * size])), "notional")
            flows.append((code, flow._replace(present_value=np.nan, status="if exercised") if trade.option else flow))
    else:
        for code, item, is_known in booked_items(terms, context):
            lister = listers[code]
            own = (
                lister.leg(item, 0)
                if isinstance(item, LegItem)
                else lister.payments(item.cashflows(context).payments, item.kind)
            )
            flows += [(code, flow if is_known else flow._replace(status="projected")) for flow in own]
    found: list[tuple[str | None, Flow]] = [
        (code, flow._replace(present_value=flow.present_value * context.market_of(code).spot)) for code, flow in flows
    ]
    if trade.option:
        (expiry,) = _on_days(context.clock, np.array([trade.option.expiry]))
        found.append((context.currency, Flow("exercise", fixing_date=expiry, present_value=fx_option, status="option")))
    return found + [(context.currency, flow) for flow in _break(trade, context.clock)]


def _break(trade: Trade, clock: Clock) -> list[Flow]:
    days = _on_days(clock, np.array([trade.break_day])) if trade.break_day else []
    return [Flow("break", payment_date=day, status="settles the later flows") for day in days]


def list_flows(terms: Terms, trade: Trade, context: Context, evolver: Evolver | None) -> list[Flow]:
    """`evolver` values caplets and European options."""
    product, lister = find_product(terms.type), _Lister(context, evolver)
    flows: list[Flow] = []
    if product and isinstance(product.resolve, Itemised):
        items = product.resolve.items(terms, context)
        entered = min((item.accrual_starts[0] for item in items if isinstance(item, ExerciseItem)), default=0)
        for item in items:
            if isinstance(item, LegItem):
                flows += lister.leg(item, int(entered))
            elif isinstance(item, AmountItem):
                flows += lister.payments(item.cashflows(context).payments, item.kind)
            else:
                flows += lister.exercises(trade, item.days, item.accrual_starts)
    elif isinstance(trade, Contingent):
        flows += lister.resolved(trade.known)
        flows += lister.exercises(trade, trade.days) if trade.rights == 1 else lister.undecided(trade)
    elif isinstance(trade, Vanilla):
        flows += lister.resolved(trade.cashflows)
    return flows + _break(trade, context.clock)


def _on_days(clock: Clock, days: Ints) -> list[When]:
    return _on_dates(clock, clock.serials(days) if clock.has_calendar else days)


def _on_dates(clock: Clock, dates: Ints | None) -> list[When]:
    """From serials with a calendar, and else from days."""
    assert dates is not None
    return [*map(to_date, dates.tolist())] if clock.has_calendar else clock.times(dates).tolist()


def _named(kind: str, size: float) -> str:
    sides = ("short", "long") if kind in ("cap", "floor") else ("pay", "receive")
    return f"{sides[int(not np.signbit(size))]} {kind}"


class _Lister(NamedTuple):
    context: Context
    evolver: Evolver | None

    def leg(self, item: LegItem, entered: int) -> Iterator[Flow]:
        """`entered` is the first accrual start that an exercise can give."""
        context, clock, leg, kind = self.context, self.context.clock, item.leg, item.kind
        given = np.broadcast_to(item.rate, len(leg))
        rates = given if kind == "fixed" else projected_rates(leg, context) + given * (kind == "floating")
        amounts, unpaid = leg.notional * leg.accrual * rates, leg.pay > 0
        if kind == "fra":
            amounts = leg.notional * leg.accrual * (rates - given) / (1 + leg.accrual * rates)
        elif kind in ("cap", "floor"):
            flows = item.cashflows(context)
            amounts[unpaid] = np.r_[flows.payments.amount, self._expected(flows.coupons)]
        values = amounts * context.discount(np.maximum(leg.pay, 0))
        statuses = np.where(np.isfinite(leg.known) | (kind == "fixed"), "known", "projected").astype(object)
        statuses[np.isnan(leg.known) & (leg.accrued != 1)] = "accruing"
        if item.if_exercised:
            assert leg.accrual_start is not None
            starts = np.r_[leg.accrual_start, entered]
            starts = clock.day_numbers[starts] if clock.has_calendar else starts
            unpaid, values[:], statuses[:] = starts[:-1] >= starts[-1], np.nan, "if exercised"
        fixings: list[When] = [None] * len(leg) if kind == "fixed" else _on_dates(clock, leg.fixing_date)
        dates = (
            fixings,
            _on_dates(clock, leg.accrual_start),
            _on_dates(clock, leg.accrual_end),
            _on_days(clock, leg.pay),
        )
        strikes = np.full(len(leg), np.nan) if kind in ("fixed", "floating") else given
        numbers = np.column_stack(
            [np.abs(leg.notional), leg.accrual, rates, strikes, amounts + 0.0, values + 0.0]
        ).tolist()
        for row in np.flatnonzero(unpaid).tolist():
            name = _named(kind, leg.notional[row])
            yield Flow._make([name, str(leg.index or ""), *(each[row] for each in dates), *numbers[row], statuses[row]])

    def _expected(self, coupons: Coupons) -> Floats:
        """What each is worth on its payment day."""
        amounts, options = projected_amounts(coupons, self.context), coupons[coupons.is_option]
        if len(options):
            values = caplet_values(options, self.evolver) if self.evolver else np.nan
            amounts[coupons.is_option] = values / self.context.discount(options.pay)
        return amounts

    def payments(self, payments: Payments, kind: str) -> Iterator[Flow]:
        dates, values = (
            _on_days(self.context.clock, payments.pay),
            payments.amount * self.context.discount(payments.pay),
        )
        for date, amount, value in zip(dates, payments.amount.tolist(), values.tolist(), strict=True):
            yield Flow(_named(kind, amount), payment_date=date, amount=amount, present_value=value)

    def resolved(self, flows: Cashflows) -> Iterator[Flow]:
        """For a type that keeps no more than its amounts and the periods of its rates."""
        yield from self.payments(flows.payments, "amount")
        coupons, amounts = flows.coupons, self._expected(flows.coupons)
        values = amounts * self.context.discount(coupons.pay)
        for row, flow in enumerate(self._periods(coupons)):
            kind = "floating" if not coupons.is_option[row] else "cap" if coupons.kind[row] == CAPLET else "floor"
            name, amount, value = _named(kind, coupons.weight[row]), float(amounts[row]), float(values[row])
            yield flow._replace(leg=name, amount=amount, present_value=value, status="projected")

    def undecided(self, trade: Contingent) -> Iterator[Flow]:
        return (flow._replace(status="depends on the path") for flow in self._periods(trade.floating.flows))

    def _periods(self, coupons: Coupons) -> Iterator[Flow]:
        dates = (
            _on_days(self.context.clock, days) for days in (coupons.fixing, coupons.start, coupons.end, coupons.pay)
        )
        return (Flow("payoff", "", fixing, start, end, pay) for fixing, start, end, pay in zip(*dates, strict=True))

    def exercises(self, trade: Trade, days: Ints, starts: Ints | None = None) -> Iterator[Flow]:
        """A European option's row has its value."""
        clock, value = self.context.clock, option_value(trade, self.evolver) if self.evolver else np.nan
        entered: list[When] = [None] * len(days) if starts is None else _on_dates(clock, starts)
        for day, start in zip(_on_days(clock, days), entered, strict=True):
            yield Flow("exercise", fixing_date=day, accrual_start=start, present_value=value, status="option")
