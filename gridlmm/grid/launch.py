"""One launch, from checked settings to a finished store."""

import logging
import os
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

from gridlmm.errors import InputError
from gridlmm.grid.faults import explained, mark_unfinished
from gridlmm.store.claim import Target, beginning, claim, finish, inspect
from gridlmm.store.folder import Folder
from gridlmm.study.inputs.prepare import Prepared, prepare
from gridlmm.study.sweep import Sweep

if TYPE_CHECKING:
    from distributed import Client

    from gridlmm.study.planning.cutting import Task
    from gridlmm.study.planning.plan import Plan

log = logging.getLogger(__name__)

_HEAVY_STAGES, _HEAVY_SECONDS = ("revalue", "bound", "audit"), 10


class Outcome(NamedTuple):
    folder: Folder | None  # None after a dry run
    forecast: dict[str, str]


def launch(sweep: Sweep, client: "Client | None" = None) -> Outcome:
    """Modules load as they are needed, so that a mistake is reported without waiting for the rest."""
    settings, output = sweep.launch, sweep.launch.output
    store = Folder.at(output.path, output.storage_options) if output.path else None
    decide = partial(inspect, resume=settings.resume, overwrite=output.overwrite)
    decide(store)
    prepared = prepare(sweep)

    from gridlmm.study.planning.forecast import changes_since, require_apart

    if store:
        require_apart(prepared, store)
    decide = partial(decide, changes=partial(changes_since, prepared))
    target = decide(store)
    if settings.dry_run:
        return Outcome(None, _plan(prepared, store or Folder(os.path.abspath("outputs")), target, client)[2])
    if store and target.settled:
        log.info("The store is complete already.")
        return Outcome(store, {})
    with claim(store) as held:
        # Again, as another launch may have come and gone since.
        figures = _write(prepared, held, decide(held), client)
    return Outcome(Folder(held.location, held.options), figures)


def _plan(
    prepared: Prepared, store: Folder, target: Target, client: "Client | None"
) -> tuple["Plan", list["Task"], dict[str, str]]:
    """The plan, the tasks that are left of it, and their forecast."""
    from gridlmm.store import checkpoints as work
    from gridlmm.study.planning.cutting import remaining
    from gridlmm.study.planning.forecast import fingerprint, forecast
    from gridlmm.study.planning.plan import cuts_for, make_plan

    workers, resumed = 1, target.resumed
    if prepared.simulations:
        from gridlmm.grid.clusters import expected_workers

        workers = expected_workers(prepared.sweep.launch.cluster, client)
    plan = make_plan(prepared, target.working(store), resumed["cuts"] if resumed else cuts_for(prepared, workers))
    if not resumed:
        tasks = remaining(plan.tasks, set())
    elif resumed["complete"]:
        tasks = []
    elif resumed["cuts"].get("sha256") == fingerprint(plan):
        tasks = remaining(plan.tasks, work.done_tasks(plan.layout.folder))
    else:
        raise InputError(
            f"{store.location} was started by a build of gridlmm that cuts the work differently. Resume it with "
            "that build, or start again with output.overwrite=true in place of resume=true."
        )
    return plan, tasks, forecast(prepared, plan, tasks, workers)


def _write(prepared: Prepared, held: Folder, target: Target, client: "Client | None") -> dict[str, str]:
    from gridlmm.store import template
    from gridlmm.study.planning.contents import contents_of
    from gridlmm.study.planning.forecast import fingerprint, require_disk

    options, begun, grid = prepared.sweep.launch.cluster, target.resumed is not None, None
    computes = bool(prepared.simulations) and not (target.resumed and target.resumed["complete"])
    try:
        with ExitStack() as stack:
            if computes:
                from gridlmm.grid.checks import require_workers
                from gridlmm.grid.clusters import connect, is_attached
                from gridlmm.grid.running import run_tasks
                from gridlmm.grid.worker import Ticket

                ticket = Ticket(target.working(held))
                if is_attached(options, client):
                    grid = stack.enter_context(connect(options, client))
                    require_workers(grid, ticket)
            plan, tasks, figures = _plan(prepared, held, target, grid.client if grid else None)
            if held.is_local and not target.resumed:
                require_disk(plan.store_bytes, held.location)
            if tasks:
                if target.resumed:
                    log.info("Resuming, with %s of %s tasks left.", f"{len(tasks):,}", f"{len(plan.tasks):,}")
                log.info("%s", "; ".join(f"{name}: {figure}" for name, figure in figures.items()))
            if tasks and not grid:
                heavy = sum(task.seconds for task in tasks if task.stage in _HEAVY_STAGES) > _HEAVY_SECONDS
                grid = stack.enter_context(connect(options, None, python_heavy=heavy))
                require_workers(grid, ticket)
            if not target.resumed:
                cuts = plan.cuts | {"sha256": fingerprint(plan)}
                # In a thread that Ctrl-C waits for: Zarr would write on while the folder was being cleared.
                with beginning(held, target), ThreadPoolExecutor(1) as thread:
                    thread.submit(template.create, plan.layout, contents_of(prepared, plan.axes, cuts)).result()
                begun = True
            if tasks and grid:
                run_tasks(grid, ticket, prepared.sweep, plan, tasks)
            finish(held, target)
    except BaseException as error:
        fault = explained(error, held)
        if begun:
            mark_unfinished(fault, held)
        if fault is error:
            raise
        raise fault from None
    return figures
