"""Caps and floors, on a term rate or on a compounded overnight rate."""

from gridlmm.products.cashflows import CAPLET, FLOORLET
from gridlmm.products.context import Context
from gridlmm.products.flows import fixed_rate, option_flows
from gridlmm.products.legs import floating_leg
from gridlmm.products.registry import register
from gridlmm.products.terms import Terms
from gridlmm.products.trade import Vanilla


def cap(terms: Terms, context: Context) -> Vanilla:
    """Pays (L - rate)+ on each unit of notional and accrual."""
    return _strip(terms, context, CAPLET)


def floor(terms: Terms, context: Context) -> Vanilla:
    """Pays (rate - L)+ on each unit of notional and accrual."""
    return _strip(terms, context, FLOORLET)


def _strip(terms: Terms, context: Context, kind: int) -> Vanilla:
    flows = option_flows(floating_leg(terms, context), kind, fixed_rate(terms, context))
    return Vanilla(terms.id, terms.netting_set, flows)


for _name, _resolve in (("cap", cap), ("floor", floor)):
    _term, _overnight = [f"interest rate {_name}", f"IR {_name}"], [f"overnight {_name}", f"RFR {_name}"]
    register(_name, _resolve, synonyms=_term, legs="floating", index="either", amortising=True)
    register(f"ois_{_name}", _resolve, synonyms=_overnight, legs="floating", index="overnight", amortising=True)
