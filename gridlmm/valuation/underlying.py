"""A contingent trade's swap as portfolios of tenor bonds, and what each path carries through its events."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gridlmm.arrays import Bools, Floats, Ints
from gridlmm.model.draws import Paths
from gridlmm.model.evolver import BondObserver, Evolver
from gridlmm.products.cashflows import Cashflows, Payments
from gridlmm.products.contingent import ByEvent, Contingent, SwapOption
from gridlmm.products.path_dependent import PathDependent, State
from gridlmm.valuation.bond_weights import bond_equivalent
from gridlmm.valuation.par_yield import par_yield_ratio, par_yield_terms


@dataclass(frozen=True, eq=False)
class Underlying:
    """Weights of shape (events, N + 1), for the flows that belong to each event, spreads included."""

    trade: Contingent
    evolver: Evolver

    @property
    def events(self) -> int:
        return len(self.trade.days)

    @cached_property
    def floating(self) -> Floats:
        timeline, floating = self.evolver.timeline, self.trade.floating
        _, maturity, amount = bond_equivalent(Cashflows(coupons=floating.flows), timeline)
        return timeline.spread_over_tenors(np.tile(floating.event, 2), maturity, amount, self.events)

    @cached_property
    def fixed(self) -> Floats:
        return self._weights(self.trade.fixed)

    @cached_property
    def annuity(self) -> Floats:
        return self._weights(self.trade.annuity)

    @cached_property
    def size(self) -> float:
        """What the trade's own amounts are, as multiples of these."""
        return 1.0

    @cached_property
    def par_yield_terms(self) -> Floats:
        return par_yield_terms(self.trade.par_yield if isinstance(self.trade, SwapOption) else None)

    @cached_property
    def settlement(self) -> Floats:
        """As `par_yield_ratio` needs it, shape (N + 1,)."""
        assert isinstance(self.trade, SwapOption)
        assert self.trade.par_yield is not None
        return np.asarray(
            self.bonds(np.array([self.trade.par_yield.day]))[0] * self.trade.par_yield.sizes.sum() / self.size
        )

    def _weights(self, payments: ByEvent[Payments]) -> Floats:
        timeline, flows = self.evolver.timeline, payments.flows
        amounts = flows.amount * timeline.spreads[flows.pay]
        return timeline.spread_over_tenors(payments.event, flows.pay, amounts, self.events)

    def bonds(self, days: Ints) -> Floats:
        """One unit paid on each of `days`. On that day itself, it is one over the numeraire."""
        timeline = self.evolver.timeline
        return timeline.spread_over_tenors(np.arange(len(days)), days, timeline.spreads[days], len(days))

    def next_event(self, days: Ints) -> Ints:
        """The first event after each day. A day's own events are behind it."""
        return np.searchsorted(self.trade.days, days, side="right")


def tails(weights: Floats) -> Floats:
    """Each row summed with all that follow it."""
    return np.cumsum(weights[::-1], axis=0)[::-1]


class Resets(NamedTuple):
    """The market at each event, over the numeraire, shape (events, paths). Rows that are not needed are empty."""

    floating: Floats  # of this event alone
    annuity: Floats
    floating_left: Floats  # from this event on
    annuity_left: Floats
    swap: Floats  # floating - fixed
    swap_left: Floats
    deflator: Floats
    settlement: Floats  # of an option that is settled by the par yield


@dataclass(frozen=True, eq=False)
class EventObserver:
    """Takes paths from day `start` through the events from `first` on."""

    first: int
    observer: BondObserver
    names: tuple[str, ...]

    def __call__(self, paths: Paths) -> Resets:
        return resets_from(self.names, self.observer(paths))


def resets_from(names: Sequence[str], observed: Floats) -> Resets:
    """From the values (names x events, paths) of `event_portfolios`."""
    values = observed.reshape(len(names), -1, observed.shape[-1])
    found = dict(zip(names, values, strict=True))
    return Resets(*(found.get(name, values[0, :0]) for name in Resets._fields))


def event_portfolios(underlying: Underlying) -> dict[str, Floats]:
    """The weights behind those fields of `Resets` that the trade needs, in their order."""
    trade = underlying.trade
    rows = {"floating": underlying.floating, "annuity": underlying.annuity}
    if trade.rights is not None:
        rows["floating_left"], rows["annuity_left"] = tails(underlying.floating), tails(underlying.annuity)
        rows["deflator"] = underlying.bonds(trade.days)
    if isinstance(trade, SwapOption):
        rows["swap"] = underlying.floating - underlying.fixed
        rows["swap_left"] = tails(rows["swap"])
        if trade.par_yield:
            rows["settlement"] = underlying.settlement[None]
    return {name: rows[name] for name in Resets._fields if name in rows}


def event_observer(underlying: Underlying, evolver: Evolver, *, start: int = 0, first: int = 0) -> EventObserver:
    rows = event_portfolios(underlying)
    weights = np.concatenate([row[first:] for row in rows.values()])
    observer = evolver.observer(np.tile(underlying.trade.days[first:], len(rows)), weights, start=start)
    return EventObserver(first, observer, tuple(rows))


class PathState(NamedTuple):
    """What each path carries: its payoff's state, and the holder's rights, or None if the trade has none."""

    state: State
    rights: Ints | None

    def take(self, paths: Ints) -> "PathState":
        return PathState(tuple(part[paths] for part in self.state), None if self.rights is None else self.rights[paths])


def opening_state(trade: Contingent, paths: int) -> PathState:
    state = trade.state if isinstance(trade, PathDependent) else ()
    rights = None if trade.rights is None else np.full(paths, trade.rights)
    return PathState(tuple(np.full(paths, float(part)) for part in state), rights)


def alive(trade: Contingent, position: PathState, paths: int) -> Bools:
    """The paths on which anything is left to decide."""
    left = trade.payoff.caplets_left(position.state) if isinstance(trade, PathDependent) else None
    counts = left if position.rights is None else position.rights
    return np.ones(paths, bool) if counts is None else counts > 0


def reward_at(trade: Contingent, event: int, row: int, resets: Resets, state: State) -> tuple[Floats, State]:
    """What an event is worth to a holder who takes it, over the numeraire, and the state afterwards."""
    if isinstance(trade, SwapOption):
        swap = resets.swap_left[row]
        if trade.par_yield:
            terms = par_yield_terms(trade.par_yield)
            swap = swap * par_yield_ratio(terms, swap, resets.annuity_left[row], resets.settlement[row])
        return trade.sign * swap, state
    assert isinstance(trade, PathDependent)
    annuity = resets.annuity[row]
    rate, state = trade.rate(event, resets.floating[row] / annuity, state)
    return rate * annuity, state
