"""Default probabilities, and the measures that weigh an exposure profile over time."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from gridlmm.arrays import Floats
from gridlmm.errors import InputError


@dataclass(frozen=True)
class Credit:
    """A party's integrated hazard at some times. It is linear between them, and goes on so beyond the last."""

    times: tuple[float, ...]
    hazards: tuple[float, ...]
    recovery: float

    @classmethod
    def flat(cls, hazard: float, recovery: float) -> Self:
        return cls((0.0, 1.0), (0.0, hazard), recovery)

    @classmethod
    def from_spreads(cls, times: Floats, spreads: Floats, recovery: float) -> Self:
        """Survival to t is exp(-spread(t) t / (1 - recovery)), as in Basel III's formula for CVA."""
        if recovery == 1:
            raise InputError("spreads imply no default probability at a recovery of 1. Lower the recovery.")
        hazards = np.r_[0.0, spreads * times / (1 - recovery)]
        if (falling := np.flatnonzero(np.diff(hazards) < 0)).size:
            raise InputError(
                f"the spread at {times[falling[0]]:g} years implies a negative probability of default. "
                "Spread times maturity must not fall."
            )
        return cls((0.0, *times.tolist()), tuple(hazards.tolist()), recovery)

    def survival(self, times: Floats) -> Floats:
        slope = (self.hazards[-1] - self.hazards[-2]) / (self.times[-1] - self.times[-2])
        return np.exp(-np.interp(times, self.times, self.hazards) - slope * np.maximum(times - self.times[-1], 0))

    def loss_weights(self, times: Floats) -> Floats:
        """Weights on discounted exposure at `times` that give the expected loss, by the trapezoid rule."""
        defaults = -np.diff(self.survival(times))
        return np.asarray((1 - self.recovery) * (np.r_[0.0, defaults] + np.r_[defaults, 0.0]) / 2)


def effective_epe(epe: Floats, times: Floats) -> float:
    """Basel's time-weighted mean of the running maximum, over the first year or to maturity if sooner."""
    spans = np.diff(np.minimum(times, 1.0))
    return float(np.sum(np.maximum.accumulate(epe)[1:] * spans) / spans.sum())


def time_weights(times: Floats) -> Floats:
    """Weights that give a profile's mean over time, by the trapezoid rule."""
    spans = np.diff(times)
    return np.asarray((np.r_[0.0, spans] + np.r_[spans, 0.0]) / 2 / times[-1])
