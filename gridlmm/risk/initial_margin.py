"""Dynamic initial margin: a quantile of the change in value, conditional on each path, by regression.

The size of the change is regressed on the netting set's value, and the quantiles are those of the change over
that size, so no distribution is assumed. Even paths use the fit on odd ones and the reverse, which keeps the
back-test out of sample.
"""

from typing import NamedTuple

import numpy as np

from gridlmm.arrays import Floats, Ints
from gridlmm.risk.agreement import Agreement

TRAINING_PATHS = 8192
FEWEST_PATHS = 256
_CUTS = (0.02, 0.1, 0.25, 0.5, 0.75, 0.9, 0.98)  # quantiles of the value that bound the ranges
_FEWEST_TO_A_RANGE = 20
_FLOOR = 0.001  # of the mean size: the fit's least value


class Margins(NamedTuple):
    amounts: Floats  # (2, reported days, paths): held and posted, after the threshold
    exceeded: Floats  # (reported days, paths): 1 where the change was above the margin before the threshold


class InitialMargin:
    """Fitted on the cubes (days, paths) of a simulation's first paths."""

    def __init__(
        self, agreement: Agreement, days: Ints, reported: Ints, value: np.ndarray, cashflow: np.ndarray
    ) -> None:
        self._terms = terms = agreement.terms
        called = agreement.last_calls(reported)[0]
        self._starts = np.searchsorted(days, called)
        self._ends = np.searchsorted(days, np.minimum(called + terms.im_days, reported[-1]))
        self._fits = []
        for row in range(len(reported)):
            level, change = self._observe(row, value, cashflow)
            self._fits.append(
                [_fit_both(level[1 - fold :: 2], change[1 - fold :: 2], terms.im_level) for fold in (0, 1)]
            )

    def _observe(self, row: int, value: np.ndarray, cashflow: np.ndarray) -> tuple[Floats, Floats]:
        start, end = self._starts[row], self._ends[row]
        level = value[start].astype(np.float64)
        return level, value[end] - level + cashflow[start + 1 : end + 1].sum(axis=0, dtype=np.float64)

    def __call__(self, value: np.ndarray, cashflow: np.ndarray) -> Margins:
        amounts, exceeded = (
            np.empty((2, len(self._fits), value.shape[1])),
            np.empty((len(self._fits), value.shape[1])),
        )
        for row, fits in enumerate(self._fits):
            level, change = self._observe(row, value, cashflow)
            for fold, (lapsed, live) in enumerate(fits):
                own = level[fold::2]
                amounts[:, row, fold::2] = np.where(own == 0, lapsed(own[:1] * 0), live(own))
            exceeded[row] = change > amounts[0, row]
        amounts = np.maximum(amounts - self._terms.im_threshold, 0)
        if self._terms.kind == "one_way":
            amounts[1] = 0
        return Margins(amounts, exceeded)


class _Fit(NamedTuple):
    knots: Floats
    sizes: Floats
    quantiles: Floats  # up and down, of the change over its size

    def __call__(self, level: Floats) -> Floats:
        return np.asarray(self.quantiles[:, None] * np.interp(level, self.knots, self.sizes))


def _fit_both(level: Floats, change: Floats, confidence: float) -> tuple[_Fit, _Fit]:
    """For the paths whose value is exactly zero, where trades have lapsed, and for the others.

    Pooled, the lapsed paths would fill the confidence level and leave the others with too little margin.
    """
    parts = (part if part.any() else ~part for part in (level == 0, level != 0))
    lapsed, live = (_fit(level[part], change[part], confidence) for part in parts)
    return lapsed, live


def _fit(level: Floats, change: Floats, confidence: float) -> _Fit:
    """A linear spline through the means of some ranges of the value, flat below the lowest."""
    sizes, ordered = np.abs(change), np.sort(level)
    cuts = [
        rank
        for share in _CUTS
        if _FEWEST_TO_A_RANGE <= (rank := int(share * len(level))) <= len(level) - _FEWEST_TO_A_RANGE
    ]
    _, ranges = np.unique(np.searchsorted(ordered[cuts], level, side="right"), return_inverse=True)
    knots, means = (np.bincount(ranges, part) / np.bincount(ranges) for part in (level, sizes))
    if len(means) > 1 and means[-1] > means[-2]:
        # The highest values move the most, and beyond the last knot they go on doing so.
        knots, means = (np.r_[part, part[-1] + 100 * (part[-1] - part[-2])] for part in (knots, means))
    means = np.maximum(means, _FLOOR * sizes.mean() or 1.0)
    lower, upper = np.quantile(change / np.interp(level, knots, means), [1 - confidence, confidence], method="weibull")
    return _Fit(knots, means, np.maximum([upper, -lower], 0))
