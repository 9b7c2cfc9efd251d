"""An exchange rate's volatility, fitted to at-the-money options with the rates' part allowed for."""

import logging
from dataclasses import replace

import numpy as np

from gridlmm.arrays import Floats
from gridlmm.model.cross_currency import CrossCurrency
from gridlmm.model.fx_variance import PATHS, forward_variance, missed_variances

log = logging.getLogger(__name__)

_PATHS_BY_TURN = (0, PATHS // 8, PATHS // 8, PATHS)  # the first turn has the formula alone
_TOLERANCE = 0.0025  # in volatility


def _with_volatility(model: CrossCurrency, code: str, by_period: Floats) -> CrossCurrency:
    return replace(model, given={**model.given, code: replace(model.given[code], fx_volatility=by_period)})


def fit_fx_volatility(model: CrossCurrency, code: str, expiries: Floats, quotes: Floats) -> tuple[Floats, Floats]:
    """sigma in each period, and the model's volatility for each quote.

    sigma steps on the tenor dates nearest to the expiries. A forward's variance is a quadratic in the latest step, so
    the steps follow one from another. Simulation then says what the formula misses, and they are found again.
    """
    pair, tenor_days = (code, model.codes[0]), model.timeline.tenor_days
    tenor_times = model.timeline.times[tenor_days]
    reach = min(model.given[each].evolver.model.tenor_times[-1] for each in pair)
    usable = tenor_times[1 : np.searchsorted(tenor_times, reach + 1e-9)]
    knots = np.unique(np.abs(usable - expiries[:, None]).argmin(axis=1)) + 1
    times = tenor_times[knots]
    within = times.clip(expiries[0], expiries[-1])
    targets = np.interp(within, expiries, quotes**2 * expiries) / within * times
    missed = np.zeros(len(knots))
    for paths in _PATHS_BY_TURN:
        if paths:
            missed = missed_variances(model, pair, tenor_days[knots], np.ones(len(knots)), paths)
        for start, time, target in zip([0, *knots[:-1]], times, targets - missed, strict=True):
            model = _with_step(model, pair, start, time, target)
    implied = np.array([forward_variance(model, pair, expiry).total for expiry in expiries.clip(max=times[-1])])
    fitted = np.sqrt((implied + np.interp(expiries, [0, *times], [0, *missed])) / expiries.clip(max=times[-1]))
    _warn_of_misses(code, expiries, quotes, fitted, tenor_times[1])
    return model.given[code].fx_volatility, fitted


def _with_step(
    model: CrossCurrency, pair: tuple[str, str], start: int, expiry: float, variance: float
) -> CrossCurrency:
    """With the sigma from period `start` on that gives this variance, or that comes nearest."""

    def stepped(sigma: float) -> CrossCurrency:
        by_period = model.given[pair[0]].fx_volatility.copy()
        by_period[start:] = sigma
        return _with_volatility(model, pair[0], by_period)

    down, constant, up = (forward_variance(stepped(sigma), pair, expiry).total for sigma in (-1.0, 0.0, 1.0))
    square, linear = (up + down) / 2 - constant, (up - down) / 2
    root = np.sqrt(max(linear**2 - 4 * square * (constant - variance), 0))
    return stepped(max((root - linear) / (2 * square), 0.0))


def _warn_of_misses(code: str, expiries: Floats, quotes: Floats, fitted: Floats, first_period: float) -> None:
    worst = int(np.abs(fitted - quotes).argmax())
    if abs(fitted[worst] - quotes[worst]) > _TOLERANCE:
        cause = (
            "The volatility steps only on tenor dates: shorten model.tenor, or set model.dates."
            if expiries[worst] < 4 * first_period
            else "The curves' own volatility and the earlier quotes leave no room for it."
        )
        log.warning(
            "The FX option on %s that expires in %.3g years is quoted at %.2f%%, and the model gives %.2f%%. %s",
            *(code, expiries[worst], 100 * quotes[worst], 100 * fitted[worst], cause),
        )
