"""Single-precision functions, for random draws and for increments to a double-precision state.

Each table is the Chebyshev interpolant of the function in its comment, written out in powers.
"""

import math

from gridlmm.simd.compile import inline
from gridlmm.simd.lanes import (
    Narrow,
    Words,
    as_signed,
    bits_of,
    from_bits,
    low_half,
    polynomial,
    sqrt,
)

# expm1(r) / r for |r| <= 0.35, without the constant term, which is 1 in single precision
_EXPM1 = (
    0.500000001, 0.166664988, 0.0416664569, 0.00836986153, 0.00139345317,
)  # fmt: skip
# log(1 + f) / f for 1 + f between the roots of 1/2 and 2
_LOG1P = (
    0.999999968, -0.500003751, 0.33334606, -0.24968907, 0.199133479, -0.172782061,
    0.161262479, -0.0989535074,
)  # fmt: skip
# ndtri((1 + x) / 2) / x against s = sqrt(4 - log(1 - x^2)), with s in [2, 5.05] mapped to [-1, 1]
_QUANTILE = (
    3.86872757, 2.61799018, -0.21047291, 0.0676894845, 0.0452113766, -0.128434633,
    0.150662789, -0.0994030418, -0.00393081497, 0.107767189, -0.11553048, 0.000527599906,
    0.0805691712, -0.0342336655, -0.0184501128, 0.0115697871,
)  # fmt: skip

SMALL = 0.3465  # under log(2) / 2, by more than any rounding

_LOG2 = math.log(2)
_SHORT_LOG2 = 355 / 512  # its multiples are exact, also on a CPU with no fused multiply-add
_ROUNDER = 1.5 * 2**23 + 127  # adding it leaves the nearest whole number, as a biased exponent, in the low bits
_BITS_OF_ROOT_HALF, _SIGN_AND_EXPONENT = 0x3F3504F3, 0xFF800000


@inline
def expm1_small(x: Narrow) -> Narrow:
    """For |x| <= SMALL, where it gives the same bits as `expm1_wide`."""
    a, b, c, d, e = _EXPM1
    return x + x * x * (a + x * (b + x * (c + x * (d + x * e))))


@inline
def expm1_wide(x: Narrow) -> Narrow:
    """For any x, without a branch."""
    x = min(max(x, -80.0), 80.0)
    rounded = x * (1 / _LOG2) + _ROUNDER
    whole, power = rounded - _ROUNDER, from_bits(bits_of(rounded) << 23)
    rest = x - whole * _SHORT_LOG2 - whole * (_LOG2 - _SHORT_LOG2)
    return expm1_small(rest) * power + (power - 1.0)


@inline
def exp(x: Narrow) -> Narrow:
    """For x under 80. It saturates below -40, so that no product with it is a slow subnormal number."""
    x = max(x, -40.0)
    rounded = x * (1 / _LOG2) + _ROUNDER
    power = from_bits(bits_of(rounded) << 23)
    return expm1_small(x - (rounded - _ROUNDER) * _LOG2) * power + power


@inline
def log(x: Narrow) -> Narrow:
    """For positive, normal x."""
    exponent = (bits_of(x) - _BITS_OF_ROOT_HALF) & _SIGN_AND_EXPONENT
    fraction = from_bits(bits_of(x) - exponent) - 1.0
    return as_signed(exponent) * (_LOG2 / 2**23) + fraction * polynomial(fraction, _LOG1P)


@inline
def tail_depth(word: Words) -> Narrow:
    """The s of the table that `quantile_at` reads."""
    word = low_half(word)
    # 1 - |x| straight from the bits, so that the far tails keep their digits
    gap = as_signed(word ^ (0 - (word >> 31))) * 2.0**-31 + 2.0**-32
    bits = bits_of(gap * (2.0 - gap))
    exponent = (bits - _BITS_OF_ROOT_HALF) & _SIGN_AND_EXPONENT
    fraction = from_bits(bits - exponent) - 1.0
    return sqrt(4.0 - as_signed(exponent) * (_LOG2 / 2**23) - fraction * polynomial(fraction, _LOG1P))


@inline
def quantile_at(word: Words, s: Narrow) -> Narrow:
    """The standard normal quantile of (w + 1/2) / 2^32, for the word's low half w. Relative error under 1e-6."""
    x = as_signed(low_half(word) ^ 0x80000000) * 2.0**-31 + 2.0**-32
    return x * polynomial(s * (2 / 3.05) - 7.05 / 3.05, _QUANTILE)
