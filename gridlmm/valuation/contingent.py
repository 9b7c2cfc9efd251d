"""One contingent trade: fitted once on paths of its own, then valued on any outer paths."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from gridlmm.arrays import Floats, Ints
from gridlmm.errors import InputError
from gridlmm.model.draws import Stream
from gridlmm.model.evolver import Evolver
from gridlmm.products.contingent import Contingent
from gridlmm.simd.lanes import LANES, padded
from gridlmm.valuation.exercise import ExerciseMethod, Rule, fit_rule
from gridlmm.valuation.least_squares import one_blas_thread
from gridlmm.valuation.nested import Revaluation
from gridlmm.valuation.realised import Realised
from gridlmm.valuation.regression import Continuation, Segment, cut_segments, fit_regression
from gridlmm.valuation.underlying import PathState, Underlying, event_observer
from gridlmm.valuation.walk import walk_from_today

_PROBED_AT_ONCE = 4_000_000


@dataclass(frozen=True, eq=False)
class Fitted:
    """A trade with its exercise rule and its regression. `inner` draws the fitting and the inner paths."""

    trade: Contingent
    inner: Evolver
    rule: Rule | None
    segments: list[Segment]

    @cached_property
    def underlying(self) -> Underlying:
        return Underlying(self.trade, self.inner)

    def revaluation(self, day: int) -> Revaluation:
        return Revaluation(self.underlying, self.rule, day)

    def payoffs(self, outer: Evolver, first: int, count: int, peak: Floats | None = None) -> Floats:
        """Our discounted gains from the events, summed on each path."""
        # After a long step, `outer` has other tenor dates than `inner`.
        resets = event_observer(Underlying(self.trade, outer), outer)(outer.paths(first, count), peak)
        gains, _ = walk_from_today(self.trade, self.rule, resets)
        return _finite(self.trade, np.asarray(self.trade.position * sum(gains)))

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


def inner_evolver(outer: Evolver, step_days: int | Literal["auto"] = "auto") -> Evolver:
    """Inner and fitting paths go from one tenor date to the next, unless that is too far for the scheme."""
    model = outer.model
    if step_days == "auto":
        variance = 2 * (outer.dynamics.half_variances * model.accruals[:, None]).max()
        accurate = model.alpha == 1 and variance < 0.06
        step_days = outer.timeline.last_day + 1 if accurate else 21
    return outer.for_fitting(step_days)


def fit_trade(
    trade: Contingent, inner: Evolver, *, exercise: ExerciseMethod, training_paths: int, regress: bool
) -> Fitted:
    """Without `regress` the segments have no fit, and give the closed-form guess alone."""
    underlying = Underlying(trade, inner)
    with one_blas_thread():
        rule = fit_rule(underlying, exercise, training_paths)
        segments = fit_regression(underlying, rule, training_paths) if regress else cut_segments(underlying)
    return Fitted(trade, inner, rule, segments)


class TradeValuer:
    """Our value of a fitted trade on given days, apart from its `known` flows."""

    def __init__(self, fitted: Fitted, outer: Evolver, days: Ints, *, nested: bool = False) -> None:
        underlying = Underlying(fitted.trade, outer)
        self._outer, self._trade, self._rows = outer, fitted.trade, len(days)
        self._realised = Realised(underlying, fitted.rule, days)
        self._continuation = Continuation(underlying, [] if nested else fitted.segments, days)

    def __call__(self, first: int, count: int) -> tuple[Floats, Floats]:
        """Value and cash flow (days, whole blocks). With `nested`, the value is only of what is decided."""
        value, cashflow = np.empty((2, self._rows, padded(count)))
        batch = max(_PROBED_AT_ONCE // max(self._continuation.probes, 4 * self._rows) // LANES, 4) * LANES
        for offset in range(0, count, batch):
            paths = self._outer.paths(first + offset, min(batch, count - offset))
            decided, columns = self._realised(paths), slice(offset, offset + paths.width)
            value[:, columns] = self._trade.position * (decided.value + self._continuation(paths, decided.positions))
            cashflow[:, columns] = self._trade.position * decided.cashflow
        return _finite(self._trade, value), _finite(self._trade, cashflow)


def _finite(trade: Contingent, values: Floats) -> Floats:
    if not np.isfinite(values.sum()):
        raise InputError(f"Trade {trade.id} pays NaN or infinity on some path. Check its payoff for extreme rates.")
    return values
