"""A unit of work, which Dask runs as one of its tasks."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

LONGEST_UNIT = 10.0  # seconds: the most that a lost worker costs
_SHORTEST_UNIT = 0.05  # seconds: some thirty times what the scheduler spends on it
_UNITS_TO_A_WORKER = 12  # so that none waits long for the others at the end


@dataclass(frozen=True, eq=False, kw_only=True)
class WorkUnit:
    """Calls `action(job, *arguments, *results of fits)` once `fits` and `after` are done.

    Attributes:
        name: the stage, which names a bar on the dashboard, then a dash and numbers. It names its checkpoint too.
        job: its place among the jobs, or None for an action that takes the layout instead.
        parameters: the points that it works for.
    """

    name: str
    job: int | None
    action: Callable[..., Any]
    arguments: tuple[Any, ...]
    seconds: float
    fits: tuple[str, ...] = ()
    after: tuple[str, ...] = ()
    parameters: Sequence[int] = ()

    @property
    def stage(self) -> str:
        return self.name.partition("-")[0]


def unit_seconds(total: float, workers: int) -> float:
    """How long a unit should be, where all of them take `total` seconds."""
    return min(max(total / (_UNITS_TO_A_WORKER * workers), _SHORTEST_UNIT), LONGEST_UNIT)


def remaining(units: Sequence[WorkUnit], done: set[str]) -> list[WorkUnit]:
    """The units that the results still need. `units` lists each one after those that it waits for."""
    wanted = {unit.name for unit in units if unit.stage == "publish"}
    for unit in reversed(units):
        if unit.name in wanted and unit.name not in done:
            wanted.update(unit.fits, unit.after)
    return [unit for unit in units if unit.name in wanted and unit.name not in done]
