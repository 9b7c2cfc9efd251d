"""An exposure study's job: value a piece of paths once, and apply a group of agreements while it is in memory."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from gridlmm.arrays import Ints
from gridlmm.risk import sums
from gridlmm.risk.initial_margin import TRAINING_PATHS, InitialMargin
from gridlmm.risk.tally import Tally
from gridlmm.simd.lanes import aligned
from gridlmm.store.layout import Record
from gridlmm.study.inputs.margin_sets import MarginSet
from gridlmm.study.inputs.simulation import Fits, StoredSimulation
from gridlmm.study.work.accounts import MarginAccount, empty_tally, margining_of, results
from gridlmm.study.work.job import Job, PartialEpe
from gridlmm.study.work.nested import NestedValues
from gridlmm.study.work.shares import TradeByTrade
from gridlmm.study.work.sources import (
    Rates,
    SimulatedValues,
    Source,
    StoredValues,
    exploded,
    gather_flows,
)
from gridlmm.valuation.book import Cubes
from gridlmm.valuation.contingent import Fitted

_LIVE_SETS, _LIVE_DATES = 8, 200  # on the dashboard


@dataclass(frozen=True, eq=False)
class Group:
    """The margin sets that are tallied at once, on these netting `sets`. One group writes each set's values."""

    sets: Sequence[int]
    margin_sets: Sequence[MarginSet]
    writes_values: bool


@dataclass(frozen=True, eq=False)
class _Prepared:
    source: Source
    initial_margins: list[InitialMargin | None]


