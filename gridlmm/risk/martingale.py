"""Whether a netting set's discounted flows are worth, on average, what it is valued at today."""

from typing import NamedTuple

import numpy as np

from gridlmm.arrays import Floats
from gridlmm.risk import sums
from gridlmm.risk.tally import Tally

_ROUNDING, _HALF_A_CENT = 1e-6, 0.005  # of a value in single precision, and of one that cancels to nothing


class MartingaleTest(NamedTuple):
    error: Floats  # the mean of the discounted flows less today's value
    z: Floats


def add_paths(tally: Tally, gains: Floats, today: np.ndarray, count: int) -> None:
    """Both have shape (netting sets, whole blocks)."""
    tally.add_mean("martingale", gains - today, count)
    tally.add("martingale_sizes", sums.total(np.array([today, gains != 0], np.float64), count))


def martingale_test(tally: Tally, paths: int, value_stderr: Floats, *, independent: bool) -> MartingaleTest:
    """`value_stderr` is what regression leaves in today's values."""
    error, stderr = tally.mean_and_stderr("martingale", paths, independent=independent)
    total, paying = tally.total("martingale_sizes")
    today = np.abs(total) / paths
    # Where few paths pay, their spread says too little of the error, and their number more.
    sampling = np.maximum(stderr, today * np.sqrt(2 / (paying + 1) - 2 / (paths + 1)))
    return MartingaleTest(
        error, error / np.sqrt(sampling**2 + value_stderr**2 + (_ROUNDING * today + _HALF_A_CENT) ** 2)
    )
