"""Market data to a model, one method to a file. `calibrate` chooses among them by the `volatility` keys."""

from gridlmm.calibration.abcd import fit_abcd
from gridlmm.calibration.caplets import fit_caplets
from gridlmm.calibration.caps import fit_caps
from gridlmm.calibration.constant import constant_model
from gridlmm.calibration.coterminal import fit_coterminal
from gridlmm.calibration.data import needs_history, reach, read_data, read_extra_caps
from gridlmm.calibration.exponential import exponential_model, fit_exponential
from gridlmm.calibration.historical import historical_model
from gridlmm.calibration.instruments import as_caps
from gridlmm.calibration.loadings import loadings_model
from gridlmm.calibration.methods import calibrate
from gridlmm.calibration.setup import Calibration, Fit, Setup
from gridlmm.calibration.swaptions import fit_swaptions

__all__ = [
    "Calibration",
    "Fit",
    "Setup",
    "as_caps",
    "calibrate",
    "constant_model",
    "exponential_model",
    "fit_abcd",
    "fit_caplets",
    "fit_caps",
    "fit_coterminal",
    "fit_exponential",
    "fit_swaptions",
    "historical_model",
    "loadings_model",
    "needs_history",
    "reach",
    "read_data",
    "read_extra_caps",
]
