"""Black's and Bachelier's time values in single precision, which is also that of the stored values."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from gridlmm.arrays import Singles
from gridlmm.simd.compile import inline
from gridlmm.simd.lanes import (
    STRIP,
    Narrow,
    aligned,
    load_narrow_strip,
    magnitude,
    number_at,
    polynomial,
    rows_of,
    sqrt,
    store,
    where,
)
from gridlmm.simd.narrow import exp

# The Chebyshev interpolant of ndtr(-d) exp(d^2 / 2) / t against t = 4 / (4 + d), with t in [0.25, 1] mapped to [-1, 1]
_TAIL = (
    0.233652935, 0.157563203, 0.0774339822, 0.0264027821, 0.00518390225, 2.15100627e-05,
    -0.000232966963, -2.54521205e-05,
)  # fmt: skip

WIDEST_STDEV = 1.6  # of the table
LEAST_STDEV = 1e-12
_STEPS, _NODES, _DEGREE = 512, 40, 9
_DEEPEST = 5.6  # deviations from the money, where the time value is a billionth of its height
_REACH = _DEGREE + 1  # the table's column after the coefficients
_TINY = 1e-36


@inline
def _scaled_tail(d: Narrow) -> Narrow:
    t = 4.0 / (4.0 + d)
    return t * polynomial(t * (8 / 3) - 5 / 3, _TAIL)


@inline
def relative_time_value(distance: Narrow, stdev: Narrow) -> Narrow:
    """The time value over min(forward, strike), where `distance` is |log(forward / strike)|. It errs by under 1e-6."""
    near = distance * (1.0 / stdev) - 0.5 * stdev
    common = exp(-0.5 * near * near)
    first = common * _scaled_tail(magnitude(near))
    return max(where(near < 0.0, 1.0 - first, first) - common * _scaled_tail(near + stdev), 0.0)


@inline
def normal_odds(x: Narrow) -> tuple[Narrow, Narrow]:
    """The standard normal distribution function, and its density."""
    d = min(magnitude(x), 8.0)
    height = exp(-0.5 * d * d)
    tail = height * _scaled_tail(d)
    return where(x < 0.0, tail, 1.0 - tail), height * (1 / math.sqrt(2 * math.pi))


@inline
def normal_time_value_and_tail(deviations: Narrow) -> tuple[Narrow, Narrow]:
    """So many deviations from the money: Bachelier's time value over the deviation, and the odds of crossing it."""
    d = min(deviations, 9.0)
    density, tail = exp(-0.5 * d * d), _scaled_tail(d)
    return density * max(1 / math.sqrt(2 * math.pi) - d * tail, 0.0), density * tail


class BlackTable(NamedTuple):
    """For a deviation s that all paths share, the time value without a logarithm or an exponential.

    It is s min(F, K) p(x)^8, where x = tanh(|log(F / K)| / 4) over its value at `_DEEPEST`. That eighth root is so
    smooth that a polynomial p, one for each s, errs by under 3e-6 of the time value at the money. The form follows
    formula 26.2.19 of Abramowitz and Stegun, "Handbook of Mathematical Functions".
    """

    rows: Singles  # (steps + 2, STRIP): p's coefficients, and s over the tanh at `_DEEPEST`
    chosen: Singles  # (slots, STRIP): room for the rows of the deviations in use


def black_table(slots: int) -> BlackTable:
    return BlackTable(_fitted_rows(), aligned((slots, STRIP), np.float32))


@cache
def _fitted_rows() -> Singles:
    stdevs = np.maximum(np.arange(_STEPS + 2) * (WIDEST_STDEV / _STEPS), 1e-6)[:, None]
    distances = stdevs * (_DEEPEST + stdevs / 2) * np.sin(np.linspace(0, np.pi / 2, _NODES)) ** 2
    near = distances / stdevs - stdevs / 2
    first, second = np.vectorize(math.erfc)(np.array([near, near + stdevs]) / math.sqrt(2)) / 2
    values, gaps = (first - np.exp(distances) * second) / stdevs, np.tanh(distances / 4)
    roots = values ** (1 / 8)
    # An error in the root counts by what it does to the value, over sqrt(F K).
    weights = values / roots * np.exp(-distances / 2) + 1e-7
    q, r = np.linalg.qr(weights[..., None] * (gaps / gaps[:, -1:])[..., None] ** np.arange(_DEGREE + 1))
    rows = aligned((len(stdevs), STRIP), np.float32)
    rows[:] = (stdevs / gaps[:, -1:]).astype(np.float32)
    rows[:, :_REACH] = np.linalg.solve(r, q.swapaxes(1, 2) @ (weights * roots)[..., None])[..., 0]
    return rows


@inline
def choose_stdev(table: BlackTable, slot: int, stdev: float) -> None:
    """For `tabled_time_value`. It must be from LEAST_STDEV to WIDEST_STDEV."""
    place, rows = np.float32(stdev) * np.float32(_STEPS / WIDEST_STDEV), rows_of(table.rows, STRIP)
    below = load_narrow_strip(rows, int(place))
    above = load_narrow_strip(rows, int(place) + 1)
    store(rows_of(table.chosen, STRIP), slot, below + (above - below) * (place - np.float32(int(place))))


@inline
def gap_between(forward: Narrow, strike: Narrow) -> Narrow:
    """tanh(|log(forward / strike)| / 4), for two that are not negative."""
    return magnitude(forward - strike) / (forward + strike + 2.0 * sqrt(max(forward * strike, _TINY)))


@inline
def tabled_time_value(table: BlackTable, slot: int, stdev: float, gap: Narrow) -> Narrow:
    """The time value over `stdev` times min(forward, strike)."""
    chosen = rows_of(table.chosen, STRIP)
    x = min(gap * (number_at(chosen, (slot, _REACH)) / np.float32(stdev)), 1.0)
    root = number_at(chosen, (slot, _DEGREE)) * x + number_at(chosen, (slot, _DEGREE - 1))
    for power in range(_DEGREE - 2, -1, -1):
        root = root * x + number_at(chosen, (slot, power))
    square = root * root
    fourth = square * square
    return fourth * fourth
