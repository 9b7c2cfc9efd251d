"""Accounts of which only CVA and FVA are wanted, by batch, for their differences."""

from collections.abc import Sequence

import numpy as np

from gridlmm.arrays import Floats
from gridlmm.risk import margin_tables as at
from gridlmm.risk import sums
from gridlmm.risk.margining import Margining, every_adjustment, path_losses
from gridlmm.risk.tally import Tally
from gridlmm.simd.lanes import padded
from gridlmm.simd.room import Room
from gridlmm.valuation.pass_kernel import Cubes


class LossRun:
    """As `BatchRun`, with no profiles and no tails."""

    def __init__(self, margining: Margining, tally: Tally, number: int) -> None:
        self._margining, self._tally, self._name = margining, tally, f"losses.{number}"
        self._unused = margining.empty_sums()

    def begin(self, paths: int) -> None:
        self._paths, self._state = paths, self._margining.begin(paths)

    def margin(self, cubes: Cubes, rows: range, rooms: Sequence[Room]) -> None:
        margining = self._margining
        if rows := range(rows.start, min(rows.stop, margining.rows)):
            out = rooms[0].array((len(margining.accounts), len(rows), padded(self._paths)), np.float32)
            margining(
                cubes.value, cubes.cashflow, cubes.discount, rows, self._state, self._unused, out, cubes.risk, cubes.fx
            )

    def end(self) -> None:
        found = every_adjustment(path_losses(self._state))
        both = np.stack([found[:, at.CVA], found[:, at.FCA] - found[:, at.FBA]], axis=1)
        self._tally.add(self._name, sums.by_lane(both, self._paths))


def loss_totals(tally: Tally) -> Floats:
    """Of all the runs' accounts in turn, shape (accounts, 2, 32): CVA and FVA, summed over each batch's paths."""
    count = sum(name.startswith("losses.") for name in tally.sums)
    return np.concatenate([tally.total(f"losses.{number}") for number in range(count)])
