"""Swap rates as functions of the model's forwards, and the volatility that follows for a swaption."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from gridlmm.arrays import Floats
from gridlmm.errors import InputError

Discount = Callable[[Floats], Floats]
Weights = Literal["hull_white", "rebonato"]

# Times closer than this, in years, are one date.
SAME = 1e-9


@dataclass(frozen=True, eq=False)
class ForwardSwap:
    """Today's forward swap `rate`, its `annuity`, and `weights` dS/dL_i, shape (N,)."""

    rate: float
    annuity: float
    weights: Floats


def forward_swap(
    tenor_times: Floats,
    forwards: Floats,
    fixed_times: ArrayLike,
    *,
    accruals: ArrayLike | None = None,
    weights: Weights = "hull_white",
    projection: Discount | None = None,
    discount: Discount | None = None,
) -> ForwardSwap:
    """The swap that starts at `fixed_times[0]` and pays its fixed leg at the other `fixed_times`.

    The floating leg resets on the tenor dates. A fixed period may span any number of them.

    Args:
        accruals: of the fixed periods; by default their lengths.
        weights: Hull and White's are the whole derivative of the swap rate. Rebonato's hold today's bond
            prices still: delta_i P(T_i+1) / annuity.
        projection: today's P(0, t) between tenor dates; by default log-linear.
        discount: today's discount factors, if another curve discounts. Its basis is deterministic.
    """
    if weights not in ("hull_white", "rebonato"):
        raise InputError(f"weights must be 'hull_white' or 'rebonato', not {weights!r}.")
    fixed = np.asarray(fixed_times, dtype=np.float64)
    if fixed.size < 2 or (np.diff(fixed) <= 0).any():
        raise InputError("fixed_times must be the swap's start and then its payment times, increasing.")
    inside = tenor_times[(tenor_times > fixed[0] + SAME) & (tenor_times < fixed[-1] - SAME)]
    floating = np.concatenate([fixed[:1], inside, fixed[-1:]])
    float_bonds, float_slopes = bonds_and_slopes(tenor_times, forwards, floating, projection)
    fixed_bonds, fixed_slopes = bonds_and_slopes(tenor_times, forwards, fixed[1:], projection)
    paid = float_bonds[1:] if discount is None else discount(floating[1:])
    coupons = np.diff(fixed) if accruals is None else np.asarray(accruals, dtype=np.float64)
    coupons = coupons * (fixed_bonds if discount is None else discount(fixed[1:]))
    growth = float_bonds[:-1] / float_bonds[1:]
    annuity = float(coupons.sum())
    rate = float(paid @ (growth - 1)) / annuity
    slopes = (paid * growth) @ (float_slopes[:-1] - float_slopes[1:])
    if weights == "hull_white":
        # Bonds are taken relative to the swap's start, so that earlier forwards drop out exactly.
        slopes += (paid * (growth - 1)) @ (float_slopes[1:] - float_slopes[0])
        slopes -= rate * coupons @ (fixed_slopes - float_slopes[0])
    return ForwardSwap(rate, annuity, slopes / annuity)


def swaption_volatility(
    tenor_times: Floats,
    forwards: Floats,
    covariance: Floats,
    fixed_times: ArrayLike,
    *,
    shift: float = 0.0,
    alpha: float = 1.0,
    accruals: ArrayLike | None = None,
    weights: Weights = "hull_white",
) -> float:
    """The coefficient sigma of dS = sigma (S + shift)^alpha dW for an option at the swap's start, T.

    sigma^2 T = x' C x, with x_i = dS/dL_i (L_i + shift)^alpha / (S + shift)^alpha held at today's value:
    Hull and White's equations 24, 25 and 37. `covariance` is C, the loadings' products integrated up to T,
    shape (N, N). For alpha = 1 sigma is the (shifted) Black volatility, and for 0 the normal one.
    Otherwise pass it to `cev`.
    """
    swap = forward_swap(tenor_times, forwards, fixed_times, accruals=accruals, weights=weights)
    expiry = float(np.asarray(fixed_times)[0])
    if expiry <= 0 or (alpha and min(swap.rate, forwards.min()) + shift <= 0):
        raise InputError("A swaption volatility needs an expiry above 0, and rates above -shift.")
    exposure = swap.weights * (forwards + shift) ** alpha / (swap.rate + shift) ** alpha
    return float(np.sqrt(max(float(exposure @ covariance @ exposure), 0.0) / expiry))


def bonds_and_slopes(
    tenor_times: Floats, forwards: Floats, times: Floats, projection: Discount | None = None
) -> tuple[Floats, Floats]:
    """P(0, t), shape (m,), and d ln P(0, t) / dL_i, shape (m, N).

    Between tenor dates P(t) = b P(T_j) + a P(T_j+1), with b = (T_j+1 - t) / delta_j and a fitted to today's
    curve, as in the simulation.
    """
    if times.min() < 0 or times.max() > tenor_times[-1] + SAME:
        raise InputError(f"Payment times must lie within the tenor dates, 0 to {tenor_times[-1]:g} years.")
    accruals = np.diff(tenor_times)
    logs = np.concatenate([[0.0], -np.cumsum(np.log1p(accruals * forwards))])
    bonds = np.exp(np.interp(times, tenor_times, logs)) if projection is None else projection(times)
    period = np.clip(np.searchsorted(tenor_times, times - SAME) - 1, 0, len(forwards) - 1)
    left = tenor_times[period + 1] - times
    near = np.where(left > SAME, left, 0.0) / accruals[period]
    shares = (np.arange(len(forwards)) < period[:, None]).astype(np.float64)
    shares[np.arange(len(times)), period] = 1 - near * np.exp(logs[period]) / bonds
    return bonds, -shares * accruals / (1 + accruals * forwards)
