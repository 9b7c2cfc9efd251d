"""What a finished store must hold: the seal of each file of data, and a digest of each array's description.

The root's attributes have the manifest's digest, and a digest of their own.
"""

import json
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass
from hashlib import sha256
from typing import Any, Self

from gridlmm.store.folder import WORK, Folder
from gridlmm.store.seals import DamagedFile, Seals, damaged, digest, read_present, verify_all
from gridlmm.store.state import MANIFEST, OWN_ATTRIBUTES, ROOT, complete_metadata
from gridlmm.store.variables import CUBES, NAMES

# Those of an array's attributes that decide how xarray reads its numbers
_ATTRIBUTES = ("units", "calendar", "_FillValue", "missing_value", "scale_factor", "add_offset")
_WRITTEN = {"long_name", "coordinates", *_ATTRIBUTES}
_ROOT_KEYS = {"zarr_format", "node_type", "attributes", "consolidated_metadata"}


def description_digest(description: Mapping[str, Any]) -> str:
    read_by = {"storage_transformers": [], **description, "attributes": None}
    return digest([read_by, *map(description["attributes"].get, _ATTRIBUTES)])


@dataclass(frozen=True)
class Manifest:
    arrays: dict[str, str]
    files: Seals

    def write(self, folder: Folder) -> str:
        """It gives the digest for the root to keep."""
        text = json.dumps(asdict(self), sort_keys=True, indent=0).encode()
        folder.write(MANIFEST, [text])
        return sha256(text).hexdigest()

    @classmethod
    def read(cls, folder: Folder, expected: str) -> Self:
        text = read_present(folder, MANIFEST)
        if sha256(text).hexdigest() != expected:
            raise damaged(folder, MANIFEST)
        return cls(**json.loads(text))

    def require_described(self, folder: Folder, descriptions: Mapping[str, Any]) -> None:
        """`descriptions` are those in the root, which are all that a reader uses."""
        for name in self.arrays:
            is_removed = name in CUBES and name not in descriptions and not folder.exists(name)  # to free the space
            if not is_removed and not self._describes(name, descriptions.get(name)):
                raise damaged(folder, ROOT, f"no longer describes {name} as it was written")

    def _describes(self, name: str, description: Any) -> bool:
        try:
            return description_digest(description) == self.arrays[name]
        except (KeyError, TypeError, AttributeError):
            return False

    def verify(self, folder: Folder) -> None:
        """Read every file but the root."""

        def verify_description(name: str) -> None:
            if not self._describes(name, _own_description(folder, name)):
                raise damaged(folder, f"{name}/{ROOT}")

        folder.for_each(verify_description, self.arrays)
        verify_all(folder, self.files)


def damage_in(store: Folder) -> str | None:
    """Read all of a complete store, and say what is wrong with the first damaged file. Format 1 cannot tell."""
    metadata = complete_metadata(store)
    if "manifest_sha256" not in metadata["attributes"]:
        return None
    try:
        manifest = Manifest.read(store, metadata["attributes"]["manifest_sha256"])
        manifest.require_described(store, descriptions_in(store, metadata))
        manifest.verify(store)
    except DamagedFile as error:
        return error.fault
    return None


def _own_description(folder: Folder, array: str) -> Any:
    try:
        return json.loads(read_present(folder, f"{array}/{ROOT}"))
    except (json.JSONDecodeError, UnicodeDecodeError):
        raise damaged(folder, f"{array}/{ROOT}") from None


def descriptions_in(folder: Folder, root: Mapping[str, Any]) -> dict[str, Any]:
    """Each array's, from the root. Another program may have written that again without them."""
    if root.keys() - _ROOT_KEYS or (root.get("zarr_format"), root.get("node_type")) != (3, "group"):
        raise damaged(folder, ROOT)
    if (listed := root.get("consolidated_metadata")) is None:
        return {name: _own_description(folder, name) for name in folder.names() if folder.exists(f"{name}/{ROOT}")}
    described = listed.get("metadata") if isinstance(listed, dict) else None
    if not isinstance(described, dict) or listed != {"kind": "inline", "must_understand": False, "metadata": described}:
        raise damaged(folder, ROOT)
    return described


def is_own(array: str, attributes: Mapping[str, Any]) -> bool:
    return array in NAMES or array in attributes["sweep"]


def additions_to(store: Folder) -> list[str]:
    """The attributes, variables and files that someone has added to a complete store."""
    root = complete_metadata(store)
    added = [
        f"the attribute {name}" for name in root["attributes"].keys() - {*OWN_ATTRIBUTES, "origin", "attributes_sha256"}
    ]
    for file in store.sizes().keys() - {ROOT, MANIFEST}:
        array, _, rest = file.partition("/")
        if array != WORK and not (is_own(array, root["attributes"]) and re.fullmatch(r"zarr\.json|c(/\d+)*", rest)):
            added.append(file if is_own(array, root["attributes"]) else array)
        elif rest == ROOT:
            with suppress(DamagedFile, KeyError, TypeError, AttributeError):
                own = _own_description(store, array)["attributes"].keys() - _WRITTEN
                added += [f"the attribute {name} of {array}" for name in own]
    return sorted(added)
