"""One contingent trade: fitted once on paths of its own, then valued on any outer paths."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from gridlmm.arrays import Floats, Ints
from gridlmm.model.draws import Stream
from gridlmm.model.evolver import Evolver
from gridlmm.products.contingent import Contingent, SwapOption
from gridlmm.simd.lanes import LANES, padded
from gridlmm.valuation.exercise import Rule
from gridlmm.valuation.nested import Revaluation
from gridlmm.valuation.regression import ERROR_TERMS, Segment
from gridlmm.valuation.underlying import PathState, Underlying, event_observer
from gridlmm.valuation.unit_swap import UnitSwap
from gridlmm.valuation.walk import walk_from_today


@dataclass(frozen=True, eq=False)
class Fitted:
    """A trade with its exercise rule and its regression. `inner` draws the fitting and the inner paths.

    A swap option's regression is that of its `UnitSwap`.
    """

    trade: Contingent
    inner: Evolver
    rule: Rule | None
    segments: list[Segment]

    @cached_property
    def underlying(self) -> Underlying:
        return Underlying(self.trade, self.inner)

    def revaluation(self, day: int) -> Revaluation:
        return Revaluation(self.underlying, self.rule, day)

    def positions(self, outer: Evolver, first: int, count: int) -> list[PathState]:
        """Each outer path's position before each event, and after the last."""
        resets = event_observer(self.underlying, outer)(outer.paths(first, count))
        return walk_from_today(self.trade, self.rule, resets)[1]

    def nested(self, outer: Evolver, days: Ints, first: int, count: int, inner_paths: int) -> Floats:
        """The holder's undecided value by each half of the inner paths, shape (2, days, whole blocks)."""
        values = np.zeros((2, len(days), padded(count)))
        days = days[days < self.trade.days[-1]]
        if len(days):
            positions = self.positions(outer, first, count)
            numbers, forwards = np.arange(count), outer.shifted_forwards(days, outer.paths(first, count))
            for row, (day, event) in enumerate(zip(days.tolist(), self.underlying.next_event(days), strict=True)):
                node = first + numbers, forwards[row, :, :count].T, positions[event].take(numbers)
                values[:, row, :count] = self.revaluation(day)(*node, inner_paths, Stream.INNER)
        return values

    def nested_at(self, outer: Evolver, day: int, path: int, inner_paths: int) -> Floats:
        """The same at one node, shape (2,), on draws that no study's values use."""
        if day >= self.trade.days[-1]:
            return np.zeros(2)
        first, lane, days = path - path % LANES, np.array([path % LANES]), np.array([day])
        position = self.positions(outer, first, LANES)[self.underlying.next_event(days)[0]].take(lane)
        starts = outer.shifted_forwards(days, outer.paths(first, LANES))[0].T[lane]
        return self.revaluation(day)(first + lane, starts, position, inner_paths, Stream.AUDIT)[:, 0]


def value_stderr(fits: Sequence[Fitted], days: Ints) -> Floats:
    """The standard error that their regressions leave in the mean value of these trades together."""
    total = np.zeros((len(days), ERROR_TERMS))
    for fitted in sorted(fits, key=lambda fitted: fitted.trade.id):
        trade = fitted.trade
        amount = trade.position * (UnitSwap(trade, fitted.inner).size if isinstance(trade, SwapOption) else 1)
        for segment in fitted.segments:
            if segment.errors is not None:
                total[slice(*np.searchsorted(days, [segment.start, segment.stop]))] += amount * segment.errors
    return np.asarray(np.linalg.norm(total, axis=1))


def inner_evolver(outer: Evolver, step_days: int | Literal["auto"] = "auto") -> Evolver:
    """Inner and fitting paths go from one tenor date to the next, unless that is too far for the scheme."""
    model = outer.model
    if step_days == "auto":
        variance = 2 * (outer.dynamics.half_variances * model.accruals[:, None]).max()
        accurate = model.alpha in (0, 1) and variance < 0.06
        step_days = outer.timeline.last_day + 1 if accurate else 21
    return outer.for_fitting(step_days)
