"""The exact peak of a quantile over thousands of days, without a tail for each day.

A day's quantile matters only if it can be the highest. Some paths bound every day's quantile from below, as in
`gridlmm.risk.tails`, and the highest of those bounds is a floor under the peak. Values under that floor are dropped,
which leaves nothing of most days. Of the rest, the largest few are only counted. The end checks that the peak is above
every floor and below what was counted, so it is exact or refused, never approximate.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from gridlmm.arrays import Floats, Ints, Singles, starts_of
from gridlmm.risk.estimates import Estimate, Peak
from gridlmm.risk.tails import BracketMissed, Quantile
from gridlmm.simd.across import lowest_bit, mask_bits
from gridlmm.simd.compile import kernel
from gridlmm.simd.lanes import LANES, load_narrow
from gridlmm.simd.room import Room

Counts = NDArray[np.int32]
# A value with its place (account, level, row) in the high half, so that sorting puts each day's values in falling order
Keys = NDArray[np.int64]

_CAUTION_SHARE = 0.6  # only the days near the peak can miss, and every value that is kept costs memory
_LOW_HALF = 2**32 - 1
_LEAST = np.finfo(np.float32).tiny  # a floor under which there are only zeros


@dataclass(frozen=True, eq=False)
class PeakTail:
    """Some paths' part in the peaks. `counted`, `edges` and `kept` have shape (accounts, levels, rows)."""

    seen: int
    floors: Singles  # (accounts, levels): no value that was dropped is higher
    counted: Counts
    edges: Singles  # the lowest that was counted
    kept: Counts
    values: Singles  # those that are kept, day after day, falling

    def keys(self) -> Keys:
        places = np.repeat(np.arange(self.kept.size, dtype=np.int64) << 32, self.kept.ravel())
        return np.asarray(places | (_LOW_HALF - self.values.view(np.uint32)))


@lru_cache(256)
def _brackets(quantiles: tuple[Quantile, ...], seen: int) -> Ints:
    """By level, how many of the largest to count, and the rank that bounds the quantile from below, if one does."""
    found = np.array([each._replace(caution=each.caution * _CAUTION_SHARE).bracket(seen) for each in quantiles])
    bounds = (found[:, 1] < seen) | (seen == quantiles[0].paths)
    return np.column_stack([found[:, 0], np.where(bounds, found[:, 1], seen + 1)])


@kernel
def _collect(
    exposures: Singles,
    bits: NDArray[np.uint32],
    first_row: int,
    closes: NDArray[np.bool_],
    paths: int,
    floors: Singles,
    rows: int,
    out: Keys,
) -> int:
    """Put the keys of the values at or above each floor in `out`, and give their number."""
    found = 0
    for account in range(len(exposures)):
        for level in range(floors.shape[1]):
            floor = floors[account, level]
            for row in range(exposures.shape[1]):
                place = ((account * floors.shape[1] + level) * rows + first_row + row) << 32 | _LOW_HALF
                values, own = exposures[account, row], bits[account, row]
                for first in range(0, paths if closes[account, row] else 0, LANES):
                    above = mask_bits(load_narrow(values, first) >= floor)  # the padding is zero, and so below it
                    while above:
                        out[found], above, found = (
                            place - own[first + lowest_bit(above)],
                            above & (above - 1),
                            found + 1,
                        )
    return found


@kernel
def _narrow(
    keys: Keys, brackets: Ints, rows: int, floors: NDArray[np.uint32], counted: Counts, edges: NDArray[np.uint32]
) -> int:
    """Raise the floors, and move what is still to be kept to the front of the sorted `keys`. It gives their number.

    The arrays are flat, and values are their bits, which are in the same order.
    """
    kept = 0
    for turn in range(2):
        start = 0
        while start < len(keys):
            place, stop = keys[start] >> 32, start + 1
            while stop < len(keys) and keys[stop] >> 32 == place:
                stop += 1
            peak, before = place // rows, counted[place]
            to_count, bound = brackets[peak % len(brackets), 0] - before, brackets[peak % len(brackets), 1] - before
            if turn == 0 and start + bound <= stop:
                floors[peak] = max(floors[peak], _LOW_HALF - (keys[start + bound - 1] & _LOW_HALF))
            for index in range(start, min(stop, start + bound) if turn else start):
                value = _LOW_HALF - (keys[index] & _LOW_HALF)
                if value < floors[peak]:
                    break
                if index - start < to_count:
                    counted[place], edges[place] = counted[place] + 1, min(edges[place], value)
                else:
                    keys[kept], kept = keys[index], kept + 1
            start = stop
    return kept


