"""A book's swap options as tables for the kernel. Those on one underlying share its legs."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple

import numpy as np

from gridlmm.arrays import Floats, Ints, Singles, starts_of
from gridlmm.model.evolver import Evolver
from gridlmm.products.cashflows import Cashflows, Payments
from gridlmm.products.contingent import SwapOption
from gridlmm.simd.lanes import LANES, scratch
from gridlmm.simd.narrow_black import black_table
from gridlmm.valuation import option_kernel as compiled
from gridlmm.valuation.bond_weights import without_zeros
from gridlmm.valuation.contingent import Fitted
from gridlmm.valuation.regression import place_in_segment
from gridlmm.valuation.swap_regressors import regressor_count
from gridlmm.valuation.unit_swap import MOST_BUCKETS, UnitSwap, quantised
from gridlmm.valuation.waiting import slope_shift

_MOST_REGRESSORS = regressor_count(MOST_BUCKETS)


class _Held(NamedTuple):
    column: int
    swap: UnitSwap
    fitted: Fitted
    physical: bool

    @property
    def amount(self) -> float:
        return self.swap.trade.position * self.swap.size


class SwapOptions:
    """`held` has each option's column. `outputs` has the one that each of the book's own columns ends up in.

    With `revalue`, `entered_flows` must be the book's next columns.
    Without it an option pays its swap's value on exercise, as if it were settled in cash. With `nested`, what is
    undecided is left out.
    """

    def __init__(
        self,
        evolver: Evolver,
        held: Sequence[tuple[int, Fitted]],
        days: Ints,
        *,
        outputs: Sequence[int],
        revalue: bool,
        nested: bool,
    ) -> None:
        swaps = {
            id(fitted): UnitSwap(fitted.trade, evolver) for _, fitted in held if isinstance(fitted.trade, SwapOption)
        }
        holdings = [
            _Held(column, swaps[id(fit)], fit, swaps[id(fit)].trade.physical and revalue) for column, fit in held
        ]
        # By their contents, so that a column's sum rounds alike whatever else is in the book.
        holdings.sort(key=lambda each: (each.swap.key, each.physical, each.swap.trade.id))
        self._options = [list(same) for _, same in groupby(holdings, lambda each: (each.swap.key, each.physical))]
        self._evolver, self._days, self._estimated, self._outputs = evolver, days, revalue and not nested, outputs

        entered = [
            (each.column, number, event, flows, each.swap.trade.days[event])
            for number, same in enumerate(self._options)
            for each in same
            if each.physical
            for event, flows in enumerate(_flows_by_event(each.swap.trade))
        ]
        self.entered_flows = [flows for *_, flows, _ in entered]
        self._entered = np.array(
            [(len(outputs) + n, *each[:3], each[4]) for n, each in enumerate(entered)], compiled.ENTERED
        )
        # The rows on which each has a value or a flow
        self._first_rows = np.searchsorted(days, [day for *_, day in entered])
        self._last_rows = np.searchsorted(days, [flows.last_day for flows in self.entered_flows])

        by_legs = groupby(self._options, lambda same: same[0].swap.legs_key)
        self._underlyings = [(options[0][0].swap, len(options)) for options in (list(each) for _, each in by_legs)]
        self.event_days = np.concatenate([swap.trade.days for swap, _ in self._underlyings])
        ends = np.concatenate([np.full(swap.events, swap.trade.last_day) for swap, _ in self._underlyings])
        self.event_reach = evolver.timeline.period(ends) + 1

    def tables(self, visited: Ints) -> compiled.OptionTables:
        """For a route through the days `visited`."""
        underlyings = np.zeros(len(self._underlyings), compiled.UNDERLYING)
        _fill_ranges(underlyings, "event", [swap.events for swap, _ in self._underlyings])
        _fill_ranges(underlyings, "option", [count for _, count in self._underlyings])
        legs = [_bucket_steps(swap, event) for swap, _ in self._underlyings for event in range(swap.events)]
        events = np.zeros(len(legs), compiled.EVENT)
        events["day"], events["buckets"] = self.event_days, [len(each) // 3 for each in legs]
        events["underlying"] = np.repeat(np.arange(len(underlyings)), [swap.events for swap, _ in self._underlyings])
        events["first_portfolio"] = starts_of([len(each) for each in legs])
        terms = [swap.par_yield_terms for swap, _ in self._underlyings for _ in range(swap.events)]
        _fill_ranges(events, "term", [len(each) for each in terms])
        by_date = np.argsort(self.event_days, kind="stable")

        firsts = [same[0] for same in self._options]
        options = np.array(
            [(each.swap.strike, each.swap.trade.sign, each.physical, 0, -1, 0, 0) for each in firsts], compiled.OPTION
        )
        options["first_rule"] = starts_of([each.swap.events for each in firsts])
        _fill_ranges(options, "holding", [len(same) for same in self._options])
        estimated = firsts if self._estimated else []
        first_segments = starts_of([len(each.fitted.segments) for each in estimated])
        by_day = [_by_day(each, self._days, first) for each, first in zip(estimated, first_segments, strict=True)]
        options["first_day"][: len(by_day)] = starts_of([len(each) for each in by_day])
        return compiled.OptionTables(
            underlyings=underlyings,
            events=events,
            by_date=by_date,
            until=np.searchsorted(self.event_days[by_date], visited, side="right"),
            portfolios=without_zeros(legs),
            par_yields=np.concatenate(terms),
            options=options,
            holdings=np.array(
                [(each.column, self._outputs[each.column], each.amount) for same in self._options for each in same],
                compiled.HOLDING,
            ),
            rules=np.concatenate([_rules(each) for each in firsts]),
            by_day=np.concatenate([np.zeros((0, compiled.PLACE + 1), np.float32), *by_day]),
            coefficients=_coefficients(estimated),
            entered=self._entered,
            shift=slope_shift(self._evolver.model),
            alpha=float(self._evolver.model.alpha),
        )

    def state(self, paths: int) -> compiled.OptionState:
        exercised = scratch(paths // LANES, len(self._options))
        exercised.fill(compiled.NEVER)
        table = scratch(1 + MOST_BUCKETS + _MOST_REGRESSORS, dtype=np.float32)
        return compiled.OptionState(
            exercised, np.zeros(len(self._underlyings), np.int64), scratch(MOST_BUCKETS, 3), table, black_table(1)
        )

    def running(self, rows: range) -> Ints:
        """Which of `entered_flows` matter on these rows."""
        return np.flatnonzero((self._first_rows < rows.stop) & (self._last_rows >= rows.start))


def _fill_ranges(table: np.ndarray, name: str, counts: Sequence[int]) -> None:
    table[f"first_{name}"], table[f"last_{name}"] = starts_of(counts), np.cumsum(counts)


def _flows_by_event(trade: SwapOption) -> Iterator[Cashflows]:
    """What we receive of each event's flows, once the holder has exercised."""
    sign = trade.position * trade.sign
    for event in range(len(trade.days)):
        paid, coupons = (
            trade.fixed.flows[trade.fixed.event == event],
            trade.floating.flows[trade.floating.event == event],
        )
        yield Cashflows(Payments(paid.pay, -sign * paid.amount), replace(coupons, weight=sign * coupons.weight))


