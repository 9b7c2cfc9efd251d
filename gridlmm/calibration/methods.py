"""From the `volatility` settings to a method and its data."""

from gridlmm.arrays import Floats
from gridlmm.calibration.constant import constant_model
from gridlmm.calibration.setup import Calibration, Setup
from gridlmm.errors import InputError
from gridlmm.market.quotes import VolatilityQuotes
from gridlmm.settings import Volatility


def calibrate(
    setup: Setup,
    volatility: Volatility,
    data: VolatilityQuotes | Floats | None,
    *,
    strikes: Floats | None = None,
) -> Calibration:
    """Build the model that `volatility.method` names."""
    if volatility.method != "constant" or data is not None or strikes is not None:
        raise InputError("Only volatility=constant is available, and it takes no data.")
    return constant_model(setup, volatility.level)
