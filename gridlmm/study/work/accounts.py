"""A batch of margin sets: from windows of values to a tally."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridlmm.arrays import Floats, Ints, Singles
from gridlmm.risk import sums, tails
from gridlmm.risk.limits import Limit
from gridlmm.risk.margin_tables import Sums
from gridlmm.risk.margining import Account, Margining, path_losses
from gridlmm.risk.peaks import PeakSearch
from gridlmm.risk.schedule_margin import schedule_table
from gridlmm.risk.tails import Quantile
from gridlmm.risk.tally import Tally
from gridlmm.simd.lanes import padded
from gridlmm.simd.room import Room
from gridlmm.study.inputs.margin_sets import MarginSet
from gridlmm.study.inputs.outline import Outline
from gridlmm.study.work.weights import Weights
from gridlmm.valuation.pass_kernel import Cubes


@dataclass(frozen=True, eq=False)
class Batch:
    """Margin sets with the same levels and kind of totals, which are margined and tallied together.

    `counterparties` has the margin sets of each point and counterparty.
    """

    counterparties: Sequence[Sequence[MarginSet]]

    @cached_property
    def margin_sets(self) -> list[MarginSet]:
        return [each for own in self.counterparties for each in own]

    @cached_property
    def members(self) -> list[range]:
        """Each counterparty's places among the `margin_sets`."""
        return [range(*ends) for ends in pairwise([0, *accumulate(map(len, self.counterparties))])]

    @cached_property
    def combined(self) -> list[tuple[range, Limit | None]]:
        """The sums of exposures, or their ratios to a limit, whose tails follow the margin sets' own."""
        limited = [(range(place, place + 1), each.limit) for place, each in enumerate(self.margin_sets)]
        limited += [(own, self.margin_sets[own.start].counterparty_limit) for own in self.members]
        return [
            *((own, None) for own in self.members if len(own) > 1),
            *dict.fromkeys(each for each in limited if each[1]),
        ]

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
    """Where the cubes have each netting set, and by id the trades of those that need them apart."""

    sets: Mapping[int, int]
    trades: Mapping[int, Mapping[str, int]]


def accounts_of(
    margin_sets: Sequence[MarginSet],
    outline: Outline,
    days: Ints,
    columns: Columns,
    margin_fits: Mapping[MarginSet, Singles],
    weights: Weights,
) -> list[Account]:
    @cache
    def schedule(index: int) -> NDArray[np.void]:
        positions, times = outline.holdings[index].positions, outline.clock.times(days)
        return schedule_table(positions, list(columns.trades[index]), outline.currencies, times)

    def trades(index: int) -> range:
        own = list(columns.trades[index].values())
        return range(own[0], own[-1] + 1)

    return [
        Account(
            agreement=each.agreement,
            column=columns.sets[each.netting_set],
            weights=weights.of_credit(each),
            daily_until=each.daily_until(outline),
            last_payment=outline.maturity(each.netting_set),
            margin_fits=margin_fits.get(each),
            trades=trades(each.netting_set) if each.values_trades else range(0),
            shares=each.point.risk.by_trade,
            schedule=schedule(each.netting_set) if each.agreement.scheduled_margin else None,
            costs=weights.of_costs(each),
            projects_capital=bool(each.point.capital.cost),
            spots=outline.spots or {},
        )
        for each in margin_sets
    ]


class BatchPlan:
    """What all pieces of a batch share. `floors` guess at the values too low for a tail, and change only the speed."""

    def __init__(self, batch: Batch, accounts: Sequence[Account], days: Ints, times: Floats) -> None:
        self.batch, self.margining = batch, Margining(accounts, days, times, batch.reported)
        self.scales = [limit and (1 / limit.at(times)).astype(np.float32) for _, limit in batch.combined]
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
        shape = len(margining.accounts) + len(self._plan.batch.combined), len(margining.reported_rows)
        self._paths, self._state, self._search = paths, margining.begin(paths), None
        wanted = tails.wanted_of(paths, tally.quantiles)
        self._top = self._rooms[0].array((*shape, wanted), np.float64 if labelled else np.float32)
        self.exposure = self._rooms[1].array(
            (len(margining.accounts), shape[1], paths * self._keeps_exposure), np.float32
        )
        if self._plan.batch.searches_peaks:
            floors = tally.peak_tail.floors if tally.peak_tail else None
            self._search = PeakSearch(tally.quantiles, shape[0], margining.rows, paths, floors)

    def margin(self, cubes: Cubes, rows: range, rooms: Sequence[Room]) -> None:
        """The window `rows`, which `cubes` have just received. Batches may share the two `rooms`."""
        margining, paths = self._margining, self._paths
        if not (rows := range(rows.start, min(rows.stop, margining.rows))):
            return
        count, combined = len(margining.accounts), self._plan.batch.combined
        exposures = rooms[0].array((count + len(combined), len(rows), padded(paths)), np.float32)
        margining(
            cubes.value,
            cubes.cashflow,
            cubes.discount,
            rows,
            self._state,
            self._sums,
            exposures[:count],
            cubes.risk,
            cubes.fx,
        )
        if rows.start == 0:
            self._tally.add("today", sums.total(cubes.value[margining.tables.accounts["column"], 0], paths))
        dates = slice(*np.searchsorted(margining.reported_rows, [rows.start, rows.stop]).tolist())
        reported, closes = margining.reported_rows[dates] - rows.start, np.ones(exposures.shape[:2], bool)
        closes[:count] = np.arange(rows.start, rows.stop) < margining.daily_rows[:, None]
        closes[:, reported] = True
        for total, (members, _), scale in zip(exposures[count:], combined, self._plan.scales, strict=True):
            total.fill(0)
            for member in members:
                np.add(total, exposures[member], out=total, where=closes[member].all() or closes[member, :, None])
            if scale is not None:
                total *= scale[rows.start : rows.stop, None]
        if self._search:
            self._search.take(exposures, rows.start, closes, rooms[1])
        if len(reported):
            values = (exposures if len(reported) == len(rows) else exposures.take(reported, axis=1))[..., :paths]
            if self._keeps_exposure:
                self.exposure[:, dates] = values[:count]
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
