"""Caplets and floorlets whose rates are not yet known, on one day of one block of paths.

Most are valued in single precision. Their shifted rate is a positive mix of the model's own shifted forwards, over a
bond, so nothing cancels, and a value errs by about as much as storing it does. The rest take double precision.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridlmm.arrays import Floats, Ints, Singles
from gridlmm.model.kernel import Block, Dynamics, overnight_account
from gridlmm.simd.compile import inline, routine
from gridlmm.simd.lanes import (
    LANES,
    STRIP,
    Lanes,
    Narrow,
    full,
    load,
    load_narrow,
    load_strip,
    magnitude,
    narrow,
    number_at,
    rows_of,
    store,
    widen,
)
from gridlmm.simd.narrow_black import (
    BlackTable,
    choose_stdev,
    gap_between,
    normal_time_value_and_tail,
    tabled_time_value,
)
from gridlmm.simd.special import black_time_value, log, normal_time_value
from gridlmm.simd.totals import add
from gridlmm.valuation.book_kernel import BOND, bond_value
from gridlmm.valuation.time_values import TINY, CevTable, cev_time_value

# A rate with options on it
OPTION_RATE = np.dtype(
    [
        *((name, np.int64) for name in ("rate", "fixing_day", "first_stdev")),
        ("start", BOND),
        ("end", BOND),
        *((name, np.float64) for name in ("years", "shift")),
    ]
)
# The strike is shifted. The weight is for a payoff of the rate less that strike.
CAPLET = np.dtype([("option", np.int64), *((name, np.float64) for name in ("weight", "strike", "kind"))])
# The same in single precision. Paid at its end, the shifted rate is worth some `terms` times the interest of the
# periods from `period` on, and the strike is worth `near` and `far` times the bonds around the last of those.
# Under normal forwards, whose strike may be 0, those two are for a strike of 1.
QUICK_CAPLET = np.dtype(
    [
        *((name, np.int32) for name in ("period", "first_term", "last_term")),
        *((name, np.float32) for name in ("near", "far", "kind", "weight")),
    ]
)
# Up to AT_ONCE caplets of one column, of which some are open on the first `rows` rows
BUNCH = np.dtype([(name, np.int64) for name in ("column", "first_caplet", "last_caplet", "rows")])
CLOSED, NOT_QUICK = 0.0, -1.0  # in place of a deviation

AT_ONCE = 16
_GAPS, _LOWER = 0, AT_ONCE  # rows of the room
ROOM_ROWS = 2 * AT_ONCE


class CapletTables(NamedTuple):
    rates: NDArray[np.void]
    bunches: NDArray[np.void]  # those with the most rows first
    caplets: NDArray[np.void]  # by column, the latest first
    quick: NDArray[np.void]  # likewise
    terms: Singles
    stdevs: Floats  # each rate's in turn, by row
    quick_stdevs: Singles  # (each row's open bunches in turn, AT_ONCE), in the order in which they are read
    row_starts: Ints  # in those
    top: int  # no rate needs this period or a later one
    cev: CevTable


class CapletRoom(NamedTuple):
    interest: Singles  # (N,): each period's shifted interest, valued in currency
    bonds: Singles  # (N + 1,), in currency
    rows: Singles
    black: BlackTable
    lanes: Floats  # (2,): the deflator, and room for a CEV table's look-up


@routine
def _add_exactly(
    dynamics: Dynamics,
    tables: CapletTables,
    caplet: Any,
    column: int,
    step: Any,
    row: int,
    fixings: Floats,
    block: Block,
    lane: Floats,
    values: Floats,
) -> None:
    rate = tables.rates[caplet.option]
    end = bond_value(block, rate.end)
    if step.day >= rate.fixing_day:
        start = load(fixings, rate.rate & (len(fixings) - 1)) * overnight_account(dynamics, step, block)
    else:
        start = bond_value(block, rate.start)
    forward, strike = (start / end - 1.0) * (1.0 / rate.years) + rate.shift, caplet.strike
    value, stdev = max((forward - strike) * caplet.kind, 0.0), tables.stdevs[rate.first_stdev + row]
    if stdev > 0.0 and dynamics.alpha == 0.0:
        value += normal_time_value(forward - strike, full(stdev))
    elif stdev > 0.0 and strike > 0.0:
        forward = max(forward, TINY)
        ratio = log(forward) - math.log(strike)
        if dynamics.alpha == 1.0:
            value += black_time_value(forward, strike, ratio, stdev)
        else:
            value += cev_time_value(tables.cev, dynamics.alpha, forward, strike, ratio, stdev, lane)
    add(values, column, value * end * caplet.weight)


@inline
def _narrow_curve(dynamics: Dynamics, period: int, top: int, discount: Lanes, block: Block, room: CapletRoom) -> None:
    bonds, numeraire = rows_of(block.bonds, LANES), room.lanes[1]
    store(room.lanes, 0, discount)
    store(numeraire, 0, 1.0 / discount)
    for lane in range(0, LANES, STRIP):
        scale = load_strip(numeraire, lane)
        earlier = load_strip(bonds, (period, lane)) * scale
        store(rows_of(room.bonds, LANES), (period, lane), earlier)
        for i in range(period, top):
            later, lowest = (
                load_strip(bonds, (i + 1, lane)) * scale,
                1.0 - dynamics.shift * number_at(dynamics.accruals, i),
            )
            store(rows_of(room.interest, LANES), (i, lane), earlier - lowest * later)
            store(rows_of(room.bonds, LANES), (i + 1, lane), later)
            earlier = later


@inline
def _observe(tables: CapletTables, caplet: Any, room: CapletRoom) -> tuple[Narrow, Narrow]:
    """What its shifted rate and its strike are worth."""
    interest, bonds, period = rows_of(room.interest, LANES), rows_of(room.bonds, LANES), np.int64(caplet.period)
    forward = number_at(tables.terms, caplet.first_term) * load_narrow(interest, period)
    for term in range(caplet.first_term + 1, caplet.last_term):
        period += 1
        forward += number_at(tables.terms, term) * load_narrow(interest, period)
    return forward, caplet.near * load_narrow(bonds, period) + caplet.far * load_narrow(bonds, period + 1)


@inline
def _price(tables: CapletTables, caplets: NDArray[np.void], stdevs: Singles, room: CapletRoom) -> Lanes:
    """The quick ones' sum, in currency. Two short loops, as the CPU cannot overlap the turns of a long one."""
    rows, total = rows_of(room.rows, LANES), narrow(full(0.0))
    for n, caplet in enumerate(caplets):
        if number_at(stdevs, n) > 0.0:
            choose_stdev(room.black, n, number_at(stdevs, n))
            forward, strike = _observe(tables, caplet, room)
            store(rows, _GAPS + n, gap_between(forward, strike))
            store(rows, _LOWER + n, min(forward, strike))
            total += caplet.weight * max(0.0, (forward - strike) * caplet.kind)
    for n, caplet in enumerate(caplets):
        stdev = number_at(stdevs, n)
        if stdev > 0.0:
            share = tabled_time_value(room.black, n, stdev, load_narrow(rows, _GAPS + n))
            total += (caplet.weight * stdev) * (share * load_narrow(rows, _LOWER + n))
    return widen(total)


