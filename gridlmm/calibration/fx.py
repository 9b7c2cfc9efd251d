"""An exchange rate's volatility, fitted to at-the-money options with the rates' part allowed for."""

import logging
from dataclasses import replace

import numpy as np

from gridlmm.arrays import Floats
from gridlmm.model.cross_currency import CrossCurrency, FxVolatility
from gridlmm.model.fx_variance import PATHS, forward_variance, missed_variances

log = logging.getLogger(__name__)

_PATHS_BY_TURN = (0, PATHS // 8, PATHS // 8, PATHS)  # the first turn has the formula alone
_TOLERANCE = 0.0025  # in volatility
_A_FEW_DAYS = 0.02  # years


def fit_fx_volatility(model: CrossCurrency, code: str, expiries: Floats, quotes: Floats) -> tuple[FxVolatility, Floats]:
    """sigma, and the model's volatility for each quote, which is NaN past the model's end.

    sigma steps on the expiries. A forward's variance is a quadratic in the latest step, so the steps follow one from
    another. Simulation then says what the formula misses, and they are found again.
    """
    pair, every = (code, model.codes[0]), model.timeline.times
    reach = min(model.given[each].evolver.model.tenor_times[-1] for each in pair)
    last_day = int(np.searchsorted(every, reach + 1e-9)) - 1
    days, rows = np.unique(np.searchsorted(every, expiries - 1e-9).clip(1, last_day), return_inverse=True)
    times, within = every[days], every[days].clip(expiries[0], expiries[-1])
    targets = np.interp(within, expiries, quotes**2 * expiries) / within * times
    model = _with_volatility(model, code, FxVolatility(np.r_[0, days[:-1]], np.zeros(len(days))))
    missed = np.zeros(len(days))
    for paths in _PATHS_BY_TURN:
        if paths:
            missed = missed_variances(model, pair, days, np.ones(len(days)), paths)
        for step, (time, target) in enumerate(zip(times, targets - missed, strict=True)):
            model = _with_step(model, pair, step, time, target)
    variances = np.array([forward_variance(model, pair, time).total for time in times]) + missed
    fitted = np.where(expiries < reach + _A_FEW_DAYS, np.sqrt(variances / times)[rows], np.nan)
    for place in np.flatnonzero(np.abs(fitted - quotes) > _TOLERANCE):
        log.warning(
            "The FX option on %s that expires in %.3g years is quoted at %.2f%%, and the model gives %.2f%%. "
            "The curves' own volatility and the earlier quotes leave no room for it.",
            *(code, expiries[place], 100 * quotes[place], 100 * fitted[place]),
        )
    return model.given[code].fx_volatility, fitted


def _with_volatility(model: CrossCurrency, code: str, sigma: FxVolatility) -> CrossCurrency:
    return replace(model, given={**model.given, code: replace(model.given[code], fx_volatility=sigma)})


def _with_step(model: CrossCurrency, pair: tuple[str, str], step: int, expiry: float, variance: float) -> CrossCurrency:
    """With the level for that step that gives this variance, or that comes nearest."""

    def stepped(level: float) -> CrossCurrency:
        days, levels = model.given[pair[0]].fx_volatility
        return _with_volatility(model, pair[0], FxVolatility(days, np.r_[levels[:step], level, levels[step + 1 :]]))

    down, constant, up = (forward_variance(stepped(sigma), pair, expiry).total for sigma in (-1.0, 0.0, 1.0))
    square, linear = (up + down) / 2 - constant, (up - down) / 2
    root = np.sqrt(max(linear**2 - 4 * square * (constant - variance), 0))
    return stepped(max((root - linear) / (2 * square), 0.0))
