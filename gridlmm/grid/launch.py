"""One launch, from checked settings to a finished store."""

import logging
import os
import uuid
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

from gridlmm.store.claim import claim, inspect
from gridlmm.store.folder import Folder
from gridlmm.study.prepare import prepare
from gridlmm.study.sweep import Sweep

if TYPE_CHECKING:
    from distributed import Client

    from gridlmm.study.plan import Plan
    from gridlmm.study.tasks import Task

log = logging.getLogger(__name__)


class Outcome(NamedTuple):
    folder: Folder | None  # None after a dry run
    forecast: dict[str, str]


def launch(sweep: Sweep, client: "Client | None" = None) -> Outcome:
    settings, output = sweep.launch, sweep.launch.output
    final = Folder.at(output.path, output.storage_options) if output.path else None
    target = inspect(final, resume=settings.resume, overwrite=output.overwrite)
    prepared = prepare(sweep)

    # Only now, so that a mistake is reported without waiting for these to load.
    from gridlmm.grid.clusters import connect, expected_workers
    from gridlmm.store import template, work
    from gridlmm.study.contents import contents_of
    from gridlmm.study.forecast import forecast, require_disk, require_same_run
    from gridlmm.study.plan import cuts_for, make_plan
    from gridlmm.study.tasks import remaining

    workers = expected_workers(settings.cluster, client)
    cuts = cuts_for(prepared, workers)
    if target.resumed:
        require_same_run(prepared, target.resumed)
        cuts = target.resumed["cuts"]
    plan = make_plan(prepared, target.working or Folder(os.path.abspath("outputs")), cuts)
    tasks = remaining(plan.tasks, work.done_tasks(plan.layout.folder) if target.resumed else set())
    figures = forecast(prepared, plan, tasks, workers)
    if settings.dry_run:
        return Outcome(None, figures)
    if plan.layout.folder.is_local and not target.resumed:
        require_disk(plan.store_bytes, plan.layout.folder.location)
    if tasks:
        log.info("%s", "; ".join(f"{name}: {figure}" for name, figure in figures.items()))

    with claim(target) as folder:
        if folder != plan.layout.folder:
            plan = make_plan(prepared, folder, cuts)
        if not target.resumed:
            template.create(plan.layout, contents_of(prepared, plan.axes, cuts))
        if tasks:
            heavy = sum(task.seconds for task in tasks if task.stage in ("revalue", "bound", "audit")) > 10
            with connect(settings.cluster, client, python_heavy=heavy) as connected:
                _run(connected, plan, tasks)
    return Outcome(final or folder, figures)


def _run(client: "Client", plan: "Plan", tasks: Sequence["Task"]) -> None:
    from distributed import as_completed

    from gridlmm.grid.graph import build_graph
    from gridlmm.grid.progress import progress

    graph, keys = build_graph(plan, tasks, uuid.uuid4().hex)
    by_key = dict(zip(keys, tasks, strict=True))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        futures = client.get(graph, keys, sync=False)
    with progress(tasks) as finished:
        for future in as_completed(futures, loop=client.loop):
            if future.status != "finished":
                future.result()
            finished(by_key[future.key])
