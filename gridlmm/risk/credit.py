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
_STEP = 1e-6  # of an integrated hazard, for its derivatives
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

    def loss_weights(self, times: Floats, other: "Credit | None" = None) -> Floats:
        """Weights on discounted exposure at `times` that give the expected loss, by the trapezoid rule.

        With an `other` party, a default counts only if it is the first.
        """
        defaults = -np.diff(self.survival(times))
        if other:
            defaults = defaults * other.survival((times[1:] + times[:-1]) / 2)
        return np.asarray((1 - self.recovery) * trapezoid_weights(defaults))

    def on(self, times: Floats) -> Self:
        """With these as its pillars."""
        return replace(self, times=(0.0, *times.tolist()), hazards=(0.0, *(-np.log(self.survival(times))).tolist()))

    def moved(self, changes: Floats) -> Self:
        """With the integrated hazard changed by these at its pillars."""
        return replace(self, hazards=(0.0, *(self.hazards[1:] + changes).tolist()))

    def hazards_per_spread(self, discount: Callable[[Floats], Floats], basis: float) -> Floats:
        """Row k has the changes of the integrated hazards that raise the par spread at pillar k alone, per unit."""

        def spreads(credit: Credit) -> Floats:
            legs = (_cds_legs(credit, time, discount) for time in self.times[1:])
            return np.array([protection / (basis * annuity) for protection, annuity in legs])

        steps = _STEP * np.eye(len(self.times) - 1)
        slopes = [(spreads(self.moved(step)) - spreads(self.moved(-step))) / (2 * _STEP) for step in steps]
        return np.asarray(np.linalg.pinv(np.array(slopes)))


def _protection_less_premium(
    known: Credit, maturity: float, spread: float, discount: Callable[[Floats], Floats], hazard_rate: float
) -> float:
    """A CDS, with this hazard rate beyond the `known` ones."""
    protection, annuity = _cds_legs(known.extended(maturity, hazard_rate), maturity, discount)
    return protection - spread * annuity


def _cds_legs(credit: Credit, maturity: float, discount: Callable[[Floats], Floats]) -> tuple[float, float]:
    """The protection, and a premium of 1. With survival S, the quarters' ends t and middles m, they are

        sum_i (1 - R) D(m_i) (S_i-1 - S_i)    and    sum_i a_i [D(t_i) S_i + D(m_i) (S_i-1 - S_i) / 2],

    where a_i is the quarter's length, for half of which a default pays the premium.
    """
    ends = np.r_[np.arange(0, maturity - 1e-9, _QUARTER), maturity]
    survival, at_default = credit.survival(ends), discount((ends[1:] + ends[:-1]) / 2)
    defaults = -np.diff(survival) * at_default
    premiums = np.diff(ends) * (discount(ends[1:]) * survival[1:] + defaults / 2)
    return float((1 - credit.recovery) * defaults.sum()), float(premiums.sum())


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
    return np.asarray(trapezoid_weights(np.diff(times)) / times[-1])


def trapezoid_weights(steps: Floats) -> Floats:
    return np.asarray((np.r_[0.0, steps] + np.r_[steps, 0.0]) / 2)


def funding_weights(times: Floats, credits: tuple[Credit, Credit]) -> Floats:
    """Weights on a discounted balance that give the cost of a spread of 1, for as long as both parties survive."""
    return trapezoid_weights(np.diff(times)) * credits[0].survival(times) * credits[1].survival(times)
