"""Margin calls and exposure for many accounts over a window of days, with the sums that the measures need.

Amounts are in the precision of the values, and the sums of exposure over paths in double precision.
"""

from typing import Any

import numpy as np

from gridlmm.arrays import Floats
from gridlmm.risk import margin_tables as at
from gridlmm.risk.allocation import allocate
from gridlmm.risk.cost_kernel import add_costs
from gridlmm.risk.im_kernel import conditional_margins, count_exceeded
from gridlmm.risk.margin_tables import MarginState, MarginTables, Sums
from gridlmm.risk.schedule_margin import scheduled_margins
from gridlmm.risk.sums import PATHS_TO_A_PARTIAL_SUM as TILE
from gridlmm.risk.sums import accumulate, add_term
from gridlmm.simd.across import lane_total
from gridlmm.simd.compile import inline, kernel, routine
from gridlmm.simd.lanes import (
    LANES,
    STRIP,
    Lanes,
    floor,
    full,
    load,
    load_as_is,
    load_strip,
    rows_of,
    store,
    where,
)
from gridlmm.valuation.sensitivities import PathRisk

_EXPOSURE, _DISCOUNTED, _ZERO = range(3)  # rows of MarginState.by_lane


@inline
def _rounded(due: Lanes, balance: Lanes, rounding: float) -> Lanes:
    """Deliveries are rounded up and returns down, so the holder never has less than is due."""
    lots = (due - balance) / rounding
    return where(due == 0.0, due, balance + where(due < 0.0, floor(lots), 0.0 - floor(0.0 - lots)) * rounding)


@inline
def _call_block(terms: Any, value: Lanes, previous: Lanes, ones: Lanes, rounds: bool) -> tuple[Lanes, Lanes]:
    """The balance after a call, and 1 where that moved it."""
    netted, growth, their_threshold, our_threshold, their_minimum, our_minimum, rounding = terms
    value, before = value + netted, previous * growth
    due = value - min(max(value, 0.0 - our_threshold), their_threshold)
    moves = (due - before >= their_minimum) | (due - before <= 0.0 - our_minimum)
    if rounds:
        due = _rounded(due, before, rounding)
        moves = moves & ((due < before) | (due > before))
    return where(moves, due * (1.0 / growth), previous), where(moves, ones, 0.0)


@inline
def _make_call(account: Any, day: Any, values: np.ndarray, balances: np.ndarray, live: np.ndarray, ragged: bool) -> int:
    """One margin call on a tile of paths. It gives the number of transfers."""
    previous, kept = balances[(day.call + len(balances) - 1) % len(balances)], balances[day.call % len(balances)]
    thresholds, minimums, transfers = account.thresholds, account.minimums, load_as_is(live, 0) * 0.0
    releases, netted = day.call == account.release_call, account.netted if day.call < account.release_call else 0.0
    theirs, ours = (at.LEAST_TRANSFER, at.LEAST_TRANSFER) if releases else (minimums[0], minimums[1])
    terms = netted, day.growth, thresholds[0], thresholds[1], theirs, ours, account.rounding
    ones, rounds = transfers + 1.0, account.rounding > 0.0 and day.call < account.release_call - 1
    # The common case has a loop of its own, with nothing in it to decide.
    plain = 0 if rounds else len(values) - LANES * ragged
    for first in range(0, plain, LANES):
        balance, moved = _call_block(terms, load_as_is(values, first), load_as_is(previous, first), ones, False)
        store(kept, first, balance)
        transfers += moved
    for first in range(plain, len(values), LANES):
        balance, moved = _call_block(terms, load_as_is(values, first), load_as_is(previous, first), ones, rounds)
        store(kept, first, balance)
        transfers += where(load_as_is(live, 0) > 0.0, moved, 0.0) if ragged and first == len(values) - LANES else moved
    return int(lane_total(transfers))


