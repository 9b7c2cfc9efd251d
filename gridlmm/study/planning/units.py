"""A unit of work, which Dask runs as one of its tasks."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from gridlmm.store.checkpoints import Kept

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
        parts: the units whose checkpoints it merges and frees.
        writes_store: whether it writes files of the store, beside its checkpoint.
        checkpoint_bytes: about how large its checkpoint is.
    """

    name: str
    job: int | None
    action: Callable[..., Any]
    arguments: tuple[Any, ...]
    seconds: float
    fits: tuple[str, ...] = ()
    after: tuple[str, ...] = ()
    parameters: Sequence[int] = ()
    parts: tuple[str, ...] = ()
    writes_store: bool = False
    checkpoint_bytes: float = 0.0

    @property
    def stage(self) -> str:
        return self.name.partition("-")[0]


def unit_seconds(total: float, workers: int) -> float:
    """How long a unit should be, where all of them take `total` seconds."""
    return min(max(total / (_UNITS_TO_A_WORKER * workers), _SHORTEST_UNIT), LONGEST_UNIT)


def remaining(units: Sequence[WorkUnit], kept: Kept) -> list[WorkUnit]:
    """The units that the store still needs. `units` lists each one after those that it waits for."""
    needed, left = set[str](), []
    for unit in reversed(units):
        lacks_files = unit.writes_store and unit.name not in kept.released
        if unit.name not in kept.whole and (lacks_files or unit.name in needed):
            needed.update(unit.fits, unit.after)
            left.append(unit)
    return left[::-1]
