"""The room that a launch takes on its disk."""

import logging
import math
import os
import shutil
from collections import defaultdict

from gridlmm.errors import InputError
from gridlmm.store.layout import COMPRESSED
from gridlmm.store.variables import CUBES, RESULTS
from gridlmm.study.planning.plan import Plan

log = logging.getLogger(__name__)

_LEAST_FLOW_SHARE = 0.01  # what is left of zeros, once compressed
_LOADING_BYTES = 4  # half of them are zeros, which compress
_MERGES_UNDER_WAY = 2  # beside one to each worker


def size_text(size: float) -> str:
    for unit in ("kB", "MB", "GB", "TB"):
        size /= 1000
        if size < 999.5 or unit == "TB":
            break
    return f"{size:.3g} {unit}" if size < 999.5 else f"{size:,.0f} {unit}"


def store_bytes(plan: Plan) -> float:
    return _LOADING_BYTES * plan.loadings + sum(_variable_bytes(plan, name) for name in plan.layout.variables)


def _variable_bytes(plan: Plan, name: str) -> float:
    layout = plan.layout
    if name not in CUBES:
        return layout.bytes(name)
    *_, paths, dates = layout.shape(name)
    size = layout.bytes(name) * layout.piece * math.ceil(paths / layout.piece) / paths  # a last piece is padded
    if name not in COMPRESSED:
        return size
    # Each netting set is taken to pay whenever the book does.
    paying = max(len(each.job.outline.pay_days) for each in plan.jobs)
    return size * min(paying / dates + _LEAST_FLOW_SHARE, 1)


def work_bytes(plan: Plan, *, at_least: bool = False) -> float:
    """The most that the work folder holds, in the worst order of work or else in the best.

    A merge frees its parts' space, and Dask finishes merges before it starts far on others. So only the parts of
    the largest few merges count, at each level of their trees. All else stays to the end.
    """
    units = {unit.name: unit for unit in plan.units}
    levels, merged = dict[str, int](), defaultdict[int, list[float]](list)
    for unit in plan.units:
        if unit.parts:
            levels[unit.name] = levels.get(unit.parts[0], 0) + 1
            merged[levels[unit.name]].append(sum(units.pop(part).checkpoint_bytes for part in unit.parts))
    under_way = 1 if at_least else plan.cuts["workers"] + _MERGES_UNDER_WAY
    parts = sum(sum(sorted(sizes)[-under_way:]) for sizes in merged.values())
    results = sum(plan.layout.bytes(name) for name in plan.layout.variables if name in RESULTS)
    return parts + results + sum(unit.checkpoint_bytes for unit in units.values())


def require_disk(plan: Plan, location: str) -> None:
    while not os.path.exists(location):
        location = os.path.dirname(location)
    store, work, free = store_bytes(plan), work_bytes(plan), shutil.disk_usage(location).free
    if store + work <= free:
        return
    if store + work_bytes(plan, at_least=True) <= free:
        log.warning(
            "The run may need up to %s, and the disk of %s has %s free. If it fills, free some space and resume.",
            *(size_text(store + work), location, size_text(free)),
        )
        return
    advice = (
        "Raise simulation.chunk if you set it, sweep fewer points, or choose another output.path."
        if work > store
        else "Set output.cubes=value or none, lower simulation.paths, or choose another output.path. Stored values "
        "are daily at any simulation.step_days, so that task=margin gives exact totals."
    )
    raise InputError(
        f"The store needs about {size_text(store + work)}, of which {size_text(work)} only while it is written, and "
        f"the disk of {location} has {size_text(free)} free. {advice}"
    )
