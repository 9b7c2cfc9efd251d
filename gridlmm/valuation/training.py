"""Exercise rules and regressions for many trades at once, on training paths that they share.

The draws are the same whichever trades are fitted together, and so is each trade's fit.
"""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from gridlmm.arrays import Floats, Ints
from gridlmm.model.draws import Paths, Stream
from gridlmm.model.evolver import Evolver
from gridlmm.model.pausing import NOT_PAUSED, Paused
from gridlmm.products.contingent import Contingent, SwapOption
from gridlmm.simd.lanes import LANES, padded, scratch
from gridlmm.simd.narrow_black import black_table
from gridlmm.simd.room import Room
from gridlmm.valuation.contingent import Fitted
from gridlmm.valuation.exercise import ExerciseMethod, Rule, fit_rule, has_choices
from gridlmm.valuation.least_squares import one_blas_thread
from gridlmm.valuation.par_yield import par_yield_ratio
from gridlmm.valuation.regression import (
    ERROR_TERMS,
    cut_segments,
    fit_segment,
    place_in_segment,
    shrunk_to_formula,
)
from gridlmm.valuation.regressors import RemainingLegs, remaining_legs
from gridlmm.valuation.swap_regressors import TIME_VALUE, fill_training_table, regressor_count
from gridlmm.valuation.underlying import PathState, Resets, Underlying, alive, event_portfolios, resets_from
from gridlmm.valuation.unit_swap import MOST_BUCKETS, UnitSwap
from gridlmm.valuation.walk import walk_from_today

_OBSERVED_BYTES = 64_000_000  # of bond portfolios at once
_MOST_PAUSES = 8  # tenor dates on which the paths are kept, so that going back in time need not start from today
_FEWEST_PATHS = 200  # with fewer alive, the closed form stands alone


class _Trainee(ABC):
    """One distinct trade on its way back through time."""

    def __init__(self, underlying: Underlying) -> None:
        self.underlying, self.segments = underlying, cut_segments(underlying.trade.days)
        self.rule: Rule | None = None

    @property
    def legs_key(self) -> Hashable:
        """Equal for trades that observe the same portfolios."""
        return id(self)

    @abstractmethod
    def legs(self, number: int) -> Floats:
        """The weights (buckets, legs, N + 1) that a segment observes."""

    @abstractmethod
    def table(self, number: int, observed: Floats, state: PathState, room: Room, day: int) -> np.ndarray:
        """The guess, the deltas and the regressors on one of a segment's observed days."""

    def begin(self, resets: Resets) -> None:
        self._gains, self._states = walk_from_today(self.underlying.trade, self.rule, resets)
        self._target = np.zeros(resets.annuity.shape[1])

    def fit(self, number: int, observed: Floats, rooms: Sequence[Room]) -> None:
        """Segments must come last first."""
        segment, paths = self.segments[number], len(self._target)
        while len(self._gains) > segment.event:
            self._target += self._gains.pop()
        state = self._states[segment.event]
        living = np.flatnonzero(alive(self.underlying.trade, state, paths))
        if len(living) < min(_FEWEST_PATHS, paths):
            return
        sample: Ints | slice = slice(None)
        if len(living) < paths:
            sample = np.resize(living, padded(len(living)))  # whole blocks, by repeating a few paths
            taken = rooms[0].array((*observed.shape[:2], len(sample)))
            observed, state = observed.take(sample, axis=2, out=taken, mode="clip"), state.take(sample)
        found = fit_segment(
            place_in_segment(self.underlying.evolver.timeline.times, segment.start, segment.stop, segment.observed),
            observed,
            len(self.legs(number)),
            partial(self.table, number, observed, state, rooms[1]),
            self._target[sample],
            rooms[2],
        )
        self._target[sample] = found.target
        # Every trade has the same batches, so that a netting set's errors add as they should.
        batches = np.bincount(np.arange(paths)[sample] % LANES, found.influences, ERROR_TERMS)
        errors = np.asarray(batches * len(living) / paths, float)
        self.segments[number] = replace(segment, coefficients=found.coefficients, errors=errors)
        if number == 0:
            self.finish(found.means)

    def finish(self, regressors: Floats) -> None:  # noqa: B027
        """Once every segment is fitted. `regressors` are today's."""


