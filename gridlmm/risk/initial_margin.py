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
_KNOTS = (0.02, 0.25, 0.5, 0.75, 0.98)
_FLOOR = 0.05  # of the mean size: the fit's least value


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
            self._fits.append([_fit(level[1 - fold :: 2], change[1 - fold :: 2], terms.im_level) for fold in (0, 1)])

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
            for fold, fit in enumerate(fits):
                amounts[:, row, fold::2] = fit.quantiles[:, None] * fit.size(level[fold::2])
            exceeded[row] = change > amounts[0, row]
        amounts = np.maximum(amounts - self._terms.im_threshold, 0)
        if self._terms.kind == "one_way":
            amounts[1] = 0
        return Margins(amounts, exceeded)


class _Fit(NamedTuple):
    knots: Floats
    sizes: Floats
    quantiles: Floats

    def size(self, level: Floats) -> Floats:
        return np.asarray(np.interp(level, self.knots, self.sizes))


def _fit(level: Floats, change: Floats, confidence: float) -> _Fit:
    """A linear spline through the means of equally likely ranges of the value, flat beyond the extremes."""
    order = np.argsort(level, kind="stable")
    edges = (np.array([0, *_KNOTS, 1]) * len(level)).astype(int)[:-1]
    counts, sizes = np.diff(edges, append=len(level)), np.abs(change)
    knots, means = (np.add.reduceat(part[order], edges) / counts for part in (level, sizes))
    if not sizes.any() or (np.diff(knots) <= 0).any():
        knots, means = np.zeros(1), np.full(1, sizes.mean() or 1.0)
    elif means[-1] > means[-2]:
        # The highest values move the most, and beyond the last knot they go on doing so.
        reach = 100 * (knots[-1] - knots[-2])
        knots, means = (
            np.r_[knots, knots[-1] + reach],
            np.r_[means, means[-1] + 100 * (means[-1] - means[-2])],
        )
    fit = _Fit(knots, np.maximum(means, _FLOOR * sizes.mean()), np.zeros(2))
    lower, upper = np.quantile(change / fit.size(level), [1 - confidence, confidence], method="weibull")
    return fit._replace(quantiles=np.maximum([upper, -lower], 0))
