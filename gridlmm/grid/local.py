"""A cluster on this host: threads in this process, or a process to each worker."""

import contextlib
import os
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator

import dask
from distributed import Client, SpecCluster

from gridlmm.grid.servers import LOOPBACK, LeanScheduler, LeanWorker

# A unit's memory is bounded by its plan, and a worker holds no results to spill.
WORKER_OPTIONS = {"host": LOOPBACK, "protocol": "tcp://", "memory_limit": 0}
DASK_CONFIG = {
    "distributed.scheduler.worker-ttl": None,  # a laptop may sleep
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.worker.profile.enabled": False,
    "distributed.diagnostics.nvml": False,
}
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


@contextlib.contextmanager
def local_cluster(workers: int, dashboard: str | None, *, processes: bool) -> Iterator[Client]:
    options = {"host": LOOPBACK, "port": 0, "protocol": "tcp://", "dashboard_address": dashboard}
    with contextlib.ExitStack() as stack:
        with dask.config.set(DASK_CONFIG):
            cluster = stack.enter_context(SpecCluster(scheduler={"cls": LeanScheduler, "options": options}))
            start = _processes if processes else _threads
            stack.enter_context(start(cluster, workers))
        yield stack.enter_context(Client(cluster, set_as_default=False))


@contextlib.contextmanager
def _threads(cluster: SpecCluster, count: int) -> Iterator[None]:
    async def start() -> LeanWorker:
        worker: LeanWorker = await LeanWorker(cluster.scheduler_address, nthreads=count, **WORKER_OPTIONS)  # type: ignore[arg-type]
        return worker

    worker = cluster.sync(start)
    try:
        yield
    finally:
        # A kernel cannot be interrupted. Its task ends by itself, at the latest on its next write.
        cluster.sync(worker.close, executor_wait=False)


@contextlib.contextmanager
def _processes(cluster: SpecCluster, count: int) -> Iterator[None]:
    with tempfile.TemporaryDirectory(prefix="gridlmm-", ignore_cleanup_errors=True) as scratch:
        keepers = [_Keeper(cluster.scheduler_address, scratch) for _ in range(count)]
        try:
            for keeper in keepers:
                keeper.start()
            yield
        finally:
            for keeper in keepers:
                keeper.stop()
            for keeper in keepers:
                if keeper.is_alive():
                    keeper.join()


class _Keeper(threading.Thread):
    """Keeps one worker process alive.

    Dask's nanny uses `multiprocessing`, which would run a user's script again unless that has a `__main__` guard.
    """

    def __init__(self, scheduler: str, scratch: str) -> None:
        super().__init__(name="gridlmm-keeper", daemon=True)
        self._command = [sys.executable, "-P", "-m", "gridlmm.grid.process", scheduler, scratch]
        self._process: subprocess.Popen[bytes] | None = None
        self._starting, self._over = threading.Lock(), threading.Event()

    def run(self) -> None:
        environment = os.environ | ONE_THREAD | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
        pause = 0.0
        while not self._over.wait(pause):
            began = time.monotonic()
            with self._starting:
                if self._over.is_set():
                    return
                # In its own session it misses the terminal's Ctrl-C. It ends when its standard input closes.
                self._process = subprocess.Popen(
                    self._command, stdin=subprocess.PIPE, stdout=2, env=environment, start_new_session=True
                )
            self._process.wait()
            assert self._process.stdin is not None
            self._process.stdin.close()
            pause = 2 * pause + 0.1 if time.monotonic() - began < 1 else 0.0

    def stop(self) -> None:
        with self._starting:
            self._over.set()
            if self._process:
                self._process.kill()
