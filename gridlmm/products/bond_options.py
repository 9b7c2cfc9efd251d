"""Options on bonds."""

import numpy as np

from gridlmm.errors import InputError
from gridlmm.products.bonds import coupon_rates
from gridlmm.products.cashflows import LINEAR, Cashflows, Coupons, Payments
from gridlmm.products.context import Context
from gridlmm.products.contingent import ByEvent, SwapOption
from gridlmm.products.legs import fixed_leg
from gridlmm.products.registry import Column, register
from gridlmm.products.terms import Terms

_HIGHEST_STRIKE = 10.0  # in face values


def bond_option(terms: Terms, context: Context) -> SwapOption:
    """A put pays strike - bond at `start`, which is a payer swap and strike - 1. A call is the opposite."""
    leg = fixed_leg(terms, context)
    if leg.start[0] < 0:
        raise InputError("has expired. Remove it from the file.")
    if (strike := float(terms.extras["strike"])) > _HIGHEST_STRIKE:
        raise InputError(f"strike is for a face value of 1, so {strike:g} per 100 is {strike / 100:g}.")
    size, expiry, maturity = abs(terms.notional), leg.start[:1], leg.pay[-1:]
    coupon = 0.0 if terms.rate is None else coupon_rates(terms, context, leg)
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


register(
    "bond_option",
    bond_option,
    sides={"call": ["c"], "put": []},
    columns={"strike": Column("number", required=True, minimum=0)},
    legs="fixed",
    rate="optional",
)
