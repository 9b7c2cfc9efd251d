"""The empty store: every array's description, the coordinates, and what is known before the run."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import zarr
from zarr.codecs import BloscCodec, BytesCodec, ShardingCodec, TransposeCodec

from gridlmm.store.folder import Folder
from gridlmm.store.layout import COMPRESSED, Layout
from gridlmm.store.state import FORMAT_VERSION
from gridlmm.store.variables import COORDINATES, VARIABLES

_NAN = "AAAAAAAA+H8="  # as xarray writes a float's fill value


@dataclass(frozen=True, eq=False)
class Contents:
    """`coordinates` maps a name to its dimensions and values. `given` has the variables known in advance."""

    coordinates: Mapping[str, tuple[tuple[str, ...], np.ndarray]]
    given: Mapping[str, np.ndarray]
    attributes: Mapping[str, Any]


@contextmanager
def _quietly() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata is currently not part")
        warnings.filterwarnings("ignore", "Object at .* is not recognized")
        yield


def create(layout: Layout, contents: Contents) -> None:
    """The root's description is consolidated last, so a store without that was cut short here."""
    attributes = {"format_version": FORMAT_VERSION, "complete": False, **contents.attributes}
    root = zarr.open_group(**layout.folder.zarr_arguments(), mode="a", zarr_format=3, attributes=attributes)
    labels = {name: dims for name, (dims, _) in contents.coordinates.items() if dims != (name,)}

    def describe(name: str) -> dict[str, Any]:
        variable = VARIABLES[name]
        described = {"long_name": variable.long_name, "units": variable.units}
        if own := [label for label, dims in labels.items() if set(dims) <= set(variable.dims)]:
            described["coordinates"] = " ".join(own)
        return {"name": name, "dimension_names": variable.dims, "attributes": described, "overwrite": True}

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
        _write(root, values, name=name, dimension_names=dims, attributes=described, overwrite=True)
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
            serializer = ShardingCodec(chunk_shape=chunks, codecs=codecs, index_codecs=[BytesCodec(endian="little")])
        root.create_array(
            **describe(name),
            shape=layout.shape(name),
            dtype=VARIABLES[name].dtype,
            chunks=shards or chunks,
            serializer=serializer,
            compressors=None,
            fill_value=np.nan,
        )
    with _quietly():
        zarr.consolidate_metadata(root.store)


def _write(root: zarr.Group, values: np.ndarray, **description: Any) -> None:
    text = values.dtype.kind in "OUT"
    rows = max(4_000_000 // max(values[:1].size, 1), 1)
    chunks = (min(len(values), rows), *values.shape[1:])
    array = root.create_array(shape=values.shape, dtype=str if text else values.dtype, chunks=chunks, **description)
    array[...] = values.astype(object) if text else values


def open_root(folder: Folder) -> zarr.Group:
    return zarr.open_group(**folder.zarr_arguments(), mode="r", zarr_format=3)
