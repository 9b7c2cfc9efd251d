"""Rebonato's volatility k_i ((a + b tau) exp(-c tau) + d), where tau is the time to reset."""

import logging
from dataclasses import dataclass
from typing import Literal

import numpy as np

from gridlmm.arrays import Floats
from gridlmm.calibration.setup import Calibration, Setup
from gridlmm.calibration.shapes import PULL, OnPeriods, fit_shape, typical_volatility
from gridlmm.calibration.targets import Strike, Targets, caplet_targets, recover
from gridlmm.curves.quotes import VolatilityQuotes
from gridlmm.dates.tenors import Tenor

log = logging.getLogger(__name__)

# Flat, humped, and falling.
_STARTS = ((0.0, 0.0, -0.5, 0.0), (-0.3, 1.0, 0.0, -0.5), (0.5, 0.0, -2.0, -1.0))


def fit_abcd(
    setup: Setup, quotes: VolatilityQuotes, *, strike: Strike = None, tenor: Tenor | None = None
) -> Calibration:
    """Fit a, b, c and d to caplets or stripped caps, then set the k_i that recover each caplet.

    Options are as for `fit_caplets`.
    """
    goal = caplet_targets(setup, quotes, strike, tenor)
    shape = scaled_abcd(goal, "last", "volatility=exponential fits by least squares.")
    shape.warn_of_scales()
    return goal.result(shape.volatilities, shape.parameters)


@dataclass(frozen=True, eq=False)
class ScaledShape:
    """`volatilities` (N, N), made of the shape `abcd` and the `scales` k_i (N,)."""

    abcd: tuple[float, float, float, float]
    scales: Floats
    volatilities: Floats

    def warn_of_scales(self) -> None:
        low, high = self.scales.min(), self.scales.max()
        if low < 0.5 or high > 2:
            log.warning("The k_i run from %.2f to %.2f: future volatilities will look unlike today's.", low, high)

    @property
    def parameters(self) -> dict[str, float]:
        scales = {f"k_{i}": float(self.scales[i]) for i in range(1, len(self.scales))}
        return dict(zip("abcd", self.abcd, strict=True)) | scales


def scaled_abcd(goal: Targets, by: Literal["last", "first"], remedy: str, pull: float = PULL) -> ScaledShape:
    """The best shape with all k_i = 1, then scaled as `recover` does. `pull` draws it towards a flat one."""
    level = typical_volatility(goal)
    shape = OnPeriods(goal.setup, lambda x, times: _shape(x, times, level))
    best = fit_shape(goal, shape, list(np.array(_STARTS)), pull)
    unscaled = shape(best)[0]
    volatilities = recover(goal, unscaled, by, remedy)
    return ScaledShape(_abcd(best, level), volatilities[0] / unscaled[0], volatilities)


def _abcd(x: Floats, level: float) -> tuple[float, float, float, float]:
    """Searching over ln(a + d), b, ln c and ln d keeps c and the volatility at both ends above 0."""
    at_reset, c, d = np.exp(np.clip(x[[0, 2, 3]], -30.0, 30.0)).tolist()
    return level * (at_reset - d), level * float(x[1]), c, level * d


def _shape(x: Floats, times: Floats, level: float) -> tuple[Floats, Floats]:
    a, b, c, d = _abcd(x, level)
    decay = np.exp(-c * times)
    hump = (a + b * times) * decay
    return hump + d, np.stack([(a + d) * decay, level * times * decay, -c * times * hump, d * (1 - decay)])
