"""What the paths say once all are tallied. The measures are functions of these."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridlmm.arrays import Floats, Ints
from gridlmm.risk import sums
from gridlmm.risk.agreement import Agreement
from gridlmm.risk.margining import Margining
from gridlmm.risk.tails import Estimate
from gridlmm.risk.tally import Tally
from gridlmm.settings import Risk


@dataclass(frozen=True, eq=False, kw_only=True)
class ExposureEstimates:
    """One netting set at one point.

    Attributes:
        times: years to the reported dates.
        life: which of those make up the netting set's own life.
        halves: in a nested study, the same from each half of the inner paths.
    """

    tally: Tally
    margining: Margining
    agreement: Agreement
    risk: Risk
    paths: int
    independent: bool
    times: Floats
    life: Ints
    halves: Sequence["ExposureEstimates"] = ()

    def mean(self, name: str) -> Floats:
        return self.tally.total(name) / self.paths

    def profile(self, kind: int) -> Floats:
        """The mean on each reported date of one of the margin kernel's sums."""
        return self.mean("profiles")[:, kind]

    def by_batch(self, name: str) -> Floats:
        """The mean over each of the 32 lanes, which are the last axis."""
        sizes = sums.lane_sizes(self.paths)
        return self.tally.total(name) / np.where(sizes == 0, np.nan, sizes)

    @cached_property
    def epe(self) -> tuple[Floats, Floats]:
        """With its standard error."""
        return self.tally.mean_and_stderr("epe", self.paths, independent=self.independent)

    @cached_property
    def losses(self) -> tuple[Floats, Floats]:
        """CVA and DVA, and their standard errors."""
        return self.tally.mean_and_stderr("losses", self.paths, independent=self.independent)

    @cached_property
    def tails(self) -> Estimate:
        return self.tally.estimates()


@dataclass(frozen=True, eq=False, kw_only=True)
class PriceEstimates:
    """Some trades at one point. `gain` is the mean discounted payoff less the formula, where there is one."""

    formulas: Floats
    gain: Floats
    stderr: Floats
    loss_tails: Estimate  # of the formula less the discounted payoff, shape (levels, trades)
    positions: Floats
    duality_gap: Floats
    duality_gap_stderr: Floats

    @property
    def price(self) -> Floats:
        return np.asarray(np.nan_to_num(self.formulas) + self.gain)
