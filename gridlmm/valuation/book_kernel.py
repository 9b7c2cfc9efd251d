"""Closed-form values and cash flows of a book along blocks of paths."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridlmm.arrays import Floats, Ints, Singles
from gridlmm.model.draws import Paths
from gridlmm.model.kernel import PEAK, Block, Dynamics, advance, deflate, overnight_account, restart
from gridlmm.model.route import Route
from gridlmm.simd.compile import inline, kernel, routine
from gridlmm.simd.lanes import LANES, Lanes, full, load, store
from gridlmm.simd.special import black_time_value, log
from gridlmm.valuation.time_values import TINY, CevTable, cev_time_value

FIXES, ENDS, PAYS = range(3)

BOND = np.dtype([("period", np.int64), ("near", np.float64), ("far", np.float64)])
RATE = np.dtype(
    [
        ("overnight", np.int64),
        ("end_day", np.int64),
        ("pay_day", np.int64),
        ("start", BOND),
        ("end", BOND),
        ("pay", BOND),
        ("years", np.float64),
        ("shift", np.float64),
        ("spread", np.float64),  # of the discount curve on the pay day
        ("lag", np.float64),  # today's discount from the end to the pay day
        ("first_holding", np.int64),
        ("last_holding", np.int64),
        ("option", np.int64),  # its column in BookTables.stdevs, or -1 if no option is written on it
    ]
)
HOLDING = np.dtype([("column", np.int64), ("kind", np.int64), ("weight", np.float64), ("strike", np.float64)])
STOP = np.dtype(
    [
        ("row", np.int64),  # of the output, or -1
        ("first_event", np.int64),
        ("last_event", np.int64),
        ("version", np.int64),  # of BookTables.weights
        ("first_unpaid", np.int64),  # among the rates
        ("first_unfixed", np.int64),
        ("first_option", np.int64),  # among BookTables.options, the first that has not fixed
    ]
)


class BookTables(NamedTuple):
    stops: NDArray[np.void]  # one to a step of the route
    events: Ints  # (events, 2): a rate, and FIXES, ENDS or PAYS
    rates: NDArray[np.void]  # by fixing day
    holdings: NDArray[np.void]
    options: Ints  # the rates that have options on them
    stdevs: Floats  # (rows, options)
    weights: Floats  # (versions, columns, N + 1): all that is known or linear and unfixed, on the tenor bonds
    support: Ints  # (versions, columns, 2): the range of those weights that is not zero
    payments: Floats  # (rows, columns): known amounts since the previous row
    cev: CevTable


class BookState(NamedTuple):
    """Working space for one block."""

    fixings: Floats  # a ring over the unpaid rates: Y, or one over the account at an overnight rate's start
    values: Floats  # (columns,)
    flows: Floats  # (columns,)
    lane: Floats


@inline
def _bond(block: Block, bond: Any) -> Lanes:
    return bond.near * load(block.bonds, bond.period) + bond.far * load(block.bonds, bond.period + 1)


@inline
def _add_payoffs(tables: BookTables, rate: Any, interest: Lanes, scale: Lanes, linear: bool, totals: Floats) -> None:
    for index in range(rate.first_holding, rate.last_holding):
        holding = tables.holdings[index]
        if holding.kind != 0:
            payoff = max((interest - holding.strike) * holding.kind, 0.0)
        elif linear:
            payoff = interest
        else:
            continue
        store(totals, holding.column, load(totals, holding.column) + holding.weight * scale * payoff)


@routine
def _add_time_values(
    dynamics: Dynamics, tables: BookTables, rate: Any, interest: Lanes, bond: Lanes, stdev: float, state: BookState
) -> None:
    if stdev <= 0.0:
        return
    forward = max(interest * (1.0 / rate.years) + rate.shift, TINY)
    log_forward = log(forward)
    for index in range(rate.first_holding, rate.last_holding):
        holding = tables.holdings[index]
        strike = holding.strike / rate.years + rate.shift
        if holding.kind != 0 and strike > 0.0:
            ratio = log_forward - math.log(strike)
            if dynamics.alpha == 1.0:
                value = black_time_value(forward, strike, ratio, stdev)
            else:
                value = cev_time_value(tables.cev, dynamics.alpha, forward, strike, ratio, stdev, state.lane)
            value *= bond * (holding.weight * rate.years)
            store(state.values, holding.column, load(state.values, holding.column) + value)


@routine
def _settle(
    dynamics: Dynamics,
    tables: BookTables,
    step: Any,
    stop: Any,
    deflator: Lanes,
    scale: Lanes,
    block: Block,
    state: BookState,
) -> None:
    """Take the day's fixings, and add its coupons, times `scale`, to the flows."""
    for event in range(stop.first_event, stop.last_event):
        index, kind = tables.events[event, 0], tables.events[event, 1]
        rate, slot = tables.rates[index], index % len(state.fixings)
        if kind == PAYS:
            _add_payoffs(tables, rate, load(state.fixings, slot), scale, True, state.flows)
        elif not rate.overnight:
            store(state.fixings, slot, _bond(block, rate.start) / _bond(block, rate.end) - 1.0)
        else:
            account = overnight_account(dynamics, step, block) / deflator
            store(
                state.fixings,
                slot,
                load(state.fixings, slot) * account - 1.0 if kind == ENDS else 1.0 / account,
            )


