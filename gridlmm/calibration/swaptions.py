"""Fit a matrix of swaptions by least squares, alone or with caps, and perhaps with the correlation."""

from contextlib import nullcontext
from typing import Literal

import numpy as np

from gridlmm.calibration.correction import fit_corrected
from gridlmm.calibration.correlation import beta_and_floor, factors, from_beta, source_of
from gridlmm.calibration.instruments import as_caps, caplet_options, end_days, swaption_options
from gridlmm.calibration.setup import Calibration, Setup
from gridlmm.calibration.shapes import typical_volatility
from gridlmm.calibration.smile import at_strike
from gridlmm.calibration.surface_search import SurfaceSearch
from gridlmm.calibration.surfaces import SmoothSurface, StationaryLevels, Surface
from gridlmm.calibration.targets import targets
from gridlmm.curves.quotes import VolatilityQuotes
from gridlmm.dates.tenors import Tenor
from gridlmm.errors import InputError
from gridlmm.formulas.swaptions import Weights
from gridlmm.messages import quietly


def fit_swaptions(
    setup: Setup,
    quotes: VolatilityQuotes,
    *,
    strike: float | None = None,
    fixed_frequency: Tenor | None = None,
    weights: Weights = "hull_white",
    smoothing: float = 0.05,
    form: Literal["strip", "buckets"] = "strip",
    decreasing_after: float = 3.0,
    caps: VolatilityQuotes | None = None,
    caps_weight: float = 1.0,
    caplet_tenor: Tenor | None = None,
    correct: bool = True,
) -> Calibration:
    """Least squares in the quotes' relative volatility errors.

    Args:
        form: `buckets` for Hull and White's stationary levels, as in `fit_caps`; otherwise a smooth surface.
        caps: flat volatilities to fit as well. Each squared error counts `caps_weight` times.
        correct: whether to correct the swaption formula by simulation, where it is off.
    """
    fits_correlation = source_of(setup) == "swaptions"
    if fits_correlation and setup.width < 2:
        raise InputError("correlation.source=swaptions needs model.factors=2 or more.")
    shape = from_beta(setup, *beta_and_floor(setup)) if fits_correlation else factors(setup)
    # Only the file that reaches further can say where the quotes end.
    caps_reach = bool(caps and max(map(setup.clock.day, caps.expiries)) > max(end_days(setup.clock, quotes)))
    with quietly() if caps_reach else nullcontext():
        options = [swaption_options(setup, quotes, fixed_frequency, weights)]
    with nullcontext() if caps_reach else quietly():
        options += [caplet_options(setup, as_caps(caps), caplet_tenor)] if caps else []
    goals = [targets(setup, at_strike(each, strike), shape) for each in options]
    rates, level = [goal.options.rates for goal in goals], typical_volatility(goals[0])
    last_expiry, last_end = np.max([(each.expiry.max(), (each.expiry + each.length).max()) for each in rates], axis=0)
    surface: Surface = (
        StationaryLevels(setup, level, last_end, decreasing_after)
        if form == "buckets"
        else SmoothSurface(setup, level, last_expiry, last_end, smoothing)
    )
    search = SurfaceSearch(goals, caps_weight, surface, fits_correlation=fits_correlation)
    result = fit_corrected(goals[0], search.solve, correct=correct, caps=[goal.options for goal in goals[1:]])
    search.warn()
    return result
