"""The one pass: each block of paths goes through time once, and each day's bonds serve every trade."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridlmm.arrays import Floats, Ints, Singles
from gridlmm.model.bumps import bump
from gridlmm.model.draws import Paths
from gridlmm.model.kernel import LOWEST, OVERNIGHT, PEAK, Block, Dynamics, advance, deflate, restart
from gridlmm.model.pausing import Paused, pause, resume
from gridlmm.model.probes import portfolio_value
from gridlmm.model.route import Route
from gridlmm.simd.compile import inline, kernel, routine
from gridlmm.simd.lanes import LANES, Lanes, load, store
from gridlmm.simd.totals import add
from gridlmm.valuation.bond_weights import Portfolios
from gridlmm.valuation.book_kernel import BookTables, Totals, revalue, settle
from gridlmm.valuation.caplet_kernel import add_caplets
from gridlmm.valuation.option_kernel import add_entered, add_entered_gains, add_values, count_exercised, exercise
from gridlmm.valuation.sensitivities import Bumps, PathRisk

DEFLATOR = -1  # as a portfolio's number


class Cubes(NamedTuple):
    """A piece of a simulation, with paths as the last axis, in whole blocks.

    With fewer rows than there are days, they are a ring: day number n is in row n modulo their count.
    """

    value: Singles  # (columns, rows, paths)
    cashflow: Singles  # the same, received since the previous day of the list; no columns if it is not wanted
    discount: Singles  # (rows, paths)
    peak: Floats  # (paths,): the highest shifted forward on any tenor date
    lowest: Floats  # (paths,): likewise the lowest, where one can be absorbed
    gains: Floats  # (columns, paths): all flows so far, discounted
    risk: PathRisk
    fx: Singles  # (currencies, rows, paths): the price of each in the first, the reporting one; none for a lone one


class Window(NamedTuple):
    """Some steps of the route, which end on a day that is valued."""

    first_row: int
    first_step: int
    last_step: int
    columns: Ints  # of the book, that have a value in it
    entered: Ints  # of `OptionTables.entered`, likewise
    breaks: Ints  # (breaks, 3): likewise a column of trades that end early, its output, and the day


class PassState(NamedTuple):
    paused: Paused
    fixings: Floats  # (blocks, ring of rates)
    weights: Floats  # on the bonds, as the window begins
    totals: Totals


class Observations(NamedTuple):
    """Portfolios whose values over the numeraire go to payoffs that are written in NumPy."""

    portfolios: Portfolios
    numbers: Ints  # of the portfolio in each row of `out`
    order: Ints  # those rows by day
    until: Ints  # for each step of the window, how many of `order` are done after it
    out: Floats  # (1 + bumps, observations, paths)


@inline
def _write_row(row: int, first: int, discount: Lanes, totals: Totals, cubes: Cubes) -> None:
    slot, numeraire = row % len(cubes.discount), 1.0 / discount
    store(cubes.discount, (slot, first), discount)
    for column in range(len(cubes.value)):
        store(cubes.value, (column, slot, first), load(totals.values, column) * numeraire)
    for column in range(len(cubes.cashflow)):
        store(cubes.cashflow, (column, slot, first), load(totals.flows, column))
        store(totals.flows, column, 0.0)


@routine
def _close_out(breaks: Ints, day: int, discount: Lanes, totals: Totals, with_flows: bool) -> None:
    """Until their break, these columns are part of their outputs. On that day, their value is paid."""
    for number in range(len(breaks)):
        column, output, last_day = breaks[number, 0], breaks[number, 1], breaks[number, 2]
        value = load(totals.values, column)
        if day < last_day:
            add(totals.values, output, value)
        if with_flows:
            if day <= last_day:
                settled = value if day == last_day else 0.0 * discount
                add(totals.flows, output, load(totals.flows, column) + settled / discount)
                add(totals.gains, output, (load(totals.gains, column) if day else 0.0 * discount) + settled)
            store(totals.flows, column, 0.0)
            store(totals.gains, column, 0.0)


@routine
def _write_changes(scenario: int, row: int, first: int, discount: Lanes, values: Floats, bumps: Bumps) -> None:
    """Scenario 0 is the path as it is. `row` counts within the window."""
    for column in range(len(bumps.base)):
        value = load(values, column) / discount
        if scenario:
            store(bumps.changes, (scenario - 1, column, row, first), value - load(bumps.base, column))
        else:
            store(bumps.base, column, value)


@routine
def _observe(observations: Observations, step: int, scenario: int, first: int, discount: Lanes, block: Block) -> None:
    """Those of the window's `step`."""
    for row in observations.order[observations.until[step - 1] if step else 0 : observations.until[step]]:
        portfolio = observations.numbers[row]
        value = discount if portfolio == DEFLATOR else portfolio_value(observations.portfolios, portfolio, block)
        store(observations.out, (scenario, row, first), value)


