"""What runs on a worker around each unit of work. A scheduler imports this too, so it loads no kernels."""

import asyncio
import contextlib
import io
import logging
import os
import pickle
import socket
import sys
import threading
import uuid
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, NamedTuple

from distributed import get_worker
from threadpoolctl import threadpool_limits

import gridlmm
from gridlmm.errors import InputError
from gridlmm.grid.faults import ClusterError
from gridlmm.store.folder import WORK, Folder
from gridlmm.study.work.payoff_faults import payoff_fault

BOARD_TOPIC, LOG_TOPIC = "gridlmm-board", "gridlmm-log"

_PARCELS_KEPT, _JOBS_KEPT = 2, 4
_opening = threading.Lock()
_parcels: dict[Hashable, Any] = {}
_jobs: dict[Hashable, Any] = {}


def software() -> str:
    return f"gridlmm {gridlmm.__version__} on Python {sys.version_info.major}.{sys.version_info.minor}"


def _process() -> tuple[str, int]:
    return socket.gethostname(), os.getpid()


@dataclass(frozen=True)
class LaunchIdentity:
    """Who launched a run, and where it writes. `name` keeps its keys apart from any other launch's."""

    folder: Folder = field(compare=False)
    name: str = field(default_factory=lambda: uuid.uuid4().hex)
    software: str = field(default_factory=software)
    client: tuple[str, int] = field(default_factory=_process)


class Order(NamedTuple):
    """One unit of work. It is not needed once the files named in `done` are all there."""

    done: Sequence[str]
    parcel: int
    job: int | None
    action: Callable[..., Any]
    arguments: tuple[Any, ...]
    fits: int


def unfitness(identity: LaunchIdentity) -> str | None:
    """Why this worker cannot take part, if it cannot."""
    if software() != identity.software:
        return f"has {software()}, and the client has {identity.software}"
    folder = identity.folder
    try:
        if not folder.has_lease():
            return f"does not see {folder.location} as the client does: they need one shared file system"
        assert folder.lease is not None
        replace(folder, location=folder.lease).write("probe", [b"probe"])
    except (OSError, InputError) as error:
        return f"cannot write {folder.location}: {getattr(error, 'strerror', None) or error}".rstrip(".")
    return None


async def examine(identity: LaunchIdentity) -> str | None:
    return await asyncio.to_thread(unfitness, identity)


@lru_cache(maxsize=8)
def _admit(identity: LaunchIdentity) -> None:
    """Once to each launch and process, so that a worker which joins late is checked like the rest."""
    if identity.client == _process():
        return
    if reason := unfitness(identity):
        raise ClusterError(f"The worker {get_worker().address} {reason}.")
    # Dask has a task on every core already.
    threadpool_limits(1)
    logger = logging.getLogger("gridlmm")
    logger.setLevel(logging.INFO)
    logger.addHandler(_FORWARDER)


def _tell(topic: str, message: dict[str, Any]) -> None:
    with contextlib.suppress(ValueError):  # this thread is no worker's
        get_worker().log_event(topic, message)


class _Forwarder(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        _tell(LOG_TOPIC, {"level": record.levelno, "text": record.getMessage()})


_FORWARDER = _Forwarder()


def _recent(kept: dict[Hashable, Any], most: int, key: Hashable, make: Callable[[], Any]) -> Any:
    kept[key] = kept.pop(key) if key in kept else make()
    while len(kept) > most:
        del kept[next(iter(kept))]
    return kept[key]


def _unpack(parcel: bytes) -> dict[int | None, Any]:
    subjects, unpickler = {}, pickle.Unpickler(io.BytesIO(parcel))
    with contextlib.suppress(EOFError):
        while True:
            job, subject = unpickler.load()
            subjects[job] = subject
    return subjects


def _open(identity: LaunchIdentity, order: Order, parcel: bytes) -> Any:
    """A worker's units share one copy of a job, and so what it has planned for them."""

    def fresh() -> Any:
        subject = _recent(_parcels, _PARCELS_KEPT, (identity.name, order.parcel), lambda: _unpack(parcel))[order.job]
        # The parcel's thousand jobs must stay small.
        return subject if order.job is None else subject.fresh()

    with _opening:
        return _recent(_jobs, _JOBS_KEPT, (identity.name, order.job), fresh)


def forget() -> None:
    """Free what this process has kept of its launches."""
    with _opening:
        _parcels.clear()
        _jobs.clear()


def perform(pickled_identity: bytes, pickled_order: bytes, parcel: bytes, *results: Any) -> Any:
    """The arguments are pickled so that the scheduler never opens them."""
    identity: LaunchIdentity = pickle.loads(pickled_identity)
    _admit(identity)
    with _opening:  # Python's imports can deadlock when two threads start on the same packages
        order: Order = pickle.loads(pickled_order)
    # Dask runs a task again if the worker that held its result is lost.
    if all(identity.folder.exists(f"{WORK}/{name}") for name in order.done):
        return None
    try:
        result = order.action(_open(identity, order, parcel), *order.arguments, *results[: order.fits])
    except Exception as error:
        if not isinstance(error, InputError) and (fault := payoff_fault(error)):
            raise fault from None
        raise
    if not isinstance(result, list):
        return result
    curves = [
        [int(each.parameter), str(each.netting_set), each.paths, *(a.astype("<f4").tobytes() for a in each[3:])]
        for each in result
    ]
    if curves:
        _tell(BOARD_TOPIC, {"launch": identity.name, "curves": curves})
    return None
