"""One launch's sole right to write a store: new, resumed, or replacing an old one."""

import datetime
import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

from gridlmm.errors import InputError
from gridlmm.store.folder import WORK, Folder
from gridlmm.store.state import mark_complete, root_metadata


@dataclass(frozen=True)
class Target:
    """Where a launch ends up, where it writes until then, and the attributes of a run that it resumes."""

    final: Folder | None
    working: Folder | None
    resumed: dict[str, Any] | None = None


def inspect(final: Folder | None, *, resume: bool, overwrite: bool) -> Target:
    """Decide, without writing anything. A `final` of None is a new folder under outputs/."""
    if final is None:
        if resume:
            raise InputError("resume=true needs the output.path of the run to finish.")
        return Target(None, None)
    working, metadata = final, root_metadata(final)
    if metadata and overwrite:
        working = final.beside(".new")
        metadata = root_metadata(working)
    elif metadata and not resume:
        advice = "" if metadata["attributes"]["complete"] else " resume=true to finish it, or"
        raise InputError(
            f"output.path={final.location} exists. Choose another path, or add{advice} "
            "output.overwrite=true to replace it."
        )
    if not metadata and working.exists():
        raise InputError(f"output.path: {working.location} exists and is not a gridlmm store. Choose another path.")
    return Target(final, working, metadata["attributes"] if metadata and resume else None)


@contextmanager
def claim(target: Target) -> Iterator[Folder]:
    """The folder to write. On leaving without an error, it is marked complete and takes its final place."""
    working = target.working or _new_default()
    if not target.resumed and target.final != working:
        working.remove()
    Path(working.path(WORK)).mkdir(parents=True, exist_ok=True)
    with open(working.path(f"{WORK}/lock"), "w") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"Another launch is writing {working.location}.") from None
        yield working
        mark_complete(working)
    if target.final and target.final != working:
        old = target.final.beside(".old")
        os.rename(target.final.location, old.location)
        os.rename(working.location, target.final.location)
        old.remove()


def _new_default() -> Folder:
    stamp = f"{datetime.datetime.now():%Y-%m-%d_%H-%M-%S}"
    for attempt in count(1):
        path = Path("outputs", f"{stamp}{'' if attempt == 1 else f'_{attempt}'}.zarr")
        try:
            path.mkdir(parents=True)
        except FileExistsError:
            continue
        return Folder.at(path)
    raise AssertionError
