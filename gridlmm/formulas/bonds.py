"""Options on zero and coupon bonds. Prices are undiscounted: multiply by P(0, expiry)."""

import numpy as np
from numpy.typing import ArrayLike

from gridlmm.arrays import Floats
from gridlmm.errors import InputError
from gridlmm.formulas.implied import Diffusion
from gridlmm.formulas.swaptions import bonds_and_slopes
from gridlmm.formulas.vanilla import black, checked, intrinsic


def zero_bond_option(
    forward: ArrayLike,
    accrual: ArrayLike,
    strike: ArrayLike,
    stdev: ArrayLike,
    *,
    shift: float = 0.0,
    alpha: float = 1.0,
    call: ArrayLike = True,
) -> Floats:
    """An option at a forward's reset on the bond that pays 1 at the end of its period. Exact in the model.

    A call at K is K accrual floorlets struck at (1 / K - 1) / accrual, and a put as many caplets. `forward`
    and `stdev` are the rate's, as for `cev`.
    """
    forward, strike, accrual = checked(forward, strike, accrual)
    if (strike <= 0).any() or (accrual == 0).any():
        raise InputError("A bond option's strike and accrual must be above 0.")
    forward, rate, stdev = checked(forward, (1 / strike - 1) / accrual, stdev)
    option = intrinsic(forward, rate, np.logical_not(call)) + Diffusion(alpha, shift).time_value(forward, rate, stdev)
    return np.asarray(strike * accrual * option / (1 + accrual * forward))


def bond_option(
    amounts: ArrayLike,
    forward_bonds: ArrayLike,
    strike: ArrayLike,
    stdev: ArrayLike,
    *,
    call: ArrayLike = True,
) -> Floats:
    """Black's formula on a bond's forward price, the sum of `amounts` x `forward_bonds` over the last axis.

    `amounts` are the payments after expiry, `forward_bonds` their P(0, t) / P(0, expiry), and `stdev` the
    volatility of the price times sqrt(expiry). The strike is a dirty price.
    """
    return black(np.sum(np.atleast_1d(np.multiply(amounts, forward_bonds)), -1), strike, stdev, call=call)


def bond_volatility(
    tenor_times: Floats,
    forwards: Floats,
    covariance: Floats,
    expiry: float,
    times: ArrayLike,
    amounts: ArrayLike,
    *,
    shift: float = 0.0,
    alpha: float = 1.0,
) -> float:
    """The model's volatility of the forward price B of a bond that pays `amounts` at `times`.

    sigma^2 expiry = x' C x, with x_i = d ln B / dL_i (L_i + shift)^alpha held at today's value, and
    `covariance` C integrated up to expiry. It leaves out the skew, so it is best near the money.
    """
    dates = np.append(expiry, np.asarray(times, dtype=np.float64))
    if expiry <= 0 or dates.size < 2 or (dates[1:] <= expiry).any():
        raise InputError("A bond volatility needs an expiry above 0, and payments after it.")
    bonds, slopes = bonds_and_slopes(tenor_times, forwards, dates)
    values = np.asarray(amounts, dtype=np.float64) * bonds[1:]
    exposure = values @ (slopes[1:] - slopes[0]) / values.sum() * (forwards + shift) ** alpha
    return float(np.sqrt(max(exposure @ covariance @ exposure, 0.0) / expiry))
