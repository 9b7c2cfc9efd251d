"""A store's files, on a local disk or behind an fsspec URL. A file is either whole or absent."""

import os
import shutil
import uuid
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

from gridlmm.errors import InputError

WORK = "_work"  # what an unfinished run keeps so that it can resume


@dataclass(frozen=True)
class Folder:
    """`location` is an absolute path or a URL. `options` go to fsspec, and may hold credentials."""

    location: str
    options: Mapping[str, Any] = field(default_factory=dict, repr=False)

    @classmethod
    def at(cls, path: str | os.PathLike[str], options: Mapping[str, Any] | None = None) -> Self:
        text = os.fspath(path).removeprefix("file://")
        if "://" not in text:
            return cls(os.path.abspath(os.path.expanduser(text)))
        if "@" in text.split("/")[2] or "?" in text:
            raise InputError("A store's URL must not hold credentials. Give them in output.storage_options.")
        return cls(text.rstrip("/"), dict(options or {}))

    @property
    def is_local(self) -> bool:
        return "://" not in self.location

    @property
    def filesystem(self) -> Any:
        import fsspec

        return fsspec.core.url_to_fs(self.location, **self.options)[0]

    def beside(self, suffix: str) -> Self:
        return replace(self, location=self.location + suffix)

    def path(self, name: str = "") -> str:
        return f"{self.location}/{name}" if name else self.location

    def write(self, name: str, parts: Iterable[bytes | memoryview]) -> None:
        if not self.is_local:
            self.filesystem.pipe_file(self.path(name), b"".join(parts))
            return
        # Drafts stay in the work folder, so that a kill leaves nothing among the chunks.
        draft = Path(self.path(WORK), f"{uuid.uuid4().hex}.partial")
        try:
            with draft.open("wb") as file:
                file.writelines(parts)
            Path(self.path(name)).parent.mkdir(parents=True, exist_ok=True)
            draft.replace(self.path(name))
        except BaseException:
            draft.unlink(missing_ok=True)
            raise

    def read(self, name: str, start: int = 0, stop: int | None = None) -> bytes:
        if not self.is_local:
            return bytes(self.filesystem.cat_file(self.path(name), start or None, stop))
        with open(self.path(name), "rb") as file:
            file.seek(start)
            return file.read(-1 if stop is None else stop - start)

    def exists(self, name: str = "") -> bool:
        if self.is_local:
            return os.path.lexists(self.path(name))
        self.filesystem.invalidate_cache()
        return bool(self.filesystem.exists(self.path(name)))

    def names(self, name: str = "") -> set[str]:
        """What lies directly in a folder; nothing if it is absent."""
        try:
            if self.is_local:
                return set(os.listdir(self.path(name)))
            self.filesystem.invalidate_cache()
            return {path.rsplit("/", 1)[-1] for path in self.filesystem.ls(self.path(name), detail=False)}
        except FileNotFoundError:
            return set()

    def remove(self, name: str = "") -> None:
        """Remove a folder with all that is in it."""
        if self.is_local:
            shutil.rmtree(self.path(name), ignore_errors=True)
        elif self.exists(name):
            self.filesystem.rm(self.path(name), recursive=True)

    def zarr_arguments(self) -> dict[str, Any]:
        return {"store": self.location, "storage_options": dict(self.options) or None}
