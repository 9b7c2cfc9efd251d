"""The one table reader: any supported file becomes rows of text cells."""

import glob
import gzip
import io
import logging
import os
import zipfile
import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from itertools import zip_longest
from pathlib import Path
from typing import Any

from gridlmm.errors import InputError
from gridlmm.tables import csv_separator, parquet, text_encoding, workbooks
from gridlmm.tables.cells import parse_number, plain
from gridlmm.tables.date_text import is_date
from gridlmm.tables.read_options import MAX_BYTES, MAX_CELLS, MAX_COLUMNS, MAX_FILES, ReadOptions

logger = logging.getLogger(__name__)

FilePath = str | os.PathLike[str]

_SUFFIXES = {".csv", ".tsv", ".txt", ".dat", ".xls", ".xlsx", ".xlsm", ".parquet", ".pq", ".gz", ".zip"}
_SHOWN = 25


@dataclass(frozen=True)
class Table:
    """Trimmed cells in `rows` of one length, none of them empty. `lines` are their numbers in the file."""

    name: str
    rows: list[list[str]]
    lines: Sequence[int]
    separator: str = ""
    stem: str = ""
    columns: Sequence[int] = ()
    transposed: bool = False
    short: frozenset[int] = frozenset()  # lines of a text file that were filled up with empty cells

    def column(self, index: int, start: int = 0) -> list[str]:
        return [row[index] for row in self.rows[start:]]

    def place(self, row: int, column: int, header: str = "") -> str:
        """Where a cell is, in the file's own terms."""
        line, number = self.lines[row], self.columns[column]
        if self.transposed:
            return f"row {number}, column {line}"
        return f"row {line}, column {header if 0 < len(header) <= 40 else number}"

    def find_column(self, header: Sequence[str], name: str) -> int | None:
        """The column that a user names by its header, spelt as closely as any is, or by its number from 1."""
        for same in (str, str.casefold, plain):
            if found := [column for column, cell in enumerate(header) if same(cell) and same(cell) == same(name)]:
                return found[0]
        return list(self.columns).index(int(name)) if name.isdecimal() and int(name) in self.columns else None

    def with_rows(self, rows: Sequence[int]) -> "Table":
        return replace(self, rows=[self.rows[row] for row in rows], lines=[self.lines[row] for row in rows])

    def with_columns(self, columns: Sequence[int]) -> "Table":
        rows = [[row[column] for column in columns] for row in self.rows]
        return replace(self, rows=rows, columns=[self.columns[column] for column in columns])

    def transpose(self) -> "Table":
        rows = [list(column) for column in zip(*self.rows, strict=True)]
        return replace(self, rows=rows, lines=self.columns, columns=self.lines, transposed=not self.transposed)


@dataclass
class Problems:
    """A file's bad cells, gathered so that they can be reported at once.

    One that is `about` something, such as a date or a name, waits until it is known whether that is used.
    """

    name: str
    found: dict[str, Any] = field(default_factory=dict)

    def add(self, place: str, message: str, about: object = None) -> None:
        self.found[f"{place}: {message}"] = about

    def raise_any(self, used: Callable[[Any], bool] | None = None) -> None:
        lines = [line for line, about in self.found.items() if about is None or (used and used(about))]
        if len(lines) == 1:
            raise InputError(f"{self.name}, {lines[0]}")
        if lines:
            more = [f"and {len(lines) - _SHOWN:,} more"] if len(lines) > _SHOWN else []
            head = f"{self.name} has {len(lines):,} problems:"
            raise InputError("\n  ".join([head, *(line[:600] for line in lines[:_SHOWN]), *more]))


def input_files(path: FilePath, *, key: str = "the file") -> list[Path]:
    """The files that `path` names: one file, a folder's tables, a glob, or several of these joined by `+`."""
    text = os.path.expanduser(os.fspath(path))
    files: list[Path] = []
    if os.path.isdir(text):
        names = sorted(glob.glob(os.path.join(glob.escape(text), "*")))
        files = [f for f in map(Path, names) if f.suffix.lower() in _SUFFIXES and f.is_file()]
        files = [f for f in files if not f.name.lower().startswith(("~$", "readme", "license"))]
        if not files:
            raise InputError(f"{key}: the folder {text} holds no CSV, xlsx or Parquet file.")
    elif os.path.exists(text):
        files = [Path(text)]
    elif any(sign in text for sign in "*?["):
        files = [f for f in map(Path, sorted(glob.glob(text))) if f.is_file() and not f.name.startswith("~$")]
    if not files and "+" in text and all(parts := text.split("+")):
        first = os.path.expanduser(parts[0])
        if os.path.isfile(first) or (not os.path.isdir(first) and glob.glob(first)):
            # Later names may leave out the first one's folder.
            beside = [os.path.join(os.path.dirname(first), part) for part in parts]
            parts = [near if os.path.exists(near) else part for near, part in zip(beside, parts, strict=True)]
            files = [file for part in [first, *parts[1:]] for file in input_files(part, key=key)]
    if not files:
        hint = "Download it first." if "://" in text else f"Paths count from {os.getcwd()}."
        raise InputError(f"{key}: {text} does not exist. {hint}")
    if len(files) > MAX_FILES:
        raise InputError(f"{key}: {text} names {len(files):,} files, and the limit is {MAX_FILES:,}.")
    return list(dict.fromkeys(files))


