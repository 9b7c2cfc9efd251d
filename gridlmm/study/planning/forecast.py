"""A launch's size before it runs, and the checks that it can run."""

import hashlib
import os
import shutil
from collections.abc import Mapping, Sequence
from typing import Any

import yaml

from gridlmm.errors import InputError
from gridlmm.store.folder import Folder
from gridlmm.study.inputs.prepare import Prepared
from gridlmm.study.planning import costs
from gridlmm.study.planning.contents import attributes_of, label_text
from gridlmm.study.planning.cutting import Task
from gridlmm.study.planning.plan import Plan
from gridlmm.study.sweep import LAUNCH_KEYS, flattened, within
from gridlmm.study.work.exposure import ExposureJob

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


def size_text(size: float) -> str:
    for unit in ("kB", "MB", "GB", "TB"):
        size /= 1000
        if size < 999.5 or unit == "TB":
            break
    return f"{size:.3g} {unit}" if size < 999.5 else f"{size:,.0f} {unit}"


def time_text(seconds: float) -> str:
    for limit, divisor, unit in ((100, 1, "s"), (6000, 60, "min"), (200_000, 3600, "h")):
        if seconds < limit:
            return f"{max(seconds / divisor, 1):.0f} {unit}"
    return f"{seconds / 86400:,.0f} days"


def forecast(prepared: Prepared, plan: Plan, tasks: Sequence[Task], workers: int) -> dict[str, str]:
    lines = {
        "points": f"{len(prepared.sweep.points):,}",
        "simulations": f"{len(prepared.simulations):,}",
        "tasks": f"{len(tasks):,}",
        "store size": size_text(plan.store_bytes) if plan.store_bytes > 1e6 else "under 1 MB",
        "estimated time": f"{time_text(sum(task.seconds for task in tasks) / workers)} on {workers} worker(s)",
    }
    nodes = paths = 0
    for job in plan.jobs:
        if isinstance(job, ExposureJob) and job.tiles and job.simulation:
            trades, days = job.simulation.contingent, job.tiles.days
            own = job.outline.paths * sum(
                int((costs.inner_steps(job.simulation, trade, days)[0] > 0).sum()) for trade in trades
            )
            nodes, paths = nodes + own, paths + own * job.simulation.valuation.inner_paths
    return lines | ({"nested size": f"{nodes:,} revaluations, {paths:,} inner paths"} if nodes else {})


def require_disk(needed: float, location: str) -> None:
    while not os.path.exists(location):
        location = os.path.dirname(location)
    if needed > (free := shutil.disk_usage(location).free):
        raise InputError(
            f"The store needs about {size_text(needed)}, and the disk of {location} has {size_text(free)} free. "
            "Set output.cubes=value or none, lower simulation.paths, or choose another output.path."
        )


def require_apart(prepared: Prepared, store: Folder) -> None:
    """A store is no place for an input, as replacing it would destroy that; nor may it lie in one being read."""
    for name in prepared.hashes:
        read = Folder.at(name)
        if store.holds(read) or read.holds(store):
            raise InputError(
                f"output.path={store.location} overlaps {name}, which this run reads. Choose another path."
            )


def changes_since(prepared: Prepared, stored: Mapping[str, Any]) -> list[str]:
    """How this run's settings, input files or code differ from those in a store's attributes."""
    now = attributes_of(prepared)
    old, new = (flattened(yaml.load(attributes["config"], _LOADER)) for attributes in (stored, now))
    changes = [
        f"{key} was {_brief(old.get(key))} and is now {_brief(new.get(key))}"
        for key in new | old
        if old.get(key) != new.get(key) and not within(key, (*LAUNCH_KEYS, "simulation.chunk"))
    ]
    if not changes:
        changes += [
            f"the file {name} has changed"
            for name in now["inputs"] | stored["inputs"]
            if now["inputs"].get(name) != stored["inputs"].get(name)
        ]
        changes += ["the sweep's points or their order differ"] * (now["sweep_sha256"] != stored["sweep_sha256"])
    will_write = not stored["complete"] or prepared.sweep.launch.output.overwrite
    if will_write and (was := stored["versions"]["gridlmm"]) != now["versions"]["gridlmm"]:
        changes.append(f"it was started by gridlmm {was}, and this is {now['versions']['gridlmm']}")
    return changes


def _brief(value: Any) -> str:
    text = label_text(value)
    return text if len(text) < 200 else f"{text[:90]}...{text[-90:]} ({len(value):,} long)"


def fingerprint(plan: Plan) -> str:
    """Of how the work is cut. A finished task's file is found by name, so a name must keep its meaning."""
    cut = [plan.layout.piece, [task.name for task in plan.tasks], [job.parameters for job in plan.jobs]]
    tiles = [job.tiles.edges.tolist() for job in plan.jobs if isinstance(job, ExposureJob) and job.tiles]
    return hashlib.sha256(repr([cut, tiles]).encode()).hexdigest()
