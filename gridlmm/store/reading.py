"""A finished store's arrays, without the cost of importing xarray."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import zarr
from zarr.buffer.cpu import NDBuffer

from gridlmm.arrays import Ints
from gridlmm.errors import InputError
from gridlmm.store.checked import CheckedStore
from gridlmm.store.folder import Folder
from gridlmm.store.layout import chunk_name

log = logging.getLogger(__name__)

Place = TypeVar("Place", bound=Sequence[int])


class Reader:
    """`key` is the config key that named the store, for messages."""

    def __init__(self, folder: Folder, key: str = "") -> None:
        self.folder, self._store = folder, CheckedStore(folder, key)
        self.attributes: dict[str, Any] = self._store.attributes
        self.has_checksums = self._store.manifest is not None
        if key and not self.has_checksums:
            log.warning(
                "%s=%s was written without checksums, so damage inside its files may pass unnoticed. A store "
                "that is made again has them.",
                *(key, folder.location),
            )

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_root"}

    @cached_property
    def _root(self) -> zarr.Group:
        return zarr.open_group(self._store, mode="r", zarr_format=3, use_consolidated=True)

    def __contains__(self, name: str) -> bool:
        return name in self._store.arrays

    def shape(self, name: str) -> tuple[int, ...]:
        return tuple(self._store.arrays[name]["shape"])

    @contextmanager
    def _decoding(self, name: str) -> Iterator[Any]:
        try:
            array = self._root[name]
            assert isinstance(array, zarr.Array)
            yield array
        except (ValueError, RuntimeError, KeyError, TypeError, OverflowError) as error:
            if self.has_checksums or isinstance(error, InputError):
                raise
            raise self._store.damaged(name, f"cannot be decoded ({error})") from None

    def read(self, name: str, *index: int | slice) -> np.ndarray:
        with self._decoding(name) as array:
            return np.asarray(array[index or ...])

    def read_paths(
        self, cube: str, place: Sequence[int], paths: slice, dates: Ints, out: np.ndarray | None = None
    ) -> np.ndarray:
        """Shape (dates, paths), for rising dates that were written. Zarr reads what it cannot find in a file as NaN."""
        values: Any = np.empty((len(dates), paths.stop - paths.start), np.float32) if out is None else out
        index: list[int | slice] = [*place, paths]
        with self._decoding(cube) as stored:
            # Files lie date by date. In Zarr's default order, every piece would be transposed twice.
            array = zarr.Array(zarr.AsyncArray(stored.metadata, stored.store_path, {"order": "F"}))
            if len(dates) and dates[-1] == len(dates) - 1:
                array.get_basic_selection((*index, slice(len(dates))), out=NDBuffer(values.T))
            else:
                values[:] = np.asarray(array[tuple(index)]).T[dates]
        if not self.has_checksums and (lost := np.isnan(values).any(axis=0)).any():
            raise self._store.damaged(self._piece_name(cube, place, paths.start + int(lost.argmax())))
        return np.asarray(values)

    def _piece_name(self, cube: str, place: Sequence[int], path: int) -> str:
        return chunk_name(cube, (*place, path // self._piece(cube), 0))

    def _piece(self, cube: str) -> int:
        return int(self._store.arrays[cube]["chunk_grid"]["configuration"]["chunk_shape"][-2])

    def require_pieces(self, cube: str, paths: Mapping[Place, int]) -> None:
        """That a cube has all the files for so many paths at each of these places."""
        firsts = ((place, first) for place, count in paths.items() for first in range(0, count, self._piece(cube)))
        self._store.require_files(cube, (self._piece_name(cube, place, first) for place, first in firsts))
