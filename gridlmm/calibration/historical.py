"""Volatilities and factors from a history of curves."""

import logging
from dataclasses import replace

import numpy as np
import scipy

from gridlmm.arrays import Floats
from gridlmm.calibration.correlation import factors, source_of
from gridlmm.calibration.covariance import Sample, sample
from gridlmm.calibration.setup import Calibration, Setup
from gridlmm.messages import quietly

log = logging.getLogger(__name__)

_LONG = 4.05  # years
_SMOOTHING = 0.2
_QUARTER = 63
_LARGE_EXCESS = 0.1


def historical_model(setup: Setup) -> Calibration:
    """Principal components of daily log changes in shifted forwards, stationary in time to reset.

    Rows are rescaled, so that each forward keeps its whole historical volatility with any number of factors, but for
    the long ones, which give the long rates theirs. Under CEV that is the local volatility at today's level.
    """
    history = sample(setup)
    shape = factors(setup, history, "factors")
    volatilities = history.on_model(setup, (history.volatilities * _long_scales(setup, history))[:, None])[:, :, 0]
    _warn_of_the_short_rate(setup, history, volatilities[0, :, None] * shape.directions[0])
    lowest, highest = float(volatilities.min()), float(volatilities.max())
    if not setup.alpha:
        log.info("Historical volatilities: %.0f to %.0f bp a year", 1e4 * lowest, 1e4 * highest)
        return shape.calibration(setup, volatilities, {})
    log.info("Historical volatilities of L + shift: %.1f%% to %.1f%%", 100 * lowest, 100 * highest)
    if highest > 1:
        log.warning(
            "A historical volatility of %.0f%% suggests rates close to -model.shift: try a larger shift.",
            100 * highest,
        )
    levels = setup.forwards[setup.cells[1]] + setup.shift
    return shape.calibration(setup, volatilities * levels ** (1 - setup.alpha), {})


def _warn_of_the_short_rate(setup: Setup, history: Sample, loadings: Floats) -> None:
    """The accruing forward moves with the next one, where a history's is calmer. `loadings` are today's."""
    last = int(np.argmin(np.abs(history.ends - 1)))
    if not 0.5 <= history.ends[last] <= min(2, setup.tenor_times[-1]) + 0.01:
        return
    edges = np.r_[0, history.ends[: last + 1]]
    overlaps = (
        np.diff(np.clip(setup.tenor_times, edges[:-1, None], edges[1:, None]), axis=1)
        * history.levels[: last + 1, None]
    )
    own = overlaps.sum(axis=1)
    excess = (
        np.linalg.norm(overlaps.sum(axis=0) @ loadings)
        / np.sqrt(own @ history.covariance[: last + 1, : last + 1] @ own)
        - 1
    )
    if excess > _LARGE_EXCESS:
        log.warning(
            "The model's %.3g-year rate is %.0f%% more volatile than the history's, as its first forward moves with "
            "the next. That overstates exposure to the rates of the coming year.",
            *(history.ends[last], 100 * excess),
        )


def _long_scales(setup: Setup, history: Sample) -> Floats:
    """For the history's forwards, such that the model's long zero rates are as volatile as the history's.

    Much of a forward's own variance is noise in two quotes, which cancels in the next forward. A few factors, or
    interpolation, make that variance common to all, and so a fifth too much for a 30-year rate.
    """
    long = history.ends > _LONG
    if not long.any() or source_of(setup, "factors") not in ("factors", "history"):
        return np.ones(len(long))
    days = _QUARTER * np.arange(round(4 * history.ends[-1]) + 1)
    quarterly = replace(setup, tenor_days=days, alpha=0.0)  # whatever the model's own reach, and today's rates
    with quietly():
        directions = factors(quarterly, history, "factors").directions[0]
    edges, times = np.r_[0, history.ends], quarterly.tenor_times
    # Years of each quarter in each of the history's forwards, and so each zero rate's exposure to both
    overlaps = np.diff(np.clip(times, edges[:-1, None], edges[1:, None]), axis=1) * history.levels[:, None]
    exposures, own = np.cumsum(overlaps, axis=0)[long], np.tril(np.ones((len(long),) * 2))[long] * overlaps.sum(axis=1)
    wanted, middles = np.sqrt(np.einsum("ri,ij,rj->r", own, history.covariance, own)), (times[1:] + times[:-1]) / 2

    def scales(logs: Floats) -> Floats:
        return np.concatenate([np.ones((~long).sum()), np.exp(logs)])

    def errors(logs: Floats) -> Floats:
        volatilities = np.interp(middles, history.middles, history.volatilities * scales(logs))
        reached = np.linalg.norm(exposures * volatilities @ directions, axis=1)
        return np.concatenate([np.log(reached / wanted), _SMOOTHING * np.diff(np.log(scales(logs)))])

    return scales(scipy.optimize.least_squares(errors, np.zeros(long.sum())).x)
