"""The forms of volatility that a least-squares fit to swaptions searches among."""

from abc import ABC, abstractmethod

import numpy as np
import scipy

from gridlmm.arrays import Floats, Ints
from gridlmm.calibration.factors import interpolate_rows
from gridlmm.calibration.setup import Setup
from gridlmm.calibration.targets import nearest_dates
from gridlmm.calibration.underlyings import Variance

_KNOTS = np.array([0, 0.5, 1, 2, 3, 5, 7, 10, 15, 20, 25, 30, 40, 50, 60])
_BUCKET_YEARS = (1, 2, 3, 4, 5, 7, 10, 15, 20, 30, 40, 60)
# The weight of slope in time to reset against that of curvature. It only has to keep the fit well posed.
_SLOPE = 0.2
_BUCKET_PULL = 1e-3  # of neighbouring levels together, which settles those that the quotes leave free


class Surface(ABC):
    """Volatilities (N, N) as a function of x, which is at least `lowest`. `penalty` x counts among the errors."""

    start: Floats
    penalty: Floats
    lowest = -np.inf

    @abstractmethod
    def __call__(self, x: Floats) -> Floats: ...

    @abstractmethod
    def slopes(self, variance: Variance, volatilities: Floats) -> Floats:
        """Of the variances by x."""

    @abstractmethod
    def parameters(self, x: Floats) -> dict[str, float]: ...


class SmoothSurface(Surface):
    """ln volatility is bilinear between knots in calendar time and in time to reset.

    Its changes from knot to knot in calendar time, and its second differences in time to reset, count as errors times
    `smoothing`.
    """

    def __init__(self, setup: Setup, level: float, last_expiry: float, last_end: float, smoothing: float) -> None:
        times, (period, forward) = setup.tenor_times, setup.cells
        dates, gaps = np.insert(_knots(last_expiry), 1, 0.25), _knots(last_end)  # short expiries are quoted densely
        self._level, self._period = level, period
        self._by_date = interpolate_rows(times[:-1], dates, np.eye(len(dates)))
        self._by_gap = interpolate_rows(times[forward] - times[period + 1], gaps, np.eye(len(gaps)))
        periods = range(min(int(np.searchsorted(times, last_expiry)) + 1, setup.size))
        products = (self._by_date[period[p], :, None] * self._by_gap[p, :, None, :] for p in periods)
        self._bases = [scipy.sparse.csr_array(basis.reshape(setup.size, -1).T) for basis in products]
        date_steps, gap_steps = np.diff(np.eye(len(dates)), axis=0), np.diff(np.eye(len(gaps)), axis=0)
        self.penalty = smoothing * np.vstack(
            [
                np.kron(date_steps, np.eye(len(gaps))),
                np.kron(np.eye(len(dates)), np.vstack([np.diff(gap_steps, axis=0), _SLOPE * gap_steps])),
            ]
        )
        self.start = np.zeros(self.penalty.shape[1])

    def __call__(self, x: Floats) -> Floats:
        knots = self._by_date @ x.reshape(self._by_date.shape[1], -1)
        return np.asarray(self._level * np.exp(np.einsum("pig,pig->pi", knots[self._period], self._by_gap)))

    def slopes(self, variance: Variance, volatilities: Floats) -> Floats:
        return variance.log_slopes(volatilities, self._bases)

    def parameters(self, x: Floats) -> dict[str, float]:
        live = self(x)[np.triu_indices(len(self._period), 1)]
        return {"lowest": float(live.min()), "highest": float(live.max())}


class StationaryLevels(Surface):
    """Hull and White's Lambda: a few levels by time to reset, which do not rise beyond `decreasing_after` years."""

    lowest = 0.0

    def __init__(self, setup: Setup, level: float, last_end: float, decreasing_after: float) -> None:
        ends = np.minimum(_BUCKET_YEARS, last_end)
        days = np.rint(np.interp(ends, setup.tenor_times, setup.tenor_days)).astype(np.int64)
        self._edges = np.unique(np.clip(nearest_dates(setup, days) - 1, 1, setup.size - 1))
        self._buckets, steps = bucketed(setup, self._edges, decreasing_after)
        self._steps, self.penalty = level * steps, _BUCKET_PULL * np.diff(steps, axis=0)
        self.start = np.maximum(np.linalg.solve(steps, np.ones(len(steps))), 0.01)

    def __call__(self, x: Floats) -> Floats:
        return np.asarray((self._steps @ x)[self._buckets])

    def slopes(self, variance: Variance, volatilities: Floats) -> Floats:
        return variance.slopes(volatilities, [column[self._buckets] for column in self._steps.T])

    def parameters(self, x: Floats) -> dict[str, float]:
        return {f"lambda_{edge - 1}": float(level) for edge, level in zip(self._edges, self._steps @ x, strict=True)}


def bucketed(setup: Setup, edges: Ints, decreasing_after: float | None) -> tuple[Ints, Floats]:
    """Which level applies where (N, N), and `steps` such that the levels are steps x for any x >= 0.

    A level ends at each of the `edges`. Those count periods to reset, or without `decreasing_after` the forwards.
    """
    places = setup.cells[1] if decreasing_after is None else setup.periods_left + 1
    # From the first bucket that starts late enough, a level is the next one plus a step of 0 or more.
    starts = setup.tenor_times[np.append(0, edges[:-1]) + 1]
    late = starts >= (np.inf if decreasing_after is None else decreasing_after - 0.02)
    steps = np.maximum(np.eye(len(edges)), np.triu(np.outer(late, late)))
    return np.minimum(np.searchsorted(edges, places), len(edges) - 1), steps


def _knots(last: float) -> Floats:
    """The knots up to the first that about reaches `last` years."""
    return _KNOTS[: max(int(np.searchsorted(_KNOTS, 0.95 * last)), 1) + 1]
