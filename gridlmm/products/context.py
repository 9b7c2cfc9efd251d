"""What trades are resolved against."""

import datetime
import logging
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from gridlmm.arrays import Floats, Ints
from gridlmm.curves.curve import Curve
from gridlmm.dates.clock import Clock
from gridlmm.dates.serials import to_date
from gridlmm.dates.tenors import Tenor

log = logging.getLogger(__name__)


class FixingSource(Protocol):
    def rate(self, date: datetime.date, index: Tenor | None) -> float | None:
        """The fixing as a decimal, or None. An `index` of None is the overnight rate."""


@dataclass(frozen=True, eq=False)
class Context:
    """Today's market. `curve` projects every rate, overnight ones too; `discount_curve` only discounts.

    `tenor` is the model's, and the default frequency without a calendar.
    """

    clock: Clock
    curve: Curve
    discount_curve: Curve | None = None
    fixings: FixingSource | None = None
    tenor: Tenor = Tenor(3, "M")  # noqa: RUF009
    _noted: set[str] = field(default_factory=set, init=False, repr=False)
    _overnight: list[float] = field(default_factory=list, init=False, repr=False)

    def discount(self, days: Ints) -> Floats:
        """Today's value of 1 paid on each day."""
        return (self.discount_curve or self.curve).discount(self.clock.times(days))

    def growth(self, start: Ints, end: Ints) -> Floats:
        """Today's forward for Y, the interest on one unit: P(start) / P(end) - 1."""
        return self.curve.discount(self.clock.times(start)) / self.curve.discount(self.clock.times(end)) - 1

    def overnight_fixings(self, first: int) -> Floats:
        """The overnight fixings of the days from `first` to today, NaN where missing. It needs a calendar."""
        back = self._overnight  # Today first, and extended on demand: every seasoned trade asks for these.
        if len(back) <= -first:
            for serial in self.clock.serials(np.arange(-len(back), first - 1, -1)):
                rate = None if self.fixings is None else self.fixings.rate(to_date(serial), None)
                back.append(np.nan if rate is None else rate)
        return np.array(back[-first::-1])

    def note(self, topic: str, message: str, level: int = logging.WARNING) -> None:
        """Log the first message on a topic, so that a large book says it once."""
        if topic not in self._noted:
            self._noted.add(topic)
            log.log(level, "%s", message)
