"""When each netting set ends for the purposes that a trade of negligible size must not change."""

from collections.abc import Sequence

import numpy as np

from gridlmm.arrays import Floats
from gridlmm.products import Cashflows, Trade
from gridlmm.products.contingent import Contingent

NEGLIGIBLE = 1e-3  # of the netting set's net interest
_TYPICAL_RATE = 0.03 / 252  # a day: it gives a coupon its size

Member = tuple[Trade, Cashflows]  # with all that it may pay


def maturity(members: Sequence[Member]) -> int:
    """The last payment after which all the trades that are left are negligible together.

    An end that is too early lowers EEPE. So those trades count gross and in full, against the net interest alone.
    """
    days = np.array([trade.last_payment for trade, _ in members])
    latest_first = np.argsort(-days)
    left = np.cumsum([_gross_flows(members[place][1]) for place in latest_first])
    if left[0] >= NEGLIGIBLE * left[-1]:  # which the net interest cannot exceed
        return int(days.max())
    return int(days[latest_first[(left >= NEGLIGIBLE * _net_interest(members)).argmax()]])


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
