"""A launch's size before it runs, and the checks that it can run."""

import os
import shutil
from collections import Counter
from collections.abc import Sequence

from gridlmm.errors import InputError
from gridlmm.store.folder import Folder
from gridlmm.study.inputs.prepare import Prepared
from gridlmm.study.planning.plan import Plan
from gridlmm.study.planning.units import WorkUnit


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


def forecast(prepared: Prepared, plan: Plan, units: Sequence[WorkUnit], workers: int) -> dict[str, str]:
    lines = {
        "points": f"{len(prepared.sweep.points):,}",
        "simulations": f"{len(prepared.simulations):,}",
        "tasks": f"{len(units):,}",
        "store size": size_text(plan.store_bytes) if plan.store_bytes > 1e6 else "under 1 MB",
        "estimated time": f"{time_text(sum(unit.seconds for unit in units) / workers)} on {workers} worker(s)",
    }
    sizes = sum((Counter(each.sizes()) for each in plan.jobs), Counter[str]())
    return lines | ({"nested size": ", ".join(f"{count:,} {name}" for name, count in sizes.items())} if sizes else {})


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
