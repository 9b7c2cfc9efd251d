"""Files as parts that each end in their CRC-32C, which is how Zarr's `crc32c` codec writes and checks them.

A checksum inside a file cannot tell that the file is missing, or is another one. So whoever writes a file keeps its
seal: each part's length and checksum, as in "65536:9a0b12ff 32:0c1d2e3f".
"""

import json
from collections.abc import Iterable, Iterator, Mapping
from hashlib import sha256
from typing import Any

import google_crc32c
import numpy as np

from gridlmm.store.folder import Folder, StorageError

Bytes = bytes | memoryview
Seals = dict[str, str]  # by the file's name in the store

CHECKSUM_BYTES = 4


class DamagedFile(StorageError):
    """A file is missing, or is not what was written. `fault` names it, and `advice` says what to do."""

    def __init__(self, fault: str, advice: str = "") -> None:  # xarray may raise it again with one text
        super().__init__(fault, advice)
        self.fault = fault

    def __str__(self) -> str:
        return " ".join(self.args).strip()


def damaged(folder: Folder, name: str, fault: str = "is not what was written") -> DamagedFile:
    return DamagedFile(
        f"The store is damaged: {folder.path(name)} {fault}.",
        "Restore it from a copy, or give the command that made that store again, with resume=true.",
    )


def checksum(*buffers: Bytes) -> bytes:
    crc = 0
    for buffer in buffers:
        crc = google_crc32c.extend(crc, np.frombuffer(buffer, np.uint8))  # some versions take no memoryview
    return crc.to_bytes(CHECKSUM_BYTES, "little")


def digest(description: Any) -> str:
    """Of what some JSON says, however it is laid out."""
    return sha256(json.dumps(description, sort_keys=True).encode()).hexdigest()


def write_sealed(folder: Folder, name: str, parts: Iterable[Bytes]) -> Seals:
    seals = []

    def with_checksums() -> Iterator[Bytes]:
        for part in parts:
            crc = checksum(part)
            seals.append(f"{len(part) + CHECKSUM_BYTES}:{crc.hex()}")
            yield from (part, crc)

    folder.write(name, with_checksums())
    return {name: " ".join(seals)}


def seal_of(part: bytes) -> str:
    """Of a file of one part, which ends in its checksum already."""
    return f"{len(part)}:{part[-CHECKSUM_BYTES:].hex()}"


def _parts(seal: str) -> Iterator[tuple[int, int, bytes]]:
    """Where each starts and stops, and its checksum."""
    start = 0
    for part in seal.split():
        length, crc = part.split(":")
        yield start, (start := start + int(length)), bytes.fromhex(crc)


def size_of(seal: str) -> int:
    return max(stop for _, stop, _ in _parts(seal))


def read_present(folder: Folder, name: str, start: int = 0, stop: int | None = None) -> bytes:
    try:
        return folder.read(name, start, stop)
    except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
        raise damaged(folder, name, "is missing") from None


def is_whole(part: Bytes) -> bool:
    view = memoryview(part)
    return checksum(view[:-CHECKSUM_BYTES]) == view[-CHECKSUM_BYTES:]


def read_sealed(folder: Folder, name: str, seal: str, span: slice = slice(None)) -> memoryview:
    """These bytes of the file, once every part that they touch has been checked."""
    size = size_of(seal)
    start, stop, _ = span.indices(size)
    parts = [part for part in _parts(seal) if part[0] < stop and part[1] > start]
    first, last = parts[0][0], parts[-1][1]
    data = memoryview(read_present(folder, name, first, last + (last == size)))  # a byte more shows a longer file
    if len(data) != last - first:
        raise damaged(folder, name, "has the wrong size")
    for begins, ends, crc in parts:
        part = data[begins - first : ends - first]
        if part[-CHECKSUM_BYTES:] != crc or not is_whole(part):
            raise damaged(folder, name)
    return data[start - first : stop - first]


def verify_all(folder: Folder, seals: Mapping[str, str]) -> None:
    folder.for_each(lambda name: len(read_sealed(folder, name, seals[name])), seals)
