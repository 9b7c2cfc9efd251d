"""What each finished unit leaves in the store's work folder: its records, and the seals of the files that it wrote."""

import contextlib
import json
import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from gridlmm.store.folder import WORK, Folder
from gridlmm.store.layout import Record
from gridlmm.store.seals import (
    CHECKSUM_BYTES,
    Bytes,
    DamagedFile,
    Seals,
    checksum,
    damaged,
    is_whole,
    read_present,
    read_sealed,
)

_LENGTH = 8  # bytes, which give the header's
_FIRST_READ = 2**16  # bytes, which hold most headers
_ATTEMPTS = 3


class Kept(NamedTuple):
    """The units whose work is sound. The records of those `released` have gone into a later unit's."""

    whole: Collection[str] = ()
    released: Collection[str] = ()
    damaged: Collection[str] = ()


def save(folder: Folder, unit: str, records: Sequence[Record], files: Seals | None = None) -> None:
    """A header, then raw arrays, so that one record can be read without the rest. Each ends in its checksum."""
    listing, body = [], list[Bytes]()
    for record in records:
        arrays = [np.ascontiguousarray(array).reshape(-1).view(np.uint8).data for array in record.values()]
        crc = checksum(*arrays)
        listing.append((crc.hex(), [(name, array.dtype.str, array.shape) for name, array in record.items()]))
        body += [*arrays, crc]
    _write(folder, unit, listing, files or {}, body)


def _write(folder: Folder, unit: str, listing: list[Any] | None, files: Seals, body: Sequence[Bytes] = ()) -> None:
    header = json.dumps({"run": folder.run, "unit": unit, "files": files, "records": listing}).encode()
    header = (_LENGTH + len(header) + CHECKSUM_BYTES).to_bytes(_LENGTH, "little") + header
    folder.write(f"{WORK}/{unit}", [header, checksum(header), *body])


def _header(folder: Folder, unit: str) -> tuple[dict[str, Any], int]:
    """And where it ends. A worker that was thought lost may replace the file between two reads."""
    name = f"{WORK}/{unit}"
    for _ in range(_ATTEMPTS):
        data = read_present(folder, name, 0, _FIRST_READ)
        if (end := int.from_bytes(data[:_LENGTH], "little")) > len(data):
            data = read_present(folder, name, 0, end)
        if _LENGTH + CHECKSUM_BYTES < end <= len(data) and is_whole(data[:end]):
            header = json.loads(data[_LENGTH : end - CHECKSUM_BYTES])
            if (header["run"], header["unit"]) == (folder.run, unit):
                return header, end
    raise damaged(folder, name)


def load(folder: Folder, unit: str, numbers: Iterable[int] | None = None) -> Iterator[Record]:
    name, (header, start) = f"{WORK}/{unit}", _header(folder, unit)
    if (listing := header["records"]) is None:
        raise damaged(folder, name, "was emptied too soon")
    sizes = [[np.dtype(dtype).itemsize * math.prod(shape) for _, dtype, shape in arrays] for _, arrays in listing]
    ends = np.cumsum([start, *(sum(own) + CHECKSUM_BYTES for own in sizes)]).tolist()
    for number in range(len(listing)) if numbers is None else numbers:
        (crc, arrays), record = listing[number], {}
        data = memoryview(read_present(folder, name, ends[number], ends[number + 1]))
        if data[sum(sizes[number]) :].hex() != crc or not is_whole(data):
            raise damaged(folder, name)
        for (key, dtype, shape), size in zip(arrays, sizes[number], strict=True):
            record[key], data = np.frombuffer(data[:size], dtype).reshape(shape).copy(), data[size:]
        yield record


def release(folder: Folder, unit: str) -> None:
    """Free a unit's space, and keep the fact that it is done."""
    _write(folder, unit, None, _header(folder, unit)[0]["files"])


def is_done(folder: Folder, unit: str) -> bool:
    return folder.exists(f"{WORK}/{unit}")


def files_of(folder: Folder, units: Iterable[str]) -> Seals:
    written = folder.for_each(lambda unit: _header(folder, unit)[0]["files"], units)
    return {name: seal for files in written for name, seal in files.items()}


def survey(folder: Folder, units: Iterable[str]) -> Kept:
    """Read all that these units have left. After a power cut, any of it may be missing, empty or cut short."""

    def has_records(unit: str) -> bool | None:
        with contextlib.suppress(DamagedFile):
            header, _ = _header(folder, unit)
            for name, seal in header["files"].items():
                read_sealed(folder, name, seal)
            for _ in load(folder, unit) if header["records"] else ():
                pass
            return header["records"] is not None
        return None

    present = sorted(folder.names(WORK).intersection(units))
    found = dict(zip(present, folder.for_each(has_records, present), strict=True))
    return Kept(*({unit for unit in present if found[unit] is state} for state in (True, False, None)))


def discard(folder: Folder, units: Iterable[str]) -> None:
    """A worker takes a unit for done if its file is there."""
    work = folder.inside(WORK)
    work.discard(*work.names().intersection(units))
