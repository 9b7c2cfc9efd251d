"""Strip caps' flat volatilities to their caplets' own."""

from dataclasses import replace

import numpy as np

from gridlmm.arrays import Floats
from gridlmm.calibration.quoted_options import Pricer, QuotedOptions


def strip(caps: QuotedOptions, pricer: Pricer) -> tuple[Floats, dict[str, str]]:
    """The volatility of each caplet under `pricer`, constant between maturities, that reprices every cap.

    `caps` has one quote to a maturity, in order. A cap that no volatility reprices is skipped, and the second
    result says why, by label. Caplets that only skipped caps hold are NaN.
    """
    prices, roots = caps.market.flat_prices(caps.volatilities), pricer.roots
    volatilities = np.full(len(roots), np.nan)
    skipped = {}
    for row, label in enumerate(caps.labels):
        cap = caps.take(np.array([row]))
        new = cap.members & np.isnan(volatilities)
        left = prices[row] - pricer.on(cap).prices(np.nan_to_num(volatilities) * roots)
        rest = pricer.on(replace(cap, members=new))
        if left[0] <= 0:
            skipped[label] = "is worth no more than the caplets that shorter caps have priced"
        elif left[0] >= rest.ceilings()[0]:
            skipped[label] = "is worth more than any volatility of its last caplets gives"
        else:
            volatilities[new[0]] = rest.flat_volatilities(left)[0]
    return volatilities, skipped
