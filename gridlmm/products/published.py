"""Each index's past fixings, from whatever source a study has."""

import datetime
import logging
from collections.abc import Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np

from gridlmm.arrays import Floats, Ints
from gridlmm.curves.fixings import Fixings
from gridlmm.curves.index_curves import with_usual_family
from gridlmm.dates.indexes import Index
from gridlmm.dates.serials import to_date
from gridlmm.dates.tenors import Tenor
from gridlmm.errors import InputError, listed

log = logging.getLogger(__name__)

_USUAL_TENORS = (Tenor(1, "W"), Tenor(1, "M"), Tenor(2, "M"), Tenor(3, "M"), Tenor(6, "M"), Tenor(1, "Y"))


class FixingSource(Protocol):
    def rate(self, date: datetime.date, index: Tenor | None) -> float | None:
        """The fixing as a decimal, or None. An `index` of None is the overnight rate."""


class PublishedRates:
    """`Fixings` knows indexes by name. Any other source knows them by tenor alone."""

    def __init__(self, source: FixingSource | None) -> None:
        self._source = source
        self._series: dict[Index, Index | None] = {}
        self._by_serial: dict[Index, dict[int, float]] = {}  # every seasoned overnight trade asks for the same days
        self._served: dict[int, list[Index]] = {}

    def rate(self, index: Index, date: datetime.date) -> float | None:
        source = self._source
        if not isinstance(source, Fixings):
            return None if source is None else source.rate(date, None if index.overnight else index.tenor)
        if index not in self._series:
            self._series[index] = source.serving(index)
        series = self._series[index]
        return None if series is None else source.series[series].get(date)

    def rates(self, index: Index, serials: Ints) -> Floats:
        """NaN where there is none."""
        known, dates = self._by_serial.setdefault(index, {}), serials.tolist()
        for serial in sorted(set(dates).difference(known)):
            rate = self.rate(index, to_date(serial))
            known[serial] = np.nan if rate is None else rate
        return np.array([known[serial] for serial in dates], np.float64)

    def other_tenors(self, index: Index) -> list[Index]:
        """A term index in each tenor that may have fixings. One without a name keeps to the family that serves it."""
        source = self._source
        if not isinstance(source, Fixings):
            return [replace(index, tenor=tenor) for tenor in _USUAL_TENORS]
        offered = [other for other in source.series if other.could_be(replace(index, tenor=None))]
        serving, families = source.serving(index), {other.family for other in offered} - {None}
        if not index.family and (serving or len(families) > 1):
            index = replace(index, family=(serving or with_usual_family(index)).family)
            offered = [other for other in offered if other.family in (None, index.family)]
        return [
            replace(index, tenor=tenor)
            for other in offered
            for tenor in ([other.tenor] if other.tenor else _USUAL_TENORS)
        ]

    @property
    def used(self) -> list[Index]:
        """The series that have given a trade a fixing."""
        return [series for users in self._served.values() for index in users if (series := self._series[index])]

    def note_use(self, index: Index) -> None:
        """Warn where one series with no name stands for two indexes."""
        source = self._source
        if isinstance(source, Fixings) and (series := self._series.get(index)):
            users = self._served.setdefault(id(source.series[series]), [])
            if index not in users:
                if other := next((each for each in users if not each.could_be(index)), None):
                    log.warning(
                        "One column of market.fixings serves both %s and %s. Head each column with its index's name.",
                        *(other, index),
                    )
                users.append(index)

    def missing(self, index: Index, dates: Sequence[datetime.date], advice: str = "") -> InputError:
        named = ", ".join(map(str, dates[:12]))
        if len(dates) > 12:
            named += f" and {len(dates) - 12} more up to {dates[-1]}"
        needs = f"needs the {index} fixing{'s' * (len(dates) > 1)} of {named}"
        if self._source is None:
            return InputError(f"{needs}. Give a file of past fixings in market.fixings.")
        if isinstance(self._source, Fixings) and self._source.serving(index) is None:
            held = [
                f"{each.currency} {each}" if each.currency and not each.family else each for each in self._source.series
            ]
            advice = f" It has only {listed(held)}."
        elif isinstance(self._source, Fixings):
            faults = (
                fault
                for fault, (first, last) in self._source.faults.items()
                if any(first <= each <= last for each in dates)
            )
            advice = next((f" See {fault}" for fault in faults), advice)
        return InputError(f"{needs}, which market.fixings lacks.{advice}")
