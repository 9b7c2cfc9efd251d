"""Files of one record to a row, such as trades and CSA terms."""

import datetime
import difflib
import logging
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import cached_property

from gridlmm.curves.messages import listed
from gridlmm.dates.tenors import UNITS, Tenor, parse_tenor
from gridlmm.errors import InputError
from gridlmm.readers.labels import MAX_YEARS
from gridlmm.readers.units import SCALES, unit_in
from gridlmm.tables.cells import CURRENCIES, MISSING, TypedNumber, is_remark, parse_number, plain
from gridlmm.tables.date_text import parse_date, settle_order
from gridlmm.tables.read_options import DEFAULT_OPTIONS, ReadOptions
from gridlmm.tables.table import FilePath, Problems, Table, read_table

logger = logging.getLogger(__name__)

_NAMES = ("id", "netting_set", "counterparty")  # free text, where NA or 1.10 is a name and not a gap or a number
_AMOUNT = re.compile("notional|threshold|mta|amount")
_UNIT = (
    r"(?:in )?(?:%(?: p\.?a\.?)?|percent|pct|bps?|decimal|years|months|days|date|[dmy/.-]{8,10}"
    rf"|{CURRENCIES})"
)
_UNIT_CELL = re.compile(rf"[(\[]?{_UNIT}[)\]]?|-|[(\[][^\d]*[)\]]")
_UNIT_SUFFIX = re.compile(rf"(.+?)(?:[\s_,]*[(\[]({_UNIT})[)\]]|[\s_,]+({_UNIT})|(%))")
_TERMS = re.compile(r"\d ?(?:%|bp\b|[ym]\b)|[;\t|].*[;\t|]")  # a trade in prose, or with another separator
# A comma or a space parts entries only between whole dates, tenors or percentages.
_LIST_SEPARATOR = re.compile(r"[;|]|(?:(?<=\d{4}-\d\d-\d\d)|(?<=\d[%YyMm]))(?:, ?| )(?=-?\d[^:]*$)")
_TOTAL = re.compile(r"(?:grand |sub-?)?(?:totals?|sum|summe):?")


class Records:
    """The records of one file. Reading a bad cell notes a problem; `raise_problems` reports them all."""

    def __init__(
        self,
        table: Table,
        rows: list[int],
        index: dict[str, int],
        units: dict[str, str],
        options: ReadOptions,
    ) -> None:
        self.name = table.name
        self.columns = tuple(index)
        self._table, self._rows, self._index, self._units, self._options = table, rows, index, units, options
        self._problems = Problems(table.name)
        self._currency: str | None = None

    def __iter__(self) -> Iterator["Record"]:
        return (Record(self, self._table.rows[row], self._table.lines[row]) for row in self._rows)

    def __len__(self) -> int:
        return len(self._rows)

    def raise_problems(self) -> None:
        """Raise one `InputError` that lists every problem noted so far, if there is any."""
        self._problems.raise_any()

    def states_unit(self, column: str) -> bool:
        """Whether the header gives the column's unit as percent, basis points or decimal."""
        return _rate_unit(self._units.get(column, "")) is not None

    @cached_property
    def _values(self) -> list[str]:
        columns = [index for name, index in self._index.items() if name not in _NAMES]
        cells = (self._table.rows[row][column] for row in self._rows for column in columns)
        texts = dict.fromkeys(cell for cell in cells if not isinstance(cell, TypedNumber))
        return list(dict.fromkeys(part for cell in texts for part in _parts(cell)))

    @cached_property
    def _date_order(self) -> str:
        return settle_order(self._values, self._options.date_order, self.name)

    @cached_property
    def _mark(self) -> str | None:
        """The decimal mark that the file's numbers prove, else the one stated or implied by the separator."""
        votes: Counter[str] = Counter()
        for cell in self._values:
            if "." in cell or "," in cell:
                point, comma = parse_number(cell, "."), parse_number(cell, ",")
                if point and comma and point.unit == "percent":  # 2,125% is not two thousand percent
                    votes["." if "." in cell else ","] += 1
                elif (point is None) != (comma is None):
                    votes["." if point else ","] += 1
        stated = {"point": ".", "comma": ","}.get(self._options.decimal)
        if stated and len(votes) != 1:
            return stated
        if votes:
            return max(".,", key=votes.__getitem__)
        return "." if self._table.separator == "," else None


