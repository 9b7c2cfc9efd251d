"""A progress bar on standard error, weighted by each task's expected cost."""

import logging
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

from gridlmm.study.forecast import time_text
from gridlmm.study.tasks import Task

log = logging.getLogger(__name__)

_SECONDS_BETWEEN_LINES = 10


@contextmanager
def progress(tasks: Sequence[Task]) -> Iterator[Callable[[Task], None]]:
    """Gives a function to call with each finished task. A log file gets a line now and then instead of a bar."""
    total, console = sum(task.seconds for task in tasks), Console(stderr=True)
    columns = (
        TextColumn("{task.description:8}"),
        BarColumn(),
        TaskProgressColumn(),
        TimeRemainingColumn(),
        TextColumn("left"),
    )
    began = logged = time.monotonic()
    with Progress(*columns, console=console, refresh_per_second=4, speed_estimate_period=3600) as bar:
        row = bar.add_task(tasks[0].stage, total=total)

        def finished(task: Task) -> None:
            nonlocal logged
            bar.update(row, advance=task.seconds, description=task.stage)
            if not console.is_terminal and (now := time.monotonic()) - logged > _SECONDS_BETWEEN_LINES:
                logged, share = now, bar.tasks[0].completed / total
                log.info("%.0f%% done, about %s left", 100 * share, time_text((now - began) * (1 - share) / share))

        yield finished
        bar.update(row, completed=total, description="done")