@routine
def _price_normal(tables: CapletTables, bunch: Any, stdevs: Singles, room: CapletRoom) -> Lanes:
    total = narrow(full(0.0))
    for n in range(bunch.last_caplet - bunch.first_caplet):
        stdev, caplet = number_at(stdevs, n), tables.quick[bunch.first_caplet + n]
        if stdev > 0.0:
            forward, bond = _observe(tables, caplet, room)
            gain, width = forward - tables.caplets[bunch.first_caplet + n].strike * bond, stdev * bond + 1e-30
            time_value = width * normal_time_value_and_tail(magnitude(gain) / width)[0]
            total += caplet.weight * (max(0.0, gain * caplet.kind) + time_value)
    return widen(total)


@routine
def add_caplets(
    dynamics: Dynamics,
    tables: CapletTables,
    step: Any,
    row: int,
    discount: Lanes,
    fixings: Floats,
    block: Block,
    room: CapletRoom,
    values: Floats,
) -> None:
    if dynamics.alpha in (0.0, 1.0) and step.period < tables.top:
        _narrow_curve(dynamics, step.period, tables.top, discount, block, room)
    first = tables.row_starts[row]
    for number, bunch in enumerate(tables.bunches[: tables.row_starts[row + 1] - first]):
        stdevs, quick = tables.quick_stdevs[first + number], False
        for n in range(AT_ONCE):
            quick |= number_at(stdevs, n) > 0.0
            if number_at(stdevs, n) == NOT_QUICK:
                caplet = tables.caplets[bunch.first_caplet + n]
                _add_exactly(dynamics, tables, caplet, bunch.column, step, row, fixings, block, room.lanes[1], values)
        if quick:
            if dynamics.alpha == 0.0:
                price = _price_normal(tables, bunch, stdevs, room)
            else:
                price = _price(tables, tables.quick[bunch.first_caplet : bunch.last_caplet], stdevs, room)
            add(rows_of(values, LANES), bunch.column, price * load(room.lanes, 0))
