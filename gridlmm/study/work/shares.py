"""Each trade valued on its own, for its share of a netting set's exposure and for the netting benefit."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial

import numpy as np

from gridlmm.arrays import Floats, Ints
from gridlmm.products import Trade
from gridlmm.risk import sums
from gridlmm.risk.allocation import Allocation
from gridlmm.risk.margining import Exposures
from gridlmm.simd.lanes import padded
from gridlmm.study.inputs.margin_sets import MarginSet
from gridlmm.study.inputs.simulation import Simulation
from gridlmm.study.work.accounts import MarginAccount
from gridlmm.study.work.sources import SimulatedValues, Undecided
from gridlmm.valuation.book import Cubes
from gridlmm.valuation.contingent import Fitted

_BATCH_BYTES = 128_000_000


class TradeByTrade:
    """One netting set's trades on one piece of paths, in batches. Where one holds them all, it is kept."""

    def __init__(
        self,
        simulation: Simulation,
        trades: Sequence[Trade],
        fits: Mapping[str, Fitted],
        days: Ints,
        piece: tuple[int, int],
        undecided: Undecided,
    ) -> None:
        together = max(_BATCH_BYTES // (8 * len(days) * padded(piece[1])), 1)
        self._batches = [[[trade] for trade in trades[n : n + together]] for n in range(0, len(trades), together)]
        self._source, self._piece = partial(SimulatedValues, simulation, fits=fits, days=days), (*piece, undecided)
        self._kept: Cubes | None = None
        self._days, self._count = days, piece[1]

    def __iter__(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Each trade's value and cash flow, shape (days, whole blocks)."""
        for columns in self._batches:
            cubes = self._kept or self._source(columns)(*self._piece)
            self._kept = cubes if len(self._batches) == 1 else None
            yield from zip(cubes.value, cubes.cashflow, strict=True)

    def tally(
        self, margin_set: MarginSet, account: MarginAccount, cubes: Cubes, column: int, exposures: Exposures
    ) -> None:
        value, rows = cubes.value[column], account.margining.close_outs["row"]
        called = np.searchsorted(self._days, margin_set.agreement.last_calls(margin_set.reported)[0])
        allocation = Allocation(account.margining, called, value, cubes.cashflow[column], exposures)
        sizes: Floats | None = None
        if allocation.needs_sizes:
            sizes = np.asarray(sum(allocation.size(own) for own, _ in self))
        shares, gross, discount = [], np.zeros(exposures.exposure.shape), cubes.discount[rows]
        for own_value, own_cashflow in self:
            share = allocation.share(own_value, own_cashflow, sizes)
            shares.append([sums.total(terms, self._count) for terms in (share, share * discount)])
            gross += np.maximum(own_value[rows], 0)
        account.tally.add("shares", np.transpose(shares, (2, 1, 0, 3)))
        account.tally.add("netting", sums.total(np.array([gross, np.maximum(value[rows], 0)]), self._count))
