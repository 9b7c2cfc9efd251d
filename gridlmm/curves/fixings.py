"""Past fixings of term and overnight rates."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

from gridlmm.dates.indexes import OVERNIGHT, TERM, Index
from gridlmm.dates.tenors import Tenor
from gridlmm.errors import InputError, listed

ONE_DAY = Tenor(1, "D")

ByDate = Mapping[datetime.date, float]


@dataclass(frozen=True, eq=False)
class Fixings:
    """Decimal `rates` by tenor and date: 1D is overnight, and None is any index.

    Where indexes have names, `by_index` has all the series, and `rates` those whose tenor tells them apart.
    `faults` are the file's bad cells, each with the first and the last date that it may be for.
    """

    rates: Mapping[Tenor | None, ByDate]
    by_index: Mapping[Index, ByDate] = field(default_factory=dict)
    faults: Mapping[str, tuple[datetime.date, datetime.date]] = field(default_factory=dict, kw_only=True)
    unit_is_stated: bool = field(default=True, kw_only=True)

    def rate(self, date: datetime.date, index: Tenor | None) -> float | None:
        """The fixing on `date` of the term rate `index`, or of the overnight rate for None; else None."""
        years = (index or ONE_DAY).years
        for tenor, rates in self.rates.items():
            if tenor is None or abs(tenor.years - years) < 1e-4:
                return rates.get(date)
        return None

    @cached_property
    def series(self) -> Mapping[Index, ByDate]:
        if self.by_index:
            return self.by_index
        found: dict[Index, ByDate] = {}
        for tenor, rates in self.rates.items():
            kinds = (
                [OVERNIGHT, TERM] if tenor is None else [OVERNIGHT if tenor == ONE_DAY else replace(TERM, tenor=tenor)]
            )
            found |= dict.fromkeys(kinds, rates)
        return found

    def serving(self, index: Index) -> Index | None:
        """The one of `series` that holds this index's fixings."""
        found = index.best_of(self.series)
        if len(found) > 1:
            raise InputError(
                f"market.fixings has {listed([str(each) for each in found])}, and the trade does not say which it "
                "pays. Name that in the column index."
            )
        return found[0] if found else None
