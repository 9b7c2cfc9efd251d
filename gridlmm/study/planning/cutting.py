"""Jobs cut into units of work, with what each one waits for."""

import math
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, Generic, TypeVar

from gridlmm.errors import InputError
from gridlmm.store.layout import Layout
from gridlmm.store.variables import CUBES
from gridlmm.study.planning import costs
from gridlmm.study.planning.units import LONGEST_UNIT, WorkUnit, unit_seconds
from gridlmm.study.work import stages
from gridlmm.study.work.job import Job, PathJob

MAX_UNITS = 1_000_000
CHUNKS_TO_A_WORKER = 4  # at least, where the paths allow

_FAN_IN = 32  # checkpoints to a merge
_FITTED_PATH_EVENTS = 8_000_000  # training paths times events in one unit, for each of which it keeps a few numbers
_CHECKPOINTS_TO_A_CHUNK, _LONGEST_CHUNK = 30, 120.0  # a chunk takes that many times its checkpoint, up to those seconds
_AMPLE_CHUNK = 2**16  # paths, beside which saving and merging their tallies costs little

AnyJob = TypeVar("AnyJob", bound=Job)
AnyPathJob = TypeVar("AnyPathJob", bound=PathJob)


class JobPlan(Generic[AnyJob]):
    """What a forecast of the run, and a resumed run, need to know of a job."""

    def __init__(self, job: AnyJob) -> None:
        self.job = job

    @cached_property
    def points(self) -> list[int]:
        return sorted({parameter for parameters in self.job.parameters for parameter in parameters})

    def pace(self, budget: float, threads: int) -> float:
        """The time that a sample of its work takes here, over its rough cost. It takes about `budget` seconds."""
        return 1.0

    def day_edges(self) -> list[int]:
        """Where its units are cut by date, which their names do not say."""
        return []

    def sizes(self) -> dict[str, int]:
        """Counts for the forecast, by what they count."""
        return {}


class PathPlan(JobPlan[AnyPathJob], ABC):
    """What a job costs, and the units that it needs beside its fits, its chunks of paths and their merges."""

    stage = ""  # of its chunks, where that is neither `simulate` nor `margin`

    @abstractmethod
    def seconds_per_path(self, group: int) -> float:
        """A rough cost on one core."""

    @cached_property
    def rates(self) -> list[float]:
        return [self.seconds_per_path(group) for group in range(len(self.job.parameters))]

    def checkpoint_seconds(self, group: int) -> float:
        """To save and merge one chunk's tallies."""
        return costs.MERGING * len(self.job.parameters[group])

    @abstractmethod
    def tally_bytes(self, group: int, paths: int) -> float:
        """Of a checkpoint that has seen so many paths."""

    def preliminaries(self, fits: tuple[str, ...]) -> Iterator[WorkUnit]:
        """Units whose checkpoints its chunks or its results read."""
        return iter(())

    def preliminary_count(self) -> float:
        """About how many those are, where they may be too many to list."""
        return 0

    def checks(self, fits: tuple[str, ...]) -> Iterator[WorkUnit]:
        """Units that each save one record along `simulation`."""
        return iter(())

    def before_chunk(self, group: int, paths: range) -> tuple[str, ...]:
        return ()

    def before_results(self, group: int) -> tuple[str, ...]:
        """It includes all that the group's chunks need."""
        return ()


