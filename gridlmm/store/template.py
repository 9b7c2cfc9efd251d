"""The empty store: every array's description, the coordinates, and what is known before the run."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np
import zarr
from zarr.codecs import BloscCodec, BytesCodec, Crc32cCodec, ShardingCodec, TransposeCodec, ZstdCodec
from zarr.storage import MemoryStore

from gridlmm.process_wide import passing_over
from gridlmm.store.folder import Folder
from gridlmm.store.layout import COMPRESSED, Layout
from gridlmm.store.manifest import Manifest, description_digest
from gridlmm.store.seals import Seals, seal_of
from gridlmm.store.state import FORMAT_VERSION, ROOT, root_text, write_root
from gridlmm.store.variables import COORDINATES, VARIABLES

_NAN = "AAAAAAAA+H8="  # as xarray writes a float's fill value


@dataclass(frozen=True, eq=False)
class Contents:
    """`coordinates` maps a name to its dimensions and values. `given` has the variables known in advance."""

    coordinates: Mapping[str, tuple[tuple[str, ...], np.ndarray]]
    given: Mapping[str, np.ndarray]
    attributes: Mapping[str, Any]
    currency: str = "currency"  # the unit of amounts


@dataclass(frozen=True, eq=False)
class Template:
    """`root` is the root's description, which repeats every array's, and `files` has all the others."""

    root: dict[str, Any]
    files: Mapping[str, bytes]

    def write(self, folder: Folder) -> None:
        """The root goes first, as it shows the rest to be ours."""
        write_root(folder, self.root)
        folder.for_each(lambda name: folder.write(name, [self.files[name]]), self.files)

    def mend(self, folder: Folder) -> None:
        """Write again what a stopped run lacks of it."""

        def differs(name: str, data: bytes) -> bool:
            return not folder.exists(name) or folder.read(name) != data

        if differs(ROOT, root_text(self.root)):
            write_root(folder, self.root)
        stale = folder.for_each(lambda name: differs(name, self.files[name]), self.files)
        folder.for_each(lambda name: folder.write(name, [self.files[name]]), compress(self.files, stale))

    def complete(self, folder: Folder, written: Seals) -> None:
        """`written` has the seals of the workers' files."""
        described = self.root["consolidated_metadata"]["metadata"]
        own = {name: seal_of(data) for name, data in self.files.items() if not name.endswith(ROOT)}
        manifest = Manifest({name: description_digest(each) for name, each in described.items()}, own | written)
        write_root(folder, self.root, manifest_sha256=manifest.write(folder), complete=True)


def build(layout: Layout, contents: Contents) -> Template:
    """In memory, as Zarr's own stores take a path for a pattern, and know nothing of a lease."""
    attributes = {"format_version": FORMAT_VERSION, "complete": False, **contents.attributes}
    buffers: dict[str, Any] = {}
    root = zarr.open_group(MemoryStore(buffers), mode="w", zarr_format=3, attributes=attributes)
    labels = {name: dims for name, (dims, _) in contents.coordinates.items() if dims != (name,)}

    def describe(name: str) -> dict[str, Any]:
        variable = VARIABLES[name]
        described = {"long_name": variable.long_name, "units": variable.units.replace("currency", contents.currency)}
        if own := [label for label, dims in labels.items() if set(dims) <= set(variable.dims)]:
            described["coordinates"] = " ".join(own)
        return {"name": name, "dimension_names": variable.dims, "attributes": described}

    for name, (dims, values) in contents.coordinates.items():
        long_name, units = COORDINATES.get(name, (name.replace("_", " "), None))
        described = {"long_name": long_name} | ({"units": units} if units else {})
        if values.dtype.kind == "M":
            values = np.where(np.isnat(values), np.nan, values.astype("datetime64[D]").astype(np.int64))
            described |= {
                "units": "days since 1970-01-01",
                "calendar": "proleptic_gregorian",
                "_FillValue": _NAN,
            }
        _write(root, values, name=name, dimension_names=dims, attributes=described)
    for name, values in contents.given.items():
        _write(root, values, **describe(name))
    for name in layout.variables:
        chunks, shards = layout.chunks(name)
        serializer: BytesCodec | ShardingCodec = BytesCodec(endian="little")
        if shards:
            order = (*range(len(chunks) - 2), len(chunks) - 1, len(chunks) - 2)
            codecs: list[Any] = [TransposeCodec(order=order), serializer]
            if name in COMPRESSED:
                codecs.append(BloscCodec(cname="lz4", clevel=1, shuffle="noshuffle", typesize=4))
            index_codecs: list[Any] = [BytesCodec(endian="little"), Crc32cCodec()]
            serializer = ShardingCodec(chunk_shape=chunks, codecs=[*codecs, Crc32cCodec()], index_codecs=index_codecs)
        root.create_array(
            **describe(name),
            shape=layout.shape(name),
            dtype=VARIABLES[name].dtype,
            chunks=shards or chunks,
            serializer=serializer,
            compressors=None if shards else Crc32cCodec(),
            fill_value=np.nan,
        )
    with passing_over("Consolidated metadata is currently not part"):
        zarr.consolidate_metadata(root.store)
    files = {name: buffer.to_bytes() for name, buffer in buffers.items()}
    return Template(json.loads(files.pop(ROOT)), files)


def _write(root: zarr.Group, values: np.ndarray, **description: Any) -> None:
    text = values.dtype.kind in "OUT"
    rows = max(4_000_000 // max(values[:1].size, 1), 1)
    chunks = (min(len(values), rows), *values.shape[1:])
    array = root.create_array(
        shape=values.shape,
        dtype=str if text else values.dtype,
        chunks=chunks,
        compressors=[ZstdCodec(), Crc32cCodec()],
        **description,
    )
    array[...] = values.astype(object) if text else values
