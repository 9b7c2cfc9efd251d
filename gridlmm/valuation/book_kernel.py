"""Closed-form values and cash flows of a book, on one day of one block of paths."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridlmm.arrays import Floats, Ints
from gridlmm.model.kernel import Block, Dynamics, overnight_account
from gridlmm.model.timeline import Timeline
from gridlmm.products.cashflows import DISCOUNTED
from gridlmm.simd.compile import inline, routine
from gridlmm.simd.lanes import (
    LANES,
    Lanes,
    full,
    load,
    number_at,
    rows_of,
    store,
)
from gridlmm.simd.totals import add
from gridlmm.valuation.bond_weights import BondWeights

FIXES, ENDS, PAYS = range(3)

BOND = np.dtype([("period", np.int64), ("near", np.float64), ("far", np.float64)])
RATE = np.dtype(
    [("overnight", np.int64), ("start", BOND), ("end", BOND), ("first_holding", np.int64), ("last_holding", np.int64)]
)
HOLDING = np.dtype([("column", np.int64), ("kind", np.int64), ("weight", np.float64), ("strike", np.float64)])
# A holding whose rate has begun. On these days it is worth its payoff times near P(T_p) + far P(T_p+1).
FIXED = np.dtype(
    [
        *((name, np.int64) for name in ("first_day", "last_day", "rate", "column", "kind", "period")),
        *((name, np.float64) for name in ("strike", "near", "far")),
    ]
)
# What was paid since the previous row, and what that has `grown` to by this one on today's curve
PAYMENT = np.dtype([("column", np.int64), ("amount", np.float64), ("grown", np.float64)])
STOP = np.dtype(
    [
        ("busy", np.int64),  # whether anything needs the day's bonds
        ("row", np.int64),  # of the output, or -1
        ("first_event", np.int64),
        ("last_event", np.int64),
        ("changes", np.int64),  # how many of the weights' changes are made by this day
        ("first_payment", np.int64),
        ("last_payment", np.int64),
        ("first_fixed", np.int64),  # the range of BookTables.fixed that may be unpaid
        ("last_fixed", np.int64),
        ("first_compounding", np.int64),
        ("last_compounding", np.int64),
    ]
)


class BookTables(NamedTuple):
    events: Ints  # (events, 2): a rate, and FIXES, ENDS or PAYS
    rates: NDArray[np.void]  # by fixing day
    holdings: NDArray[np.void]
    fixed: NDArray[np.void]  # coupons whose amount is known on each path, by first day
    compounding: NDArray[np.void]  # linear overnight coupons in their period, as `near` overnight accounts
    weights: BondWeights  # all that is known, or linear and unfixed
    tops: Ints  # by column: it has no weight on this bond or a later one
    payments: NDArray[np.void]  # by row


class Totals(NamedTuple):
    """Working space for one block."""

    values: Floats  # (columns,), over the numeraire
    flows: Floats  # (columns,), since the previous row
    gains: Floats  # (columns,): all flows so far, over the numeraire


def bond_records(timeline: Timeline, maturities: Ints) -> NDArray[np.void]:
    bonds = np.zeros(len(maturities), BOND)
    bonds["period"], bonds["near"], bonds["far"] = timeline.bond_weights(maturities)
    return bonds


@inline
def bond_value(block: Block, bond: Any) -> Lanes:
    return bond.near * load(block.bonds, bond.period) + bond.far * load(block.bonds, bond.period + 1)


@inline
def _payoff(holding: Any, interest: Lanes) -> Lanes:
    if holding.kind == DISCOUNTED:
        return interest / (1.0 + interest)
    return interest if holding.kind == 0 else max((interest - holding.strike) * holding.kind, 0.0)


@inline
def _pay(totals: Totals, column: int, amount: Lanes, discount: Lanes) -> None:
    add(totals.flows, column, amount)
    add(totals.gains, column, amount * discount)


@routine
def settle(
    dynamics: Dynamics,
    tables: BookTables,
    step: Any,
    stop: Any,
    deflator: Lanes,
    discount: Lanes,
    fixings: Floats,
    block: Block,
    totals: Totals,
) -> None:
    """Take the day's fixings, and make its payments.

    `fixings` is a ring over the unpaid rates. It holds Y, or one over the account at an overnight rate's start.
    """
    for event in range(stop.first_event, stop.last_event):
        index, kind = tables.events[event, 0], tables.events[event, 1]
        rate, slot = tables.rates[index], index & (len(fixings) - 1)
        if kind == PAYS:
            for holding in tables.holdings[rate.first_holding : rate.last_holding]:
                _pay(totals, holding.column, holding.weight * _payoff(holding, load(fixings, slot)), discount)
        elif not rate.overnight:
            store(fixings, slot, bond_value(block, rate.start) / bond_value(block, rate.end) - 1.0)
        else:
            account = overnight_account(dynamics, step, block) / deflator
            store(fixings, slot, load(fixings, slot) * account - 1.0 if kind == ENDS else 1.0 / account)
    for number in range(stop.first_payment, stop.last_payment):
        payment = tables.payments[number]
        add(totals.flows, payment.column, full(payment.amount))
        add(totals.gains, payment.column, payment.grown * discount)


@inline
def revalue(
    dynamics: Dynamics,
    tables: BookTables,
    step: Any,
    stop: Any,
    columns: Ints,
    weights: Floats,
    fixings: Floats,
    block: Block,
    values: Floats,
) -> None:
    """The values of these `columns`, but for caplets whose rates are not yet known."""
    bonds, values, fixings, ring = (
        rows_of(block.bonds, LANES),
        rows_of(values, LANES),
        rows_of(fixings, LANES),
        len(fixings) - 1,
    )
    for column in columns:
        total = full(0.0)
        for i in range(step.period, number_at(tables.tops, column)):
            total += number_at(weights, (column, i)) * load(bonds, i)
        store(values, column, total)
    day = step.day
    for coupon in tables.fixed[stop.first_fixed : stop.last_fixed]:
        if coupon.last_day > day:
            bond = coupon.near * load(bonds, coupon.period) + coupon.far * load(bonds, coupon.period + 1)
            if coupon.kind == 0:
                add(values, coupon.column, bond * load(fixings, coupon.rate & ring))
            else:
                add(values, coupon.column, bond * _payoff(coupon, load(fixings, coupon.rate & ring)))
    if stop.first_compounding < stop.last_compounding:
        account = overnight_account(dynamics, step, block)
        for coupon in tables.compounding[stop.first_compounding : stop.last_compounding]:
            if coupon.last_day > day:
                add(values, coupon.column, coupon.near * load(fixings, coupon.rate & ring) * account)
