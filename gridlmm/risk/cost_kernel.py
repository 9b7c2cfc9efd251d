"""What funding, collateral and capital cost on one day of a tile of paths."""

from typing import Any

import numpy as np

from gridlmm.risk import margin_tables as at
from gridlmm.risk.saccr import ALPHA, MULTIPLIER_FLOOR
from gridlmm.simd.compile import inline, routine
from gridlmm.simd.lanes import LANES, Lanes, full, load, store
from gridlmm.simd.special import exp
from gridlmm.simd.totals import add


@inline
def _future_exposure(uncovered: Lanes, add_on: float) -> Lanes:
    slope = 1.0 / (2 * (1 - MULTIPLIER_FLOOR) * max(add_on, 1e-12))
    return add_on * (MULTIPLIER_FLOOR + (1 - MULTIPLIER_FLOOR) * exp(min(uncovered, 0.0) * slope))


@routine
def add_costs(
    account: Any,
    costs: Any,
    growth: float,
    values: np.ndarray,
    balance: np.ndarray,
    discount: np.ndarray,
    margined: bool,
    fx: Any,
    slot: int,
    start: int,
    room: np.ndarray,
    losses: np.ndarray,
) -> None:
    """After a close-out, whose gap is in the room. That row then has the EAD of `saccr.exposure_at_default`.

    Capital rests on the latest `balance`, as its add-on stands for the margin period.
    """
    for first in range(0, len(values), LANES):
        deflator, gap = load(discount, first), load(room, (at.SPARE, first))
        price = unit = full(1.0)
        if fx is not None:
            price = load(fx, (account.currencies[0], slot, start + first))
            unit = load(fx, (account.currencies[1], slot, start + first))
        add(losses, (at.FCA, first), costs.borrowing * deflator * max(gap, 0.0))
        add(losses, (at.FBA, first), costs.lending * deflator * max(0.0 - gap, 0.0))
        add(losses, (at.COLVA, first), (0.0 - costs.collateral) * deflator * load(room, (at.COLLATERAL, first)))
        held, posted = account.independent[0] * price, account.independent[1] * price
        if margined:
            held, posted = held + load(room, (at.MARGIN_HELD, first)), posted + load(room, (at.MARGIN_POSTED, first))
        if costs.margin != 0.0:
            add(losses, (at.MVA, first), costs.margin * deflator * posted)
        if account.projects_capital:
            cover = load(balance, first) * unit * growth
            # Securities that we post count at their market value, raised by their haircut.
            cover = max(cover, 0.0) + min(cover, 0.0) * (2 * account.markups[1] - 1)
            uncovered = load(values, first) - cover - held
            ead = max(uncovered, 0.0) + _future_exposure(uncovered, costs.add_on)
            if account.thresholds[0] < np.inf:
                uncalled = (account.thresholds[0] + account.minimums[0] - account.netted) * price - held
                margined_ead = max(max(uncalled, uncovered), 0.0) + _future_exposure(uncovered, costs.margined_add_on)
                ead = min(margined_ead, ead)
            store(room, (at.SPARE, first), ALPHA * ead)
            add(losses, (at.KVA, first), costs.capital * ALPHA * deflator * ead)
