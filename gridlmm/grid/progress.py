"""Progress on standard error, weighted by each unit's expected cost: a bar on a terminal, or else a few lines."""

import logging
import sys
import time
from collections.abc import Sequence
from typing import Any, Self

from gridlmm.libraries import on_first_use
from gridlmm.study.planning.forecast import time_text
from gridlmm.study.planning.units import WorkUnit

rich_console, rich_progress = on_first_use("rich.console"), on_first_use("rich.progress")

log = logging.getLogger(__name__)

_SECONDS_BETWEEN_LINES = 10


class Progress:
    def __init__(self, units: Sequence[WorkUnit]) -> None:
        self._total, self._done, self._stage = sum(unit.seconds for unit in units), 0.0, units[0].stage
        self._count, self._bar = len(units), _bar() if sys.stderr and sys.stderr.isatty() else None
        self._began = self._logged = time.monotonic()
        self._first: tuple[float, float] | None = None  # when the first unit ended, and the share done by then

    def __enter__(self) -> Self:
        if self._bar:
            self._bar.add_task(self._stage, total=self._total)
            self._bar.start()
        return self

    def finished(self, unit: WorkUnit) -> None:
        self._done += unit.seconds
        if self._bar:
            self._bar.update(self._bar.task_ids[0], completed=self._done, description=unit.stage)
            return
        now, share = time.monotonic(), self._done / self._total
        # The pace is taken from then on, which leaves out compiling and waiting for workers.
        if not self._first:
            self._first, self._logged = (now, share), now
        # Ever further apart, so that a night's log stays short.
        if (
            now - self._logged > max(_SECONDS_BETWEEN_LINES, (now - self._began) / 20)
            and self._first[1] < share < 0.995
        ):
            self._logged, pace = now, (now - self._first[0]) / (share - self._first[1])
            log.info("%.0f%% done, about %s left", 100 * share, time_text(pace * (1 - share)))

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if self._bar:
            if kind is None:
                self._bar.update(self._bar.task_ids[0], completed=self._total, description="done")
            self._bar.stop()
        elif kind is None:
            log.info("100%% done: %s tasks in %s", f"{self._count:,}", time_text(time.monotonic() - self._began))


def _bar() -> Any:
    return rich_progress.Progress(
        rich_progress.TextColumn("{task.description:8}"),
        rich_progress.BarColumn(),
        rich_progress.TaskProgressColumn(),
        rich_progress.TimeRemainingColumn(),
        rich_progress.TextColumn("left"),
        console=rich_console.Console(stderr=True),
        refresh_per_second=4,
        speed_estimate_period=3600,
        redirect_stdout=False,
    )
