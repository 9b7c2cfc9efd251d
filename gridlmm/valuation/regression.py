"""The value of what is still undecided, by regression on paths of its own.

Fits made date by date err independently, and a margin period turns their differences into exposure. So one
fit serves all the days of a segment, which never spans an event, with coefficients linear in time. Its target
is the realised flows less the gains on a fitted hedge, whose mean is zero
(Potters, Bouchaud and Sestovic, "Hedged Monte-Carlo: Low Variance Derivative Pricing with Objective Probabilities").
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gridlmm.arrays import Floats, Ints
from gridlmm.simd.across import lane_total
from gridlmm.simd.compile import kernel
from gridlmm.simd.lanes import LANES, full, load, magnitude, store
from gridlmm.simd.room import Room
from gridlmm.valuation.least_squares import solve_ridge

_QUARTER = 63  # business days. Segments end on its multiples where they can, so that trades look at the same days
_LONGEST_UNCUT = 66  # between two events: a quarter in any calendar
_SHORTEST_CUT = 16
_YEAR = 4 * _QUARTER  # segments are half of that from one year before their event, and all of it from two
# Of a segment, where the fit looks; the last look must not be earlier than the share _LATE
_SHARES, _FIRST_SHARES, _LATE = (0, 0.5, 0.92, 1), (0, 0.06, 0.25, 0.6, 0.92, 1), 0.8
_LIKELY_COEFFICIENT = 2.0
_FORMULA_ERROR = 0.1  # of a European option's time value, far from the money
_NOISE_OF_ONE_PATH = 0.6  # of the same, after hedging, were it the only one to end on the rarer side
ERROR_TERMS = LANES + 1  # one to each batch of training paths, and one for the formula


@dataclass(frozen=True, eq=False)
class Segment:
    """The days from `start` up to `stop`, all before `event`. The fit is for the holder."""

    event: int
    start: int
    stop: int
    observed: Ints  # the days that the fit sees, and the stop, which only ends the hedge
    coefficients: Floats | None = None  # (2, regressors): at the segment's middle, and their change over it
    errors: Floats | None = None  # (ERROR_TERMS,): their root sum of squares is the standard error of the mean value


class SegmentFit(NamedTuple):
    coefficients: Floats
    target: Floats  # hedged back to the segment's start
    means: Floats  # of the regressors on that day
    influences: Floats  # what each path's residual does to the mean fitted value on that day


def place_in_segment(times: Floats, start: Ints | int, stop: Ints | int, days: Ints) -> Floats:
    """From -1/2 to 1/2. In years, as the regressors age, and so over weekends too."""
    return np.asarray((times[days] - times[start]) / (times[stop] - times[start]) - 0.5)


def _edges(start: int, stop: int) -> list[int]:
    """Of the segments from one event to the next."""
    first_cut = start + _SHORTEST_CUT + -(start + _SHORTEST_CUT) % _QUARTER
    quarters = range(first_cut, stop - _SHORTEST_CUT + 1, _QUARTER) if stop - start > _LONGEST_UNCUT else ()
    # Far from an event the value is nearly linear in the hedges, and its coefficients change slowly.
    cuts = [day for day in quarters if day == _QUARTER or day % (_QUARTER << min((stop - day) // _YEAR, 2)) == 0]
    return [start, *cuts, stop] if start < stop else [start]


def segment_count(event_days: Ints) -> int:
    return sum(len(_edges(*pair)) - 1 for pair in pairwise([0, *event_days.tolist()]))


def cut_segments(event_days: Ints) -> list[Segment]:
    each_event = (_edges(*pair) for pair in pairwise([0, *event_days.tolist()]))
    return [
        Segment(event, *pair, _observed_days(*pair, shared=len(edges) > 2))
        for event, edges in enumerate(each_event)
        for pair in pairwise(edges)
    ]


def _observed_days(start: int, stop: int, *, shared: bool) -> Ints:
    """Today all paths are one, so the first segment also sees the days just after."""
    own = np.asarray(start + np.array(_SHARES if start else _FIRST_SHARES) * (stop - start), np.int64)
    if not shared or not start:
        return own
    # A day that no other trade looks at costs a step of all the training paths.
    span = _QUARTER * max(round((stop - start) / _QUARTER), 1)
    days = (start // _QUARTER * _QUARTER + (np.array(_SHARES[:-1]) * span).astype(np.int64))[:, None] + [0, span]
    days = np.sort(days[(days > start + 2) & (days < stop)])
    late_enough = len(days) and days[-1] >= start + _LATE * (stop - start)
    return np.concatenate([[start], days, own[-1 if late_enough else -2 :]]).astype(np.int64)


@kernel
def _weigh(
    table: np.ndarray, buckets: int, now: Floats, later: Floats, target: Floats, scales: Floats, out: Floats
) -> None:
    """Fill `out` with w X, w H, w (Y - G), and last the deflator over w.

    Over the numeraire, a bucket's floating leg F and annuity A are martingales, so S = dF - (F / A) dA has mean zero,
    and so has S times anything known at the start. The hedges H are S, S delta and S delta^2 for each bucket, and
    dA delta for the first.
    """
    paths, count, each = len(target), len(scales), (len(now) - 1) // buckets
    total = full(0.0)
    for first in range(0, paths, LANES):
        total += magnitude(load(target, first) / load(now, (0, first)))
    least = lane_total(total) / paths / 20 + 1e-300
    for column in range(count):
        total = full(0.0)
        for first in range(0, paths, LANES):
            total += magnitude(load(table, (1 + buckets + column, first)))
        scales[column] = 1.0 / (lane_total(total) / paths + least) / count
    for first in range(0, paths, LANES):
        size = full(0.0)
        for column in range(count):
            size += scales[column] * magnitude(load(table, (1 + buckets + column, first)))
        # Paths far from the rest are also the noisiest.
        size = max(size, 1.0)
        weight, unweighted = 1.0 / size, load(now, (0, first)) * size
        for column in range(count):
            store(out, (column, first), weight * load(table, (1 + buckets + column, first)))
        to_currency = 1.0 / unweighted
        for bucket in range(buckets):
            row = 1 + bucket * each
            floating, annuity, delta = (
                load(now, (row, first)),
                load(now, (row + 1, first)),
                load(table, (1 + bucket, first)),
            )
            move = (load(later, (row + 1, first)) - annuity) * to_currency
            swap = (load(later, (row, first)) - floating) * to_currency - floating / max(annuity, 1e-300) * move
            store(out, (count + bucket, first), swap)
            store(out, (count + buckets + bucket, first), swap * delta)
            store(out, (count + 2 * buckets + bucket, first), swap * delta * delta)
            if bucket == 0:
                store(out, (count + 3 * buckets, first), move * delta)
        store(out, (len(out) - 2, first), load(target, first) * to_currency - weight * load(table, (0, first)))
        store(out, (len(out) - 1, first), unweighted)


def fit_segment(
    places: Floats, observed: Floats, buckets: int, table_on: Callable[[int], np.ndarray], target: Floats, room: Room
) -> SegmentFit:
    """Fit one segment, going back through its days.

    Y is a path's flows from day t on, less the gains on the later days' hedges. With the closed-form guess G,
    the regressors X and the hedges' gains H until the next observed day, all in currency of day t, each day solves

        min over b, h of  sum over paths of  w^2 (Y - G - b . X - h . H)^2,

    and hands Y - h . H to the day before. H has mean zero whatever X is, so it takes noise out of Y and leaves
    E[Y | X] as it was. The weight w falls with the size of X. With each day's h held, one more solve over all the
    days gives b(t) = b_0 + b_1 s, where s runs from -1/2 to 1/2 through the segment.

    Args:
        places: s on each observed day.
        observed: (days, rows, paths): the deflator, and each bucket's legs over the numeraire.
        table_on: from a day's number to G, each bucket's delta, and X.
    """
    grams, moments, noise, paths = [], [], 0.0, len(target)
    for day in range(len(observed) - 2, -1, -1):
        table = table_on(day)
        count = len(table) - 1 - buckets
        weighted = room.array((count + 3 * buckets + 3, paths))
        _weigh(table, buckets, observed[day], observed[day + 1], target, np.empty(count), weighted)
        products = weighted[:-1] @ weighted[:-1].T
        gram, moment, squares = products[:-1, :-1], products[:-1, -1], products[-1, -1]
        fitted = _solve(gram, moment, squares / paths, 1e-6)
        target = target - fitted[count:] @ weighted[count:-2] * weighted[-1]
        noise += max(squares - fitted @ (2 * moment - gram @ fitted), 0) / paths
        grams.append(gram[:count, :count])
        moments.append(moment[:count] - gram[:count, count:] @ fitted[count:])
    means = table[1 + buckets :].mean(axis=1, dtype=np.float64)
    leverage = _solve(gram, np.r_[means, np.zeros(len(gram) - count)], squares / paths, 1e-6)
    influences = (leverage @ weighted[:-2]) * (weighted[-2] - fitted @ weighted[:-2])
    times = np.array([np.ones(len(grams)), places[-2::-1]])
    joint = np.einsum("ad,bd,dij->aibj", times, times, grams).reshape(2 * count, -1)
    coefficients = _solve(joint, (times @ moments).ravel(), noise, np.repeat([1e-8, 1e-5], count)).reshape(2, -1)
    return SegmentFit(coefficients, target, means, influences)


def shrunk_to_formula(segments: Sequence[Segment], time_value: float, rarer_paths: int) -> list[Segment]:
    """A European option's corrections, weighed against the formula that they correct.

    With the formula's likely error f and the fit's e, the share f^2 / (f^2 + e^2) of them errs least. Where few
    training paths end on the `rarer` side of the strike, their residuals say too little of e, and their number more.
    """
    assert segments[0].errors is not None
    formula = _FORMULA_ERROR * time_value
    noise = max(float(np.linalg.norm(segments[0].errors)), _NOISE_OF_ONE_PATH * time_value / (rarer_paths + 1) ** 0.5)
    share = formula**2 / (formula**2 + noise**2) if noise else 1.0
    return [
        replace(
            each, coefficients=share * each.coefficients, errors=np.r_[share * each.errors[:-1], (1 - share) * formula]
        )
        for each in segments
        if each.coefficients is not None and each.errors is not None
    ]


def _solve(gram: Floats, moments: Floats, noise: float, penalty: Floats | float) -> Floats:
    """Regressors are values, so their coefficients are of order 1, and `noise` weighs that prior.

    Without it, a regressor that is nearly zero on all training paths gets a huge coefficient, and a path on
    which it is not zero gets an absurd value.
    """
    gram = gram.copy()
    gram.flat[:: len(gram) + 1] += noise / _LIKELY_COEFFICIENT**2
    return solve_ridge(gram, moments, penalty)
