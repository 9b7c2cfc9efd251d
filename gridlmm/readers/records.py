"""Files of one record to a row, such as trades and CSA terms."""

import datetime
import logging
import re
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import cached_property

from gridlmm.dates.tenors import UNITS, Tenor, Unit, parse_tenor
from gridlmm.errors import InputError, listed
from gridlmm.readers.labels import MAX_YEARS
from gridlmm.readers.record_columns import AMOUNT, MULTIPLES, UNIT, Columns, Matcher, Schema, rate_unit
from gridlmm.readers.tidy import with_labels
from gridlmm.readers.units import SCALES
from gridlmm.tables.cells import MISSING, TypedNumber, is_remark, parse_number
from gridlmm.tables.date_text import parse_date, settle_order
from gridlmm.tables.read_options import DEFAULT_OPTIONS, ReadOptions
from gridlmm.tables.table import FilePath, Problems, Table, read_table

logger = logging.getLogger(__name__)

_NAMES = ("id", "netting_set", "counterparty")  # free text, where NA or 1.10 is a name and not a gap or a number
_UNIT_CELL = re.compile(rf"[(\[]?{UNIT}[)\]]?|-|[(\[][^\d]*[)\]]")
_TERMS = re.compile(r"\d ?(?:%|bp\b|[ym]\b)|[;\t|].*[;\t|]")  # a trade in prose, or with another separator
# A comma or a space parts entries only between whole dates, tenors or percentages.
_LIST_SEPARATOR = re.compile(r"[;|]|(?:(?<=\d{4}-\d\d-\d\d)|(?<=\d[%YyMm]))(?:, ?| )(?=-?\d[^:]*$)")
_BUSINESS_DAYS = {"D": 1, "W": 5, "M": 21, "Y": 252}
_SCALED = re.compile(r"\b(?:thousands?|millions?|billions?|mio|mn|mm|000s|teur)\b|'000", re.IGNORECASE)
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
        *,
        headers: Mapping[str, str] | None = None,
        left_out: Sequence[str] = (),
        defaults: Mapping[str, str] | None = None,
    ) -> None:
        self.name, self.headers, self.left_out = table.name, headers or {}, tuple(left_out)
        self._table, self._rows, self._index, self._units, self._options = table, rows, index, units, options
        self._defaults = defaults or {}
        self.columns = tuple(dict.fromkeys([*index, *self._defaults]))
        self._problems = Problems(table.name)
        self._currency: str | None = None

    def __iter__(self) -> Iterator["Record"]:
        return (Record(self, self._table.rows[row], self._table.lines[row]) for row in self._rows)

    def __len__(self) -> int:
        return len(self._rows)

    def raise_problems(self, used: Collection[str] | None = None) -> None:
        """Raise one `InputError` that lists every problem noted so far, if there is any.

        With `used`, a row of another netting set or counterparty than those stops nothing.
        """
        self._problems.raise_any(lambda name: used is None or name in used)

    def states_unit(self, column: str) -> bool:
        """Whether the header gives the column's unit as percent, basis points or decimal."""
        return rate_unit(self._units.get(column, "")) is not None

    def multiple(self, column: str) -> int:
        """What the header's thousands or millions make of a bare amount."""
        return MULTIPLES.get(self._units.get(column, ""), 1) if AMOUNT.search(column) else 1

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
    _entry: tuple[str, str] | None = None  # a column, and one entry of its list

    def problem(self, column: str, message: str) -> None:
        """Note that this row's cell in `column` is wrong."""
        place = f"row {self.line}, column {column}"
        if self.is_default(column):
            place = f"{self._file._options.group}.defaults.{column}"
        self._file._problems.add(place, message, self.text("netting_set") or self.text("counterparty"))

    def is_default(self, column: str) -> bool:
        """Whether the user's default stands in for this row's cell."""
        index = self._file._index.get(column)
        return column in self._file._defaults and (index is None or not self._cells[index])

    def raw(self, column: str) -> str:
        """The cell as it stands, for a column in which a word such as `none` is a value."""
        if self._entry and self._entry[0] == column:
            return self._entry[1]
        index = self._file._index.get(column)
        return ("" if index is None else self._cells[index]) or self._file._defaults.get(column, "")

    def text(self, column: str) -> str | None:
        cell = self.raw(column)
        if column in _NAMES:
            return cell or None
        return None if cell.lower() in MISSING else cell

    def parts(self, column: str) -> list["Record"]:
        """For a cell that holds a list: this row once to each entry, with only that in the cell."""
        return [replace(self, _entry=(column, part)) for part in _parts(self.raw(column))]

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
        if number is None or (number.abbreviated and not AMOUNT.search(column)):
            self.problem(column, f"{cell[:60]!r} is not a number. Write it like 1234{mark or '.'}5.")
            return None
        file._currency = file._currency or number.currency
        if number.currency not in (None, file._currency):
            self.problem(column, f"{cell} is in another currency than the rows above. A study has only one.")
            return None
        stated = file._units.get(column, "")
        if (multiple := file.multiple(column)) > 1 and not number.abbreviated:
            return float(Decimal(repr(number.value)) * multiple)
        if column.endswith("_days") and (period := self._period(column)):
            return number.value * _BUSINESS_DAYS[period]
        unit = number.unit or rate_unit(stated)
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

    def _period(self, column: str) -> Unit | None:
        """The unit of time that the column's header gives."""
        return UNITS.get(self._file._units.get(column, "").strip("()[]").removeprefix("in "))

    def _tenor(self, column: str, cell: str) -> Tenor | None:
        tenor = parse_tenor(cell)
        unit = self._period(column)
        if tenor and unit and cell[-1].isdigit():
            tenor = Tenor(tenor.count, unit)
        return tenor if tenor and abs(tenor.years) <= MAX_YEARS else None


