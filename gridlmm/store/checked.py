"""A finished store as Zarr may see it: only the codecs that gridlmm writes, and no byte that was not checked."""

import asyncio
import json
import re
from collections.abc import AsyncIterator, Iterable, Iterator, Mapping
from typing import Any

from zarr.abc.store import ByteRequest, OffsetByteRequest, RangeByteRequest, Store
from zarr.core.buffer import Buffer, BufferPrototype

from gridlmm.errors import InputError
from gridlmm.store.folder import Folder
from gridlmm.store.manifest import DESCRIBED, Manifest, descriptions_in
from gridlmm.store.seals import damaged, read_present, read_sealed, size_of
from gridlmm.store.state import ROOT, complete_metadata
from gridlmm.store.variables import RESULTS

# A description names the code that reads its array, and some codecs run what they read.
_CODECS = {"bytes", "vlen-utf8", "transpose", "sharding_indexed", "blosc", "zstd", "crc32c"}
_DATA_TYPE = re.compile(r"bool|string|u?int(8|16|32|64)|float(32|64)")
_KEYS = ("zarr_format", "node_type", "attributes", *DESCRIBED)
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
        try:
            self.arrays = {name: each for name, each in described.items() if "/" not in name and "shape" in each}
            foreign = [part for each in self.arrays.values() for part in _foreign_parts(each)]
        except (KeyError, TypeError, AttributeError):
            raise damaged(folder, ROOT) from None
        if foreign or metadata.get("zarr_format") != 3:
            raise InputError(
                f"{folder.path(ROOT)} names {foreign[0] if foreign else 'a Zarr format'}, which gridlmm does not write "
                "and will not read. The store is damaged, or another program has changed it."
            )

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
                raise damaged(self.folder, name, "is missing")
            if not sizes[name] or (manifest and sizes[name] != size_of(manifest.files[name])):
                raise damaged(self.folder, name, "has the wrong size")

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
        if array not in RESULTS and not self.folder.exists(name):
            return None
        if not (data := read_present(self.folder, name, span.start or 0, span.stop)):
            raise damaged(self.folder, name, "is cut short")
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


def _foreign_parts(description: Mapping[str, Any]) -> Iterator[str]:
    if (description["zarr_format"], description["node_type"]) != (3, "array"):
        yield "a Zarr format"
        return
    if not _DATA_TYPE.fullmatch(str(description["data_type"])):
        yield f"the data type {description['data_type']}"
    if description.get("storage_transformers") or description["chunk_key_encoding"]["name"] != "default":
        yield "a way to find chunks"
    yield from (f"the codec {name}" for name in _codec_names(description["codecs"]) if name not in _CODECS)


def _codec_names(codecs: Iterable[Mapping[str, Any]]) -> Iterator[str]:
    for codec in codecs:
        yield codec["name"]
        for inner in ("codecs", "index_codecs"):
            yield from _codec_names(codec.get("configuration", {}).get(inner, ()))