def _bucket_steps(swap: UnitSwap, event: int) -> Floats:
    """Each bucket's legs less the next one's, which holds all its later flows."""
    legs = swap.legs_left[swap.buckets(event)]
    legs[:-1] -= legs[1:].copy()
    steps = legs.reshape(-1, legs.shape[-1])
    return np.vstack([steps, swap.settlement]) if swap.trade.par_yield else steps


def _rules(held: _Held) -> Floats:
    rule = held.fitted.rule
    assert rule is not None
    return np.column_stack([quantised(rule.barriers[:, 1] / held.swap.size), rule.sizes, rule.coefficients[:, 1]])


def _by_day(held: _Held, days: Ints, first_segment: int) -> Singles:
    swap, times = held.swap, held.swap.evolver.timeline.times
    stdevs = swap.stdevs(days)
    table = np.zeros((len(stdevs[-1]), compiled.PLACE + 1), np.float32)
    for event, rows in enumerate(map(slice, [0, *map(len, stdevs)], map(len, stdevs))):
        for column, bucket in enumerate(swap.buckets(event)):
            table[rows, column] = stdevs[bucket][rows]
    if len(table):
        edges = np.array([0, *(segment.stop for segment in held.fitted.segments)])
        numbers = np.searchsorted(edges, days[: len(table)], side="right") - 1
        table[:, compiled.SEGMENT] = first_segment + numbers
        table[:, compiled.PLACE] = place_in_segment(times, edges[numbers], edges[numbers + 1], days[: len(table)])
    return table


def _coefficients(options: Sequence[_Held]) -> Singles:
    """Zero where a segment has no fit, so that the closed form stands alone."""
    segments = [segment for each in options for segment in each.fitted.segments]
    table = np.zeros((len(segments), 2, _MOST_REGRESSORS), np.float32)
    for row, segment in zip(table, segments, strict=True):
        if segment.coefficients is not None:
            row[:, : segment.coefficients.shape[1]] = segment.coefficients
    return table
