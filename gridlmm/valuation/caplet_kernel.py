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
    load,
    load_narrow,
    load_narrow_strip,
    load_strip,
    magnitude,
    number_at,
    rows_of,
    store,
)
from gridlmm.simd.narrow import log as narrow_log
from gridlmm.simd.narrow_black import density, precise_difference, precise_terms
from gridlmm.simd.special import black_time_value, log
from gridlmm.valuation.book_kernel import BOND, add, bond_value
from gridlmm.valuation.time_values import TINY, CevTable, cev_time_value

# A rate with options on it. Its interest plus its shift, over its forward today, is a mix of the periods' own.
OPTION_RATE = np.dtype(
    [
        *((name, np.int64) for name in ("rate", "fixing_day", "end_day", "overnight", "first_stdev")),
        *((name, np.int64) for name in ("first_term", "last_term")),
        ("start", BOND),
        ("end", BOND),
        *((name, np.float64) for name in ("years", "shift", "forward")),
        *((name, np.float32) for name in ("near", "far")),
    ]
)
# The strike is shifted, and in units of its rate's forward today. The weight is for a price in those units.
CAPLET = np.dtype(
    [
        *((name, np.int64) for name in ("option", "first_stdev", "column", "first_quick_row")),
        *((name, np.float64) for name in ("weight", "exact_strike")),
        *((name, np.float32) for name in ("kind", "strike", "log_strike")),
    ],
    align=True,
)

AT_ONCE = 16  # caplets
_GROWTHS, _ENDS, _LOGS, _NEARS, _VALUES = range(0, 5 * AT_ONCE, AT_ONCE)  # rows of the room
ROOM_ROWS = 5 * AT_ONCE
_TINY = 1e-30


class CapletTables(NamedTuple):
    rates: NDArray[np.void]  # by fixing day
    caplets: NDArray[np.void]  # by rate
    terms: Singles  # each rate's weights on the periods from its start's on
    stdevs: Floats  # each rate's in turn, by row
    narrow_stdevs: Singles  # the same within the range of the single-precision formula
    first_running: Ints  # by row, the first caplet that may be on an overnight rate in its period
    first_unfixed: Ints  # by row
    top: int  # no rate needs this period or a later one
    cev: CevTable


class CapletRoom(NamedTuple):
    interest: Singles  # (N,): each period's shifted interest, valued in currency
    bonds: Singles  # (N + 1,), in currency
    rows: Singles
    lanes: Floats  # (2,): the deflator, and room for a CEV table's look-up


@routine
def _add_exactly(
    dynamics: Dynamics,
    tables: CapletTables,
    caplet: Any,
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
    forward, strike = (start / end - 1.0) * (1.0 / rate.years) + rate.shift, caplet.exact_strike
    value, stdev = max((forward - strike) * caplet.kind, 0.0), tables.stdevs[rate.first_stdev + row]
    if stdev > 0.0 and strike > 0.0:
        forward = max(forward, TINY)
        ratio = log(forward) - math.log(strike)
        if dynamics.alpha == 1.0:
            value += black_time_value(forward, strike, ratio, stdev)
        else:
            value += cev_time_value(tables.cev, dynamics.alpha, forward, strike, ratio, stdev, lane)
    add(values, caplet.column, value * end * (caplet.weight / rate.forward))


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
def _observe_rates(tables: CapletTables, rates: NDArray[np.void], room: CapletRoom) -> None:
    interest, bonds, rows = rows_of(room.interest, LANES), rows_of(room.bonds, LANES), rows_of(room.rows, LANES)
    for slot, rate in enumerate(rates):
        period = rate.start.period
        total = number_at(tables.terms, rate.first_term) * load_narrow(interest, period)
        for term in range(rate.first_term + 1, rate.last_term):
            period += 1
            total += number_at(tables.terms, term) * load_narrow(interest, period)
        end = rate.near * load_narrow(bonds, period) + rate.far * load_narrow(bonds, period + 1)
        store(rows, _ENDS + slot, end)
        store(rows, _GROWTHS + slot, max(total / (end + _TINY), _TINY))
    for slot in range(len(rates)):
        store(rows, _LOGS + slot, narrow_log(load_narrow(rows, _GROWTHS + slot)))


@inline
def _price(tables: CapletTables, caplets: NDArray[np.void], row: int, room: CapletRoom) -> None:
    """Several short loops, as the CPU cannot overlap the turns of one long one."""
    first, rows = caplets[0].option, rows_of(room.rows, LANES)
    _observe_rates(tables, tables.rates[first : caplets[-1].option + 1], room)
    for n, caplet in enumerate(caplets):
        distance = magnitude(load_narrow(rows, _LOGS + caplet.option - first) - caplet.log_strike)
        near, inverse = precise_terms(distance, number_at(tables.narrow_stdevs, caplet.first_stdev + row))
        store(rows, _NEARS + n, near)
        store(rows, _VALUES + n, inverse)
    for n, caplet in enumerate(caplets):
        stdev = number_at(tables.narrow_stdevs, caplet.first_stdev + row)
        for lane in range(0, LANES, STRIP):
            near, inverse = load_narrow_strip(rows, (_NEARS + n, lane)), load_narrow_strip(rows, (_VALUES + n, lane))
            store(rows, (_VALUES + n, lane), precise_difference(near, inverse, stdev))
    for n, caplet in enumerate(caplets):
        growth, share = load_narrow(rows, _GROWTHS + caplet.option - first), density(load_narrow(rows, _NEARS + n))
        price = share * load_narrow(rows, _VALUES + n) * min(growth, caplet.strike)
        price += max(0.0, (growth - caplet.strike) * caplet.kind)
        store(rows, _VALUES + n, price * load_narrow(rows, _ENDS + caplet.option - first))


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
    unfixed, count, quick = tables.first_unfixed[row], len(tables.caplets), dynamics.alpha == 1.0
    for caplet in tables.caplets[tables.first_running[row] : unfixed]:
        rate = tables.rates[caplet.option]
        if rate.overnight and step.day < rate.end_day:
            _add_exactly(dynamics, tables, caplet, step, row, fixings, block, room.lanes[1], values)
    if quick and unfixed < count:
        _narrow_curve(dynamics, step.period, tables.top, discount, block, room)
    for start in range(unfixed, count, AT_ONCE):
        caplets = tables.caplets[start : start + AT_ONCE]
        if quick:
            _price(tables, caplets, row, room)
        for n, caplet in enumerate(caplets):
            if row < caplet.first_quick_row:
                _add_exactly(dynamics, tables, caplet, step, row, fixings, block, room.lanes[1], values)
            else:
                price = load(rows_of(room.rows, LANES), _VALUES + n) * caplet.weight
                add(rows_of(values, LANES), caplet.column, price * load(room.lanes, 0))
