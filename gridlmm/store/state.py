"""What lies at a path: nothing, something foreign, or a store that is complete or not."""

import json
from collections.abc import Mapping
from typing import Any

from gridlmm.errors import InputError
from gridlmm.store.folder import Folder, StorageError
from gridlmm.store.seals import DamagedFile, digest

FORMAT_VERSION = 2
ROOT = "zarr.json"
MANIFEST = "parameter/manifest.json"  # Zarr passes over a file inside an array, and every store has this array

OWN_ATTRIBUTES = (
    *("format_version", "complete", "task", "config", "sweep", "sweep_sha256"),
    *("inputs", "versions", "cuts", "manifest_sha256"),
)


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


def _digest(attributes: Mapping[str, Any]) -> str:
    """A user may add attributes of their own."""
    origin = [attributes["origin"]] if "origin" in attributes else []
    return digest([*(attributes.get(name) for name in OWN_ATTRIBUTES), *origin])


def is_sound(attributes: Mapping[str, Any]) -> bool:
    """Whether a root's attributes are those that were written, as far as its format can tell."""
    if attributes["format_version"] == 1 and "attributes_sha256" not in attributes:
        return True
    return attributes.get("attributes_sha256") == _digest(attributes)


def damaged_root(folder: Folder) -> DamagedFile:
    return DamagedFile(
        f"The store is damaged: {folder.path(ROOT)} is missing, or is not what was written.",
        "Restore it from a copy, or remove the store and run it again.",
    )


def has_lost_its_root(folder: Folder) -> bool:
    """For a folder that `root_metadata` does not know."""
    return folder.exists(f"calibration_outline/{ROOT}")


def complete_metadata(folder: Folder, key: str = "") -> dict[str, Any]:
    """The root's description of a finished store that this version can read."""
    name = f"{key}={folder.location}" if key else folder.location
    try:
        metadata = root_metadata(folder)
    except OSError as error:
        raise InputError(f"{name} cannot be read: {error.strerror}.") from None
    if metadata is None:
        if has_lost_its_root(folder):
            raise damaged_root(folder)
        raise InputError(f"{name} is not a gridlmm store." if folder.exists() else f"{name} does not exist.")
    attributes = metadata["attributes"]
    if attributes["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{name} has format version {attributes['format_version']}, which is newer than this gridlmm's "
            f"({FORMAT_VERSION}). Upgrade gridlmm."
        )
    if attributes.get("complete") is False:
        raise InputError(f"{name} is incomplete: its run is going on, or has stopped. Finish it with resume=true.")
    if attributes.get("complete") is not True or not is_sound(attributes):
        raise damaged_root(folder)
    return metadata


def root_text(metadata: Mapping[str, Any], **changes: Any) -> bytes:
    """`changes` are to the attributes."""
    attributes = metadata["attributes"] | changes
    if attributes["format_version"] > 1:
        attributes["attributes_sha256"] = _digest(attributes)
    return json.dumps({**metadata, "attributes": attributes}, indent=1).encode()


def write_root(folder: Folder, metadata: Mapping[str, Any], **changes: Any) -> None:
    # All else can be made again after a power cut, but only this says what to make.
    folder.write(ROOT, [root_text(metadata, **changes)], durable=True)
