"""When each netting set ends for the purposes that a trade of negligible size must not change."""

from collections.abc import Sequence

import numpy as np

from gridlmm.products import Cashflows, Trade
from gridlmm.products.contingent import SwapOption

NEGLIGIBLE = 1e-3  # of the netting set's largest trade, by gross flows
_TYPICAL_RATE = 0.03 / 252  # a day: it gives a coupon its size


def gross_size(flows: Cashflows) -> float:
    coupons = flows.coupons
    return float(
        np.abs(flows.payments.amount).sum() + _TYPICAL_RATE * np.abs(coupons.weight) @ (coupons.end - coupons.start)
    )


def _last_payment(trade: Trade) -> int:
    if isinstance(trade, SwapOption) and not trade.physical:
        return max(int(trade.days[-1]), trade.known.last_day, 1)
    return trade.last_day


def maturity(trades: Sequence[tuple[Trade, float]]) -> int:
    """The last payment after which all the trades that are left are negligible together. Each has its gross size."""
    days, sizes = np.array([_last_payment(trade) for trade, _ in trades]), np.array([size for _, size in trades])
    latest_first = np.argsort(-days)
    material = np.cumsum(sizes[latest_first]) >= NEGLIGIBLE * sizes.max()
    return int(days[latest_first[material.argmax()]])
