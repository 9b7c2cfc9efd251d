"""Initial margin by the schedule of BCBS and IOSCO, "Margin requirements for non-centrally cleared derivatives".

It is gross (0.4 + 0.6 NGR), where NGR is the net replacement cost over the gross one, as the collecting side sees them.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gridlmm.arrays import Floats
from gridlmm.products.positions import FX
from gridlmm.risk import margin_tables as at
from gridlmm.risk.saccr import LEAP_DAYS, Positions, final_times
from gridlmm.simd.compile import routine
from gridlmm.simd.lanes import LANES, load, magnitude, store, where

_FX_SHARE = 0.06
_RATES_SHARES = ((0.01, 0.0), (0.01, 2 + LEAP_DAYS), (0.02, 5 + LEAP_DAYS))  # each adds while more years are left
_NOTHING = 1e-9  # of a trade's gross margin: what rounding leaves of a swap that is cancelled
_NO_COST = 1e-4  # of a netting set's: a gross replacement cost below it is the rounding of trades at par


def schedule_table(
    positions: Positions, trades: Sequence[str], currencies: Sequence[str], times: Floats
) -> NDArray[np.void]:
    """As `gridlmm.risk.margin_tables.SCHEDULED`, for these trades of one netting set on rows with these `times`."""
    numbers, rows = {name: number for number, name in enumerate(trades)}, []
    notionals = positions[positions["is_notional"]]
    for each, last in zip(notionals, final_times(notionals), strict=True):
        if each["trade"] in numbers:
            currency = currencies.index(each["currency"]) if each["currency"] else 0
            for share, years in ((_FX_SHARE, 0.0),) if each["kind"] == FX else _RATES_SHARES:
                until = min(last, each["end"] - years) if years else last
                ends, lapses = np.searchsorted(times, [until - 1e-9, each["lapses"] - 1e-9])
                rows.append((numbers[each["trade"]], ends, lapses, currency, share * each["notional"]))
    return np.array(sorted(rows), at.SCHEDULED)


@routine
def scheduled_margins(
    account: Any, table: NDArray[np.void], called: int, start: int, stop: int, value: np.ndarray, fx: Any, room: Any
) -> None:
    """Put the margins held and posted in the room, for a tile of paths as they were on the row `called`."""
    slot, place = called % value.shape[1], account.first_scheduled
    for first in range(0, stop - start, LANES):
        for row in (at.SPARE, at.MARGIN_HELD, at.MARGIN_POSTED):
            store(room, (row, first), 0.0)
    for column in range(account.first_trade, account.last_trade):
        amount, currency, may_have_ended = 0.0, 0, False
        while place < account.last_scheduled and table[place].trade == column - account.first_trade:
            amount += table[place].amount * (called < table[place].until_row)
            currency, may_have_ended, place = table[place].currency, called >= table[place].lapses_row, place + 1
        least = _NOTHING * abs(amount) if may_have_ended else -1.0
        for first in range(0, stop - start, LANES):
            worth = load(value, (column, slot, start + first))
            gross = where(magnitude(worth) > least, abs(amount) + 0.0 * worth, 0.0)
            if fx is not None:
                gross *= load(fx, (currency, slot, start + first))
            store(room, (at.SPARE, first), load(room, (at.SPARE, first)) + gross)
            store(room, (at.MARGIN_HELD, first), load(room, (at.MARGIN_HELD, first)) + max(worth, 0.0))
            store(room, (at.MARGIN_POSTED, first), load(room, (at.MARGIN_POSTED, first)) - min(worth, 0.0))
    for first in range(0, stop - start, LANES):
        assets, debts = load(room, (at.MARGIN_HELD, first)), load(room, (at.MARGIN_POSTED, first))
        gross = load(room, (at.SPARE, first))
        held = gross * (0.4 + 0.6 * where(assets > _NO_COST * gross, max(assets - debts, 0.0) / assets, 1.0))
        posted = gross * (0.4 + 0.6 * where(debts > _NO_COST * gross, max(debts - assets, 0.0) / debts, 1.0))
        store(room, (at.MARGIN_HELD, first), max(held - account.margin_threshold, 0.0))
        store(room, (at.MARGIN_POSTED, first), max(posted - account.margin_threshold, 0.0) * account.we_post_margin)
