"""Black's and Bachelier's formulas.

A price is intrinsic value plus a time value that calls and puts share. Working with the time value keeps
its relative accuracy far from the money.
"""

import numpy as np
import scipy
from numpy.typing import ArrayLike

from gridlmm.arrays import Floats
from gridlmm.errors import InputError

ROOT_TWO_PI = float(np.sqrt(2 * np.pi))
# Beyond this many standard deviations the normal density underflows.
FAR = 40.0


def black(
    forward: ArrayLike, strike: ArrayLike, stdev: ArrayLike, *, shift: float = 0.0, call: ArrayLike = True
) -> Floats:
    """The undiscounted price F N(d1) - K N(d2), with F = forward + shift and K = strike + shift.

    `stdev` is volatility x sqrt(expiry). Where F or K is at or below 0 the price is the intrinsic value.
    """
    forward, strike, stdev = checked(forward, strike, stdev)
    return intrinsic(forward, strike, call) + black_time_value(forward + shift, strike + shift, stdev)


def bachelier(forward: ArrayLike, strike: ArrayLike, stdev: ArrayLike, *, call: ArrayLike = True) -> Floats:
    """The undiscounted price (F - K) N(d) + stdev n(d), with d = (F - K) / stdev in rate units."""
    forward, strike, stdev = checked(forward, strike, stdev)
    return intrinsic(forward, strike, call) + bachelier_time_value(forward, strike, stdev)


def checked(forward: ArrayLike, strike: ArrayLike, stdev: ArrayLike) -> tuple[Floats, Floats, Floats]:
    """The three as finite float arrays of one shape."""
    forward, strike, stdev = np.broadcast_arrays(
        *(np.asarray(values, dtype=np.float64) for values in (forward, strike, stdev))
    )
    if not (np.isfinite(forward).all() and np.isfinite(strike).all() and np.isfinite(stdev).all()):
        raise InputError("An option's forward, strike, volatility and expiry must be finite.")
    if (stdev < 0).any():
        raise InputError(f"An option's volatility and expiry cannot be negative, but one is {stdev.min():g}.")
    return forward, strike, stdev


def intrinsic(forward: Floats, strike: Floats, call: ArrayLike) -> Floats:
    return np.maximum(np.where(call, forward - strike, strike - forward), 0.0)


def black_time_value(forward: Floats, strike: Floats, stdev: Floats) -> Floats:
    low, high = np.minimum(forward, strike), np.maximum(forward, strike)
    with np.errstate(all="ignore"):
        centre = np.log(low / high) / stdev
        value = low * scipy.special.ndtr(centre + stdev / 2) - high * scipy.special.ndtr(centre - stdev / 2)
    return np.where((low > 0) & (stdev > 0), np.maximum(value, 0.0), 0.0)


def black_vega(forward: Floats, strike: Floats, stdev: Floats) -> Floats:
    """The derivative of the price by `stdev`."""
    with np.errstate(all="ignore"):
        vega = forward * np.exp(-0.5 * (np.log(forward / strike) / stdev + stdev / 2) ** 2) / ROOT_TWO_PI
    return np.where((np.minimum(forward, strike) > 0) & (stdev > 0), vega, 0.0)


def bachelier_time_value(forward: Floats, strike: Floats, stdev: Floats) -> Floats:
    gap = np.abs(forward - strike)
    with np.errstate(all="ignore"):
        value = stdev * bachelier_vega(forward, strike, stdev) - gap * scipy.special.ndtr(-gap / stdev)
    return np.where(stdev > 0, np.maximum(value, 0.0), 0.0)


def bachelier_vega(forward: Floats, strike: Floats, stdev: Floats) -> Floats:
    """The derivative of the price by `stdev`."""
    with np.errstate(all="ignore"):
        vega = np.exp(-0.5 * ((forward - strike) / stdev) ** 2) / ROOT_TWO_PI
    return np.where(stdev > 0, vega, 0.0)