class _SwapTrainee(_Trainee):
    def __init__(self, swap: UnitSwap) -> None:
        super().__init__(swap)
        self._swap, model = swap, swap.evolver.model
        self._terms = swap.strike, float(swap.trade.sign), float(model.shift), float(model.alpha)
        self._days = np.unique(np.concatenate([[0], *(segment.observed for segment in self.segments)]))
        self._stdevs, self._legs = swap.stdevs(self._days), swap.legs_left[:, : 3 if swap.rest.any() else 2]
        if swap.trade.par_yield:
            self._legs = np.concatenate([swap.legs_left, swap.settlement[None, None]], axis=1)
        self._scratch = black_table(1), scratch(MOST_BUCKETS, 3)

    @property
    def legs_key(self) -> Hashable:
        return self._swap.legs_key

    def legs(self, number: int) -> Floats:
        return self._legs[self._swap.buckets(self.segments[number].event)]

    def begin(self, resets: Resets) -> None:
        super().begin(resets)
        exercised = int(np.count_nonzero(self._gains[0]))
        self._rarer_paths = min(exercised, len(self._target) - exercised)

    def finish(self, regressors: Floats) -> None:
        if self._swap.events == 1:
            self.segments = shrunk_to_formula(self.segments, float(regressors[TIME_VALUE]), self._rarer_paths)

    def table(self, number: int, observed: Floats, state: PathState, room: Room, day: int) -> np.ndarray:
        segment = self.segments[number]
        buckets, place = self._swap.buckets(segment.event), np.searchsorted(self._days, segment.observed[day])
        stdevs = np.array([self._stdevs[bucket][place] for bucket in buckets], np.float32)
        rows = 1 + len(buckets) + regressor_count(len(buckets))
        table = room.array((rows + 1, observed.shape[2]), np.float32)  # a European needs one more row to work in
        if not self._swap.trade.par_yield:
            fill_training_table(observed[day], self._terms, stdevs, *self._scratch, table)
            return table[:rows]
        fill_training_table(observed[day, :-1], self._terms, stdevs, *self._scratch, table)
        floating, annuity, rest, settlement = observed[day, 1:]
        swap = floating - self._swap.strike * annuity - rest
        table[:rows] *= par_yield_ratio(self._swap.par_yield_terms, swap, annuity, settlement).astype(np.float32)
        return table[:rows]


class _PayoffTrainee(_Trainee):
    def __init__(self, underlying: Underlying) -> None:
        super().__init__(underlying)
        self._remaining: dict[int, RemainingLegs] = {}

    def legs(self, number: int) -> Floats:
        if number not in self._remaining:
            segment = self.segments[number]
            self._remaining[number] = remaining_legs(self.underlying, segment.event, segment.observed)
        return self._remaining[number].weights

    def table(self, number: int, observed: Floats, state: PathState, room: Room, day: int) -> np.ndarray:
        paths = observed.shape[2]
        legs = (observed[day, 1:] / observed[day, 0]).reshape(-1, 2, 1, paths)
        regressors = self._remaining[number].regressors(legs, state, slice(day, day + 1))
        rows = [np.zeros((1, paths)), *regressors.deltas, *regressors.columns]
        return np.concatenate(rows, out=room.array((len(rows), paths)))


def fit_trades(
    trades: Sequence[Contingent], inner: Evolver, *, exercise: ExerciseMethod, training_paths: int, regress: bool
) -> list[Fitted]:
    """Without `regress` the segments have no fit, and give the closed-form guess alone."""
    trainees: dict[Hashable, _Trainee] = {}
    owners = []
    for trade in trades:
        swap = UnitSwap(trade, inner) if isinstance(trade, SwapOption) else None
        key = swap.key if swap else id(trade)
        if key not in trainees:
            trainees[key] = _SwapTrainee(swap) if swap else _PayoffTrainee(Underlying(trade, inner))
        owners.append((trainees[key], swap.size if swap else 1.0))
    with one_blas_thread():
        _fit_rules(list(trainees.values()), exercise, inner.paths(0, training_paths, Stream.EXERCISE))
        if regress and (regressed := [each for each in trainees.values() if each.segments]):
            _fit_regressions(regressed, inner.paths(0, training_paths, Stream.REGRESSION))
    return [
        Fitted(trade, inner, own.rule and own.rule._replace(barriers=own.rule.barriers * size), own.segments)
        for trade, (own, size) in zip(trades, owners, strict=True)
    ]


