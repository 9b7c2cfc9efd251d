"""The point of a curve that one quote fixes."""

import datetime
from dataclasses import dataclass

from gridlmm.dates.tenors import Tenor


@dataclass(frozen=True)
class Pillar:
    """The period that a rate is for. Only FRAs and the ON, TN and SN rates have a start."""

    end: Tenor | datetime.date
    start: Tenor | None = None
    instrument: str | None = None

    def __str__(self) -> str:
        if self.start and isinstance(self.end, Tenor) and self.start.count:
            return f"{self.start}x{self.end}"
        return str(self.end)


@dataclass(frozen=True)
class Future:
    """A contract on the rate for `months`, if stated, from its own `month`. `convexity` is taken off its `rate`."""

    year: int
    month: int
    months: int | None
    rate: float
    convexity: float | None = None
    index: str | None = None  # as its code names it

    def __str__(self) -> str:
        return f"the future of {self.year}-{self.month:02}"
