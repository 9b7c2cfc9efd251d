"""What a launch does with its path: start a store, resume one, or replace one. A kill may come at any moment.

A replacement is written inside the old store's work folder, and takes the old one's place once it is complete.
"""

import contextlib
import datetime
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

from gridlmm.errors import InputError
from gridlmm.store.folder import WORK, Folder
from gridlmm.store.lease import PREFIX, lease
from gridlmm.store.manifest import additions_to, damage_in
from gridlmm.store.seals import DamagedFile
from gridlmm.store.state import (
    FORMAT_VERSION,
    ROOT,
    damaged_root,
    has_lost_its_root,
    is_sound,
    root_metadata,
    write_root,
)

REPLACEMENT = f"{WORK}/replacement"


@dataclass(frozen=True)
class Target:
    """`resumed` has the attributes of the run to go on with. A `settled` store needs nothing done to it.

    `damage` says why a complete store of this very run is to be replaced.
    """

    replaces: bool = False
    resumed: Mapping[str, Any] | None = None
    settled: bool = False
    damage: str | None = None

    def working(self, store: Folder) -> Folder:
        return store.inside(REPLACEMENT) if self.replaces else store


def inspect(
    store: Folder | None,
    *,
    resume: bool,
    overwrite: bool,
    changes: Callable[[Mapping[str, Any]], Sequence[str]] | None = None,
) -> Target:
    """Decide, without writing anything. `changes` lists how this launch differs from a stored one.

    Without it, only what can be refused before the inputs are read is.
    """
    if store is None:
        if resume:
            raise InputError("resume=true needs the output.path of the run to finish.")
        return Target()
    with _as_mistake(store.location):
        old, new = _started(store), _started(store.inside(REPLACEMENT))
        if old is None:
            _require_free(store)
            return Target()
        new = new if new and is_sound(new) else None
        settled = old["complete"] and (not new["complete"] if new else not store.exists(WORK))
    if installing := bool(new and new["complete"]):
        old, new = new or old, None
    if overwrite and not (resume and (is_sound(old) or old["format_version"] > FORMAT_VERSION)):
        return Target(replaces=True)
    if not resume:
        advice = "" if old["complete"] else " resume=true to finish it, or"
        raise InputError(
            f"output.path={store.location} exists. Choose another path, or add{advice} "
            "output.overwrite=true to replace it."
        )
    run = new if new and overwrite else old
    _require_resumable(store, run)
    if changes is None:
        return Target(run is new, run)
    if differences := changes(run):
        if overwrite and run["complete"]:
            return Target(replaces=True)
        raise _another_run(store, differences)
    if run["complete"] and not installing and (fault := damage_in(store)):
        _require_repairable(store, fault, changes({**run, "complete": False}), overwrite=overwrite)
        resumed = new if new and new["format_version"] == FORMAT_VERSION and not changes(new) else None
        return Target(replaces=True, resumed=resumed, damage=fault)
    return Target(run is new, run, settled and run is old)


def _require_resumable(store: Folder, run: Mapping[str, Any]) -> None:
    if run["format_version"] > FORMAT_VERSION:
        raise InputError(f"output.path={store.location} was started by a newer gridlmm. Upgrade to resume it.")
    if not is_sound(run):
        raise damaged_root(store)
    if run["format_version"] < FORMAT_VERSION and not run["complete"]:
        raise _another_run(store, ["it was started by an older gridlmm, in another format"])


def _another_run(store: Folder, differences: Sequence[str]) -> InputError:
    return InputError(
        f"This is not the run that {store.location} was started with: {'; '.join(differences[:8])}. Resume it as "
        "it was, or start again: with another output.path, or with output.overwrite=true in place of resume=true."
    )


def _require_repairable(store: Folder, fault: str, differences: Sequence[str], *, overwrite: bool) -> None:
    """A damaged store is replaced unasked only by the same figures, and where nothing else would be lost."""
    added = additions_to(store)
    if not overwrite and (differences or added):
        reason = differences[0] if differences else f"{added[0]} in it would be lost"
        raise InputError(f"{fault} It is not made again, as {reason}. Add output.overwrite=true to replace it.")


def _started(folder: Folder) -> dict[str, Any] | None:
    """Format 1 consolidated its root last, so a store without that was cut short before it had any result."""
    metadata = root_metadata(folder)
    if metadata is None:
        return None
    attributes = {"complete": False, **metadata["attributes"]}
    whole = attributes["complete"] or metadata.get("consolidated_metadata")
    return attributes if whole or attributes["format_version"] > 1 else None


