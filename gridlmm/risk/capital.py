"""Capital for CVA risk by the reduced basic approach, as in the Basel Framework's chapter MAR50."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from gridlmm.arrays import Floats
from gridlmm.products.positions import NO_RISK
from gridlmm.risk.saccr import ALPHA, Positions, final_times, supervisory_duration

_DISCOUNT_SCALAR, _CORRELATION = 0.65, 0.5


class RiskWeights(NamedTuple):
    """A counterparty's."""

    default: float
    cva: float


def effective_maturity(positions: Positions, times: Floats) -> Floats:
    """At each time, the mean time to the repayment of the notionals and of lone cashflows, and at least a year."""
    own = positions[positions["is_notional"] | (positions["kind"] == NO_RISK)]
    trades = np.unique(own["trade"], return_inverse=True)[1]
    # A notional that grows has repayments of both signs.
    sizes = own["notional"] * own["spot"] * np.sign(np.bincount(trades, own["notional"]))[trades]
    ends = final_times(own)
    order = np.argsort(ends)
    total, weighted = (np.r_[np.cumsum(each[order][::-1])[::-1], 0] for each in (sizes, sizes * ends))
    first = np.searchsorted(ends[order], times, side="right")
    mean_ends = weighted[first] / np.where(total[first] > 0, total[first], np.inf)
    return np.asarray(np.maximum(mean_ends - times, 1.0))


def cva_capital_per_ead(risk_weight: float, maturity: Floats | float) -> Floats:
    """Of a netting set that stands alone."""
    return np.asarray(_DISCOUNT_SCALAR * risk_weight * supervisory_duration(0.0, maturity) / ALPHA)


def diversified(by_counterparty: Iterable[float]) -> float:
    """A book's capital, from each counterparty's own."""
    own = np.array(sorted(by_counterparty))
    return math.sqrt((_CORRELATION * own.sum()) ** 2 + (1 - _CORRELATION**2) * own @ own)
