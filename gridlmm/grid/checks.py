"""That a cluster has workers, and that each can take part, before any work starts."""

import logging
import os
import time
from collections import defaultdict

from gridlmm.grid.clusters import Grid
from gridlmm.grid.faults import ClusterError
from gridlmm.grid.worker import LaunchIdentity, examine, software

log = logging.getLogger(__name__)

SECONDS_BETWEEN_LOOKS = 2.0


class WorkerWatch:
    """Watches for a cluster that has lost, or never had, all its workers."""

    def __init__(self, grid: Grid, patience: float) -> None:
        self._grid, self._patience, self._told = grid, patience, False
        self._looked = self._seen = time.monotonic()

    def look(self) -> None:
        now = time.monotonic()
        if now - self._looked < min(SECONDS_BETWEEN_LOOKS, self._patience):
            return
        if now - self._looked > 60:
            self._seen = now  # this host slept
        self._looked = now
        self._grid.tend()
        if _threads(self._grid):
            self._seen, self._told = now, False
        elif now - self._seen > self._patience:
            raise ClusterError(
                f"The cluster has had no worker for {self._patience:g} s. Start some, or raise cluster.timeout."
            )
        elif not self._told and now - self._seen > 2 * SECONDS_BETWEEN_LOOKS:
            self._told = True
            log.info("Waiting for workers.")


def lost_scheduler() -> ClusterError:
    return ClusterError("The scheduler was lost or restarted, or the run was cancelled there.")


def _threads(grid: Grid) -> int:
    if grid.client.status != "running":
        raise lost_scheduler()
    try:
        return int(sum(grid.client.nthreads().values()))
    except OSError:
        raise lost_scheduler() from None


def require_workers(grid: Grid, identity: LaunchIdentity) -> None:
    """Wait for a first worker, and check all that have come."""
    if grid.trusted:
        return
    try:
        found = grid.client.run_on_scheduler(software)  # it imports gridlmm to read the graph
    except (ImportError, AttributeError):
        found = "no gridlmm, or another version"
    except ValueError:
        found = identity.software  # it is set to run no functions, so only the graph can tell
    if found != identity.software:
        raise ClusterError(f"The scheduler has {found}, and the client has {identity.software}.")
    if not _threads(grid):
        # A cluster that scales with its load starts no worker until it has a task.
        bait, watch = grid.client.submit(os.getpid, key=f"wait-{identity.name}"), WorkerWatch(grid, grid.patience[0])
        try:
            while not bait.done():
                time.sleep(0.05)
                watch.look()
        finally:
            bait.release()
    if fault := unfit_workers(grid, identity):
        raise fault


def unfit_workers(grid: Grid, identity: LaunchIdentity) -> ClusterError | None:
    reasons = defaultdict(list)
    for address, answer in sorted(grid.client.run(examine, identity, on_error="return").items()):
        if isinstance(answer, str):
            reasons[answer].append(address)
        elif answer and not isinstance(answer, OSError):  # one that has just died is no obstacle
            reasons[f"lacks gridlmm, or has another version: {answer}"].append(address)
    lines = [
        f"{', '.join(addresses[:4])}{f' and {len(addresses) - 4} more' if addresses[4:] else ''}: {reason}."
        for reason, addresses in reasons.items()
    ]
    return ClusterError("\n".join(["Some workers cannot take part.", *lines[:8]])) if lines else None
