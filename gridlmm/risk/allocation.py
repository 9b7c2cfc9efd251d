"""Each trade's additive share of a netting set's exposure, after Pykhtin and Rosen.

A trade's gap is its value and unpaid flows, less its part of the collateral. That part is the same fraction of
every trade's value on the day of the last margin call. The exposure is shared in proportion to the gaps.
"""

from typing import Any

import numpy as np

from gridlmm.arrays import Floats
from gridlmm.risk import margin_tables as at
from gridlmm.risk.margin_tables import MarginState, Sums
from gridlmm.risk.sums import accumulate
from gridlmm.simd.across import lane_total
from gridlmm.simd.compile import inline, routine
from gridlmm.simd.lanes import LANES, Lanes, full, load, magnitude, store, where


@inline
def _gap(
    column: int, account: Any, day: Any, row: int, first: int, covered: Lanes, value: np.ndarray, cashflow: np.ndarray
) -> Lanes:
    ring = value.shape[1]
    gap = load(value, (column, row % ring, first)) - covered * load(value, (column, day.called % ring, first))
    for unpaid in range(min(day.their_flows, day.our_flows) + 1, row + 1):
        # Who owes a day's flows is decided by their net amount.
        flow, net = (
            load(cashflow, (column, unpaid % ring, first)),
            load(cashflow, (account.column, unpaid % ring, first)),
        )
        gap += flow * where(net > 0.0, 1.0 if unpaid > day.their_flows else 0.0, 1.0 if unpaid > day.our_flows else 0.0)
    return gap


@inline
def _size(column: int, slot: int, called: int, first: int, value: np.ndarray) -> Lanes:
    """A trade's weight in what the gaps leave unexplained. It is never quite zero."""
    return magnitude(load(value, (column, slot, first))) + magnitude(load(value, (column, called, first))) + 1e-12


@routine
def allocate(
    account: Any,
    number: int,
    day: Any,
    row: int,
    start: int,
    ragged: bool,
    default: float,
    value: np.ndarray,
    cashflow: np.ndarray,
    discount: np.ndarray,
    exposure: np.ndarray,
    state: MarginState,
    room: Floats,
    sums: Sums,
) -> None:
    """Add one close-out of a tile of paths to the sums of account `number`. `room` has shape (trades, 2, 32)."""
    slot, called, trades = row % value.shape[1], day.called % value.shape[1], account.last_trade - account.first_trade
    gross = net = full(0.0)
    for trade in range(trades):
        store(room, (trade, 0), 0.0)
        store(room, (trade, 1), 0.0)
    for offset in range(0, len(exposure), LANES):
        first, owed = start + offset, load(exposure, offset)
        live = load(state.live, 0) if ragged and offset + LANES == len(exposure) else full(1.0)
        then = load(value, (account.column, called, first))
        covered = where(then == 0.0, 0.0, min(max(load(state.room, (at.COLLATERAL, offset)) / then, 0.0), 1.0))
        gap = _gap(account.column, account, day, row, first, covered, value, cashflow)
        scale, sizes, positive = where(owed > 0.0, owed / max(gap, owed), 0.0), full(0.0), full(0.0)
        for column in range(account.first_trade, account.last_trade):
            sizes += _size(column, slot, called, first, value)
            positive += max(load(value, (column, slot, first)), 0.0)
        gross, net = gross + live * positive, net + live * max(load(value, (account.column, slot, first)), 0.0)
        # Collateral that no value explains, as after a minimum transfer amount or a haircut
        rest = where(owed > max(gap, 0.0), owed - gap, 0.0) / sizes
        for trade in range(trades):
            column = account.first_trade + trade
            share = _gap(column, account, day, row, first, covered, value, cashflow) * scale
            share += rest * _size(column, slot, called, first, value)
            store(room, (trade, 0), load(room, (trade, 0)) + share)
            store(room, (trade, 1), load(room, (trade, 1)) + share * load(discount, offset))
    for trade in range(trades):
        accumulate(sums.trade_cva, (account.first_share + trade,), default * lane_total(load(room, (trade, 1))))
        if day.reported:
            accumulate(sums.shares, (account.first_share + trade, day.report), lane_total(load(room, (trade, 0))))
    if day.reported:
        accumulate(sums.profiles, (number, day.report, at.GROSS), lane_total(gross))
        accumulate(sums.profiles, (number, day.report, at.NET), lane_total(net))
