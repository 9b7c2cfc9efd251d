"""Fit caps: exactly by stripping, or by Hull and White's least squares, with or without alpha."""

import logging
from dataclasses import replace
from typing import Literal

import numpy as np
import scipy

from gridlmm.arrays import Floats, Ints
from gridlmm.calibration.comparison import Compared, Solution, compare
from gridlmm.calibration.correlation import factors
from gridlmm.calibration.instruments import as_caps, caplet_options
from gridlmm.calibration.quoted_options import QuotedOptions
from gridlmm.calibration.setup import Calibration, Setup
from gridlmm.calibration.skew import ALPHAS
from gridlmm.calibration.surfaces import bucketed
from gridlmm.calibration.targets import Strike, nearest_dates, pick, recover, targets
from gridlmm.calibration.underlyings import Variance
from gridlmm.curves.quotes import VolatilityQuotes
from gridlmm.dates.tenors import Tenor
from gridlmm.errors import InputError

log = logging.getLogger(__name__)

_TYPICAL_RATE = 0.03


def fit_caps(
    setup: Setup,
    quotes: VolatilityQuotes,
    *,
    strike: Strike = None,
    tenor: Tenor | None = None,
    form: Literal["strip", "buckets"] = "strip",
    decreasing_after: float = 3.0,
    fit_alpha: bool = False,
) -> Calibration:
    """Fit flat cap volatilities with one level between each two maturities.

    Args:
        strike, tenor: as for `fit_caplets`.
        form: with `strip`, each forward keeps one volatility for life. With `buckets`, the volatility depends
            on the time to reset alone, and does not rise beyond `decreasing_after` years.
        fit_alpha: fit alpha too, to the prices of caps at all strikes: Hull and White's equation 38, with
            each maturity's errors divided by its largest vega.
    """
    options = caplet_options(setup, as_caps(quotes), tenor)
    edges = np.unique(np.clip(nearest_dates(setup, options.rates.end[options.last]) - 1, 1, setup.size - 1))
    if not fit_alpha:
        options = pick(setup, options, strike)
    elif strike is not None:
        raise InputError("volatility.fit_alpha fits all strikes at once. Leave volatility.strike at atm.")
    elif len(np.unique(options.last)) == len(options.labels):
        raise InputError("volatility.fit_alpha needs caps at several strikes for one maturity at least.")

    # Caplets between tenor dates share forwards, so their stripped volatilities cannot all be recovered.
    aligned = np.isin([options.rates.start, options.rates.end], setup.tenor_days).all()
    if form == "strip" and aligned and not fit_alpha:
        goal = targets(setup, options)
        remedy = "volatility.form=buckets fits by least squares."
        volatilities = recover(goal, np.ones((setup.size, setup.size)), "last", remedy)
        return goal.result(volatilities, {f"sigma_{i}": float(volatilities[0, i]) for i in edges})

    stationary = form == "buckets"
    buckets, steps = bucketed(setup, edges, decreasing_after if stationary else None)
    shape = factors(setup)
    levels, alpha = _least_squares(setup, options, shape.directions, buckets, steps, fit_alpha)

    fitted = replace(setup, alpha=alpha)
    names = [f"lambda_{i - 1}" if stationary else f"sigma_{i}" for i in edges]
    parameters = ({"alpha": alpha} if fit_alpha else {}) | dict(zip(names, levels.tolist(), strict=True))
    if levels.min() < 0.02 * levels.max():
        log.warning(
            "The fit leaves almost no volatility in %s. Try %s.",
            names[int(np.argmin(levels))],
            "volatility.form=strip or a larger model.shift" if stationary else "checking that maturity's quotes",
        )
    return compare(fitted, Solution(levels[buckets], shape, parameters), [Compared(options)])


def _least_squares(
    setup: Setup, options: QuotedOptions, directions: Floats, buckets: Ints, steps: Floats, fit_alpha: bool
) -> tuple[Floats, float]:
    """Levels (k,) = `steps` @ x with x >= 0, and alpha. `buckets` (N, N) says where each level applies."""
    prices, market, count = options.prices(1.0 if fit_alpha else setup.alpha), options.market, len(steps)
    # x is a relative volatility at a typical rate, so that it stays put as alpha moves.
    rate = float(np.mean(options.rates.rate)) + setup.shift if setup.alpha else _TYPICAL_RATE
    size = np.full(len(prices), np.mean(options.volatilities))
    if fit_alpha:
        # Bare price errors would leave the short caps, and so the first levels, almost free.
        size *= np.max((options.last == options.last[:, None]) * market.flat_vegas(options.volatilities), axis=1)
        size = np.maximum(size, 1e-6 * size.max())
    masks = [np.asarray(buckets == bucket, dtype=np.float64) for bucket in range(count)]

    def unpack(x: Floats) -> tuple[Floats, float]:
        alpha = float(x[count]) if fit_alpha else setup.alpha
        return steps @ x[:count] * rate ** (1 - alpha), alpha

    def model_prices(x: Floats) -> Floats:
        levels, alpha = unpack(x)
        variances = Variance(setup, options.rates, directions, alpha)(levels[buckets])
        return options.model(alpha).prices(np.sqrt(variances))

    def errors(x: Floats) -> Floats:
        if fit_alpha:
            return (model_prices(x) - prices) / size
        return (market.flat_volatilities(model_prices(x)) - options.volatilities) / size

    def slopes(x: Floats) -> Floats:
        levels, alpha = unpack(x)
        variance = Variance(setup, options.rates, directions, alpha)
        stdevs = np.sqrt(np.maximum(variance(levels[buckets]), 1e-300))
        by_level = options.model(alpha).vegas(stdevs) / (2 * stdevs) @ variance.slopes(levels[buckets], masks)
        by_x = by_level @ steps * rate ** (1 - alpha) / size[:, None]
        if fit_alpha:
            bump = 1e-4 * np.eye(count + 1)[count]
            return np.column_stack([by_x, (errors(x + bump) - errors(x - bump)) / 2e-4])
        vegas = market.flat_vegas(market.flat_volatilities(model_prices(x)))
        return np.asarray(by_x / np.maximum(vegas, 1e-300)[:, None])

    alpha = float(np.clip(setup.alpha, 0.1, 1.9)) if fit_alpha else setup.alpha
    level = np.median(options.model(alpha).flat_volatilities(prices)[prices > 0]) * rate ** (alpha - 1)
    # All levels start nearly equal, and every step strictly inside its bound.
    start = np.maximum(np.linalg.solve(steps, np.full(count, level)), 0.01 * level)
    low, high = np.zeros(count), np.full(count, np.inf)
    if fit_alpha:
        start, low, high = np.append(start, alpha), np.append(low, ALPHAS[0]), np.append(high, ALPHAS[1])
    found = scipy.optimize.least_squares(errors, start, slopes, bounds=(low, high), ftol=1e-7, gtol=1e-12, max_nfev=100)
    if found.status == 0:
        log.warning("The fit to the caps stopped before it converged: check market against model.")
    levels, alpha = unpack(found.x)
    if fit_alpha and not ALPHAS[0] + 1e-3 < alpha < ALPHAS[1] - 1e-3:
        log.warning("alpha stopped at its bound, %.2f. Try another model.shift.", alpha)
    return levels, alpha
