"""A plan's units as one Dask graph. Workers write to the store, and only small notes come back."""

import heapq
import io
import pickle
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import cloudpickle
from dask.task_spec import DataNode, TaskRef
from dask.task_spec import Task as Node

from gridlmm.errors import InputError
from gridlmm.grid.worker import LaunchIdentity, Order, perform
from gridlmm.study.planning.plan import Plan
from gridlmm.study.planning.units import WorkUnit

Key = tuple[str, str]

_PARCEL_BYTES = 1_000_000


def _parcels(plan: Plan, jobs: Sequence[int | None]) -> Iterator[tuple[list[int | None], bytes]]:
    """Jobs pickled together, so that a book or a model which they share travels once to a parcel.

    A parcel is at least twice the size of its first job. Users' own payoffs travel by value.
    """
    start = 0
    while start < len(jobs):
        file, members, limit = io.BytesIO(), list[int | None](), 0
        pickler = cloudpickle.Pickler(file)
        while start < len(jobs) and file.tell() <= limit:
            job = jobs[start]
            try:
                pickler.dump((job, plan.layout if job is None else plan.jobs[job].job))
            except (TypeError, pickle.PicklingError) as error:
                raise InputError(f"A payoff holds something that cannot be sent to the workers: {error}.") from None
            members.append(job)
            start, limit = start + 1, limit or max(2 * file.tell(), _PARCEL_BYTES)
        yield members, file.getvalue()


def _queues(units: Sequence[WorkUnit], count: int) -> dict[str, str]:
    """For each unit, the one before it in one of `count` queues, so that no more than that many run at once."""
    queues, before = [(0.0, queue, "") for queue in range(count)], {}
    for unit in units:
        seconds, queue, before[unit.name] = queues[0]
        heapq.heapreplace(queues, (seconds + unit.seconds, queue, unit.name))
    return before


def build_graph(
    plan: Plan, units: Sequence[WorkUnit], identity: LaunchIdentity, *, at_once: int | None = None
) -> tuple[dict[Key, Any], list[Key]]:
    """The graph, and the key of each unit. A key's first part names a bar on the dashboard."""
    keys = {unit.name: (f"{unit.stage}-{identity.name}", unit.name) for unit in units}
    graph: dict[Key, Any] = {}
    parcels: dict[int | None, tuple[int, TaskRef]] = {}
    for number, (members, pickled) in enumerate(_parcels(plan, list(dict.fromkeys(unit.job for unit in units)))):
        key = f"plan-{identity.name}", str(number)
        graph[key] = DataNode(key, pickled)
        parcels |= dict.fromkeys(members, (number, TaskRef(key)))
    # A fit leaves no file. It is needed until its job's last units are done.
    fits = {name for unit in units for name in unit.fits}
    awaited = fits.union(*(unit.after for unit in units if unit.job is not None))
    lasts = defaultdict(list)
    for unit in units:
        if unit.name not in awaited:
            lasts[unit.job].append(unit.name)
    before, pickled_identity = _queues(units, at_once) if at_once else {}, pickle.dumps(identity)
    for unit in units:
        number, parcel = parcels[unit.job]
        done = lasts[unit.job] if unit.name in fits else (unit.name,)
        order = pickle.dumps(Order(done, number, unit.job, unit.action, unit.arguments, len(unit.fits)))
        waits = [TaskRef(keys[name]) for name in (*unit.fits, *unit.after, before.get(unit.name)) if name in keys]
        # As a producer, a unit waits on the scheduler for any free thread. Otherwise all would crowd the worker
        # that has the parcel, and each would count that worker's death against itself.
        node = Node(keys[unit.name], perform, pickled_identity, order, parcel, *waits, _data_producer=True)
        graph[node.key] = node  # type: ignore[index]
    return graph, list(keys.values())
