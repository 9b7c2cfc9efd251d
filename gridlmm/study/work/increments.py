"""A study with new trades and without, and the change from the one to the other."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gridlmm.arrays import Floats
from gridlmm.risk import margin_tables as at
from gridlmm.risk import regression_errors, sums
from gridlmm.risk.estimates import ExposureEstimates
from gridlmm.risk.tally import Tally
from gridlmm.store.layout import Layout, Record
from gridlmm.store.variables import COMPARED
from gridlmm.study.inputs.margin_sets import MarginSet
from gridlmm.study.work.exposure import ExposureJob
from gridlmm.study.work.sources import AddedValues, Source
from gridlmm.valuation.contingent import Fitted


def _to_compare(measures: Record, found: ExposureEstimates) -> Record:
    return {name: measures[name] for name in COMPARED} | {
        "adjustments": found.losses.value,
        "adjustment_batches": found.losses.by_batch,
        "epe": found.epe.value,
        "epe_batches": found.epe.by_batch,
        "times": found.times[found.reported],
    }


@dataclass(frozen=True, eq=False, kw_only=True)
class BeforeJob(ExposureJob):
    """The netting sets that get new trades, without those."""

    def record(
        self, margin_set: MarginSet, measures: Record, found: ExposureEstimates, fits: Mapping[str, Fitted]
    ) -> Record:
        places = {"parameter": margin_set.parameter, "netting_set": self.set_places[margin_set.netting_set]}
        own = {f"before.{name}": values for name, values in _to_compare(measures, found).items()}
        return own | {dim: np.array(place) for dim, place in places.items()}

    def own_record(self, tally: Tally, fits: Mapping[str, Fitted]) -> Record:
        return {}


@dataclass(frozen=True, eq=False, kw_only=True)
class AfterJob(ExposureJob):
    """With `stored` values, its simulation has only the new trades."""

    annuities: Mapping[str, float]
    new_ids: frozenset[str]

    def _source(
        self, sets: Sequence[int], fits: Mapping[str, Fitted], apart: Sequence[int] = (), *, with_risk: bool
    ) -> Source:
        if self.stored and self.simulation:
            return AddedValues(self.stored, self.simulation, sets, fits, self.days)
        return super()._source(sets, fits, apart, with_risk=with_risk)

    def _of_stored(self, values: Floats) -> Iterator[tuple[int, Floats]]:
        """By netting set there, as by its number here."""
        assert self.stored is not None
        return zip(
            np.searchsorted(self.outline.netting_sets, self.stored.outline.netting_sets).tolist(), values, strict=True
        )

    def _martingales(self, sets: Sequence[int], tally: Tally, fits: Mapping[str, Fitted]) -> Mapping[int, Floats]:
        """The errors of the old and the new trades add up, and the worse z-score stands."""
        found = dict(super()._martingales(sets, tally, fits))
        for index, (error, score) in self._of_stored(self.stored.martingales) if self.stored else ():
            if index in found:
                found[index] = np.array([found[index][0] + error, max(found[index][1], score, key=abs)])
        return found

    def _value_stderrs(self, fits: Mapping[str, Fitted]) -> Floats:
        """The same training paths serve the old and the new trades, so their errors may add up."""
        found, stored = self._fitted_stderrs(fits), self.stored
        if stored and stored.value_stderr is not None:
            for index, own in self._of_stored(stored.value_stderr):
                found[index] += np.interp(self.outline.steps, stored.outline.steps, own, right=0)
        return found

    def own_record(self, tally: Tally, fits: Mapping[str, Fitted]) -> Record:
        strays = np.fmax(tally.total("strays"), self.stored.strays if self.stored else 0)
        return super().own_record(tally, fits) | {"exploded_paths": strays[0], "absorbed_paths": strays[1]}

    def record(
        self, margin_set: MarginSet, measures: Record, found: ExposureEstimates, fits: Mapping[str, Fitted]
    ) -> Record:
        record, simulation = super().record(margin_set, measures, found, fits), self.simulation
        if (annuity := self.annuities.get(self.outline.netting_sets[margin_set.netting_set])) is None:
            return record
        assert simulation is not None
        regressed = {trade.id for trade in simulation.regressed} & self.new_ids
        own = [fits[trade.id] for trade in simulation.members[margin_set.netting_set] if trade.id in regressed]
        of_new = replace(found, value_stderr=simulation.value_stderr(own, margin_set.reported))
        after = _to_compare(measures, found) | {
            "adjustment_errors": regression_errors.of_losses(of_new),
            "epe_errors": regression_errors.of_epe(of_new),
            "annuity": np.array(annuity),
            "paths": np.array(self.outline.paths),
        }
        return record | {f"after.{name}": values for name, values in after.items()}


def with_increments(records: Iterator[Record], layout: Layout) -> Iterator[Record]:
    """A netting set that gets no new trade does not change, and a new one had nothing before."""
    befores: dict[tuple[int, int], Record] = {}
    afters: dict[tuple[int, int], tuple[Record, Record]] = {}
    for record in records:
        key = record["parameter"].item(), record.get("netting_set", np.array(-1)).item()
        if before := _part(record, "before."):
            befores[key] = before
            continue
        yield record
        if "epe" in record:
            afters[key] = (
                {dim: record[dim] for dim in ("parameter", "netting_set", "time", "level")},
                _part(record, "after."),
            )
    for key, (places, after) in afters.items():
        yield places | (_changes(after, befores.get(key)) if after else _no_changes(places))


def _part(record: Record, prefix: str) -> Record:
    return {name.removeprefix(prefix): values for name, values in record.items() if name.startswith(prefix)}


def _no_changes(places: Record) -> Record:
    shapes = {"peak_pfe": len(places["level"]), "epe": len(places["time"]), "epe_stderr": len(places["time"])}
    names = (*COMPARED, *(name + part for name in (*at.ADJUSTMENTS, "epe") for part in ("", "_stderr")))
    return {f"incremental_{name}": np.zeros(shapes.get(name, ())) for name in names}


def _changes(after: Record, before: Record | None) -> Record:
    before, paths = (
        before or {name: np.zeros_like(values) for name, values in after.items()} | {"times": after["times"]},
        int(after["paths"]),
    )
    shared = np.isin(after["times"], before["times"])
    for name in ("epe", "epe_batches"):
        before[name], own = np.zeros_like(after[name]), before[name][np.isin(before["times"], after["times"])]
        before[name][shared] = own

    def stderr(name: str) -> Floats:
        totals = np.nan_to_num(after[f"{name}_batches"] - before[f"{name}_batches"]) * sums.lane_sizes(paths)
        return np.asarray(np.hypot(sums.batch_stderr(totals, paths), after[f"{name}_errors"]))

    found = {name: after[name] - before[name] for name in (*COMPARED, "epe")} | {"epe_stderr": stderr("epe")}
    changes = after["adjustments"] - before["adjustments"]
    for name, change, error in zip(
        at.ADJUSTMENTS, changes, np.where(np.isnan(changes), np.nan, stderr("adjustment")), strict=True
    ):
        found |= {name: change, f"{name}_stderr": error}
    found |= {f"spread{part}": found[f"xva{part}"] / (after["annuity"] or np.nan) for part in ("", "_stderr")}
    return {f"incremental_{name}": np.asarray(values) for name, values in found.items()}
