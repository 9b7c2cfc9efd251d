"""A leg, period by period."""

from dataclasses import dataclass, field, replace

import numpy as np

from gridlmm.arrays import Bools, Floats, Ints
from gridlmm.dates.indexes import Index

_UNSET = np.zeros(0)


@dataclass(frozen=True, eq=False)
class Leg:
    """One row to a period, past ones included. Days are business days from today, negative in the past.

    A period pays notional x accrual x rate on `pay`. Until it is known, its rate is

        (slope Y + offset) / index_accrual,

    where Y is the interest on one unit of the model's curve from `accrued_to` to `end`.

    Attributes:
        start, end: the days over which the rate is observed.
        accrual: by the trade's day count; `index_accrual` is by the index's.
        notional: amortised, with the sign of the trade's notional. The side is not in it.
        known: the rate where the fixings settle it, else NaN. That may include a fixing of today.
        accrued: what past overnight fixings have grown one unit to, from `start` to the day `accrued_to`.
            Elsewhere these are 1 and `start`.
        slope, offset: `accrued` and `accrued` - 1 for a plain rate on the model's own curve. They also take in an
            index's own curve, a lookback, a lockout and an average.
        accrual_start, accrual_end, fixing_date: as booked: serials with a calendar, and else days.
    """

    fixing: Ints
    start: Ints
    end: Ints
    pay: Ints
    accrual: Floats
    index_accrual: Floats
    notional: Floats
    known: Floats
    accrued: Floats
    accrued_to: Ints
    overnight: bool = False
    slope: Floats = field(default_factory=lambda: _UNSET, kw_only=True)
    offset: Floats = field(default_factory=lambda: _UNSET, kw_only=True)
    accrual_start: Ints | None = field(default=None, kw_only=True)
    accrual_end: Ints | None = field(default=None, kw_only=True)
    fixing_date: Ints | None = field(default=None, kw_only=True)
    index: Index | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if self.slope is _UNSET:
            object.__setattr__(self, "slope", self.accrued)
        if self.offset is _UNSET:
            object.__setattr__(self, "offset", self.slope - 1)

    def __len__(self) -> int:
        return len(self.pay)

    def __getitem__(self, rows: Bools | Ints | slice) -> "Leg":
        return replace(self, **{name: part[rows] for name, part in vars(self).items() if isinstance(part, np.ndarray)})  # type: ignore[arg-type]

    def times(self, factor: float) -> "Leg":
        """With its notionals multiplied."""
        return self if factor == 1 else replace(self, notional=factor * self.notional)

    def with_rows(self, rows: Bools | slice, **values: np.ndarray) -> "Leg":
        """A copy in which these rows of some arrays are new."""
        changed = {name: getattr(self, name).copy() for name in values}
        for name, part in changed.items():
            part[rows] = values[name]
        return replace(self, **changed)
