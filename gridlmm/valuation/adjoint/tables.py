"""What the adjoint's kernels read and write. An output is one sum whose derivatives are wanted.

A forward's adjoint is by its log, shift included, or by itself where it is normal. Bonds are in currency, as on the
curve that is modelled.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridlmm.arrays import Floats, Ints, Singles
from gridlmm.model.pausing import Paused

VALUE, FLOW, DISCOUNT = range(3)  # the seeds
FIXES, ENDS = range(2)

DAY_BOND = np.dtype([("day", np.int64), ("period", np.int64), ("near", np.float64), ("far", np.float64)])
# So much of a bond on the days before `until`. It holds today's P(lag_to) / P(lag_from) as a factor.
LINEAR_FLOW = np.dtype(
    [*((name, np.int64) for name in ("until", "lag_to", "lag_from")), ("amount", np.float64), ("bond", DAY_BOND)]
)
COUPON = np.dtype(
    [
        *((name, np.int64) for name in ("fixing", "known", "overnight", "kind", "rate", "first_stdev")),
        *((name, DAY_BOND) for name in ("start", "end", "pay")),
        ("weight", np.float64),
        ("strike", np.float64),
        ("at_pay", np.float64),  # the weight, times the discount curve's spread
        ("at_end", np.float64),  # and times today's P(pay) / P(end)
        ("years", np.float64),
        ("shift", np.float64),
        ("shift_by_far", np.float64, 2),  # its derivatives by the `far` of the start and of the end
    ]
)


class AdjointBook(NamedTuple):
    flows: NDArray[np.void]  # the latest `until` first
    coupons: NDArray[np.void]
    events: Ints  # (events, 3): a day, a coupon, and FIXES or ENDS; by day
    stdevs: Singles  # of each rate that has options, by day
    period_starts: Ints  # the tenor days, and then the last day
    top: int  # no bond beyond this one is needed


class Tape(NamedTuple):
    """One block through one period. Row 0 of the days is its start."""

    pauses: Paused  # at the start of every period
    bonds: Singles  # (N + 1, days)
    gradient: Singles  # (N + 1, days): of the value, by those bonds
    heights: Singles  # (days, N): the derivative of log(1 + accrual L) by each forward
    shocks: Singles  # (days, N): the derivative of each forward's step by its own volatility, drifts aside
    overnight: Floats  # (4, days): as the rows below
    seeds: Singles  # (outputs, days): of the value, over the spread
    partials: Singles  # (5, days): one coupon's
    fixings: Floats  # (coupons, 2): one over the account at its start, and its interest
    slopes: Floats  # (N,): of one day's value, by each forward
    current: Floats  # (N,): one output's adjoints on that day
    coupling: Singles  # (2, N): the same in single precision, and what they add through the drifts


# The account, and the overnight rate's height, its derivative by its volatility, and the value's by the account's log
ACCOUNT, HEIGHT, SHOCK, BY_ACCOUNT = range(4)


class Adjoints(NamedTuple):
    """By output. The first four are the block's own, and the rest add up over blocks."""

    carried: Floats  # (N,): of the forwards on the latest regular step
    later: Floats  # (N + 1,): the sum of the value's seed times each bond, over the days that are done
    fixings: Floats  # (coupons, 2): by the log of the first of `Tape.fixings`, and by the second
    scalars: Floats  # (3,): as below
    forwards: Floats  # (N,): today's
    volatilities: Floats  # (N,): by the log of a factor on each forward's loadings
    fars: Floats  # (days,): by the `far` of each day's bond
    logs: Floats  # (days,): by log P(0, day), where that stands in an amount
    stdevs: Floats  # (rates,): by the log of a factor on each rate's deviations


# By the log of the rolled numeraire, by that of the compounded periods, and by this period's first overnight rate
ROLLED, COMPOUNDED, OVERNIGHT = range(3)
