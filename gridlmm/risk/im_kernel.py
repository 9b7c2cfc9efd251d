"""Dynamic initial margin: a quantile of the change in value, conditional on each path, by regression.

The size of the change is regressed on the netting set's value, and the quantiles are those of the change over
that size, so no distribution is assumed. Even paths use the fit on odd ones and the reverse, which keeps the
back-test out of sample. Paths whose value is exactly zero, where trades have lapsed, have quantiles of their own:
pooled, they would fill the confidence level and leave the others with too little margin.
"""

from typing import Any

import numpy as np

from gridlmm.arrays import Floats, Ints
from gridlmm.risk import margin_tables as at
from gridlmm.risk.margin_tables import MarginState
from gridlmm.simd.compile import inline, kernel, routine
from gridlmm.simd.lanes import LANES, Lanes, count, load, store, where

TRAINING_PATHS = 8192
FEWEST_PATHS = 256
_CUTS = (0.02, 0.1, 0.25, 0.5, 0.75, 0.9, 0.98)  # quantiles of the value that bound the ranges
_FEWEST_TO_A_RANGE = 20
_FLOOR = 0.001  # of the mean size: the fit's least value
_FAR = 100.0  # the last knot lies this many steps beyond the highest range

# One day's fit on one half of the paths: a linear spline for the size, as its knots, its first value and its slopes;
# the quantiles, up and down, of the change over the size; and the margins where the value is zero.
_KNOTS = len(_CUTS) + 2
_FIRST_SIZE, _SLOPES, _QUANTILES, _LAPSED = _KNOTS, _KNOTS + 1, 2 * _KNOTS, 2 * _KNOTS + 2
FIT_SIZE = _LAPSED + 2


class MarginFit:
    """The fits for the changes from the rows `starts` to the rows `ends` of one column, made as those rows come by."""

    def __init__(self, column: int, confidence: float, starts: Ints, ends: Ints, rows: int) -> None:
        self._column, self._confidence, self._starts, self._ends = column, confidence, starts, ends
        self.look_back = int((ends - starts).max(initial=0))
        self.fits = np.zeros((rows, 2, FIT_SIZE))

    def take(self, value: np.ndarray, cashflow: np.ndarray, rows: range, paths: int) -> None:
        """From rings (columns, rows, paths) that have just received `rows`."""
        due = slice(*np.searchsorted(self._ends, [rows.start, rows.stop]))
        starts, ends = self._starts[due], self._ends[due]
        changes = np.empty((len(starts), value.shape[2]))
        _find_changes(self._column, starts, ends, value, cashflow, changes)
        levels = value[self._column, starts % value.shape[1]]
        for half in (0, 1):
            others = (np.ascontiguousarray(part[:, 1 - half : paths : 2]) for part in (levels, changes))
            self.fits[starts, half] = _fit(*others, confidence=self._confidence)


def _fit(levels: np.ndarray, changes: Floats, *, confidence: float) -> Floats:
    fits, lapsed, ratios = np.zeros((len(levels), FIT_SIZE)), levels == 0, np.empty_like(changes)
    ordered, live = np.sort(np.where(lapsed, np.inf, levels)), levels.shape[1] - lapsed.sum(axis=1)
    _fit_sizes(levels, changes, ordered, live, fits, np.empty((4, _KNOTS)), ratios)
    fits[:, _QUANTILES:_LAPSED] = _quantiles(ratios, live, confidence)
    some = live < levels.shape[1]
    fits[some, _LAPSED:] = _quantiles(
        np.where(lapsed[some], changes[some], np.inf), levels.shape[1] - live[some], confidence
    )
    # Where one kind of path is missing from this half, the other kind's fit serves for both.
    knots = fits[~some, :_KNOTS]
    at_zero = fits[~some, _FIRST_SIZE] + (fits[~some, _SLOPES:_QUANTILES] * np.diff(np.minimum(knots, 0))).sum(axis=1)
    fits[~some, _LAPSED:] = fits[~some, _QUANTILES:_LAPSED] * at_zero[:, None]
    fits[live == 0, _FIRST_SIZE], fits[live == 0, _QUANTILES:_LAPSED] = 1, fits[live == 0, _LAPSED:]
    return fits


def _quantiles(values: Floats, counts: Ints, confidence: float) -> Floats:
    """Up and down, by Weibull's rule, of each row's `counts` finite values. It sorts them."""
    values.sort()
    last = np.maximum(counts[:, None] - 1, 0)
    places = np.clip((counts[:, None] + 1) * np.array([confidence, 1 - confidence]) - 1, 0, last)
    below = places.astype(np.int64)
    low, high = (
        np.where(counts[:, None] > 0, np.take_along_axis(values, n, 1), 0) for n in (below, np.minimum(below + 1, last))
    )
    return np.asarray(np.maximum((low + (places - below) * (high - low)) * [1, -1], 0))


