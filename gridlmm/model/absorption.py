"""What keeps a CEV forward a martingale on a long step near zero.

With y = x^(1 - alpha), a step takes y to max(y + s (z - g), 0), where z is normal and s is the deviation of y's change.
Far from zero, Ito's term gives g. Near zero it misses the paths that touch zero and come back within the step, so g is
chosen to keep the mean of x exactly. It depends on s / y alone, and so does the share of x's volatility that is left.
"""

from functools import cache

import numpy as np

from gridlmm.arrays import Floats
from gridlmm.simd.compile import routine
from gridlmm.simd.lanes import Lanes, full
from gridlmm.simd.special import log

NEAR, ABSORBED = 0.1, 200.0  # values of s / y. Beyond the second, x is too small to matter
OFFSET, VOLATILITY_LEFT = range(2)

_MIDDLE, _HALF_WIDTH = np.log(ABSORBED * NEAR) / 2, np.log(ABSORBED / NEAR) / 2
_DEGREE = 24


@cache
def near_zero_series(alpha: float) -> Floats:
    """Chebyshev coefficients in log(s / y), shape (2, terms). There are none where zero is out of reach."""
    if not 0 < alpha < 0.99:
        return np.zeros((2, 0))
    power = 1 / (1 - alpha)
    # x survives as (ratio (z - barrier))^power of itself, so each barrier has one ratio at which the mean is 1.
    barriers, roots = np.linspace(-11, 8 + 5 * power**0.5, 800)[:, None], np.linspace(0, (power**0.5 + 24) ** 0.5, 400)
    excess = roots[1:] ** 2
    logs = power * np.log(excess) - (excess + barriers) ** 2 / 2
    terms = np.exp(logs - logs.max(axis=1, keepdims=True)) * 2 * roots[1:] * roots[1] / np.sqrt(2 * np.pi)
    ratios = np.exp(-(np.log(terms.sum(axis=1)) + logs.max(axis=1)) / power)
    slopes = (terms * (excess + barriers)).sum(axis=1) / terms.sum(axis=1)
    places = (np.log(ratios) - _MIDDLE) / _HALF_WIDTH
    values, inside = np.c_[barriers[:, 0] + 1 / ratios, slopes / (power * ratios)], np.abs(places) < 1.02
    return np.ascontiguousarray(np.polynomial.chebyshev.chebfit(places[inside], values[inside], _DEGREE).T)


@routine
def near_zero(series: Floats, ratio: Lanes) -> Lanes:
    """One row of `near_zero_series` at s / y, by Clenshaw's recurrence."""
    place = (log(min(max(ratio, NEAR), ABSORBED)) - _MIDDLE) * (1.0 / _HALF_WIDTH)
    last, before = full(0.0), full(0.0)
    for term in range(len(series) - 1, 0, -1):
        last, before = 2.0 * place * last - before + series[term], last
    return place * last - before + series[0]
