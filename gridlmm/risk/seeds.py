"""The derivatives of a path's CVA and FVA by each day's value, flow and log discount factor.

They exist where no term makes collateral jump, so that each balance is a function of that day's value alone.
"""

from typing import Any

import numpy as np

from gridlmm.arrays import Floats, Ints, Singles
from gridlmm.risk.margin_tables import MarginTables
from gridlmm.risk.margining import Margining
from gridlmm.simd.compile import inline, kernel
from gridlmm.simd.lanes import LANES, Lanes, full, load, store, where
from gridlmm.simd.totals import add
from gridlmm.valuation.adjoint.tables import DISCOUNT, FLOW, VALUE


@inline
def _step(amount: Lanes, tie: float) -> Lanes:
    """A half at a kink, which a par trade is on today. That is what a central difference gives."""
    return where(amount > tie, 1.0, where(amount < -tie, 0.0, 0.5))


@inline
def _balance(
    account: Any, timing: Any, call: int, call_rows: Ints, opening: float, value: Singles, first: int, tie: float
) -> tuple[Lanes, Lanes]:
    """After that call, in today's money; and its derivative by that day's value."""
    if call < 0 or len(call_rows) == 0:
        return full(opening), full(0.0)
    row, (theirs, ours) = call_rows[call], (account.thresholds[0], account.thresholds[1])
    worth, scale = (
        load(value, (row, first)) + (account.netted if call < account.release_call else 0.0),
        1.0 / timing[row].growth,
    )
    due = worth - min(max(worth, 0.0 - ours), theirs)
    return due * scale, (_step(worth - theirs, tie) + _step(-ours - worth, tie)) * scale


@kernel
def _run_seeds(
    tables: MarginTables,
    number: int,
    call_rows: Ints,
    opening: float,
    tie: float,
    value: Singles,
    cashflow: Singles,
    discount: Singles,
    live: Floats,
    out: Singles,
) -> None:
    account = tables.accounts[number]
    timing = tables.timings[account.timing]
    for first in range(0, len(live), LANES):
        for row in range(len(timing)):
            day, weights = timing[row], tables.weights[account.weights, row]
            if row >= account.daily_rows and not day.reported:
                continue
            worst = _balance(account, timing, day.first_call, call_rows, opening, value, first, tie)[0]
            for call in range(day.first_call + 1, day.last_call + 1):
                other = _balance(account, timing, call, call_rows, opening, value, first, tie)[0]
                worst = min(worst, other) if account.we_pay_longer else max(worst, other)
            theirs = _step(worst, tie)
            markup = (theirs * account.markups[0] + (1.0 - theirs) * account.markups[1]) * day.growth
            gap = load(value, (row, first)) - worst * markup
            for then in range(day.their_flows + 1, row + 1):
                gap += max(load(cashflow, (then, first)), 0.0)
            for then in range(day.our_flows + 1, row + 1):
                gap += min(load(cashflow, (then, first)), 0.0)
            deflator = load(discount, (row - weights.run_off_rows, first)) * load(live, first)
            if weights.run_off_rows:
                deflator *= weights.run_off_discount

            for measure in range(len(out)):
                if measure == 0:
                    owed = gap - account.independent[0]
                    loss, slope = weights.default * max(owed, 0.0), weights.default * _step(owed, tie)
                else:
                    costs, above = tables.costs[account.costs, row], _step(gap, tie)
                    slope = costs.borrowing * above + costs.lending * (1.0 - above)
                    loss = slope * gap
                seed = slope * deflator
                store(out, (measure, DISCOUNT, row, first), loss * deflator)
                add(out, (measure, VALUE, row, first), seed)
                for then in range(min(day.their_flows, day.our_flows) + 1, row + 1):
                    received = _step(load(cashflow, (then, first)), tie)
                    unpaid = received if then > day.their_flows else full(0.0)
                    unpaid += 1.0 - received if then > day.our_flows else full(0.0)
                    add(out, (measure, FLOW, then, first), seed * unpaid)
                left = seed * markup
                for call in range(day.first_call, day.last_call + 1):
                    balance, by_value = _balance(account, timing, call, call_rows, opening, value, first, tie)
                    taken = where(balance == worst, left, 0.0) if day.first_call < day.last_call else left
                    if call >= 0 and len(call_rows):
                        add(out, (measure, VALUE, call_rows[call], first), (0.0 - taken) * by_value)
                    left -= taken


def find_seeds(
    margining: Margining, number: int, value: Singles, cashflow: Singles, discount: Singles, paths: int, tie: float
) -> Singles:
    """For one account on whole cubes (days, whole blocks): shape (CVA and any FVA, 3, days, whole blocks).

    Amounts within `tie` of a kink are on it.
    """
    account, tables = margining.accounts[number], margining.tables
    call_rows = np.flatnonzero(tables.timings[tables.accounts["timing"][number]]["call"] >= 0)
    out = np.zeros((1 + (account.costs is not None), 3, *value.shape), np.float32)
    live = (np.arange(value.shape[1]) < paths).astype(np.float64)
    _run_seeds(tables, number, call_rows, account.opening_balance, tie, value, cashflow, discount, live, out)
    return out
