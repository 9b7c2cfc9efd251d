"""A launch's size before it runs, and the checks that it can run."""

import logging
import time
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np
from dask.system import CPU_COUNT

from gridlmm.errors import InputError
from gridlmm.store.folder import Folder
from gridlmm.study.inputs.prepare import Prepared
from gridlmm.study.planning.disk import size_text, store_bytes, work_bytes
from gridlmm.study.planning.plan import Plan
from gridlmm.study.planning.timing import fitting_pace, inner_pace
from gridlmm.study.planning.units import WorkUnit
from gridlmm.valuation.least_squares import one_blas_thread

log = logging.getLogger(__name__)

_START_UP = 2.0  # seconds: the libraries, the cluster and the store
_WORTH_TIMING = 5.0  # seconds of a run
_TIMING_SHARE, _TIMING_SECONDS = 0.01, (0.25, 4.0)  # of the run, between these
_MOST_THREADS = 4  # to time with
_LEAST_SHARE_TIMED = 0.2  # of the run, for a stage


def time_text(seconds: float) -> str:
    for limit, divisor, unit in ((100, 1, "s"), (6000, 60, "min"), (200_000, 3600, "h")):
        if seconds < limit:
            return f"{max(seconds / divisor, 1):.0f} {unit}"
    return f"{seconds / 86400:,.0f} days"


def _seconds_by_stage(units: Sequence[WorkUnit], workers: int) -> dict[str, float]:
    """Stages mostly wait for each other, and none is quicker than its longest unit."""
    stages: dict[str, list[float]] = {}
    for unit in units:
        stages.setdefault(unit.stage, []).append(unit.seconds)
    return {stage: max(sum(seconds) / workers, *seconds) for stage, seconds in stages.items()}


def _paces(plan: Plan, units: Sequence[WorkUnit], rough: Mapping[str, float], workers: int) -> dict[str, float]:
    """By stage, from timing the dearest job's. A short run or stage is not worth the time."""
    if (total := sum(rough.values())) < _WORTH_TIMING:
        return {}
    by_job = np.zeros(len(plan.jobs))
    for unit in units:
        by_job[unit.job or 0] += unit.seconds
    dearest, paces = plan.jobs[int(by_job.argmax())], dict[str, float]()
    budget = min(max(_TIMING_SHARE * total, _TIMING_SECONDS[0]), _TIMING_SECONDS[1])
    threads = min(workers, CPU_COUNT, _MOST_THREADS)
    timers: dict[tuple[str, ...], Callable[[float], float]] = {
        ("simulate", "margin", "train", "forecast"): partial(dearest.pace, threads=threads)
    }
    if (simulation := dearest.job.simulation) and simulation.contingent:
        timers |= {
            ("fit",): partial(fitting_pace, simulation),
            ("revalue", "bound", "audit"): partial(inner_pace, simulation, threads=threads),
        }
    for stages, timer in timers.items():
        if (share := sum(rough.get(stage, 0) for stage in stages) / total) > _LEAST_SHARE_TIMED:
            paces |= dict.fromkeys(stages, timer(budget * share))
    return paces


def estimated_seconds(plan: Plan, units: Sequence[WorkUnit], workers: int) -> float:
    rough = _seconds_by_stage(units, workers)
    try:
        with one_blas_thread():
            paces = _paces(plan, units, rough, workers)
    except Exception as error:
        # The run will meet the same fault, in a payoff or a source, and report it in its place.
        log.debug("The work could not be timed: %r", error)
        paces = {}
    return _START_UP + sum(seconds * paces.get(stage, 1.0) for stage, seconds in rough.items())


def _rough_size(size: float) -> str:
    return size_text(size) if size > 1e6 else "under 1 MB"


def forecast(prepared: Prepared, plan: Plan, units: Sequence[WorkUnit], workers: int, began: float) -> dict[str, str]:
    """The time is that of the whole launch, which `began` at that reading of `time.monotonic`."""
    seconds = estimated_seconds(plan, units, workers)
    seconds += time.monotonic() - began
    lines = {
        "points": f"{len(prepared.sweep.points):,}",
        "simulations": f"{len(prepared.simulations):,}",
        "tasks": f"{len(units):,}",
        "store size": _rough_size(stored := store_bytes(plan)),
        "peak disk": _rough_size(stored + work_bytes(plan)),
        "estimated time": f"{time_text(seconds)} on {workers} worker(s)",
    }
    sizes = sum((Counter(each.sizes()) for each in plan.jobs), Counter[str]())
    return lines | ({"nested size": ", ".join(f"{count:,} {name}" for name, count in sizes.items())} if sizes else {})


def require_apart(prepared: Prepared, store: Folder) -> None:
    """A store is no place for an input, as replacing it would destroy that; nor may it lie in one being read."""
    for name in prepared.hashes:
        read = Folder.at(name)
        if store.holds(read) or read.holds(store):
            raise InputError(
                f"output.path={store.location} overlaps {name}, which this run reads. Choose another path."
            )
