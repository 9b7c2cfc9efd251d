"""Caps, floors and collars, on a term rate or on an overnight rate."""

from functools import partial

import numpy as np

from gridlmm.products.context import Context
from gridlmm.products.flows import period_rates
from gridlmm.products.items import Item, Itemised, LegItem
from gridlmm.products.legs import floating_leg
from gridlmm.products.registry import STEPPED_RATES, Column, register
from gridlmm.products.terms import Terms


@Itemised
def cap(terms: Terms, context: Context) -> list[Item]:
    """Pays (L - rate)+ on each unit of notional and accrual."""
    leg = floating_leg(terms, context)
    return [LegItem("cap", leg, period_rates(terms, context, len(leg)))]


@Itemised
def floor(terms: Terms, context: Context) -> list[Item]:
    """Pays (rate - L)+ on each unit of notional and accrual."""
    leg = floating_leg(terms, context)
    return [LegItem("floor", leg, period_rates(terms, context, len(leg)))]


@Itemised
def collar(terms: Terms, context: Context) -> list[Item]:
    """Long the cap at `rate`, and short the floor at `floor_rate`."""
    leg = floating_leg(terms, context)
    strikes, floor_rate = period_rates(terms, context, len(leg)), terms.extras["floor_rate"]
    if floor_rate > (lowest := np.min(strikes)):
        context.note("collar", f"{terms.label}: floor_rate is above the cap's rate, {lowest:.3%}. Are they swapped?")
    return [LegItem("cap", leg, strikes), LegItem("floor", leg.times(-1), floor_rate)]


_register = partial(register, columns=STEPPED_RATES, legs="floating", index="either", amortising=True)
for _name, _resolve in (("cap", cap), ("floor", floor)):
    _register(_name, _resolve, synonyms=[f"interest rate {_name}", f"IR {_name}"])
    _register(f"ois_{_name}", _resolve, synonyms=[f"overnight {_name}", f"RFR {_name}"], index="overnight")
_register(
    "collar",
    collar,
    synonyms=["interest rate collar", "IR collar"],
    columns=STEPPED_RATES | {"floor_rate": Column("rate", required=True, synonyms=["floor strike"])},
)
