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
from gridlmm.study.planning import costs
from gridlmm.study.work.accounts import Ledger, Line, results
from gridlmm.study.work.job import Job
from gridlmm.study.work.nested import Tiles
from gridlmm.study.work.shares import TradeByTrade, share_results
from gridlmm.study.work.sources import (
    Rates,
    Simulated,
    Source,
    Stored,
    StoredSimulation,
    exploded,
    gather_flows,
)
from gridlmm.valuation.book import Cubes
from gridlmm.valuation.contingent import Fitted


@dataclass(frozen=True, eq=False)
class Group:
    """Lines on a few netting sets. One group to each set writes its values."""

    sets: Sequence[int]
    lines: Sequence[Line]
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
    tiles: Tiles | None = None
    _prepared: dict[int, _Prepared] = field(default_factory=dict, init=False)

    @property
    def parameters(self) -> list[list[int]]:
        return [[line.parameter for line in group.lines] for group in self.groups]

    @property
    def _variants(self) -> int:
        """A nested study is also margined on each half of its inner paths, to see their bias."""
        return 3 if self.tiles else 1

    def seconds_per_path(self, group: int) -> float:
        sets, lines = self.groups[group].sets, self.groups[group].lines
        seconds = costs.margining(len(self.days), len(self.reported)) * (len(lines) + len(sets))
        if self.simulation:
            trades = [trade for index in sets for trade in self.simulation.members[index]]
            by_trade = sum(line.risk.by_trade for line in lines) / len(sets)
            seconds += costs.valuing(self.simulation, trades, self.days) * (2 if by_trade else 1)
            seconds += by_trade * costs.allocating(len(trades), len(self.reported))
        return seconds * self._variants

    def tallies(self, group: int, caution: float) -> list[Tally]:
        lines = self.groups[group].lines
        return [
            *(line.tally(self.outline, caution) for _ in range(self._variants) for line in lines),
            Tally([]),
        ]

    def accumulate(
        self, group: int, paths: range, fits: Mapping[str, Fitted], tallies: list[Tally], *, write: bool
    ) -> None:
        own, prepared = self.groups[group], self._prepare(group, fits)
        marginings = [line.margining(self.outline, self.days) for line in own.lines] * self._variants
        ledgers = [
            Ledger(*parts)
            for parts in zip(marginings, tallies[:-1], prepared.initial_margins * self._variants, strict=True)
        ]
        for piece in self.pieces(paths):
            for variant, undecided in enumerate(self.tiles.read(*piece) if self.tiles else [None]):
                cubes, main = prepared.source(*piece, undecided), variant == 0
                if main:
                    tallies[-1].add("exploded", sums.total(exploded(cubes.peak, piece[1])))
                if main and write and own.writes_values:
                    self._write_values(group, cubes, *piece)
                room = aligned(cubes.discount.shape, np.float32)
                for column, index in enumerate(own.sets):
                    trades = None
                    if main and self.simulation and any(line.risk.by_trade for line in own.lines):
                        members = self.simulation.members[index]
                        trades = TradeByTrade(self.simulation, members, fits, self.days, piece, undecided)
                    for line, ledger in zip(own.lines, ledgers[variant * len(own.lines) :], strict=False):
                        if line.netting_set != index:
                            continue
                        found = ledger.margin(cubes, column, piece[1], keep_collateral=trades is not None, out=room)
                        exposure, place = found.exposure[:, : piece[1]], (line.parameter, self._set_places[index])
                        if trades and line.risk.by_trade:
                            trades.tally(line, ledger, cubes, column, found)
                        if main and write:
                            self._write("exposure", place, piece[0], exposure, line.reported)
                        ledger.tally.add_values(exposure)
        for ledger in ledgers:
            ledger.close()

    def _prepare(self, group: int, fits: Mapping[str, Fitted]) -> _Prepared:
        if prepared := self._prepared.get(group):
            return prepared
        own = self.groups[group]
        source: Source
        if self.simulation:
            source = Simulated(self.simulation, [self.simulation.members[index] for index in own.sets], fits, self.days)
        else:
            assert self.stored is not None
            source = Stored(self.stored, own.sets, self.days)
        margins: list[InitialMargin | None] = [None] * len(own.lines)
        if any(line.agreement.dynamic_margin for line in own.lines):
            count = min(self.outline.paths, TRAINING_PATHS)
            cubes = source(0, count, self.tiles.read(0, count)[0] if self.tiles else None)
            for number, line in enumerate(own.lines):
                if line.agreement.dynamic_margin:
                    training = (
                        cube[own.sets.index(line.netting_set), :, :count] for cube in (cubes.value, cubes.cashflow)
                    )
                    margins[number] = InitialMargin(line.agreement, self.days, line.reported, *training)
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
        lines, records = self.groups[group].lines, []
        for number, line in enumerate(lines):
            margining = line.margining(self.outline, self.days)
            record, *halves = (results(line, self.outline, margining, t) for t in tallies[number : -1 : len(lines)])
            for name in ("epe", "pfe") if halves else ():
                # Half as many inner paths have about twice the bias.
                record[f"{name}_inner_bias"] = (halves[0][name] + halves[1][name]) / 2 - record[name]
            if line.risk.by_trade and self.simulation:
                record |= share_results(tallies[number], margining, self.outline.paths)
                record["trade"] = self.axes.places("trade", [t.id for t in self.simulation.members[line.netting_set]])
            record["parameter"] = np.array(line.parameter)
            record["netting_set"] = np.array(self._set_places[line.netting_set])
            record["time"] = self.axes.places("time", self.outline.clock.times(line.reported))
            record["level"] = self.axes.places("level", line.risk.levels)
            records.append(record)
        return records

    def exploded_paths(self, tally: Tally) -> float:
        return self.stored.exploded_paths if self.stored else super().exploded_paths(tally)
