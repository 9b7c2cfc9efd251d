"""What margining needs to know of a simulation, whether it is about to be run or already stored."""

import datetime
import json
from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Self

import numpy as np

from gridlmm.arrays import Floats, Ints
from gridlmm.dates.clock import Clock
from gridlmm.risk.agreement import Agreement
from gridlmm.study.inputs.holdings import Holdings

_OPTIONAL = ("currency", "spots", "conversion_days", "is_extended", "is_real_world")


@dataclass(frozen=True, eq=False)
class Outline:
    """Days are business days from today.

    Attributes:
        last_days: each netting set's last payment.
        pay_days: every day on which a trade may pay.
        run_off_rate: the continuous rate at which `discount` goes on after the last payment.
        own_run_off_rates: the same after each netting set's own. Release 1 stored none, nor what follows.
        maturities: each netting set's last payment that is not negligible. A cash-settled option's is its expiry.
        break_days: on which trades end early. They are valued whether or not they are reported.
        spots: today's price of each currency, the reporting one first, where there are several.
        conversion_days: on which an amount is converted. They too are always valued.
        counterparties: each netting set's, or None where each is its own.
        is_extended: whether its book is a stored one with new trades added, which no one file then holds.
        is_real_world: whether its paths drift as the real world's, so that no mean over them is a price.
        holdings: each netting set's, in an exposure study. A store keeps them apart from the rest.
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
    maturities: list[int] | None = None
    counterparties: list[str] | None = None
    break_days: list[int] | None = None
    currency: str | None = None
    spots: dict[str, float] | None = None
    conversion_days: list[int] | None = None
    is_extended: bool = False
    is_real_world: bool = False
    holdings: Sequence[Holdings] = ()

    @property
    def currencies(self) -> list[str]:
        return list(self.spots or ())

    @property
    def always_valued(self) -> Ints:
        return np.union1d(self.break_days or [], self.conversion_days or []).astype(np.int64)

    @cached_property
    def clock(self) -> Clock:
        return Clock(self.calendar, datetime.date.fromisoformat(self.date) if self.date else None)

    @property
    def last_day(self) -> int:
        return max(self.last_days)

    @property
    def independent(self) -> bool:
        return self.sampler == "pseudo"

    @cached_property
    def steps(self) -> Ints:
        """The days that are reported under any terms."""
        return self.reported([self.last_day])

    def maturity(self, netting_set: int) -> int:
        return (self.maturities or self.last_days)[netting_set]

    def counterparty(self, netting_set: int) -> str:
        return (self.counterparties or self.netting_sets)[netting_set]

    def milestones(self, netting_set: int, agreement: Agreement) -> list[int]:
        """Its maturity and its last payment, and the days by which those are settled."""
        days = [self.maturity(netting_set), self.last_days[netting_set]]
        return [*days, *map(agreement.settled, days)]

    def reported(self, milestones: Sequence[int]) -> Ints:
        """These days, and the multiples of the step before the last of them."""
        return np.unique(np.r_[np.arange(0, max(milestones), self.step_days), milestones])

    def run_off_discounts(self, netting_set: int, days: Ints) -> Floats:
        """From `days` back to the netting set's last payment, as if the book ended there."""
        rate = self.own_run_off_rates[netting_set] if self.own_run_off_rates else self.run_off_rate
        return np.exp(-rate * (self.clock.times(days) - self.clock.times(np.array(self.last_days[netting_set]))))

    def to_json(self) -> str:
        parts = {part.name: getattr(self, part.name) for part in fields(self) if part.name != "holdings"}
        return json.dumps({name: value for name, value in parts.items() if value or name not in _OPTIONAL})

    @classmethod
    def from_json(cls, text: str) -> Self:
        return cls(**json.loads(text))
