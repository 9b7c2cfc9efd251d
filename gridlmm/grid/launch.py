"""One launch, from checked settings to a finished store."""

import logging
import os
import time
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from distributed import Client

from gridlmm.errors import InputError
from gridlmm.grid.checks import require_workers
from gridlmm.grid.clusters import connect, expected_workers, is_attached
from gridlmm.grid.faults import explained, mark_unfinished
from gridlmm.grid.running import run_units
from gridlmm.grid.tls import security
from gridlmm.grid.worker import LaunchIdentity
from gridlmm.messages import gathered_in
from gridlmm.store import checkpoints, template
from gridlmm.store.claim import Target, beginning, claim, finish, inspect
from gridlmm.store.folder import Folder
from gridlmm.study.inputs.files import InputFiles
from gridlmm.study.inputs.prepare import Prepared
from gridlmm.study.planning.contents import contents_of
from gridlmm.study.planning.disk import require_disk
from gridlmm.study.planning.forecast import forecast, require_apart
from gridlmm.study.planning.plan import Plan, Study, cuts_for, make_plan
from gridlmm.study.planning.resuming import changes_since, fingerprint
from gridlmm.study.planning.units import WorkUnit, remaining
from gridlmm.study.sweep import Sweep

log = logging.getLogger(__name__)

_MOST_WARNINGS = 100
_HEAVY_STAGES, _HEAVY_SECONDS = ("revalue", "bound", "audit", "forecast"), 10


class Outcome(NamedTuple):
    folder: Folder | None  # None after a dry run
    forecast: dict[str, str]


def launch(study: Study, sweep: Sweep, client: Client | None = None) -> Outcome:
    settings, output, began = sweep.launch, sweep.launch.output, time.monotonic()
    store = Folder.at(output.path, output.storage_options) if output.path else None
    decide = partial(inspect, resume=settings.resume, overwrite=output.overwrite)
    decide(store)
    security(settings.cluster.tls)  # a dry run, too, says what is wrong with the files
    with gathered_in(warnings := list[str](), logged=True):
        prepared = study.prepare(sweep, InputFiles(sweep.given | sweep.swept.keys()))
    prepared = replace(prepared, warnings=list(dict.fromkeys([*warnings, *prepared.warnings]))[:_MOST_WARNINGS])

    if store:
        require_apart(prepared, store)
    decide = partial(decide, changes=partial(changes_since, prepared))
    target = decide(store)
    if settings.dry_run:
        return Outcome(
            None, _plan(study, prepared, store or Folder(os.path.abspath(sweep.outputs)), target, client, began)[2]
        )
    if store and target.settled:
        log.info("The store is complete already.")
        return Outcome(store, {})
    with claim(store, sweep.outputs) as held:
        # Again, as another launch may have come and gone since.
        figures = _write(study, prepared, held, decide(held), client, began)
    return Outcome(Folder(held.location, held.options), figures)


def _plan(
    study: Study, prepared: Prepared, store: Folder, target: Target, client: Client | None, began: float
) -> tuple[Plan, list[WorkUnit], dict[str, str]]:
    """The plan, the units that are left of it, and their forecast."""
    workers, resumed = 1, target.resumed
    if prepared.simulations:
        workers = expected_workers(prepared.sweep.launch.cluster, client)
    cuts = {"run": "", **resumed["cuts"]} if resumed else cuts_for(prepared, workers)
    plan = make_plan(study, prepared, target.working(store), cuts)
    if target.damage:
        log.warning("%s The study is made again, and will replace it.", target.damage)
    if not resumed:
        units = remaining(plan.units, checkpoints.Kept())
    elif resumed["complete"]:
        units = []
    elif resumed["cuts"].get("sha256") == fingerprint(plan):
        units = remaining(plan.units, _kept(plan))
    else:
        raise InputError(
            f"{store.location} was started by a build of gridlmm that cuts the work differently. Resume it with "
            "that build, or start again with output.overwrite=true in place of resume=true."
        )
    return plan, units, forecast(prepared, plan, units, workers, began)


def _kept(plan: Plan) -> checkpoints.Kept:
    log.info("Checking what the stopped run has kept.")
    kept = checkpoints.survey(plan.layout.folder, (unit.name for unit in plan.units))
    if kept.damaged:
        log.warning(
            "The files of %d task(s) are damaged, as those of %s. What is needed of them is made again.",
            *(len(kept.damaged), min(kept.damaged)),
        )
    return kept


def _template(prepared: Prepared, plan: Plan, resumed: Mapping[str, Any] | None) -> template.Template:
    contents = contents_of(prepared, plan.axes, plan.cuts | {"sha256": fingerprint(plan)})
    return template.build(plan.layout, replace(contents, attributes=resumed) if resumed else contents)


def _write(
    study: Study, prepared: Prepared, held: Folder, target: Target, client: Client | None, began: float
) -> dict[str, str]:
    options, begun, grid = prepared.sweep.launch.cluster, target.resumed is not None, None
    unfinished = not (target.resumed and target.resumed["complete"])
    try:
        with ExitStack() as stack:
            identity = LaunchIdentity(target.working(held))
            if unfinished and prepared.simulations and is_attached(options, client):
                grid = stack.enter_context(connect(options, client))
                require_workers(grid, identity)
            plan, units, figures = _plan(study, prepared, held, target, grid.client if grid else None, began)
            if held.is_local and not target.resumed:
                require_disk(plan, held.location)
            if units:
                if target.resumed:
                    log.info("Resuming, with %s of %s tasks left.", f"{len(units):,}", f"{len(plan.units):,}")
                log.info("%s", "; ".join(f"{name}: {figure}" for name, figure in figures.items()))
            if units and not grid:
                heavy = sum(unit.seconds for unit in units if unit.stage in _HEAVY_STAGES) > _HEAVY_SECONDS
                grid = stack.enter_context(connect(options, None, python_heavy=heavy))
                require_workers(grid, identity)
            if unfinished:
                empty, folder = _template(prepared, plan, target.resumed), plan.layout.folder
                if target.resumed:
                    empty.mend(folder)
                    checkpoints.discard(folder, (unit.name for unit in units))
                else:
                    with beginning(held, target):
                        empty.write(folder)
                    begun = True
                prepared.sweep.on_start()
                if units and grid:
                    run_units(grid, identity, prepared.sweep, plan, units)
                writers = (unit.name for unit in plan.units if unit.writes_store)
                empty.complete(folder, checkpoints.files_of(folder, writers))
            finish(held)
    except BaseException as error:
        fault = explained(error, held)
        if begun:
            mark_unfinished(fault, held)
        if fault is error:
            raise
        raise fault from None
    return figures
