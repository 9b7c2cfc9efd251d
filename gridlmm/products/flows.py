"""From legs to the cash flows that remain, and their value on today's curves."""

from dataclasses import replace

import numpy as np

from gridlmm.arrays import Floats, Ints
from gridlmm.errors import InputError
from gridlmm.products.cashflows import DISCOUNTED, LINEAR, Cashflows, Coupons, Payments
from gridlmm.products.context import Context
from gridlmm.products.leg import Leg
from gridlmm.products.legs import fixed_leg, floating_leg, projected_rates
from gridlmm.products.rules import legs_of
from gridlmm.products.terms import Terms

Rates = float | Floats  # one for all periods, or one to each


def fixed_flows(leg: Leg, rate: Rates) -> Cashflows:
    """Receive `rate` on each period that is still unpaid."""
    unpaid = slice(leg.pay.searchsorted(1), None)
    return Cashflows(Payments(leg.pay[unpaid], (rate * leg.notional * leg.accrual)[unpaid]))


def floating_flows(leg: Leg, *, spread: Rates = 0.0) -> Cashflows:
    """Receive the leg's rate plus `spread`: its slope in coupons on Y, and the rest as known payments."""
    settled, live = _split(leg)
    rates = leg.offset / leg.index_accrual
    rates[settled] = leg.known[settled]
    rates += spread
    rows = slice(settled.start, max(live.start, np.flatnonzero(rates).max(initial=-1) + 1))
    payments = Payments(leg.pay[rows], rates[rows] * leg.notional[rows] * leg.accrual[rows])
    return Cashflows(payments, _coupons(leg, live, LINEAR, np.zeros(len(leg) - live.start)))


def option_flows(leg: Leg, kind: int, strike: Rates) -> Cashflows:
    """Caplets or floorlets (`kind`) on the leg's rate. Those that have fixed are known payments.

    An option on slope Y + offset is `slope` options on Y, at (strike accrual - offset) / slope.
    """
    settled, live = _split(leg)
    payoff = np.maximum(kind * (leg.known - strike)[settled], 0)
    strikes = (strike * leg.index_accrual - leg.offset)[live] / leg.slope[live]
    payments = Payments(leg.pay[settled], leg.notional[settled] * leg.accrual[settled] * payoff)
    return Cashflows(payments, _coupons(leg, live, kind, strikes))


def discounted_flows(leg: Leg, rate: float, context: Context) -> Cashflows:
    """Receive accrual (L - rate) / (1 + accrual L) at each period's start.

    That is 1 - (1 + accrual rate) / (1 + accrual L). So where the trade accrues as its index does, it is linear in
    Y / (1 + Y). Under another day count the line is its tangent at today's forward.
    """
    (settled, live), forward = _split(leg), 1 + leg.accrual * projected_rates(leg, context)
    amounts = leg.notional * (1 - (1 + leg.accrual * rate) / forward)
    coupons = _coupons(leg, live, DISCOUNTED, np.zeros(len(leg) - live.start))
    growth = context.growth(coupons.start, coupons.end)
    weight = coupons.weight * (1 + leg.accrual[live] * rate) * ((1 + growth) / forward[live]) ** 2
    amounts[live] -= weight * growth / (1 + growth)
    return Cashflows(Payments(leg.pay[settled.start :], amounts[settled.start :]), replace(coupons, weight=weight))


def swap_flows(fixed: Leg, floating: Leg, rate: float, *, spread: float = 0.0, sign: float = 1.0) -> Cashflows:
    """Pay `rate` and receive the floating rate plus `spread`; the opposite where `sign` is -1."""
    return Cashflows.join([floating_flows(floating.times(sign), spread=spread), fixed_flows(fixed.times(-sign), rate)])


def present_value(cashflows: Cashflows, context: Context) -> float:
    """The value of payments and linear coupons on today's curves, with no convexity for a payment lag."""
    payments, coupons = cashflows.payments, cashflows.coupons
    if coupons.is_option.any():
        raise InputError("present_value takes only linear flows: a caplet or floorlet needs a model.")
    projected = projected_amounts(coupons, context)
    return float(payments.amount @ context.discount(payments.pay) + projected @ context.discount(coupons.pay))


def projected_amounts(coupons: Coupons, context: Context) -> Floats:
    """What those that are no options pay, if rates turn out as today's curve has them."""
    growth = context.growth(coupons.start, coupons.end)
    return coupons.weight * np.where(coupons.kind == DISCOUNTED, growth / (1 + growth), growth)


def par_rate(terms: Terms, context: Context) -> float:
    """The fixed rate at which what remains of the swap, its spread included, is worth zero today.

    For a type with one floating leg, such as a cap, it is that of the swap on the same schedule, no spread.
    """
    if terms.pay or terms.receive:
        raise InputError("is given leg by leg. Write par as its fixed leg's rate.")
    terms = replace(terms, notional=terms.notional or 1.0) if not terms.notionals else terms
    annuity = present_value(fixed_flows(fixed_leg(terms, context), 1.0), context)
    if annuity == 0:
        raise InputError("has no notional left, and so no par rate.")
    leg = floating_leg(terms, context)
    spread = period_spreads(terms, len(leg)) if legs_of(terms) == "both" else 0.0
    return present_value(floating_flows(leg, spread=spread), context) / annuity


def fixed_rate(terms: Terms, context: Context) -> float:
    """The trade's `rate` as a number."""
    if terms.rate is None:
        raise InputError("needs a rate, such as 0.025, 2.5% or par.")
    return par_rate(terms, context) if terms.rate == "par" else terms.rate


def period_rates(terms: Terms, context: Context, count: int) -> Rates:
    """The trade's `rates` for a leg of `count` periods, or else its `rate`."""
    steps = _steps(terms, "rates", count)
    return fixed_rate(terms, context) if steps is None else steps


def period_spreads(terms: Terms, count: int) -> Rates:
    steps = _steps(terms, "spreads", count)
    return terms.spread if steps is None else steps


def _steps(terms: Terms, column: str, count: int) -> Rates | None:
    if terms.periods and terms.periods.rates:
        rates = terms.periods.rates
        return np.array(rates, np.float64) if len(set(rates)) > 1 else rates[0]
    if not isinstance(listed := terms.extras.get(column), tuple):
        return None
    if len(listed) != count:
        raise InputError(f"{column} lists {len(listed)}, but its leg has {count} periods, past ones included.")
    return np.array(listed, np.float64)


def _split(leg: Leg) -> tuple[slice, slice]:
    """The unpaid periods whose rate is known, and those whose rate is not."""
    unpaid = int(leg.pay.searchsorted(1))
    live = unpaid + int(np.count_nonzero(np.isfinite(leg.known[unpaid:])))
    return slice(unpaid, live), slice(live, None)


def _coupons(leg: Leg, live: slice, kind: int, strikes: Floats) -> Coupons:
    weight = leg.notional[live] * (leg.accrual[live] / leg.index_accrual[live]) * leg.slope[live]
    start: Ints = leg.accrued_to[live]
    fixing, count = start if leg.overnight else leg.fixing[live], len(start)
    flags, kinds = np.full(count, leg.overnight), np.full(count, kind, np.int64)
    return Coupons(fixing, start, leg.end[live], leg.pay[live], flags, kinds, weight, strikes)
