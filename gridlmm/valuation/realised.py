"""What a contingent trade has become on each outer path: its state, its flows, and what they are worth."""

from dataclasses import dataclass

import numpy as np

from gridlmm.arrays import Floats, Ints
from gridlmm.model.draws import Paths
from gridlmm.model.evolver import BondObserver
from gridlmm.products.cashflows import Cashflows
from gridlmm.products.contingent import SwapOption
from gridlmm.valuation.book import bond_equivalent
from gridlmm.valuation.exercise import Rule
from gridlmm.valuation.underlying import PathState, Underlying, event_observer, tails
from gridlmm.valuation.walk import walk_from_today


@dataclass(frozen=True, eq=False)
class Decided:
    """The holder's side. `positions[k]` is each path's position before event k, and after the last."""

    positions: list[PathState]
    value: Floats  # (days, paths): of all that events so far have decided
    cashflow: Floats  # (days, paths)


class Realised:
    """Decided flows are path-dependent multiples of bond portfolios, here called claims."""

    def __init__(self, underlying: Underlying, rule: Rule | None, days: Ints) -> None:
        self._underlying, self._rule, self._days = underlying, rule, days
        trade = underlying.trade
        self._at_events = event_observer(underlying, underlying.evolver)
        coupons = trade.floating.flows
        self._physical = isinstance(trade, SwapOption) and trade.physical
        self._cash = isinstance(trade, SwapOption) and not trade.physical
        # Each claim: the row of the multiples, the rows of `days` on which it is held, and its weights there.
        claims: list[tuple[int, Ints, Floats]] = []
        if not self._cash:
            for number, (fixing, pay) in enumerate(zip(coupons.fixing, coupons.pay, strict=True)):
                rows = np.arange(*np.searchsorted(days, [fixing, pay]))
                claims.append((number, rows, underlying.bonds(np.full(len(rows), pay))))
        if self._physical:
            claims += self._swap_claims(len(coupons))
            ends = underlying.evolver.timeline.spread_over_tenors
            count = np.arange(len(coupons))
            weights = [ends(count, day, np.ones(len(day)), len(day)) for day in (coupons.start, coupons.end)]
            self._fixings = underlying.evolver.observer(np.tile(coupons.fixing, 2), np.concatenate(weights))
        self._claims = [(multiple, rows) for multiple, rows, _ in claims if len(rows)]
        self._observer: BondObserver | None = None
        if self._claims:
            probed = np.concatenate([days, *(days[rows] for _, rows, _ in claims)])
            weights = [underlying.bonds(days), *(weights for _, _, weights in claims)]
            self._observer = underlying.evolver.observer(probed, np.concatenate(weights))

    def _swap_claims(self, first_multiple: int) -> list[tuple[int, Ints, Floats]]:
        """For each exercise date, its own flows that are not yet fixings, and the later dates' until the next."""
        underlying, days = self._underlying, self._days
        trade, timeline = underlying.trade, underlying.evolver.timeline
        later = tails(underlying.floating - underlying.fixed)
        claims = []
        for event, day in enumerate(trade.days):
            payments = trade.fixed.flows[trade.fixed.event == event]
            own = Cashflows(payments, trade.floating.flows[trade.floating.event == event])
            until, maturity, amount = bond_equivalent(own, timeline)
            amount[: len(payments)] *= -1
            rows = np.arange(*np.searchsorted(days, [day, until.max()]))
            held, flow = np.nonzero(days[rows, None] < until)
            weights = timeline.spread_over_tenors(held, maturity[flow], amount[flow], len(rows))
            claims.append((first_multiple + event, rows, weights))
            if event + 1 < underlying.events:
                rows = np.arange(*np.searchsorted(days, trade.days[event : event + 2]))
                claims.append((first_multiple + event, rows, np.tile(later[event + 1], (len(rows), 1))))
        return claims

    def __call__(self, paths: Paths) -> Decided:
        trade, days = self._underlying.trade, self._days
        resets = self._at_events(paths)
        each_gain, positions = walk_from_today(trade, self._rule, resets)
        gains = np.array(each_gain)
        coupons = trade.floating.flows
        if self._cash:
            pay_days, multiples = trade.days, gains / resets.deflator
            amounts = multiples
        elif self._physical:
            assert isinstance(trade, SwapOption)
            entered = trade.sign * (np.cumsum(gains, axis=0) > 0)
            start, end = self._fixings(paths).reshape(2, len(coupons), -1)
            received = coupons.weight[:, None] * (start / end - 1) * entered[trade.floating.event]
            paid = -trade.fixed.flows.amount[:, None] * entered[trade.fixed.event]
            pay_days, amounts = np.r_[coupons.pay, trade.fixed.flows.pay], np.concatenate([received, paid])
            multiples = np.concatenate([received, entered])
        else:
            pay_days, multiples = coupons.pay, gains / resets.annuity * trade.annuity.flows.amount[:, None]
            amounts = multiples

        value, cashflow = np.zeros((2, len(days), paths.width))
        for row, amount in zip(np.searchsorted(days, pay_days), amounts, strict=True):
            if row < len(days):
                cashflow[row] += amount
        if self._observer:
            probes = self._observer(paths)
            offset = len(days)
            for multiple, rows in self._claims:
                value[rows[0] : rows[-1] + 1] += multiples[multiple] * probes[offset : offset + len(rows)]
                offset += len(rows)
            value /= probes[: len(days)]
        return Decided(positions, value, cashflow)
