"""European and Bermudan swaptions, and options on bonds."""

import datetime
from dataclasses import dataclass, replace

import numpy as np

from gridlmm.dates.tenors import Tenor
from gridlmm.errors import InputError
from gridlmm.products.cashflows import LINEAR, Cashflows, Coupons, Payments
from gridlmm.products.context import Context
from gridlmm.products.contingent import ByEvent, SwapOption
from gridlmm.products.flows import fixed_rate
from gridlmm.products.legs import accrual_starts, fixed_leg, floating_leg
from gridlmm.products.registry import SWAP_SIDES, Column, register
from gridlmm.products.terms import Terms

_HIGHEST_STRIKE = 10.0  # of a bond, in face values


def swaption(terms: Terms, context: Context) -> SwapOption:
    """Exercise is on the fixing day of a period with which both legs begin."""
    fixed = fixed_leg(terms, context)
    floating = floating_leg(terms, replace(context, fixings=_OnlyToday(context)))
    fixed_starts, floating_starts = (accrual_starts(terms, context, floating=flag) for flag in (False, True))
    entries = np.flatnonzero(np.isin(floating_starts, fixed_starts) & (floating.fixing >= 0))
    if terms.type == "swaption":
        entries = entries[entries == 0]
    if not len(entries):
        raise InputError("has no exercise date left. If it was exercised, book the swap; if not, remove it.")
    # Where nothing accrues until the next exercise date, waiting for that one loses nothing.
    accrues = np.logical_or.reduceat(floating.notional != 0, entries)
    entries = entries[accrues] if accrues.any() else entries[:1]
    starts = floating_starts[entries]
    fixed_event, floating_event = (
        np.searchsorted(starts, each, "right") - 1 for each in (fixed_starts, floating_starts)
    )
    fixed, floating = fixed[fixed_event >= 0], floating[floating_event >= 0]
    fixed_event, floating_event = fixed_event[fixed_event >= 0], floating_event[floating_event >= 0]
    sizes, annuity = np.abs(floating.notional) * floating.accrual, np.abs(fixed.notional) * fixed.accrual
    days, count = (floating.fixing, floating.start, floating.end, floating.pay), len(floating)
    weights = sizes / floating.index_accrual
    coupons = Coupons(*days, np.zeros(count, bool), np.full(count, LINEAR), weights, np.zeros(count))
    strike = Payments(fixed.pay, fixed_rate(terms, context) * annuity)
    # On every path, a rate that fixes today is the curve's. So the published one is that and a known spread.
    published = np.nan_to_num(floating.known - context.growth(floating.start, floating.end) / floating.index_accrual)
    return SwapOption(
        terms.id,
        terms.netting_set,
        days=floating.fixing[entries - entries[0]],
        position=-1.0 if fixed.notional.sum() < 0 else 1.0,
        rights=1,
        known=Cashflows(),
        floating=ByEvent(coupons, floating_event),
        fixed=ByEvent(
            Payments.join([strike, Payments(floating.pay, -(terms.spread + published) * sizes)]),
            np.concatenate([fixed_event, floating_event]),
        ),
        annuity=ByEvent(Payments(fixed.pay, annuity), fixed_event),
        sign=1.0 if terms.side == "payer" else -1.0,
        physical=terms.extras["settlement"] == "physical",
    )


@dataclass(frozen=True)
class _OnlyToday:
    """What fixed earlier is not part of any swap that can still be entered, so no past fixing is needed."""

    context: Context

    def rate(self, date: datetime.date, index: Tenor | None) -> float | None:
        if date != self.context.clock.today:
            return 0.0
        return self.context.fixings.rate(date, index) if self.context.fixings else None


def bond_option(terms: Terms, context: Context) -> SwapOption:
    """A put pays strike - bond at `start`, which is a payer swap and strike - 1. A call is the opposite."""
    leg = fixed_leg(terms, context)
    if leg.start[0] < 0:
        raise InputError("has expired. Remove it from the file.")
    if (strike := float(terms.extras["strike"])) > _HIGHEST_STRIKE:
        raise InputError(f"strike is for a face value of 1, so {strike:g} per 100 is {strike / 100:g}.")
    size, expiry, maturity = abs(terms.notional), leg.start[:1], leg.pay[-1:]
    coupon = 0.0 if terms.rate is None else _coupon(terms, context)
    redemptions = Payments(np.r_[expiry, maturity], size * np.array([-strike, 1.0]))
    bond = Payments.join([Payments(leg.pay, coupon * size * leg.accrual), redemptions])
    # The swap's floating leg gives the rate that the closed form takes as lognormal. `fixed` cancels it.
    days = expiry, expiry, maturity, maturity
    floating = Coupons(*days, np.zeros(1, bool), np.full(1, LINEAR), np.full(1, float(size)), np.zeros(1))
    spread = context.discount(maturity) / context.curve.discount(context.clock.times(maturity))
    at_expiry = context.discount(expiry) / context.curve.discount(context.clock.times(expiry))
    same_as_floating = Payments(redemptions.pay, size * np.r_[spread / at_expiry, -1.0])
    fixed = Payments.join([bond, same_as_floating])
    return SwapOption(
        terms.id,
        terms.netting_set,
        days=expiry,
        position=-1.0 if terms.notional < 0 else 1.0,
        rights=1,
        known=Cashflows(),
        floating=ByEvent(floating, np.zeros(1, np.int64)),
        fixed=ByEvent(fixed, np.zeros(len(fixed), np.int64)),
        annuity=ByEvent(Payments(leg.pay, size * leg.accrual), np.zeros(len(leg), np.int64)),
        sign=1.0 if terms.side == "put" else -1.0,
        physical=False,
    )


def _coupon(terms: Terms, context: Context) -> float:
    """With `par`, the coupon at which the bond's forward price is 1."""
    if terms.rate != "par":
        return fixed_rate(terms, context)
    leg = fixed_leg(terms, context)
    discounts = context.discount(leg.pay)
    return float((context.discount(leg.start[:1])[0] - discounts[-1]) / (leg.accrual @ discounts))


_SETTLEMENT = Column("word", {"physical": ["swap", "delivery"], "cash": ["cash settled"]}, default="physical")
for _name, _synonyms in {
    "swaption": ["European swaption", "European"],
    "bermudan": ["Bermudan swaption", "Bermuda", "berm"],
}.items():
    register(
        _name,
        swaption,
        synonyms=_synonyms,
        sides=SWAP_SIDES,
        columns={"settlement": _SETTLEMENT},
        spread=True,
        amortising=True,
    )
register(
    "bond_option",
    bond_option,
    sides={"call": ["c"], "put": []},
    columns={"strike": Column("number", required=True, minimum=0)},
    legs="fixed",
    rate="optional",
)
