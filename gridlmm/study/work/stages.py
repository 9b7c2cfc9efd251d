"""What a worker does. Each step saves its outcome in the work folder, and may safely be done twice."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from gridlmm.arrays import Floats
from gridlmm.risk import sums
from gridlmm.risk.tails import CAUTION, BracketMissed
from gridlmm.risk.tally import Tally
from gridlmm.store import checkpoints as work
from gridlmm.store.layout import Layout
from gridlmm.study.inputs.simulation import Fits
from gridlmm.study.work.audit import audit
from gridlmm.study.work.exposure import ExposureJob
from gridlmm.study.work.job import Job
from gridlmm.study.work.pricing import PricingJob
from gridlmm.valuation.contingent import Fitted

_GLIMPSED_LINES, _GLIMPSED_DATES = 8, 200


class Glimpse(NamedTuple):
    """One task's paths in one line's EPE, thinned for a live display."""

    parameter: int
    netting_set: str
    paths: int
    times: Floats
    total: Floats


def fit(job: Job, rows: range) -> Fits:
    assert job.simulation is not None
    fitted = [job.simulation.fit(job.simulation.contingent[row]) for row in rows]
    return {each.trade.id: (each.rule, each.segments) for each in fitted}


def _fitted(job: Job, fits: Sequence[Fits]) -> Mapping[str, Fitted]:
    return job.simulation.fitted({name: fit for part in fits for name, fit in part.items()}) if job.simulation else {}


def revalue(job: ExposureJob, first: int, run: int, *fits: Fits) -> None:
    assert job.tiles is not None
    assert job.simulation is not None
    job.tiles.compute(job.simulation, _fitted(job, fits), first, run)


def bound(job: PricingJob, row: int, first: int, *fits: Fits) -> None:
    job.compute_dual(_fitted(job, fits), row, first)


def check(job: Job, name: str, first: int, *fits: Fits) -> None:
    work.save(job.layout.folder, name, [audit(job, _fitted(job, fits), first)])


def simulate(job: Job, name: str, group: int, paths: range, *fits: Fits) -> list[Glimpse]:
    tallies = job.tallies(group, CAUTION)
    job.accumulate(group, paths, _fitted(job, fits), tallies, write=True)
    _save(job, name, group, tallies, fits, final=len(paths) == job.outline.paths)
    glimpses = []
    if isinstance(job, ExposureJob):
        for line, tally in zip(job.groups[group].lines[:_GLIMPSED_LINES], tallies, strict=False):
            rows = slice(None, None, len(line.reported) // _GLIMPSED_DATES + 1)
            times, total = (
                job.outline.clock.times(line.reported[rows]),
                sums.rounded(sums.fold(tally.sums["epe"][:, rows])),
            )
            glimpses.append(
                Glimpse(line.parameter, job.outline.netting_sets[line.netting_set], len(paths), times, total)
            )
    return glimpses


def merge(job: Job, name: str, group: int, parts: Sequence[str], final: bool, *fits: Fits) -> None:
    folder, tallies = job.layout.folder, job.tallies(group, CAUTION)
    try:
        for part in parts:
            for tally, arrays in zip(tallies, work.load(folder, part), strict=True):
                tally.merge(arrays)
    except work.Spent:
        # A worker that was thought lost may have finished this very step meanwhile.
        if work.is_done(folder, name):
            return
        raise
    _save(job, name, group, tallies, fits, final=final)
    for part in parts:
        work.spend(folder, part)


def _save(job: Job, name: str, group: int, tallies: list[Tally], fits: Sequence[Fits], *, final: bool) -> None:
    """A `final` step has seen every path. It saves the group's results, and then the simulation's own."""
    if not final:
        work.save(job.layout.folder, name, [tally.arrays() for tally in tallies])
        return
    try:
        records = job.records(group, tallies)
    except BracketMissed:
        tallies = job.tallies(group, np.inf)
        job.accumulate(group, range(job.outline.paths), _fitted(job, fits), tallies, write=False)
        records = job.records(group, tallies)
    own = {"simulation": np.array(job.index), "exploded_paths": np.array(job.exploded_paths(tallies[-1]))}
    work.save(job.layout.folder, name, [*records, own])


def publish(layout: Layout, name: str, dim: str, block: int, sources: Mapping[str, Sequence[int]]) -> None:
    """Write one block of results, from these records of each of these steps."""
    records = (record for step, numbers in sources.items() for record in work.load(layout.folder, step, numbers))
    layout.write_block(dim, block, records)
    work.save(layout.folder, name, [])
