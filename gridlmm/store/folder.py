"""A store's files, on a local disk or behind an fsspec URL. A file is either whole or absent.

Paths are literal. fsspec takes one for a pattern in `rm` and `copy`, and for a chain of URLs at `::`.
"""

import contextlib
import glob
import os
import shutil
import uuid
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self, TypeVar

from gridlmm.credentials import redacted
from gridlmm.errors import InputError
from gridlmm.libraries import on_first_use

fsspec = on_first_use("fsspec")

WORK = "_work"  # what an unfinished run keeps so that it can resume
OWNER = "owner"  # in a lease's folder, for as long as its launch may write

_REQUESTS_AT_ONCE = 8

Outcome = TypeVar("Outcome")


class StorageError(InputError):
    """A disk or an object store failed, which may well pass."""


@dataclass(frozen=True)
class Folder:
    """`location` is an absolute path or a URL. `options` go to fsspec, and may hold credentials.

    `lease` is the folder of the launch that writes. Once that is gone every write fails, so that a worker which
    outlives its launch cannot touch what another launch has put at the same path. `run` marks the checkpoints, and
    stays the same when a run is resumed.
    """

    location: str
    options: Mapping[str, Any] = field(default_factory=dict, repr=False)
    lease: str | None = None
    run: str = ""

    @classmethod
    def at(cls, path: str | os.PathLike[str], options: Mapping[str, Any] | None = None) -> Self:
        text = os.fspath(path).removeprefix("file://")
        if "://" not in text:
            return cls(os.path.abspath(os.path.expanduser(text)))
        protocol, _, rest = text.partition("://")
        if "@" in rest or "?" in rest:
            raise InputError("A store's URL must not hold credentials. Give them in output.storage_options.")
        if not rest.strip("/"):
            raise InputError(f"{text} names no place. Write it as {protocol}://bucket/study.zarr.")
        _require_protocol(protocol)
        return cls(text.rstrip("/"), dict(options or {}))

    @property
    def is_local(self) -> bool:
        return "://" not in self.location

    @property
    def filesystem(self) -> Any:
        protocol = self.location.partition("://")[0]
        kind, options = fsspec.get_filesystem_class(protocol), dict(self.options)
        options = kind._get_kwargs_from_urls(self.location) | options.pop(protocol, {}) | options
        # Other processes write here too, so a listing must never come from a cache.
        return kind(**options | {"use_listings_cache": False})

    def for_each(self, action: Callable[[str], Outcome], names: Iterable[str]) -> list[Outcome]:
        """An object store is slow to answer, but answers many at once."""
        if self.is_local:
            return [action(name) for name in names]
        with ThreadPoolExecutor(_REQUESTS_AT_ONCE) as threads:
            return list(threads.map(action, names))

    def inside(self, name: str) -> Self:
        return replace(self, location=self.path(name))

    def path(self, name: str = "") -> str:
        return f"{self.location}/{name}" if name else self.location

    def holds(self, other: "Folder") -> bool:
        """Whether `other` is this folder or lies in it, by whatever links."""
        outer, inner = (os.path.realpath(f.location) if f.is_local else f.location for f in (self, other))
        return f"{inner}/".startswith(f"{outer.rstrip('/')}/")

    @contextlib.contextmanager
    def reaching(self, *expected: type[Exception]) -> Iterator[None]:
        """Turn the many errors of an object store's libraries into one, with no credentials in it."""
        try:
            yield
        except Exception as error:
            if self.is_local or isinstance(error, (InputError, *expected)):
                raise
            reason = redacted(f"{type(error).__name__}: {error}", self.options).rstrip(".")
            raise StorageError(
                f"{self.location} cannot be used ({reason}). Check the bucket, the credentials and "
                "output.storage_options."
            ) from None

    def write(self, name: str, parts: Iterable[bytes | memoryview], *, durable: bool = False) -> None:
        """A `durable` file is on the device before it takes its name."""
        if not self.is_local:
            with self.reaching():
                self._require_lease()
                self.filesystem.pipe_file(self.path(name), b"".join(parts))
            return
        # Drafts lie in the lease's folder: a kill leaves nothing among the chunks, and a lost lease no way in.
        draft = Path(self.lease or self.path(WORK), f"{uuid.uuid4().hex}.partial")
        try:
            with draft.open("wb") as file:
                file.writelines(parts)
                if durable:
                    file.flush()
                    os.fsync(file.fileno())
            Path(self.path(name)).parent.mkdir(parents=True, exist_ok=True)
            draft.replace(self.path(name))
        except BaseException:
            with contextlib.suppress(OSError):
                draft.unlink()
            self._require_lease()
            raise

    def has_lease(self) -> bool:
        if self.lease is None:
            return True
        if self.is_local:
            return os.path.exists(f"{self.lease}/{OWNER}")
        return replace(self, location=self.lease).exists(OWNER)

    def _require_lease(self) -> None:
        if not self.has_lease():
            raise InputError(f"{self.location} was removed or taken over by another launch while this one wrote it.")

    def read(self, name: str, start: int = 0, stop: int | None = None) -> bytes:
        """As a slice would: a negative `start` counts from the end, and there is nothing beyond the end."""
        if not self.is_local:
            with self.reaching(FileNotFoundError):
                try:
                    return bytes(self.filesystem.cat_file(self.path(name), start=start or None, end=stop))
                except OSError as error:
                    if "not satisfiable" not in str(error):
                        raise
                    return b""
        with open(self.path(name), "rb") as file:
            start, stop, _ = slice(start, stop).indices(os.fstat(file.fileno()).st_size)
            file.seek(start)
            return file.read(max(stop - start, 0))

    def sizes(self, name: str = "") -> dict[str, int]:
        """Of every file below a folder, by its name in this one."""
        if self.is_local:
            walk = os.walk(self.path(name), followlinks=True)
            files = (os.path.join(parent, file) for parent, _, files in walk for file in files)
            return {
                file.removeprefix(f"{self.location}/"): os.path.getsize(file) for file in filter(os.path.exists, files)
            }
        with self.reaching():
            prefix, found = (
                f"{self.filesystem._strip_protocol(self.location)}/",
                self.filesystem.find(self.path(name), detail=True),
            )
        return {file.removeprefix(prefix): details["size"] for file, details in found.items()}

    def exists(self, name: str = "") -> bool:
        if self.is_local:
            return os.path.lexists(self.path(name))
        with self.reaching():
            return bool(self.filesystem.exists(self.path(name)))

    def names(self, name: str = "") -> set[str]:
        """What lies directly in a folder; nothing if it is absent. A file lists its own name on an object store."""
        try:
            if self.is_local:
                return set(os.listdir(self.path(name)))
            with self.reaching(FileNotFoundError):
                return {path.rsplit("/", 1)[-1] for path in self.filesystem.ls(self.path(name), detail=False)} - {""}
        except (FileNotFoundError, NotADirectoryError):
            return set()

    def remove(self, *names: str) -> None:
        """Remove files, and folders with all that is in them."""
        if not self.is_local:
            with self.reaching():
                paths = [self.path(file) for file in self._files(names)]
                if any(map(glob.has_magic, paths)):
                    self.for_each(self.filesystem.rm_file, paths)
                elif paths:
                    self.filesystem.rm(paths)  # a thousand to a request
            return
        for path in map(self.path, names):
            if os.path.isdir(path) and not os.path.islink(path):
                shutil.rmtree(path, ignore_errors=True)
            else:
                Path(path).unlink(missing_ok=True)

    def _files(self, names: Collection[str]) -> list[str]:
        """The objects with these names or below them, from one listing. Several names must lie directly in here."""
        if not names:
            return []
        wanted = set(names)
        if len(wanted) == 1:
            return list(self.sizes(*wanted))
        return [file for file in self.sizes() if file.partition("/")[0] in wanted]

    def discard(self, *names: str) -> None:
        """As `remove`, but on a disk each is gone in one step, and its space is freed with the lease."""
        self._require_lease()
        if not self.is_local or not self.lease:
            self.remove(*names)
            return
        for name in names:
            with contextlib.suppress(FileNotFoundError):
                os.rename(self.path(name), f"{self.lease}/{uuid.uuid4().hex}")

    def take(self, source: "Folder", names: Collection[str]) -> None:
        """Put `source`'s folders of these names in place of ours. It may be done again after a kill."""
        if self.is_local:
            for name in filter(source.exists, names):
                self.discard(name)
                os.rename(source.path(name), self.path(name))
            return
        self.discard(*names)
        with self.reaching():
            self.for_each(
                lambda file: self.filesystem.cp_file(source.path(file), self.path(file)), source._files(names)
            )


def _require_protocol(protocol: str) -> None:
    try:
        fsspec.get_filesystem_class(protocol)
    except ImportError as error:
        needs = 's3fs. Install gridlmm with its s3 extra: pip install ".[s3]"' if protocol in ("s3", "s3a") else None
        raise InputError(f"{protocol}:// needs {needs or f'another package: {error}'}.") from None
    except ValueError:
        raise InputError(f"{protocol}:// is no kind of storage that fsspec knows. Use a path, or s3://.") from None
