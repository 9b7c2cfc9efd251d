"""A trade as its owner books it, leg by leg. What is valued and what `task=cashflows` lists both come from these."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from gridlmm.arrays import Ints
from gridlmm.products.cashflows import CAPLET, FLOORLET, Cashflows, Payments
from gridlmm.products.context import Context
from gridlmm.products.flows import Rates, discounted_flows, fixed_flows, floating_flows, option_flows
from gridlmm.products.leg import Leg
from gridlmm.products.terms import Terms
from gridlmm.products.trade import Trade, Vanilla

OPTION_KINDS = {"cap": CAPLET, "floor": FLOORLET}


class LegItem(NamedTuple):
    """What we receive on a leg: pay, where its notional is negative. `rate` is the coupon, the spread or the strike."""

    kind: Literal["fixed", "floating", "cap", "floor", "fra"]
    leg: Leg
    rate: Rates
    if_exercised: bool = False

    def cashflows(self, context: Context) -> Cashflows:
        if self.kind == "fixed":
            return fixed_flows(self.leg, self.rate)
        if self.kind == "floating":
            return floating_flows(self.leg, spread=self.rate)
        if self.kind == "fra":
            return discounted_flows(self.leg, float(self.rate), context)
        return option_flows(self.leg, OPTION_KINDS[self.kind], self.rate)


class AmountItem(NamedTuple):
    """Notionals or fees that we receive, past ones included."""

    kind: Literal["notional", "fee"]
    payments: Payments

    def cashflows(self, context: Context) -> Cashflows:
        return Cashflows(self.payments[self.payments.pay > 0])


class ExerciseItem(NamedTuple):
    """The days on which an option can be exercised, and the accrual start of what each gives."""

    days: Ints
    accrual_starts: Ints


Item = LegItem | AmountItem | ExerciseItem


@dataclass(frozen=True)
class Itemised:
    """A type's resolver. Unless it is an `option`, the trade is the sum of its items."""

    items: Callable[[Terms, Context], Sequence[Item]]
    option: Callable[[Terms, Context, Sequence[Item]], Trade] | None = None

    def __call__(self, terms: Terms, context: Context) -> Trade:
        items = self.items(terms, context)
        if self.option and any(isinstance(item, ExerciseItem) for item in items):
            return self.option(terms, context, items)
        flows = [item.cashflows(context) for item in items if not isinstance(item, ExerciseItem)]
        return Vanilla(terms.id, terms.netting_set, Cashflows.join(flows))


def redemptions(leg: Leg) -> Payments:
    """The notional, repaid as it falls."""
    amounts = leg.notional - np.append(leg.notional[1:], 0)
    repaid = (amounts != 0) | (leg.pay == leg.pay[-1])
    return Payments(leg.pay[repaid], amounts[repaid])
