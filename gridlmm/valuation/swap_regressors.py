"""A swap option's regressors, for its fit and its values alike: the European options on what is left of its swap."""

import math
from typing import Any

from gridlmm.arrays import Floats, Singles
from gridlmm.simd.compile import inline, kernel, routine
from gridlmm.simd.lanes import LANES, Lanes, Narrow, full, load, load_narrow, magnitude, narrow, sqrt, store, where
from gridlmm.simd.narrow import exp, log
from gridlmm.simd.narrow_black import (
    LEAST_STDEV,
    WIDEST_STDEV,
    BlackTable,
    choose_stdev,
    gap_between,
    normal_time_value_and_tail,
    relative_time_value,
    tabled_time_value,
)

_LEAST, _MOST = 1e-12, 1e6  # of a shifted rate, so that single precision holds their ratios
_TINY = 1e-30
TIME_VALUE = 1  # among a European option's regressors


def regressor_count(buckets: int) -> int:
    return 3 if buckets == 1 else 6 * buckets - 2


compiled_regressor_count = inline(regressor_count)


@inline
def _local(rate: Narrow, strike: Narrow, alpha: float) -> Narrow:
    """Under CEV, Black's volatility over the model's, as it is midway between them."""
    return exp(min((alpha - 1.0) * log(0.5 * (rate + strike)), 40.0))


@routine
def _untabled_time_value(rate: Narrow, strike: Narrow, stdev: float, alpha: float) -> Narrow:
    """Over the lower of the two. Under CEV it is an approximation."""
    local = _local(rate, strike, alpha)
    return relative_time_value(magnitude(log(rate / strike)), min(max(local * stdev, _LEAST), 10.0))


@inline
def _delta(
    rate: Narrow, strike: Narrow, gap: Narrow, time_value: Narrow, stdev: float, sign: float, alpha: float
) -> Narrow:
    """The size of the option's delta, within a few percent however far it is from the money.

    At z deviations from there, the time value falls by about (z + sqrt(z^2 + 2 pi)) / 2 of itself to a deviation.
    """
    width = stdev * (narrow(full(1.0)) if alpha == 1.0 else _local(rate, strike, alpha))
    z = min(4.0 * gap * (1.0 + gap * gap / 3.0) / width, 10.0)
    decay, in_the_money = (z + sqrt(z * z + 2 * math.pi)) / (2.0 * width), (rate - strike) * sign > 0.0
    delta = where(in_the_money, 1.0, 0.0 * z) + time_value / rate * (
        0.5 * sign + where(in_the_money, 0.0 - decay, decay)
    )
    return min(max(delta, 0.0), 1.0)


@routine
def _fill_normal(
    swap: Narrow, annuity: Narrow, near: float, far: float, table: Singles, row: int, first: int
) -> Narrow:
    """Under normal forwards, put the time values at two deviations in `table[row:, first:]`, and give the delta."""
    width, wide = annuity * max(near, LEAST_STDEV) + _TINY, annuity * max(near + far, LEAST_STDEV) + _TINY
    share, tail = normal_time_value_and_tail(magnitude(swap) / width)
    store(table, (row, first), width * share)
    store(table, (row + 1, first), wide * normal_time_value_and_tail(magnitude(swap) / wide)[0])
    return where(swap > 0.0, 1.0 - tail, tail)


@routine
def fill_regressors(
    legs: Floats,
    buckets: int,
    numeraire: Lanes,
    option: Any,
    stdevs: Singles,
    black: BlackTable,
    table: Singles,
    first: int,
    hedges: bool,
) -> None:
    """Fill `table[:, first:]` with the closed-form guess, the buckets' deltas if `hedges`, and the regressors.

    Those are in currency. `legs` (buckets, 3, 32) has each bucket's floating leg, annuity and rest, over the numeraire.
    `option` has the strike, the sign, and the model's shift and alpha.
    """
    strike, sign, shift, alpha = option
    columns = 1 + buckets
    for bucket in range(buckets):
        floating, level = load(legs, (bucket, 0)) * numeraire, load(legs, (bucket, 1)) * numeraire
        fixed = strike * level + load(legs, (bucket, 2)) * numeraire
        swap, annuity = narrow(sign * (floating - fixed)), narrow(level)
        row = columns + 4 * bucket
        if alpha == 0.0:
            delta = _fill_normal(swap, annuity, stdevs[bucket], stdevs[buckets - 1], table, row + 2, first)
            if hedges:
                store(table, (1 + bucket, first), delta)
        else:
            inverse = 1.0 / max(annuity, _TINY)
            x = min(max(narrow(floating) * inverse + shift, _LEAST), _MOST)
            k = min(max(narrow(fixed) * inverse + shift, _LEAST), _MOST)
            gap, scale = gap_between(x, k), min(x, k) * annuity
            for wide in range(2):
                stdev = max(stdevs[bucket] + wide * stdevs[buckets - 1], LEAST_STDEV)
                if alpha == 1.0 and stdev <= WIDEST_STDEV:
                    choose_stdev(black, 0, stdev)
                    store(table, (row + 2 + wide, first), scale * (stdev * tabled_time_value(black, 0, stdev, gap)))
                else:
                    store(table, (row + 2 + wide, first), scale * _untabled_time_value(x, k, stdev, alpha))
            if hedges:
                unit, stdev = load_narrow(table, (row + 2, first)) * inverse, max(stdevs[bucket], LEAST_STDEV)
                store(table, (1 + bucket, first), _delta(x, k, gap, unit, stdev, sign, alpha))
        time_value = load_narrow(table, (row + 2, first))
        european = max(swap, 0.0) + time_value
        if buckets == 1:
            store(table, (row, first), european)
            store(table, (row + 1, first), time_value)
            store(table, (row + 2, first), load_narrow(table, (row + 3, first)))
            store(table, (0, first), european)
            return
        store(table, (row, first), annuity)
        store(table, (row + 1, first), swap)
        store(table, (row + 2, first), european)
    row, nearest = columns + 4 * buckets, load_narrow(table, (columns + 2, first))
    best = load_narrow(table, (row - 2, first))
    for bucket in range(1, buckets):
        best = max(best, load_narrow(table, (row - 2 - 4 * bucket, first)))
        store(table, (row + bucket - 1, first), best)
        # The value of switching between expiries is greatest where they are worth about the same.
        european = load_narrow(table, (columns + 4 * bucket + 2, first))
        store(table, (row + buckets + bucket - 2, first), nearest * (european / (nearest + european + _TINY)))
    store(table, (0, first), best)


@kernel
def fill_training_table(
    observed: Floats, option: Any, stdevs: Singles, black: BlackTable, legs: Floats, table: Singles
) -> None:
    """From the deflator and then each bucket's two or three legs, shape (rows, paths). `legs` is zeroed room."""
    buckets = len(stdevs)
    each = (len(observed) - 1) // buckets
    for first in range(0, observed.shape[1], LANES):
        for bucket in range(buckets):
            for leg in range(each):
                store(legs, (bucket, leg), load(observed, (1 + bucket * each + leg, first)))
        fill_regressors(legs, buckets, 1.0 / load(observed, (0, first)), option, stdevs, black, table, first, True)
