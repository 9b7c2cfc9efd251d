"""Resolved trades: immutable, with every date a business day from today."""

from dataclasses import dataclass, field

from gridlmm.products.cashflows import Cashflows


@dataclass(frozen=True, eq=False)
class Trade:
    """On `break_day`, if it has one, the trade ends and its value is paid."""

    id: str
    netting_set: str
    break_day: int | None = field(default=None, kw_only=True)

    @property
    def last_day(self) -> int:
        """The last day whose bond its value needs, which is usually its last payment; 0 or less where none is left."""
        raise NotImplementedError(f"{type(self).__name__} must define last_day.")

    @property
    def last_flow_day(self) -> int:
        """The last day on which it may pay, were it not broken."""
        return self.last_day

    @property
    def last_payment(self) -> int:
        return self.break_day or self.last_flow_day


@dataclass(frozen=True, eq=False)
class Vanilla(Trade):
    """A trade that is a list of payments and coupons, and so has a closed form on every path."""

    cashflows: Cashflows

    @property
    def last_day(self) -> int:
        return self.cashflows.last_day

    @property
    def last_flow_day(self) -> int:
        return self.cashflows.last_payment
