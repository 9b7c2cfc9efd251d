"""A plan's tasks as one Dask graph. Workers write to the store, and only small notes come back."""

import hashlib
import pickle
import threading
from collections.abc import Callable, Sequence
from typing import Any

import cloudpickle
from dask.task_spec import DataNode, TaskRef
from dask.task_spec import Task as Node

from gridlmm.store import work
from gridlmm.study.job import Job
from gridlmm.study.plan import Plan
from gridlmm.study.tasks import Task

Key = tuple[str, str]

_KEPT = 4
_opened: dict[str, Any] = {}
_opening = threading.Lock()


def _open(token: str, pickled: bytes) -> Any:
    """A worker's tasks share one copy of a job, and so what it has planned for them."""
    with _opening:
        subject = _opened.pop(token, None) or pickle.loads(pickled)
        _opened[token] = subject
        while len(_opened) > _KEPT:
            del _opened[next(iter(_opened))]
        return subject


def perform(
    name: str,
    step: Callable[..., Any],
    arguments: bytes,
    fits: int,
    token: str,
    pickled: bytes,
    *results: Any,
) -> Any:
    subject = _open(token, pickled)
    # Dask runs a task again if the worker that held its result is lost.
    if work.is_done((subject.layout if isinstance(subject, Job) else subject).folder, name):
        return None
    return step(subject, *pickle.loads(arguments), *results[:fits])


def build_graph(plan: Plan, tasks: Sequence[Task], launch: str) -> tuple[dict[Key, Any], list[Key]]:
    """The graph, and the key of each task. `launch` keeps its keys apart from any other launch's."""
    keys = {task.name: (f"{task.stage}-{launch}", task.name) for task in tasks}
    graph: dict[Key, Any] = {}
    subjects: dict[int | None, tuple[str, Key]] = {}
    for task in tasks:
        if task.job not in subjects:
            # Pickled here, so that a user's own payoffs travel by value and the scheduler never opens them.
            pickled = cloudpickle.dumps(plan.layout if task.job is None else plan.jobs[task.job])
            key = f"plan-{launch}", str(task.job)
            graph[key], subjects[task.job] = (
                DataNode(key, pickled),
                (hashlib.sha256(pickled + launch.encode()).hexdigest(), key),
            )
        token, subject = subjects[task.job]
        waits = [TaskRef(keys[name]) for name in (*task.fits, *task.after) if name in keys]
        arguments = (
            task.name,
            task.step,
            pickle.dumps(task.arguments),
            len(task.fits),
            token,
            TaskRef(subject),
            *waits,
        )
        graph[keys[task.name]] = Node(keys[task.name], perform, *arguments)
    return graph, list(keys.values())