class Publishing:
    """The units that write the store's results, from the records that other units save."""

    def __init__(self, layout: Layout) -> None:
        self._layout, self._per_file = layout, {dim: layout.per_file(dim) for dim in ("parameter", "simulation")}
        # For each file of results, the records of each unit that go into it
        self._sources: dict[tuple[str, int], dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))

    def add_checks(self, job: Job, units: Sequence[str], record: int = 0) -> None:
        """Units with a record along `simulation`. A companion has no place there."""
        if job.index < self._layout.sizes["simulation"]:
            own = self._sources["simulation", job.index // self._per_file["simulation"]]
            own.update({unit: [record] for unit in units})

    def add_results(self, job: Job, group: int, unit: str) -> None:
        """The unit that saves a record to each of the group's parameters, and then the simulation's own."""
        for number, parameter in enumerate(job.parameters[group]):
            self._sources["parameter", parameter // self._per_file["parameter"]][unit].append(number)
        if group == 0:
            self.add_checks(job, [unit], len(job.parameters[group]))

    def units(self, combiners: Sequence[stages.Combiner] = ()) -> Iterator[WorkUnit]:
        for (dim, file), records in self._sources.items():
            name = f"publish-{dim}-{file}"
            yield WorkUnit(
                name=name,
                job=None,
                action=stages.publish,
                arguments=(name, dim, file, dict(records), combiners if dim == "parameter" else ()),
                seconds=costs.PUBLISHING,
                after=tuple(records),
                writes_store=True,
            )


def cut(
    plans: Sequence[PathPlan[Any]],
    layout: Layout,
    chunks: Sequence[int | None],
    workers: int,
    combiners: Sequence[stages.Combiner],
) -> list[WorkUnit]:
    """`chunks` has each job's paths to a unit, or None to choose them."""
    sizes = _chunk_sizes(plans, layout.piece, chunks, workers)
    _require_few(plans, sizes)
    units, publishing = list[WorkUnit](), Publishing(layout)
    for plan, own_sizes in zip(plans, sizes, strict=True):
        fitting = list(_fitting(plan, workers))
        fits = tuple(unit.name for unit in fitting)
        checks = list(plan.checks(fits))
        units += [*fitting, *plan.preliminaries(fits), *checks]
        publishing.add_checks(plan.job, [unit.name for unit in checks])
        for group in range(len(plan.job.parameters)):
            units += _tallying(plan, group, own_sizes[group], fits)
            publishing.add_results(plan.job, group, units[-1].name)
    return [*units, *publishing.units(combiners)]


def _chunk_sizes(
    plans: Sequence[PathPlan[Any]], piece: int, chunks: Sequence[int | None], workers: int
) -> list[list[int]]:
    """The paths to a chunk, by job and group."""
    paths = [plan.job.outline.paths for plan in plans]
    length = unit_seconds(sum(count * sum(plan.rates) for count, plan in zip(paths, plans, strict=True)), workers)
    all_paths = sum(count * len(plan.rates) for count, plan in zip(paths, plans, strict=True))
    ample = min(all_paths / (CHUNKS_TO_A_WORKER * workers), _AMPLE_CHUNK)

    def size(plan: PathPlan[Any], group: int) -> float:
        rate = plan.rates[group]
        # Where checkpoints are large, chunks must be longer, but still leave two to each worker.
        worthwhile = min(_CHECKPOINTS_TO_A_CHUNK * plan.checkpoint_seconds(group), _LONGEST_CHUNK) / rate
        return max(min(max(length / rate, ample), LONGEST_UNIT / rate), min(worthwhile, all_paths / (2 * workers)))

    return [
        [piece * math.ceil((chunk or size(plan, group)) / piece) for group in range(len(plan.rates))]
        for chunk, plan in zip(chunks, plans, strict=True)
    ]


def _require_few(plans: Sequence[PathPlan[Any]], sizes: Sequence[Sequence[int]]) -> None:
    count = sum(plan.job.outline.paths / size for plan, own in zip(plans, sizes, strict=True) for size in own)
    if count + sum(plan.preliminary_count() for plan in plans) > MAX_UNITS:
        raise InputError(
            f"The launch would have over {MAX_UNITS:,} tasks, the limit. Raise simulation.chunk if you set it, "
            "or use fewer paths, inner paths, dates or points."
        )


def _fitting(plan: PathPlan[Any], workers: int) -> Iterator[WorkUnit]:
    """Trades of about one length go together, as they share the evolution of the training paths."""
    simulation = plan.job.simulation
    if not simulation or not (trades := simulation.contingent):
        return
    seconds = [costs.fitting(simulation, trade) for trade in trades]
    length = min(max(sum(seconds) / (2 * workers), 2 * costs.fitting_paths(simulation, trades)), LONGEST_UNIT)
    most_events = _FITTED_PATH_EVENTS / simulation.valuation.training_paths
    batches, spent, events = [list[int]()], 0.0, 0
    for row in sorted(range(len(trades)), key=lambda row: (-trades[row].last_day, trades[row].days.tolist())):
        if batches[-1] and (spent + seconds[row] / 2 > length or events + len(trades[row].days) > most_events):
            batches, spent, events = [*batches, []], 0.0, 0
        batches[-1].append(row)
        spent, events = spent + seconds[row], events + len(trades[row].days)
    for rows in batches:
        yield WorkUnit(
            name=f"fit-{plan.job.index}-{rows[0]}",
            job=plan.job.index,
            action=stages.fit,
            arguments=(rows,),
            seconds=sum(seconds[row] for row in rows) + costs.fitting_paths(simulation, [trades[row] for row in rows]),
            parameters=plan.points,
        )


def _tallying(plan: PathPlan[Any], group: int, size: int, fits: tuple[str, ...]) -> list[WorkUnit]:
    """One group's paths in chunks, then merged in a tree. The last unit saves the results."""
    job, rate, last_needs = plan.job, plan.rates[group], plan.before_results(group)
    paths, points = job.outline.paths, sorted(set(job.parameters[group]))
    checkpoint = plan.checkpoint_seconds(group)
    stage, level = plan.stage or ("simulate" if job.simulation else "margin"), []
    for first in range(0, paths, size):
        name, chunk = f"{stage}-{job.index}-{group}-{first}", range(first, min(first + size, paths))
        level.append(
            WorkUnit(
                name=name,
                job=job.index,
                action=stages.simulate,
                arguments=(name, group, chunk),
                seconds=len(chunk) * rate,
                fits=fits,
                after=last_needs if size >= paths else plan.before_chunk(group, chunk),
                parameters=points,
                writes_store=bool(CUBES.keys() & set(job.layout.variables)),
                checkpoint_bytes=plan.tally_bytes(group, len(chunk)) if size < paths else 0.0,
            )
        )
    units = list(level)
    while len(level) > 1:
        final, below, level, size = len(level) <= _FAN_IN, level, [], size * _FAN_IN
        for first in range(0, len(below), _FAN_IN):
            name = f"merge-{below[first].name.partition('-')[2]}-{len(below)}"
            parts = tuple(unit.name for unit in below[first : first + _FAN_IN])
            level.append(
                WorkUnit(
                    name=name,
                    job=job.index,
                    action=stages.merge,
                    arguments=(name, group, parts, final),
                    seconds=len(parts) * checkpoint,
                    fits=fits if final else (),
                    after=parts + (last_needs if final else ()),
                    parameters=points,
                    parts=parts,
                    checkpoint_bytes=0.0 if final else plan.tally_bytes(group, min(size, paths)),
                )
            )
        units += level
    return units
