"""Trades whose flows depend on the path or on the holder's choices."""

from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

from gridlmm.arrays import Floats, Ints
from gridlmm.products.cashflows import Cashflows, Coupons, FlowArrays, Payments
from gridlmm.products.trade import Trade

Rows = TypeVar("Rows", bound=FlowArrays)


@dataclass(frozen=True, eq=False)
class ByEvent(Generic[Rows]):
    """Flows, each with the number of the event that it belongs to. None falls before its event's day."""

    flows: Rows
    event: Ints


@dataclass(frozen=True, eq=False, kw_only=True)
class Contingent(Trade):
    """A trade that is decided at events, its fixings or exercise dates, seen from its holder's side.

    Attributes:
        days: the events' days, from today on.
        position: 1 if we hold the trade, -1 if we have sold it.
        rights: how many times the holder may still exercise, or None where there is nothing to choose.
        known: what is owed to us whatever happens from here.
        floating, fixed, annuity: the swap that the trade is written on, which is worth floating - fixed to a
            payer. `annuity` pays a rate of 1 on the fixed leg's schedule.
    """

    days: Ints
    position: float
    rights: int | None
    known: Cashflows
    floating: ByEvent[Coupons]
    fixed: ByEvent[Payments]
    annuity: ByEvent[Payments]

    @property
    def last_day(self) -> int:
        """Its value depends on the curve to here, even if a cash settlement ends it sooner."""
        swap = Cashflows(Payments.join([self.fixed.flows, self.annuity.flows]), self.floating.flows)
        return max(swap.last_day, self.known.last_day)

    @property
    def never_negative(self) -> bool:
        """Whether what is still undecided is an asset to the holder on every path."""
        return True


class ParYield(NamedTuple):
    """A European option that pays A(S) (S - strike) on `day`, where S is the swap rate at exercise and

    A(S) = sum over the fixed periods i of sizes_i / ((1 + accruals_1 S) ... (1 + accruals_i S)).
    """

    strike: float
    day: int
    accruals: Floats
    sizes: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class SwapOption(Contingent):
    """The right, at one of the events, to all of the swap's flows from that event on.

    `sign` is 1 for a payer and -1 for a receiver. Unless `physical`, exercise pays their value on the day,
    or that of the `par_yield` amount.
    """

    sign: float
    physical: bool
    par_yield: ParYield | None = None

    @property
    def last_flow_day(self) -> int:
        return self.last_day if self.physical else max(int(self.days[-1]), self.known.last_payment, 1)
