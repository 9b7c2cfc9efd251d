"""The bootstrap of a projection curve from swaps that are discounted on another curve."""

from collections.abc import Sequence

import numpy as np

from gridlmm.arrays import Floats
from gridlmm.curves.curve import Curve
from gridlmm.curves.rates import Instrument, bootstrap
from gridlmm.errors import InputError


def bootstrap_projection(
    fixed: Sequence[Instrument], floating: Sequence[Floats], rates: Floats, discount: Curve
) -> Floats:
    """Move the rates given to the one-curve bootstrap until the two-curve par rates are the quoted ones."""
    ends = np.array([leg.pay[-1] for leg in fixed])
    annuities = np.array([leg.accruals @ discount.discount(leg.pay) for leg in fixed])
    weights = [np.diff(times) * discount.discount(times[1:]) for times in floating]
    moved = rates
    for _ in range(100):
        factors: Floats = bootstrap(fixed, moved[None])[0]
        if not np.isfinite(factors).all():
            return factors
        curve = Curve(ends, factors)
        miss = rates - np.array([curve.forwards(t) @ w for t, w in zip(floating, weights, strict=True)]) / annuities
        if np.abs(miss).max() < 1e-12:
            return factors
        moved = moved + miss
    raise InputError("market.curve's swaps cannot be repriced on market.discount_curve: the curves lie too far apart.")
