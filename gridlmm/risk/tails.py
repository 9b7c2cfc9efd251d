"""Exact quantiles and expected shortfall as summarise, combine and finalize, in memory of order sqrt(paths).

Paths are exchangeable, so a piece knows within a few standard deviations where the quantile of all paths falls
among its own values. It keeps that bracket, sums what lies above, and drops what lies below. Finalizing checks
that nothing which mattered was dropped, so the result is exact or refused, never approximate.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gridlmm.arrays import Bools, Floats, Singles
from gridlmm.risk import sums
from gridlmm.risk.estimates import Estimate
from gridlmm.simd.across import lowest_bit, mask_bits
from gridlmm.simd.compile import kernel
from gridlmm.simd.lanes import LANES, count, load_narrow, number_at

CAUTION = 25.0  # a bracket misses with a probability under exp(-CAUTION)
_SAMPLED, _FEWEST_SAMPLED = 8, 512  # without floors, they are guessed from one path in so many, if those are enough
_SPARE = 3.5  # a floor lets through this many times the root of the wanted number more
_USUALLY_ABOVE = 5  # or fewer values of a block pass its floor
_LANE_BITS = np.uint64(LANES - 1)


class BracketMissed(Exception):
    """The pass must be repeated with wider brackets."""


@lru_cache(256)
def rank_from_top(level: float, paths: int) -> int:
    """The ceil(level n)-th smallest is this largest. The level is read as the decimal that was typed."""
    return paths - math.ceil(Fraction(str(float(level))) * paths) + 1


class Quantile(NamedTuple):
    """What is asked for. Unless paths are `independent`, each value carries its lane, for a standard error."""

    level: float
    paths: int
    independent: bool
    caution: float = CAUTION

    @property
    def ranks(self) -> tuple[int, int, int]:
        """From the top: the quantile in the middle of its 95% interval, whose width estimates the density."""
        rank = rank_from_top(self.level, self.paths)
        reach = math.ceil(1.96 * math.sqrt(self.paths * self.level * (1 - self.level)))
        return max(rank - reach, 1), rank, min(rank + reach, self.paths)

    def bracket(self, seen: int) -> tuple[int, int]:
        """Of `seen` values, how many of the largest to sum, and how many to sum or keep.

        Of the r largest of all n paths, the number K among the m seen is hypergeometric, with mean r s for
        s = m / n, and a variance of at most v = r s (1 - s). Bernstein's inequality, which holds without
        replacement too (Hoeffding, "Probability Inequalities for Sums of Bounded Random Variables"), gives

            P(K - r s > sqrt(2 v c) + 2 c / 3) < exp(-c),

        and likewise below, where c is the `caution`. Antithetic paths come in pairs, which doubles both terms.
        """
        highest, _, lowest = self.ranks
        share, together = seen / self.paths, 1 if self.independent else 2
        variance = together * share * (1 - share) * min(lowest, self.paths - highest + 1)
        margin = math.sqrt(2 * variance * self.caution + 1e-9) + together * self.caution * 2 / 3 if share < 1 else 0
        above = max(math.floor(max((highest - 1) * share - margin, 0)), 0)
        return above, math.ceil(min(lowest * share + margin, lowest, seen))


@dataclass(frozen=True, eq=False)
class Tail:
    """Some paths' part in one quantile, for each of several rows."""

    seen: int
    above: int  # how many were summed
    kept: np.ndarray  # (rows, width), ascending
    edges: np.ndarray  # (2, rows): the highest that was dropped, and the lowest that was summed
    moments: Floats  # (2, rows, 2): pairs for the sum of x and of x^2 above
    lanes: Floats  # (2, rows, 2, 32 or 0): pairs for the count and the sum above, by lane


