"""Exercise and value of swap options, on one day of one block of paths."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridlmm.arrays import Floats, Ints, Singles
from gridlmm.model.kernel import Block
from gridlmm.model.probes import portfolio_value
from gridlmm.simd.compile import inline, routine
from gridlmm.simd.lanes import Lanes, any_lane, full, load, load_narrow, store, where, widen
from gridlmm.simd.narrow_black import BlackTable
from gridlmm.simd.totals import add
from gridlmm.valuation.bond_weights import Portfolios
from gridlmm.valuation.book_kernel import Totals
from gridlmm.valuation.par_yield import compiled_par_yield_ratio
from gridlmm.valuation.swap_regressors import compiled_regressor_count, fill_regressors
from gridlmm.valuation.unit_swap import MOST_BUCKETS
from gridlmm.valuation.waiting import compiled_advantage, compiled_slope

NEVER = 1e9  # stands for the event at which an option is exercised, until it is

UNDERLYING = np.dtype([(name, np.int64) for name in ("first_event", "last_event", "first_option", "last_option")])
EVENT = np.dtype(
    [(name, np.int64) for name in ("day", "underlying", "buckets", "first_portfolio", "first_term", "last_term")]
)
OPTION = np.dtype(
    [
        ("strike", np.float64),
        ("sign", np.float64),
        ("physical", np.int64),
        ("first_rule", np.int64),
        ("first_day", np.int64),  # in OptionTables.by_day, or -1 where what is undecided is valued elsewhere
        ("first_holding", np.int64),
        ("last_holding", np.int64),
    ]
)
# `output` is `column`, or the one that it passes into until a break
HOLDING = np.dtype([("column", np.int64), ("output", np.int64), ("amount", np.float64)])
# A column of the book with one event's flows, which reach the column `output` where `option` has been exercised by then
ENTERED = np.dtype([(name, np.int64) for name in ("column", "output", "option", "event", "day")])
# After an option's deviations on a day: its segment's number, and the day's place in that, from -1/2 to 1/2
SEGMENT, PLACE = MOST_BUCKETS, MOST_BUCKETS + 1


class OptionTables(NamedTuple):
    underlyings: NDArray[np.void]
    events: NDArray[np.void]
    by_date: Ints  # the events
    until: Ints  # for each step of the route, how many of those are done after it
    portfolios: Portfolios  # three legs to each bucket of each event, less the next bucket's
    par_yields: Floats  # the terms of the events that have any. Their settlement is a fourth portfolio
    options: NDArray[np.void]
    holdings: NDArray[np.void]
    rules: Floats  # (options' events, 2 + TERMS): the barrier, the size and the coefficients
    by_day: Singles
    coefficients: Singles  # (segments, 2, regressors)
    entered: NDArray[np.void]
    shift: float  # as `slope_shift` gives it
    alpha: float


class OptionState(NamedTuple):
    exercised: Floats  # (blocks, options): the event
    next_events: Ints  # by underlying
    legs: Floats  # (buckets, 3)
    table: Singles  # (the guess, the deltas and the regressors)
    black: BlackTable


@inline
def _observe_legs(tables: OptionTables, event: Any, block: Block, legs: Floats) -> None:
    for leg in range(3):
        total = full(0.0)
        for bucket in range(event.buckets - 1, -1, -1):
            total += portfolio_value(tables.portfolios, event.first_portfolio + 3 * bucket + leg, block)
            store(legs, (bucket, leg), total)


@inline
def _swap(option: Any, legs: Floats) -> Lanes:
    return option.sign * (load(legs, (0, 0)) - (option.strike * load(legs, (0, 1)) + load(legs, (0, 2))))


@routine
def _par_yield_ratio(tables: OptionTables, event: Any, option: Any, block: Block, legs: Floats) -> Lanes:
    terms, settlement = tables.par_yields[event.first_term : event.last_term], event.first_portfolio + 3
    return compiled_par_yield_ratio(
        terms,
        option.sign * _swap(option, legs),
        load(legs, (0, 1)),
        portfolio_value(tables.portfolios, settlement, block),
    )


@inline
def _add_to_holders(tables: OptionTables, option: Any, unit: Lanes, totals: Floats) -> None:
    for number in range(option.first_holding, option.last_holding):
        add(totals, tables.holdings[number].column, tables.holdings[number].amount * unit)


@routine
def exercise(
    tables: OptionTables,
    index: int,
    discount: Lanes,
    block: Block,
    state: OptionState,
    number: int,
    totals: Totals,
) -> None:
    """Decide the events of step `index` as `Rule.exercises` does, and pay the cash settlements."""
    legs, exercised = state.legs, state.exercised[number]
    for place in range(tables.until[index - 1] if index else 0, tables.until[index]):
        event = tables.events[tables.by_date[place]]
        underlying = tables.underlyings[event.underlying]
        own = tables.by_date[place] - underlying.first_event
        _observe_legs(tables, event, block, legs)
        floating, annuity, slope = load(legs, (0, 0)), load(legs, (0, 1)), full(0.0)
        if event.buckets > 1:
            first_rate = (floating - load(legs, (1, 0))) / (annuity - load(legs, (1, 1)))
            slope = compiled_slope(first_rate, floating / annuity, tables.shift)
        for each in range(underlying.first_option, underlying.last_option):
            option = tables.options[each]
            rule, swap, before = tables.rules[option.first_rule + own], _swap(option, legs), load(exercised, each)
            reward = max(swap, 0.0)
            waiting = compiled_advantage(rule[2:], reward / (reward + rule[1] * annuity), slope)
            taken = where(waiting > 0.0, 0.0, where((swap > rule[0] * discount) & (before == NEVER), 1.0, 0.0))
            store(exercised, each, where(taken > 0.0, full(float(own)), before))
            if event.first_term < event.last_term:
                swap = swap * _par_yield_ratio(tables, event, option, block, legs)
            if not option.physical:
                _add_to_holders(tables, option, taken * swap * (1.0 / discount), totals.flows)
                _add_to_holders(tables, option, taken * swap, totals.gains)


@inline
def _continuation(
    tables: OptionTables, option: Any, row: int, buckets: int, numeraire: Lanes, state: OptionState
) -> Lanes:
    """The value in currency to a holder who has yet to exercise."""
    day, table = tables.by_day[option.first_day + row], state.table
    terms = option.strike, option.sign, tables.shift, tables.alpha
    fill_regressors(state.legs, buckets, numeraire, terms, day, state.black, table, 0, False)
    coefficients, place = tables.coefficients[int(day[SEGMENT])], day[PLACE]
    estimate = load_narrow(table, 0)
    for column in range(compiled_regressor_count(buckets)):
        estimate += (coefficients[0, column] + coefficients[1, column] * place) * load_narrow(
            table, 1 + buckets + column
        )
    return widen(max(estimate, 0.0))


@routine
def add_values(
    tables: OptionTables,
    day: int,
    row: int,
    discount: Lanes,
    block: Block,
    state: OptionState,
    number: int,
    values: Floats,
) -> None:
    """What is undecided, and on paths that have exercised into the swap, its flows from the next event on."""
    exercised, numeraire = state.exercised[number], 1.0 / discount
    for index in range(len(tables.underlyings)):
        underlying, place = tables.underlyings[index], state.next_events[index]
        while place < underlying.last_event and tables.events[place].day <= day:
            place += 1
        state.next_events[index] = place
        if place == underlying.last_event:
            continue
        event = tables.events[place]
        _observe_legs(tables, event, block, state.legs)
        for each in range(underlying.first_option, underlying.last_option):
            option, unit = tables.options[each], full(0.0)
            if option.first_day >= 0 and any_lane(load(exercised, each) == NEVER):
                unit = _continuation(tables, option, row, event.buckets, numeraire, state) * discount
                if event.first_term < event.last_term:
                    unit = unit * _par_yield_ratio(tables, event, option, block, state.legs)
            entered = _swap(option, state.legs) if option.physical else full(0.0)
            _add_to_holders(tables, option, where(load(exercised, each) == NEVER, unit, entered), values)


@routine
def add_entered(
    tables: OptionTables, running: Ints, day: int, exercised: Floats, totals: Totals, with_flows: bool
) -> None:
    """Move the `running` ones of the entered swaps' columns into their holders'."""
    for index in running:
        entered = tables.entered[index]
        if day < entered.day:
            continue  # until then they are part of the later events' legs
        held = load(exercised, entered.option) <= float(entered.event)
        add(totals.values, entered.output, where(held, load(totals.values, entered.column), 0.0))
        if with_flows:
            add(totals.flows, entered.output, where(held, load(totals.flows, entered.column), 0.0))
            store(totals.flows, entered.column, 0.0)


@routine
def add_entered_gains(tables: OptionTables, running: Ints, exercised: Floats, gains: Floats) -> None:
    """The same for what they have paid, over the numeraire."""
    for index in running:
        entered = tables.entered[index]
        held = load(exercised, entered.option) <= float(entered.event)
        add(gains, entered.output, where(held, load(gains, entered.column), 0.0))
        store(gains, entered.column, 0.0)


@routine
def count_exercised(tables: OptionTables, exercised: Floats, slot: int, first: int, counts: Singles) -> None:
    """Add each option that has been to its holders' `counts` (columns, rows, paths)."""
    for number, option in enumerate(tables.options):
        for holding in tables.holdings[option.first_holding : option.last_holding]:
            place = holding.output, slot, first
            store(counts, place, load(counts, place) + where(load(exercised, number) < NEVER, 1.0, 0.0))
