"""Swaps and forward rate agreements."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

from gridlmm.curves.index_curves import own_curve
from gridlmm.errors import InputError
from gridlmm.products.cashflows import Payments
from gridlmm.products.context import Context
from gridlmm.products.flows import period_rates, period_spreads
from gridlmm.products.items import AmountItem, Item, Itemised, LegItem, redemptions
from gridlmm.products.leg_by_leg import as_ordinary_swaps
from gridlmm.products.legs import ScheduledLeg, period_paid_in_advance, projected_rates, scheduled_leg
from gridlmm.products.registry import STEPPED_RATES, STEPPED_SPREADS, SWAP_SIDES, Column, register
from gridlmm.products.rules import is_overnight, leg_rules
from gridlmm.products.terms import Terms


class SwapLeg(NamedTuple):
    """`sign` is 1 for the leg that a long position receives. `par_scale` is the other leg's notional over its own."""

    scheduled: ScheduledLeg
    sign: float
    par_scale: float = 1.0

    @property
    def is_floating(self) -> bool:
        return self.scheduled.rules.rate_index is not None

    def item(self, first: int | None = None) -> LegItem:
        """`first` is as for `ScheduledLeg.floating`."""
        terms, context, count = self.scheduled.terms, self.scheduled.context, len(self.scheduled.notional)
        signed = self.scheduled._replace(notional=self.sign * self.scheduled.notional)
        if self.is_floating:
            return LegItem("floating", signed.floating(first), period_spreads(terms, count))
        rates = period_rates(terms, context, count)
        return LegItem("fixed", signed.fixed(), rates * self.par_scale if terms.rate == "par" else rates)


def swap_legs(terms: Terms, context: Context) -> list[SwapLeg]:
    """The two legs, a floating one first."""
    if not (terms.pay and terms.receive):
        sign = 1.0 if terms.side == "payer" else -1.0
        return [
            SwapLeg(scheduled_leg(terms, context, floating=flag), sign if flag else -sign) for flag in (True, False)
        ]
    swaps, floats = as_ordinary_swaps(terms), [bool(leg.index) for leg in (terms.pay, terms.receive)]
    frequencies = [
        leg_rules(swap, context, floating=flag, overnight=is_overnight(swap)).frequency
        for swap, flag in zip(swaps, floats, strict=True)
    ]
    legs = []
    for own, other, sign in ((0, 1, -1.0), (1, 0, 1.0)):
        # Notionals step on the dates of the slower leg, so each leg's swap must know the other's frequency.
        fixed, floating = (other, own) if floats[own] else (own, other)
        swap = replace(swaps[own], frequency=frequencies[fixed], float_frequency=frequencies[floating])
        scale = swaps[other].notional / swap.notional if swap.notional else 1.0
        legs.append(SwapLeg(scheduled_leg(swap, context, floating=floats[own]), sign, scale))
    _warn_of_one_curve(terms, legs, context)
    return sorted(legs, key=lambda leg: not leg.is_floating)


def _warn_of_one_curve(terms: Terms, legs: list[SwapLeg], context: Context) -> None:
    first, second = (leg.scheduled.rules.rate_index for leg in legs)
    if (
        first
        and second
        and first != second
        and not any(own_curve(context.index_curves, each) for each in (first, second))
    ):
        context.note(
            "basis",
            f"{terms.label} swaps {first} for {second}, and one curve projects both, with no basis between them. "
            "Give one of them a curve in market.index_curves.",
        )


@Itemised
def swap(terms: Terms, context: Context) -> list[Item]:
    """A payer receives L + spread - rate on each unit of notional and accrual."""
    if terms.extras.get("reset", "none") != "none":
        raise InputError("resets a leg, which needs legs in two currencies.")
    legs = swap_legs(terms, context)
    items = [leg.item() for leg in legs]
    exchanged: list[Item] = []
    for leg, item in zip(legs, items, strict=True) if terms.extras.get("exchange", "none") != "none" else ():
        if terms.extras["exchange"] == "both":
            exchanged.append(AmountItem("notional", Payments(leg.scheduled.periods.bounds[:1], -item.leg.notional[:1])))
        # Both legs' on one day, though their indexes' payment lags may differ
        repaid = item.leg if terms.payment_lag else replace(item.leg, pay=leg.scheduled.periods.bounds[1:])
        exchanged.append(AmountItem("notional", redemptions(repaid)))
    return [*items, *exchanged]


@Itemised
def fra(terms: Terms, context: Context) -> list[Item]:
    """A payer receives accrual (L - rate) / (1 + accrual L) on each unit of notional, at the start."""
    if terms.payment_lag:
        raise InputError("is settled at its start, and takes no payment_lag. Book it as a swap of one period.")
    leg = period_paid_in_advance(terms, context)
    rate = float(projected_rates(leg, context)[0]) if terms.rate == "par" else terms.rate
    assert rate is not None
    return [LegItem("fra", leg.times(1 if terms.side == "payer" else -1), rate)]


_EXCHANGE = Column("word", {"none": ["no"], "both": [], "final": []}, synonyms=["notional exchange"])
_RESETS = {
    "reset": Column("word", {"none": ["no"], "pay": [], "receive": ["rec"]}, synonyms=["FX reset", "resetting leg"]),
    "fx_fixing_lag": Column("whole", minimum=0),
}
_register = partial(
    register,
    sides=SWAP_SIDES,
    columns=STEPPED_RATES | STEPPED_SPREADS | _RESETS | {"exchange": _EXCHANGE},
    spread=True,
    amortising=True,
    by_leg=True,
)
_register(
    "swap",
    swap,
    synonyms=[
        *("IRS", "interest rate swap", "IR swap", "vanilla swap", "vanilla IRS", "fixed float swap", "fixed float"),
        *("basis", "basis swap", "tenor basis swap"),
        *("cross currency swap", "xccy", "xccy swap", "CCS"),
    ],
    index="either",
)
_register(
    "ois",
    swap,
    synonyms=["OIS swap", "overnight swap", "overnight index swap", "overnight indexed swap", "RFR swap"],
    index="overnight",
)
register(
    "fra",
    fra,
    synonyms=["forward rate agreement"],
    sides={
        "payer": [*SWAP_SIDES["payer"], "buy", "buyer", "long"],
        "receiver": [*SWAP_SIDES["receiver"], "sell", "seller", "short"],
    },
    legs="floating",
)
