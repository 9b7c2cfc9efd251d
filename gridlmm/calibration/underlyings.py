"""The rates that quoted options are written on, and their variance in the model."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from gridlmm.arrays import Floats, Ints
from gridlmm.calibration.setup import Setup
from gridlmm.curves.curve import Curve
from gridlmm.curves.index_curves import own_curve
from gridlmm.dates.day_counts import year_fractions
from gridlmm.dates.indexes import TERM, Index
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
        gearing, basis: on its own index, the rate is `gearing` times the one on the model's curve, plus `basis`.
        model_time, quoted_time: the years over which a constant volatility acts, in the model and in a quote. They
            are `expiry`, but for an overnight caplet, which is `in_arrears`: its volatility decays through its period.
        scale: `gearing` times the market's rate over the same rate in model years, such as 360/365.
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
    gearing: Floats
    basis: Floats
    model_time: Floats
    quoted_time: Floats
    index: Index
    in_arrears: bool


def underlyings_on(
    setup: Setup, index: Index, *, caplets: bool, weights: Weights = "hull_white"
) -> Callable[[Sequence[Dates]], Underlyings]:
    """How to make the rates of caplets, or of swaptions, on this index."""
    return partial(_underlyings, setup, index, caplets, weights)


def _underlyings(setup: Setup, index: Index, caplets: bool, weights: Weights, swaps: Sequence[Dates]) -> Underlyings:
    clock, usual = setup.clock, setup.clock.conventions_of(index)
    discount = None if setup.discount_curve is None else setup.discount_curve.discount
    rows, schedules = [], []
    for dates in swaps:
        days = np.array(dates)
        times = clock.times(days)
        accruals = np.diff(times)
        if clock.has_calendar:
            day_count = usual.day_count if caplets else usual.fixed_day_count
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
        modelled, annuity = swap.rate * scale, swap.annuity / scale
        rate, gearing = (modelled, 1.0) if index == TERM else _on_own_index(setup, index, times, accruals, caplets)
        basis = rate - gearing * modelled
        rows.append((days[0], days[-1], times[0], length, rate, gearing, basis, annuity, gearing * scale, swap.weights))
    start, end, expiry, length, rates, gearings, bases, annuities, scales, slopes = map(
        np.array, zip(*rows, strict=True)
    )
    in_arrears = caplets and index.overnight
    model_time = expiry + length / 3 * in_arrears
    quoted_time = expiry + length if in_arrears and setup.overnight_variance != "decay" else model_time
    return Underlyings(
        start=start,
        end=end,
        expiry=expiry,
        length=length,
        rate=rates,
        gearing=gearings,
        basis=bases,
        annuity=annuities,
        scale=scales,
        weights=slopes,
        schedules=schedules,
        model_time=model_time,
        quoted_time=quoted_time,
        index=index,
        in_arrears=in_arrears,
    )


def _on_own_index(setup: Setup, index: Index, times: Floats, accruals: Floats, caplet: bool) -> tuple[float, float]:
    """The rate on the index's own curve and periods, and how much it moves with the same rate on the model's."""
    usual, resets = setup.clock.conventions_of(index), times
    tenor = None if index.overnight else index.tenor or usual.float_frequency
    if tenor and not caplet:
        resets = np.linspace(times[0], times[-1], max(round((times[-1] - times[0]) / tenor.years), 1) + 1)
    own = own_curve(setup.index_curves, replace(index, currency=index.currency or usual.currency, tenor=tenor))
    modelled = np.union1d(times[[0, -1]], np.clip(setup.tenor_times, times[0], times[-1]))

    def par_rates(curve: Curve, resets: Floats) -> Floats:
        """Today, and with every curve a little higher."""
        shifts = np.array([[0], [1e-4]])
        bonds = curve.discount(resets) * np.exp(-shifts * resets)
        paid, fixed = (
            (setup.discount_curve or setup.curve).discount(t[1:]) * np.exp(-shifts * t[1:]) for t in (resets, times)
        )
        return np.asarray(((bonds[:, :-1] / bonds[:, 1:] - 1) * paid).sum(axis=1) / (fixed @ accruals))

    rates = par_rates(own or setup.curve, resets)
    return float(rates[0]), float(np.diff(rates)[0] / np.diff(par_rates(setup.curve, modelled))[0])


class Variance:
    """sigma^2 x expiry of each underlying, as a function of the forwards' volatilities (N, N).

    It is the sum over periods p of span_p |sum_i x_i volatility[p, i] direction[p, i]|^2, with Hull and
    White's x_i. An expiry inside period j takes a share of that period, in which forward j still diffuses.
    In an overnight caplet's own period, time counts by the square of the share of that which is left.
    """

    def __init__(self, setup: Setup, rates: Underlyings, directions: Floats, alpha: float | None = None):
        alpha = setup.alpha if alpha is None else alpha
        levels = ((rates.rate - rates.basis) / rates.scale + setup.shift)[:, None] ** alpha
        self.exposures = rates.weights * (setup.forwards + setup.shift) ** alpha / levels
        self.periods = int(np.searchsorted(setup.tenor_days, (rates.end if rates.in_arrears else rates.start).max()))
        self.spans = np.diff(np.minimum(setup.tenor_times[: self.periods + 1], rates.expiry[:, None]))
        if rates.in_arrears:
            left = 1 - np.clip(
                (setup.tenor_times[: self.periods + 1] - rates.expiry[:, None]) / rates.length[:, None], 0, 1
            )
            self.spans -= np.diff(left**3) * rates.length[:, None] / 3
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
