"""A volatility of gamma exp(-kappa tau), where tau is the time to reset."""

import numpy as np

from gridlmm.arrays import Floats
from gridlmm.calibration.correlation import factors
from gridlmm.calibration.levels import LevelQuote, as_coefficients
from gridlmm.calibration.setup import Calibration, Setup
from gridlmm.calibration.shapes import OnPeriods, fit_shape, typical_volatility
from gridlmm.calibration.targets import Strike, caplet_targets
from gridlmm.curves.quotes import VolatilityQuotes
from gridlmm.dates.tenors import Tenor
from gridlmm.errors import InputError

# The largest exponent that a search may reach, which keeps squares finite.
_LIMIT = 100.0


def exponential_model(setup: Setup, gamma: float, kappa: float, *, quote: LevelQuote = "raw") -> Calibration:
    """The model with these parameters. A `raw` gamma is the coefficient of (L + shift)^alpha dW at reset."""
    if -kappa * setup.tenor_times[-2] > np.log(100):
        raise InputError(
            f"volatility.kappa={kappa:g} makes the last forward over 100 times as volatile as the first. "
            "A volatility that falls with the time to reset has kappa above 0, such as 0.1."
        )
    volatilities = as_coefficients(setup, gamma * OnPeriods(setup, _shape)(np.array([0.0, kappa]))[0], quote)
    return factors(setup).calibration(setup, volatilities, {"gamma": gamma, "kappa": kappa})


def fit_exponential(
    setup: Setup, quotes: VolatilityQuotes, *, strike: Strike = None, tenor: Tenor | None = None
) -> Calibration:
    """Fit gamma and kappa to caplets or stripped caps by least squares. Options are as for `fit_caplets`."""
    goal = caplet_targets(setup, quotes, strike, tenor)
    shape = OnPeriods(setup, _shape)
    best = fit_shape(goal, shape, [np.array([np.log(typical_volatility(goal)), 0.0])])
    return goal.result(shape(best)[0], {"gamma": float(np.exp(best[0])), "kappa": float(best[1])})


def _shape(parameters: Floats, times: Floats) -> tuple[Floats, Floats]:
    values = np.exp(np.minimum(parameters[0] - parameters[1] * times, _LIMIT))
    return values, np.stack([values, -times * values])
