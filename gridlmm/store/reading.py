"""A finished store's arrays, without the cost of importing xarray."""

from functools import cached_property
from typing import Any

import numpy as np
import zarr

from gridlmm.store.folder import Folder
from gridlmm.store.state import complete_attributes
from gridlmm.store.template import open_root


class Reader:
    """`key` is the config key that named the store, for messages."""

    def __init__(self, folder: Folder, key: str = "") -> None:
        self.folder = folder
        self.attributes: dict[str, Any] = complete_attributes(folder, key)

    def __getstate__(self) -> dict[str, Any]:
        return {"folder": self.folder, "attributes": {}}

    @cached_property
    def _root(self) -> zarr.Group:
        return open_root(self.folder)

    def __contains__(self, name: str) -> bool:
        return name in self._root

    def _array(self, name: str) -> "zarr.Array[Any]":
        array = self._root[name]
        assert isinstance(array, zarr.Array)
        return array

    def shape(self, name: str) -> tuple[int, ...]:
        return self._array(name).shape

    def read(self, name: str, *index: int | slice) -> np.ndarray:
        return np.asarray(self._array(name)[index or ...])
