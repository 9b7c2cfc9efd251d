"""Jobs cut into tasks, with what each one waits for."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from gridlmm.errors import InputError
from gridlmm.products.contingent import Contingent
from gridlmm.risk.initial_margin import TRAINING_PATHS
from gridlmm.store.layout import Layout
from gridlmm.study.planning import costs
from gridlmm.study.work import stages as steps
from gridlmm.study.work.audit import NODES_TO_A_TASK
from gridlmm.study.work.exposure import ExposureJob
from gridlmm.study.work.job import Job
from gridlmm.study.work.pricing import DUAL_PATHS, PricingJob

MAX_TASKS = 1_000_000

_LONGEST_TASK = 10.0  # seconds
_FAN_IN = 32
_FITS_TO_A_JOB = 64  # tasks, at most


@dataclass(frozen=True, eq=False)
class Task:
    """Calls `step(job, *arguments, *results of fits)` once `fits` and `after` are done.

    Attributes:
        name: the stage, which names a bar on the dashboard, then a dash and numbers. It names its file too.
        job: its place among the jobs, or None for a step that takes the layout instead.
        parameters: the points that it works for.
    """

    name: str
    job: int | None
    step: Callable[..., Any]
    arguments: tuple[Any, ...]
    seconds: float
    fits: tuple[str, ...] = ()
    after: tuple[str, ...] = ()
    parameters: Sequence[int] = ()

    @property
    def stage(self) -> str:
        return self.name.partition("-")[0]


def task_seconds(total: float, workers: int) -> float:
    """Short enough to balance the workers and to lose little, long enough to hide the scheduler."""
    return min(max(total / (12 * workers), 0.05), _LONGEST_TASK)


def cut(jobs: Sequence[Job], layout: Layout, chunks: Sequence[int | None], workers: int) -> list[Task]:
    """`chunks` has each job's paths to a task, or None to choose them."""
    rates = [[job.seconds_per_path(group) for group in range(len(job.parameters))] for job in jobs]
    length = task_seconds(sum(job.outline.paths * sum(each) for job, each in zip(jobs, rates, strict=True)), workers)
    # Saving and merging a task's tallies costs as much as some thousand paths, so spans are long where work abounds.
    ample = min(
        sum(job.outline.paths * len(each) for job, each in zip(jobs, rates, strict=True)) / (4 * workers), 2**16
    )

    def span(chunk: int | None, rate: float) -> int:
        paths = chunk or min(max(length / rate, ample), _LONGEST_TASK / rate)
        return layout.piece * math.ceil(paths / layout.piece)

    spans = [[span(chunk, rate) for rate in each] for chunk, each in zip(chunks, rates, strict=True)]
    _require_few(jobs, spans)
    tasks: list[Task] = []
    sources: dict[tuple[str, int], dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
    blocks = {dim: layout.block(dim) for dim in ("parameter", "simulation")}
    for job, own_spans, each in zip(jobs, spans, rates, strict=True):
        fitting = list(_fitting(job))
        fits = tuple(task.name for task in fitting)
        audits = list(_auditing(job, fits))
        tasks += [*fitting, *_revaluing(job, fits), *audits]
        own = sources["simulation", job.index // blocks["simulation"]]
        own.update({task.name: [0] for task in audits})
        for group, parameters in enumerate(job.parameters):
            tasks += _tallying(job, group, own_spans[group], each[group], fits)
            for number, parameter in enumerate(parameters):
                sources["parameter", parameter // blocks["parameter"]][tasks[-1].name].append(number)
            if group == 0:
                own[tasks[-1].name].append(len(parameters))
    for (dim, block), records in sources.items():
        name = f"publish-{dim}-{block}"
        tasks.append(Task(name, None, steps.publish, (name, dim, block, dict(records)), 0.01, after=tuple(records)))
    return tasks


def _require_few(jobs: Sequence[Job], spans: Sequence[Sequence[int]]) -> None:
    count = sum(job.outline.paths / span for job, own in zip(jobs, spans, strict=True) for span in own)
    for job in jobs:
        if isinstance(job, ExposureJob) and job.tiles:
            count += job.outline.paths / job.tiles.piece * (len(job.tiles.edges) - 1)
    if count > MAX_TASKS:
        raise InputError(
            f"The launch would have over {MAX_TASKS:,} tasks, the limit. Raise simulation.chunk if you set it, "
            "or use fewer paths, inner paths, dates or points."
        )


def remaining(tasks: Sequence[Task], done: set[str]) -> list[Task]:
    """The tasks that the results still need. `tasks` lists each one after those that it waits for."""
    wanted = {task.name for task in tasks if task.stage == "publish"}
    for task in reversed(tasks):
        if task.name in wanted and task.name not in done:
            wanted.update(task.fits, task.after)
    return [task for task in tasks if task.name in wanted and task.name not in done]


def _points(job: Job) -> list[int]:
    return sorted({parameter for parameters in job.parameters for parameter in parameters})


def _fitting(job: Job) -> Iterator[Task]:
    if not job.simulation:
        return
    trades, paths = job.simulation.contingent, job.simulation.valuation.training_paths
    size = math.ceil(len(trades) / _FITS_TO_A_JOB) or 1
    for first in range(0, len(trades), size):
        rows = range(first, min(first + size, len(trades)))
        seconds = (
            sum(len(trades[row].days) for row in rows) * paths * costs.FITTING * (1 if job.simulation.regress else 0.05)
        )
        yield Task(f"fit-{job.index}-{first}", job.index, steps.fit, (rows,), seconds, parameters=_points(job))


def _revaluing(job: Job, fits: tuple[str, ...]) -> Iterator[Task]:
    if isinstance(job, ExposureJob) and job.tiles:
        tiles, points = job.tiles, _points(job)
        for first, run in tiles.covering(range(job.outline.paths)):
            seconds = tiles.seconds[tiles.edges[run] : tiles.edges[run + 1]].sum() * min(
                tiles.piece, job.outline.paths - first
            )
            yield Task(
                tiles.name(first, run),
                job.index,
                steps.revalue,
                (first, run),
                seconds,
                fits,
                parameters=points,
            )


def _auditing(job: Job, fits: tuple[str, ...]) -> Iterator[Task]:
    if not isinstance(job, ExposureJob) or not job.simulation:
        return
    simulation, options = job.simulation, job.simulation.valuation
    each = 0.01 + costs.evolving(simulation.inner, 0) * options.audit_paths
    for first in range(0, options.audit, NODES_TO_A_TASK):
        name = f"audit-{job.index}-{first}"
        yield Task(name, job.index, steps.check, (name, first), each * NODES_TO_A_TASK * len(simulation.trades), fits)


def _tallying(job: Job, group: int, span: int, seconds_per_path: float, fits: tuple[str, ...]) -> list[Task]:
    """One group's paths in spans, then merged in a tree. The last task saves the results."""
    paths, points = job.outline.paths, sorted(set(job.parameters[group]))
    tasks = []
    if isinstance(job, PricingJob):
        for row, first in job.duals(group):
            trade = job.simulation.trades[row]
            assert isinstance(trade, Contingent)
            inner_paths = job.simulation.valuation.inner_paths
            seconds = costs.revaluing(job.simulation, trade, trade.days, inner_paths).sum() * DUAL_PATHS / 2
            tasks.append(
                Task(
                    job.dual_name(row, first),
                    job.index,
                    steps.bound,
                    (row, first),
                    seconds,
                    fits,
                    parameters=points,
                )
            )
    bounds, level = tuple(task.name for task in tasks), []
    stage = "simulate" if job.simulation else "margin"
    for first in range(0, paths, span):
        name, own = f"{stage}-{job.index}-{group}-{first}", range(first, min(first + span, paths))
        after = _tiles_for(job, group, own) + (bounds if span >= paths else ())
        level.append(
            Task(
                name,
                job.index,
                steps.simulate,
                (name, group, own),
                len(own) * seconds_per_path,
                fits,
                after,
                points,
            )
        )
    tasks += level
    while len(level) > 1:
        final, below, level = len(level) <= _FAN_IN, level, []
        for first in range(0, len(below), _FAN_IN):
            name, parts = (
                f"merge-{below[first].name.partition('-')[2]}-{len(below)}",
                tuple(t.name for t in below[first : first + _FAN_IN]),
            )
            seconds, waits = (
                0.002 * len(parts) * len(job.parameters[group]),
                (fits, parts + bounds) if final else ((), parts),
            )
            level.append(Task(name, job.index, steps.merge, (name, group, parts, final), seconds, *waits, points))
        tasks += level
    return tasks


def _tiles_for(job: Job, group: int, paths: range) -> tuple[str, ...]:
    if not isinstance(job, ExposureJob) or not job.tiles:
        return ()
    tiles = job.tiles.covering(paths)
    if any(line.agreement.dynamic_margin for line in job.groups[group].lines):
        tiles += job.tiles.covering(range(min(job.outline.paths, TRAINING_PATHS)))
    return tuple(job.tiles.name(*tile) for tile in dict.fromkeys(tiles))