@kernel
def _sum_above(keys: np.ndarray, lanes_of: np.ndarray, moments: Floats, lanes: Floats) -> None:
    for row in range(len(keys)):
        total, lost, squares, lost_squares = 0.0, 0.0, 0.0, 0.0
        for n in range(keys.shape[1]):
            x = np.float64(keys[row, n])
            total, lost = sums.add_term(total, lost, x)
            squares, lost_squares = sums.add_term(squares, lost_squares, x * x)
            if lanes.shape[3]:
                lane = lanes_of[row, n]
                lanes[0, row, 0, lane] += 1.0
                pair = sums.add_term(lanes[0, row, 1, lane], lanes[1, row, 1, lane], x)
                lanes[0, row, 1, lane], lanes[1, row, 1, lane] = pair
        moments[0, row, 0], moments[1, row, 0] = total, lost
        moments[0, row, 1], moments[1, row, 1] = squares, lost_squares


def _values(keys: np.ndarray) -> np.ndarray:
    return keys if keys.dtype == np.float32 else (keys.view(np.uint64) & ~_LANE_BITS).view(np.float64)


def _narrow(tail: Tail, above: int, through: int) -> Tail:
    """Keep only the ranks after `above` and up to `through`."""
    width = tail.kept.shape[1]
    high = width - min(max(above - tail.above, 0), width)
    low = min(max(width - (through - tail.above), 0), high)
    edges, moments, lanes = tail.edges.copy(), tail.moments, tail.lanes
    if low:
        np.maximum(edges[0], tail.kept[:, low - 1], out=edges[0])
    if high < width:
        keys = np.ascontiguousarray(tail.kept[:, high:])
        np.minimum(edges[1], keys[:, 0], out=edges[1])
        labels = (keys.view(np.uint64) & _LANE_BITS).astype(np.uint8) if lanes.size else np.zeros((0, 0), np.uint8)
        more, more_lanes = np.zeros_like(moments), np.zeros_like(lanes)
        _sum_above(_values(keys).astype(np.float32, copy=False), labels, more, more_lanes)
        moments, lanes = sums.add(moments, more), sums.add(lanes, more_lanes)
    return Tail(tail.seen, tail.above + width - high, tail.kept[:, low:high].copy(), edges, moments, lanes)


@kernel
def _keep_above(values: Singles, floors: Singles, wanted: int, out: Singles, failed: Bools) -> None:
    """Fill `out` with each row's values above its floor and then the floor, where that holds the `wanted` largest."""
    for row in range(len(values)):
        floor, kept, ties, own, top = floors[row], 0, 0, values[row], out[row]
        for first in range(0, len(own), LANES):
            x = load_narrow(own, first)
            above, kept = mask_bits(x > floor), min(kept, len(top) - LANES)
            for _ in range(_USUALLY_ABOVE):  # without a branch, which the CPU could not foresee
                top[np.uint64(kept)] = number_at(own, first + lowest_bit(above | 1 << LANES - 1))
                above, kept = above & (above - 1), kept + (above != 0)
            while above:
                top[np.uint64(kept)], above, kept = (
                    number_at(own, first + lowest_bit(above)),
                    above & (above - 1),
                    kept + 1,
                )
        for first in range(0, len(own) if kept < wanted else 0, LANES):
            ties += count(load_narrow(own, first) == floor)
        failed[row] = kept + ties < wanted or kept >= len(top) - LANES
        for column in range(kept, len(top)):
            top[column] = floor


def wanted_of(seen: int, quantiles: Sequence[Quantile]) -> int:
    """How many of the largest values `summarise` needs."""
    return min(max(quantile.bracket(seen)[1] for quantile in quantiles) + 1, seen)


