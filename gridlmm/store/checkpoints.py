"""What each finished unit leaves in the store's work folder. A unit is done once its file is there."""

import json
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from gridlmm.store.folder import WORK, Folder
from gridlmm.store.layout import Record

_LENGTH = 8


class AlreadyMerged(Exception):
    """The file was emptied, because what it held has gone into a later unit's."""


def save(folder: Folder, unit: str, records: Sequence[Record]) -> None:
    """A header, then raw arrays, so that one record can be read without the rest."""
    listing = [[(name, array.dtype.str, array.shape) for name, array in record.items()] for record in records]
    header = json.dumps(listing).encode()
    arrays = [
        np.ascontiguousarray(array).reshape(-1).view(np.uint8).data for record in records for array in record.values()
    ]
    folder.write(f"{WORK}/{unit}", [len(header).to_bytes(_LENGTH, "little"), header, *arrays])


def load(folder: Folder, unit: str, numbers: Iterable[int] | None = None) -> Iterator[Record]:
    name = f"{WORK}/{unit}"
    length = int.from_bytes(_read(folder, name, 0, _LENGTH), "little")
    listing = json.loads(_read(folder, name, _LENGTH, _LENGTH + length))
    sizes = [[np.dtype(dtype).itemsize * int(np.prod(shape)) for _, dtype, shape in record] for record in listing]
    ends = np.cumsum([_LENGTH + length, *map(sum, sizes)]).tolist()
    for number in range(len(listing)) if numbers is None else numbers:
        data, record = memoryview(_read(folder, name, ends[number], ends[number + 1])), {}
        for (key, dtype, shape), size in zip(listing[number], sizes[number], strict=True):
            record[key], data = np.frombuffer(data[:size], dtype).reshape(shape).copy(), data[size:]
        yield record


def _read(folder: Folder, name: str, start: int, stop: int) -> bytes:
    data = folder.read(name, start, stop) if stop > start else b""
    if len(data) < stop - start:
        raise AlreadyMerged(name)
    return data


def release(folder: Folder, unit: str) -> None:
    """Free a unit's space, and keep the fact that it is done."""
    folder.write(f"{WORK}/{unit}", [b"\0"])


def is_done(folder: Folder, unit: str) -> bool:
    return folder.exists(f"{WORK}/{unit}")


def finished(folder: Folder) -> set[str]:
    return folder.names(WORK)
