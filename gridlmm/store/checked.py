"""A finished store as Zarr may see it: only the codecs that gridlmm writes, and no byte that was not checked."""

import asyncio
import json
import logging
import re
from collections.abc import AsyncIterator, Iterable, Iterator, Mapping
from typing import Any

from zarr.abc.store import ByteRequest, OffsetByteRequest, RangeByteRequest, Store
from zarr.core.buffer import Buffer, BufferPrototype

from gridlmm.errors import InputError
from gridlmm.store.folder import Folder
from gridlmm.store.manifest import Manifest, descriptions_in, is_own
from gridlmm.store.seals import DamagedFile, damaged, read_present, read_sealed, size_of
from gridlmm.store.state import ROOT, complete_metadata
from gridlmm.store.variables import CUBES, RESULTS

log = logging.getLogger(__name__)

# A description names the code that reads its array, and some codecs run what they read.
_CODECS = {"bytes", "vlen-utf8", "transpose", "sharding_indexed", "blosc", "zstd", "crc32c"}
_DATA_TYPE = re.compile(r"bool|string|u?int(8|16|32|64)|float(16|32|64)|complex(64|128)")
_KEYS = (
    *("zarr_format", "node_type", "attributes", "shape", "data_type", "chunk_grid", "chunk_key_encoding"),
    *("fill_value", "codecs", "dimension_names"),
)
_NEVER_EMPTY = {
    *RESULTS,
    *("time", "valuation_time", "level", "netting_set", "trade", "paths", "tenor_time"),
    *("simulation_outline", "calibration_outline"),
}
_MANIFESTS_KEPT = 4

_manifests: dict[str, Manifest] = {}  # by digest: each of a lazy dataset's tasks brings its own copy of the store


class CheckedStore(Store):
    """`key` is the config key that named the store, for messages. Format 1 has no manifest to check against."""

    supports_writes = supports_deletes = supports_partial_writes = False
    supports_listing = True

    def __init__(self, folder: Folder, key: str = "") -> None:
        super().__init__(read_only=True)
        metadata = complete_metadata(folder, key)
        self.folder, self.attributes = folder, metadata["attributes"]
        described = descriptions_in(folder, metadata)
        if "manifest_sha256" in self.attributes:
            self._read_manifest().require_described(folder, described)
        self.arrays: dict[str, Any] = {}
        for name, description in described.items():
            if not (foreign := _foreign_part(description)):
                self.arrays[name] = description
            elif is_own(name, self.attributes):
                raise InputError(
                    f"{folder.path(ROOT)} gives {name} {foreign}, which gridlmm does not write and will not read. "
                    "The store is damaged, or another program has changed it."
                )
            else:
                log.warning(
                    "%s in %s is left out: it has %s, which gridlmm does not read.", name, folder.location, foreign
                )

    def damaged(self, name: str, fault: str = "is not what was written") -> DamagedFile:
        error = damaged(self.folder, name, fault)
        return error if self.manifest else DamagedFile(error.fault, "Restore it from a copy, or run the study again.")

    @property
    def manifest(self) -> Manifest | None:
        if (expected := self.attributes.get("manifest_sha256")) is None:
            return None
        return _manifests.get(expected) or self._read_manifest()

    def _read_manifest(self) -> Manifest:
        expected = self.attributes["manifest_sha256"]
        manifest = _manifests[expected] = Manifest.read(self.folder, expected)
        for old in list(_manifests)[:-_MANIFESTS_KEPT]:
            _manifests.pop(old, None)
        return manifest

    def require_files(self, array: str, names: Iterable[str]) -> None:
        """That these files of an array are there, at their sizes. What is in them is checked as it is read."""
        sizes, manifest = self.folder.sizes(array), self.manifest
        for name in names:
            if name not in sizes:
                raise self.damaged(name, "is missing")
            if not sizes[name] or (manifest and sizes[name] != size_of(manifest.files[name])):
                raise self.damaged(name, "has the wrong size")

    def _root(self) -> bytes:
        arrays = {name: {key: each[key] for key in _KEYS if key in each} for name, each in self.arrays.items()}
        described = {"kind": "inline", "must_understand": False, "metadata": arrays}
        root = {"zarr_format": 3, "node_type": "group", "attributes": self.attributes}
        return json.dumps(root | {"consolidated_metadata": described}).encode()

    def _read(self, name: str, span: slice) -> bytes | memoryview | None:
        """None is a file that was never written, which Zarr takes for the fill value."""
        array, _, rest = name.partition("/")
        if name == ROOT:
            return self._root()[span]
        if array not in self.arrays or rest.partition("/")[0] != "c":
            return None
        if (manifest := self.manifest) and array in manifest.arrays:
            return read_sealed(self.folder, name, manifest.files[name], span) if name in manifest.files else None
        if not self.folder.exists(name):
            # Zarr writes no chunk of zeros, and where simulations differ in size, no piece is written beyond one's end.
            if array in _NEVER_EMPTY or (array in CUBES and self.arrays["simulation"]["shape"] == [1]):
                raise self.damaged(name, "is missing")
            return None
        if not (data := read_present(self.folder, name, span.start or 0, span.stop)):
            raise self.damaged(name, "is cut short")
        return data

    async def get(self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None) -> Buffer | None:
        data = await asyncio.to_thread(self._read, key, _span(byte_range))
        return None if data is None else prototype.buffer.from_bytes(data)

    async def get_partial_values(
        self, prototype: BufferPrototype, key_ranges: Iterable[tuple[str, ByteRequest | None]]
    ) -> list[Buffer | None]:
        return list(await asyncio.gather(*(self.get(key, prototype, span) for key, span in key_ranges)))

    async def exists(self, key: str) -> bool:
        return await asyncio.to_thread(self.folder.exists, key)

    async def set(self, key: str, value: Buffer) -> None:
        self._check_writable()

    async def delete(self, key: str) -> None:
        self._check_writable()

    def list(self) -> AsyncIterator[str]:
        return self.list_prefix("")

    async def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        for name in await asyncio.to_thread(self.folder.sizes, prefix.strip("/")):
            yield name

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        for name in await asyncio.to_thread(self.folder.names, prefix.strip("/")):
            yield name

    def __eq__(self, other: object) -> bool:
        return isinstance(other, CheckedStore) and (self.folder, self.attributes) == (other.folder, other.attributes)

    def __repr__(self) -> str:
        return self.folder.location


def _span(request: ByteRequest | None) -> slice:
    if request is None:
        return slice(None)
    if isinstance(request, RangeByteRequest):
        return slice(request.start, request.end)
    return slice(request.offset if isinstance(request, OffsetByteRequest) else -request.suffix, None)


def _foreign_part(description: Any) -> str | None:
    try:
        if (description["zarr_format"], description["node_type"]) != (3, "array"):
            return "a format"
        if not _DATA_TYPE.fullmatch(str(description["data_type"])):
            return f"the data type {description['data_type']}"
        if description.get("storage_transformers") or description["chunk_key_encoding"]["name"] != "default":
            return "a way to find chunks"
        return next((f"the codec {name}" for name in _codec_names(description["codecs"]) if name not in _CODECS), None)
    except (KeyError, TypeError, AttributeError):
        return "a description"


def _codec_names(codecs: Iterable[Mapping[str, Any]]) -> Iterator[str]:
    for codec in codecs:
        yield codec["name"]
        for inner in ("codecs", "index_codecs"):
            yield from _codec_names(codec.get("configuration", {}).get(inner, ()))