def read_table(path: FilePath, options: ReadOptions) -> Table:
    """Read one file. Its format is taken from its content, not from its name."""
    files = input_files(path, key=options.key)
    if len(files) > 1:
        raise InputError(f"{options.key}: {os.fspath(path)} names {len(files)} files. Name one.")
    name, options = str(files[0]), replace(options, sheet=options.layout.sheet or options.sheet)
    data, is_workbook = file_content(files[0], options.key)
    separator = ""
    if is_workbook:
        (rows, lines), sheet = workbooks.read_workbook(data, name, options)
        name = f"{name} (sheet {sheet})"
    elif data.startswith(b"PAR1"):
        rows, lines = parquet.read_parquet(data, name)
    elif data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{name} is an old xls or a password-protected workbook. Save it as xlsx or CSV.")
    else:
        rows, lines, separator = csv_separator.split(text_encoding.decode(data, options.encoding, name), name)
    if not rows:
        raise InputError(f"{options.key}: {name} is empty.")

    width = max(map(len, rows))
    if width > MAX_COLUMNS or width * len(rows) > MAX_CELLS:
        raise InputError(f"{name} is past the limit of {MAX_COLUMNS:,} columns or {MAX_CELLS:,} cells.")
    used = [index for index, column in enumerate(zip_longest(*rows)) if any(column)]
    short = frozenset(line for line, row in zip(lines, rows, strict=True) if separator and len(row) <= used[-1])
    for row in rows:
        row.extend([""] * (width - len(row)))
    if len(used) < width:
        rows = [[row[index] for index in used] for row in rows]
    table = Table(name, rows, lines, separator, files[0].name.partition(".")[0], [i + 1 for i in used], short=short)
    return _as_stated(table, options)


def _as_stated(table: Table, options: ReadOptions) -> Table:
    """From the layout's header row on, and without what it says to ignore: a column so headed, or a row so labelled."""
    layout = options.layout
    if layout.header_row:
        if layout.header_row not in table.lines[:-1]:
            raise InputError(f"{table.name} has no header in row {layout.header_row} with rows below it.")
        table = table.with_rows(range(list(table.lines).index(layout.header_row), len(table.rows)))
    for label in layout.ignore:
        table = _without(table, label, options) if table.rows else table
    if not table.rows:
        raise InputError(f"{options.layout_key('ignore')} leaves nothing of {table.name}.")
    return table


def first_full_row(table: Table) -> int:
    """The first row below any titles."""
    widest = max(sum(map(bool, row)) for row in table.rows[:60])
    return next(row for row, cells in enumerate(table.rows) if sum(map(bool, cells)) >= widest * 2 / 3)


def require_one_column(table: Table, label: str, columns: set[int], key: str) -> None:
    """An id may also be some other row's maturity."""
    if len(columns) > 1 and parse_number(label, "."):
        raise InputError(f"{key}: {label} is in several columns of {table.name}, and so does not pick rows.")


def _without(table: Table, label: str, options: ReadOptions) -> Table:
    """A label in a header takes its column away, and one among the data its row."""
    key, top = options.layout_key("ignore"), first_full_row(table)
    columns, rows, beside = set(), set(), set()
    for row, texts in enumerate(table.rows):
        for column in (column for column, text in enumerate(texts) if text.casefold() == label.casefold()):
            figures = any(
                parse_number(text, ".") or is_date(text) for text in texts if row > top or text[-1:] not in "mM"
            )
            # Records have one header, and may have no figure in a row.
            wordy = not figures and (row <= top or options.group not in ("portfolio", "csa", "credit"))
            if wordy or (row <= top and column and not is_date(texts[0])):
                columns.add(column)
            else:
                rows.add(row)
                beside.add(column)
    require_one_column(table, label, beside, key)
    if not columns and not rows:
        logger.warning("%s: nothing in %s is labelled %s.", key, table.name, label)
    table = table.with_rows([row for row in range(len(table.rows)) if row not in rows])
    return table.with_columns([column for column in range(len(table.columns)) if column not in columns])


def file_content(file: Path, key: str) -> tuple[bytes, bool]:
    """The file's bytes, unpacked if compressed, and whether they are a workbook."""
    too_large = InputError(f"{key}: {file} is larger than {MAX_BYTES // 10**6} MB, which is the limit.")
    try:
        if file.stat().st_size > MAX_BYTES:
            raise too_large
        with file.open("rb") as stream:
            data = stream.read(MAX_BYTES + 1)
        if data.startswith(b"\x1f\x8b"):
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(MAX_BYTES + 1)
        for _ in range(2):  # an archive may hold a workbook, which is an archive itself
            if not data.startswith(b"PK\x03\x04"):
                break
            archive = zipfile.ZipFile(io.BytesIO(data))
            members = [m for m in archive.infolist() if not m.is_dir() and "__MACOSX" not in m.filename]
            if sum(member.file_size for member in members) > MAX_BYTES:
                raise too_large
            if "[Content_Types].xml" in archive.namelist():
                return data, True
            if len(members) != 1:
                raise InputError(
                    f"{key}: {file} is neither an xlsx workbook nor an archive of one file. "
                    "Unpack it, or save the table as xlsx or CSV."
                )
            data = archive.read(members[0])
    except (OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{key}: {file} cannot be read ({error}).") from None
    if len(data) > MAX_BYTES:
        raise too_large
    return data, False