@routine
def _make_converted_call(
    account: Any,
    day: Any,
    values: np.ndarray,
    balances: np.ndarray,
    live: np.ndarray,
    ragged: bool,
    amounts: np.ndarray,
    collateral: np.ndarray,
) -> int:
    """The same, at each path's price of the agreement's currency and of the collateral's."""
    previous, kept = balances[(day.call + len(balances) - 1) % len(balances)], balances[day.call % len(balances)]
    thresholds, minimums, transfers = account.thresholds, account.minimums, full(0.0)
    releases, netted = day.call == account.release_call, account.netted if day.call < account.release_call else 0.0
    theirs, ours = (at.LEAST_TRANSFER, at.LEAST_TRANSFER) if releases else (minimums[0], minimums[1])
    rounds = account.rounding > 0.0 and day.call < account.release_call - 1
    for first in range(0, len(values), LANES):
        price, unit = load(amounts, first), load(collateral, first) * day.growth
        terms = (
            netted * price,
            unit,
            thresholds[0] * price,
            thresholds[1] * price,
            theirs * price,
            ours * price,
            account.rounding * price,
        )
        balance, moved = _call_block(terms, load(values, first), load(previous, first), full(1.0), rounds)
        store(kept, first, balance)
        transfers += where(load(live, 0) > 0.0, moved, 0.0) if ragged and first == len(values) - LANES else moved
    return int(lane_total(transfers))


@routine
def _convert_balance(balance: np.ndarray, prices: np.ndarray, out: np.ndarray) -> None:
    for first in range(0, len(prices), LANES):
        store(out, first, load(balance, first) * load(prices, first))


@routine
def _take_independent_amounts(account: Any, prices: np.ndarray, room: np.ndarray, exposure: np.ndarray) -> None:
    """From a close-out without them, where they are in another currency."""
    for first in range(0, len(exposure), LANES):
        price = load(prices, first)
        store(exposure, first, max(0.0, load(exposure, first) - account.independent[0] * price))
        store(room, (at.OWING, first), max(0.0, load(room, (at.OWING, first)) - account.independent[1] * price))


@inline
def _find_worst_balance(account: Any, day: Any, balances: Floats, paths: int, out: Floats) -> None:
    """For us, of those after the last call that both parties meet and the calls that only one does."""
    for first in range(0, paths, LANES):
        worst = load(balances, (day.first_call % len(balances), first))
        for number in range(day.first_call + 1, day.last_call + 1):
            balance = load(balances, (number % len(balances), first))
            worst = min(worst, balance) if account.we_pay_longer else max(worst, balance)
        store(out, first, worst)


@inline
def _find_unpaid(day: Any, row: int, cashflow: np.ndarray, start: int, paths: int, out: Floats) -> None:
    """The flows that have not been paid by a close-out, from one column's ring."""
    for first in range(0, paths, LANES):
        unpaid = full(0.0)
        for then in range(day.their_flows + 1, row + 1):
            unpaid += max(load(cashflow, (then % len(cashflow), start + first)), 0.0)
        for then in range(day.our_flows + 1, row + 1):
            unpaid += min(load(cashflow, (then % len(cashflow), start + first)), 0.0)
        store(out, first, unpaid)


@inline
def _close_out(
    account: Any,
    growth: float,
    values: np.ndarray,
    balance: np.ndarray,
    unpaid: bool,
    margined: bool,
    room: np.ndarray,
    exposure: np.ndarray,
) -> None:
    """Fill a tile's `exposure`, and put its collateral and its negative exposure in the room."""
    theirs, ours = (0.0, 0.0) if account.currencies[0] else (account.independent[0], account.independent[1])
    their_markup, our_markup = account.markups[0] * growth, account.markups[1] * growth
    has_costs = account.costs >= 0
    for first in range(0, len(exposure), LANES):
        held = load_as_is(balance, first)
        held = (
            held * their_markup
            if their_markup == our_markup
            else where(held > 0.0, held * their_markup, held * our_markup)
        )
        store(room, (at.COLLATERAL, first), held)
        gap = load_as_is(values, first) - held
        if unpaid:
            gap += load_as_is(room, (at.OWING, first))
        if has_costs:
            store(room, (at.SPARE, first), gap)
        owed, owing = gap - theirs, -ours - gap
        if margined:
            owed -= load_as_is(room, (at.MARGIN_HELD, first))
            owing -= load_as_is(room, (at.MARGIN_POSTED, first))
        store(exposure, first, max(0.0, owed))  # in this order a NaN is kept, and so is noticed
        store(room, (at.OWING, first), max(0.0, owing))


@inline
def _run_off(last: np.ndarray, factor: float, out: np.ndarray) -> None:
    """The deflators after the last payment, from that day's. They are rounded as the stored ones are."""
    for first in range(0, len(last), LANES):
        store(out, first, load(last, first) * factor)


