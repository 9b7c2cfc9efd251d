"""Zero-coupon bonds."""

import numpy as np

from gridlmm.dates.schedule import payment_day
from gridlmm.products.cashflows import Cashflows, Payments
from gridlmm.products.context import Context
from gridlmm.products.registry import register
from gridlmm.products.rules import leg_rules
from gridlmm.products.terms import Terms
from gridlmm.products.trade import Vanilla


def zero_bond(terms: Terms, context: Context) -> Vanilla:
    """Pays the notional at `end`."""
    pay = payment_day(context.clock, terms.end, leg_rules(terms, context, floating=False, overnight=False))
    payments = Payments(np.array([pay], np.int64), np.array([float(terms.notional)]))
    return Vanilla(terms.id, terms.netting_set, Cashflows(payments[payments.pay > 0]))


register(
    "zero_bond",
    zero_bond,
    synonyms=["zero", "ZCB", "zero coupon", "zero coupon bond", "discount bond"],
    legs="none",
    rate="unused",
)
