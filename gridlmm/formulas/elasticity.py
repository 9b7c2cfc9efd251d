"""Option prices under constant elasticity of variance, dX = sigma X^alpha dW, absorbed at 0.

With b = |1 - alpha|, s = stdev (F K)^((alpha - 1) / 2) and d = 2 sinh(b |ln(F / K)| / 2) / (b s), Tanaka's
formula gives the time value as an integral of the transition density at the strike:

    sqrt(F K / (2 pi)) s  Integral over w in (0, 1) of  exp(-d^2 / (2 w^2)) G(w),
    G(w) = sqrt(2 pi z) exp(-z) I_nu(z),   z = 1 / (b s w)^2,   nu = 1 / (2 b).

As b s goes to 0, G tends to exp(-s^2 w^2 / 8), which is Black's formula. That is also where the usual
non-central chi-square series grows long, so there we take Black's value and integrate the small difference.
"""

from functools import cache

import numpy as np
import scipy
from numpy.typing import ArrayLike

from gridlmm.arrays import Floats
from gridlmm.errors import InputError
from gridlmm.formulas.vanilla import FAR, ROOT_TWO_PI, black_time_value, black_vega, checked, intrinsic

# Debye's expansion of I_nu(z) (DLMF 10.41.10): row k holds U_k(p) / p^k by powers of p^2.
_DEBYE = (
    (3 / 24, -5 / 24),
    (81 / 1152, -462 / 1152, 385 / 1152),
    (30375 / 414720, -369603 / 414720, 765765 / 414720, -425425 / 414720),
)
# From this z on, the first term left out of that expansion is about 1e-9.
_LARGE = 100.0
_TERMS = 130
_BLOCK = 1024


def cev(
    forward: ArrayLike,
    strike: ArrayLike,
    stdev: ArrayLike,
    alpha: float,
    *,
    shift: float = 0.0,
    call: ArrayLike = True,
) -> Floats:
    """The undiscounted price when dF = sigma (F + shift)^alpha dW, with `stdev` = sigma sqrt(expiry).

    These are Hull and White's equations 30 and 31. A forward at -shift stays there. Calls and puts obey
    parity for every alpha > 0.
    """
    forward, strike, stdev = checked(forward, strike, stdev)
    return intrinsic(forward, strike, call) + cev_time_value(forward + shift, strike + shift, stdev, alpha)


def require_exponent(alpha: float) -> None:
    if not 0 < alpha < np.inf:
        raise InputError(f"The CEV exponent alpha must be above 0, not {alpha}.")


def cev_time_value(forward: Floats, strike: Floats, stdev: Floats, alpha: float) -> Floats:
    require_exponent(alpha)
    if alpha == 1:
        return black_time_value(forward, strike, stdev)
    low, high, stdev = np.broadcast_arrays(np.minimum(forward, strike), np.maximum(forward, strike), stdev)
    relative, distance = _coordinates(low, high, stdev, alpha)
    live = (low > 0) & (stdev > 0) & (distance < FAR)
    near_black = live & (abs(1 - alpha) * relative <= _LARGE**-0.5)
    rest = live & ~near_black
    value = np.zeros(low.shape)
    if near_black.any():
        scale = np.sqrt(low[near_black] * high[near_black])
        value[near_black] = scale * _corrected_black(relative[near_black], distance[near_black], alpha)
    if rest.any():
        value[rest] = _chi_square(low[rest], high[rest], stdev[rest], alpha)
    return np.clip(value, 0.0, np.maximum(low, 0.0))


def cev_vega(forward: Floats, strike: Floats, stdev: Floats, alpha: float) -> Floats:
    """The derivative of the price by `stdev`."""
    if alpha == 1:
        return black_vega(forward, strike, stdev)
    relative, distance = _coordinates(forward, strike, stdev, alpha)
    bend = abs(1 - alpha)
    with np.errstate(all="ignore"):
        z = (bend * relative) ** -2.0
        exact = np.sqrt(2 * np.pi * z) * scipy.special.ive(0.5 / bend, np.minimum(z, _LARGE))
        bessel = np.where(z < _LARGE, exact, _debye(relative**2, bend))
        vega = (forward * strike) ** (alpha / 2) * np.exp(-0.5 * distance**2) * bessel / ROOT_TWO_PI
    return np.where((np.minimum(forward, strike) > 0) & (stdev > 0) & (distance < FAR), vega, 0.0)