@dataclass(frozen=True)
class Record:
    """One row. Getters give None for an empty cell, an absent column, or a bad cell, which they also note."""

    _file: Records
    _cells: list[str]
    line: int

    def problem(self, column: str, message: str) -> None:
        """Note that this row's cell in `column` is wrong."""
        self._file._problems.add(f"row {self.line}, column {column}", message)

    def raw(self, column: str) -> str:
        """The cell as it stands, for a column in which a word such as `none` is a value."""
        index = self._file._index.get(column)
        return "" if index is None else self._cells[index]

    def text(self, column: str) -> str | None:
        cell = self.raw(column)
        if column in _NAMES:
            return cell or None
        return None if cell.lower() in MISSING else cell

    def parts(self, column: str) -> list["Record"]:
        """For a cell that holds a list: this row once to each entry, with only that in the cell."""
        place, cell = self._file._index[column], self.raw(column)
        return [replace(self, _cells=[*self._cells[:place], part, *self._cells[place + 1 :]]) for part in _parts(cell)]

    def number(self, column: str) -> float | None:
        """The cell as a decimal, with any % or bp of the cell or its header applied. It may be infinite."""
        cell = self.text(column)
        if cell is None:
            return None
        file = self._file
        mark = file._mark
        number = parse_number(cell, mark or ".")
        if mark is None and number != parse_number(cell, ","):
            self.problem(column, f"{cell} is ambiguous. Set files.decimal=point or files.decimal=comma.")
            return None
        if number is None or (number.abbreviated and not _AMOUNT.search(column)):
            self.problem(column, f"{cell[:60]!r} is not a number. Write it like 1234{mark or '.'}5.")
            return None
        file._currency = file._currency or number.currency
        if number.currency not in (None, file._currency):
            self.problem(column, f"{cell} is in another currency than the rows above. A study has only one.")
            return None
        unit = number.unit or _rate_unit(file._units.get(column, ""))
        # In decimal, so that 1.1% is the very same float as 0.011.
        return float(Decimal(repr(number.value)) / int(SCALES[unit])) if unit else number.value

    def tenor(self, column: str) -> Tenor | None:
        cell = self.text(column)
        tenor = None if cell is None else self._tenor(column, cell)
        if cell is not None and tenor is None:
            self.problem(column, f"{cell[:60]!r} is not a tenor of up to {MAX_YEARS} years, like 3M or 5Y.")
        return tenor

    def when(self, column: str) -> Tenor | datetime.date | None:
        """The cell as a tenor from today or as a date."""
        cell = self.text(column)
        if cell is None:
            return None
        when = self._tenor(column, cell) or parse_date(cell, self._file._date_order)
        if when is None:
            self.problem(
                column,
                f"{cell[:60]!r} is neither a date (2024-01-31) nor a tenor (6M, up to {MAX_YEARS}Y).",
            )
        return when

    def _tenor(self, column: str, cell: str) -> Tenor | None:
        tenor = parse_tenor(cell)
        unit = UNITS.get(self._file._units.get(column, "").strip("()[]").removeprefix("in "))
        if tenor and unit and cell[-1].isdigit():
            tenor = Tenor(tenor.count, unit)
        return tenor if tenor and abs(tenor.years) <= MAX_YEARS else None


def _parts(cell: str) -> list[str]:
    parts = [part.strip() for part in _LIST_SEPARATOR.split(cell.strip("[]")) if part.strip()]
    return parts if len(parts) > 1 else [cell]


def _rate_unit(text: str) -> str | None:
    return unit_in(f"({text})")


