"""European and Bermudan swaptions, and swaps that can be cancelled."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from gridlmm.arrays import Bools, Ints
from gridlmm.errors import InputError
from gridlmm.products.cashflows import Cashflows, Payments
from gridlmm.products.context import Context
from gridlmm.products.contingent import ByEvent, ParYield, SwapOption
from gridlmm.products.exercise_dates import Starts, exercises
from gridlmm.products.flows import fixed_flows, present_value
from gridlmm.products.items import ExerciseItem, Item, Itemised, LegItem
from gridlmm.products.legs import set_no_earlier
from gridlmm.products.registry import STEPPED_RATES, STEPPED_SPREADS, SWAP_SIDES, Column, register
from gridlmm.products.swaps import SwapLeg, swap_legs
from gridlmm.products.terms import Terms

_STARTS: dict[str, Starts] = {"swaption": "first", "bermudan": "all", "cancellable_swap": "later"}


def _items(terms: Terms, context: Context) -> list[Item]:
    """The swap and the exercise dates. A swaption's swap is from the first of those on."""
    floating, fixed = swap_legs(terms, context)
    if not floating.is_floating or fixed.is_floating:
        raise InputError(f"is a {terms.type}, which needs one fixed leg and one floating leg.")
    days, entries = exercises(terms, floating.scheduled, fixed.scheduled, _STARTS[terms.type])
    if terms.type == "cancellable_swap":
        legs = [floating.item(), fixed.item()]
    elif len(days):
        legs = [item._replace(if_exercised=True) for item in _underlying(floating, fixed, int(entries[0]), context)]
    else:
        raise InputError("has no exercise date left. If it was exercised, book the swap; if not, remove it.")
    assert legs[0].leg.accrual_start is not None
    return [*legs, ExerciseItem(days, legs[0].leg.accrual_start[entries])] if len(days) else [*legs]


def _underlying(floating: SwapLeg, fixed: SwapLeg, entry: int, context: Context) -> tuple[LegItem, LegItem]:
    """A rate of `par` is that of the swap from floating period `entry` on, which the first exercise gives."""
    received = floating.item(entry)
    if fixed.scheduled.terms.rate != "par":
        return received, fixed.item()
    paid = LegItem("fixed", fixed.scheduled._replace(notional=fixed.sign * fixed.scheduled.notional).fixed(), 1.0)
    first = floating.scheduled.periods.bounds[entry]
    value, annuity = (
        present_value(_periods(item, leg.scheduled.periods.bounds[:-1] >= first).cashflows(context), context)
        for item, leg in ((received, floating), (paid, fixed))
    )
    if annuity == 0:
        raise InputError("has no notional left, and so no par rate.")
    return received, paid._replace(rate=-value / annuity)


def _periods(item: LegItem, rows: Bools) -> LegItem:
    return item._replace(leg=item.leg[rows], rate=item.rate[rows] if isinstance(item.rate, np.ndarray) else item.rate)


def _option(terms: Terms, context: Context, items: Sequence[Item]) -> SwapOption:
    """A cancellable swap is the swap, and an option to enter the opposite one."""
    floating, fixed, exercise = items
    assert isinstance(floating, LegItem) and isinstance(fixed, LegItem) and isinstance(exercise, ExerciseItem)  # noqa: PT018
    floating_event, fixed_event = (_events(item, exercise, context) for item in (floating, fixed))
    first = int(np.count_nonzero(floating_event < 0))
    floating = floating._replace(
        leg=set_no_earlier(floating.leg, first, exercise.days[floating_event[first:]], context)
    )
    ours = -1.0 if floating.leg.notional.sum() < 0 else 1.0  # 1 where we receive the floating leg
    position, known = math.copysign(1.0, terms.notional), Cashflows()
    sign = ours * position
    if terms.type == "cancellable_swap":
        position = 1.0 if terms.extras["cancel_by"] == "us" else -1.0
        sign, known = -ours * position, Cashflows.join([floating.cashflows(context), fixed.cashflows(context)])

    received, paid = _entered(floating, floating_event, ours), _entered(fixed, fixed_event, -ours)
    floating_event, fixed_event = floating_event[floating_event >= 0], fixed_event[fixed_event >= 0]
    flows, strike = received.cashflows(context), paid.cashflows(context).payments
    settlement = terms.extras.get("settlement", "physical")
    return SwapOption(
        terms.id,
        terms.netting_set,
        days=exercise.days,
        position=position,
        rights=1,
        known=known,
        floating=ByEvent(flows.coupons, floating_event),
        fixed=ByEvent(
            Payments.join([strike, replace(flows.payments, amount=-flows.payments.amount)]),
            np.concatenate([fixed_event, floating_event[: len(flows.payments)]]),
        ),
        annuity=ByEvent(fixed_flows(paid.leg, 1.0).payments, fixed_event),
        sign=sign,
        physical=settlement == "physical",
        par_yield=_par_yield(received, paid, exercise) if settlement == "par_yield" else None,
    )


def _events(item: LegItem, exercise: ExerciseItem, context: Context) -> Ints:
    """The last exercise that gives each period, or -1. Legs' dates meet once holidays are moved to business days."""
    assert item.leg.accrual_start is not None
    starts, entries = item.leg.accrual_start, exercise.accrual_starts
    if context.clock.has_calendar:
        starts, entries = context.clock.day_numbers[starts], context.clock.day_numbers[entries]
    return np.searchsorted(entries, starts, "right") - 1


def _entered(item: LegItem, events: Ints, sign: float) -> LegItem:
    """The periods that exercise can give, on positive notionals."""
    given = _periods(item, events >= 0)
    return given._replace(leg=given.leg.times(sign))


def _par_yield(floating: LegItem, fixed: LegItem, exercise: ExerciseItem) -> ParYield:
    if len(exercise.days) > 1 or np.any(floating.rate) or np.ndim(fixed.rate):
        raise InputError("settlement=par_yield needs one exercise date, one fixed rate and no spread.")
    leg = fixed.leg
    return ParYield(
        float(fixed.rate), max(int(leg.start[0]), int(exercise.days[0])), leg.accrual, leg.notional * leg.accrual
    )


_EXERCISE = {
    "exercise_dates": Column(
        "dates", synonyms=["exercise date", "expiry", "expiry date", "call dates", "cancellation dates"]
    ),
    "notice_days": Column("whole", minimum=0, synonyms=["notice", "notice period"]),
}
_SETTLEMENTS = {
    "physical": ["swap", "delivery"],
    "cash": ["cash settled", "collateralized cash price", "collateralised cash price"],
    "par_yield": ["par yield curve", "par yield curve unadjusted", "cash par yield", "IRR"],
}
_SETTLEMENT = {"settlement": Column("word", _SETTLEMENTS, default="physical")}
_CANCEL_BY = {"cancel_by": Column("word", {"us": ["we"], "them": ["they", "counterparty"]}, required=True)}
_register = partial(register, sides=SWAP_SIDES, index="either", spread=True, amortising=True, by_leg=True)
for _name, _synonyms, _own in (
    ("swaption", ["European swaption", "European"], _SETTLEMENT),
    ("bermudan", ["Bermudan swaption", "Bermuda", "berm"], _SETTLEMENT),
    ("cancellable_swap", ["cancelable swap", "cancellable", "cancelable"], _CANCEL_BY),
):
    _columns = _own | _EXERCISE | STEPPED_RATES | STEPPED_SPREADS
    _register(_name, Itemised(_items, _option), synonyms=_synonyms, columns=_columns)
