"""A plan's tasks as one Dask graph. Workers write to the store, and only small notes come back."""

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
from gridlmm.grid.worker import Order, Ticket, perform
from gridlmm.study.planning.cutting import Task
from gridlmm.study.planning.plan import Plan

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
                pickler.dump((job, plan.layout if job is None else plan.jobs[job]))
            except (TypeError, pickle.PicklingError) as error:
                raise InputError(f"A payoff holds something that cannot be sent to the workers: {error}.") from None
            members.append(job)
            start, limit = start + 1, limit or max(2 * file.tell(), _PARCEL_BYTES)
        yield members, file.getvalue()


def _lanes(tasks: Sequence[Task], count: int) -> dict[str, str]:
    """For each task, the one before it in one of `count` queues, so that no more than that many run at once."""
    lanes, before = [(0.0, lane, "") for lane in range(count)], {}
    for task in tasks:
        seconds, lane, before[task.name] = lanes[0]
        heapq.heapreplace(lanes, (seconds + task.seconds, lane, task.name))
    return before


def build_graph(
    plan: Plan, tasks: Sequence[Task], ticket: Ticket, *, at_once: int | None = None
) -> tuple[dict[Key, Any], list[Key]]:
    """The graph, and the key of each task. A key's first part names a bar on the dashboard."""
    keys = {task.name: (f"{task.stage}-{ticket.name}", task.name) for task in tasks}
    graph: dict[Key, Any] = {}
    parcels: dict[int | None, tuple[int, TaskRef]] = {}
    for number, (members, pickled) in enumerate(_parcels(plan, list(dict.fromkeys(task.job for task in tasks)))):
        key = f"plan-{ticket.name}", str(number)
        graph[key] = DataNode(key, pickled)
        parcels |= dict.fromkeys(members, (number, TaskRef(key)))
    # A fit leaves no file. It is needed until its job's last tasks are done.
    fits = {name for task in tasks for name in task.fits}
    published = {name for task in tasks if task.job is None for name in task.after}
    lasts = defaultdict(list)
    for task in tasks:
        if task.name in published:
            lasts[task.job].append(task.name)
    before, pickled_ticket = _lanes(tasks, at_once) if at_once else {}, pickle.dumps(ticket)
    for task in tasks:
        number, parcel = parcels[task.job]
        done = lasts[task.job] if task.name in fits else (task.name,)
        order = pickle.dumps(Order(done, number, task.job, task.step, task.arguments, len(task.fits)))
        waits = [TaskRef(keys[name]) for name in (*task.fits, *task.after, before.get(task.name)) if name in keys]
        # As a producer, a task waits on the scheduler for any free thread. Otherwise all would crowd the worker
        # that has the parcel, and each would count that worker's death against itself.
        node = Node(keys[task.name], perform, pickled_ticket, order, parcel, *waits, _data_producer=True)
        graph[node.key] = node  # type: ignore[index]
    return graph, list(keys.values())