def _fit_rules(trainees: Sequence[_Trainee], method: ExerciseMethod, paths: Paths) -> None:
    for each in trainees:
        each.rule = fit_rule(each.underlying, method, None)
    for each, resets in _observe_events([each for each in trainees if has_choices(each.underlying.trade)], paths):
        each.rule = fit_rule(each.underlying, method, resets)


def _batches(sizes: Sequence[int], paths: int) -> Iterator[slice]:
    """Runs of items whose portfolios, `sizes` to an item, fit in memory together."""
    start = total = 0
    for number, size in enumerate(sizes):
        if number > start and (total + size) * 8 * paths > _OBSERVED_BYTES:
            yield slice(start, number)
            start, total = number, 0
        total += size
    if sizes:
        yield slice(start, len(sizes))


def _observe_events(trainees: Sequence[_Trainee], paths: Paths) -> Iterator[tuple[_Trainee, Resets]]:
    """Each trade's events, which hold until the next is taken."""
    portfolios, room = [event_portfolios(each.underlying) for each in trainees], Room()
    sizes = [sum(map(len, own.values())) for own in portfolios]
    for batch in _batches(sizes, paths.width):
        pairs = list(zip(trainees[batch], portfolios[batch], strict=True))
        days = np.concatenate([np.tile(each.underlying.trade.days, len(own)) for each, own in pairs])
        weights = np.concatenate([weights for _, own in pairs for weights in own.values()])
        observed = trainees[0].underlying.evolver.observer(days, weights)(paths, room=room)
        for (each, own), part in zip(pairs, np.split(observed, np.cumsum(sizes[batch])), strict=False):
            yield each, resets_from(tuple(own), part)


def _fit_regressions(trainees: Sequence[_Trainee], paths: Paths) -> None:
    """All segments, the latest first, in batches that each cost one evolution over a stretch of time."""
    for each, resets in _observe_events(trainees, paths):
        each.begin(resets)
    sharing: dict[tuple[int, Hashable], list[tuple[_Trainee, int]]] = {}
    for each in trainees:
        for number, segment in enumerate(each.segments):
            sharing.setdefault((segment.start, each.legs_key), []).append((each, number))
    stretches = [sharing[key] for key in sorted(sharing, key=lambda key: -key[0])]
    firsts = [(each.segments[number].observed, each.legs(number)) for (each, number), *_ in stretches]
    sizes = [len(days) * (1 + legs.shape[0] * legs.shape[1]) for days, legs in firsts]
    underlying, batches = trainees[0].underlying, list(_batches(sizes, paths.width))
    pauses = _pauses(underlying.evolver, paths, [int(firsts[batch.stop - 1][0][0]) for batch in batches])
    room, *rooms = (Room() for _ in range(4))
    for batch in batches:
        days = np.concatenate(
            [np.repeat(days, size // len(days)) for (days, _), size in zip(firsts[batch], sizes[batch], strict=True)]
        )
        weights = np.concatenate([_with_deflator(underlying, *each) for each in firsts[batch]])
        while (since := max(pauses)) > days.min():
            del pauses[since]
        observed = underlying.evolver.observer(days, weights, start=since)(paths, start=pauses[since], room=room)
        parts = np.split(observed, np.cumsum(sizes[batch]))
        for users, (own_days, _), part in zip(stretches[batch], firsts[batch], parts, strict=False):
            for each, number in users:
                each.fit(number, part.reshape(len(own_days), -1, paths.width), rooms)


def _with_deflator(underlying: Underlying, days: Ints, legs: Floats) -> Floats:
    """For each day in turn, the weights of one unit paid then, and of the legs."""
    flat = legs.reshape(-1, legs.shape[-1])
    every = np.concatenate([underlying.bonds(days)[:, None], np.broadcast_to(flat, (len(days), *flat.shape))], axis=1)
    return every.reshape(-1, legs.shape[-1])


def _pauses(evolver: Evolver, paths: Paths, first_days: Sequence[int]) -> dict[int, Paused]:
    """The paths on some tenor dates, each at or just before one of these days."""
    tenor_days = evolver.timeline.tenor_days
    dates = np.unique(tenor_days[np.searchsorted(tenor_days, first_days, side="right") - 1])
    dates = dates[dates > 0]
    pauses, since = {0: NOT_PAUSED}, 0
    for day in dates[:: -(-len(dates) // _MOST_PAUSES) or 1].tolist():
        pauses[day], since = evolver.paused_on(day, paths, since=since, start=pauses[since]), day
    return pauses
