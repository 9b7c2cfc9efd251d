"""A model in the market's own terms, so that a user can see whether it is the one that was meant."""

import numpy as np

from gridlmm.arrays import Floats
from gridlmm.formulas.swaptions import forward_swap
from gridlmm.model.lmm import Model

RATE_YEARS = (1, 5, 10, 30)
PAIRS = {"3M-2Y": (0.25, 2), "1Y-5Y": (1, 5), "1Y-10Y": (1, 10), "5Y-10Y": (5, 10)}  # of forwards, by years to reset
_SAME_YEAR = 0.05  # real dates miss whole years by some days


def rate_volatilities(model: Model) -> Floats:
    """Today's normal volatility of the annual par rate to each of RATE_YEARS, or NaN beyond the model."""
    loadings = model.continued_loadings()[0] * ((model.forwards + model.shift) ** model.alpha)[:, None]
    volatilities, end = np.full(len(RATE_YEARS), np.nan), model.tenor_times[-1]
    for place, years in enumerate(RATE_YEARS):
        if years < end + _SAME_YEAR:
            swap = forward_swap(model.tenor_times, model.forwards, np.minimum(np.arange(years + 1.0), end))
            volatilities[place] = np.linalg.norm(swap.weights @ loadings)
    return volatilities


def pair_correlations(tenor_times: Floats, matrix: Floats) -> Floats:
    """For each of PAIRS, from the `matrix` among today's live forwards. NaN beyond the model."""
    years = np.array(list(PAIRS.values()))
    first, second = np.abs(tenor_times[1:-1] - years.T[..., None]).argmin(axis=-1)
    return np.where((years[:, 1] < tenor_times[-1] + _SAME_YEAR) & (first < second), matrix[first, second], np.nan)
