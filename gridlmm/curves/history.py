"""A history of discount curves."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gridlmm.arrays import Floats

Dates = NDArray[np.datetime64]


@dataclass(frozen=True, eq=False)
class History:
    """Discount factors (d, m) on `dates` (d,), oldest first, at maturities `times` (m,). NaN is missing."""

    dates: NDArray[np.datetime64]
    times: Floats
    discount_factors: Floats
