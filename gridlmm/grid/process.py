"""One worker process of a local cluster: `python -m gridlmm.grid.process SCHEDULER SCRATCH CA CERT [KEY]`."""

import asyncio
import fcntl
import gc
import os
import shutil
import sys
import threading
from typing import Any

import dask
from numba.core import event

from gridlmm.grid.local import DASK_CONFIG, WORKER_OPTIONS
from gridlmm.grid.servers import LOOPBACK, LeanWorker, quiet_dask
from gridlmm.grid.tls import security
from gridlmm.settings import Tls
from gridlmm.study.work import stages  # noqa: F401  (loaded before the first unit comes)


def _end_with_parent(scratch: str) -> None:
    """Standard input closes when the client ends, even by SIGKILL."""
    while os.read(0, 1024):
        pass
    shutil.rmtree(scratch, ignore_errors=True)
    os._exit(1)


def _compile_in_turn(scratch: str) -> None:
    """Extend numba's lock to the other workers: one compiles a kernel, and the rest then find it in the cache."""
    lock = os.open(os.path.join(scratch, "compiling"), os.O_CREAT | os.O_RDWR)

    class Turns(event.Listener):  # type: ignore[misc]
        depth = 0

        def on_start(self, _: Any) -> None:
            self.depth += 1
            if self.depth == 1:
                fcntl.flock(lock, fcntl.LOCK_EX)

        def on_end(self, _: Any) -> None:
            self.depth -= 1
            if self.depth == 0:
                fcntl.flock(lock, fcntl.LOCK_UN)

    event.register("numba:compiler_lock", Turns())


def main(scheduler: str, scratch: str, ca_file: str, cert: str, key: str | None = None) -> None:
    threading.Thread(target=_end_with_parent, args=(scratch,), daemon=True).start()
    gc.freeze()
    _compile_in_turn(scratch)

    async def work() -> None:
        secured = security(Tls(ca_file=ca_file, cert=cert, key=key))
        worker = await LeanWorker(
            scheduler,
            nthreads=1,
            local_directory=scratch,
            host=LOOPBACK,
            protocol="tls://",
            security=secured,
            **WORKER_OPTIONS,
        )
        await worker.finished()

    with dask.config.set(DASK_CONFIG), quiet_dask():
        try:
            asyncio.run(work())
        finally:
            # The scheduler may close a moment before standard input does.
            threading.Event().wait(0.2)


if __name__ == "__main__":
    main(*sys.argv[1:])