def _parts(cell: str) -> list[str]:
    parts = [part.strip() for part in _LIST_SEPARATOR.split(cell.strip("[]")) if part.strip()]
    return parts if len(parts) > 1 else [cell]


def is_total(name: str) -> bool:
    return bool(_TOTAL.fullmatch(name.lower()))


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
    return records_in(read_table(path, options), Schema(columns, required, ignore=ignore), options)


def records_in(table: Table, schema: Schema, options: ReadOptions) -> Records:
    matcher, table = Matcher(schema, options), with_labels(table, options)
    top = matcher.header_row(table)
    header, body = table.rows[top], list(range(top + 1, len(table.rows)))
    unit_row = [""] * len(header)
    if body and all(not cell or _UNIT_CELL.fullmatch(cell.lower()) for cell in table.rows[body[0]]):
        unit_row = [cell.lower() for cell in table.rows[body.pop(0)]]
    if not body:
        raise InputError(f"{table.name} has a header but no rows below it.")
    columns = matcher.match(table, top, unit_row)
    index, required, problems = columns.places, schema.required, Problems(table.name)

    rows = [row for row in body if table.rows[row] != header and not _is_note(table.rows[row], index, required)]
    if not rows:
        raise InputError(f"{table.name} has a header but no rows below it.")
    for row in range(top):
        filled = [cell for cell in table.rows[row] if cell]
        if len(filled) > max(2, len(index) / 2) and any(parse_number(cell, ".") for cell in filled):
            problems.add(f"row {table.lines[row]}", "this looks like a record, but is above the header.")
    for position in columns.unnamed:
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
    if any(AMOUNT.search(name) and unit not in MULTIPLES for name, unit in columns.units.items()):
        remarks = (cell for row in skipped for cell in table.rows[row] if cell.lower() not in unit_row)
        for cell in filter(_SCALED.search, remarks):
            logger.warning("%s says %r, and its amounts are read as they stand. Write them like 25m.", table.name, cell)
    given = matcher.defaults
    if len(columns.currencies) > 1:
        raise InputError(f"{table.name} has amounts in {listed(columns.currencies)}. A study has only one currency.")
    if columns.currencies and "currency" in schema.columns:
        given = {"currency": columns.currencies[0]} | given
    if columns.left_out:
        logger.info("%s: these columns are left out: %s", table.name, listed(columns.left_out, 12))
    used = [
        (name if header[place] == name else f"{header[place]} as {name}")
        + (f" ({unit.strip('()[]')})" if (unit := columns.units[name]) else "")
        for name, place in index.items()
    ]
    defaults = ", ".join(f"{name}={text}" for name, text in given.items())
    options.note(columns_used=", ".join(used), columns_left_out=", ".join(columns.left_out), defaults=defaults)
    typed = _typed(given, columns, options)
    return Records(
        table, rows, index, columns.units, options, headers=columns.headers, left_out=columns.left_out, defaults=typed
    )


def _typed(defaults: Mapping[str, str], columns: Columns, options: ReadOptions) -> dict[str, str]:
    """A number in a key has a decimal point, whatever the file has, and no header to give its unit."""
    typed: dict[str, str] = {}
    for name, text in defaults.items():
        number, unit = parse_number(text, "."), columns.units.get(name, "")
        bare = number and number.value and not number.unit and not number.abbreviated
        if bare and (rate_unit(unit) not in (None, "decimal") or (AMOUNT.search(name) and unit in MULTIPLES)):
            raise InputError(
                f"{options.group}.defaults.{name}={text} may or may not be in the column's unit, {unit}. "
                "Give it its own, as in 2.5%, 10bp or 5m."
            )
        typed[name] = TypedNumber(text) if number and name not in _NAMES and "," not in text else text
    return typed


def _is_note(row: list[str], index: Mapping[str, int], required: Sequence[str]) -> bool:
    """Whether the row is a remark or a total, and so could not be a record."""
    filled = [cell.lower() for cell in row if cell]
    if len(filled) == 1:
        prose = len(filled[0].split()) > 3 or ": " in filled[0] or is_remark(filled[0])
        if prose and not _TERMS.search(filled[0]):
            return True
    names = {row[index[column]].lower() for column in _NAMES if column in index}
    complete = all(row[index[column]] for column in required if column in index)
    if is_remark(filled[0]) and len(filled) <= 3:
        return not (complete and filled[0] in names)
    if not any(map(_TOTAL.fullmatch, filled)):
        return False
    text = [cell for cell in filled if not (parse_number(cell, ".") or parse_number(cell, ","))]
    return len(text) == 1 and not (complete and text[0] in names)