def _coordinates(forward: Floats, strike: Floats, stdev: Floats, alpha: float) -> tuple[Floats, Floats]:
    """The s and d of the module's docstring."""
    bend = abs(1 - alpha)
    with np.errstate(all="ignore"):
        relative = stdev * (np.sqrt(forward) * np.sqrt(strike)) ** (alpha - 1)
        return relative, 2 * np.sinh(bend * np.abs(np.log(forward / strike)) / 2) / (bend * relative)


def _debye(variance: Floats, bend: float) -> Floats:
    """G, where `variance` is (s w)^2."""
    y = 0.5 * bend * variance
    root = np.sqrt(1 + y * y)
    small, p_squared = bend * bend * variance / root, (y / root) ** 2
    series = np.zeros_like(y)
    for row in reversed(_DEBYE):
        series = (series + np.polyval(row[::-1], p_squared)) * small
    return np.asarray(np.exp((y / (1 + root) - np.arcsinh(y)) / (2 * bend)) * (1 + series) / np.sqrt(root))


@cache
def _quadrature() -> tuple[Floats, Floats]:
    nodes, weights = np.polynomial.legendre.leggauss(32)
    return ((nodes + 1) / 2) ** 2, weights / 2


def _corrected_black(relative: Floats, distance: Floats, alpha: float) -> Floats:
    """The time value over sqrt(F K)."""
    squares, weights = _quadrature()
    correction = np.empty_like(relative)
    for start in range(0, len(relative), _BLOCK):
        block = slice(start, start + _BLOCK)
        variance = relative[block, None] ** 2 * squares
        difference = _debye(variance, abs(1 - alpha)) - np.exp(-variance / 8)
        # The floor keeps exp away from subnormal numbers, which are slow.
        density = np.exp(np.maximum(-0.5 * distance[block, None] ** 2 * (1 / squares - 1), -200.0))
        correction[block] = (density * difference) @ weights * np.exp(-0.5 * distance[block] ** 2)
    half = np.minimum(relative * distance / 2, 300.0)
    value = black_time_value(np.exp(-half), np.exp(half), relative)
    return np.asarray(value + relative * correction / ROOT_TWO_PI)


def _chi_square(low: Floats, high: Floats, stdev: Floats, alpha: float) -> Floats:
    """The call on `low` struck at `high`: the time value is symmetric in forward and strike."""
    freedom = 1 / abs(1 - alpha)
    at_low, at_high = ((level ** (1 - alpha) * freedom / stdev) ** 2 for level in (low, high))
    if alpha < 1:
        above, below = _tails(at_low, at_high, freedom + 2, freedom)
    else:
        above, below = _tails(at_high, at_low, freedom, freedom + 2)
    return low * above - high * below


def _tails(small: Floats, large: Floats, upper: float, lower: float) -> tuple[Floats, Floats]:
    """1 - chi2(large; upper, small) and chi2(small; lower, large): degrees of freedom, then non-centrality.

    Poisson mixtures of gamma tails, in positive terms only. scipy.stats has them, but is slow to
    import. small x large is below _LARGE^2, which bounds the terms needed.
    """
    x, y, m, n = small / 2, large / 2, upper / 2, lower / 2
    weight, tail, step = (
        np.exp(-x),
        scipy.special.gammaincc(m, y),
        np.exp(scipy.special.xlogy(m, y) - y - scipy.special.gammaln(m + 1)),
    )
    term, poisson = np.exp(scipy.special.xlogy(n, x) - x - scipy.special.gammaln(n + 1)), np.exp(-y)
    above, below, mass = np.zeros_like(x), np.zeros_like(x), np.zeros_like(x)
    for k in range(1, _TERMS):
        above += weight * tail
        mass += poisson
        below += term * mass
        tail += step
        weight *= x / k
        step *= y / (m + k)
        term *= x / (n + k)
        poisson *= y / k
    return above, below
