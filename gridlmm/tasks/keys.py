"""The keys that serve only some tasks."""

import logging
from collections.abc import Sequence
from operator import attrgetter

from gridlmm.errors import InputError
from gridlmm.settings import FILE_NAMES
from gridlmm.study.sweep import TASK_GROUPS, Sweep, within

log = logging.getLogger(__name__)


def check_keys(
    sweep: Sweep, *, reads_source: bool = False, stores_rates: bool = False, unused: Sequence[str] = ()
) -> None:
    """`unused` are the keys and groups that change nothing under this task."""
    settings, task = sweep.launch, sweep.launch.task
    if reads_source and not settings.source:
        raise InputError(f"task={task} needs source=<a store>.")
    if settings.source and not reads_source:
        raise InputError(f"task={task} reads no source. To use a stored study, set task=margin, incremental or report.")
    if settings.output.rates and not stores_rates:
        raise InputError("output.rates serves only task=exposure and task=sensitivities.")
    for key in dict.fromkeys([*sorted(sweep.given), *sweep.swept]):
        if within(key, [*unused, *(group for group in TASK_GROUPS if group != task)]):
            log.warning("%s has no effect under task=%s.", key, task)
        elif (files := _files_described(key)) and not any(
            attrgetter(file)(point) for point in sweep.points for file in files
        ):
            log.warning("%s has no effect without %s.", key, files[0])


def require_risk_neutral(sweep: Sweep) -> None:
    if any(point.model.measure == "real_world" for point in sweep.points):
        raise InputError(
            f"task={sweep.launch.task} is about prices, which real-world paths do not give. Use model.measure=spot."
        )


def _files_described(key: str) -> list[str]:
    """The keys that name the files of which this one states the layout or the columns."""
    group, name, file = [*key.split("."), "", ""][:3]
    if name in ("columns", "defaults", "ignore_columns"):
        return [f"{group}.file", *["credit.own_file"] * (group == "credit")]
    return [named for named, own in FILE_NAMES.items() if (group, name, file) == ("files", "layout", own)]
