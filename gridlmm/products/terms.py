"""A trade as its owner describes it."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from gridlmm.dates.schedule import When
from gridlmm.dates.tenors import Tenor, parse_tenor
from gridlmm.errors import InputError

TODAY = Tenor(0, "Y")


@dataclass(frozen=True, kw_only=True)
class Terms:
    """One row of a trades file; docs/trades.md describes each field. Rates are decimals.

    A convention left as None takes the market's default. `extras` holds the columns of the trade's own type,
    and `origin` says where the row came from, for messages. Tenors and dates may be given as text (`6M`,
    `2024-06-28`) or as years.
    """

    id: str = "1"
    type: str
    notional: float
    start: When = TODAY
    end: When
    frequency: Tenor | None = None
    rate: float | Literal["par"] | None = None
    side: str | None = None
    netting_set: str = "default"
    spread: float = 0.0
    float_frequency: Tenor | None = None
    index: str | None = None
    day_count: str | None = None
    float_day_count: str | None = None
    business_day: str | None = None
    fixing_lag: int | None = None
    payment_lag: int | None = None
    stub: str | None = None
    end_of_month: bool | None = None
    final_notional: float | None = None
    notionals: tuple[float, ...] | None = None
    counterparty: str | None = None
    extras: Mapping[str, float | str] = field(default_factory=dict, hash=False)
    origin: str = field(default="", compare=False)
    _checked: bool = field(default=False, init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        for name in ("start", "end", "frequency", "float_frequency"):
            value = getattr(self, name)
            if value is not None and type(value) not in (Tenor, datetime.date):
                object.__setattr__(self, name, _when(name, value))
        if self.notionals is not None:
            object.__setattr__(self, "notionals", tuple(self.notionals))

    @property
    def label(self) -> str:
        """How a message names this trade."""
        return f"{self.origin}, trade {self.id}" if self.origin else f"Trade {self.id}"


def _when(name: str, value: object) -> When:
    if isinstance(value, datetime.date):
        return datetime.date(value.year, value.month, value.day)
    try:
        return parse_tenor(str(value)) or datetime.date.fromisoformat(str(value))
    except ValueError:
        raise InputError(f"{name}={value!r} should be a tenor such as 6M or a date such as 2024-06-28.") from None
