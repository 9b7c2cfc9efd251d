"""Names for the array types that the numerics take and return."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]


def starts_of(counts: ArrayLike) -> Ints:
    """Where each run begins, when runs of these lengths follow each other."""
    lengths = np.asarray(counts, np.int64).ravel()
    return np.cumsum(lengths) - lengths
