"""A cluster on this host: threads in this process, or a process to each worker."""

import contextlib
import os
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator, Sequence
from typing import Any

import dask
from distributed import Client, SpecCluster
from distributed.comm import inproc
from distributed.utils import format_dashboard_link

from gridlmm.grid.servers import LOOPBACK, LeanScheduler, LeanWorker
from gridlmm.grid.tls import pem_files, security, throwaway_keys
from gridlmm.process_wide import shared_by_threads
from gridlmm.settings import Tls

# A unit's memory is bounded by its plan, and a worker holds no results to spill.
WORKER_OPTIONS: dict[str, Any] = {"memory_limit": 0}
DASK_CONFIG = {
    "distributed.scheduler.worker-ttl": None,  # a laptop may sleep
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.worker.profile.enabled": False,
    "distributed.diagnostics.nvml": False,
}
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


@shared_by_threads
def _configured() -> Iterator[None]:
    with dask.config.set(DASK_CONFIG):
        yield


class _LocalCluster(SpecCluster):
    @property
    def dashboard_link(self) -> str:
        """Dask would take the host from the scheduler's address, which is not the dashboard's."""
        scheduler: Any = self.scheduler
        if (server := scheduler.services.get("dashboard")) is None:
            return ""
        host = {"0.0.0.0": LOOPBACK, "::": "::1"}.get(server.address, server.address)
        return str(format_dashboard_link(f"[{host}]" if ":" in host else host, server.port))


@contextlib.contextmanager
def local_cluster(workers: int, dashboard: str | None, tls: Tls, *, processes: bool) -> Iterator[Client]:
    """Other users of this host can reach loopback. So threads open no port, and processes speak TLS."""
    secured = security(tls)
    with contextlib.ExitStack() as stack:
        if processes:
            scratch = stack.enter_context(tempfile.TemporaryDirectory(prefix="gridlmm-", ignore_cleanup_errors=True))
            tls = tls if secured else throwaway_keys(scratch)
            secured, where = security(tls), {"host": LOOPBACK, "port": 0, "protocol": "tls://"}
        else:
            # Dask would look up this host's route to the internet, just to name the address.
            inproc.global_manager._ip = inproc.global_manager._ip or LOOPBACK
            secured, where = None, {"protocol": "inproc://"}
        scheduler = {"cls": LeanScheduler, "options": where | {"dashboard_address": dashboard, "security": secured}}
        with _configured():
            cluster = stack.enter_context(_LocalCluster(scheduler=scheduler, security=secured))  # type: ignore[no-untyped-call]
            stack.enter_context(_processes(cluster, workers, scratch, tls) if processes else _threads(cluster, workers))
        yield stack.enter_context(Client(cluster, set_as_default=False))


@contextlib.contextmanager
def _threads(cluster: SpecCluster, count: int) -> Iterator[None]:
    async def start() -> LeanWorker:
        worker: LeanWorker = await LeanWorker(cluster.scheduler_address, nthreads=count, **WORKER_OPTIONS)
        return worker

    worker = cluster.sync(start)
    try:
        yield
    finally:
        # A kernel cannot be interrupted. Its task ends by itself, at the latest on its next write.
        cluster.sync(worker.close, executor_wait=False)


@contextlib.contextmanager
def _processes(cluster: SpecCluster, count: int, scratch: str, tls: Tls) -> Iterator[None]:
    arguments = [cluster.scheduler_address, scratch, *pem_files(tls).values()]
    keepers = [_Keeper(arguments) for _ in range(count)]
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

    def __init__(self, arguments: Sequence[str]) -> None:
        super().__init__(name="gridlmm-keeper", daemon=True)
        self._command = [sys.executable, "-P", "-m", "gridlmm.grid.process", *arguments]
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