def _narrowed(keys: Keys, tail: PeakTail, quantiles: Sequence[Quantile]) -> Keys:
    """It changes the tail's floors, counts and edges to match."""
    keys.sort()
    floors, edges = (part.reshape(-1).view(np.uint32) for part in (tail.floors, tail.edges))
    brackets = _brackets(tuple(quantiles), tail.seen)
    return keys[: _narrow(keys, brackets, tail.counted.shape[2], floors, tail.counted.reshape(-1), edges)]


def _keeping(keys: Keys, tail: PeakTail, quantiles: Sequence[Quantile]) -> PeakTail:
    keys = _narrowed(keys, tail, quantiles)
    kept = np.bincount(keys >> 32, minlength=tail.counted.size).astype(np.int32).reshape(tail.counted.shape)
    return replace(tail, kept=kept, values=(~keys).astype(np.uint32).view(np.float32))


class PeakSearch:
    """One piece of paths on its way through time. `floors` are those that other paths have found."""

    def __init__(
        self, quantiles: Sequence[Quantile], accounts: int, rows: int, paths: int, floors: Singles | None
    ) -> None:
        shape, self._quantiles, self._keys = (accounts, len(quantiles), rows), quantiles, list[Keys]()
        floors = np.full(shape[:2], _LEAST) if floors is None else floors.copy()
        counts, edges = np.zeros(shape, np.int32), np.full(shape, np.inf, np.float32)
        self._tail = PeakTail(paths, floors, counts, edges, counts, floors[0, :0])

    def take(self, exposures: Singles, first_row: int, closes: NDArray[np.bool_], room: Room) -> None:
        """From `exposures` (accounts, rows, whole blocks), on those of the rows that `closes` marks."""
        tail, keys = self._tail, room.array((exposures.size * len(self._quantiles),), np.int64)
        found = _collect(
            exposures, exposures.view(np.uint32), first_row, closes, tail.seen, tail.floors, tail.counted.shape[2], keys
        )
        self._keys.append(_narrowed(keys[:found], tail, self._quantiles).copy())

    def finish(self) -> PeakTail:
        return _keeping(np.concatenate(self._keys), self._tail, self._quantiles)


def combine(first: PeakTail, second: PeakTail, quantiles: Sequence[Quantile]) -> PeakTail:
    both = replace(
        first,
        seen=first.seen + second.seen,
        floors=np.maximum(first.floors, second.floors),
        counted=first.counted + second.counted,
        edges=np.minimum(first.edges, second.edges),
    )
    return _keeping(np.concatenate([first.keys(), second.keys()]), both, quantiles)


def finalize(tail: PeakTail, quantiles: Sequence[Quantile]) -> Peak:
    assert tail.seen == quantiles[0].paths
    starts, values = (
        starts_of(tail.kept).reshape(tail.kept.shape),
        np.r_[tail.values, np.float32(0)],
    )
    found = []
    for ranks in zip(*(each.ranks for each in quantiles), strict=True):
        places = np.array(ranks)[:, None] - 1 - tail.counted
        # Taking all that was counted for higher, this is at least each day's quantile, or that is under the floor.
        profile = values[np.where((places >= 0) & (places < tail.kept), starts + places, -1)]
        peak, row = profile.max(axis=2), profile.argmax(axis=2)
        edge = np.take_along_axis(tail.edges, row[..., None], 2)[..., 0]
        if (places < 0).any() or (peak > edge).any() or ((peak < tail.floors) & (tail.floors > _LEAST)).any():
            raise BracketMissed
        found.append((peak.astype(np.float64), row))
    (high, _), (value, row), (low, _) = found
    return Peak(value, row, _stderr(high, low, quantiles))


def of_profiles(tails: Estimate, rows: Ints, counted: NDArray[np.bool_], quantiles: Sequence[Quantile]) -> Peak:
    """The same where every close-out has its tails (accounts, levels, `rows`), over each account's `counted` rows."""
    high, value, low = (np.where(counted[:, None], part, 0) for part in (tails.high, tails.quantile, tails.low))
    return Peak(value.max(axis=2), rows[value.argmax(axis=2)], _stderr(high.max(axis=2), low.max(axis=2), quantiles))


def _stderr(high: Floats, low: Floats, quantiles: Sequence[Quantile]) -> Floats:
    """From the peaks of the two ends of each day's 95% interval. It is NaN where no path lies beyond the quantile."""
    scales = [
        np.sqrt(each.level * (1 - each.level) * each.paths) / max(lowest - highest, 1) if rank > 1 else np.nan
        for each in quantiles
        for highest, rank, lowest in [each.ranks]
    ]
    return np.asarray((high - low) * scales)
