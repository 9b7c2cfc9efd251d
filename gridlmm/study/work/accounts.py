"""A batch of margin sets: from windows of values to a tally, and from the tally to results."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridlmm.arrays import Floats, Ints, Singles
from gridlmm.errors import InputError
from gridlmm.risk import margin_tables as at
from gridlmm.risk import peaks, sums, tails
from gridlmm.risk.credit import time_weights
from gridlmm.risk.estimates import Estimate, ExposureEstimates, Mean, Peak
from gridlmm.risk.margin_tables import Sums
from gridlmm.risk.margining import Account, Margining, no_weights, path_losses
from gridlmm.risk.measures import EXPOSURE_MEASURES, evaluate
from gridlmm.risk.peaks import PeakSearch
from gridlmm.risk.tails import Quantile
from gridlmm.risk.tally import Tally
from gridlmm.simd.lanes import LANES, padded
from gridlmm.simd.room import Room
from gridlmm.store.layout import Record
from gridlmm.study.inputs.margin_sets import MarginSet
from gridlmm.study.inputs.outline import Outline
from gridlmm.valuation.pass_kernel import Cubes


@dataclass(frozen=True, eq=False)
class Batch:
    """Margin sets with the same reported days, levels and kind of totals, which are margined and tallied together."""

    margin_sets: Sequence[MarginSet]

    @property
    def reported(self) -> Ints:
        return self.margin_sets[0].reported

    @property
    def searches_peaks(self) -> bool:
        """Whether there are close-outs between the reported dates."""
        return self.margin_sets[0].totals == "exact" and len(self.reported) <= self.reported[-1]

    def empty_tally(self, outline: Outline, caution: float) -> Tally:
        levels = self.margin_sets[0].point.risk.levels
        return Tally([Quantile(level, outline.paths, outline.independent, caution) for level in levels])


class Columns(NamedTuple):
    """Where the cubes have each netting set, and the trades of those whose shares are wanted."""

    sets: Mapping[int, int]
    trades: Mapping[int, range]


def _weights(margin_set: MarginSet, outline: Outline, days: Ints) -> NDArray[np.void]:
    weights, life = no_weights(len(days)), np.searchsorted(days, margin_set.life(outline))
    last_payment = int(np.searchsorted(days, outline.last_days[margin_set.netting_set]))
    times, run_off = outline.clock.times(days[life]), np.arange(last_payment + 1, life[-1] + 1)
    weights["run_off_rows"][run_off] = run_off - last_payment
    weights["run_off_discount"][run_off] = outline.run_off_discounts(margin_set.netting_set, days[run_off])
    for name, credit in zip(("default", "own_default"), margin_set.credits, strict=True):
        weights[name][life] = credit.loss_weights(times) * weights["run_off_discount"][life]
    weights["duration"][life] = time_weights(times)
    return weights


class BatchPlan:
    """What all pieces of a batch share. `floors` guess at the values too low for a tail, and change only the speed."""

    def __init__(
        self, batch: Batch, outline: Outline, days: Ints, columns: Columns, margin_fits: Mapping[MarginSet, Floats]
    ) -> None:
        times, accounts = outline.clock.times(days), []
        weights: dict[object, NDArray[np.void]] = {}
        for each in batch.margin_sets:
            if (key := (each.credits, outline.last_days[each.netting_set], each.agreement.run_off)) not in weights:
                weights[key] = _weights(each, outline, days)
            accounts.append(
                Account(
                    agreement=each.agreement,
                    column=columns.sets[each.netting_set],
                    weights=weights[key],
                    daily_until=each.daily_until(outline),
                    margin_fits=margin_fits.get(each),
                    trades=columns.trades[each.netting_set] if each.point.risk.by_trade else range(0),
                )
            )
        self.batch, self.margining = batch, Margining(accounts, days, times, batch.reported)
        self.floors: dict[tuple[int, int, int], Singles | None] = {}


class BatchRun:
    """One chunk of paths through a batch: `begin`, `margin` and `end` for each piece, and then `close`.

    With `keeps_exposure`, `exposure` (margin sets, reported days, paths) is the piece's once it has ended.
    """

    def __init__(self, plan: BatchPlan, tally: Tally, *, keeps_exposure: bool) -> None:
        self._plan, self._margining, self._tally, self._keeps_exposure = plan, plan.margining, tally, keeps_exposure
        self._sums, self._rooms = plan.margining.empty_sums(), (Room(), Room())

    def begin(self, paths: int) -> None:
        margining, tally, labelled = self._margining, self._tally, not self._tally.quantiles[0].independent
        shape = len(margining.accounts), len(margining.reported_rows)
        self._paths, self._state, self._search = paths, margining.begin(paths), None
        wanted = tails.wanted_of(paths, tally.quantiles)
        self._top = self._rooms[0].array((*shape, wanted), np.float64 if labelled else np.float32)
        self.exposure = self._rooms[1].array((*shape, paths * self._keeps_exposure), np.float32)
        if self._plan.batch.searches_peaks:
            floors = tally.peak_tail.floors if tally.peak_tail else None
            self._search = PeakSearch(tally.quantiles, shape[0], margining.rows, paths, floors)

    def margin(self, cubes: Cubes, rows: range, rooms: Sequence[Room]) -> None:
        """The window `rows`, which `cubes` have just received. Batches may share the two `rooms`."""
        margining, paths = self._margining, self._paths
        if not (rows := range(rows.start, min(rows.stop, margining.rows))):
            return
        exposures = rooms[0].array((len(margining.accounts), len(rows), padded(paths)), np.float32)
        margining(cubes.value, cubes.cashflow, cubes.discount, rows, self._state, self._sums, exposures)
        dates = slice(*np.searchsorted(margining.reported_rows, [rows.start, rows.stop]).tolist())
        reported = margining.reported_rows[dates] - rows.start
        if self._search:
            closes = np.arange(rows.start, rows.stop) < margining.daily_rows[:, None]
            closes[:, reported] = True
            self._search.take(exposures, rows.start, closes, rooms[1])
        if len(reported):
            values = (exposures if len(reported) == len(rows) else exposures.take(reported, axis=1))[..., :paths]
            if self._keeps_exposure:
                self.exposure[:, dates] = values
            key, wanted, floors = (dates.start, dates.stop, paths), self._top.shape[2], self._plan.floors
            top, floors[key] = tails.largest(
                values.reshape(-1, paths), wanted, floors.get(key), labelled=self._top.dtype == np.float64
            )
            self._top[:, dates] = top.reshape(len(values), -1, wanted)

    def end(self) -> None:
        self._tally.add_mean("losses", path_losses(self._state), self._paths)
        self._tally.add_largest(self._top.reshape(-1, self._top.shape[2]), self._paths)
        if self._search:
            self._tally.add_peak_tail(self._search.finish())

    def close(self) -> None:
        for name, pairs in zip(Sums._fields, self._sums, strict=True):
            self._tally.add(name, pairs)


def results(
    batch: Batch, outline: Outline, days: Ints, trades: Sequence[int], tallies: Sequence[Tally]
) -> list[Record]:
    """`trades` counts each margin set's shares. In a nested study the first tally is followed by each half's."""
    whole, *halves = (_estimates(batch, outline, days, trades, tally) for tally in tallies)
    records = []
    for margin_set, found, *own_halves in zip(batch.margin_sets, whole, *halves, strict=True):
        if not (finite := np.isfinite(found.epe_by_row)).all():
            raise InputError(
                f"Values in the netting set {outline.netting_sets[margin_set.netting_set]} are not finite from "
                f"{found.times[finite.argmin()]:.4g} years. Check its notionals, and any payoff of your own."
            )
        features = margin_set.features(nested=bool(halves))
        records.append(
            evaluate(EXPOSURE_MEASURES, features, replace(found, halves=own_halves)) | {"batch": np.arange(LANES)}
        )
    return records


def _estimates(
    batch: Batch, outline: Outline, days: Ints, trades: Sequence[int], tally: Tally
) -> list[ExposureEstimates]:
    reported, count = np.searchsorted(days, batch.reported), len(batch.margin_sets)
    days, share_ends = days[: reported[-1] + 1], np.cumsum(trades)
    found = Estimate(*(part.reshape(len(part), count, -1).swapaxes(0, 1) for part in tally.estimates()))
    if tally.peak_tail:
        peak = peaks.finalize(tally.peak_tail, tally.quantiles)
    else:
        peak = peaks.of_profiles(found, reported, tally.quantiles)
    paths, sizes = outline.paths, sums.lane_sizes(outline.paths)
    means = Sums(*(tally.total(name) / paths for name in Sums._fields))

    def mean_of(lanes: Floats, squares: Floats) -> Mean:
        value, stderr = sums.mean_and_stderr(lanes, squares, paths, independent=outline.independent)
        return Mean(value, stderr, sums.rounded(lanes) / np.where(sizes == 0, np.nan, sizes))

    epe = mean_of(tally.sums["by_lane"], tally.sums["profiles"][..., at.SQUARES])._replace(
        value=means.exposure[:, reported]
    )
    losses = mean_of(tally.sums["losses"], tally.sums["losses_squares"])
    estimates, times = [], outline.clock.times(days)
    for number, each in enumerate(batch.margin_sets):
        shares, every = (
            slice(share_ends[number] - trades[number], share_ends[number]),
            each.agreement.terms.remargin_days,
        )
        estimates.append(
            ExposureEstimates(
                point=each.point,
                agreement=each.agreement,
                times=times,
                reported=reported,
                life=np.searchsorted(days, each.life(outline)),
                sees_every_call=not each.agreement.has_margin
                or np.count_nonzero(days % every == 0) > days[-1] // every,
                epe_by_row=means.exposure[number],
                epe=Mean(*(part[number] for part in epe)),
                profiles=means.profiles[number].T,
                losses=Mean(*(part[number] for part in losses)),
                collateral=float(means.collateral[number]),
                trade_epe=means.shares[shares],
                trade_cva=means.trade_cva[shares],
                tails=Estimate(*(part[number] for part in found)),
                peak_pfe=Peak(*(part[number] for part in peak)),
            )
        )
    return estimates
