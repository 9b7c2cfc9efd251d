"""python -m jobs.validation.regression [TYPE ...]

Regression against nested simulation on the same outer paths, for 10-year trades under the default model.
"""

import sys

import numpy as np

from gridlmm.market import default_curve
from jobs.desk import Desk

OUTER, INNER = 2048, 1024
TRADES = {
    "bermudan": {"start": "1Y", "rate": "par", "side": "payer"},
    "sticky_cap": {"start": "6M", "spread": 0.0025},
    "ratchet_cap": {"start": "6M", "spread": 0.0025},
    "momentum_cap": {"rate": 0.015, "spread": 0.001, "step": 0.001},
    "flexi_cap": {"rate": 0.015, "limit": 10},
    "chooser_cap": {"rate": 0.015, "limit": 10},
    "ratchet_floater": {"spread": 0.0015, "coupon_spread": 0.0015, "step": 0.0002},
    "swaption": {"start": "5Y", "rate": "par", "side": "receiver"},
}

if __name__ == "__main__":
    desk = Desk(10, curve=default_curve(), level=0.306)
    # The dates move through the quarter, so that some margin periods span a fixing and most do not.
    closes = np.arange(68, 2520, 200)
    days = np.sort(np.r_[0, closes - 10, closes])
    print("| Trade | EPE, worst date | 99% PFE, worst date | Mean EPE under a CSA |\n|---|---|---|---|")
    for name in sys.argv[1:] or TRADES:
        fitted = desk.fit(desk.trade(name, "10Y", **TRADES[name]))
        both = np.array([desk.regression_values(fitted, days, OUTER), desk.nested_values(fitted, days, OUTER, INNER)])
        profiles = np.maximum(both, 0).mean(axis=2), np.quantile(np.maximum(both, 0), 0.99, axis=2)
        epe, pfe = (abs(fast - slow).max() / slow.max() for fast, slow in profiles)
        fast, slow = np.maximum(both[:, 2::2] - both[:, 1::2], 0).mean(axis=(1, 2))
        print(f"| `{name}` | {epe:.1%} | {pfe:.1%} | {fast / slow - 1:+.1%} |", flush=True)
