"""Dynamic initial margin: a quantile of the change in value, conditional on each path's own risk.

A path's deltas and gammas to the factors give the quantile that a normal move would bring. The margin is that times
a multiplier: the day's quantile, over the paths, of the true change over it. So no distribution is assumed. Paths
are in classes by their share of gamma, which shapes the tail. Those with little risk or none, as where an option has
lapsed, are classes apart: pooled, they would decide the margin of the paths that matter.
Even paths use the fit on odd ones and the reverse, which keeps the back-tests out of sample.
"""

from statistics import NormalDist

import numpy as np

from gridlmm.arrays import Floats, Ints, Singles
from gridlmm.risk import im_kernel as compiled
from gridlmm.risk import margin_tables as at
from gridlmm.risk.im_back_test import BackTest
from gridlmm.risk.im_kernel import (
    CUTS,
    DOWN,
    FIT_SIZE,
    RISKLESS,
    RISKLESS_CLASS,
    SLIGHT,
    SLIGHT_CLASS,
    SMALL,
    SMALL_CLASS,
    UP,
)
from gridlmm.simd.lanes import aligned, padded
from gridlmm.valuation.pass_kernel import Cubes

TRAINING_PATHS = 8192
FEWEST_PATHS = 256
_GAMMA_CUTS = np.array([-0.54, -0.34, -0.19, 0.19, 0.34, 0.54], np.float32)  # of curvature over the size of risk
_RISKLESS, _SLIGHT, _SMALL = 1e-7, 1e-3, 0.25  # of the mean size
_FEWEST_BEYOND = 1.5  # paths beyond the quantile, for a class to have a multiplier of its own
_TESTED_DAYS, _TEST_EVERY = 100, 5  # of more days than that, one in so many is back-tested


class MarginFit:
    """The fits for the changes from the rows `starts` to the rows `ends` of one column, made as those rows come by.

    `times` are the years to every row.
    """

    def __init__(self, column: int, confidence: float, starts: Ints, ends: Ints, times: Floats) -> None:
        self._column, self._confidence, self._starts, self._ends = column, confidence, starts, ends
        self.look_back = int((ends - starts).max(initial=0))
        self.fits = np.zeros((len(times), 2, FIT_SIZE), np.float32)
        self.fits[starts, :, compiled.YEARS] = (times[ends] - times[starts])[:, None]
        self.fits[..., compiled.ONE_SIDED] = max(NormalDist().inv_cdf(confidence), 1.0)
        self.fits[..., compiled.TWO_SIDED] = NormalDist().inv_cdf((1 + confidence) / 2)
        self._every = _TEST_EVERY if len(starts) > _TESTED_DAYS else 1
        self.back_test = BackTest.empty()

    def take(self, cubes: Cubes, rows: range, paths: int) -> None:
        """From rings that have just received `rows`."""
        due, rings = (
            range(*np.searchsorted(self._ends, [rows.start, rows.stop])),
            (cubes.value, cubes.cashflow, cubes.risk),
        )
        if not due:
            return
        features, starts = aligned((len(due), compiled.FEATURES, padded(paths)), np.float32), self._starts[due]
        for out, start, end in zip(features, starts, self._ends[due], strict=True):
            compiled.fill_features(self.fits[start, 0], self._column, start, end, *rings, out)
        for half in (0, 1):
            others = np.ascontiguousarray(features[..., 1 - half : paths : 2].swapaxes(0, 1))
            self.fits[starts, half, RISKLESS:] = _fit(others, self._confidence, by_value=not len(cubes.risk.rate))[
                :, RISKLESS:
            ]
        for number, own in zip(due, features, strict=True):
            if number % self._every == 0:
                self._test(number, own[compiled.SIZE, :paths], cubes)

    def _test(self, number: int, sizes: Singles, cubes: Cubes) -> None:
        start, risk, column = self._starts[number], cubes.risk, self._column
        state = compiled.MarginRoom(aligned((at.ROOM_ROWS, cubes.value.shape[2]), np.float32), compiled.lane_room())
        compiled.fill_back_test(
            self.fits[start], column, start, self._ends[number], cubes.value, cubes.cashflow, risk, state
        )
        risky, slot = np.flatnonzero(sizes > self.fits[start, :, RISKLESS].max()), start % cubes.value.shape[1]
        margins, known = state.room[at.MARGIN_HELD, risky], len(risk.rate) > 0
        self.back_test.add(
            state.room[at.OWING, risky] > margins,
            margins,
            # The deflator's fall over the period stands in for the rate.
            risk.rate[slot, risky]
            if known
            else cubes.discount[slot, risky] / cubes.discount[self._ends[number] % len(cubes.discount), risky],
            risk.exercised[column, slot, risky] > 0 if known else None,
        )


