"""The value of what is still undecided, by inner paths from each outer path's curve and position.

An outer path's inner draws are the same on every date, so that their noise largely cancels from a change in
value over a margin period. They come in antithetic pairs, and with control variates.
"""

import numpy as np

from gridlmm.arrays import Floats, Ints
from gridlmm.model.draws import Stream
from gridlmm.simd.lanes import LANES, padded
from gridlmm.valuation.controls import CONTROLS, Nodes, plan_sampler
from gridlmm.valuation.exercise import Rule
from gridlmm.valuation.underlying import PathState, Underlying, alive, event_observer

_BATCH = 16384  # inner paths in memory at once
_NODES = 256  # outer paths whose controls are prepared at once


class Revaluation:
    """Nested values on one day, before the trade's last event."""

    def __init__(self, underlying: Underlying, rule: Rule | None, day: int) -> None:
        self._underlying, self._rule, self._day = underlying, rule, day
        evolver, first = underlying.evolver, int(underlying.next_event(np.array(day)))
        self._at_events = event_observer(underlying, evolver, start=day, first=first)
        legs = [underlying.floating[first:], underlying.annuity[first:], underlying.fixed[first:]]
        weights = np.concatenate([underlying.bonds(np.array([day])), *legs])
        self._today = evolver.observer(np.full(len(weights), day), weights, start=day)

    def __call__(self, outer: Ints, starts: Floats, position: PathState, inner_paths: int, stream: Stream) -> Floats:
        """The holder's value in currency from each half of the inner paths, shape (2, outer paths).

        `starts` holds the shifted forwards (outer paths, N). `inner_paths` is rounded up to a multiple of 4.
        """
        evolver, inner_paths = self._underlying.evolver, -(-inner_paths // 4) * 4
        values, together = np.zeros((2, len(outer))), max(_BATCH // padded(inner_paths), 1)
        living = np.flatnonzero(alive(self._underlying.trade, position, len(outer)))
        for group in (living[n : n + _NODES] for n in range(0, len(living), _NODES)):
            today = self._today(evolver.branches(outer[group], starts[group], 0, LANES, stream))[:, ::LANES]
            nodes = Nodes(self._day, position.take(group), *today[1:].reshape(3, -1, len(group)))
            sample = plan_sampler(self._underlying, self._rule, self._at_events, nodes)
            sums = np.zeros((CONTROLS + 2, CONTROLS + 2, 2, len(group)))
            for part in (slice(n, n + together) for n in range(0, len(group), together)):
                for first in range(0, inner_paths, _BATCH):
                    count, own = min(_BATCH, inner_paths - first), group[part]
                    samples = sample(evolver.branches(outer[own], starts[own], first, count, stream), part)
                    sums[..., part] += _moments(samples.reshape(len(samples), len(own), -1)[..., :count])
            values[:, group] = _controlled_means(sums) / today[0]
        return values


def _moments(samples: Floats) -> Floats:
    """Sums of products of 1, the controls and the gain, shape (4, 4, halves, nodes).

    Antithetic partners are averaged, and the pairs dealt in turn to the two halves.
    """
    pairs = np.ones((CONTROLS + 2, 2, samples.shape[1], samples.shape[2] // 4))
    for half in (0, 1):
        pairs[1:, half] = (samples[..., 2 * half :: 4] + samples[..., 2 * half + 1 :: 4]) / 2
    return np.asarray(np.einsum("ahnp,bhnp->abhn", pairs, pairs))


def _controlled_means(sums: Floats) -> Floats:
    """Each half's mean less its controls, with slopes from the other half, so that it stays unbiased."""
    moments = (sums / sums[0, 0]).transpose(2, 3, 0, 1)
    controls, mean = moments[..., 0, 1:-1], moments[..., 0, -1]
    covariances = moments[..., 1:-1, -1] - controls * mean[..., None]
    system = moments[..., 1:-1, 1:-1] * (1 + 1e-3 * np.eye(CONTROLS))
    system += (1e-12 * moments[..., -1:, -1:] + 1e-300) * np.eye(CONTROLS)
    # A control is on the trade's own notional, so a much larger slope can only be noise.
    slopes = np.clip(np.linalg.solve(system, covariances[..., None])[..., 0], -2, 2)
    return np.asarray(mean - (slopes[::-1] * controls).sum(axis=-1))
