"""What lies at a path: nothing, something foreign, or a store that is complete or not."""

import json
from typing import Any

from gridlmm.errors import InputError
from gridlmm.store.folder import Folder, StorageError

FORMAT_VERSION = 1
ROOT = "zarr.json"


def root_metadata(folder: Folder) -> dict[str, Any] | None:
    """The root's description, if this is a gridlmm store of any version."""
    try:
        metadata = json.loads(folder.read(ROOT))
        attributes = metadata["attributes"]
        ours = isinstance(attributes["format_version"], int) and "gridlmm" in attributes["versions"]
    except StorageError:
        raise  # an outage must not pass for an empty place
    except (FileNotFoundError, NotADirectoryError, IsADirectoryError, ValueError, KeyError, TypeError):
        return None
    return dict(metadata) if ours else None


def complete_attributes(folder: Folder, key: str = "") -> dict[str, Any]:
    """The root attributes of a finished store that this version can read."""
    name = f"{key}={folder.location}" if key else folder.location
    try:
        metadata = root_metadata(folder)
    except OSError as error:
        raise InputError(f"{name} cannot be read: {error.strerror}.") from None
    if metadata is None:
        raise InputError(f"{name} is not a gridlmm store." if folder.exists() else f"{name} does not exist.")
    attributes: dict[str, Any] = metadata["attributes"]
    if attributes["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{name} has format version {attributes['format_version']}, which is newer than this gridlmm's "
            f"({FORMAT_VERSION}). Upgrade gridlmm."
        )
    if attributes.get("complete") is not True:
        raise InputError(f"{name} is incomplete: its run is going on, or has stopped. Finish it with resume=true.")
    return attributes


def mark_complete(folder: Folder) -> None:
    write_root(folder, json.loads(folder.read(ROOT)), complete=True)


def write_root(folder: Folder, metadata: dict[str, Any], *, complete: bool) -> None:
    marked = metadata | {"attributes": metadata["attributes"] | {"complete": complete}}
    folder.write(ROOT, [json.dumps(marked, indent=1).encode()])