def read_records(
    path: FilePath,
    columns: Mapping[str, Sequence[str]],
    *,
    required: Sequence[str],
    ignore: Sequence[str] = (),
    options: ReadOptions = DEFAULT_OPTIONS,
) -> Records:
    """Read a table whose `columns` (canonical name to synonyms) are known, and refuse any other column.

    Columns named in `ignore` are left out. Titles, notes and totals are skipped and logged.
    """
    table = read_table(path, options)
    known = {plain(name): column for column, synonyms in columns.items() for name in synonyms}
    known |= {plain(column): column for column in columns}
    matches = [sum(_header(cell, known)[0] is not None for cell in row) for row in table.rows[:200]]
    if not any(matches):
        raise InputError(f"{table.name} has no header row. It needs the columns {', '.join(required or columns)}.")
    top = matches.index(max(matches))
    header = table.rows[top]
    body = list(range(top + 1, len(table.rows)))
    unit_row = [""] * len(header)
    if body and all(not cell or _UNIT_CELL.fullmatch(cell.lower()) for cell in table.rows[body[0]]):
        unit_row = [cell.lower() for cell in table.rows[body.pop(0)]]

    problems = Problems(table.name)
    where = f"row {table.lines[top]}"
    ignored = {plain(name) for name in ignore}
    index: dict[str, int] = {}
    units: dict[str, str] = {}
    unnamed = []
    for position, cell in enumerate(header):
        column, unit = _header(cell, known)
        if cell and plain(cell) in ignored:
            continue
        if not cell or cell.lower().startswith("unnamed: "):
            unnamed.append(position)
        elif column is None:
            problems.add(where, _unknown(cell, known, options))
        elif column in index:
            problems.add(where, f"{header[index[column]]!r} and {cell!r} both give {column}. Keep one.")
        else:
            index[column], units[column] = position, unit or unit_row[position]
            if not re.fullmatch(rf"-?|[(\[]?{_UNIT}[)\]]?", units[column]):
                problems.add(where, f"the unit {units[column]} of {cell!r} is unknown. Write values in full.")
    for column in required:
        if column not in index:
            problems.add(where, f"the column {column} is missing.")
    problems.raise_any()

    rows = [row for row in body if table.rows[row] != header and not _is_note(table.rows[row], index, required)]
    if not rows:
        raise InputError(f"{table.name} has a header but no rows below it.")
    for row in range(top):
        filled = [cell for cell in table.rows[row] if cell]
        if len(filled) > max(2, len(index) / 2) and any(parse_number(cell, ".") for cell in filled):
            problems.add(f"row {table.lines[row]}", "this looks like a record, but is above the header.")
    for position in unnamed:
        cells = [table.rows[row][position] for row in rows]
        if position > 0 or not all(cell.isdigit() for cell in cells):  # else it numbers the rows
            for row in (row for row, cell in zip(rows, cells, strict=True) if cell):
                problems.add(
                    table.place(row, position),
                    f"{table.rows[row][position]!r} has no header. Quote any cell that holds the separator.",
                )
    problems.raise_any()

    skipped = sorted({*range(len(table.rows))} - {top, *rows})
    if skipped:
        notes = [f"row {table.lines[row]} ({next(filter(None, table.rows[row]))[:30]})" for row in skipped]
        logger.info("%s: skipped as titles, notes or totals: %s", table.name, listed(notes))
    return Records(table, rows, index, units, options)


def _header(cell: str, known: Mapping[str, str]) -> tuple[str | None, str]:
    """The canonical column that a header cell names, and the unit that follows the name."""
    match = _UNIT_SUFFIX.fullmatch(cell.lower()) if len(cell) < 100 else None
    unit = (match[2] or match[3] or match[4]) if match else ""
    if plain(cell) in known:
        return known[plain(cell)], unit if _rate_unit(unit) else ""
    return (known.get(plain(match[1])), unit) if match else (None, "")


def _unknown(cell: str, known: Mapping[str, str], options: ReadOptions) -> str:
    close = difflib.get_close_matches(plain(cell), known, n=1, cutoff=0.75)
    hint = f"Is it {known[close[0]]}?" if close else f"Known: {listed(list(dict.fromkeys(known.values())), 12)}."
    way_out = " To leave it out, add it to portfolio.ignore_columns." if options.key == "portfolio.file" else ""
    return f"the column {cell[:60]!r} is unknown. {hint}{way_out}"


def _is_note(row: list[str], index: Mapping[str, int], required: Sequence[str]) -> bool:
    """Whether the row is a remark or a total, and so could not be a record."""
    filled = [cell.lower() for cell in row if cell]
    if len(filled) == 1:
        prose = len(filled[0].split()) > 3 or ": " in filled[0] or is_remark(filled[0])
        if prose and not _TERMS.search(filled[0]):
            return True
    names = {row[index[column]].lower() for column in _NAMES if column in index}
    complete = all(row[index[column]] for column in required)
    if is_remark(filled[0]) and len(filled) <= 3:
        return not (complete and filled[0] in names)
    if not any(map(_TOTAL.fullmatch, filled)):
        return False
    text = [cell for cell in filled if not (parse_number(cell, ".") or parse_number(cell, ","))]
    return len(text) == 1 and not (complete and text[0] in names)
