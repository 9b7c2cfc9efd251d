"""What a user may settle about how a file is read, and the limits on any file."""

import datetime
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from gridlmm.errors import override
from gridlmm.settings import Layout, layout_name

MAX_BYTES = 500_000_000
MAX_ROWS = 5_000_000
MAX_COLUMNS = 100_000
MAX_CELLS = 100_000_000
MAX_FILES = 1_000


@dataclass(eq=False)
class Reading:
    """What a reader understood of one file, for `task=inspect`: facts by name, and rows under `heading`."""

    file: str = ""
    facts: dict[str, str] = field(default_factory=dict)
    heading: Sequence[str] = ()
    rows: list[Sequence[object]] = field(default_factory=list)


@dataclass(frozen=True)
class ReadOptions:
    """The answers to what a file leaves ambiguous, and the config `key` that named the file.

    `today` picks the day from a dated file of volatilities or spreads. A reader fills in `reading`, if there is one.
    """

    sheet: str | None = None
    date_order: str = "auto"
    decimal: str = "auto"
    encoding: str = "auto"
    key: str = "the file"
    layout: Layout = field(default_factory=Layout)
    today: datetime.date | None = None
    reading: Reading | None = field(default=None, compare=False)

    @property
    def group(self) -> str:
        return self.key.partition(".")[0]

    @property
    def has_column_keys(self) -> bool:
        """Whether `columns`, `defaults` and `ignore_columns` are keys of its group."""
        return "." in self.key and self.group in ("portfolio", "csa", "credit")

    @property
    def sheet_key(self) -> str:
        """The config key that picks this file's sheet."""
        if self.layout.sheet or (self.group == "market" and self.key != "market.curve") or "own_" in self.key:
            return self.layout_key("sheet")
        return f"{self.group}.sheet" if "." in self.key else "the sheet option"

    def layout_key(self, name: str) -> str:
        """The config key of one of `layout`'s fields."""
        return f"+files.layout.{layout_name(self.key)}.{name}" if "." in self.key else f"layout.{name}"

    def advice(self, name: str, value: str | Sequence[str]) -> str:
        return override(self.layout_key(name), value)

    def note(self, **facts: object) -> None:
        for name, fact in facts.items():
            if self.reading and fact:
                self.reading.facts[name.replace("_", " ")] = str(fact)

    def show(self, heading: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        if self.reading:
            self.reading.heading, self.reading.rows = heading, list(rows)


DEFAULT_OPTIONS = ReadOptions()
