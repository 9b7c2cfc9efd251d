"""Regressors for a path-dependent trade between its events: closed forms that resemble it.

They carry the time to each expiry and grow no faster than the rates, so that one fit holds for many days
and far into the tails.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gridlmm.arrays import Floats, Ints
from gridlmm.products.path_dependent import PathDependent
from gridlmm.valuation.time_values import time_values
from gridlmm.valuation.underlying import PathState, Underlying, opening_state
from gridlmm.valuation.variance import coupon_variance

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(5)
_LEAST_NORMAL_LEVEL = 0.02  # that sets the scale of moves in a normal rate near zero


class Regressors(NamedTuple):
    """In currency on the day, each of shape (days, paths)."""

    columns: list[Floats]
    deltas: list[Floats]  # a hedge ratio in [0, 1] for each bucket's swap


@dataclass(frozen=True, eq=False)
class RemainingLegs:
    """The remaining events, in a few buckets, on some days before event number `event`.

    Attributes:
        buckets: ranges of events.
        weights: (buckets, 2, N + 1), their floating and annuity portfolios.
        stdevs: (buckets, days), of each bucket's rate until it fixes, in the model's CEV units.
    """

    underlying: Underlying
    event: int
    buckets: list[range]
    weights: Floats
    stdevs: Floats

    def regressors(self, legs: Floats, position: PathState, rows: slice) -> Regressors:
        """From `legs` (buckets, 2, days, paths) in currency, on the days `rows`."""
        trade = self.underlying.trade
        assert isinstance(trade, PathDependent)
        return self._caplets(trade, legs, position, self.stdevs[:, rows])

    def _options(self, rate: Floats, strike: Floats | float, stdevs: Floats) -> tuple[Floats, Floats]:
        """The payer's intrinsic value, which may be negative, and the time value, to a unit of annuity."""
        model = self.underlying.evolver.model
        return rate - strike, time_values(rate, strike, stdevs, model.shift, model.alpha)

    def _caplets(self, trade: PathDependent, legs: Floats, position: PathState, stdevs: Floats) -> Regressors:
        model, payoff, period = self.underlying.evolver.model, trade.payoff, trade.period(self.event)
        rates = legs[:, 0] / legs[:, 1]
        state = tuple(np.broadcast_to(part, rates[0].shape) for part in position.state)
        paid, expected = self._next_event(trade, rates[0], state, stdevs[0])
        left = payoff.caplets_left(expected) if position.rights is None else position.rights.astype(float)
        columns, deltas, caps = [paid * legs[0, 1]], [], []
        for number, bucket in enumerate(self.buckets):
            (floating, annuity), rate, stdev = legs[number], rates[number], stdevs[number]
            known, ahead = (expected if number else state), (bucket[0] + bucket[-1]) / 2 - self.event
            today = float(self.weights[number, 0] @ model.bonds / (self.weights[number, 1] @ model.bonds))
            strikes = [strike - trade.basis[bucket[0]] for strike in payoff.strikes(period, known, ahead)] or [today]
            calls = []
            for strike in strikes:
                intrinsic, time_value = self._options(rate, strike, stdev)
                calls.append((np.maximum(intrinsic, 0) + time_value) * annuity)
            deltas.append(calls[-1] / ((np.abs(intrinsic) + 2 * time_value + 1e-9) * annuity))
            columns += [floating, annuity, *calls]
            level = max(today + model.shift, 1e-8) if model.alpha else max(abs(today), _LEAST_NORMAL_LEVEL)
            local = level ** (1 - model.alpha)
            caps.append(calls[0])
            if left is None:
                columns += [annuity * part for part in known]
                # A spline in the level of rates, and the option to exchange one bucket's rate for the next.
                wide = np.sqrt(stdev**2 + (0.2 * local) ** 2)
                hinges = [today - level / 2, today + level / 2]
                pairs = [(hinge, wide) for hinge in (*hinges, strikes[0])]
                pairs += [(rates[number - 1], np.full_like(stdev, 0.15 * local))] if number else []
                for strike, deviation in pairs:
                    intrinsic, time_value = self._options(rate, strike, deviation)
                    columns.append((np.maximum(intrinsic, 0) + time_value) * annuity)
        if left is not None:
            counts = [len(bucket) for bucket in self.buckets]
            columns += _rationed(caps, counts, left, deltas if position.rights is None else None)
        return Regressors(columns, deltas)

    def _next_event(
        self, trade: PathDependent, rate: Floats, state: tuple[Floats, ...], stdev: Floats
    ) -> tuple[Floats, tuple[Floats, ...]]:
        """The mean of the next payment and of the state after it, by quadrature on the payoff itself."""
        model = self.underlying.evolver.model
        shifted = np.maximum(rate + model.shift, 1e-8)
        deviation = stdev[:, None] if model.alpha == 1 else np.minimum(stdev[:, None] * shifted ** (model.alpha - 1), 2)
        flat = tuple(part.ravel() for part in state)
        totals = np.zeros((1 + len(state), rate.size))
        for node, weight in zip(_NODES, _WEIGHTS / _WEIGHTS.sum(), strict=True):
            if model.alpha:
                fixing = shifted * np.exp(deviation * (node - deviation / 2)) - model.shift
            else:
                fixing = rate + stdev[:, None] * node
            paid, after = trade.rate(self.event, fixing.ravel(), flat)
            for total, part in zip(totals, (paid, *after), strict=True):
                total += weight * part
        paid, *expected = totals.reshape(-1, *rate.shape)
        return paid, tuple(expected)


