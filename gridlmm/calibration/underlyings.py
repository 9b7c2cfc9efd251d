"""The rates that quoted options are written on, and their variance in the model."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridlmm.arrays import Floats, Ints
from gridlmm.calibration.setup import Setup
from gridlmm.dates.day_counts import year_fractions
from gridlmm.errors import InputError
from gridlmm.formulas.swaptions import Weights, forward_swap

# A swap's start and fixed payment days. A caplet's rate is that of a swap with one period.
Dates = tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Underlyings:
    """n swap rates, each with an option at its start.

    Attributes:
        start, end: business days.
        rate, annuity: under the market's day count.
        scale: the market's rate over the same rate in model years, such as 360/365.
        weights: d(rate / scale) / dL_i, shape (n, N).
        schedules: each one's start and fixed payment days, and the market's accruals between them.
    """

    start: Ints
    end: Ints
    expiry: Floats
    length: Floats
    rate: Floats
    annuity: Floats
    scale: Floats
    weights: Floats
    schedules: Sequence[tuple[Ints, Floats]]


def underlyings(setup: Setup, swaps: Sequence[Dates], day_count: str, weights: Weights = "hull_white") -> Underlyings:
    clock = setup.clock
    discount = None if setup.discount_curve is None else setup.discount_curve.discount
    rows, schedules = [], []
    for dates in swaps:
        days = np.array(dates)
        times = clock.times(days)
        accruals = np.diff(times)
        if clock.has_calendar:
            accruals = year_fractions(day_count, clock.serials(days[:-1]), clock.serials(days[1:]))
        length = times[-1] - times[0]
        scale = length / accruals.sum()
        swap = forward_swap(
            setup.tenor_times,
            setup.forwards,
            times,
            accruals=accruals * scale,
            weights=weights,
            projection=setup.curve.discount,
            discount=discount,
        )
        if setup.alpha and swap.rate + setup.shift <= 0:
            raise InputError(
                f"The quoted rate from {times[0]:.4g} to {times[-1]:.4g} years is {swap.rate:.3%}, at or "
                f"below -model.shift. Set model.shift={np.ceil((0.005 - swap.rate) * 100) / 100:g}."
            )
        schedules.append((days, accruals))
        rows.append(
            (
                days[0],
                days[-1],
                times[0],
                length,
                swap.rate * scale,
                swap.annuity / scale,
                scale,
                swap.weights,
            )
        )
    start, end, expiry, length, rate, annuity, scale, slopes = map(np.array, zip(*rows, strict=True))
    return Underlyings(start, end, expiry, length, rate, annuity, scale, slopes, schedules)


class Variance:
    """sigma^2 x expiry of each underlying, as a function of the forwards' volatilities (N, N).

    It is the sum over periods p of span_p |sum_i x_i volatility[p, i] direction[p, i]|^2, with Hull and
    White's x_i. An expiry inside period j takes a share of that period, in which forward j still diffuses.
    """

    def __init__(self, setup: Setup, rates: Underlyings, directions: Floats, alpha: float | None = None):
        alpha = setup.alpha if alpha is None else alpha
        levels = (rates.rate / rates.scale + setup.shift)[:, None] ** alpha
        self.exposures = rates.weights * (setup.forwards + setup.shift) ** alpha / levels
        self.periods = int(np.searchsorted(setup.tenor_days, rates.start.max()))
        self.spans = np.diff(np.minimum(setup.tenor_times[: self.periods + 1], rates.expiry[:, None]))
        if np.count_nonzero(self.exposures, axis=1).max() == 1:
            directions = np.ones((setup.size, setup.size, 1))  # correlation plays no part
        self.directions = directions[: self.periods]

    def loadings(self, volatilities: Floats, rows: slice = slice(None)) -> Floats:
        """The underlyings' own loadings times the root of each span, shape (periods, n, factors)."""
        exposures = self.exposures[rows]
        used = np.flatnonzero(exposures.any(axis=0))
        band = slice(used[0], used[-1] + 1)
        forwards = volatilities[: self.periods, band, None] * self.directions[:, band]
        return np.asarray(exposures[:, band] @ forwards * np.sqrt(self.spans[rows]).T[:, :, None])

    def __call__(self, volatilities: Floats) -> Floats:
        return np.asarray((self.loadings(volatilities) ** 2).sum(axis=(0, 2)))

    def slopes(self, volatilities: Floats, changes: Sequence[Floats]) -> Floats:
        """The derivatives along k `changes` (N, N) in the volatilities, shape (n, k)."""
        own = 2 * self.loadings(volatilities)
        return np.stack([np.einsum("pnf,pnf->n", own, self.loadings(change)) for change in changes], axis=1)

    def log_slopes(self, volatilities: Floats, bases: Sequence[Any]) -> Floats:
        """The derivatives by k parameters, (n, k), where sparse `bases[p]` (k, N) is d ln volatility[p]."""
        own = 2 * self.loadings(volatilities) * np.sqrt(self.spans).T[:, :, None]
        exposures = np.ascontiguousarray(self.exposures.T)
        total = np.zeros((bases[0].shape[0], len(self.spans)))
        for period in range(self.periods):
            forwards = volatilities[period, :, None] * self.directions[period]
            total += bases[period] @ (exposures * (forwards @ own[period].T))
        return total.T
