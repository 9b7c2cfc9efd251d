"""Users' files, each read once for a whole sweep and fingerprinted for the store."""

import datetime
import hashlib
import logging
from collections.abc import Callable, Hashable, Set
from typing import Any, TypeVar

from gridlmm.market import ReadOptions, input_files
from gridlmm.settings import Files, Layout, RecordFile, layout_name, of_currency
from gridlmm.tables.read_options import Reading

log = logging.getLogger(__name__)

_TWINS = {"credit.own_file": "credit.file", "market.discount_curve": "market.curve"}  # which share a sheet key

Result = TypeVar("Result")


class InputFiles:
    """Also keeps whatever else is worth making once. `given` are the keys that the user set or swept."""

    def __init__(self, given: Set[str]) -> None:
        self.given = given
        self.hashes: dict[str, str] = {}
        self.readings: dict[str, Reading] = {}  # by the key that named the file
        self.foreign: dict[str, InputFiles] = {}
        self._results: dict[Hashable, Any] = {}

    def once(self, key: Hashable, compute: Callable[[], Result]) -> Result:
        if key not in self._results:
            self._results[key] = compute()
        result: Result = self._results[key]
        return result

    def say_once(self, say: Callable[..., None], message: str) -> None:
        """`say` is a logger's method. Every point of a sweep would else repeat the message."""
        self.once(message, lambda: say("%s", message))

    def of_currency(self, code: str) -> "InputFiles":
        """For a foreign currency's files and keys, which go by the same names as the reporting one's."""
        if code not in self.foreign:
            self.foreign[code] = InputFiles({rest for under, rest in map(of_currency, self.given) if under == code})
            self.foreign[code].hashes = self.hashes
        return self.foreign[code]

    def read(
        self,
        reader: Callable[..., Result],
        path: str | None,
        key: str,
        files: Files,
        sheet: str | None,
        *,
        today: datetime.date | None = None,
        **arguments: Any,
    ) -> Result:
        """Call one of the readers of `gridlmm.market`. `key` is the config key that named the file."""
        options = self.options(key, files, sheet, today)

        def read() -> Result:
            result = reader(path, options=options, **arguments)
            self.note(path, key)
            twin = _TWINS.get(key, "")
            if twin in self.readings and self.readings[twin].file == path and sheet and not options.layout.sheet:
                advice = options.layout_key("sheet")
                log.warning("%s takes the sheet %s, as %s does. %s gives it another.", key, sheet, twin, advice)
            return result

        return self.once((reader, path, options, *arguments.items()), read)

    def options(self, key: str, files: Files, sheet: str | None, today: datetime.date | None = None) -> ReadOptions:
        layout = files.layout.get(layout_name(key)) or Layout()
        reading = self.readings.setdefault(key, Reading())
        return ReadOptions(sheet, files.date_order, files.decimal, files.encoding, key, layout, today, reading)

    def note(self, path: str | None, key: str) -> None:
        if path and key in self.readings:
            self.readings[key].file = path
        for file in input_files(path, key=key) if path else ():
            if str(file) not in self.hashes:
                with file.open("rb") as content:
                    self.hashes[str(file)] = hashlib.file_digest(content, "sha256").hexdigest()


def column_keys(keys: RecordFile) -> dict[str, Any]:
    """What the user says of a file's columns, as its reader's arguments."""
    return {"columns": keys.columns, "defaults": keys.defaults, "ignore_columns": keys.ignore_columns}
