"""Quoted rates to discount factors, for many dates at once."""

import math

import numpy as np

from gridlmm.arrays import Floats
from gridlmm.errors import InputError

QUOTES = ("simple", "annual", "continuous", "par", "forward", "discount")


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
            factors = _from_par(times, rates, par_frequency)
        else:
            factors = rates
        return np.where(np.isfinite(factors) & (factors > 0), factors, np.nan)


def coupon_times(maturity: float, frequency: int) -> Floats:
    """Payment times counted back from `maturity`, so that any short period comes first."""
    count = max(math.ceil(maturity * frequency - 1e-6), 1)
    return maturity - np.arange(count - 1, -1, -1, dtype=np.float64) / frequency


def _from_par(times: Floats, rates: Floats, frequency: int) -> Floats:
    """Bootstrap together all the dates that quote the same maturities."""
    factors = np.full(rates.shape, np.nan)
    quoted = np.isfinite(rates)
    groups: dict[bytes, list[int]] = {}
    for row, pattern in enumerate(quoted):
        groups.setdefault(pattern.tobytes(), []).append(row)
    for rows in groups.values():
        columns = np.flatnonzero(quoted[rows[0]])
        cells = np.ix_(np.array(rows), columns)
        factors[cells] = np.exp(_par_logs(times[columns], rates[cells], frequency))
    return factors


def _par_logs(times: Floats, rates: Floats, frequency: int) -> Floats:
    """Solve rate * sum(accrual * P(coupon time)) + P(maturity) = 1 for each log P(maturity) in turn."""
    knots = np.append(0.0, times)
    logs = np.zeros((len(rates), len(knots)))
    for pillar in range(1, len(knots)):
        rate = rates[:, pillar - 1]
        pay = coupon_times(knots[pillar], frequency)
        flows = np.outer(rate, np.diff(pay, prepend=0))
        flows[:, -1] += 1
        right = np.searchsorted(knots, pay)
        weight = (pay - knots[right - 1]) / (knots[right] - knots[right - 1])
        share = np.where(right == pillar, weight, 0)  # of the unknown, in each payment's log P
        known = logs[:, right - 1] * (1 - weight) + logs[:, right] * weight
        unknown = logs[:, pillar - 1] - rate * (knots[pillar] - knots[pillar - 1])
        for _ in range(50):
            values = flows * np.exp(known + np.outer(unknown, share))
            miss = values.sum(axis=1) - 1
            unknown = unknown - miss / (values @ share)
            if not (np.abs(miss) > 1e-13).any():
                break
        logs[:, pillar] = np.where(np.abs(miss) < 1e-11, unknown, np.nan)
    return logs[:, 1:]
