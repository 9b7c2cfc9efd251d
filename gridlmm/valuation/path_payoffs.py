"""Payoffs that are written in NumPy, which read the pass's bonds a window at a time."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple

import numpy as np

from gridlmm.arrays import Floats, Ints
from gridlmm.errors import InputError
from gridlmm.model.evolver import Evolver
from gridlmm.products.path_dependent import PathDependent
from gridlmm.valuation.contingent import Fitted
from gridlmm.valuation.regression import place_in_segment
from gridlmm.valuation.regressors import RemainingLegs, remaining_legs
from gridlmm.valuation.underlying import PathState, Underlying, alive, event_portfolios, opening_state, resets_from
from gridlmm.valuation.walk import walk


class Request(NamedTuple):
    """Each of some portfolios on a day of its own."""

    days: Ints
    portfolios: Ints


@dataclass(eq=False)
class Progress:
    """How far a piece of paths has come through one trade. `event` is the next."""

    state: PathState
    gains: Floats  # the holder's so far, over the numeraire
    event: int = 0
    unpaid: dict[int, Floats] = field(default_factory=dict)  # the holder's amounts, by event


class PathPayoff:
    """One trade's `portfolios`, which are numbered from `first_portfolio`, and what it makes of their values."""

    def __init__(
        self, fitted: Fitted, evolver: Evolver, days: Ints, *, first_portfolio: int, revalue: bool, nested: bool
    ) -> None:
        assert isinstance(fitted.trade, PathDependent)
        self.trade, self._rule, self._days, self._revalue = fitted.trade, fitted.rule, days, revalue
        self._times, underlying = evolver.timeline.times, Underlying(fitted.trade, evolver)
        at_events = event_portfolios(underlying)
        self._names, self._pay_days = tuple(at_events), self.trade.floating.flows.pay
        self._segments = fitted.segments if revalue and not nested else []
        # By event: the rows before it, and what is left on those
        edges = np.searchsorted(days, np.concatenate([[0], self.trade.days])).tolist()
        self._legs: dict[int, tuple[int, RemainingLegs]] = {
            event: (edges[event], remaining_legs(underlying, event, days[edges[event] : edges[event + 1]]))
            for event in dict.fromkeys(segment.event for segment in self._segments)
            if edges[event] < edges[event + 1]
        }
        self.portfolios = [*at_events.values(), underlying.bonds(self._pay_days)]
        self.portfolios += [legs.weights.reshape(-1, evolver.model.size + 1) for _, legs in self._legs.values()]
        starts = first_portfolio + np.cumsum([0, *map(len, self.portfolios)])
        self._event_starts, self._pay_start = starts[: len(at_events)], int(starts[len(at_events)])
        self._leg_starts = dict(zip(self._legs, starts[len(at_events) + 1 :].tolist(), strict=False))
        self.reach = int(evolver.timeline.period(np.array(self.trade.last_day))) + 1
        self.observations_a_day = 2 + max((2 * len(legs.buckets) for _, legs in self._legs.values()), default=0)

    def begin(self, paths: int) -> Progress:
        return Progress(opening_state(self.trade, paths), np.zeros(paths))

    def _events(self, progress: Progress, rows: range) -> Ints:
        return np.arange(progress.event, np.searchsorted(self.trade.days, self._days[rows[-1]], side="right"))

    def _within(self, rows: range, start: int, stop: int) -> slice:
        """Those of `rows` whose days are from `start` up to `stop`."""
        return slice(*np.clip(np.searchsorted(self._days, [start, stop]), rows.start, rows.stop).tolist())

    def _fixed_coupons(self, events: list[int], rows: range) -> Iterator[tuple[int, slice]]:
        for event in events if self._revalue else ():
            yield event, self._within(rows, self.trade.days[event], self._pay_days[event])

    def _open_segments(self, rows: range) -> Iterator[tuple[int, slice]]:
        first, last = self._days[rows[0]], self._days[rows[-1]]
        for number, segment in enumerate(self._segments):
            if segment.start <= last and segment.stop > first:
                own = self._within(rows, segment.start, segment.stop)
                if own.start < own.stop:
                    yield number, own

    def requests(self, progress: Progress, rows: range) -> Iterator[Request]:
        """What `advance` needs, in the order in which it takes them."""
        events = self._events(progress, rows)
        yield Request(
            np.tile(self.trade.days[events], len(self._names)), (self._event_starts[:, None] + events).ravel()
        )
        for event, own in self._fixed_coupons([*progress.unpaid, *events.tolist()], rows):
            yield Request(self._days[own], np.full(own.stop - own.start, self._pay_start + event))
        for number, own in self._open_segments(rows):
            event = self._segments[number].event
            portfolios = self._leg_starts[event] + np.arange(2 * len(self._legs[event][1].buckets))
            yield Request(np.tile(self._days[own], len(portfolios)), np.repeat(portfolios, own.stop - own.start))

    def advance(
        self, progress: Progress, rows: range, observed: Iterator[Floats], deflator: Floats
    ) -> tuple[Floats, Floats]:
        """Go through a window, and give our values and cash flows on its rows, apart from the trade's `known` ones.

        The first axis of what is observed, and of the values, has the paths as they are and then under each bump.
        """
        states = self._decide(progress, self._events(progress, rows), next(observed)[0])
        value, cashflow = np.zeros(deflator.shape), np.zeros(deflator.shape[1:])
        for event, own in self._fixed_coupons(list(progress.unpaid), rows):
            value[:, own.start - rows.start : own.stop - rows.start] += progress.unpaid[event] * next(observed)
            if (paid := int(np.searchsorted(self._days, self._pay_days[event]))) < rows.stop:
                cashflow[paid - rows.start] += progress.unpaid.pop(event)
        value /= deflator
        for number, own in self._open_segments(rows):
            here = slice(own.start - rows.start, own.stop - rows.start)
            for values, portfolios, deflators in zip(value[:, here], next(observed), deflator[:, here], strict=True):
                legs = portfolios.reshape(-1, 2, *deflators.shape) / deflators
                values += self._continuation(number, own, legs, states[self._segments[number].event])
        if not np.isfinite(value.sum() + cashflow.sum() + progress.gains.sum()):
            raise InputError(
                f"Trade {self.trade.id} pays NaN or infinity on some path. Check its payoff for extreme rates."
            )
        return self.trade.position * value, self.trade.position * cashflow

    def _decide(self, progress: Progress, events: Ints, observed: Floats) -> dict[int, PathState]:
        """Walk through these events, and give the state before each and after the last."""
        states = {progress.event: progress.state}
        if len(events):
            resets = resets_from(self._names, observed)
            outcomes = islice(walk(self.trade, self._rule, resets, progress.event, progress.state), len(events))
            for event, annuity, (gain, after) in zip(events.tolist(), resets.annuity, outcomes, strict=True):
                progress.gains += gain
                states[event + 1] = after
                if self._revalue:
                    progress.unpaid[event] = gain / annuity * self.trade.annuity.flows.amount[event]
            progress.event += len(events)
            progress.state = states[progress.event]
        return states

    def _continuation(self, number: int, rows: slice, legs: Floats, state: PathState) -> Floats:
        """The holder's value of what is undecided, by one segment's fit."""
        segment = self._segments[number]
        first_row, remaining = self._legs[segment.event]
        regressors = remaining.regressors(legs, state, slice(rows.start - first_row, rows.stop - first_row))
        estimate = np.zeros(legs.shape[2:])
        if segment.coefficients is not None:
            middle, change = segment.coefficients
            places = place_in_segment(self._times, segment.start, segment.stop, self._days[rows])
            # Summed in a fixed order, which a matrix product does not promise for every width.
            for column, coefficients in zip(
                regressors.columns, middle[:, None] + change[:, None] * places, strict=True
            ):
                estimate += coefficients[:, None] * column
        if self.trade.never_negative:
            np.maximum(estimate, 0, out=estimate)
        return np.asarray(estimate * alive(self.trade, state, legs.shape[-1]))
