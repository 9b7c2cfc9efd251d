"""What a user may settle about how a file is read, and the limits on any file."""

from dataclasses import dataclass

MAX_BYTES = 500_000_000
MAX_ROWS = 5_000_000
MAX_COLUMNS = 100_000
MAX_CELLS = 100_000_000
MAX_FILES = 1_000


@dataclass(frozen=True)
class ReadOptions:
    """The answers to what a file leaves ambiguous, and the config `key` that named the file."""

    sheet: str | None = None
    date_order: str = "auto"
    decimal: str = "auto"
    encoding: str = "auto"
    key: str = "the file"

    @property
    def sheet_key(self) -> str:
        """The config key that picks this file's sheet."""
        group = self.key.partition(".")[0]
        return f"{group}.sheet" if "." in self.key else "the sheet option"


DEFAULT_OPTIONS = ReadOptions()
