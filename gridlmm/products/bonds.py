"""Bonds, floaters and single payments."""

import numpy as np

from gridlmm.dates.schedule import payment_day
from gridlmm.errors import InputError
from gridlmm.products.cashflows import Payments
from gridlmm.products.context import Context
from gridlmm.products.flows import Rates, period_rates, period_spreads
from gridlmm.products.items import AmountItem, Item, Itemised, LegItem, redemptions
from gridlmm.products.leg import Leg
from gridlmm.products.legs import fixed_leg, floating_leg
from gridlmm.products.registry import STEPPED_RATES, STEPPED_SPREADS, register
from gridlmm.products.rules import leg_rules
from gridlmm.products.terms import Terms


@Itemised
def single_payment(terms: Terms, context: Context) -> list[Item]:
    """Pays the notional at `end`."""
    pay = payment_day(context.clock, terms.end, leg_rules(terms, context, floating=False, overnight=False))
    payments = Payments(np.array([pay], np.int64), np.array([float(terms.notional)]))
    return [AmountItem("fee" if terms.type == "cashflow" else "notional", payments)]


@Itemised
def bond(terms: Terms, context: Context) -> list[Item]:
    """Coupons at `rate`, or at `index` plus `spread`, and the notional as it is repaid."""
    if terms.index:
        leg = floating_leg(terms, context)
        coupons = LegItem("floating", leg, period_spreads(terms, len(leg)))
    else:
        leg = fixed_leg(terms, context)
        coupons = LegItem("fixed", leg, coupon_rates(terms, context, leg))
    return [coupons, AmountItem("notional", redemptions(leg))]


def coupon_rates(terms: Terms, context: Context, leg: Leg) -> Rates:
    """With `par`, the coupon at which the bond's forward price at its start is 1."""
    if terms.rate != "par":
        return period_rates(terms, context, len(leg))
    if leg.start[0] < 0:
        raise InputError("was issued before today, so its coupon cannot be par.")
    if not leg.notional.any():
        return 0.0
    repaid = redemptions(leg)
    principal = leg.notional[0] * context.discount(leg.start[:1])[0] - repaid.amount @ context.discount(repaid.pay)
    return float(principal / ((leg.notional * leg.accrual) @ context.discount(leg.pay)))


register(
    "zero_bond",
    single_payment,
    synonyms=["zero", "ZCB", "zero coupon", "zero coupon bond", "discount bond"],
    legs="none",
    rate="unused",
)
register("cashflow", single_payment, synonyms=["fee", "premium", "payment"], legs="none", rate="unused")
register(
    "bond",
    bond,
    synonyms=["coupon bond", "fixed rate bond", "floater", "FRN", "floating rate note"],
    columns=STEPPED_RATES | STEPPED_SPREADS,
    legs="one",
    index="either",
    rate="optional",
    spread=True,
    amortising=True,
)
