"""Each trade's additive share of a netting set's exposure, after Pykhtin and Rosen.

A trade's gap is its value and unpaid flows, less its part of the collateral. That part is the same fraction of
every trade's value on the day of the last margin call. The exposure is shared in proportion to the gaps.
"""

import numpy as np

from gridlmm.arrays import Floats, Ints
from gridlmm.risk.margining import Exposures, Margining


class Allocation:
    """For one piece of paths. Cubes have shape (days, paths), and `called` is each close-out's last call's row."""

    def __init__(
        self,
        margining: Margining,
        called: Ints,
        value: np.ndarray,
        cashflow: np.ndarray,
        exposures: Exposures,
    ) -> None:
        self._outs, self._called, self._owed = margining.close_outs, called, cashflow > 0
        then = value[called].astype(np.float64)
        covered = np.divide(exposures.collateral, then, out=np.zeros_like(then), where=then != 0)
        self._covered = np.clip(covered, 0, 1)
        exposure, gap = exposures.exposure.astype(np.float64), self._gap(value, cashflow)
        self._scale = np.divide(exposure, np.maximum(gap, exposure), out=np.zeros_like(gap), where=exposure > 0)
        # Collateral that no value explains, as after a minimum transfer amount or a haircut
        self._rest = np.where(exposure > np.maximum(gap, 0), exposure - gap, 0.0)

    def _gap(self, value: np.ndarray, cashflow: np.ndarray) -> Floats:
        rows = self._outs["row"]
        gap = value[rows] - self._covered * value[self._called]
        for name, owed in (("their_flows", self._owed), ("our_flows", ~self._owed)):
            if (self._outs[name] < rows).any():
                so_far = np.cumsum(np.concatenate([0 * cashflow[:1], cashflow * owed]), axis=0, dtype=np.float64)
                gap += so_far[rows + 1] - so_far[self._outs[name] + 1]
        return np.asarray(gap)

    @property
    def needs_sizes(self) -> bool:
        return bool(self._rest.any())

    def size(self, value: np.ndarray) -> Floats:
        """A trade's weight in what the gaps leave unexplained. It is never quite zero."""
        return np.asarray(np.abs(value[self._outs["row"]]) + np.abs(value[self._called]).astype(np.float64) + 1e-12)

    def share(self, value: np.ndarray, cashflow: np.ndarray, sizes: Floats | None) -> Floats:
        """A trade's share (close-outs, paths). `sizes` is `size` summed over the trades, if `needs_sizes`."""
        share = self._gap(value, cashflow) * self._scale
        return share if sizes is None else share + self._rest * self.size(value) / sizes
