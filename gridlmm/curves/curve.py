"""Today's discount curve."""

import datetime
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from gridlmm.arrays import Floats
from gridlmm.curves.rates import discount_factors_from, log_discount
from gridlmm.dates.indexes import Index
from gridlmm.errors import InputError

# Liland (2019), Table 4: NIBOR as simple zero rates, in percent by years to maturity.
_NIBOR = {
    0.25: 1.12, 0.5: 0.95, 0.75: 0.87, 1: 0.82, 1.25: 0.79, 1.5: 0.77, 1.75: 0.76, 2: 0.79,
    3: 0.86, 4: 0.98, 5: 1.13, 6: 1.29, 7: 1.43, 8: 1.55, 9: 1.66, 10: 1.76,
}  # fmt: skip
_NIBOR_DATE = datetime.date(2016, 1, 4)


@dataclass(frozen=True, eq=False)
class Curve:
    """Discount factors P(0, t) at pillar `times` (years, rising, above 0), as of `date` where that is known.

    Between pillars, and from P(0, 0) = 1 to the first, log P is linear in time.
    Beyond the last pillar the last continuous forward is held flat. `index` is the one that it projects, if known.
    """

    times: Floats
    discount_factors: Floats
    date: datetime.date | None = None
    index: Index | None = None

    def __post_init__(self) -> None:
        times = np.array(self.times, dtype=np.float64, ndmin=1)
        factors = np.array(self.discount_factors, dtype=np.float64, ndmin=1)
        if times.ndim != 1 or times.shape != factors.shape:
            raise InputError("A curve needs one discount factor to each time.")
        if times.size and times[0] == 0 and factors[0] == 1:
            times, factors = times[1:], factors[1:]
        if not (times.size and np.isfinite(times).all() and (np.diff(times, prepend=0) > 0).all()):
            raise InputError("A curve needs at least one time, and its times must rise from above 0.")
        if not (np.isfinite(factors) & (factors > 0)).all():
            raise InputError("A curve's discount factors must be finite and above 0.")
        for name, values in (("times", times), ("discount_factors", factors)):
            values.flags.writeable = False
            object.__setattr__(self, name, values)

    @classmethod
    def from_rates(
        cls,
        times: ArrayLike,
        rates: ArrayLike,
        quote: str = "continuous",
        *,
        par_frequency: int = 1,
        date: datetime.date | None = None,
    ) -> "Curve":
        """Build a curve from decimal `rates` at `times` in years.

        `quote` is `simple`, `annual`, `continuous`, `par` (`par_frequency` coupons a year), `forward` or
        `discount`.
        """
        pillars = np.array(times, dtype=np.float64, ndmin=1)
        cls(pillars, np.ones_like(pillars))  # checks the times before they are used
        values = np.asarray(rates, dtype=np.float64)
        if values.ndim and values.shape != pillars.shape:
            raise InputError("A curve needs one rate to each time.")
        values = np.broadcast_to(values, pillars.shape)
        return cls(pillars, discount_factors_from(pillars, values[None], quote, par_frequency)[0], date)

    @property
    def last_time(self) -> float:
        """The last pillar, in years."""
        return float(self.times[-1])

    def discount(self, times: ArrayLike) -> Floats:
        """P(0, t) for `times` in years, of any shape."""
        logs = log_discount(self.times, np.log(self.discount_factors), np.asarray(times, dtype=np.float64))
        return np.exp(logs)

    def forwards(self, tenor_times: ArrayLike) -> Floats:
        """Simple forwards (P(T_i) / P(T_i+1) - 1) / (T_i+1 - T_i): one fewer than `tenor_times`."""
        times = np.asarray(tenor_times, dtype=np.float64)
        logs = log_discount(self.times, np.log(self.discount_factors), times)
        return np.expm1(-np.diff(logs)) / np.diff(times)


def default_curve() -> Curve:
    """NIBOR of 2016-01-04."""
    return Curve.from_rates(list(_NIBOR), np.array(list(_NIBOR.values())) / 100, "simple", date=_NIBOR_DATE)
