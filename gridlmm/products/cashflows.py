"""What a trade with a closed form resolves to: known payments, and coupons on simulated rates."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Self

import numpy as np

from gridlmm.arrays import Bools, Floats, Ints

LINEAR, CAPLET, FLOORLET, DISCOUNTED = 0, 1, -1, 2


def _no_days() -> Ints:
    return np.zeros(0, np.int64)


def _no_amounts() -> Floats:
    return np.zeros(0)


@dataclass(frozen=True, eq=False)
class FlowArrays:
    """Arrays of one length, a row to a flow."""

    def __len__(self) -> int:
        return len(next(iter(vars(self).values())))

    def __getitem__(self, rows: Bools | Ints | slice) -> Self:
        return type(self)(*(getattr(self, column.name)[rows] for column in fields(self)))

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        filled = [part for part in parts if len(part)]
        if len(filled) < 2:
            return filled[0] if filled else cls()
        return cls(*(np.concatenate([getattr(part, name) for part in filled]) for name in cls.__dataclass_fields__))


@dataclass(frozen=True, eq=False)
class Payments(FlowArrays):
    """Known amounts in currency, received on business days after today."""

    pay: Ints = field(default_factory=_no_days)
    amount: Floats = field(default_factory=_no_amounts)


@dataclass(frozen=True, eq=False)
class Coupons(FlowArrays):
    """Amounts that depend on Y, the interest that one unit earns from `start` to `end`.

    A term rate has Y = P(fixing, start) / P(fixing, end) - 1. An overnight rate compounds daily from `start`
    to `end`, and has `fixing` = `start`. On `pay` a row receives `weight` times Y (LINEAR), (Y - strike)+
    (CAPLET) or (strike - Y)+ (FLOORLET). So `strike` is a rate times its accrual, and `weight` a notional.
    Days are business days from today, with 0 <= fixing <= start < end <= pay.

    A DISCOUNTED row is a term rate settled in advance: it receives `weight` times Y / (1 + Y) on `pay` = `start`.
    """

    fixing: Ints = field(default_factory=_no_days)
    start: Ints = field(default_factory=_no_days)
    end: Ints = field(default_factory=_no_days)
    pay: Ints = field(default_factory=_no_days)
    overnight: Bools = field(default_factory=lambda: np.zeros(0, np.bool_))
    kind: Ints = field(default_factory=_no_days)
    weight: Floats = field(default_factory=_no_amounts)
    strike: Floats = field(default_factory=_no_amounts)

    @property
    def is_option(self) -> Bools:
        return np.asarray(np.abs(self.kind) == 1)


@dataclass(frozen=True, eq=False)
class Cashflows:
    payments: Payments = field(default_factory=Payments)
    coupons: Coupons = field(default_factory=Coupons)

    @cached_property
    def last_payment(self) -> int:
        return int(max(self.payments.pay.max(initial=0), self.coupons.pay.max(initial=0)))

    @cached_property
    def last_day(self) -> int:
        """The last payment, or the end of a rate that is settled in advance."""
        return max(self.last_payment, int(self.coupons.end.max(initial=0)))

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        return cls(Payments.join([p.payments for p in parts]), Coupons.join([p.coupons for p in parts]))
