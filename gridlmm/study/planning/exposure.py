"""An exposure study sized for memory and for a number of workers, whether its values are simulated or stored."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from gridlmm.arrays import Floats, Ints
from gridlmm.risk.initial_margin import TRAINING_PATHS
from gridlmm.risk.measures import EXPOSURE_MEASURES, Feature, offered
from gridlmm.store.layout import Layout
from gridlmm.study.inputs.margin_sets import Margined
from gridlmm.study.inputs.prepare import Prepared, SharedSimulation
from gridlmm.study.planning import costs
from gridlmm.study.planning.cutting import CHUNKS_TO_A_WORKER, JobPlan
from gridlmm.study.planning.pieces import PIECE_BYTES, bytes_to_simulate, piece_within
from gridlmm.study.planning.plan import Study
from gridlmm.study.planning.units import WorkUnit, unit_seconds
from gridlmm.study.work.audit import NODES_TO_A_UNIT, audit
from gridlmm.study.work.exposure import ExposureJob, Group
from gridlmm.study.work.job import Axes
from gridlmm.study.work.nested import NestedValues

_GROUP_BYTES = 256_000_000  # the tallies of one group
_MANY_MARGIN_SETS = 16  # on one netting set
_LONGEST_NESTED_DAY = 20.0  # seconds, for one piece
_TYPICAL_PIECE = 1024
# Bytes for one path on one day
_SET_BYTES, _SHARED_BYTES, _CONTINGENT_BYTES, _NESTED_BYTES, _TRADE_BYTES, _ALLOCATION_BYTES = 8, 12, 24, 32, 3, 64
_TRADES_AT_ONCE = 32
# Bytes for one margin set on one reported date: its sums by lane, and a tail's fixed and growing parts
_SUM_BYTES, _TAIL_BYTES, _TAIL_BYTES_BY_ROOT_OF_PATHS = 4096, 1500, 8


class ExposureStudy(Study):
    def variables(self, prepared: Prepared) -> tuple[str, ...]:
        output, shared = prepared.sweep.launch.output, prepared.simulations
        features: set[Feature] = set()
        for each in shared:
            for margin_set in _margined(each).margin_sets:
                features |= margin_set.features(nested=bool(each.simulation and each.simulation.nested))
        unreported = any(len(_margined(each).days) > len(_margined(each).reported) for each in shared)
        audited = any(each.simulation and each.simulation.valuation.audit for each in shared)
        optional = {
            ("value", "cashflow", "discount"): output.cubes != "none",
            ("exposure",): output.cubes == "all",
            ("valuation_value", "valuation_cashflow", "valuation_discount"): output.cubes != "none" and unreported,
            ("rate",): bool(output.rates),
            ("audit_scenario", "audit_time", "audit_value", "audit_nested", "audit_stderr"): audited,
        }
        chosen = (name for names, wanted in optional.items() if wanted for name in names)
        return (*offered(EXPOSURE_MEASURES, features), "exploded_paths", *chosen)

    def piece(self, prepared: Prepared, workers: int) -> int:
        # A wide sweep is cut into groups, each of which has its own chunks.
        paths = sum(
            each.outline.paths * max(len(_margined(each).margin_sets) // (2 * _MANY_MARGIN_SETS), 1)
            for each in prepared.simulations
        )
        return min(_piece(each, paths / (CHUNKS_TO_A_WORKER * workers)) for each in prepared.simulations)

    def jobs(self, prepared: Prepared, layout: Layout, axes: Axes, workers: int) -> Sequence["ExposurePlan"]:
        costs_by_day = [(each, _nested_seconds(each)) for each in prepared.simulations]
        length = unit_seconds(sum(seconds.sum() * each.outline.paths for each, seconds in costs_by_day), workers)
        plans = []
        for index, (each, seconds) in enumerate(costs_by_day):
            margined, nested = _margined(each), None
            if len(seconds):
                edges = _cut_days(seconds, math.ceil(seconds.sum() * min(layout.piece, each.outline.paths) / length))
                nested = NestedValues(layout.folder, index, layout.piece, margined.days[: len(seconds)], seconds, edges)
            job = ExposureJob(
                index=index,
                outline=each.outline,
                simulation=each.simulation,
                layout=layout,
                axes=axes,
                days=margined.days,
                reported=margined.reported,
                groups=_groups(each),
                stored=each.stored,
                nested=nested,
            )
            plans.append(ExposurePlan(job))
        return plans


class ExposurePlan(JobPlan[ExposureJob]):
    def seconds_per_path(self, group: int) -> float:
        job = self.job
        sets, margin_sets = job.groups[group].sets, job.groups[group].margin_sets
        seconds = costs.margining(len(job.days), len(job.reported)) * (len(margin_sets) + len(sets))
        if job.simulation:
            trades = [trade for index in sets for trade in job.simulation.members[index]]
            by_trade = sum(each.risk.by_trade for each in margin_sets) / len(sets)
            seconds += costs.valuing(job.simulation, trades, job.days) * (2 if by_trade else 1)
            seconds += by_trade * costs.allocating(len(trades), len(job.reported))
        return seconds * job.variants

    def preliminaries(self, fits: tuple[str, ...]) -> Iterator[WorkUnit]:
        nested, paths = self.job.nested, self.job.outline.paths
        for first, run in nested.covering(range(paths)) if nested else ():
            assert nested is not None
            seconds = nested.seconds[nested.edges[run] : nested.edges[run + 1]].sum() * min(nested.piece, paths - first)
            yield WorkUnit(
                name=nested.name(first, run),
                job=self.job.index,
                action=ExposureJob.revalue,
                arguments=(first, run),
                seconds=seconds,
                fits=fits,
                parameters=self.points,
            )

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
        if not (nested := self.job.nested):
            return ()
        parts = nested.covering(paths)
        if any(each.agreement.dynamic_margin for each in self.job.groups[group].margin_sets):
            parts += nested.covering(range(min(self.job.outline.paths, TRAINING_PATHS)))
        return tuple(nested.name(*part) for part in dict.fromkeys(parts))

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


def _sets_to_a_group(shared: SharedSimulation) -> int:
    """As many as fit beside each other in a typical piece: they share the evolution of the forwards."""
    fitting = PIECE_BYTES // (_SET_BYTES * _TYPICAL_PIECE * len(_margined(shared).days)) * 2
    return min(max(fitting, 1), len(shared.outline.netting_sets))


def _piece(shared: SharedSimulation, fair_share: float) -> int:
    """The most paths that fit in memory. With no more than `fair_share`, every worker has work."""
    simulation, margined = shared.simulation, _margined(shared)
    contingent = len(simulation.contingent) if simulation else 0
    each_day = _SET_BYTES * _sets_to_a_group(shared) + _SHARED_BYTES + _CONTINGENT_BYTES * bool(contingent)
    each_path = bytes_to_simulate(simulation) + len(margined.days) * each_day
    if simulation and any(each.risk.by_trade for each in margined.margin_sets):
        each_path += len(margined.days) * _TRADE_BYTES * min(len(simulation.trades), _TRADES_AT_ONCE)
        each_path += len(margined.reported) * _ALLOCATION_BYTES
    # Each margin set pays for every piece, by going through its tallies, so many are worth larger pieces.
    many = len(margined.margin_sets) >= _MANY_MARGIN_SETS * len(shared.outline.netting_sets)
    limits = [PIECE_BYTES * (4 if many else 1) / each_path, fair_share]
    if len(seconds := _nested_seconds(shared)):
        limits += [_LONGEST_NESTED_DAY / seconds.max(), PIECE_BYTES / (_NESTED_BYTES * len(seconds) * contingent)]
    return piece_within(*limits)


def _groups(shared: SharedSimulation) -> list[Group]:
    outline, margined, count = shared.outline, _margined(shared), _sets_to_a_group(shared)
    levels = max(len(each.risk.levels) for each in margined.margin_sets)
    # Unless paths are independent, a tail also carries each value's lane.
    tail = (_TAIL_BYTES + _TAIL_BYTES_BY_ROOT_OF_PATHS * math.sqrt(outline.paths)) * (1 if outline.independent else 3)
    variants = 3 if shared.simulation and shared.simulation.nested else 1
    most = max(int(_GROUP_BYTES / (len(margined.reported) * (_SUM_BYTES + levels * tail)) / variants), 1)
    groups = []
    for first in range(0, len(outline.netting_sets), count):
        sets = range(first, min(first + count, len(outline.netting_sets)))
        own = [each for each in margined.margin_sets if each.netting_set in sets]
        size = math.ceil(len(own) / math.ceil(len(own) / most))
        groups += [Group(sets, own[start : start + size], start == 0) for start in range(0, len(own), size)]
    return groups


def _cut_days(seconds: Floats, runs: int) -> Ints:
    """Edges of at most `runs` runs of days with about equal cost. Early dates cost the most."""
    total = np.cumsum(seconds)
    inner = np.searchsorted(total - seconds / 2, total[-1] * np.arange(1, runs) / runs)
    return np.unique(np.r_[0, inner, len(seconds)])
