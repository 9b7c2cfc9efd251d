"""The stages that every job has. Each saves a checkpoint, and may safely be done twice."""

from collections.abc import Callable, Iterator, Mapping, Sequence

from gridlmm.risk.tails import CAUTION
from gridlmm.risk.tally import Tally
from gridlmm.store import checkpoints
from gridlmm.store.layout import Layout, Record
from gridlmm.store.seals import DamagedFile
from gridlmm.study.inputs.simulation import Fits
from gridlmm.study.work.job import PartialEpe, PathJob

# From all the records of some points, it gives those to be stored.
Combiner = Callable[[Iterator[Record], Layout], Iterator[Record]]


def fit(job: PathJob, rows: Sequence[int]) -> Fits:
    assert job.simulation is not None
    fitted = job.simulation.fit([job.simulation.contingent[row] for row in rows])
    return {each.trade.id: (each.rule, each.segments) for each in fitted}


def simulate(job: PathJob, name: str, group: int, paths: range, *fits: Fits) -> list[PartialEpe]:
    tallies = job.tallies(group, CAUTION)
    files = job.accumulate(group, paths, job.fitted(fits), tallies, write=True)
    records = _records(job, group, tallies, fits, final=len(paths) == job.outline.paths)
    checkpoints.save(job.layout.folder, name, records, files)
    return job.partial_epes(group, tallies, len(paths))


def merge(job: PathJob, name: str, group: int, parts: Sequence[str], final: bool, *fits: Fits) -> None:
    folder, tallies = job.layout.folder, job.tallies(group, CAUTION)
    try:
        for part in parts:
            for tally, arrays in zip(tallies, checkpoints.load(folder, part), strict=True):
                tally.merge(arrays)
    except DamagedFile:
        # A worker that was thought lost may have finished this very unit meanwhile, and released its parts.
        if checkpoints.is_done(folder, name):
            return
        raise
    checkpoints.save(folder, name, _records(job, group, tallies, fits, final=final))
    for part in parts:
        checkpoints.release(folder, part)


def _records(job: PathJob, group: int, tallies: list[Tally], fits: Sequence[Fits], *, final: bool) -> list[Record]:
    """A `final` unit has seen every path. It saves the group's results, and then the simulation's own."""
    if not final:
        return [tally.arrays() for tally in tallies]
    fitted = job.fitted(fits)
    return [*job.records(group, tallies, fitted), job.own_record(tallies[-1], fitted)]


def publish(
    layout: Layout, name: str, dim: str, file: int, sources: Mapping[str, Sequence[int]], combiners: Sequence[Combiner]
) -> None:
    """Write one file of each result, from these records of each of these units."""
    records: Iterator[Record] = (
        record for unit, numbers in sources.items() for record in checkpoints.load(layout.folder, unit, numbers)
    )
    for combine in combiners:
        records = combine(records, layout)
    checkpoints.save(layout.folder, name, [], layout.write_results(dim, file, records))
