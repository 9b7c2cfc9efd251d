"""From the `volatility` settings to a method."""

import logging

import numpy as np

from gridlmm.arrays import Floats
from gridlmm.calibration.abcd import fit_abcd
from gridlmm.calibration.caplets import fit_caplets
from gridlmm.calibration.caps import fit_caps
from gridlmm.calibration.constant import constant_model
from gridlmm.calibration.coterminal import fit_coterminal
from gridlmm.calibration.data import ON_CAPLETS, holds_caps, require_data, tenor_key
from gridlmm.calibration.exponential import exponential_model, fit_exponential
from gridlmm.calibration.historical import historical_model
from gridlmm.calibration.instruments import as_caps
from gridlmm.calibration.loadings import loadings_model
from gridlmm.calibration.setup import Calibration, Setup
from gridlmm.calibration.swaptions import fit_swaptions
from gridlmm.curves.quotes import VolatilityQuotes
from gridlmm.errors import InputError
from gridlmm.settings import Volatility

log = logging.getLogger(__name__)


def calibrate(
    setup: Setup,
    volatility: Volatility,
    data: VolatilityQuotes | Floats | None,
    *,
    strikes: Floats | None = None,
) -> Calibration:
    """Build the model that `volatility.method` names, from the `data` that `read_data` gave.

    `strikes` (N,) picks each forward's caplet from a smile, in place of `volatility.strike`. NaN is at the
    money, and so is `volatility.strike=trade` without `strikes`.
    """
    method = volatility.method
    if method == "saved":
        raise InputError("volatility=saved is read from a store, not calibrated.")
    require_data(volatility, data is not None)
    if volatility.fit_alpha and method != "caps":
        raise InputError(f"volatility.fit_alpha needs volatility=caps, not volatility={method}.")
    if (strikes is not None or volatility.strike == "trade") and (method not in ON_CAPLETS or data is None):
        raise InputError("volatility.strike=trade needs caps or caplets by strike in volatility.file.")

    if method == "constant":
        return constant_model(setup, volatility.level)
    if method == "historical":
        return historical_model(setup)
    if data is None:
        return exponential_model(setup, volatility.level, volatility.kappa)
    if isinstance(data, VolatilityQuotes) == (method == "loadings"):
        raise InputError(f"volatility={method} takes {'a table' if method == 'loadings' else 'quotes'}.")
    if not isinstance(data, VolatilityQuotes):
        return loadings_model(setup, data)

    result = _fit(setup, volatility, data, strikes)
    if result.fit is not None:
        fit = result.fit
        scale, unit = (1e4, "bp") if fit.quote == "normal" else (100, "volatility points")
        log.info("Fitted %d quotes, with an RMS error of %.2f %s", len(fit.labels), scale * fit.rms, unit)
    return result


def _fit(setup: Setup, volatility: Volatility, quotes: VolatilityQuotes, strikes: Floats | None) -> Calibration:
    method = volatility.method
    level = None if isinstance(volatility.strike, str) else volatility.strike
    if level is not None and abs(level) >= 0.5 and not (np.abs(quotes.strikes) >= 0.5).any():
        raise InputError(f"volatility.strike={level:g} is a decimal: 2% is 0.02.")
    if method not in ON_CAPLETS:
        frequency = tenor_key("fixed_frequency", volatility.fixed_frequency)
        if method == "coterminal":
            return fit_coterminal(setup, quotes, strike=level, fixed_frequency=frequency, weights=volatility.weights)
        return fit_swaptions(
            setup,
            quotes,
            strike=level,
            fixed_frequency=frequency,
            weights=volatility.weights,
            smoothing=volatility.smoothing,
        )

    strike = level if strikes is None else strikes
    tenor = tenor_key("caplet_tenor", volatility.caplet_tenor)
    if holds_caps(volatility, quotes):
        quotes = as_caps(quotes)
    if method == "caps":
        return fit_caps(
            setup,
            quotes,
            strike=strike,
            tenor=tenor,
            form=volatility.form,
            decreasing_after=volatility.decreasing_after,
            fit_alpha=volatility.fit_alpha,
        )
    fit = {"caplets": fit_caplets, "abcd": fit_abcd, "exponential": fit_exponential}[method]
    return fit(setup, quotes, strike=strike, tenor=tenor)
