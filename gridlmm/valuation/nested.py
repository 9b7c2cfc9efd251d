"""The value of what is still undecided, by inner paths from each outer path's curve and position.

An outer path's inner draws are the same on every date, so that their noise largely cancels from a change in
value over a margin period. They come in antithetic pairs, and with control variates.
"""

import numpy as np

from gridlmm.arrays import Floats, Ints
from gridlmm.formulas import cev
from gridlmm.model.draws import Stream
from gridlmm.products.contingent import SwapOption
from gridlmm.products.path_dependent import PathDependent, Simulated
from gridlmm.simd.lanes import LANES, padded
from gridlmm.valuation.regression import alive
from gridlmm.valuation.underlying import Position, Resets, Rule, Underlying, plan_itinerary, walk
from gridlmm.valuation.variance import coupon_variance, swap_rate_variance

_BATCH = 8192  # inner paths in memory at once
_CONTROLS = 2


class Revaluation:
    """Nested values on one day, before the trade's last event."""

    def __init__(self, underlying: Underlying, rule: Rule | None, day: int) -> None:
        self._underlying, self._rule, self._day = underlying, rule, day
        trade, evolver = underlying.trade, underlying.evolver
        self._first = first = int(underlying.next_event(np.array(day)))
        self._itinerary = plan_itinerary(underlying, evolver, start=day, first=first)
        legs = [underlying.floating[first:], underlying.annuity[first:], underlying.fixed[first:]]
        weights = np.concatenate([underlying.bonds(np.array([day])), *legs])
        self._today = evolver.survey(np.full(len(weights), day), weights, start=day)
        self._stdevs = np.zeros(underlying.events - first)
        coupons, tenor_days = trade.floating.flows[first:], evolver.timeline.tenor_days
        if isinstance(trade, SwapOption):
            swap = np.sum(legs, axis=1)
            self._stdevs[:] = swap_rate_variance(evolver, swap, trade.days[-1], np.array([day])) ** 0.5
        elif not isinstance(trade, Simulated):
            for row, (fixing, start, end) in enumerate(zip(coupons.fixing, coupons.start, coupons.end, strict=True)):
                # Only where the caplet's formula is exact; elsewhere it would bring its error with it.
                if list(tenor_days[(tenor_days >= start) & (tenor_days <= end)]) == [start, end]:
                    self._stdevs[row] = coupon_variance(evolver, fixing, start, end, False, np.array([day]))[0] ** 0.5

    @property
    def forward_steps(self) -> int:
        """The work on one inner path: how often one forward is advanced one step."""
        steps = self._itinerary.survey.route.steps[1:]
        return int((steps["reach"] - steps["period"] - 1).sum())

    def __call__(self, outer: Ints, starts: Floats, position: Position, inner_paths: int, stream: Stream) -> Floats:
        """The holder's value in currency from each half of the inner paths, shape (2, outer paths).

        `starts` holds the shifted forwards (outer paths, N). `inner_paths` is rounded up to a multiple of 4.
        """
        inner_paths = -(-inner_paths // 4) * 4
        values = np.zeros((2, len(outer)))
        living = np.flatnonzero(alive(self._underlying, position, len(outer)))
        together = max(_BATCH // padded(inner_paths), 1)
        for group in (living[n : n + 256] for n in range(0, len(living), 256)):
            today = self._today(self._underlying.evolver.branches(outer[group], starts[group], 0, LANES, stream))
            today = today[:, ::LANES]
            controls = self._prepare_controls(today[1:].reshape(3, -1, len(group)), position.take(group))
            sums = np.zeros((_CONTROLS + 2, _CONTROLS + 2, 2, len(group)))
            for part in (slice(n, n + together) for n in range(0, len(group), together)):
                for first in range(0, inner_paths, _BATCH):
                    count, nodes = min(_BATCH, inner_paths - first), group[part]
                    paths = self._underlying.evolver.branches(outer[nodes], starts[nodes], first, count, stream)
                    spread = np.repeat(nodes, padded(count))
                    samples = self._sample(self._itinerary(paths), position.take(spread), controls[..., part])
                    # Antithetic partners are averaged, and the pairs dealt in turn to the two halves.
                    pairs = samples.reshape(len(samples), len(nodes), -1, 2, 2)[:, :, : count // 4]
                    pairs = np.ascontiguousarray((pairs[..., 0] + pairs[..., 1]).transpose(0, 3, 1, 2)) / 2
                    sums[..., part] += np.einsum("ahnp,bhnp->abhn", pairs, pairs)
            values[:, group] = _controlled_means(sums) / today[0]
        return values

    def _prepare_controls(self, today: Floats, position: Position) -> Floats:
        """What the controls need of each node, shape (3, events, nodes)."""
        trade, model = self._underlying.trade, self._underlying.evolver.model
        floating, annuity, fixed = today
        if isinstance(trade, SwapOption):
            level = np.maximum(floating.sum(axis=0) / annuity.sum(axis=0) + model.shift, 1e-8)
            widths = np.cumsum(annuity[::-1], axis=0)[::-1] * level**model.alpha * (0.5 * self._stdevs[0] + 1e-9)
            return np.array([trade.sign * (floating - fixed), widths, widths])
        assert isinstance(trade, PathDependent)
        forwards, strikes = floating / annuity, np.empty_like(floating)
        for row in range(len(strikes)):
            guesses = trade.payoff.strikes(trade.period(self._first), position.state, row)
            strikes[row] = sum(guesses) / len(guesses) if len(guesses) else forwards[row]
        # The model's rate is the trade's times this.
        coupons, times = trade.floating.flows[self._first :], self._underlying.evolver.timeline.times
        basis = trade.annuity.flows.amount[self._first :] / coupons.weight / (times[coupons.end] - times[coupons.start])
        forwards, basis = np.maximum(forwards * basis[:, None], -model.shift), basis[:, None]
        caplets = cev(forwards, strikes * basis, self._stdevs[:, None], model.alpha, shift=model.shift) / basis
        return np.array([floating, strikes, caplets * annuity])

    def _sample(self, resets: Resets, position: Position, controls: Floats) -> Floats:
        """For each inner path: 1, the controls, whose means are zero, and the holder's gains."""
        trade, nodes = self._underlying.trade, controls.shape[-1]
        samples = np.zeros((_CONTROLS + 2, nodes, resets.annuity.shape[1] // nodes))
        one, linear, bent, total = samples
        one += 1

        def by_node(array: np.ndarray) -> np.ndarray:
            return array.reshape(one.shape)

        outcomes = walk(trade, self._rule, resets, self._first, position)
        if isinstance(trade, SwapOption):
            # The swap, held until exercise: outright, and in proportion to a rough delta.
            held, before = one, controls[0].sum(axis=0)[:, None]
            for row, outcome in enumerate(outcomes):
                swap = by_node(trade.sign * resets.swap_left[row])
                move = held * (swap - before)
                linear += move
                bent += move * before / (np.abs(before) + controls[1, row, :, None])
                total += by_node(outcome.gain)
                assert outcome.after.rights is not None
                held, before = by_node(outcome.after.rights), swap - by_node(trade.sign * resets.swap[row])
            return samples
        for row, outcome in enumerate(outcomes):
            total += by_node(outcome.gain)
            if self._stdevs[row] > 0:
                strike = controls[1, row, :, None] * by_node(resets.annuity[row])
                bent += np.maximum(by_node(resets.floating[row]) - strike, 0)
        bent -= controls[2, self._stdevs > 0].sum(axis=0)[:, None]
        if not isinstance(trade, Simulated):
            linear += by_node(resets.floating.sum(axis=0)) - controls[0].sum(axis=0)[:, None]
        return samples


def _controlled_means(sums: Floats) -> Floats:
    """Each half's mean less its controls, with slopes from the other half, so that it stays unbiased."""
    moments = (sums / sums[0, 0]).transpose(2, 3, 0, 1)
    controls, mean = moments[..., 0, 1:-1], moments[..., 0, -1]
    covariances = moments[..., 1:-1, -1] - controls * mean[..., None]
    system = moments[..., 1:-1, 1:-1] * (1 + 1e-3 * np.eye(_CONTROLS))
    system += (1e-12 * moments[..., -1:, -1:] + 1e-300) * np.eye(_CONTROLS)
    # A control is on the trade's own notional, so a much larger slope can only be noise.
    slopes = np.clip(np.linalg.solve(system, covariances[..., None])[..., 0], -2, 2)
    return np.asarray(mean - (slopes[::-1] * controls).sum(axis=-1))
