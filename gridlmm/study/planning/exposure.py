"""An exposure study sized for memory and for a number of workers, whether its values are simulated or stored."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gridlmm.arrays import Floats, Ints
from gridlmm.risk.counterparties import COUNTERPARTY_MEASURES
from gridlmm.risk.im_kernel import FIT_SIZE
from gridlmm.risk.initial_margin import TRAINING_PATHS
from gridlmm.risk.measures import EXPOSURE_MEASURES, Feature, offered
from gridlmm.store.layout import Layout
from gridlmm.store.variables import CUBES, RESULTS
from gridlmm.study.inputs.margin_sets import Margined, MarginSet
from gridlmm.study.inputs.prepare import Prepared, SharedSimulation
from gridlmm.study.planning import costs, timing
from gridlmm.study.planning.cutting import CHUNKS_TO_A_WORKER, JobPlan, PathPlan
from gridlmm.study.planning.groups import Footprint, in_batches, tally_bytes
from gridlmm.study.planning.pieces import PIECE_BYTES, piece_within
from gridlmm.study.planning.plan import Study
from gridlmm.study.planning.units import WorkUnit, unit_seconds
from gridlmm.study.work.audit import NODES_TO_A_UNIT, audit
from gridlmm.study.work.book_capital import with_book_capital
from gridlmm.study.work.exposure import ExposureJob, Group
from gridlmm.study.work.job import Axes
from gridlmm.study.work.nested import NestedValues
from gridlmm.study.work.stages import Combiner

_PIECE_BYTES_TO_A_MARGIN_SET, _MOST_PIECE_BYTES = 2_000_000, 240_000_000  # each pays for every piece, in its tallies
_LONGEST_PIECE = 40.0  # seconds, and likewise for one day of nested values
_NESTED_BYTES = 32  # for one trade on one path and day
_SAVED_NESTED_BYTES = 8  # likewise: a float32 from each half of the inner paths
_FIT_BYTES = 2 * 4 * FIT_SIZE  # of both sides' initial margin on one day


class ExposureStudy(Study):
    combiners: tuple[Combiner, ...] = (with_book_capital,)

    def variables(self, prepared: Prepared) -> tuple[str, ...]:
        output, shared = prepared.sweep.launch.output, prepared.simulations
        features: set[Feature] = set()
        for each in shared:
            for margin_set in _margined(each).margin_sets:
                features |= margin_set.features(nested=bool(each.simulation and each.simulation.nested))
        unreported = any(len(_margined(each).days) > len(_margined(each).reported) for each in shared)
        audited = any(each.simulation and each.simulation.valuation.audit for each in shared)
        optional: dict[tuple[str, ...], bool] = {
            ("value", "cashflow", "discount"): output.cubes != "none",
            ("exposure",): output.cubes == "all",
            ("valuation_value", "valuation_cashflow", "valuation_discount"): output.cubes != "none" and unreported,
            tuple(offered(COUNTERPARTY_MEASURES, features)): any(each.outline.counterparties for each in shared),
            ("value_stderr",): any(each.has_regression_errors for each in shared),
            ("fx", *["valuation_fx"] * unreported): output.cubes != "none"
            and any(each.outline.spots for each in shared),
            ("rate",): any(each.simulation and each.simulation.rate_days for each in shared),
            ("audit_scenario", "audit_time", "audit_value", "audit_nested", "audit_stderr"): audited,
        }
        chosen = (name for names, wanted in optional.items() if wanted for name in names)
        return (
            *offered(EXPOSURE_MEASURES, features),
            "book_ba_cva_capital",
            "exploded_paths",
            "absorbed_paths",
            *chosen,
        )

    def piece(self, prepared: Prepared, workers: int) -> int:
        footprints = [Footprint(each, prepared.sweep.launch.output.cubes) for each in prepared.simulations]
        cuts = [each.cut(workers) for each in footprints]
        paths = sum(each.outline.paths * len(own) for each, own in zip(prepared.simulations, cuts, strict=True))
        limits = (_most_paths(each, max(own, key=len)) for each, own in zip(footprints, cuts, strict=True))
        return piece_within(paths / (CHUNKS_TO_A_WORKER * workers), *limits)

    def jobs(self, prepared: Prepared, layout: Layout, axes: Axes, workers: int) -> Sequence[JobPlan[Any]]:
        costs_by_day = [(each, _nested_seconds(each)) for each in prepared.everything]
        length = unit_seconds(sum(seconds.sum() * each.outline.paths for each, seconds in costs_by_day), workers)
        without_cubes = replace(layout, variables=tuple(name for name in layout.variables if name in RESULTS))
        plans = []
        for index, (each, seconds) in enumerate(costs_by_day):
            margined, nested, is_stored = _margined(each), None, index < len(prepared.simulations)
            if len(seconds):
                edges = _cut_days(seconds, math.ceil(seconds.sum() * min(layout.piece, each.outline.paths) / length))
                nested = NestedValues(layout.folder, index, layout.piece, margined.days[: len(seconds)], seconds, edges)
            footprint = Footprint(each, prepared.sweep.launch.output.cubes if is_stored else "none")
            parts = {
                "index": index,
                "outline": each.outline,
                "simulation": each.simulation,
                "layout": layout if is_stored else without_cubes,
                "axes": axes,
                "days": margined.days,
                "reported": margined.reported,
                "groups": footprint.groups(layout.piece, workers),
                "stored": each.stored,
                "nested": nested,
            }
            plans.append(self.job_plan(each, parts))
        return plans

    def job_plan(self, shared: SharedSimulation, parts: dict[str, Any]) -> JobPlan[Any]:
        """`parts` are the fields of an `ExposureJob`."""
        return ExposurePlan(ExposureJob(**parts))


class ExposurePlan(PathPlan[ExposureJob]):
    def seconds_per_path(self, group: int) -> float:
        job, own = self.job, self.job.groups[group]
        seconds = costs.one_pass(job.simulation, job.outline, own.margin_sets, job.days) * job.variants
        if job.simulation and job.stored:
            seconds += costs.values_for(None, own.margin_sets, job.days)
        stored = {
            name: len(job.days if name.startswith("valuation") else job.reported)
            for name in job.layout.variables
            if name in CUBES
        }
        counts = {
            name: len(own.margin_sets) if name == "exposure" else 1 if "discount" in name else len(own.written)
            for name in stored
        }
        return seconds + costs.writing(sum(stored[name] * counts[name] for name in stored))

    def pace(self, budget: float, threads: int) -> float:
        """On the dearest group, or on some of its margin sets and trades where a piece of it would take too long."""
        job, number = self.job, int(np.argmax(self.rates))
        if type(job) is not ExposureJob:
            return 1.0
        paths = min(piece_within(budget / self.rates[number]), job.layout.piece, job.outline.paths)
        whole, share, simulation = job.groups[number], budget / (self.rates[number] * paths), job.simulation
        margin_sets, fits = timing.thinned(whole.margin_sets, share), {}
        sets = sorted({each.netting_set for each in margin_sets}, key=job.outline.last_days.__getitem__)
        if simulation:
            trades = timing.thinned_book([trade for index in whole.sets for trade in simulation.members[index]], share)
            sets = timing.thinned(sets, len(trades) / len(sets))
            names = [job.outline.netting_sets[sets[n * len(sets) // len(trades)]] for n in range(len(trades))]
            dealt = [replace(trade, netting_set=name) for trade, name in zip(trades, names, strict=True)]
            simulation = replace(simulation, trades=dealt)
            fits = timing.token_fits(simulation, simulation.contingent)
        chosen = [each for each in margin_sets if each.netting_set in sets]
        group = Group(sets=sets, batches=in_batches(chosen, job.outline, paths), written=())
        run = replace(job, simulation=simulation, groups=[group], nested=None).rehearsal(fits)
        seconds = timing.seconds_per_path(run, paths, min(job.layout.piece, job.outline.paths), threads)
        return seconds / (costs.one_pass(simulation, job.outline, group.margin_sets, job.days))

    def checkpoint_seconds(self, group: int) -> float:
        job = self.job
        size = sum(tally_bytes(each, job.outline, len(job.days)) for each in job.groups[group].margin_sets)
        return costs.checkpoint(size * job.variants)

    def tally_bytes(self, group: int, paths: int) -> float:
        job = self.job
        margin_sets, days = job.groups[group].margin_sets, len(job.days)
        return job.variants * sum(tally_bytes(each, job.outline, days, saved_after=paths) for each in margin_sets)

    def preliminaries(self, fits: tuple[str, ...]) -> Iterator[WorkUnit]:
        yield from self._revaluing(fits)
        job, paths = self.job, min(self.job.outline.paths, TRAINING_PATHS)
        for number, group in enumerate(job.groups):
            for part, sets in enumerate(group.trained_together):
                margin_sets = [
                    each for each in group.margin_sets if each.netting_set in sets and each.agreement.dynamic_margin
                ]
                yield WorkUnit(
                    name=job.training_name(number, part),
                    job=job.index,
                    action=ExposureJob.train,
                    arguments=(number, part),
                    seconds=paths * costs.training(job.simulation, job.outline, margin_sets, job.days),
                    fits=fits,
                    after=self._nested_values(range(paths)),
                    checkpoint_bytes=len(margin_sets) * len(job.days) * _FIT_BYTES,
                    parameters=self.points,
                )

    def _revaluing(self, fits: tuple[str, ...]) -> Iterator[WorkUnit]:
        if not (nested := self.job.nested) or not (simulation := self.job.simulation):
            return
        paths = self.job.outline.paths
        for first, run in nested.covering(range(paths)):
            by_day, count = nested.seconds[nested.edges[run] : nested.edges[run + 1]], min(nested.piece, paths - first)
            yield WorkUnit(
                name=nested.name(first, run),
                job=self.job.index,
                action=ExposureJob.revalue,
                arguments=(first, run),
                seconds=by_day.sum() * count,
                fits=fits,
                parameters=self.points,
                checkpoint_bytes=_SAVED_NESTED_BYTES * len(by_day) * count * len(simulation.contingent),
            )

    def _nested_values(self, paths: range) -> tuple[str, ...]:
        nested = self.job.nested
        return tuple(nested.name(*part) for part in nested.covering(paths)) if nested else ()

    def preliminary_count(self) -> float:
        nested = self.job.nested
        return self.job.outline.paths / nested.piece * (len(nested.edges) - 1) if nested else 0

    def checks(self, fits: tuple[str, ...]) -> Iterator[WorkUnit]:
        if not (simulation := self.job.simulation):
            return
        seconds = costs.auditing(simulation) * NODES_TO_A_UNIT
        for first in range(0, simulation.valuation.audit, NODES_TO_A_UNIT):
            name = f"audit-{self.job.index}-{first}"
            yield WorkUnit(
                name=name, job=self.job.index, action=audit, arguments=(name, first), seconds=seconds, fits=fits
            )

    def before_chunk(self, group: int, paths: range) -> tuple[str, ...]:
        parts = range(len(self.job.groups[group].trained_together))
        return (*self._nested_values(paths), *(self.job.training_name(group, part) for part in parts))

    def before_results(self, group: int) -> tuple[str, ...]:
        """The results read the margin's back-test, and go over all paths again if a bracket has missed."""
        return self.before_chunk(group, range(self.job.outline.paths))

    def day_edges(self) -> list[int]:
        return self.job.nested.edges.tolist() if self.job.nested else []

    def sizes(self) -> dict[str, int]:
        nested, simulation = self.job.nested, self.job.simulation
        if not nested or not simulation:
            return {}
        days = sum(
            int((costs.inner_steps(simulation, trade, nested.days)[0] > 0).sum()) for trade in simulation.contingent
        )
        nodes = self.job.outline.paths * days
        return {"revaluations": nodes, "inner paths": nodes * simulation.valuation.inner_paths}


