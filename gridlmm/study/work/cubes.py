"""Writing one piece of paths to the store's cubes."""

from collections.abc import Mapping, Sequence

import numpy as np

from gridlmm.arrays import Ints, Singles
from gridlmm.store.seals import Seals
from gridlmm.study.inputs.margin_sets import MarginSet
from gridlmm.study.work.job import Job
from gridlmm.study.work.sources import Rates, gather_flows
from gridlmm.valuation.pass_kernel import Cubes


class CubeWriter:
    """For the netting sets in `columns`, valued on `days`. The `first_group` also writes what all sets share."""

    def __init__(self, job: Job, days: Ints, reported: Ints, columns: Mapping[int, int], *, first_group: bool) -> None:
        self._job, self._days, self._reported = job, days, reported
        self._columns, self._first_group = columns, first_group
        self.writes_values = bool(columns) and "value" in job.layout.variables
        self.written: Seals = {}

    def _write(self, name: str, index: tuple[int, ...], first: int, values: np.ndarray, days: Ints) -> None:
        job = self._job
        if name in job.layout.variables:
            dim = "valuation_time" if name.startswith("valuation_") else "time"
            dates = job.axes.places(dim, job.outline.clock.times(days))
            self.written |= job.layout.write_piece(name, index, first, values, dates)

    def write_values(self, cubes: Cubes, first: int, count: int) -> None:
        """Where values are stored, `cubes` must have all the days."""
        job, rows = self._job, np.searchsorted(self._days, self._reported)
        reported = rows if len(rows) < len(self._days) else slice(None)
        if self._first_group and job.simulation and job.simulation.rate_days:
            days = self._reported[self._reported <= job.outline.last_day]
            for number, rate in enumerate(Rates(job.simulation, days)(first, count)):
                self._write("rate", (job.index, number), first, rate[:, :count], days)
        if not self.writes_values:
            return
        if self._first_group:
            self._write("discount", (job.index,), first, cubes.discount[reported, :count], self._reported)
            self._write("valuation_discount", (job.index,), first, cubes.discount[:, :count], self._days)
            for code, prices in zip(job.outline.currencies[1:], cubes.fx[1:], strict=True):
                place = job.index, int(job.axes.places("currency", [code])[0])
                self._write("fx", place, first, prices[reported, :count], self._reported)
                self._write("valuation_fx", place, first, prices[:, :count], self._days)
        for index, column in self._columns.items():
            value, cashflow = cubes.value[column], cubes.cashflow[column]
            place = job.index, job.set_places[index]
            self._write("value", place, first, value[reported, :count], self._reported)
            self._write("cashflow", place, first, gather_flows(cashflow[:, :count], rows), self._reported)
            self._write("valuation_value", place, first, value[:, :count], self._days)
            self._write("valuation_cashflow", place, first, cashflow[:, :count], self._days)

    def write_exposures(self, margin_sets: Sequence[MarginSet], exposures: Singles, first: int) -> None:
        for each, exposure in zip(margin_sets, exposures, strict=True):
            self._write(
                "exposure", (each.parameter, self._job.set_places[each.netting_set]), first, exposure, each.reported
            )