def _require_free(store: Folder) -> None:
    """Nothing, an empty folder, or what a launch left before its store had begun."""
    if store.is_local:
        nearest = next(path for path in (Path(store.location), *Path(store.location).parents) if os.path.lexists(path))
        if not nearest.is_dir():
            what = "exists and is not a gridlmm store" if nearest == Path(store.location) else "is not a folder"
            raise InputError(f"output.path: {nearest} {what}. Choose another path.")
        if not os.access(nearest, os.W_OK | os.X_OK):
            raise InputError(f"output.path: the folder {nearest} cannot be written. Choose another path.")
    names = {name for name in store.names() - {WORK} if not (name.startswith("zarr.") and name.endswith(".partial"))}
    foreign = names or any(not name.startswith(PREFIX) for name in store.names(WORK))
    if foreign and not root_metadata(store):
        if has_lost_its_root(store):
            raise damaged_root(store)
        raise InputError(f"output.path: {store.location} exists and is not a gridlmm store. Choose another path.")


@contextlib.contextmanager
def _as_mistake(place: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"output.path: {place} cannot be written: {error.strerror or error}.") from None


@contextlib.contextmanager
def claim(store: Folder | None, outputs: str = "outputs") -> Iterator[Folder]:
    """Hold `store`, or a new one under `outputs`. If no run has begun in it by the end, nothing is left."""
    with contextlib.ExitStack() as stack:
        with _as_mistake(store.location if store else os.path.abspath(outputs)):
            if store is None or store.is_local:
                stack.callback(_remove_if_empty, _absent(Path(store.location if store else outputs)))
            if store is None:
                store = _new_default(outputs)
                stack.callback(_remove_if_empty, [Path(store.location)])
            held = stack.enter_context(lease(store))
            _drop_damaged_replacement(held)
            _install(held)
        yield held


def _absent(path: Path) -> list[Path]:
    return [each for each in (path, *path.parents) if not os.path.lexists(each)]


def _remove_if_empty(paths: Sequence[Path]) -> None:
    for path in paths:
        with contextlib.suppress(OSError):
            path.rmdir()


def dated_names(folder: str, ending: str) -> Iterator[Path]:
    """For a result with no `output.path`. Several launches may start in one second."""
    stamp = f"{datetime.datetime.now():%Y-%m-%d_%H-%M-%S}"
    return (Path(folder, f"{stamp}{'' if attempt == 1 else f'_{attempt}'}{ending}") for attempt in count(1))


def _new_default(outputs: str) -> Folder:
    for path in dated_names(outputs, ".zarr"):
        try:
            path.mkdir(parents=True)
        except FileExistsError:
            if not path.parent.is_dir():
                raise
        else:
            return Folder.at(path)
    raise AssertionError


@contextlib.contextmanager
def beginning(held: Folder, target: Target) -> Iterator[None]:
    """Clear the way for a new template, and clear it again if the template is not finished."""
    working = target.working(held)
    _clear(held, target)
    try:
        with working.reaching():
            yield
    except BaseException:
        with contextlib.suppress(OSError, InputError):
            _clear(held, target)
        raise


def _clear(held: Folder, target: Target) -> None:
    if target.replaces:
        held.discard(f"{REPLACEMENT}/{ROOT}")
        held.discard(REPLACEMENT)
        return
    # The root goes last, as it is what shows the rest to be ours.
    if names := held.names() - {WORK}:
        held.discard(*names - {ROOT})
        _tidy(held)
        held.discard(ROOT)


def finish(held: Folder) -> None:
    """Put a complete store in its place, and remove what was kept for resuming."""
    _install(held)
    _tidy(held)


def _drop_damaged_replacement(held: Folder) -> None:
    """One that an earlier launch completed, and that would now take the place of a sound store."""
    new = held.inside(REPLACEMENT)
    if all((found := _started(each)) and found["complete"] for each in (held, new)):
        with contextlib.suppress(DamagedFile):
            if not damage_in(new):
                return
        held.discard(f"{REPLACEMENT}/{ROOT}")


def _install(held: Folder) -> None:
    """Let a complete replacement take the old store's place. In between, the store says that it is incomplete."""
    new = held.inside(REPLACEMENT)
    metadata = root_metadata(new)
    if not metadata or not metadata["attributes"].get("complete") or not is_sound(metadata["attributes"]):
        return
    arrays = set(metadata["consolidated_metadata"]["metadata"])
    write_root(held, metadata, complete=False)
    held.discard(*held.names() - arrays - {WORK, ROOT})
    held.take(new, arrays)
    write_root(held, metadata, complete=True)
    new.discard(ROOT)
    _tidy(held)


def _tidy(held: Folder) -> None:
    work = held.inside(WORK)
    work.remove(*(name for name in work.names() if not name.startswith(PREFIX)))
