"""A store's shape, and the writing of its regions. Every chunk has exactly one writer."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
from numcodecs import blosc

from gridlmm.arrays import Ints
from gridlmm.store.folder import Folder
from gridlmm.store.seals import CHECKSUM_BYTES, Seals, write_sealed
from gridlmm.store.variables import CUBES, RESULTS, VARIABLES

Record = dict[str, np.ndarray]  # results by variable, and their places on each axis by dimension

COMPRESSED = {"cashflow", "valuation_cashflow"}  # mostly zeros; the other cubes hardly shrink
_FEWEST_DATES, _DATE_READ_BYTES = 32, 16_000_000  # to a chunk, and what reading one date of all paths may cost
_RESULT_FILE_BYTES = 32_000_000


@dataclass(frozen=True, eq=False)
class Layout:
    """`sizes` has each dimension's length, and `piece` is the number of paths to a file of a cube."""

    folder: Folder
    sizes: Mapping[str, int]
    variables: tuple[str, ...]
    piece: int

    def shape(self, name: str) -> tuple[int, ...]:
        return tuple(self.sizes[dim] for dim in VARIABLES[name].dims)

    def bytes(self, name: str) -> int:
        return math.prod(self.shape(name)) * np.dtype(VARIABLES[name].dtype).itemsize

    def results(self, dim: str) -> list[str]:
        """The results whose first dimension is `dim`."""
        return [name for name in self.variables if name in RESULTS and RESULTS[name].dims[0] == dim]

    def per_file(self, dim: str) -> int:
        """How many parameters, or simulations, one chunk of each of their results holds."""
        each = sum(self.bytes(name) for name in self.results(dim)) // self.sizes[dim]
        return min(max(_RESULT_FILE_BYTES // max(each, 1), 1), self.sizes[dim])

    def chunks(self, name: str) -> tuple[tuple[int, ...], tuple[int, ...] | None]:
        """The chunks and, for a cube, the shards: a file holds all dates of a piece, a few dates to a chunk."""
        shape = self.shape(name)
        if name not in CUBES:
            return (self.per_file(VARIABLES[name].dims[0]), *shape[1:]), None
        count = math.ceil(shape[-1] / max(_DATE_READ_BYTES // (4 * shape[-2]), _FEWEST_DATES))
        dates, leading = math.ceil(shape[-1] / count), (1,) * (len(shape) - 2)
        return (*leading, self.piece, dates), (*leading, self.piece, dates * count)

    def write_piece(self, name: str, index: tuple[int, ...], first: int, values: np.ndarray, dates: Ints) -> Seals:
        """Write float32 `values` (dates, paths) at those places in time, and NaN at the others.

        Chunks are stored date by date, as the kernels make them, so a shard is the array itself and an index.
        Zarr's own writer copies each chunk several times while holding the GIL.
        """
        chunk, shard = self.chunks(name)
        assert shard is not None
        span, length, (rows, paths) = chunk[-1], shard[-1], values.shape
        if paths < self.piece or dates[-1] != rows - 1:
            padded = np.full((length, self.piece), np.nan, np.float32)
            padded[dates, :paths] = values
            values, rows = padded, length
        parts = [values[start : start + span] for start in range(0, rows, span)]
        if missing := -rows % span:
            parts[-1] = np.concatenate([parts[-1], np.full((missing, self.piece), np.nan, np.float32)])
        buffers = [np.ascontiguousarray(part, "<f4").data.cast("B") for part in parts]
        if name in COMPRESSED:
            buffers = [blosc.compress(buffer, b"lz4", 1, blosc.NOSHUFFLE, typesize=4) for buffer in buffers]
        table = np.full((length // span, 2), 2**64 - 1, "<u8")
        sizes = np.array([len(buffer) + CHECKSUM_BYTES for buffer in buffers])
        table[: len(sizes)] = np.c_[np.cumsum(sizes) - sizes, sizes]
        file = chunk_name(name, (*index, first // self.piece, 0))
        return write_sealed(self.folder, file, [*buffers, table.tobytes()])

    def write_results(self, dim: str, number: int, records: Iterable[Record]) -> Seals:
        """Write one chunk of each result along `dim`, from all the records that fall in it."""
        size = self.per_file(dim)
        names = self.results(dim)
        arrays = {name: np.full((size, *self.shape(name)[1:]), np.nan, RESULTS[name].dtype) for name in names}
        for record in records:
            places = record | {dim: record[dim] - number * size}
            for name in arrays.keys() & record.keys():
                index = np.ix_(*(np.atleast_1d(places[each]) for each in RESULTS[name].dims))
                arrays[name][index] = record[name].reshape([axis.size for axis in index])
        written: Seals = {}
        for name, array in arrays.items():
            little = array.astype(array.dtype.newbyteorder("<"), copy=False)
            file = chunk_name(name, (number, *(0,) * (array.ndim - 1)))
            written |= write_sealed(self.folder, file, [little.data.cast("B")])
        return written


def chunk_name(name: str, chunk: tuple[int, ...]) -> str:
    return "/".join([name, "c", *map(str, chunk)])
