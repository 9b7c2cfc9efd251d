"""Default probabilities, and the measures that weigh an exposure profile over time."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from gridlmm.arrays import Floats
from gridlmm.errors import InputError
from gridlmm.libraries import on_first_use

optimize = on_first_use("scipy.optimize")

_QUARTER = 0.25
_HIGHEST_HAZARD = 50.0
_NOTHING = 1e-12  # of the notional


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
    def from_basel(cls, times: Floats, spreads: Floats, recovery: float) -> Self:
        """Survival to t is exp(-spread(t) t / (1 - recovery)), as in Basel III's formula for CVA."""
        _require_a_loss(recovery)
        hazards = np.r_[0.0, spreads * times / (1 - recovery)]
        if (falling := np.flatnonzero(np.diff(hazards) < 0)).size:
            raise _inconsistent(times[falling[0]], "a negative probability of default")
        return cls((0.0, *times.tolist()), tuple(hazards.tolist()), recovery)

    @classmethod
    def from_cds(
        cls, times: Floats, spreads: Floats, recovery: float, *, discount: Callable[[Floats], Floats], basis: float
    ) -> Self:
        """The hazard rates, flat between `times`, at which a CDS to each of them is worth nothing at its spread.

        Premiums are quarterly, and accrue `basis` times the years.
        """
        _require_a_loss(recovery)
        found = cls((0.0,), (0.0,), recovery)
        for maturity, spread in zip(times.tolist(), spreads.tolist(), strict=True):
            value = partial(_protection_less_premium, found, maturity, spread * basis, discount)
            if value(0.0) > _NOTHING:
                raise _inconsistent(maturity, "a negative probability of default")
            if value(_HIGHEST_HAZARD) < 0:
                raise _inconsistent(maturity, f"more than certain default, at a recovery of {recovery:g}")
            rate = optimize.brentq(value, 0.0, _HIGHEST_HAZARD, xtol=1e-14) if value(0.0) < 0 else 0.0
            found = found.extended(maturity, rate)
        return found

    def extended(self, time: float, hazard_rate: float) -> Self:
        hazard = self.hazards[-1] + hazard_rate * (time - self.times[-1])
        return replace(self, times=(*self.times, time), hazards=(*self.hazards, hazard))

    def survival(self, times: Floats) -> Floats:
        slope = (self.hazards[-1] - self.hazards[-2]) / (self.times[-1] - self.times[-2])
        return np.exp(-np.interp(times, self.times, self.hazards) - slope * np.maximum(times - self.times[-1], 0))

    def loss_weights(self, times: Floats) -> Floats:
        """Weights on discounted exposure at `times` that give the expected loss, by the trapezoid rule."""
        defaults = -np.diff(self.survival(times))
        return np.asarray((1 - self.recovery) * (np.r_[0.0, defaults] + np.r_[defaults, 0.0]) / 2)


def _protection_less_premium(
    known: Credit, maturity: float, spread: float, discount: Callable[[Floats], Floats], hazard_rate: float
) -> float:
    """A CDS, with this hazard rate beyond the `known` ones. With survival S, the quarters' ends t and middles m, it is

        sum_i (1 - R) D(m_i) (S_i-1 - S_i) - spread a_i [D(t_i) S_i + D(m_i) (S_i-1 - S_i) / 2],

    where a_i is the quarter's length, for half of which a default pays the premium.
    """
    ends = np.r_[np.arange(0, maturity - 1e-9, _QUARTER), maturity]
    survival, at_default = known.extended(maturity, hazard_rate).survival(ends), discount((ends[1:] + ends[:-1]) / 2)
    defaults = -np.diff(survival) * at_default
    premiums = np.diff(ends) * (discount(ends[1:]) * survival[1:] + defaults / 2)
    return float((1 - known.recovery) * defaults.sum() - spread * premiums.sum())


def _require_a_loss(recovery: float) -> None:
    if recovery == 1:
        raise InputError("spreads imply no default probability at a recovery of 1. Lower the recovery.")


def _inconsistent(maturity: float, what: str) -> InputError:
    return InputError(f"the spread at {maturity:g} years implies {what}. Check it against the shorter ones.")


def effective_epe(epe: Floats, times: Floats) -> float:
    """Basel's time-weighted mean of the running maximum, over the first year or to maturity if sooner."""
    spans = np.diff(np.minimum(times, 1.0))
    return float(np.sum(np.maximum.accumulate(epe)[1:] * spans) / spans.sum())


def time_weights(times: Floats) -> Floats:
    """Weights that give a profile's mean over time, by the trapezoid rule."""
    spans = np.diff(times)
    return np.asarray((np.r_[0.0, spans] + np.r_[spans, 0.0]) / 2 / times[-1])
