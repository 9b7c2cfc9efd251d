"""Market data to a model, one method to a file."""

from gridlmm.calibration.methods import calibrate
from gridlmm.calibration.setup import Calibration, Fit, Setup

__all__ = ["Calibration", "Fit", "Setup", "calibrate"]
