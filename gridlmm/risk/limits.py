"""A limit on PFE that may change with the tenor."""

from typing import NamedTuple

import numpy as np

from gridlmm.arrays import Floats

_HALF_A_CENT = 0.005  # stands for a limit of zero


class Limit(NamedTuple):
    """Each amount holds up to and including its time in years, and the last one beyond."""

    times: tuple[float, ...]
    amounts: tuple[float, ...]

    def at(self, times: Floats) -> Floats:
        bands = np.searchsorted(self.times[:-1], times - 1e-9)
        return np.asarray(np.maximum(np.array(self.amounts)[bands], _HALF_A_CENT))
