"""Branch-free elementary functions on lanes.

Each table is the Chebyshev interpolant of the function in its comment, written out in powers.
"""

import math

from gridlmm.simd.compile import inline
from gridlmm.simd.lanes import Lanes, bits_of, from_bits, magnitude, polynomial, where

# exp(r) for |r| <= log(2) / 2
_EXP = (
    1.0, 1.0000000000000018, 0.5000000000000075, 0.16666666666600521,
    0.0416666666658686, 0.008333333374858034, 0.0013888889147769575, 0.0001984117942187582,
    2.4801256369012064e-05, 2.7637660117922072e-06, 2.77215071100371e-07,
)  # fmt: skip
# ndtr(-d) exp(d^2 / 2) / t against t = 4 / (4 + d), with t in [0.25, 1] mapped to [-1, 1]
_TAIL = (
    0.23365303097669088, 0.1575632187190814, 0.077430901270436, 0.02640226796890835,
    0.005199492593928698, 2.4105977085353558e-05, -0.0002586757148069774, -2.970799642287858e-05,
    1.4148791854573517e-05, 2.295444570421523e-06, -1.0384397288731861e-06, -1.244178662318518e-07,
    8.864709855060937e-08, 1.665455329202814e-09, -5.971060090814717e-09, 4.847606760449708e-10,
)  # fmt: skip
# The series of 2 atanh(s) / s in s^2
_ATANH = tuple(2 / odd for odd in range(1, 20, 2))

_LOG2 = math.log(2)
_ROUNDER = 1.5 * 2**52 + 1023  # adding it leaves the nearest whole number, as a biased exponent, in the low bits
_MANTISSA = 2**52 - 1
_BITS_OF_2_TO_52 = 0x4330000000000000
_BITS_OF_ROOT_HALF = 0x3FE6A09E667F3BCD
_ROOT_HALF_TO_ONE = 0x3FF0000000000000 - _BITS_OF_ROOT_HALF


@inline
def exp(x: Lanes) -> Lanes:
    """Relative error under 1e-15 (1 + |x|). Saturates beyond |x| = 700."""
    x = min(max(x, -700.0), 700.0)
    rounded = x * (1 / _LOG2) + _ROUNDER
    return polynomial(x - (rounded - _ROUNDER) * _LOG2, _EXP) * from_bits(bits_of(rounded) << 52)


@inline
def log(x: Lanes) -> Lanes:
    """For positive, normal x. Zero gives about -709."""
    bits = bits_of(x) + _ROOT_HALF_TO_ONE
    exponent = from_bits((bits >> 52) | _BITS_OF_2_TO_52) - (2.0**52 + 1023)
    mantissa = from_bits((bits & _MANTISSA) + _BITS_OF_ROOT_HALF)
    s = (mantissa - 1.0) / (mantissa + 1.0)
    return exponent * _LOG2 + s * polynomial(s * s, _ATANH)


@inline
def _scaled_tail(d: Lanes) -> Lanes:
    t = 4.0 / (4.0 + d)
    return t * polynomial(t * (8 / 3) - 5 / 3, _TAIL)


@inline
def black_time_value(forward: Lanes, strike: Lanes, log_ratio: Lanes, stdev: Lanes) -> Lanes:
    """Black's price less the intrinsic value, the same for calls and puts.

    `log_ratio` is log(forward / strike), and all else is positive. One exponential serves both of the
    formula's terms, because forward phi(d1) = strike phi(d2).
    """
    near = magnitude(log_ratio) * (1.0 / stdev) - 0.5 * stdev
    density = exp(-0.5 * near * near)
    first = density * _scaled_tail(magnitude(near))
    second = density * _scaled_tail(near + stdev)
    return min(forward, strike) * (where(near < 0.0, 1.0 - first, first) - second)


@inline
def normal_time_value(gap: Lanes, stdev: Lanes) -> Lanes:
    """Bachelier's price less the intrinsic value, where `gap` is the forward less the strike."""
    d = min(magnitude(gap) / stdev, 12.0)
    return stdev * exp(-0.5 * d * d) * max(1 / math.sqrt(2 * math.pi) - d * _scaled_tail(d), 0.0)
