"""Business days against the model's tenor dates, and bonds that mature between them."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from gridlmm.arrays import Floats, Ints
from gridlmm.curves.curve import Curve
from gridlmm.dates.clock import Clock
from gridlmm.model.lmm import Model


@dataclass(frozen=True, eq=False)
class Timeline:
    """Today's market on every business day from 0 to the last tenor date, or beyond.

    Attributes:
        tenor_days: the day of each tenor date.
        times: years to each day.
        bonds: P(0, day) on the curve that the model evolves.
        spreads: the discount curve over that curve, by day. All ones when they are the same.
    """

    tenor_days: Ints
    times: Floats
    bonds: Floats
    spreads: Floats

    @classmethod
    def from_market(cls, clock: Clock, curve: Curve, tenor_days: Ints, *, discount_curve: Curve | None = None) -> Self:
        times = clock.times(np.arange(tenor_days[-1] + 1))
        bonds = curve.discount(times)
        return cls(tenor_days, times, bonds, (discount_curve or curve).discount(times) / bonds)

    @classmethod
    def from_model(cls, model: Model) -> Self:
        """About 252 even days to a year within each period, on the model's own curve."""
        lengths = np.maximum(np.rint(model.accruals * 252), 1).astype(np.int64)
        tenor_days = np.concatenate([[0], np.cumsum(lengths)])
        days = np.arange(tenor_days[-1] + 1)
        bonds = np.exp(np.interp(days, tenor_days, np.log(model.bonds)))
        return cls(tenor_days, np.interp(days, tenor_days, model.tenor_times), bonds, np.ones(len(days)))

    @property
    def last_day(self) -> int:
        return int(self.tenor_days[-1])

    def period(self, days: Ints) -> Ints:
        """The p with T_p < day <= T_p+1. Day 0 is in period 0."""
        return np.maximum(np.searchsorted(self.tenor_days, days) - 1, 0)

    def bond_weights(self, days: Ints) -> tuple[Ints, Floats, Floats]:
        """(p, near, far) such that P(t, day) = near P(t, T_p) + far P(t, T_p+1), at every t <= day.

            near = (T_p+1 - day) / (T_p+1 - T_p),    far = (P(0, day) - near P(0, T_p)) / P(0, T_p+1)

        A fixed mix of two traded bonds admits no arbitrage, and `far` makes it reprice today's curve. On bonds between
        tenor dates, see Schloegl, "Arbitrage-Free Interpolation in Models of Market Observable Interest Rates".

        Once T_p has passed, P(t, T_p) stands for
        P(t, T_p+1) (1 + accrual L_p(t)), with L_p still diffusing, which keeps the short rate's volatility.
        """
        period = self.period(days)
        start, end = self.tenor_days[period], self.tenor_days[period + 1]
        near = (self.times[end] - self.times[days]) / (self.times[end] - self.times[start])
        return period, near, (self.bonds[days] - near * self.bonds[start]) / self.bonds[end]

    def spread_over_tenors(self, rows: Ints, days: Ints, amounts: Floats, row_count: int) -> Floats:
        """Sum amounts due on `days` into weights on the tenor bonds, shape (row_count, N + 1)."""
        period, near, far = self.bond_weights(days)
        width = len(self.tenor_days)
        cells = rows * width + period
        weights = np.zeros(row_count * width)
        weights += np.bincount(cells, amounts * near, len(weights))
        weights += np.bincount(cells + 1, amounts * far, len(weights))
        return weights.reshape(row_count, width)
