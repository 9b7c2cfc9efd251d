"""From the `volatility` settings to a method."""

import logging
from dataclasses import replace
from typing import Any

import numpy as np

from gridlmm.arrays import Floats
from gridlmm.calibration.abcd import fit_abcd
from gridlmm.calibration.caplets import fit_caplets
from gridlmm.calibration.caps import fit_caps
from gridlmm.calibration.constant import constant_model
from gridlmm.calibration.coterminal import fit_coterminal
from gridlmm.calibration.data import ON_CAPLETS, holds_caps, require_data, tenor_key, with_shifts
from gridlmm.calibration.exponential import exponential_model, fit_exponential
from gridlmm.calibration.historical import historical_model
from gridlmm.calibration.instruments import as_caps, caplet_options, swaption_options
from gridlmm.calibration.levels import DEFAULT_LEVEL, LevelQuote
from gridlmm.calibration.loadings import loadings_model
from gridlmm.calibration.setup import Calibration, Setup
from gridlmm.calibration.skew import fit_skew
from gridlmm.calibration.swaptions import fit_swaptions
from gridlmm.curves.quotes import VolatilityQuotes
from gridlmm.dates.index_names import plain_index
from gridlmm.dates.indexes import OVERNIGHT
from gridlmm.errors import InputError
from gridlmm.messages import quietly
from gridlmm.readers.units import SCALES
from gridlmm.settings import Volatility

log = logging.getLogger(__name__)


def calibrate(
    setup: Setup,
    volatility: Volatility,
    data: VolatilityQuotes | Floats | None,
    *,
    strikes: Floats | None = None,
    caps: VolatilityQuotes | None = None,
    end_day: int | None = None,
) -> Calibration:
    """Build the model that `volatility.method` names, from the `data` that `read_data` gave.

    Args:
        strikes: shape (N,). They pick each forward's caplet from a smile, in place of `volatility.strike`. NaN is at
            the money, and so is `volatility.strike=trade` without `strikes`.
        caps: what `read_extra_caps` gave.
        end_day: as for `fit_coterminal`.
    """
    method = volatility.method
    if method == "saved":
        raise InputError("volatility=saved is read from a store, not calibrated.")
    require_data(volatility, data is not None)
    if (volatility.fit_alpha or volatility.fit_shift) and not isinstance(data, VolatilityQuotes):
        key = "fit_alpha" if volatility.fit_alpha else "fit_shift"
        raise InputError(f"volatility.{key} needs quotes by strike, as volatility=caps or volatility=swaptions takes.")
    if (strikes is not None or volatility.strike == "trade") and (method not in ON_CAPLETS or data is None):
        raise InputError("volatility.strike=trade needs caps or caplets by strike in volatility.file.")

    if method == "historical":
        return historical_model(setup)
    if data is None:
        level, quote = _level(volatility, setup.alpha)
        if method == "constant":
            return constant_model(setup, level, quote=quote)
        return exponential_model(setup, level, volatility.kappa, quote=quote)
    if isinstance(data, VolatilityQuotes) == (method == "loadings"):
        raise InputError(f"volatility={method} takes {'a table' if method == 'loadings' else 'quotes'}.")
    if not isinstance(data, VolatilityQuotes):
        return loadings_model(setup, data)

    quotes = with_shifts(as_caps(data) if method in ON_CAPLETS and holds_caps(volatility, data) else data, setup.shift)
    caps, fitted = caps and _on_index(with_shifts(caps, setup.shift), volatility), {}
    quotes, setup = _on_index(quotes, volatility), replace(setup, overnight_variance=volatility.overnight_variance)
    # Caps' alpha alone is fitted together with their levels, as Hull and White do.
    if volatility.fit_shift or (volatility.fit_alpha and method != "caps"):
        setup = _with_skew(setup, volatility, quotes, caps)
        fitted = {name: getattr(setup, name) for name in ("shift", "alpha") if getattr(volatility, f"fit_{name}")}
    result = _fit(setup, volatility, quotes, caps, strikes, end_day)
    if result.fit is not None:
        fit = result.fit
        scale, unit = (1e4, "bp") if fit.quote == "normal" else (100, "volatility points")
        log.info("Fitted %d quotes, with an RMS error of %.2f %s", len(fit.labels), scale * fit.rms, unit)
    return replace(result, parameters=fitted | result.parameters)


