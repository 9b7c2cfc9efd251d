"""Resolved trades: immutable, with every date a business day from today."""

from dataclasses import dataclass

from gridlmm.products.cashflows import Cashflows


@dataclass(frozen=True, eq=False)
class Trade:
    id: str
    netting_set: str

    @property
    def last_day(self) -> int:
        """The day of the last payment; 0 or less where nothing is left."""
        raise NotImplementedError(f"{type(self).__name__} must define last_day.")


@dataclass(frozen=True, eq=False)
class Vanilla(Trade):
    """A trade that is a list of payments and coupons, and so has a closed form on every path."""

    cashflows: Cashflows

    @property
    def last_day(self) -> int:
        return self.cashflows.last_day
