"""When each netting set ends for the purposes that a trade of negligible size must not change."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from gridlmm.arrays import Floats
from gridlmm.products import Cashflows, Trade
from gridlmm.products.contingent import Contingent

NEGLIGIBLE = 1e-3  # of the netting set's net interest
_TYPICAL_RATE = 0.03 / 252  # a day: it gives a coupon its size

Member = tuple[Trade, Cashflows]  # with all that it may pay


class FlowSizes(NamedTuple):
    """A netting set's gross flows, by their trades' last payments, and bounds on its net interest."""

    days: list[int]
    gross: list[float]
    least_interest: float
    most_interest: float

    @classmethod
    def of(cls, members: Sequence[Member], *, exact: bool) -> Self:
        """Unless they must be `exact`, the bounds are narrowed only if the maturity depends on them."""
        gross = [_gross_flows(flows) for _, flows in members]
        sizes = cls([trade.last_payment for trade, _ in members], gross, 0.0, sum(gross))
        if exact or not sizes.is_settled:
            interest = _net_interest(members)
            return sizes._replace(least_interest=interest, most_interest=interest)
        return sizes

    def joined(self, other: Self) -> Self:
        least = max(self.least_interest - other.most_interest, other.least_interest - self.most_interest, 0.0)
        most = self.most_interest + other.most_interest
        return type(self)(self.days + other.days, self.gross + other.gross, least, most)

    def _maturity(self, interest: float) -> int:
        latest_first = np.argsort(self.days)[::-1]
        left = np.cumsum(np.array(self.gross)[latest_first])
        return self.days[int(latest_first[(left >= NEGLIGIBLE * interest).argmax()])]

    @property
    def maturity(self) -> int:
        """The last payment after which all the trades that are left are negligible together.

        An end that is too early lowers EEPE. So those trades count gross and in full, against the net interest alone.
        """
        return self._maturity(self.least_interest)

    @property
    def is_settled(self) -> bool:
        return self.maturity == self._maturity(self.most_interest)


def _coupon_sizes(flows: Cashflows) -> Floats:
    return np.asarray(_TYPICAL_RATE * flows.coupons.weight * (flows.coupons.end - flows.coupons.start))


def _gross_flows(flows: Cashflows) -> float:
    return float(np.abs(flows.payments.amount).sum() + np.abs(_coupon_sizes(flows)).sum())


def _net_interest(members: Sequence[Member]) -> float:
    """Its coupons, and what its known payments earn until they are due, once like flows have been netted."""
    alike: dict[object, int] = {}
    terms, sizes = [], []
    for trade, flows in members:
        choice = (type(trade), getattr(trade, "sign", 0), trade.days.tobytes()) if isinstance(trade, Contingent) else ()
        group, position = alike.setdefault(choice, len(alike)), getattr(trade, "position", 1.0)
        payments, coupons = flows.payments, flows.coupons
        terms += [
            np.column_stack(np.broadcast_arrays(group, payments.pay, -1, 0, 0)),
            np.column_stack(np.broadcast_arrays(group, coupons.pay, coupons.start, coupons.kind, coupons.strike)),
        ]
        sizes += [
            position * payments.amount * np.minimum(_TYPICAL_RATE * payments.pay, 1),
            position * _coupon_sizes(flows),
        ]
    _, places = np.unique(np.concatenate(terms), axis=0, return_inverse=True)
    return float(np.abs(np.bincount(places.ravel(), np.concatenate(sizes))).sum())
