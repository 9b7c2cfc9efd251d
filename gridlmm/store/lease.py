"""One launch's sole right to write a store, on a disk, a shared file system or an object store alike.

A launch announces itself in the work folder, and then looks for others. Of two that start together, at least
one sees the other. No lock of the file system is used, as many clusters have none that spans hosts.
"""

import contextlib
import json
import logging
import os
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from dataclasses import replace
from itertools import count
from typing import Any

import psutil

from gridlmm.errors import InputError
from gridlmm.store.folder import OWNER, WORK, Folder

log = logging.getLogger(__name__)

PREFIX = "launch-"
SECONDS_TO_A_BEAT = 2.0
SECONDS_TO_EXPIRE = 20.0

_BEAT = "beat"  # absent until the launch holds the lease
_ENDED = ".ended"


@contextlib.contextmanager
def lease(store: Folder) -> Iterator[Folder]:
    """`store`, such that writes succeed only until the block ends or another launch takes over."""
    name = f"{PREFIX}{uuid.uuid4().hex}"
    work, ended = store.inside(WORK), threading.Event()
    held = replace(store, lease=work.path(name))

    def beat(number: int) -> None:
        held.write(f"{WORK}/{name}/{_BEAT}", [str(number).encode()])

    def keep_beating() -> None:
        for number in count(1):
            if ended.wait(SECONDS_TO_A_BEAT):
                return
            # The workers meet the same fault, and report it.
            with contextlib.suppress(OSError, InputError):
                beat(number)

    heart = threading.Thread(target=keep_beating, name="gridlmm-lease", daemon=True)
    try:
        _announce(work, name)
        _wait_for_others(store, name)
        beat(0)
        heart.start()
        yield held
    finally:
        ended.set()
        if heart.is_alive():
            heart.join(SECONDS_TO_A_BEAT)
        with contextlib.suppress(OSError, InputError):
            _end(work, name)
            if work.is_local:
                os.rmdir(work.location)


def _announce(work: Folder, name: str) -> None:
    owner = json.dumps({"host": socket.gethostname(), "space": _space(), "pid": os.getpid(), "began": _began()})
    if not work.is_local:
        work.write(f"{name}/{OWNER}", [owner.encode()])
        return
    for attempts_left in reversed(range(5)):
        try:
            os.makedirs(work.path(name), exist_ok=True)
            with open(work.path(f"{name}/{OWNER}"), "w") as file:
                file.write(owner)
            return
        except (FileNotFoundError, FileExistsError):
            # A launch that is just leaving has removed the empty folders.
            if not attempts_left:
                raise


def _end(work: Folder, name: str) -> None:
    if not work.is_local:
        work.remove(f"{name}/{OWNER}")
    elif not name.endswith(_ENDED):
        # In one step, so that no draft in it can still be moved into place.
        with contextlib.suppress(FileNotFoundError):
            os.rename(work.path(name), work.path(name + _ENDED))
        name += _ENDED
    work.remove(name)


def _wait_for_others(store: Folder, own: str) -> None:
    """End the leases of dead launches, and give way to a live one that holds the store or comes first by name."""
    work, began, announced = store.inside(WORK), time.monotonic(), False
    first_beats: dict[str, bytes | None] = {}
    while others := sorted(name for name in work.names() if name.startswith(PREFIX) and name != own):
        waited, waiting = time.monotonic() - began, False
        for name in others:
            owner, beat = _owner(work, name), _read(work, f"{name}/{_BEAT}")
            if owner is None and waited < 0.5 and not name.endswith(_ENDED):
                waiting = True  # it may be announcing itself just now
                continue
            alive = owner is not None and _is_alive(owner)
            if owner and (beat != first_beats.setdefault(name, beat) or (alive and (beat or name < own))):
                raise InputError(
                    f"Another launch is writing {store.location}: process {owner['pid']} on {owner['host']}. "
                    "Wait for it, or choose another output.path."
                )
            if alive is False or waited > SECONDS_TO_EXPIRE:
                _end(work, name)
                continue
            waiting = True
            if owner and waited > 2 * SECONDS_TO_A_BEAT and not announced:
                announced = True
                log.info(
                    "Waiting up to %.0f s to be sure that the launch on %s is over.", SECONDS_TO_EXPIRE, owner["host"]
                )
        if not waiting:
            return
        time.sleep(min(0.02 + waited / 5, 0.5))


def _read(work: Folder, name: str) -> bytes | None:
    try:
        return work.read(name)
    except FileNotFoundError:
        return None


def _owner(work: Folder, name: str) -> dict[str, Any] | None:
    text = None if name.endswith(_ENDED) else _read(work, f"{name}/{OWNER}")
    try:
        owner = json.loads(text or "")
        return {key: kind(owner[key]) for key, kind in {"host": str, "space": str, "pid": int, "began": int}.items()}
    except (ValueError, KeyError, TypeError):
        return None


def _space() -> str:
    """Tells apart containers and hosts that share a name, and so number their processes apart."""
    try:
        with open("/proc/sys/kernel/random/boot_id") as boot:
            return f"{boot.read().strip()} {os.readlink('/proc/self/ns/pid')}"
    except OSError:
        return ""


def _began(pid: int | None = None) -> int:
    return round(psutil.Process(pid).create_time() - psutil.boot_time())


def _is_alive(owner: dict[str, Any]) -> bool | None:
    """None where only the beats can tell."""
    if (owner["host"], owner["space"]) != (socket.gethostname(), _space()):
        return None
    try:
        if psutil.Process(owner["pid"]).status() == psutil.STATUS_ZOMBIE:
            return False
        # Our own process may have failed to end an earlier lease.
        return (owner["pid"] != os.getpid() and abs(_began(owner["pid"]) - owner["began"]) <= 1) or None
    except psutil.NoSuchProcess:
        return False if not psutil.pid_exists(owner["pid"]) else None
    except psutil.Error:
        return None
