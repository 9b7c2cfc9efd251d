"""One volatility for all forwards at all times."""

import numpy as np

from gridlmm.calibration.correlation import factors
from gridlmm.calibration.levels import LevelQuote, as_coefficients
from gridlmm.calibration.setup import Calibration, Setup


def constant_model(setup: Setup, level: float, *, quote: LevelQuote = "raw") -> Calibration:
    """A `raw` level is the coefficient of (L + shift)^alpha dW."""
    volatilities = as_coefficients(setup, np.full((setup.size, setup.size), level), quote)
    return factors(setup).calibration(setup, volatilities, {"level": level})
