"""Memory that is used again. A fresh array's first use faults on every page, which can cost more than filling it."""

import math

import numpy as np
from numpy.typing import DTypeLike

from gridlmm.simd.lanes import aligned


class Room:
    def __init__(self) -> None:
        self._bytes = np.empty(0, np.uint8)

    def array(self, shape: tuple[int, ...], dtype: DTypeLike = np.float64) -> np.ndarray:
        """Aligned and not cleared. It takes the place of the array that was given before."""
        size = math.prod(shape) * np.dtype(dtype).itemsize
        if size > len(self._bytes):
            self._bytes = aligned((-(-size // 8),)).view(np.uint8)
        return self._bytes[:size].view(dtype).reshape(shape)
