"""A trade as its owner describes it."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from gridlmm.dates.schedule import When
from gridlmm.dates.tenors import Tenor, parse_tenor
from gridlmm.errors import InputError

TODAY = Tenor(0, "Y")


@dataclass(frozen=True, kw_only=True)
class Periods:
    """A leg whose dates are settled already. `dates` bound the periods, and the rest have one entry to each.

    `rates` are a fixed leg's coupons, a floating leg's spreads or a cap's strikes. Without them or `notionals`, the
    trade's own serve. `exchanged_on` has the day of any exchange of notional at each of `dates`, and `fx_fixed_on`
    that of each period's rate of exchange.
    """

    dates: tuple[datetime.date, ...]
    paid_on: tuple[datetime.date, ...]
    notionals: tuple[float, ...] | None = None
    rates: tuple[float, ...] | None = None
    exchanged_on: tuple[datetime.date, ...] | None = None
    fx_fixed_on: tuple[datetime.date, ...] | None = None

    def __str__(self) -> str:
        return f"{len(self.paid_on)} from {self.dates[0]}"


@dataclass(frozen=True, kw_only=True)
class LegTerms:
    """The `pay_` or the `receive_` columns of a swap that is given leg by leg."""

    currency: str | None = None
    notional: float | None = None
    rate: float | Literal["par"] | None = None
    index: str | None = None
    spread: float = 0.0
    frequency: Tenor | None = None
    day_count: str | None = None
    fixing_lag: int | None = None
    periods: Periods | None = None

    def __post_init__(self) -> None:
        if self.frequency is not None:
            object.__setattr__(self, "frequency", as_when("frequency", self.frequency))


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
    currency: str | None = None
    roll: str | None = None
    break_date: When | None = None
    lookback: int | None = None
    lockout: int | None = None
    observation_shift: bool | int | None = None
    averaging: str | None = None
    pay: LegTerms | None = None
    receive: LegTerms | None = None
    periods: Periods | None = None
    extras: Mapping[str, Any] = field(default_factory=dict, hash=False)
    origin: str = field(default="", compare=False)
    _checked: bool = field(default=False, init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        for name in ("start", "end", "frequency", "float_frequency", "break_date"):
            value = getattr(self, name)
            if value is not None and type(value) not in (Tenor, datetime.date):
                object.__setattr__(self, name, as_when(name, value))
        if self.notionals is not None:
            object.__setattr__(self, "notionals", tuple(self.notionals))

    @property
    def label(self) -> str:
        """How a message names this trade."""
        return f"{self.origin}, trade {self.id}" if self.origin else f"Trade {self.id}"


def as_when(name: str, value: object) -> When:
    if isinstance(value, Tenor):
        return value
    if isinstance(value, datetime.date):
        return datetime.date(value.year, value.month, value.day)
    try:
        return parse_tenor(str(value)) or datetime.date.fromisoformat(str(value))
    except ValueError:
        raise InputError(f"{name}={value!r} should be a tenor such as 6M or a date such as 2024-06-28.") from None


DEFAULT_SWAP = Terms(
    id="swap", type="swap", notional=1e8, end=Tenor(3, "Y"), frequency=Tenor(3, "M"), rate="par", side="payer"
)