@inline
def _clear_padding(exposure: np.ndarray, room: Floats, live: Floats) -> None:
    last = len(exposure) - LANES
    store(exposure, last, where(load(live, 0) > 0.0, load(exposure, last), 0.0))
    for row in range(len(room)):
        store(room, (row, last), where(load(live, 0) > 0.0, load(room, (row, last)), 0.0))


@inline
def _add_losses(
    weights: Any, exposure: np.ndarray, discount: np.ndarray, room: np.ndarray, losses: Floats, lanes: Floats
) -> None:
    """Add a close-out to each path's CVA and DVA, and sum its exposure by lane, as it is and discounted."""
    default, own_default = weights.default, weights.own_default
    for lane in range(0, LANES, STRIP):
        total = discounted = load_strip(lanes, (_ZERO, lane))
        for first in range(lane, len(exposure), LANES):
            owed, deflator = load_strip(exposure, first), load_strip(discount, first)
            total, discounted = total + owed, discounted + owed * deflator
            store(losses, (0, first), load_strip(losses, (0, first)) + default * (owed * deflator))
            owing = load_strip(room, (at.OWING, first))
            store(losses, (1, first), load_strip(losses, (1, first)) + own_default * (owing * deflator))
        store(lanes, (_EXPOSURE, lane), total)
        store(lanes, (_DISCOUNTED, lane), discounted)


@inline
def _total(terms: np.ndarray, paths: int, sign: float) -> float:
    """Of the positive terms or the negative ones, as a size; or for a `sign` of 0, of all."""
    total = load_as_is(terms, 0) * 0.0
    for first in range(0, paths, LANES):
        term = load_as_is(terms, first)
        total = total + max(term, 0.0) if sign > 0 else total - min(term, 0.0) if sign < 0 else total + term
    return np.float64(lane_total(total))


@inline
def _report(
    number: int,
    report: int,
    exposure: np.ndarray,
    room: np.ndarray,
    held: float,
    lanes: Floats,
    sums: Sums,
) -> None:
    for lane in range(0, LANES, STRIP):
        pair = load_strip(sums.by_lane, (0, number, report, lane)), load_strip(sums.by_lane, (1, number, report, lane))
        total, lost = add_term(*pair, load_strip(lanes, (_EXPOSURE, lane)))
        store(sums.by_lane, (0, number, report, lane), total)
        store(sums.by_lane, (1, number, report, lane), lost)
    squares, paths = full(0.0), len(exposure)
    for first in range(0, paths, LANES):
        squares += load(exposure, first) * load(exposure, first)
    totals, losts = sums.profiles[0, number, report], sums.profiles[1, number, report]
    negative, posted = _total(room[at.OWING], paths, 0.0), _total(room[at.COLLATERAL], paths, -1.0)
    discounted = lane_total(load(lanes, _DISCOUNTED))
    # In the order of the profiles' sums
    for kind, term in enumerate((lane_total(squares), negative, discounted, held, posted)):
        totals[kind], losts[kind] = add_term(totals[kind], losts[kind], term)


