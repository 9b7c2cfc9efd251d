"""FX forwards and European FX options."""

import math
from collections.abc import Sequence

import numpy as np

from gridlmm.dates.schedule import payment_day
from gridlmm.products.cashflows import Cashflows, Payments
from gridlmm.products.context import Context
from gridlmm.products.converted import Amount, FxOption, converted
from gridlmm.products.registry import register
from gridlmm.products.rules import leg_rules
from gridlmm.products.terms import Terms
from gridlmm.products.trade import Trade, Vanilla


def exchanged_amounts(terms: Terms, context: Context) -> list[Amount]:
    """What a long position receives and what it pays, on a day that is a business day for both currencies."""
    legs = [(str(leg.currency), float(leg.notional or 0)) for leg in (terms.receive, terms.pay) if leg]
    joint = context.joint_clock(code for code, _ in legs)
    day = np.array(payment_day(joint, terms.end, leg_rules(terms, context, floating=False, overnight=False)))
    return [Amount(code, size, int(context.market_of(code).context.clock.next_days(joint, day))) for code, size in legs]


def _flows(amounts: Sequence[Amount], position: float) -> dict[str, Cashflows]:
    return {
        each.currency: Cashflows(Payments(np.array([each.day]), np.array([sign * each.size])))
        for each, sign in zip(amounts, (position, -position), strict=True)
    }


def fx_forward(terms: Terms, context: Context) -> Trade:
    flows = _flows(exchanged_amounts(terms, context), math.copysign(1, terms.notional))
    parts = {code: Vanilla(terms.id, terms.netting_set, own) for code, own in flows.items()}
    return converted(terms.id, terms.netting_set, context, parts)


def fx_option(terms: Terms, context: Context) -> Trade:
    """It is settled for its value at `end`."""
    received, paid = amounts = exchanged_amounts(terms, context)
    expiry = context.clock.next_days(context.market_of(paid.currency).context.clock, np.array(paid.day))
    option = FxOption(received, paid, int(expiry), math.copysign(1, terms.notional))
    return converted(
        terms.id, terms.netting_set, context, {}, option=option, underlying=_flows(amounts, option.position)
    )


for _name, _resolve, _synonyms in (
    ("fx_forward", fx_forward, ["FX fwd", "currency forward", "FX outright"]),
    ("fx_option", fx_option, ["currency option"]),
):
    register(_name, _resolve, synonyms=_synonyms, legs="none", rate="unused", by_leg=True)