@kernel
def _fit_sizes(
    levels: np.ndarray, changes: Floats, ordered: np.ndarray, live: Ints, fits: Floats, room: Floats, ratios: Floats
) -> None:
    """A linear spline through the means of some ranges of the value, flat below the lowest; and the changes over it."""
    cuts, counts, knots, sizes = room[0], room[1], room[2], room[3]
    for row in range(len(levels)):
        fit, paths = fits[row], live[row]
        for n in range(_KNOTS):
            cuts[n], counts[n], knots[n], sizes[n] = np.inf, 0.0, 0.0, 0.0
        for n, share in enumerate(_CUTS):
            if _FEWEST_TO_A_RANGE <= int(share * paths) <= paths - _FEWEST_TO_A_RANGE:
                cuts[n] = ordered[row, int(share * paths)]
        total = 0.0
        for path in range(levels.shape[1]):
            level, size, n = levels[row, path], abs(changes[row, path]), 0
            for cut in range(len(_CUTS)):
                n += cuts[cut] <= level
            if level != 0:
                counts[n], knots[n], sizes[n], total = counts[n] + 1, knots[n] + level, sizes[n] + size, total + size
        used = 0
        for n in range(_KNOTS):
            if counts[n]:
                knots[used], sizes[used], used = knots[n] / counts[n], sizes[n] / counts[n], used + 1
        if used > 1 and sizes[used - 1] > sizes[used - 2]:
            # The highest values move the most, and beyond the last range they go on doing so.
            knots[used] = knots[used - 1] + _FAR * (knots[used - 1] - knots[used - 2])
            sizes[used], used = sizes[used - 1] + _FAR * (sizes[used - 1] - sizes[used - 2]), used + 1
        least = _FLOOR * total / paths if total > 0 else 1.0
        fit[_FIRST_SIZE] = max(sizes[0], least)
        for n in range(_KNOTS):
            fit[n] = knots[min(n, max(used - 1, 0))]
            if 0 < n < used:
                fit[_SLOPES + n - 1] = (max(sizes[n], least) - max(sizes[n - 1], least)) / (knots[n] - knots[n - 1])
        for path in range(levels.shape[1]):
            level, size = levels[row, path], fit[_FIRST_SIZE]
            for n in range(_KNOTS - 1):
                size += fit[_SLOPES + n] * (min(max(level, fit[n]), fit[n + 1]) - fit[n])
            ratios[row, path] = changes[row, path] / size if level != 0 else np.inf


@inline
def _change(column: int, start: int, end: int, first: int, value: np.ndarray, cashflow: np.ndarray) -> Lanes:
    """From one row to a later one, with the flows between."""
    ring = value.shape[1]
    change = load(value, (column, end % ring, first)) - load(value, (column, start % ring, first))
    for row in range(start + 1, end + 1):
        change += load(cashflow, (column, row % ring, first))
    return change


@kernel
def _find_changes(column: int, starts: Ints, ends: Ints, value: np.ndarray, cashflow: np.ndarray, out: Floats) -> None:
    for row in range(len(starts)):
        for first in range(0, out.shape[1], LANES):
            store(out, (row, first), _change(column, starts[row], ends[row], first, value, cashflow))


@routine
def _margins(fit: Floats, levels: np.ndarray, state: MarginState) -> None:
    """Put the margins held and posted, before any threshold, in the room."""
    lanes = state.fit_by_lane
    even = load(lanes, FIT_SIZE) == 0.0
    for n in range(FIT_SIZE):
        store(lanes, n, where(even, fit[0, n], fit[1, n]))
    for first in range(0, len(levels), LANES):
        level, size = load(levels, first), load(lanes, _FIRST_SIZE)
        for n in range(_KNOTS - 1):
            size += load(lanes, _SLOPES + n) * (min(max(level, load(lanes, n)), load(lanes, n + 1)) - load(lanes, n))
        for side in range(2):
            margin = where(level == 0.0, load(lanes, _LAPSED + side), size * load(lanes, _QUANTILES + side))
            store(state.room, (at.MARGIN_HELD + side, first), margin)


def lane_room() -> Floats:
    """For `MarginState.fit_by_lane`: a fit by lane, and then each lane's parity."""
    return np.tile(np.arange(LANES) % 2.0, (FIT_SIZE + 1, 1))


@routine
def conditional_margins(fit: Floats, account: Any, levels: np.ndarray, state: MarginState) -> None:
    """Put the margins held and posted in the room, for a tile of paths with these values on the day of the call."""
    _margins(fit, levels, state)
    for first in range(0, len(levels), LANES):
        for row in (at.MARGIN_HELD, at.MARGIN_POSTED):
            posts = 1.0 if row == at.MARGIN_HELD or account.we_post_margin else 0.0
            store(state.room, (row, first), posts * max(load(state.room, (row, first)) - account.margin_threshold, 0.0))


@routine
def count_exceeded(
    fit: Floats,
    column: int,
    called: int,
    row: int,
    start: int,
    stop: int,
    ragged: bool,
    value: np.ndarray,
    cashflow: np.ndarray,
    state: MarginState,
) -> int:
    """The paths of a tile whose change from the row `called` to `row` was above the margin before its threshold."""
    _margins(fit, value[column, called % value.shape[1], start:stop], state)
    exceeded = 0
    for first in range(start, stop, LANES):
        above = _change(column, called, row, first, value, cashflow) > load(state.room, (at.MARGIN_HELD, first - start))
        exceeded += count(above & (load(state.live, 0) > 0.0) if ragged and first + LANES == stop else above)
    return exceeded
