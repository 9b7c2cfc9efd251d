"""Volatilities and factors from a history of curves."""

import logging

from gridlmm.calibration.correlation import factors
from gridlmm.calibration.covariance import sample
from gridlmm.calibration.setup import Calibration, Setup

log = logging.getLogger(__name__)


def historical_model(setup: Setup) -> Calibration:
    """Principal components of daily log changes in shifted forwards, stationary in time to reset.

    Rows are rescaled, so that each forward keeps its whole historical volatility with any number of factors.
    Under CEV that is its local volatility at today's level.
    """
    history = sample(setup)
    shape = factors(setup, history, "factors")
    relative = history.on_model(setup, history.volatilities[:, None])[:, :, 0]
    lowest, highest = float(relative.min()), float(relative.max())
    log.info("Historical volatilities of L + shift: %.1f%% to %.1f%%", 100 * lowest, 100 * highest)
    if highest > 1:
        log.warning(
            "A historical volatility of %.0f%% suggests rates close to -model.shift: try a larger shift.",
            100 * highest,
        )
    _, forward = setup.cells
    volatilities = relative * (setup.forwards[forward] + setup.shift) ** (1 - setup.alpha)
    return Calibration(setup.model(volatilities, shape.directions), None, shape.parameters, shape.explained)
