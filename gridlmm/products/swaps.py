"""Fixed-for-floating swaps, on a term rate or on a compounded overnight rate."""

from gridlmm.products.context import Context
from gridlmm.products.flows import fixed_rate, swap_flows
from gridlmm.products.legs import fixed_leg, floating_leg
from gridlmm.products.registry import SWAP_SIDES, register
from gridlmm.products.terms import Terms
from gridlmm.products.trade import Vanilla


def swap(terms: Terms, context: Context) -> Vanilla:
    """A payer receives L + spread - rate on each unit of notional and accrual."""
    fixed, floating = fixed_leg(terms, context), floating_leg(terms, context)
    sign = 1.0 if terms.side == "payer" else -1.0
    flows = swap_flows(fixed, floating, fixed_rate(terms, context), spread=terms.spread, sign=sign)
    return Vanilla(terms.id, terms.netting_set, flows)


register(
    "swap",
    swap,
    synonyms=[
        "IRS",
        "interest rate swap",
        "IR swap",
        "vanilla swap",
        "vanilla IRS",
        "fixed float swap",
        "fixed float",
    ],
    sides=SWAP_SIDES,
    index="either",
    spread=True,
    amortising=True,
)
register(
    "ois",
    swap,
    synonyms=["OIS swap", "overnight swap", "overnight index swap", "overnight indexed swap", "RFR swap"],
    sides=SWAP_SIDES,
    index="overnight",
    spread=True,
    amortising=True,
)
