"""Black's time value in single precision, which is also that of the stored values."""

import numpy as np

from gridlmm.simd.compile import inline
from gridlmm.simd.lanes import Narrow, magnitude, polynomial, where
from gridlmm.simd.narrow import exp

# The Chebyshev interpolant of ndtr(-d) exp(d^2 / 2) / t against t = 4 / (4 + d), with t in [0.25, 1] mapped to [-1, 1]
_TAIL = (
    0.233652935, 0.157563203, 0.0774339822, 0.0264027821, 0.00518390225, 2.15100627e-05,
    -0.000232966963, -2.54521205e-05,
)  # fmt: skip
# ndtr(-d) exp(d^2 / 2) less a constant, against u = (t - 0.775) / 0.475 for t in [0.3, 1.25], from the tenth power down
# to the first. It is scaled so that its slope in u is that function's in t, which it matches to 2e-7.
_SLOPED_TAIL = (
    -1.55079937e-05, 6.24506983e-05, 0.000245484521, -0.000939008568, -0.00390819767,
    0.00839513229, 0.0891969177, 0.297035333, 0.594235616, 0.79345312,
)  # fmt: skip
_MIDDLE, _HALF_RANGE = 0.775, 0.475
WIDEST_STDEV = 1.6  # that this range of t allows


@inline
def density(d: Narrow) -> Narrow:
    return exp(-0.5 * d * d)


@inline
def _scaled_tail(d: Narrow) -> Narrow:
    t = 4.0 / (4.0 + d)
    return t * polynomial(t * (8 / 3) - 5 / 3, _TAIL)


@inline
def relative_time_value(distance: Narrow, stdev: Narrow) -> Narrow:
    """The time value over min(forward, strike), where `distance` is |log(forward / strike)|. It errs by under 1e-6."""
    near = distance * (1.0 / stdev) - 0.5 * stdev
    common = density(near)
    first = common * _scaled_tail(magnitude(near))
    return max(where(near < 0.0, 1.0 - first, first) - common * _scaled_tail(near + stdev), 0.0)


@inline
def precise_terms(distance: Narrow, stdev: float) -> tuple[Narrow, Narrow]:
    """The first step to the same with a relative error under 1e-6 near the money, for 0 < stdev <= WIDEST_STDEV.

    That is `density(near) * precise_difference(near, inverse, stdev)`, for the `near` and `inverse` that this gives.
    """
    near = min(distance * (np.float32(1) / stdev) - np.float32(0.5) * stdev, 9.0)
    return near, (4.0 / _HALF_RANGE) / ((4.0 + near) * ((np.float32(4) + stdev) + near))


@inline
def precise_difference(near: Narrow, inverse: Narrow, stdev: float) -> Narrow:
    """The difference of Black's two terms, which nearly cancel, over their common density.

    With t = 4 / (4 + d) for each, it is (t1 - t2) times a divided difference of the polynomial, and
    t1 - t2 = stdev t1 t2 / 4, so nothing is subtracted.
    """
    u, v = (
        ((np.float32(4) + stdev) + near) * inverse - _MIDDLE / _HALF_RANGE,
        (4.0 + near) * inverse - _MIDDLE / _HALF_RANGE,
    )
    value = _SLOPED_TAIL[0] * u + _SLOPED_TAIL[1]
    slope = _SLOPED_TAIL[0] * v + value
    for power in range(2, len(_SLOPED_TAIL)):
        value = value * u + _SLOPED_TAIL[power]
        slope = slope * v + value
    return slope * (inverse * (np.float32(_HALF_RANGE) * stdev))
