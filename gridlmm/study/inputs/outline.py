"""What margining needs to know of a simulation, whether it is about to be run or already stored."""

import datetime
import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Self

import numpy as np

from gridlmm.arrays import Floats, Ints
from gridlmm.dates.clock import Clock


@dataclass(frozen=True, eq=False)
class Outline:
    """Days are business days from today.

    Attributes:
        last_days: each netting set's last payment.
        pay_days: every day on which a trade may pay.
        run_off_rate: the continuous rate at which `discount` goes on after the last payment.
        own_run_off_rates: the same after each netting set's own. Release 1 stored none.
    """

    paths: int
    sampler: str
    step_days: int
    calendar: str
    date: str | None
    netting_sets: list[str]
    last_days: list[int]
    pay_days: list[int]
    run_off_rate: float
    own_run_off_rates: list[float] | None = None

    @cached_property
    def clock(self) -> Clock:
        return Clock(self.calendar, datetime.date.fromisoformat(self.date) if self.date else None)

    @property
    def last_day(self) -> int:
        return max(self.last_days)

    @property
    def independent(self) -> bool:
        return self.sampler == "pseudo"

    def reported(self, run_offs: Sequence[int] = (0,)) -> Ints:
        """Multiples of the step, and each netting set's last payment and the end of its run-off."""
        ends = np.add(self.last_days, run_offs)
        return np.unique(np.r_[np.arange(0, ends.max(), self.step_days), self.last_days, ends])

    def own_days(self, netting_set: int, run_off: int) -> Ints:
        """The reported days that one netting set would have alone."""
        end = self.last_days[netting_set]
        return np.unique(np.r_[np.arange(0, end + run_off + 1, self.step_days), end, end + run_off])

    def run_off_discounts(self, netting_set: int, days: Ints) -> Floats:
        """From `days` back to the netting set's last payment, as if the book ended there."""
        rate = self.own_run_off_rates[netting_set] if self.own_run_off_rates else self.run_off_rate
        return np.exp(-rate * (self.clock.times(days) - self.clock.times(np.array(self.last_days[netting_set]))))

    def to_json(self) -> str:
        return json.dumps(asdict(self))

    @classmethod
    def from_json(cls, text: str) -> Self:
        return cls(**json.loads(text))