def _rationed(caps: list[Floats], counts: list[int], left: Floats, odds: list[Floats] | None) -> Iterator[Floats]:
    """Each bucket's cap times guesses at the share of it that is paid, when only `left` caplets can be.

    With `odds` of ending in the money, caplets are used up in turn, after the next event. Without, the holder
    takes the most valuable first.
    """
    even = np.minimum(left / sum(counts), 1)
    for number, (cap, count) in enumerate(zip(caps, counts, strict=True)):
        if odds is None:
            ranks = [
                other * count / (other * count + cap * size + 1e-30) for other, size in zip(caps, counts, strict=True)
            ]
            befores = [
                sum(
                    size * np.clip(0.5 + sharpness * (rank - 0.5), 0, 1)
                    for rank, size in zip(ranks, counts, strict=True)
                )
                - count / 2
                for sharpness in (2, 10)
            ]
        else:
            # Given that this bucket pays, the earlier ones are likelier to have paid too.
            befores = [sum(counts[n] * odds[n] ** power for n in range(1, number)) for power in (1, 0.5)]
        for before in befores:
            yield cap * np.clip((left - before) / count, 0, 1)
            yield cap * left / (left + before + count)
        yield from (
            cap * even,
            cap * np.sqrt(even),
            cap * np.minimum(left / count, 1),
            cap * np.minimum(left, 1),
        )


def remaining_legs(underlying: Underlying, event: int, days: Ints) -> RemainingLegs:
    trade, end = underlying.trade, underlying.events
    assert isinstance(trade, PathDependent)
    rationed = trade.rights is not None or trade.payoff.caplets_left(opening_state(trade, 1).state) is not None
    cuts = (0, 1, 2, 4, 7, 11, 16) if rationed else (0, 1, 3, 8)
    edges = sorted({min(event + cut, end) for cut in (*cuts, max((end - event + cuts[-1]) // 2, cuts[-1]), end)})
    buckets = [range(*pair) for pair in pairwise(edges)]
    legs = underlying.floating, underlying.annuity
    weights = np.array([[leg[bucket.start : bucket.stop].sum(axis=0) for leg in legs] for bucket in buckets])
    coupons = trade.floating.flows[np.array([(bucket[0] + bucket[-1]) // 2 for bucket in buckets])]
    rates = zip(coupons.fixing, coupons.start, coupons.end, strict=True)
    variances = [coupon_variance(underlying.evolver, *rate, False, days) for rate in rates]
    return RemainingLegs(underlying, event, buckets, weights, np.sqrt(np.maximum(variances, 0)))
