"""From legs to the cash flows that remain, and their value on today's curves."""

from dataclasses import replace

import numpy as np

from gridlmm.arrays import Floats, Ints
from gridlmm.errors import InputError
from gridlmm.products.cashflows import LINEAR, Cashflows, Coupons, Payments
from gridlmm.products.context import Context
from gridlmm.products.legs import Leg, fixed_leg, floating_leg
from gridlmm.products.rules import legs_of
from gridlmm.products.terms import Terms


def fixed_flows(leg: Leg, rate: float) -> Cashflows:
    """Receive `rate` on each period that is still unpaid."""
    unpaid = slice(leg.pay.searchsorted(1), None)
    return Cashflows(Payments(leg.pay[unpaid], rate * leg.notional[unpaid] * leg.accrual[unpaid]))


def floating_flows(leg: Leg, *, spread: float = 0.0) -> Cashflows:
    """Receive the leg's rate plus `spread`.

    An overnight period that has grown to A so far pays A (1 + Y) - 1, which is A Y and a known A - 1.
    """
    return Cashflows(*_floating(leg, spread, 1.0))


def option_flows(leg: Leg, kind: int, strike: float) -> Cashflows:
    """Caplets or floorlets (`kind`) on the leg's rate. Those that have fixed are known payments.

    After overnight growth A, an option on A (1 + Y) - 1 is A options on Y at (1 + strike accrual) / A - 1.
    """
    settled, live = _split(leg)
    payoff = np.maximum(kind * (leg.known[settled] - strike), 0)
    accrued = leg.accrued[live]
    strikes = (strike * leg.index_accrual[live] - (accrued - 1)) / accrued
    payments = Payments(leg.pay[settled], leg.notional[settled] * leg.accrual[settled] * payoff)
    return Cashflows(payments, _coupons(leg, live, kind, strikes, 1.0))


def swap_flows(fixed: Leg, floating: Leg, rate: float, *, spread: float = 0.0, sign: float = 1.0) -> Cashflows:
    """Pay `rate` and receive the floating rate plus `spread`; the opposite where `sign` is -1."""
    received, coupons = _floating(floating, spread, sign)
    unpaid = slice(fixed.pay.searchsorted(1), None)
    paid = (-sign * rate) * fixed.notional[unpaid] * fixed.accrual[unpaid]
    pay, amount = np.concatenate([received.pay, fixed.pay[unpaid]]), np.concatenate([received.amount, paid])
    return Cashflows(Payments(pay, amount), coupons)


def present_value(cashflows: Cashflows, context: Context) -> float:
    """The value of payments and linear coupons on today's curves, with no convexity for a payment lag."""
    payments, coupons = cashflows.payments, cashflows.coupons
    if (coupons.kind != LINEAR).any():
        raise InputError("present_value takes only linear flows: a caplet or floorlet needs a model.")
    projected = coupons.weight * context.growth(coupons.start, coupons.end)
    return float(payments.amount @ context.discount(payments.pay) + projected @ context.discount(coupons.pay))


def par_rate(terms: Terms, context: Context) -> float:
    """The fixed rate at which what remains of the swap, its spread included, is worth zero today.

    For a type with one floating leg, such as a cap, it is that of the swap on the same schedule, no spread.
    """
    terms = replace(terms, notional=terms.notional or 1.0) if not terms.notionals else terms
    annuity = present_value(fixed_flows(fixed_leg(terms, context), 1.0), context)
    if annuity == 0:
        raise InputError("has no notional left, and so no par rate.")
    spread = terms.spread if legs_of(terms) == "both" else 0.0
    return present_value(floating_flows(floating_leg(terms, context), spread=spread), context) / annuity


def fixed_rate(terms: Terms, context: Context) -> float:
    """The trade's `rate` as a number."""
    if terms.rate is None:
        raise InputError("needs a rate, such as 0.025, 2.5% or par.")
    return par_rate(terms, context) if terms.rate == "par" else terms.rate


def _split(leg: Leg) -> tuple[slice, slice]:
    """The unpaid periods whose rate is known, and those whose rate is not."""
    unpaid = int(leg.pay.searchsorted(1))
    live = unpaid + int(np.count_nonzero(np.isfinite(leg.known[unpaid:])))
    return slice(unpaid, live), slice(live, None)


def _coupons(leg: Leg, live: slice, kind: int, strikes: Floats, sign: float) -> Coupons:
    weight = sign * leg.notional[live] * (leg.accrual[live] / leg.index_accrual[live])
    start: Ints = leg.accrued_to[live]
    if leg.overnight:
        weight *= leg.accrued[live]
    fixing, count = start if leg.overnight else leg.fixing[live], len(start)
    flags, kinds = np.full(count, leg.overnight), np.full(count, kind, np.int64)
    return Coupons(fixing, start, leg.end[live], leg.pay[live], flags, kinds, weight, strikes)


def _floating(leg: Leg, spread: float, sign: float) -> tuple[Payments, Coupons]:
    settled, live = _split(leg)
    coupons = _coupons(leg, live, LINEAR, np.zeros(len(leg) - live.start), sign)
    begun = live.start < len(leg) and leg.accrued[live.start] != 1
    rows = slice(settled.start, None if spread else live.start + int(begun))
    rates = (leg.accrued[rows] - 1) / leg.index_accrual[rows]
    rates[: live.start - settled.start] = leg.known[settled]
    return Payments(leg.pay[rows], (rates + spread) * sign * leg.notional[rows] * leg.accrual[rows]), coupons
