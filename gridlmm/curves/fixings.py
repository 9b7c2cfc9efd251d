"""Past fixings of term and overnight rates."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass

from gridlmm.dates.tenors import Tenor

OVERNIGHT = Tenor(1, "D")


@dataclass(frozen=True, eq=False)
class Fixings:
    """Decimal `rates` by index and date. An index is its tenor, 1D for overnight, or None for any index."""

    rates: Mapping[Tenor | None, Mapping[datetime.date, float]]

    def rate(self, date: datetime.date, index: Tenor | None) -> float | None:
        """The fixing on `date` of the term rate `index`, or of the overnight rate for None; else None."""
        years = (index or OVERNIGHT).years
        for tenor, rates in self.rates.items():
            if tenor is None or abs(tenor.years - years) < 1e-4:
                return rates.get(date)
        return None
