"""What a finished store must hold: the seal of each file of data, and a digest of each array's description.

The root's attributes have the manifest's digest, and a digest of their own.
"""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from hashlib import sha256
from typing import Any, Self

from gridlmm.store.folder import Folder
from gridlmm.store.seals import DamagedFile, Seals, damaged, digest, read_present, verify_all
from gridlmm.store.state import MANIFEST, ROOT, complete_metadata, root_metadata

# What decides how an array's bytes are read. Other tools may add to a description, or lay it out again.
DESCRIBED = ("shape", "data_type", "chunk_grid", "chunk_key_encoding", "fill_value", "codecs", "dimension_names")
_ATTRIBUTES = ("units", "calendar", "_FillValue", "missing_value", "scale_factor", "add_offset")


def description_digest(description: Mapping[str, Any]) -> str:
    attributes = description["attributes"]
    return digest([*map(description.get, DESCRIBED), *map(attributes.get, _ATTRIBUTES)])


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
            if not self._describes(name, descriptions.get(name)):
                raise damaged(folder, ROOT, f"no longer describes {name} as it was written")

    def _describes(self, name: str, description: Any) -> bool:
        try:
            return description_digest(description) == self.arrays[name]
        except (KeyError, TypeError, AttributeError):
            return False

    def verify(self, folder: Folder) -> None:
        """Read every file but the root."""

        def verify_description(name: str) -> None:
            try:
                description = json.loads(read_present(folder, f"{name}/{ROOT}"))
            except (json.JSONDecodeError, UnicodeDecodeError):
                description = None
            if not self._describes(name, description):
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


def descriptions_in(folder: Folder, root: Mapping[str, Any]) -> dict[str, Any]:
    try:
        return dict(root["consolidated_metadata"]["metadata"])
    except (KeyError, TypeError, ValueError):
        raise damaged(folder, ROOT) from None


def own_arrays(store: Folder) -> set[str]:
    """Those that gridlmm wrote, by the manifest, or by the root where there is no sound one."""
    root = root_metadata(store) or {"attributes": {}}
    try:
        return set(Manifest.read(store, root["attributes"].get("manifest_sha256", "")).arrays)
    except DamagedFile:
        return set(descriptions_in(store, root))
