"""The variance of a forward exchange rate, of which the two curves give a part."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy

from gridlmm.arrays import Floats, Ints
from gridlmm.formulas.vanilla import black
from gridlmm.model.cross_currency import CrossCurrency

PATHS, _AT_ONCE, _SEED = 2**17, 2**12, 0
_FURTHEST = 1.5  # standard deviations from the money, beyond which a simulated price says too little


class ForwardVariance(NamedTuple):
    """From each of `times` to the expiry, the covariances of three parts: the two sigmas', and each curve's.

    The log of the forward price of currency a in currency b has the volatility

        (sigma_a - sigma_b) - v_a + v_b,    v = sum of delta_i s_i / (1 + delta_i L_i)

    over the live forwards before the expiry, where s_i is the absolute volatility. The forwards are held at today's.
    """

    times: Floats
    parts: Floats  # (times, 3, 3)

    @property
    def total(self) -> float:
        return float(self.parts[0].sum())

    @property
    def of_rates(self) -> Floats:
        return np.asarray(self.parts[:, 1, 1] + self.parts[:, 2, 2])


def forward_variance(model: CrossCurrency, pair: tuple[str, str], expiry: float) -> ForwardVariance:
    sigmas = [model.given[code].fx_volatility for code in pair]
    steps = [model.timeline.times[sigma.days.clip(max=model.timeline.last_day)] for sigma in sigmas]
    curves = [model.given[code].evolver.model for code in pair]
    times = np.unique(np.concatenate([[expiry], *steps, *(curve.tenor_times for curve in curves)]).clip(max=expiry))
    shared = np.zeros((len(times) - 1, 3, len(model.correlation)))  # on the motions that are correlated
    covariances = np.zeros((len(times) - 1, 3, 3))
    for part, (code, curve, sign) in enumerate(zip(pair, curves, (1, -1), strict=True), 1):
        (place, fx_place), periods = model.places(code), np.searchsorted(curve.tenor_times, times[:-1], "right") - 1
        spans = np.diff(curve.tenor_times.clip(max=expiry))
        slopes = spans * np.abs(curve.forwards + curve.shift) ** curve.alpha / (1 + spans * curve.forwards)
        periods = periods.clip(max=curve.size - 1)  # an expiry may fall on its holiday, just past its end
        live = slopes * (np.arange(curve.size) > periods[:, None])
        bond = np.einsum("pi,pif->pf", live, curve.loadings[periods])
        shared[:, part, place] = -sign * bond[:, 0]
        covariances[:, part, part] = (bond[:, 1:] ** 2).sum(axis=1)
        if fx_place:
            rows = np.searchsorted(steps[part - 1], times[:-1], "right") - 1
            shared[:, 0, fx_place] = sign * sigmas[part - 1].levels[rows]
    covariances += shared @ model.correlation @ shared.transpose(0, 2, 1)
    left = np.cumsum((covariances * np.diff(times)[:, None, None])[::-1], axis=0)[::-1]
    return ForwardVariance(times, np.concatenate([left, np.zeros((1, 3, 3))]))


def _straddle(stdev: float, strike: float) -> float:
    """E|F - strike| for a lognormal F of mean 1."""
    return float(2 * black(1.0, strike, stdev) - (1 - strike))


def missed_variances(
    model: CrossCurrency, pair: tuple[str, str], days: Ints, strikes: Floats, paths: int = PATHS
) -> Floats:
    """For options that expire on these days, the variance that simulation implies less that of `forward_variance`.

    `strikes` are over the forward. The paths are the same in every study, and the control is the same option with
    today's curves in place of the simulated ones.
    """
    home = model.home
    given = {code: replace(own, evolver=own.inner) for code, own in model.given.items()}
    model = replace(model, given=given).with_home(replace(home.inner, seed=_SEED, sampler="antithetic"), home.inner)
    distinct, rows = np.unique(days, return_inverse=True)
    formulas = [forward_variance(model, pair, time) for time in model.timeline.times[distinct]]
    stdevs = np.sqrt([formulas[row].total for row in rows])
    ratios = np.exp(np.clip(np.log(strikes), -_FURTHEST * stdevs, _FURTHEST * stdevs))
    observers = {}
    for code in pair:
        evolver, own = model.economies[code].evolver, model.own_days(code, distinct)
        weights = evolver.timeline.spread_over_tenors(
            np.arange(len(own)), own, 1 / evolver.timeline.bonds[own], len(own)
        )
        observers[code] = evolver.observer(own, weights)
    gains = np.zeros(len(days))
    for first in range(0, paths, _AT_ONCE):
        frozen = [
            model.martingale(code, distinct, first, _AT_ONCE) / model.given[code].spot if model.places(code)[1] else 1.0
            for code in pair
        ]
        whole = [
            y * observers[code](model.economies[code].evolver.paths(first, _AT_ONCE))
            for code, y in zip(pair, frozen, strict=True)
        ]
        controls = np.broadcast_arrays(*frozen, whole[0])
        for number, (row, strike) in enumerate(zip(rows, ratios, strict=True)):
            gains[number] += np.abs(whole[0][row] - strike * whole[1][row]).sum()
            gains[number] -= np.abs(controls[0][row] - strike * controls[1][row]).sum()
    missed = []
    for row, strike, gain, stdev in zip(rows, ratios, gains / paths, stdevs, strict=True):
        price = _straddle(np.sqrt(formulas[row].parts[0, 0, 0]), strike) + gain
        price = np.clip(price, abs(1 - strike), _straddle(10.0, strike))
        implied = scipy.optimize.brentq(lambda each: _straddle(each, strike) - price, 0, 10)  # noqa: B023
        missed.append(implied**2 - stdev**2)
    return np.array(missed)