@kernel
def run_window(
    dynamics: Dynamics,
    route: Route,
    paths: Paths,
    block: Block,
    stops: NDArray[np.void],
    book: BookTables,
    caplets: Any,
    caplet_room: Any,
    options: Any,
    option_state: Any,
    observations: Any,
    window: Window,
    state: PassState,
    bumps: Bumps,
    cubes: Cubes,
) -> None:
    """Take every block through a window. `caplets`, `options` and `observations` are None where a book has none."""
    totals, changes, weights = state.totals, book.weights, state.weights
    pricing, blocks = len(cubes.discount) == 0, len(cubes.peak) // LANES
    opening = stops[window.first_step - 1].changes if window.first_step else 0
    for number in range(blocks):
        first, made, fixings = number * LANES, opening, state.fixings[number]
        if window.first_step:
            resume(state.paused, number, route.steps[window.first_step - 1].period, block)
        else:
            restart(dynamics, route, paths, number, block)
        for column in range(len(cubes.gains)):
            store(totals.gains, column, load(cubes.gains, (column, first)))
        if options is not None:
            for index in range(len(options.underlyings)):
                option_state.next_events[index] = options.underlyings[index].first_event

        for index in range(window.first_step, window.last_step):
            advance(dynamics, route, index, paths, number, block)
            step, stop = route.steps[index], stops[index]
            if not stop.busy:
                continue
            deflator = deflate(dynamics, step, block)
            discount = deflator * step.spread
            settles = stop.first_event < stop.last_event or stop.first_payment < stop.last_payment
            if settles:
                settle(dynamics, book, step, stop, deflator, discount, fixings, block, totals)
            if options is not None:
                if options.until[index] > (options.until[index - 1] if index else 0):
                    exercise(options, index, discount, block, option_state, number, totals)
                if settles:
                    add_entered_gains(options, window.entered, option_state.exercised[number], totals.gains)
            if observations is not None:
                _observe(observations, index - window.first_step, 0, first, discount, block)
            if pricing or stop.row < 0:
                continue
            for column in range(len(cubes.gains) if index == 0 else 0):
                store(totals.gains, column, 0.0)  # today's value is after today's payments
            for change in range(made, stop.changes):
                weights[changes.columns[change], changes.bonds[change]] = changes.after[change]
            made = stop.changes
            if len(bumps.directions):
                slot = stop.row % len(cubes.discount)
                store(cubes.risk.rate, (slot, first), load(block.forwards, (step.side, step.period)) - dynamics.shift)
                for column in range(len(bumps.base)):
                    store(cubes.risk.exercised, (column, slot, first), 0.0)
                if options is not None:
                    count_exercised(options, option_state.exercised[number], slot, first, cubes.risk.exercised)
            overnight = load(block.scalars, OVERNIGHT)
            for scenario in range(1 + len(bumps.directions)):
                if scenario:
                    direction = bumps.directions[scenario - 1]
                    discount = bump(dynamics, step, bumps.steps[index], direction, overnight, block) * step.spread
                    if observations is not None:
                        _observe(observations, index - window.first_step, scenario, first, discount, block)
                revalue(dynamics, book, step, stop, window.columns, state.weights, fixings, block, totals.values)
                if caplets is not None:
                    add_caplets(dynamics, caplets, step, stop.row, discount, fixings, block, caplet_room, totals.values)
                if options is not None:
                    add_values(options, step.day, stop.row, discount, block, option_state, number, totals.values)
                    with_flows = len(cubes.cashflow) > 0 and not scenario
                    add_entered(options, window.entered, step.day, option_state.exercised[number], totals, with_flows)
                if len(window.breaks):
                    _close_out(window.breaks, step.day, discount, totals, not scenario)
                if not scenario:
                    _write_row(stop.row, first, discount, totals, cubes)
                if len(bumps.directions):
                    _write_changes(scenario, stop.row - window.first_row, first, discount, totals.values, bumps)
                    store(block.scalars, OVERNIGHT, overnight)

        for column in range(len(cubes.gains)):
            store(cubes.gains, (column, first), load(totals.gains, column))
        store(cubes.peak, first, load(block.scalars, PEAK))
        store(cubes.lowest, first, load(block.scalars, LOWEST))
        if len(state.paused.forwards):
            pause(block, route.steps[window.last_step - 1].period, state.paused, number)
        if number < blocks - 1:
            for change in range(made - 1, opening - 1, -1):
                weights[changes.columns[change], changes.bonds[change]] = changes.before[change]