def _margined(shared: SharedSimulation) -> Margined:
    assert shared.margined is not None
    return shared.margined


def _nested_seconds(shared: SharedSimulation) -> Floats:
    """The cost of one outer path's inner paths on each day up to the last payment; empty if there are none."""
    simulation, days = shared.simulation, _margined(shared).days
    if not simulation or not simulation.nested:
        return np.zeros(0)
    days, inner_paths = days[days <= shared.outline.last_day], simulation.valuation.inner_paths
    seconds = sum(costs.revaluing(simulation, trade, days, inner_paths) for trade in simulation.contingent)
    return np.asarray(seconds + 1e-12)


def _most_paths(footprint: Footprint, margin_sets: Sequence[MarginSet]) -> float:
    """To a piece of a group, for its memory and its time."""
    shared, days = footprint.shared, footprint.margined.days
    budget = min(PIECE_BYTES + _PIECE_BYTES_TO_A_MARGIN_SET * len(margin_sets), _MOST_PIECE_BYTES)
    seconds = costs.one_pass(shared.simulation, shared.outline, margin_sets, days)
    limits = [budget / footprint.piece_bytes(margin_sets), _LONGEST_PIECE / seconds]
    if shared.simulation and len(by_day := _nested_seconds(shared)):
        each_path = _NESTED_BYTES * len(by_day) * len(shared.simulation.contingent)
        limits += [_LONGEST_PIECE / 2 / by_day.max(), PIECE_BYTES / each_path]
    return min(limits)


def _cut_days(seconds: Floats, runs: int) -> Ints:
    """Edges of at most `runs` runs of days with about equal cost. Early dates cost the most."""
    total = np.cumsum(seconds)
    inner = np.searchsorted(total - seconds / 2, total[-1] * np.arange(1, runs) / runs)
    return np.unique(np.r_[0, inner, len(seconds)])
