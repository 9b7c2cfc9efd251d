"""A finished store's arrays, without the cost of importing xarray."""

import logging
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import zarr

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

    def read(self, name: str, *index: int | slice) -> np.ndarray:
        try:
            array = self._root[name]
            assert isinstance(array, zarr.Array)
            return np.asarray(array[index or ...])
        except (ValueError, RuntimeError, KeyError, TypeError, OverflowError) as error:
            if self.has_checksums or isinstance(error, InputError):
                raise
            raise self._store.damaged(name, f"cannot be decoded ({error})") from None

    def read_paths(self, cube: str, place: Sequence[int], paths: slice, dates: Ints) -> np.ndarray:
        """Shape (dates, paths), all of which were written. Zarr reads what it cannot find in a file as NaN."""
        values = self.read(cube, *place, paths).T[dates]
        if not self.has_checksums and (lost := np.isnan(values).any(axis=0)).any():
            raise self._store.damaged(self._piece_name(cube, place, paths.start + int(lost.argmax())))
        return values

    def _piece_name(self, cube: str, place: Sequence[int], path: int) -> str:
        return chunk_name(cube, (*place, path // self._piece(cube), 0))

    def _piece(self, cube: str) -> int:
        return int(self._store.arrays[cube]["chunk_grid"]["configuration"]["chunk_shape"][-2])

    def require_pieces(self, cube: str, paths: Mapping[Place, int]) -> None:
        """That a cube has all the files for so many paths at each of these places."""
        firsts = ((place, first) for place, count in paths.items() for first in range(0, count, self._piece(cube)))
        self._store.require_files(cube, (self._piece_name(cube, place, first) for place, first in firsts))
