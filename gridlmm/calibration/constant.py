"""One volatility for all forwards at all times."""

import numpy as np

from gridlmm.calibration.correlation import factors
from gridlmm.calibration.setup import Calibration, Setup


def constant_model(setup: Setup, level: float) -> Calibration:
    """`level` is the coefficient of (L + shift)^alpha dW."""
    shape = factors(setup)
    model = setup.model(np.full((setup.size, setup.size), level), shape.directions)
    return Calibration(model, None, {"level": level, **shape.parameters}, shape.explained)
