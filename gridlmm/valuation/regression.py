"""The value of what is still undecided, by regression on paths of its own.

Fits made date by date err independently, and a margin period turns their differences into exposure. So one
fit serves all the days of a segment, which never spans an event, with coefficients linear in time. Its target
is the realised flows less the gains on a fitted hedge, whose mean is zero
(Potters, Bouchaud and Sestovic, "Hedged Monte-Carlo: Low Variance Derivative Pricing with Objective Probabilities").
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from gridlmm.arrays import Floats, Ints
from gridlmm.model.draws import Paths, Stream
from gridlmm.simd.lanes import padded
from gridlmm.valuation.exercise import Rule
from gridlmm.valuation.least_squares import solve_ridge
from gridlmm.valuation.regressors import Regressors, RemainingLegs, remaining_legs
from gridlmm.valuation.underlying import PathState, Underlying, alive, event_observer
from gridlmm.valuation.walk import walk_from_today

_LONGEST_SEGMENT = 66  # business days: a quarter in any calendar
_OBSERVED_AT_ONCE = 200_000  # segments times paths
_LIKELY_COEFFICIENT = 2.0
_FEWEST_PATHS = 200  # with fewer alive, the closed form stands alone


@dataclass(frozen=True, eq=False)
class Segment:
    """The days from `start` up to `stop`, all before `event`. The fit is for the holder."""

    event: int
    start: int
    stop: int
    coefficients: Floats | None = None  # (2, regressors): at the segment's middle, and their change over it

    @property
    def observed(self) -> Ints:
        """The days that the fit sees, and the stop, which only ends the hedge.

        Today all paths are one, so the first segment also sees the days just after.
        """
        shares = np.array([0, 0.5, 0.92, 1] if self.start else [0, 0.06, 0.25, 0.6, 0.92, 1])
        return np.asarray(self.start + shares * (self.stop - self.start), np.int64)

    def position_of(self, remaining: RemainingLegs) -> Floats:
        """Of its days, from -1/2 to 1/2. In years, as the regressors age, and so over weekends too."""
        times = remaining.underlying.evolver.timeline.times
        return np.asarray((times[remaining.days] - times[self.start]) / (times[self.stop] - times[self.start]) - 0.5)


def cut_segments(underlying: Underlying) -> list[Segment]:
    segments = []
    for event, (start, stop) in enumerate(pairwise([0, *underlying.trade.days.tolist()])):
        edges = np.linspace(start, stop, -(-(stop - start) // _LONGEST_SEGMENT) + 1).round().astype(int)
        segments += [Segment(event, *pair) for pair in pairwise(edges.tolist())]
    return segments


def fit_regression(underlying: Underlying, rule: Rule | None, paths: int) -> list[Segment]:
    trade, evolver, paths = underlying.trade, underlying.evolver, padded(paths)
    segments = cut_segments(underlying)
    if not segments:
        return []
    resets = event_observer(underlying, evolver)(evolver.paths(0, paths, Stream.REGRESSION))
    gains, positions = walk_from_today(trade, rule, resets)

    target, counted = np.zeros(paths), underlying.events
    for number, remaining, probed in _observe_backwards(underlying, segments, paths):
        segment = segments[number]
        while counted > segment.event:
            counted -= 1
            target += gains[counted]
        living = np.flatnonzero(alive(trade, positions[segment.event], paths))
        if len(living) >= min(_FEWEST_PATHS, paths):
            # Whole blocks, by repeating a few paths.
            sample = np.resize(living, padded(len(living)))
            observed = probed if len(living) == paths else probed.take(sample, axis=1)
            position = positions[segment.event].take(sample)
            coefficients, target[sample] = _fit_segment(segment, remaining, observed, position, target[sample])
            segments[number] = replace(segment, coefficients=coefficients)
    return segments


def _observe_backwards(
    underlying: Underlying, segments: list[Segment], paths: int
) -> Iterator[tuple[int, RemainingLegs, Floats]]:
    """Each segment's days on the training paths, which are drawn again for every few."""
    evolver, together = underlying.evolver, max(_OBSERVED_AT_ONCE // paths, 1)
    for stop in range(len(segments), 0, -together):
        numbers = range(max(stop - together, 0), stop)
        legs_by_segment = [
            remaining_legs(underlying, each.event, each.observed) for each in segments[numbers.start : stop]
        ]
        probed = _LegObserver(legs_by_segment)(evolver.paths(0, paths, Stream.REGRESSION))
        yield from reversed(list(zip(numbers, legs_by_segment, probed, strict=True)))


class _LegObserver:
    """Observes several legs_by_segment in one pass over the paths."""

    def __init__(self, legs_by_segment: list[RemainingLegs]) -> None:
        days, weights = zip(*(remaining.probes() for remaining in legs_by_segment), strict=True)
        self.ends = np.cumsum([len(part) for part in days])
        self._observer = legs_by_segment[0].underlying.evolver.observer(np.concatenate(days), np.concatenate(weights))

    def __call__(self, paths: Paths) -> list[Floats]:
        return np.split(self._observer(paths), self.ends[:-1])


def _fit_segment(
    segment: Segment, remaining: RemainingLegs, probed: Floats, position: PathState, target: Floats
) -> tuple[Floats, Floats]:
    """The coefficients, and the target hedged back to the segment's start.

    Y is a path's flows from day t on, less the gains on the later days' hedges. With the closed-form guess G,
    the regressors X and the hedges' gains H until the next observed day, all in currency of day t, each day solves

        min over b, h of  sum over paths of  w^2 (Y - G - b . X - h . H)^2,

    and hands Y - h . H to the day before. H has mean zero whatever X is, so it takes noise out of Y and leaves
    E[Y | X] as it was. The weight w falls with the size of X. With each day's h held, one more solve over all the
    days gives b(t) = b_0 + b_1 s, where s runs from -1/2 to 1/2 through the segment.
    """
    deflator, legs = remaining.split(probed)
    grams, moments, noise = [], [], 0.0
    for row in reversed(range(len(deflator) - 1)):
        rows, flows = slice(row, row + 1), target / deflator[row]
        regressors = remaining.regressors(legs[:, :, rows] / deflator[rows], position, rows)
        design = np.concatenate(regressors.columns)
        # Paths far from the rest are also the noisiest.
        sizes = np.abs(design)
        weight = 1 / np.maximum(1 / (sizes.mean(axis=1) + np.abs(flows).mean() / 20 + 1e-300) @ sizes / len(design), 1)
        hedges = _hedges(regressors, legs[:, :, row + 1] - legs[:, :, row], legs[:, :, row]) / deflator[row]
        both = np.concatenate([design, hedges, [flows - regressors.guess[0]]])
        both *= weight
        products, count = both @ both.T, len(design)
        fitted = _solve(products[:-1, :-1], products[:-1, -1], products[-1, -1] / len(weight), 1e-6)
        target = target - fitted[count:] @ hedges * deflator[row]
        noise += float(np.mean((both[-1] - fitted @ both[:-1]) ** 2))
        time = np.array([1.0, segment.position_of(remaining)[row]])
        grams.append(np.kron(np.outer(time, time), products[:count, :count]))
        moments.append(np.kron(time, products[:count, -1] - products[:count, count:-1] @ fitted[count:]))
    penalty = np.repeat([1e-8, 1e-5], count)
    return _solve(np.sum(grams, axis=0), np.sum(moments, axis=0), noise, penalty).reshape(2, -1), target


def _solve(gram: Floats, moments: Floats, noise: float, penalty: Floats | float) -> Floats:
    """Regressors are values, so their coefficients are of order 1, and `noise` weighs that prior.

    Without it, a regressor that is nearly zero on all training paths gets a huge coefficient, and a path on
    which it is not zero gets an absurd value.
    """
    return solve_ridge(gram + np.eye(len(gram)) * noise / _LIKELY_COEFFICIENT**2, moments, penalty)


def _hedges(regressors: Regressors, moves: Floats, legs: Floats) -> Floats:
    """Gains on each bucket's swap at the money, held outright and in proportion to its delta.

    Over the numeraire, the floating leg F and the annuity A are martingales, so S = dF - (F / A) dA has mean zero,
    and so has S times anything known at the start. The hedges are S, S delta and S delta^2 for each bucket, and
    dA delta for the first.
    """
    swaps = moves[:, 0] - legs[:, 0] / legs[:, 1] * moves[:, 1]
    deltas = np.concatenate(regressors.deltas)
    return np.concatenate([swaps, swaps * deltas, swaps * deltas**2, moves[:1, 1] * deltas[:1]])


class Continuation:
    """Applies fitted segments, or the closed form alone where a segment has no fit, on given days."""

    def __init__(self, underlying: Underlying, segments: list[Segment], days: Ints) -> None:
        self._underlying, self._rows = underlying, len(days)
        self._parts = []
        for segment in segments:
            rows = slice(*np.searchsorted(days, [segment.start, segment.stop]))
            if rows.stop > rows.start:
                self._parts.append((segment, rows, remaining_legs(underlying, segment.event, days[rows])))
        self._observer = _LegObserver([remaining for _, _, remaining in self._parts]) if self._parts else None

    @property
    def probes(self) -> int:
        return int(self._observer.ends[-1]) if self._observer else 0

    def __call__(self, paths: Paths, positions: list[PathState]) -> Floats:
        """The holder's value in currency, shape (days, paths)."""
        value = np.zeros((self._rows, paths.width))
        probed = self._observer(paths) if self._observer else []
        for (segment, rows, remaining), observed in zip(self._parts, probed, strict=True):
            deflator, legs = remaining.split(observed)
            position = positions[segment.event]
            regressors = remaining.regressors(legs / deflator, position)
            estimate = regressors.guess.copy()
            if segment.coefficients is not None:
                middle, change = segment.coefficients
                by_day = middle[:, None] + change[:, None] * segment.position_of(remaining)
                # Summed in a fixed order, which a matrix product does not promise for every width.
                for column, coefficients in zip(regressors.columns, by_day, strict=True):
                    estimate += coefficients[:, None] * column
            if self._underlying.trade.never_negative:
                np.maximum(estimate, 0, out=estimate)
            value[rows] = estimate * alive(self._underlying.trade, position, paths.width)
        return value