def largest(
    values: Singles, wanted: int, floors: Singles | None, *, labelled: bool
) -> tuple[np.ndarray, Singles | None]:
    """The `wanted` largest of each row of `values`, ascending. Rows start at a whole block, and may be reordered.

    It also gives `floors` for other paths: a guess at what is too low to matter, which changes only the speed.
    """
    seen, spare = values.shape[1], wanted + math.ceil(_SPARE * math.sqrt(wanted))
    if labelled:
        # A float32 leaves the low bits of a float64 free.
        keys = values.astype(np.float64)
        keys.view(np.uint64)[...] |= np.arange(seen, dtype=np.uint64) & _LANE_BITS
        keys.sort(axis=1)
        return keys[:, -wanted:], None
    width, guess = 2 * spare - wanted + LANES, floors
    if floors is None and seen >= _SAMPLED * _FEWEST_SAMPLED:
        rank = math.ceil(wanted / _SAMPLED + _SPARE * math.sqrt(wanted / _SAMPLED))
        guess = np.sort(values[:, : seen // _SAMPLED])[:, -min(rank, seen // _SAMPLED)].copy()
        width = math.ceil(_SAMPLED * (rank + _SPARE * math.sqrt(rank)))
    if guess is None or seen < 2 * width or seen % LANES or not values.flags.c_contiguous:
        values.sort(axis=1)  # quicker than a partition, which the many ties at zero slow down
        return values[:, -wanted:], values[:, -min(spare, seen)].copy()
    top, failed = np.empty((len(values), width), np.float32), np.empty(len(values), np.bool_)
    _keep_above(values, guess, wanted, top, failed)
    if failed.any():
        top[failed] = np.sort(values[failed], axis=1)[:, -width:]
    top.sort(axis=1)
    return top[:, -wanted:], top[:, -spare].copy() if floors is None else floors


def summarise(top: np.ndarray, seen: int, quantiles: Sequence[Quantile]) -> list[Tail]:
    """From the `largest` of `seen` values in each row."""
    rows, labelled = len(top), not quantiles[0].independent
    edges = np.repeat(np.array([[-np.inf], [np.inf]], top.dtype), rows, axis=1)
    empty = np.zeros((2, rows, 2)), np.zeros((2, rows, 2, LANES * labelled))
    return [_narrow(Tail(seen, 0, top, edges, *empty), *quantile.bracket(seen)) for quantile in quantiles]


def combine(parts: list[Tail], quantile: Quantile) -> Tail:
    first, *rest = parts
    moments, lanes = first.moments, first.lanes
    for part in rest:
        moments, lanes = sums.add(moments, part.moments), sums.add(lanes, part.lanes)
    kept = np.concatenate([part.kept for part in parts], axis=1)
    kept.sort(axis=1)
    every = np.array([part.edges for part in parts])
    edges = np.array([every[:, 0].max(axis=0), every[:, 1].min(axis=0)])
    seen, above = sum(part.seen for part in parts), sum(part.above for part in parts)
    return _narrow(Tail(seen, above, kept, edges, moments, lanes), *quantile.bracket(seen))


def finalize(tail: Tail, quantile: Quantile) -> Estimate:
    paths, level, (highest, rank, lowest) = quantile.paths, quantile.level, quantile.ranks
    assert tail.seen == paths
    width = tail.kept.shape[1]
    if not tail.above < highest <= lowest <= tail.above + width:
        raise BracketMissed
    keys = tail.kept[:, [width + tail.above - each for each in (highest, rank, lowest)]].T
    if (keys[0] > tail.edges[1]).any() or (keys[2] < tail.edges[0]).any():
        raise BracketMissed
    high, value, low = _values(np.ascontiguousarray(keys)).astype(np.float64)
    beyond = _narrow(tail, rank - 1, rank)
    total, squares = sums.rounded(beyond.moments).T
    excess = np.maximum(total - (rank - 1) * value, 0)
    if quantile.independent:
        share_stderr = np.full(len(value), math.sqrt(level * (1 - level) / paths))
        excess_stderr = sums.path_stderr(
            excess, np.maximum(squares - value * (total + excess), 0) * (excess > 0), paths
        )
    else:
        counts, totals = sums.rounded(beyond.lanes).transpose(1, 0, 2)
        share_stderr = sums.batch_stderr(counts, paths)
        excess_stderr = sums.batch_stderr(totals - counts * value[:, None], paths)
    # With no path beyond the quantile, the sample says nothing of its error.
    known = 1.0 if rank > 1 else np.nan
    sparsity = (high - low) / max(lowest - highest, 1) * paths * known
    return Estimate(
        value,
        value + excess / paths / (1 - level),
        sparsity * share_stderr,
        known * excess_stderr / (1 - level),
        high,
        low,
    )
