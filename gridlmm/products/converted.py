"""Trades with amounts in other currencies than the reporting one."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from gridlmm.arrays import Ints
from gridlmm.errors import InputError
from gridlmm.products.cashflows import Cashflows
from gridlmm.products.context import Context
from gridlmm.products.contingent import Contingent, SwapOption
from gridlmm.products.trade import Trade


class Amount(NamedTuple):
    """Paid on one of its currency's own business days."""

    currency: str
    size: float
    day: int


class FxOption(NamedTuple):
    """The right to exchange, which pays its value on the reporting currency's day `expiry`."""

    received: Amount
    paid: Amount
    expiry: int
    position: float


class Resets(NamedTuple):
    """Periods of a leg in `currency`, none of which overlap. On each of `days` the next one's notional is set.

    `flows` are those of a leg whose notional is the other leg's. They count times the price of `other` in `currency`
    on the latest of `days`, which are the reporting currency's.
    """

    currency: str
    other: str
    flows: Cashflows
    days: Ints


@dataclass(frozen=True, eq=False, kw_only=True)
class Converted(Trade):
    """Its `parts` count their currencies' own business days. All else about it counts the reporting currency's.

    Attributes:
        outline: all that it may pay, at today's spots.
        event_days: on which an amount is converted or a rate of exchange is set. They are always valued.
    """

    parts: Mapping[str, Trade]
    option: FxOption | None
    resets: tuple[Resets, ...]
    outline: Cashflows
    event_days: Ints
    ends: tuple[int, int]

    @property
    def last_day(self) -> int:
        return self.ends[0]

    @property
    def last_flow_day(self) -> int:
        return self.ends[1]


def all_flows(trade: Trade) -> Cashflows:
    """All that it may pay."""
    if isinstance(trade, Converted):
        return trade.outline
    if isinstance(trade, Contingent):
        return Cashflows.join([trade.known, Cashflows(trade.fixed.flows, trade.floating.flows)])
    if not isinstance(flows := getattr(trade, "cashflows", None), Cashflows):
        raise InputError(f"Trade {trade.id} resolved to a {type(trade).__name__}, which gridlmm cannot value.")
    return flows


def converted(
    name: str,
    netting_set: str,
    context: Context,
    parts: Mapping[str, Trade],
    *,
    option: FxOption | None = None,
    resets: tuple[Resets, ...] = (),
    underlying: Mapping[str, Cashflows] | None = None,
) -> Converted:
    """`underlying` are the flows that an option gives."""

    def days_of(code: str, days: Ints) -> Ints:
        return context.clock.next_days(context.market_of(code).context.clock, days)

    def at_spot(code: str, flows: Cashflows) -> Cashflows:
        payments, coupons, spot = flows.payments, flows.coupons, context.market_of(code).spot
        moved: dict[str, Any] = {
            name: days_of(code, getattr(coupons, name)) for name in ("fixing", "start", "end", "pay")
        }
        return Cashflows(
            replace(payments, pay=days_of(code, payments.pay), amount=spot * payments.amount),
            replace(coupons, weight=spot * coupons.weight, **moved),
        )

    own = [(code, all_flows(part)) for code, part in parts.items()]
    others = [*((each.currency, each.flows) for each in resets), *(underlying or {}).items()]
    outlines = [at_spot(*each) for each in own + others]
    outline, rest = Cashflows.join(outlines), Cashflows.join(outlines[len(own) :])
    exercises = [days_of(code, part.days) for code, part in parts.items() if isinstance(part, SwapOption)]
    days = np.concatenate([outline.payments.pay, outline.coupons.pay, *exercises, *(each.days for each in resets)])
    ends = [days_of(code, np.array([part.last_day, part.last_flow_day])) for code, part in parts.items()]
    last_day, last_flow_day = np.max([*ends, np.array([rest.last_day, rest.last_payment])], axis=0).tolist()
    return Converted(
        name,
        netting_set,
        parts=parts,
        option=option,
        resets=resets,
        outline=outline,
        event_days=np.unique(days),
        ends=(last_day, last_flow_day),
    )
