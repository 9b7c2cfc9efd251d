"""What the paths say once all are tallied. The measures are functions of these."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridlmm.arrays import Floats, Ints
from gridlmm.risk.agreement import Agreement
from gridlmm.risk.credit import Credit
from gridlmm.risk.im_back_test import BackTest
from gridlmm.risk.limits import Limit
from gridlmm.risk.saccr import StandardisedExposure
from gridlmm.settings import Settings


class Estimate(NamedTuple):
    quantile: Floats
    shortfall: Floats
    quantile_stderr: Floats
    shortfall_stderr: Floats
    high: Floats  # the ends of the quantile's 95% interval
    low: Floats


class Peak(NamedTuple):
    """Each field has shape (levels,), or (accounts, levels)."""

    value: Floats
    row: Ints
    stderr: Floats


class Usage(NamedTuple):
    limit: Limit
    peak: Peak


class Mean(NamedTuple):
    value: Floats
    stderr: Floats
    by_batch: Floats  # over each of the 32 lanes, as the last axis


@dataclass(frozen=True, eq=False, kw_only=True)
class ExposureEstimates:
    """One netting set at one point. Totals must come from what is daily here, so that no reported date moves them.

    Attributes:
        times: years to every day that is valued. Rows count these.
        reported: the rows of the `time` axis.
        own_rows: those that it would have alone, for its peaks. They are daily unless `risk.totals` says otherwise.
        life: those of them that means over time are taken over.
        epe_by_row: zero on the days that are valued only to be looked back to.
        profiles: (sums, reported), the means of the sums that `gridlmm.risk.margin_tables` lists.
        losses: the adjustments that `gridlmm.risk.margin_tables` lists.
        collateral: the variation and initial margin held, averaged over `life`.
        tails: each field of shape (levels, reported).
        value_stderr: what regression leaves in the mean value, by reported date.
        usage: the peak of PFE over its limit, where `risk.limit_file` gives it one.
        halves: in a nested study, the same from each half of the inner paths.
    """

    point: Settings
    agreement: Agreement
    credits: tuple[Credit, Credit]
    times: Floats
    reported: Ints
    own_rows: Ints
    life: Ints
    sees_every_call: bool
    epe_by_row: Floats
    epe: Mean
    profiles: Floats
    losses: Mean
    collateral: float
    trade_epe: Floats
    trade_cva: Floats
    tails: Estimate
    peak_pfe: Peak
    value_stderr: Floats
    back_test: BackTest
    martingale: Floats  # its error and its z-score
    saccr: StandardisedExposure
    cva_capital: float
    usage: Usage | None = None
    halves: Sequence["ExposureEstimates"] = ()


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
