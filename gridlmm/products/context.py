"""What trades are resolved against."""

import datetime
import logging
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce

import numpy as np

from gridlmm.arrays import Floats, Ints
from gridlmm.curves.curve import Curve
from gridlmm.dates.clock import Clock
from gridlmm.dates.indexes import OVERNIGHT, Index
from gridlmm.dates.tenors import Tenor
from gridlmm.errors import InputError
from gridlmm.products.published import FixingSource, PublishedRates

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Context:
    """Today's market. The model evolves `curve`, which projects every index that has none in `index_curves`.

    `discount_curve` only discounts. `tenor` is the model's, and the default frequency without a calendar.
    `currency` is this market's, if that is stated, and `foreign` has a study's other currencies.
    """

    clock: Clock
    curve: Curve
    discount_curve: Curve | None = None
    fixings: FixingSource | None = None
    tenor: Tenor = Tenor(3, "M")  # noqa: RUF009
    index_curves: Mapping[Index, Curve] = field(default_factory=dict)
    currency: str | None = None
    foreign: Mapping[str, "ForeignMarket"] = field(default_factory=dict)
    indexes_paid: dict[Index, str] = field(default_factory=dict, init=False, repr=False)  # each with its first trade
    _noted: set[str] = field(default_factory=set, init=False, repr=False)

    @cached_property
    def published(self) -> PublishedRates:
        return PublishedRates(self.fixings)

    def market_of(self, currency: str) -> "ForeignMarket":
        if currency == self.currency:
            return ForeignMarket(self, 1.0)
        if currency not in self.foreign:
            first = "" if self.currency else "market.currency to the reporting currency, and "
            raise InputError(
                f"is in {currency}, which has no market. Set {first}+currencies.{currency}.market.curve=FILE, with "
                f"+currencies.{currency}.fx.spot and +currencies.{currency}.fx.volatility."
            )
        return self.foreign[currency]

    def joint_clock(self, currencies: Iterable[str]) -> Clock:
        """With the days on which all of them can be paid."""
        return reduce(Clock.joined, (self.market_of(code).context.clock for code in currencies))

    def discount(self, days: Ints) -> Floats:
        """Today's value of 1 paid on each day."""
        return (self.discount_curve or self.curve).discount(self.clock.times(days))

    def growth(self, start: Ints, end: Ints, curve: Curve | None = None) -> Floats:
        """Today's forward for Y, the interest on one unit: P(start) / P(end) - 1. By default on the model's curve."""
        curve = curve or self.curve
        return curve.discount(self.clock.times(start)) / curve.discount(self.clock.times(end)) - 1

    def overnight_fixings(self, first: int) -> Floats:
        """The overnight fixings of the days from `first` to today, NaN where missing. It needs a calendar."""
        index = replace(OVERNIGHT, currency=self.clock.conventions.currency)
        return self.published.rates(index, self.clock.serials(np.arange(first, 1)))

    def note(self, topic: str, message: str, level: int = logging.WARNING) -> None:
        """Log the first message on a topic, so that a large book says it once."""
        if topic not in self._noted:
            self._noted.add(topic)
            log.log(level, "%s", message)


@dataclass(frozen=True, eq=False)
class ForeignMarket:
    """`spot` is what one unit costs in the reporting currency, and `history` what it has cost."""

    context: Context
    spot: float
    history: Mapping[datetime.date, float] = field(default_factory=dict)
