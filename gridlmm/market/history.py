"""A history of curves, and the daily changes in its forwards."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gridlmm.arrays import Floats


@dataclass(frozen=True, eq=False)
class History:
    """Discount factors (d, m) on `dates` (d,), oldest first, at maturities `times` (m,). NaN is missing."""

    dates: NDArray[np.datetime64]
    times: Floats
    discount_factors: Floats


@dataclass(frozen=True, eq=False)
class ForwardChanges:
    """Daily log `changes` (n, k) in the shifted simple forwards from `starts` to `ends` (k,), in years."""

    starts: Floats
    ends: Floats
    changes: Floats
