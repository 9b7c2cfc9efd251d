"""The stationary bootstrap of caplet volatilities."""

import numpy as np

from gridlmm.calibration.setup import Calibration, Setup
from gridlmm.calibration.targets import Strike, caplet_targets, recover
from gridlmm.curves.quotes import VolatilityQuotes
from gridlmm.dates.tenors import Tenor


def fit_caplets(
    setup: Setup, quotes: VolatilityQuotes, *, strike: Strike = None, tenor: Tenor | None = None
) -> Calibration:
    """Solve sigma_i^2 T_i = sum over j of Lambda_{i-j}^2 delta_{j-1}: Hull and White's equation 18.

    Lambda is constant between quoted expiries. `strike` picks from a smile: None for at the money, a number,
    or one to each forward. `tenor` is that of the caplets' rate; by default they are on the model's forwards.
    """
    goal = caplet_targets(setup, quotes, strike, tenor)
    remedy = "No stationary volatility fits these caplets; volatility=abcd recovers each of them."
    if goal.options.caps:
        remedy = "volatility=caps volatility.form=buckets fits a stationary volatility to the caps themselves."
    volatilities = recover(goal, np.ones((setup.size, setup.size)), "periods_left", remedy)
    return goal.result(volatilities, {f"lambda_{j}": float(x) for j, x in enumerate(volatilities[0, 1:])})