@inline
def _revalue(dynamics: Dynamics, tables: BookTables, step: Any, stop: Any, block: Block, state: BookState) -> None:
    """Each column's value over the numeraire, into the state."""
    for column in range(len(state.values)):
        total = full(0.0)
        for i in range(tables.support[stop.version, column, 0], tables.support[stop.version, column, 1]):
            total += tables.weights[stop.version, column, i] * load(block.bonds, i)
        store(state.values, column, total)
    for index in range(stop.first_unpaid, stop.first_unfixed):
        rate = tables.rates[index]
        if rate.pay_day <= step.day:
            continue
        interest = load(state.fixings, index % len(state.fixings))
        if rate.overnight and step.day < rate.end_day:
            end = _bond(block, rate.end)
            interest = interest * overnight_account(dynamics, step, block) / end - 1.0
            bond = end * (rate.lag * rate.spread)
            if rate.option >= 0:
                _add_time_values(dynamics, tables, rate, interest, bond, tables.stdevs[stop.row, rate.option], state)
        else:
            bond = _bond(block, rate.pay) * rate.spread
        _add_payoffs(tables, rate, interest, bond, True, state.values)
    for option in range(stop.first_option, len(tables.options)):
        rate = tables.rates[tables.options[option]]
        end = _bond(block, rate.end)
        interest, bond = _bond(block, rate.start) / end - 1.0, end * (rate.lag * rate.spread)
        _add_payoffs(tables, rate, interest, bond, False, state.values)
        _add_time_values(dynamics, tables, rate, interest, bond, tables.stdevs[stop.row, option], state)


@kernel
def run_values(
    dynamics: Dynamics,
    route: Route,
    paths: Paths,
    block: Block,
    tables: BookTables,
    state: BookState,
    value: Singles,
    cashflow: Singles,
    discount: Singles,
    peak: Floats,
) -> None:
    """Fill `value` and `cashflow` (columns, rows, paths), `discount` (rows, paths) and `peak` (paths,)."""
    for number in range(len(peak) // LANES):
        first = number * LANES
        restart(dynamics, route, paths, number, block)
        for column in range(len(state.flows)):
            store(state.flows, column, 0.0)
        for index in range(len(route.steps)):
            advance(dynamics, route, index, paths, number, block)
            step, stop = route.steps[index], tables.stops[index]
            if stop.row < 0 and stop.first_event == stop.last_event:
                continue
            deflator = deflate(dynamics, step, block)
            if stop.first_event < stop.last_event:
                _settle(dynamics, tables, step, stop, deflator, full(1.0), block, state)
            if stop.row >= 0:
                _revalue(dynamics, tables, step, stop, block, state)
                store(discount, (stop.row, first), deflator * step.spread)
                numeraire = 1.0 / (deflator * step.spread)
                for column in range(len(state.values)):
                    store(value, (column, stop.row, first), load(state.values, column) * numeraire)
                    flow = load(state.flows, column) + tables.payments[stop.row, column]
                    store(cashflow, (column, stop.row, first), flow)
                    store(state.flows, column, 0.0)
        store(peak, first, load(block.scalars, PEAK))


@kernel
def run_payoffs(
    dynamics: Dynamics,
    route: Route,
    paths: Paths,
    block: Block,
    tables: BookTables,
    state: BookState,
    out: Floats,
    peak: Floats,
) -> None:
    """Fill `out` (columns, paths) with the sum of discounted flows. Every pay day must be a row."""
    for number in range(len(peak) // LANES):
        restart(dynamics, route, paths, number, block)
        for column in range(len(state.flows)):
            store(state.flows, column, 0.0)
        for index in range(len(route.steps)):
            advance(dynamics, route, index, paths, number, block)
            step, stop = route.steps[index], tables.stops[index]
            if stop.row < 0 and stop.first_event == stop.last_event:
                continue
            deflator = deflate(dynamics, step, block)
            discount = deflator * step.spread
            _settle(dynamics, tables, step, stop, deflator, discount, block, state)
            if stop.row >= 0:
                for column in range(len(state.flows)):
                    store(
                        state.flows,
                        column,
                        load(state.flows, column) + tables.payments[stop.row, column] * discount,
                    )
        for column in range(len(state.flows)):
            store(out, (column, number * LANES), load(state.flows, column))
        store(peak, number * LANES, load(block.scalars, PEAK))


Arguments = tuple[Dynamics, Route, Paths, Block, BookTables, BookState]
