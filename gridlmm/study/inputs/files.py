"""Users' files, each read once for a whole sweep and fingerprinted for the store."""

import hashlib
from collections.abc import Callable, Hashable, Set
from typing import Any, TypeVar

from gridlmm.market import ReadOptions, input_files
from gridlmm.settings import Files

Result = TypeVar("Result")


class InputFiles:
    """Also keeps whatever else is worth making once. `given` are the keys that the user set or swept."""

    def __init__(self, given: Set[str]) -> None:
        self.given = given
        self.hashes: dict[str, str] = {}
        self._results: dict[Hashable, Any] = {}

    def once(self, key: Hashable, compute: Callable[[], Result]) -> Result:
        if key not in self._results:
            self._results[key] = compute()
        result: Result = self._results[key]
        return result

    def read(
        self,
        reader: Callable[..., Result],
        path: str | None,
        key: str,
        files: Files,
        sheet: str | None,
        **arguments: Any,
    ) -> Result:
        """Call one of the readers of `gridlmm.market`. `key` is the config key that named the file."""
        options = self.options(key, files, sheet)

        def read() -> Result:
            result = reader(path, options=options, **arguments)
            self.note(path, key)
            return result

        return self.once((reader, path, options, *arguments.items()), read)

    @staticmethod
    def options(key: str, files: Files, sheet: str | None) -> ReadOptions:
        return ReadOptions(sheet, files.date_order, files.decimal, files.encoding, key)

    def note(self, path: str | None, key: str) -> None:
        for file in input_files(path, key=key) if path else ():
            if str(file) not in self.hashes:
                with file.open("rb") as content:
                    self.hashes[str(file)] = hashlib.file_digest(content, "sha256").hexdigest()
