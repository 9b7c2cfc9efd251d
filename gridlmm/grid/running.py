"""Run a graph to its end, or stop all of it at the first fault."""

import gc
import logging
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from distributed import Client, Future, KilledWorker, as_completed

from gridlmm.errors import InputError
from gridlmm.grid.checks import WorkerWatch, lost_scheduler, unfit_workers
from gridlmm.grid.clusters import Grid
from gridlmm.grid.faults import ClusterError
from gridlmm.grid.graph import build_graph
from gridlmm.grid.progress import Progress
from gridlmm.grid.reporting import reporting
from gridlmm.grid.worker import LOG_TOPIC, LaunchIdentity, forget
from gridlmm.process_wide import passing_over, shared_by_threads
from gridlmm.study.planning.plan import Plan
from gridlmm.study.planning.units import WorkUnit
from gridlmm.study.sweep import Sweep
from gridlmm.valuation.least_squares import one_blas_thread

log = logging.getLogger(__name__)


def run_units(grid: Grid, identity: LaunchIdentity, sweep: Sweep, plan: Plan, units: Sequence[WorkUnit]) -> None:
    client = grid.client
    graph, keys = build_graph(plan, units, identity, at_once=grid.at_once)
    with ExitStack() as stack:
        stack.callback(forget)
        stack.enter_context(_collecting_only_new_garbage())
        # Dask has a task on every core already, and the workers may be threads of this process.
        stack.enter_context(one_blas_thread())
        stack.enter_context(_workers_logs(client))
        board = stack.enter_context(reporting(client, identity, sweep, plan.units, units))
        with passing_over("Sending large graph"):
            waiting: dict[Future[Any], WorkUnit] = dict(zip(client.get(graph, keys, sync=False), units, strict=True))
        stack.callback(_release, waiting)
        del graph
        ended = as_completed(waiting, loop=client.loop)
        progress, watch = stack.enter_context(Progress(units)), WorkerWatch(grid, grid.patience[1])
        while waiting:
            # In batches, as waking for each unit would cost the scheduler's thread more than the unit does.
            time.sleep(0.02)
            for future in ended.next_batch(block=False):
                # One that is lost by now did finish, and its outcome is in the store.
                if future.status in ("error", "cancelled"):
                    raise _fault(grid, identity, future)
                unit = waiting.pop(future)
                future.release()
                progress.finished(unit)
                board.finished(unit)
            board.refresh()
            watch.look()


@shared_by_threads
def _collecting_only_new_garbage() -> Iterator[None]:
    """Spare the collector the libraries and the plan, and run it often enough that no unit's arrays linger."""
    # A caller who has frozen objects keeps just those. Python 3.12 freezes a few hundred of its own.
    thresholds, frozen = gc.get_threshold(), gc.get_freeze_count() > 1000
    if not frozen:
        gc.freeze()
    gc.set_threshold(min(thresholds[0], 20_000))
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)
        if not frozen:
            gc.unfreeze()


def _release(waiting: "dict[Future[Any], WorkUnit]") -> None:
    """Dask drops the tasks that nobody wants."""
    for future in waiting:
        future.release()


def _fault(grid: Grid, identity: LaunchIdentity, future: "Future[Any]") -> BaseException:
    if future.status == "cancelled":
        return lost_scheduler()
    error: BaseException = future.exception()
    if isinstance(error, KilledWorker):
        return ClusterError(
            f"{error.allowed_failures + 1} workers died in turn while they ran the task {error.task[-1]}, "  # type: ignore[index]
            f"the last being {error.last_worker.address}. They may lack memory: see their logs, and give each more "
            "or lower cluster.workers."
        )
    if not grid.trusted and not isinstance(error, InputError | OSError) and (unfit := unfit_workers(grid, identity)):
        return unfit
    return error.with_traceback(future.traceback())


@contextmanager
def _workers_logs(client: Client) -> Iterator[None]:
    """Log here what gridlmm logs in other processes, each line once."""
    seen = set()

    def relay(event: tuple[float, dict[str, Any]]) -> None:
        if (text := event[1]["text"]) not in seen:
            seen.add(text)
            log.log(event[1]["level"], "%s", text)

    client.subscribe_topic(LOG_TOPIC, relay)
    try:
        yield
    finally:
        with suppress(Exception):  # the client may have lost its scheduler
            client.unsubscribe_topic(LOG_TOPIC)