def _on_index(quotes: VolatilityQuotes, volatility: Volatility) -> VolatilityQuotes:
    """`volatility.underlying` comes before the file's own word. A convention for overnight caps implies those."""
    if volatility.underlying != "auto":
        return replace(quotes, index=plain_index(volatility.underlying, "volatility.underlying"))
    if volatility.overnight_variance != "auto" and quotes.tenors is None and not quotes.index:
        return replace(quotes, index=OVERNIGHT)
    return quotes


def _level(volatility: Volatility, alpha: float) -> tuple[float, LevelQuote]:
    if volatility.level is None:
        return DEFAULT_LEVEL, "black"
    quote: LevelQuote = "black" if volatility.quote == "black" else "normal" if volatility.quote == "normal" else "raw"
    if volatility.shift is not None and quote != "normal":
        quote = volatility.shift
    level = volatility.level / (1 if quote == "raw" else SCALES.get(volatility.unit, 1))
    if (quote == "normal" or (quote == "raw" and not alpha)) and level >= 0.1:
        raise InputError(
            f"volatility.level={volatility.level:g} is a normal volatility of {1e4 * level:,.0f} bp a year. It is a "
            "decimal: 80 bp is 0.008. For a Black volatility, set volatility.quote=black."
        )
    # Under CEV a raw level is a coefficient, which may well be large.
    if level > 5 and (quote != "raw" or alpha <= 1):
        raise InputError(f"volatility.level={volatility.level:g} is {level:.0%}. It is a decimal: 30.6% is 0.306.")
    return level, quote


def _with_skew(setup: Setup, volatility: Volatility, quotes: VolatilityQuotes, caps: VolatilityQuotes | None) -> Setup:
    tenor = tenor_key("caplet_tenor", volatility.caplet_tenor)
    frequency = tenor_key("fixed_frequency", volatility.fixed_frequency)
    with quietly():
        if volatility.method in ON_CAPLETS:
            parts = [(caplet_options(setup, quotes, tenor), 1.0)]
        else:
            parts = [(swaption_options(setup, quotes, frequency, volatility.weights), 1.0)]
        parts += [(caplet_options(setup, as_caps(caps), tenor), volatility.caps_weight)] if caps else []
    return fit_skew(setup, parts, fit_shift=volatility.fit_shift, fit_alpha=volatility.fit_alpha)


def _fit(
    setup: Setup,
    volatility: Volatility,
    quotes: VolatilityQuotes,
    caps: VolatilityQuotes | None,
    strikes: Floats | None,
    end_day: int | None,
) -> Calibration:
    method, tenor = volatility.method, tenor_key("caplet_tenor", volatility.caplet_tenor)
    level = None if isinstance(volatility.strike, str) else volatility.strike
    if level is not None and abs(level) >= 0.5 and not (np.abs(quotes.strikes) >= 0.5).any():
        raise InputError(f"volatility.strike={level:g} is a decimal: 2% is 0.02.")
    if method not in ON_CAPLETS:
        common: dict[str, Any] = {
            "strike": level,
            "fixed_frequency": tenor_key("fixed_frequency", volatility.fixed_frequency),
            "weights": volatility.weights,
            "correct": volatility.correction == "simulation",
        }
        if method == "coterminal":
            return fit_coterminal(setup, quotes, end_day=end_day, **common)
        return fit_swaptions(
            setup,
            quotes,
            smoothing=volatility.smoothing,
            form=volatility.form,
            decreasing_after=volatility.decreasing_after,
            caps=caps,
            caps_weight=volatility.caps_weight,
            caplet_tenor=tenor,
            **common,
        )

    strike = level if strikes is None else strikes
    if method == "caps":
        return fit_caps(
            setup,
            quotes,
            strike=strike,
            tenor=tenor,
            form=volatility.form,
            decreasing_after=volatility.decreasing_after,
            fit_alpha=volatility.fit_alpha and not volatility.fit_shift,
        )
    fit = {"caplets": fit_caplets, "abcd": fit_abcd, "exponential": fit_exponential}[method]
    return fit(setup, quotes, strike=strike, tenor=tenor)
