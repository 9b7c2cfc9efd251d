"""Margin calls and exposure along blocks of paths, with the sums that the profiles need."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridlmm.arrays import Floats
from gridlmm.risk.sums import PATHS_TO_A_PARTIAL_SUM, add_term
from gridlmm.simd.compile import inline, kernel
from gridlmm.simd.lanes import LANES, Lanes, floor, full, load, narrow, store, where, widen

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


class CsaArguments(NamedTuple):
    """Pairs are (the counterparty's, ours)."""

    thresholds: tuple[float, float]
    minimums: tuple[float, float]
    independent: tuple[float, float]  # segregated
    markups: tuple[float, float]  # market value over the value after haircut
    netted: float
    rounding: float
    we_pay_longer: bool


class Workspace(NamedTuple):
    balances: Floats  # (ring of calls, paths), in today's money
    weights: Floats  # (paths,): 1, or 0 beyond the last path
    losses: Floats  # (2, paths): each path's CVA and DVA
    sums: Floats  # (2, close-outs, SUMS, 32)


@inline
def _call(terms: CsaArguments, value: Lanes, balance: Lanes) -> Lanes:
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
def _make_call(terms: CsaArguments, values: np.ndarray, growth: float, number: int, work: Workspace) -> Lanes:
    """Margin day `number`. It gives the number of transfers, by lane."""
    moved, ring = full(0.0), len(work.balances)
    previous, kept = work.balances[(number + ring - 1) % ring], work.balances[number % ring]
    for first in range(0, len(values), LANES):
        before = load(previous, first) * growth
        balance = _call(terms, load(values, first), before)
        moved += where(balance == before, 0.0, load(work.weights, first) if first + LANES == len(values) else full(1.0))
        store(kept, first, balance * (1.0 / growth))
    return moved


@inline
def _collateral(terms: CsaArguments, earliest: int, later: int, first: int, balances: Floats) -> Lanes:
    """The worst for us of the balance in slot `earliest` of the ring and those of `later` more calls."""
    held = load(balances, (earliest, first))
    for number in range(earliest + 1, earliest + later + 1):
        balance = load(balances, (number % len(balances), first))
        held = min(held, balance) if terms.we_pay_longer else max(held, balance)
    return held


@inline
def _accumulate(sums: Floats, row: int, kind: int, term: Lanes) -> None:
    total, lost = add_term(load(sums, (0, row, kind)), load(sums, (1, row, kind)), term)
    store(sums, (0, row, kind), total)
    store(sums, (1, row, kind), lost)


@inline
def _close_out(
    terms: CsaArguments,
    day: Any,
    row: int,
    value: np.ndarray,
    cashflow: np.ndarray,
    discount: np.ndarray,
    margins: Floats,
    work: Workspace,
    exposure: np.ndarray,
    collateral: Floats,
) -> None:
    today, their_flows, our_flows, default, own_default = (
        day.row,
        day.their_flows,
        day.our_flows,
        day.default,
        day.own_default,
    )
    earliest, later = day.first_call % len(work.balances), day.last_call - day.first_call
    their_markup, our_markup = terms.markups[0] * day.growth, terms.markups[1] * day.growth
    for start in range(0, value.shape[1], PATHS_TO_A_PARTIAL_SUM):
        positive = squares = negative = discounted = ours = theirs = full(0.0)
        for first in range(start, min(start + PATHS_TO_A_PARTIAL_SUM, value.shape[1]), LANES):
            held = _collateral(terms, earliest, later, first, work.balances)
            held *= where(held > 0.0, their_markup, our_markup)
            gap = load(value, (today, first)) - held
            for unpaid in range(their_flows + 1, today + 1):
                gap += max(load(cashflow, (unpaid, first)), 0.0)
            for unpaid in range(our_flows + 1, today + 1):
                gap += min(load(cashflow, (unpaid, first)), 0.0)
            owed, owing = gap - terms.independent[0], 0.0 - gap - terms.independent[1]
            if margins.shape[1]:
                owed, owing = owed - load(margins, (0, row, first)), owing - load(margins, (1, row, first))
            if len(collateral):
                store(collateral, (row, first), held)
            # In this order a NaN is kept, and so is noticed.
            owed, owing, deflator = max(0.0, owed), max(owing, 0.0), load(discount, (today, first))
            store(exposure, (row, first), owed)
            if exposure.itemsize == 4:
                owed = widen(narrow(owed))  # statistics read the exposure as it is stored
            if first + LANES == value.shape[1]:
                weight = load(work.weights, first)
                owed, owing, held = owed * weight, owing * weight, held * weight
            positive, squares, negative = positive + owed, squares + owed * owed, negative + owing
            discounted, ours, theirs = discounted + owed * deflator, ours + max(held, 0.0), theirs - min(held, 0.0)
            store(work.losses, (0, first), load(work.losses, (0, first)) + default * (owed * deflator))
            store(work.losses, (1, first), load(work.losses, (1, first)) + own_default * (owing * deflator))
        _accumulate(work.sums, row, EXPOSURE, positive)
        _accumulate(work.sums, row, SQUARES, squares)
        _accumulate(work.sums, row, NEGATIVE, negative)
        _accumulate(work.sums, row, DISCOUNTED, discounted)
        _accumulate(work.sums, row, HELD, ours)
        _accumulate(work.sums, row, POSTED, theirs)


@kernel
def run_margin(
    terms: CsaArguments,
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
    made = 0
    for row in range(len(close_outs)):
        day = close_outs[row]
        for number in range(made, day.calls):
            call = calls[number]
            _accumulate(work.sums, row, CALLS, _make_call(terms, value[call.row], call.growth, number, work))
        made = day.calls
        _close_out(terms, day, row, value, cashflow, discount, margins, work, exposure, collateral)
