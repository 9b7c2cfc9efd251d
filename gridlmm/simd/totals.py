"""Running sums over the lanes of a block."""

from typing import Any

from gridlmm.simd.compile import inline
from gridlmm.simd.lanes import Lanes, load, store


@inline
def add(totals: Any, index: Any, term: Lanes) -> None:
    store(totals, index, load(totals, index) + term)