@dataclass(frozen=True, eq=False, kw_only=True)
class ExposureJob(Job):
    """Values are needed on `days`, which include all that are `reported`."""

    days: Ints
    reported: Ints
    groups: Sequence[Group]
    stored: StoredSimulation | None = None
    nested: NestedValues | None = None
    _prepared: dict[int, _Prepared] = field(default_factory=dict, init=False)

    @property
    def parameters(self) -> list[list[int]]:
        return [[margin_set.parameter for margin_set in group.margin_sets] for group in self.groups]

    @property
    def variants(self) -> int:
        """A nested study is also margined on each half of its inner paths, to see their bias."""
        return 3 if self.nested else 1

    def tallies(self, group: int, caution: float) -> list[Tally]:
        margin_sets = self.groups[group].margin_sets
        return [
            *(
                empty_tally(margin_set, self.outline, caution)
                for _ in range(self.variants)
                for margin_set in margin_sets
            ),
            Tally([]),
        ]

    def accumulate(
        self, group: int, paths: range, fits: Mapping[str, Fitted], tallies: list[Tally], *, write: bool
    ) -> None:
        own, prepared = self.groups[group], self._prepare(group, fits)
        marginings = [
            margining_of(margin_set, self.outline, self.days) for margin_set in own.margin_sets
        ] * self.variants
        accounts = [
            MarginAccount(*parts)
            for parts in zip(marginings, tallies[:-1], prepared.initial_margins * self.variants, strict=True)
        ]
        for piece in self.pieces(paths):
            for variant, undecided in enumerate(self.nested.read(*piece) if self.nested else [None]):
                cubes, main = prepared.source(*piece, undecided), variant == 0
                if main:
                    tallies[-1].add("exploded", sums.total(exploded(cubes.peak, piece[1])))
                if main and write and own.writes_values:
                    self._write_values(group, cubes, *piece)
                room = aligned(cubes.discount.shape, np.float32)
                for column, index in enumerate(own.sets):
                    trades = None
                    if main and self.simulation and any(margin_set.risk.by_trade for margin_set in own.margin_sets):
                        members = self.simulation.members[index]
                        trades = TradeByTrade(self.simulation, members, fits, self.days, piece, undecided)
                    for margin_set, account in zip(
                        own.margin_sets, accounts[variant * len(own.margin_sets) :], strict=False
                    ):
                        if margin_set.netting_set != index:
                            continue
                        found = account.margin(cubes, column, piece[1], keep_collateral=trades is not None, out=room)
                        exposure, place = found.exposure[:, : piece[1]], (margin_set.parameter, self._set_places[index])
                        if trades and margin_set.risk.by_trade:
                            trades.tally(margin_set, account, cubes, column, found)
                        if main and write:
                            self._write("exposure", place, piece[0], exposure, margin_set.reported)
                        account.tally.add_values(exposure)
        for account in accounts:
            account.close()

    def _prepare(self, group: int, fits: Mapping[str, Fitted]) -> _Prepared:
        if prepared := self._prepared.get(group):
            return prepared
        own = self.groups[group]
        source: Source
        if self.simulation:
            source = SimulatedValues(
                self.simulation, [self.simulation.members[index] for index in own.sets], fits, self.days
            )
        else:
            assert self.stored is not None
            source = StoredValues(self.stored, own.sets, self.days)
        margins: list[InitialMargin | None] = [None] * len(own.margin_sets)
        if any(margin_set.agreement.dynamic_margin for margin_set in own.margin_sets):
            count = min(self.outline.paths, TRAINING_PATHS)
            cubes = source(0, count, self.nested.read(0, count)[0] if self.nested else None)
            for number, margin_set in enumerate(own.margin_sets):
                if margin_set.agreement.dynamic_margin:
                    training = (
                        cube[own.sets.index(margin_set.netting_set), :, :count]
                        for cube in (cubes.value, cubes.cashflow)
                    )
                    margins[number] = InitialMargin(margin_set.agreement, self.days, margin_set.reported, *training)
        # A worker takes a group's tasks one after another, so only the latest is worth its memory.
        self._prepared.clear()
        prepared = self._prepared[group] = _Prepared(source, margins)
        return prepared

    @cached_property
    def _set_places(self) -> list[int]:
        return [int(place) for place in self.axes.places("netting_set", self.outline.netting_sets)]

    def _write(self, name: str, index: tuple[int, ...], first: int, values: np.ndarray, days: Ints) -> None:
        if name in self.layout.variables:
            dim = "valuation_time" if name.startswith("valuation_") else "time"
            self.layout.write_piece(name, index, first, values, self.axes.places(dim, self.outline.clock.times(days)))

    def _write_values(self, group: int, cubes: Cubes, first: int, count: int) -> None:
        rows = np.searchsorted(self.days, self.reported)
        reported = rows if len(rows) < len(self.days) else slice(None)
        if group == 0 and self.simulation and self.simulation.rate_days:
            days = self.reported[self.reported <= self.outline.last_day]
            for number, rate in enumerate(Rates(self.simulation, days)(first, count)):
                self._write("rate", (self.index, number), first, rate[:, :count], days)
        if "value" not in self.layout.variables:
            return
        if group == 0:
            self._write("discount", (self.index,), first, cubes.discount[reported, :count], self.reported)
            self._write("valuation_discount", (self.index,), first, cubes.discount[:, :count], self.days)
        for index, value, cashflow in zip(self.groups[group].sets, cubes.value, cubes.cashflow, strict=True):
            place = self.index, self._set_places[index]
            self._write("value", place, first, value[reported, :count], self.reported)
            self._write("cashflow", place, first, gather_flows(cashflow[:, :count], rows), self.reported)
            self._write("valuation_value", place, first, value[:, :count], self.days)
            self._write("valuation_cashflow", place, first, cashflow[:, :count], self.days)

    def records(self, group: int, tallies: list[Tally]) -> list[Record]:
        margin_sets, records = self.groups[group].margin_sets, []
        for number, margin_set in enumerate(margin_sets):
            record = results(margin_set, self.outline, self.days, tallies[number : -1 : len(margin_sets)])
            if margin_set.risk.by_trade and self.simulation:
                record["trade"] = self.axes.places(
                    "trade", [t.id for t in self.simulation.members[margin_set.netting_set]]
                )
            record["parameter"] = np.array(margin_set.parameter)
            record["netting_set"] = np.array(self._set_places[margin_set.netting_set])
            record["time"] = self.axes.places("time", self.outline.clock.times(margin_set.reported))
            record["level"] = self.axes.places("level", margin_set.risk.levels)
            records.append(record)
        return records

    def partial_epes(self, group: int, tallies: list[Tally], paths: int) -> list[PartialEpe]:
        found = []
        for margin_set, tally in zip(self.groups[group].margin_sets[:_LIVE_SETS], tallies, strict=False):
            rows = slice(None, None, len(margin_set.reported) // _LIVE_DATES + 1)
            name, times = (
                self.outline.netting_sets[margin_set.netting_set],
                self.outline.clock.times(margin_set.reported[rows]),
            )
            total = sums.rounded(sums.fold(tally.sums["epe"][:, rows]))
            found.append(PartialEpe(margin_set.parameter, name, paths, times, total))
        return found

    def revalue(self, first: int, run: int, *fits: Fits) -> None:
        assert self.nested is not None
        assert self.simulation is not None
        self.nested.compute(self.simulation, self.fitted(fits), first, run)

    def exploded_paths(self, tally: Tally) -> float:
        return self.stored.exploded_paths if self.stored else super().exploded_paths(tally)