@kernel
def run_margin(
    tables: MarginTables,
    margin_fits: Any,
    trade_room: Any,
    fx: Any,
    first_row: int,
    last_row: int,
    value: np.ndarray,
    cashflow: np.ndarray,
    discount: np.ndarray,
    risk: PathRisk,
    state: MarginState,
    sums: Sums,
    exposures: np.ndarray,
) -> None:
    """Fill `exposures` (accounts, rows from `first_row`, paths) on the close-out days, and add them to `sums`.

    `margin_fits` is None without dynamic initial margin, `trade_room` where no trade's share is wanted, and `fx`
    where nothing is converted.
    """
    width, room, lanes = exposures.shape[2], rows_of(state.room, TILE), rows_of(state.by_lane, LANES)
    for history in tables.histories:
        leader = tables.accounts[history.first_account]
        for tile in range(len(state.balances)):
            start, stop = tile * TILE, min((tile + 1) * TILE, width)
            paths, ragged = stop - start, stop == width and state.live[LANES - 1] == 0.0
            balances = state.balances[tile, history.first_slot : history.first_slot + history.slots]
            for row in range(first_row, last_row):
                slot, day, transfers = row % value.shape[1], tables.timings[leader.timing, row], 0
                values, calls = value[leader.column, slot, start:stop], day.call >= 0
                if fx is not None:  # noqa: SIM102
                    if calls and (leader.currencies[0] or leader.currencies[1]):
                        amounts, collateral = fx[leader.currencies[0], slot], fx[leader.currencies[1], slot]
                        transfers = _make_converted_call(
                            leader,
                            day,
                            values,
                            balances,
                            state.live,
                            ragged,
                            amounts[start:stop],
                            collateral[start:stop],
                        )
                        calls = False
                if calls:
                    transfers = _make_call(leader, day, values, balances, state.live, ragged)
                for number in range(history.first_account, history.last_account):
                    account = tables.accounts[number]
                    day = tables.timings[account.timing, row]
                    sums.profiles[0, number, day.report, at.CALLS] += transfers
                    margined = False
                    if margin_fits is not None:  # noqa: SIM102
                        if account.margin_fit >= 0:
                            margined = True
                            for report in range(day.first_test, day.last_test):
                                called = tables.timings[account.timing, tables.reported_rows[report]].called
                                fit = margin_fits[account.margin_fit, called]
                                exceeded = count_exceeded(
                                    fit, account.column, called, row, start, stop, ragged, value, cashflow, risk, state
                                )
                                sums.profiles[0, number, report, at.EXCEEDED] += exceeded
                            if row < account.daily_rows or day.reported:
                                fit = margin_fits[account.margin_fit, day.called]
                                conditional_margins(fit, account, day.called, start, stop, value, risk, state)
                    if row >= account.daily_rows and not day.reported:
                        continue
                    if account.first_scheduled >= 0:
                        margined = True
                        scheduled_margins(account, tables.scheduled, day.called, start, stop, value, fx, room)

                    weights, exposure = (
                        tables.weights[account.weights, row],
                        exposures[number, row - first_row, start:stop],
                    )
                    deflators = discount[slot, start:stop]
                    if weights.run_off_rows:
                        deflators, last = room[at.DEFLATOR, :paths], (row - weights.run_off_rows) % len(discount)
                        _run_off(discount[last, start:stop], weights.run_off_discount, deflators)
                    unpaid, values = min(day.their_flows, day.our_flows) < row, value[account.column, slot, start:stop]
                    if unpaid:
                        _find_unpaid(day, row, cashflow[account.column], start, paths, room[at.OWING])
                    balance = balances[day.first_call % len(balances)]
                    if day.first_call < day.last_call:
                        balance = room[at.COLLATERAL]
                        _find_worst_balance(account, day, balances, paths, balance)
                    if fx is not None:  # noqa: SIM102
                        if account.currencies[1]:
                            _convert_balance(balance, fx[account.currencies[1], slot, start:stop], room[at.COLLATERAL])
                            balance = room[at.COLLATERAL]
                    _close_out(account, day.growth, values, balance, unpaid, margined, room, exposure)
                    if fx is not None:  # noqa: SIM102
                        if account.currencies[0]:
                            _take_independent_amounts(
                                account, fx[account.currencies[0], slot, start:stop], room, exposure
                            )
                    losses = rows_of(state.losses[tile, number], TILE)
                    if account.costs >= 0:
                        costs, latest = tables.costs[account.costs, row], balances[day.latest_call % len(balances)]
                        add_costs(
                            account,
                            costs,
                            day.growth,
                            values,
                            latest,
                            deflators,
                            margined,
                            fx,
                            slot,
                            start,
                            room,
                            losses,
                        )
                    if ragged:
                        _clear_padding(exposure, room, state.live)
                    # From here on the exposure is read as it is stored.
                    _add_losses(weights, exposure, deflators, room, losses, lanes)
                    held = _total(room[at.COLLATERAL], paths, 1.0)
                    margin = _total(room[at.MARGIN_HELD], paths, 0.0) if margined else 0.0
                    accumulate(sums.collateral, (number,), (held + margin) * weights.duration)
                    accumulate(sums.exposure, (number, row), lane_total(load(lanes, _EXPOSURE)))
                    if day.reported:
                        _report(number, day.report, exposure, room, held, lanes, sums)
                        if margined:
                            accumulate(sums.profiles, (number, day.report, at.INITIAL_MARGIN), margin)
                        if account.projects_capital:
                            ead = _total(room[at.SPARE], paths, 0.0)
                            accumulate(sums.profiles, (number, day.report, at.PROJECTED_EAD), ead)
                    if trade_room is not None:  # noqa: SIM102
                        if account.first_share >= 0:
                            allocate(
                                account,
                                number,
                                day,
                                row,
                                start,
                                ragged,
                                weights.default,
                                value,
                                cashflow,
                                deflators,
                                exposure,
                                state,
                                trade_room,
                                sums,
                            )