def _fit(features: Singles, confidence: float, *, by_value: bool) -> Singles:
    """From `features` (FEATURES, days, paths)."""
    keys, sizes = features[compiled.KEY], features[compiled.SIZE]
    fits = np.zeros((len(keys), FIT_SIZE), np.float32)
    shares = [_RISKLESS, _SLIGHT, _SLIGHT if by_value else _SMALL]
    fits[:, [RISKLESS, SLIGHT, SMALL]] = sizes.mean(axis=1, dtype=np.float64)[:, None] * shares
    risky, material, large = (sizes > fits[:, limit, None] for limit in (RISKLESS, SLIGHT, SMALL))
    level, counts = np.array([confidence]), material.sum(axis=1)
    fits[:, CUTS:UP] = _GAMMA_CUTS
    if by_value:  # in as many equal ranges as can have multipliers of their own
        ranges = np.clip(counts * (1 - confidence) // (1.1 * _FEWEST_BEYOND), 1, SMALL_CLASS)[:, None]
        levels = np.arange(1, SMALL_CLASS) / ranges
        fits[:, CUTS:UP] = np.where(levels < 1, _quantiles(keys, material, levels), np.inf)
    classes = sum((keys > cuts[:, None]).view(np.int8) for cuts in fits[:, CUTS:UP].T)
    classes = np.where(large, classes, np.where(material, SMALL_CLASS, SLIGHT_CLASS))
    sides = (fits[:, UP:DOWN], features[compiled.RISE], 1), (fits[:, DOWN:], features[compiled.FALL], -1)
    for multipliers, ratios, _ in sides:
        multipliers[:, :RISKLESS_CLASS] = np.where(
            counts[:, None] > 0, _quantiles(ratios, material, level), not by_value
        )
    for number in range(RISKLESS_CLASS):
        members = risky & (classes == number)
        own = members.sum(axis=1)
        apart = (own * (1 - confidence) >= _FEWEST_BEYOND) & ((own < counts) | (number == SLIGHT_CLASS))
        for multipliers, ratios, _ in sides if apart.any() else ():
            multipliers[apart, number] = _quantiles(ratios[apart], members[apart], level)[:, 0]
    some = ~risky.all(axis=1)
    for multipliers, _, sign in sides if some.any() else ():
        multipliers[some, RISKLESS_CLASS] = _quantiles(sign * features[compiled.SURPRISE, some], ~risky[some], level)[
            :, 0
        ]
    return fits


def _quantiles(values: Singles, chosen: np.ndarray, levels: Floats) -> Floats:
    """Of each row's `chosen` values, or 0. By Weibull's rule, another path exceeds them as often as it should."""
    values, counts = np.sort(np.where(chosen, values, np.float32(np.inf))), chosen.sum(axis=1, keepdims=True)
    last = np.maximum(counts - 1, 0)
    places = np.clip((counts + 1) * levels - 1, 0, last)
    below = places.astype(np.int64)
    low, high = (
        np.where(counts > 0, np.take_along_axis(values, n, 1), 0) for n in (below, np.minimum(below + 1, last))
    )
    return np.asarray(low + (places - below) * (high - low))
