"""The ratchet floater."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gridlmm.arrays import Floats
from gridlmm.products.context import Context
from gridlmm.products.path_dependent import Payoff, Period, State, payoff_trade
from gridlmm.products.registry import Column, register
from gridlmm.products.terms import Terms
from gridlmm.products.trade import Trade


@dataclass(frozen=True)
class RatchetFloater(Payoff):
    """Receives L + spread. Pays a coupon that follows accrual (L + coupon_spread) up, by at most `step`.

    The state is the last coupon, as a share of the notional.
    """

    spread: float
    coupon_spread: float
    step: float

    def start(self) -> tuple[float]:
        return (0.0,)

    def pay(self, period: Period, fixing: Floats, state: State) -> tuple[Floats, State]:
        coupon = period.accrual * (fixing + self.coupon_spread)
        if period.number > 0:
            coupon = np.clip(coupon, state[0], state[0] + self.step)
        return fixing + self.spread - coupon / period.accrual, (coupon,)

    def strikes(self, period: Period, state: State, ahead: float) -> Sequence[Floats]:
        level = state[0] / period.accrual - self.coupon_spread
        return level, level + (ahead + 1) * self.step / period.accrual


def ratchet_floater(terms: Terms, context: Context) -> Trade:
    payoff = RatchetFloater(terms.spread, float(terms.extras["coupon_spread"]), float(terms.extras["step"]))
    return payoff_trade(terms, context, payoff)


register(
    "ratchet_floater",
    ratchet_floater,
    legs="floating",
    rate="unused",
    spread=True,
    columns={
        "coupon_spread": Column("spread", default=0.0),
        "step": Column("spread", required=True, minimum=0),
    },
)
