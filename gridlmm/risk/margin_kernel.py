"""Margin calls and exposure along blocks of paths, with the sums that the profiles need."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridlmm.arrays import Floats
from gridlmm.risk.sums import add_lanes
from gridlmm.simd.compile import inline, kernel
from gridlmm.simd.lanes import LANES, Lanes, floor, full, load, magnitude, store, where

CLOSE_OUT = np.dtype(
    [
        ("row", np.int64),
        ("calls", np.int64),  # how many margin calls there have been by this day
        ("first_call", np.int64),  # the last call that both parties meet
        ("last_call", np.int64),  # the last call that either meets
        ("their_flows", np.int64),  # flows after this row are unpaid, if they owe them
        ("our_flows", np.int64),
        ("growth", np.float64),  # of cash since today
        ("default", np.float64),  # the weight of this day in CVA
        ("own_default", np.float64),
    ]
)
CALL = np.dtype([("row", np.int64), ("growth", np.float64)])

EXPOSURE, SQUARES, NEGATIVE, DISCOUNTED, HELD, POSTED, CALLS = range(7)
SUMS = 7


class Terms(NamedTuple):
    """Pairs are (the counterparty's, ours)."""

    thresholds: tuple[float, float]
    minimums: tuple[float, float]
    independent: tuple[float, float]  # segregated
    markups: tuple[float, float]  # market value over the value after haircut
    netted: float
    rounding: float
    opening: float
    we_pay_longer: bool


class Workspace(NamedTuple):
    balances: Floats  # (ring of calls, paths), in today's money
    balance: Floats  # (paths,), the latest, in currency
    weights: Floats  # (paths,): 1, or 0 beyond the last path
    losses: Floats  # (2, paths): each path's CVA and DVA
    sums: Floats  # (2, close-outs, SUMS, 32)


@inline
def _call(terms: Terms, value: Lanes, balance: Lanes) -> Lanes:
    value += terms.netted
    due = max(value - terms.thresholds[0], 0.0) - max(0.0 - value - terms.thresholds[1], 0.0)
    moves = (due - balance >= terms.minimums[0]) | (balance - due >= terms.minimums[1])
    if terms.rounding > 0.0:
        # Deliveries are rounded up and returns down, so the holder never has less than is due.
        sign = where(due < 0.0, -1.0, 1.0)
        lots = floor(sign * (balance - due) / terms.rounding)
        due = where(due == 0.0, 0.0, balance - sign * lots * terms.rounding)
    return where(moves, due, balance)


@inline
def _accumulate(sums: Floats, row: int, kind: int, term: Lanes) -> None:
    total, lost = add_lanes(load(sums, (0, row, kind)), load(sums, (1, row, kind)), term)
    store(sums, (0, row, kind), total)
    store(sums, (1, row, kind), lost)


@kernel
def run_margin(
    terms: Terms,
    calls: NDArray[np.void],
    close_outs: NDArray[np.void],
    value: np.ndarray,
    cashflow: np.ndarray,
    discount: np.ndarray,
    margins: Floats,
    work: Workspace,
    exposure: np.ndarray,
    collateral: Floats,
) -> None:
    """Fill `exposure` (close-outs, paths) from cubes of shape (days, paths).

    `margins` (2, close-outs, paths) is the initial margin held and posted, and `collateral` an output like
    `exposure`. Either may have no rows.
    """
    width, ring, made = value.shape[1], len(work.balances), 0
    for first in range(0, width, LANES):
        store(work.balance, first, terms.opening)
    for row in range(len(close_outs)):
        day = close_outs[row]
        moved = full(0.0)
        for number in range(made, day.calls):
            call = calls[number]
            interest = call.growth / calls[max(number - 1, 0)].growth
            for first in range(0, width, LANES):
                before = load(work.balance, first) * interest
                balance = _call(terms, load(value, (call.row, first)), before)
                moved += where(magnitude(balance - before) > 0.0, load(work.weights, first), 0.0)
                store(work.balance, first, balance)
                store(work.balances, (number % ring, first), balance * (1.0 / call.growth))
        made = day.calls
        _accumulate(work.sums, row, CALLS, moved)
        for first in range(0, width, LANES):
            held = full(0.0)
            if made:
                held = load(work.balances, (day.first_call % ring, first))
                for number in range(day.first_call + 1, day.last_call + 1):
                    later = load(work.balances, (number % ring, first))
                    held = min(held, later) if terms.we_pay_longer else max(held, later)
                held *= where(held > 0.0, terms.markups[0] * day.growth, terms.markups[1] * day.growth)
            gap = load(value, (day.row, first)) - held
            for unpaid in range(day.their_flows + 1, day.row + 1):
                gap += max(load(cashflow, (unpaid, first)), 0.0)
            for unpaid in range(day.our_flows + 1, day.row + 1):
                gap += min(load(cashflow, (unpaid, first)), 0.0)
            ours, theirs = gap - terms.independent[0], 0.0 - gap - terms.independent[1]
            if margins.shape[1]:
                ours, theirs = ours - load(margins, (0, row, first)), theirs - load(margins, (1, row, first))
            if len(collateral):
                store(collateral, (row, first), held)
            weight = load(work.weights, first)
            store(exposure, (row, first), max(0.0, ours))  # in this order a NaN is kept, and so is noticed
            # Statistics read the exposure as it is stored.
            ours, theirs = load(exposure, (row, first)) * weight, max(theirs, 0.0) * weight
            deflator = load(discount, (day.row, first))
            _accumulate(work.sums, row, EXPOSURE, ours)
            _accumulate(work.sums, row, SQUARES, ours * ours)
            _accumulate(work.sums, row, NEGATIVE, theirs)
            _accumulate(work.sums, row, DISCOUNTED, ours * deflator)
            if made:
                _accumulate(work.sums, row, HELD, max(held, 0.0) * weight)
                _accumulate(work.sums, row, POSTED, max(0.0 - held, 0.0) * weight)
            store(work.losses, (0, first), load(work.losses, (0, first)) + day.default * deflator * ours)
            store(work.losses, (1, first), load(work.losses, (1, first)) + day.own_default * deflator * theirs)
