"""Quoted rates to discount factors, for many dates at once."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gridlmm.arrays import Floats
from gridlmm.errors import InputError

QUOTES = ("simple", "annual", "continuous", "par", "forward", "discount")


class Instrument(NamedTuple):
    """A deposit, FRA, swap or bond: P(start) - P(pay[-1]) = rate * sum(accruals * P(pay)), in years."""

    start: float
    pay: Floats
    accruals: Floats


def log_discount(pillars: Floats, logs: Floats, times: Floats) -> Floats:
    """log P at `times`: linear through (0, 0) and (`pillars`, `logs`), and extended along the last piece."""
    knots, values = np.append(0.0, pillars), np.append(0.0, logs)
    slope = (values[-1] - values[-2]) / (knots[-1] - knots[-2])
    result: Floats = np.interp(times, knots, values) + slope * np.maximum(times - knots[-1], 0)
    return result


def discount_factors_from(times: Floats, rates: Floats, quote: str, par_frequency: int = 1) -> Floats:
    """Discount factors (d, m) from decimal `rates` (d, m) at rising `times` (m,).

    The result is NaN where a rate is missing, or where no positive discount factor gives it.
    """
    if quote not in QUOTES:
        raise InputError(f"The quote {quote!r} is unknown. Use one of {', '.join(QUOTES)}.")
    factors: Floats
    with np.errstate(all="ignore"):
        if quote == "simple":
            factors = 1 / (1 + rates * times)
        elif quote == "annual":
            factors = np.exp(-times * np.log1p(rates))
        elif quote == "continuous":
            factors = np.exp(-rates * times)
        elif quote == "forward":
            # A missing period leaves all later factors unknown.
            factors = np.cumprod(1 / (1 + rates * np.diff(times, prepend=0)), axis=1, dtype=np.float64)
        elif quote == "par":
            factors = bootstrap([par_bond(time, par_frequency) for time in times], rates)
        else:
            factors = rates
        return np.where(np.isfinite(factors) & (factors > 0), factors, np.nan)


def par_bond(maturity: float, frequency: int) -> Instrument:
    """Coupons counted back from `maturity`. A short period comes first, and alone it makes a simple rate."""
    count = max(math.ceil(maturity * frequency - 1e-3), 1)
    pay = maturity - np.arange(count - 1, -1, -1, dtype=np.float64) / frequency
    return Instrument(0.0, pay, np.diff(pay, prepend=0))


def bootstrap(instruments: Sequence[Instrument], rates: Floats) -> Floats:
    """Discount factors (d, m) at the instruments' rising ends that reprice `rates` (d, m); else NaN."""
    factors = np.full(rates.shape, np.nan)
    quoted = np.isfinite(rates)
    groups: dict[bytes, list[int]] = {}
    for row, pattern in enumerate(quoted):  # dates that quote the same instruments are solved together
        groups.setdefault(pattern.tobytes(), []).append(row)
    for rows in groups.values():
        columns = np.flatnonzero(quoted[rows[0]])
        cells = np.ix_(np.array(rows), columns)
        with np.errstate(all="ignore"):
            factors[cells] = np.exp(_solve([instruments[int(column)] for column in columns], rates[cells]))
    return factors


def _solve(instruments: Sequence[Instrument], rates: Floats) -> Floats:
    """Each log P(end) in turn by Newton's method, with log P linear between ends."""
    knots = np.array([0.0, *(instrument.pay[-1] for instrument in instruments)])
    logs = np.zeros((len(rates), len(knots)))
    for pillar, (start, pay, accruals) in enumerate(instruments, 1):
        rate = rates[:, pillar - 1]
        times = np.append(start, pay)
        flows = np.column_stack([-np.ones(len(rate)), np.outer(rate, accruals)])
        flows[:, -1] += 1
        right = np.maximum(np.searchsorted(knots, times), 1)
        weight = (times - knots[right - 1]) / (knots[right] - knots[right - 1])
        share = np.where(right == pillar, weight, 0)  # of the unknown, in each flow's log P
        known = logs[:, right - 1] * (1 - weight) + logs[:, right] * weight
        unknown = logs[:, pillar - 1] - rate * (knots[pillar] - knots[pillar - 1])
        for _ in range(50):
            values = flows * np.exp(known + np.outer(unknown, share))
            step = values.sum(axis=1) / (values @ share)
            unknown = unknown - step
            if not (np.abs(step) > 1e-11).any():
                break
        logs[:, pillar] = np.where(np.abs(step) < 1e-9, unknown, np.nan)
    return logs[:, 1:]
