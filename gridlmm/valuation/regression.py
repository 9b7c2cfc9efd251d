"""The value of what is still undecided, by regression on paths of its own.

Fits made date by date err independently, and a margin period turns their differences into exposure. So one
fit serves all the days of a segment, which never spans an event, with coefficients linear in time. Its target
is the realised flows less the gains on a fitted hedge, whose mean is zero (Potters, Bouchaud and Sestovic).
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
from gridlmm.valuation.regressors import Outlook, Regressors, plan_outlook
from gridlmm.valuation.underlying import Position, Underlying, alive, plan_itinerary
from gridlmm.valuation.walk import walk_from_today

_LONGEST_SEGMENT = 66  # business days: a quarter in any calendar
_OBSERVED_AT_ONCE = 200_000  # segments times paths
_FEWEST_PATHS = 200  # with fewer alive, the closed form stands alone


@dataclass(frozen=True, eq=False)
class Segment:
    """The days from `start` up to `stop`, all before `event`. The fit is for the holder."""

    event: int
    start: int
    stop: int
    coefficients: Floats | None = None  # (2, regressors): at the segment's middle, and their change over it

    def position_of(self, days: Ints) -> Floats:
        return (days - self.start) / (self.stop - self.start) - 0.5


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
    resets = plan_itinerary(underlying, evolver)(evolver.paths(0, paths, Stream.REGRESSION))
    gains, positions = walk_from_today(trade, rule, resets)

    target, counted = np.zeros(paths), underlying.events
    for number, outlook, probed in _observe_backwards(underlying, segments, paths):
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
            coefficients, target[sample] = _fit_segment(segment, outlook, observed, position, target[sample])
            segments[number] = replace(segment, coefficients=coefficients)
    return segments


def _observe_backwards(
    underlying: Underlying, segments: list[Segment], paths: int
) -> Iterator[tuple[int, Outlook, Floats]]:
    """Each segment's start, middle and end on the training paths, which are drawn again for every few."""
    evolver, together = underlying.evolver, max(_OBSERVED_AT_ONCE // paths, 1)
    for stop in range(len(segments), 0, -together):
        numbers = range(max(stop - together, 0), stop)
        outlooks = [
            plan_outlook(underlying, each.event, np.array([each.start, (each.start + each.stop) // 2, each.stop]))
            for each in segments[numbers.start : stop]
        ]
        probed = _Lookout(outlooks)(evolver.paths(0, paths, Stream.REGRESSION))
        yield from reversed(list(zip(numbers, outlooks, probed, strict=True)))


class _Lookout:
    """Surveys several outlooks in one pass over the paths."""

    def __init__(self, outlooks: list[Outlook]) -> None:
        days, weights = zip(*(outlook.probes() for outlook in outlooks), strict=True)
        self.ends = np.cumsum([len(part) for part in days])
        self._survey = outlooks[0].underlying.evolver.survey(np.concatenate(days), np.concatenate(weights))

    def __call__(self, paths: Paths) -> list[Floats]:
        return np.split(self._survey(paths), self.ends[:-1])


def _fit_segment(
    segment: Segment, outlook: Outlook, probed: Floats, position: Position, target: Floats
) -> tuple[Floats, Floats]:
    """The coefficients, and the target hedged back to the segment's start."""
    deflator, legs = outlook.split(probed)
    grams, moments = [], []
    for row in (2, 1, 0):
        rows = slice(row, row + 1)
        regressors = outlook.regressors(legs[:, :, rows] / deflator[rows], position, rows)
        design = np.concatenate(regressors.columns)
        # Paths far from the rest are also the noisiest.
        distance = np.abs(design).T @ (1 / (np.abs(design).mean(axis=1) + 1e-300)) / len(design)
        weight = 1 / np.maximum(distance, 1)
        design *= weight
        products = design @ design.T
        residual = (target / deflator[row] - regressors.guess[0]) * weight
        if row < 2:
            hedges = _hedges(regressors, legs[:, :, row + 1] - legs[:, :, row], legs[:, :, row]) * (
                weight / deflator[row]
            )
            cross = design @ hedges.T
            system = np.block([[products, cross], [cross.T, hedges @ hedges.T]])
            ratios = solve_ridge(system, np.concatenate([design @ residual, hedges @ residual]), 1e-6)
            gains = ratios[len(design) :] @ hedges
            target, residual = target - gains * deflator[row] / weight, residual - gains
        time = np.array([1.0, segment.position_of(outlook.days)[row]])
        grams.append(np.kron(np.outer(time, time), products))
        moments.append(np.kron(time, design @ residual))
    penalty = np.repeat([1e-8, 1e-5], len(design))
    return solve_ridge(np.sum(grams, axis=0), np.sum(moments, axis=0), penalty).reshape(2, -1), target


def _hedges(regressors: Regressors, moves: Floats, legs: Floats) -> Floats:
    """Gains on each bucket's swap at the money, held outright and in proportion to its delta."""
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
                self._parts.append((segment, rows, plan_outlook(underlying, segment.event, days[rows])))
        self._lookout = _Lookout([outlook for _, _, outlook in self._parts]) if self._parts else None

    @property
    def probes(self) -> int:
        return int(self._lookout.ends[-1]) if self._lookout else 0

    def __call__(self, paths: Paths, positions: list[Position]) -> Floats:
        """The holder's value in currency, shape (days, paths)."""
        value = np.zeros((self._rows, paths.width))
        probed = self._lookout(paths) if self._lookout else []
        for (segment, rows, outlook), observed in zip(self._parts, probed, strict=True):
            deflator, legs = outlook.split(observed)
            position = positions[segment.event]
            regressors = outlook.regressors(legs / deflator, position)
            estimate = regressors.guess.copy()
            if segment.coefficients is not None:
                middle, change = segment.coefficients
                by_day = middle[:, None] + change[:, None] * segment.position_of(outlook.days)
                # Summed in a fixed order, which a matrix product does not promise for every width.
                for column, coefficients in zip(regressors.columns, by_day, strict=True):
                    estimate += coefficients[:, None] * column
            if self._underlying.trade.never_negative:
                np.maximum(estimate, 0, out=estimate)
            value[rows] = estimate * alive(self._underlying.trade, position, paths.width)
        return value
