"""A history of discount curves."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridlmm.arrays import Bools, Floats, Ints
from gridlmm.curves.curve import Curve
from gridlmm.curves.rates import Instrument, bootstrap

Dates = NDArray[np.datetime64]


class ParQuotes(NamedTuple):
    bonds: Sequence[Instrument]
    rates: Floats  # (d, m)


@dataclass(frozen=True, eq=False)
class History:
    """Discount factors (d, m) on `dates` (d,), oldest first, at maturities `times` (m,). NaN is missing."""

    dates: NDArray[np.datetime64]
    times: Floats
    discount_factors: Floats
    par: ParQuotes | None = None  # if the factors were bootstrapped

    def _rows(self, chosen: Bools) -> "History":
        par = self.par and self.par._replace(rates=self.par.rates[chosen])
        return History(self.dates[chosen].astype("datetime64[D]"), self.times, self.discount_factors[chosen], par)

    def factors_from(self, rows: Ints, columns: Ints) -> Floats:
        """As if only these maturities were quoted. A par rate's factor depends on the shorter quotes beside it."""
        others = np.setdiff1d(np.arange(columns[-1]), columns)
        if not self.par or np.isnan(self.discount_factors[np.ix_(rows, others)]).all():
            return np.asarray(self.discount_factors[np.ix_(rows, columns)])
        return bootstrap([self.par.bonds[column] for column in columns.tolist()], self.par.rates[np.ix_(rows, columns)])

    def between(self, first: datetime.date, last: datetime.date) -> "History":
        return self._rows((self.dates >= np.datetime64(first)) & (self.dates <= np.datetime64(last)))

    def trading_days(self) -> "History":
        """Without empty rows, and without weekends that only repeat Friday."""
        quoted = self._rows(np.asarray(np.isfinite(self.discount_factors).any(axis=1)))
        factors, repeats = np.nan_to_num(quoted.discount_factors), np.zeros(len(quoted.dates), bool)
        repeats[1:] = (factors[1:] == factors[:-1]).all(axis=1)
        return quoted._rows(np.is_busday(quoted.dates) | ~repeats)

    def curve(self, row: int) -> Curve:
        """That of `dates[row]`, on the maturities that it has."""
        quoted = np.isfinite(self.discount_factors[row])
        return Curve(
            self.times[quoted], self.discount_factors[row, quoted], self.dates[row].astype("datetime64[D]").item()
        )
