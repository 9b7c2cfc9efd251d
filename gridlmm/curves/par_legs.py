"""The bootstrap of one day's curve from instruments with both their legs, which another curve may discount."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gridlmm.arrays import Floats
from gridlmm.curves.curve import Curve
from gridlmm.curves.rates import log_discount

_ROUNDS, _TOLERANCE = 50, 1e-14


class ParLegs(NamedTuple):
    """In years. At its par rate, rate x sum(accruals D(fixed_pay)) = sum(shares D(pay) (P(start) / P(end) - 1))."""

    start: Floats
    end: Floats
    pay: Floats
    fixed_pay: Floats
    accruals: Floats
    shares: Floats | float = 1.0

    @property
    def last(self) -> float:
        return float(max(self.end[-1], self.pay[-1], self.fixed_pay[-1]))

    def rate(self, times: Floats, logs: Floats, discount: Curve | None) -> float:
        """On the curve whose log P at `times` are `logs`. Without `discount`, that discounts too."""

        def factors(when: Floats) -> Floats:
            return discount.discount(when) if discount else np.exp(log_discount(times, logs, when))

        growth = np.expm1(log_discount(times, logs, self.start) - log_discount(times, logs, self.end))
        return float((self.shares * growth) @ factors(self.pay) / (self.accruals @ factors(self.fixed_pay)))


def bootstrap_legs(instruments: Sequence[ParLegs], rates: Floats, discount: Curve | None) -> Floats:
    """The discount factors at the instruments' rising `last` times, by the secant method; NaN from one that fails."""
    times, logs = np.array([each.last for each in instruments]), np.full(len(instruments), np.nan)
    with np.errstate(all="ignore"):
        for number, (instrument, rate) in enumerate(zip(instruments, rates, strict=True)):

            def miss(log: float, count: int = number + 1, legs: ParLegs = instrument, quoted: float = rate) -> float:
                logs[count - 1] = log
                return legs.rate(times[:count], logs[:count], discount) - quoted

            span = times[number] - (times[number - 1] if number else 0)
            before = (logs[number - 1] if number else 0) - rate * span
            now, missed_before = before - 1e-4 * span, miss(before)
            for _ in range(_ROUNDS):
                missed = miss(now)
                if not abs(missed) > _TOLERANCE or missed == missed_before:
                    break
                before, now, missed_before = now, now - missed * (now - before) / (missed - missed_before), missed
            if not abs(missed) < 1e-10:
                logs[number] = np.nan
                break
        return np.asarray(np.exp(logs))
