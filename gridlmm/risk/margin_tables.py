"""What the margin kernel reads and writes. Rows number the days on which values are known."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridlmm.arrays import Floats, Ints

LEAST_TRANSFER = 1e-30  # so that a call for nothing is not counted

# One row under an agreement's lags
TIMING = np.dtype(
    [
        ("call", np.int32),  # the number of this day's margin call, or -1
        ("first_call", np.int32),  # the last call that both parties meet, or -1 for the opening balance
        ("last_call", np.int32),  # the last call that either meets
        ("latest_call", np.int32),  # whose balance is held if nobody defaults
        ("called", np.int32),  # the row of `first_call`'s day, on which initial margin is fixed too
        ("their_flows", np.int32),  # flows after this row are unpaid, if they owe them
        ("our_flows", np.int32),
        ("report", np.int32),  # the number of this or the next reported date
        ("reported", np.int32),
        ("first_test", np.int32),  # the reported dates whose initial margin can be back-tested on this day
        ("last_test", np.int32),
        ("growth", np.float64),  # of cash since today
    ],
    align=True,
)
# One margin set. Pairs are (the counterparty's, ours).
ACCOUNT = np.dtype(
    [
        ("column", np.int64),
        ("timing", np.int64),
        ("weights", np.int64),
        ("daily_rows", np.int64),  # before this row every day is a close-out, and from it on only the reported ones
        ("thresholds", np.float64, 2),
        ("minimums", np.float64, 2),
        ("independent", np.float64, 2),  # segregated
        ("markups", np.float64, 2),  # market value over the value after haircut
        ("netted", np.float64),
        ("rounding", np.float64),
        ("release_call", np.int64),  # it moves the balance in full, and ends netting; the one before ends rounding
        ("we_pay_longer", np.int64),
        ("margin_fit", np.int64),  # or -1 without dynamic initial margin
        ("margin_threshold", np.float64),
        ("we_post_margin", np.int64),
        ("first_trade", np.int64),  # the columns of its trades, where their shares or their values are wanted
        ("last_trade", np.int64),
        ("first_share", np.int64),  # or -1
        ("first_scheduled", np.int64),  # or -1 without initial margin by the schedule
        ("last_scheduled", np.int64),
        ("costs", np.int64),  # or -1 where funding, collateral and capital cost nothing
        ("projects_capital", np.int64),
        ("currencies", np.int64, 2),  # of the amounts above and of the collateral, where 0 is the reporting one
    ]
)
# Neighbouring accounts whose margin calls are the same, and their ring of balances
CALL_HISTORY = np.dtype([(name, np.int64) for name in ("first_account", "last_account", "first_slot", "slots")])

# A row's weight in CVA, in DVA and in the mean over time. Those after a netting set's last payment take that day's
# deflator, and today's curve from there, whether or not other netting sets keep the paths going.
WEIGHTS = np.dtype(
    [
        *((name, np.float64) for name in ("default", "own_default", "duration")),
        ("run_off_rows", np.int64),
        ("run_off_discount", np.float64),
    ]
)
# A row's weight in FCA, FBA, MVA, ColVA and KVA, and its SA-CCR add-ons
COSTS = np.dtype(
    [
        (name, np.float64)
        for name in ("borrowing", "lending", "margin", "collateral", "capital", "add_on", "margined_add_on")
    ]
)
# A part of one trade's gross initial margin, which counts before `until_row`
SCHEDULED = np.dtype(
    [*((name, np.int64) for name in ("trade", "until_row", "lapses_row", "currency")), ("amount", np.float64)]
)

# The sums on a reported date.
SQUARES, NEGATIVE, DISCOUNTED, HELD, POSTED, CALLS, INITIAL_MARGIN, EXCEEDED, GROSS, NET, PROJECTED_EAD = range(11)
PROFILE_SUMS = 11

# The adjustments, and each one's sign in their total, XVA
CVA, DVA, FCA, FBA, MVA, COLVA, KVA, XVA = range(8)
ADJUSTMENTS = ("cva", "dva", "fca", "fba", "mva", "colva", "kva", "xva")
SIGNS = (1, -1, 1, -1, 1, -1, 1)


class MarginTables(NamedTuple):
    accounts: NDArray[np.void]
    histories: NDArray[np.void]
    timings: NDArray[np.void]  # (distinct lags, rows)
    weights: NDArray[np.void]  # (distinct credits and lives, rows)
    reported_rows: Ints
    costs: NDArray[np.void]  # (distinct costs, rows)
    scheduled: NDArray[np.void]


class Sums(NamedTuple):
    """Over paths, as the pairs of `gridlmm.risk.sums`, which are the first axis."""

    exposure: Floats  # (accounts, rows)
    by_lane: Floats  # (accounts, reported, 32): the same on the reported dates, for batch errors
    profiles: Floats  # (accounts, reported, PROFILE_SUMS)
    collateral: Floats  # (accounts,): held, averaged over time
    shares: Floats  # (trades, reported): of exposure
    trade_cva: Floats  # (trades,)


class MarginState(NamedTuple):
    """One piece of paths, in tiles that stay in the cache from one day to the next."""

    balances: np.ndarray  # (tiles, slots, paths), in today's money of the collateral's currency
    losses: Floats  # (tiles, accounts, adjustments, paths): so far; CVA and DVA alone if no account has costs
    live: np.ndarray  # (32,): 1 for the lanes of the last block that are paths, else 0
    room: np.ndarray  # (ROOM_ROWS, paths of a tile)
    by_lane: Floats  # (3, 32): room for a tile's sums, and a row of zeros
    fit_by_lane: Floats  # room for a fit of initial margin


# Rows of MarginState.room
COLLATERAL, OWING, MARGIN_HELD, MARGIN_POSTED, DEFLATOR, SPARE = range(6)
ROOM_ROWS = 6
