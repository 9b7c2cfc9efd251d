"""A volatility that is stated as Black's or as a normal one, whatever the model's shift and alpha."""

import logging
from typing import Literal

import numpy as np

from gridlmm.arrays import Floats
from gridlmm.calibration.setup import Setup
from gridlmm.errors import InputError
from gridlmm.formulas.implied import Diffusion

log = logging.getLogger(__name__)

LevelQuote = Literal["raw", "black", "normal"] | float  # a number is the shift of a shifted Black volatility

DEFAULT_LEVEL = 0.306  # Black's: the average that the eigenvalues in Liland's Table 5 imply
_LOWEST_FORWARD = 0.005  # that a Black volatility is taken on, where the model has room for it


def as_coefficients(setup: Setup, volatilities: Floats, quote: LevelQuote) -> Floats:
    """Scale each forward's `volatilities` (N, N) so that its at-the-money caplet is worth what they say as `quote`."""
    alpha, shifted = setup.alpha, setup.forwards + setup.shift
    if (
        quote == "raw"
        or (alpha == 0 if quote == "normal" else alpha == 1 and setup.shift == (0 if quote == "black" else quote))
        or not volatilities.any()
    ):
        return volatilities
    forwards = setup.forwards + (0 if isinstance(quote, str) else quote)
    if quote != "normal":
        raised = np.maximum(forwards, np.minimum(shifted, _LOWEST_FORWARD) if alpha else _LOWEST_FORWARD)
        _warn_of_low_forwards(forwards, raised, volatilities[0])
        forwards = raised
    stdevs = np.sqrt(np.diff(setup.tenor_times) @ np.triu(volatilities, 1) ** 2)
    prices = Diffusion(float(quote != "normal")).time_value(forwards, forwards, stdevs)
    if alpha and (prices >= shifted).any():
        raise InputError(
            f"No volatility reaches volatility.level at {setup.tenor_times[(prices >= shifted).argmax()]:.4g} years "
            f"while rates stay above -model.shift ({setup.shift:g}). Set model.alpha=0, or raise model.shift."
        )
    scales = Diffusion(alpha).stdev(prices, shifted, shifted) / np.where(stdevs > 0, stdevs, 1)
    return np.asarray(volatilities * scales[setup.cells[1]])


def _warn_of_low_forwards(forwards: Floats, raised: Floats, volatilities: Floats) -> None:
    if len(low := np.flatnonzero(raised[1:] > forwards[1:]) + 1):
        log.warning(
            "%d forward(s) are under %.1f%%, too low for a Black volatility, and take a normal one of %.0f bp a year "
            "or less. To choose your own, set for example volatility.quote=normal volatility.level=0.006.",
            *(len(low), 100 * _LOWEST_FORWARD, 1e4 * (raised * volatilities)[low].max()),
        )
