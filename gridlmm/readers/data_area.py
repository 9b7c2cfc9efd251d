"""Where a market table's data begins, which way it runs, and what heads it."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

from gridlmm.dates.tenors import parse_tenor
from gridlmm.readers.labels import maturity_unit, pillars_in
from gridlmm.readers.tidy import DATE_NAMES
from gridlmm.tables.cells import is_missing, parse_rate, plain
from gridlmm.tables.date_text import is_date
from gridlmm.tables.table import Table

_SAMPLE = 400
_SUMMARY = re.compile(r"(?:grand )?(?:totals?|sum|average|avg|mean|median|min|max|minimum|maximum|count):?")


@dataclass(frozen=True)
class DataArea:
    """A table whose rows from `first` on are keyed by column `key`: by date if `dated`, else by maturity."""

    table: Table
    key: int
    first: int
    dated: bool
    margins: tuple[str, ...] = ()

    @cached_property
    def header_rows(self) -> list[list[str]]:
        """The rows above the data that span it. The others are titles."""
        data = self.table.rows[self.first : self.first + _SAMPLE]
        columns = [(c, cells) for c, cells in enumerate(zip(*data, strict=True)) if c != self.key]
        used = [c for c, cells in columns if any(map(parse_rate, set(cells)))] or [c for c, _ in columns]
        above = [row for row in self.table.rows[: self.first] if any(row[column] for column in used)]
        spanning = [row for row in above if 2 * sum(bool(row[column]) for column in used) > len(used)]
        return [row for row in above if row is above[-1] or (row in spanning and sum(map(bool, row)) > 1)]

    @cached_property
    def headers(self) -> list[tuple[str, ...]]:
        width = len(self.table.rows[0])
        own = [tuple(row[column] for row in self.header_rows if row[column]) for column in range(width)]
        # A legend above the data spells out the codes that head its columns.
        legend = {row[0]: row[1] for row in self._above if row[0] and len(row) > 1 and row[1]}
        return [(legend[texts[-1]], *texts) if texts and texts[-1] in legend else texts for texts in own]

    @cached_property
    def _above(self) -> list[list[str]]:
        return [row for row in self.table.rows[: self.first] if row not in self.header_rows]

    @cached_property
    def titles(self) -> tuple[str, ...]:
        codes = {texts[-1] for texts in self.headers if texts}
        rows = [row for row in self._above if row[0] not in codes]
        return self.margins + tuple(" ".join(filter(None, row)) for row in rows)

    def place(self, row: int, column: int) -> str:
        return self.table.place(row, column, self.headers[column][-1] if self.headers[column] else "")


def find_data_area(table: Table) -> DataArea | None:
    """Try dates, then maturities with a unit or a header, then bare numbers: each downward, then across."""
    if area := _dated(table):
        return area
    turned, margins = turn(table)
    area = _dated(turned)
    # A lone date with text beside it is the day of an export, above an upright table.
    if area and (len(turned.rows) > area.first + 1 or _only_numbers(turned.rows[area.first], area.key)):
        return replace(area, margins=margins)
    for search in (_by_maturity, _by_number):
        if area := search(table):
            return area
        if area := search(turned):
            return replace(area, margins=margins)
    return None


def turn(table: Table) -> tuple[Table, tuple[str, ...]]:
    """The transposed table without its titles and footers, and the titles."""
    filled = [sum(map(bool, row)) for row in table.rows]
    top = next(row for row, count in enumerate(filled) if 2 * count > max(filled))
    rows = [row for row in range(top, len(filled)) if filled[row] > 1] or [top]
    return table.with_rows(rows).transpose(), tuple(" ".join(filter(None, row)) for row in table.rows[:top])


def is_summary(cell: str) -> bool:
    """Whether the cell labels a row of totals or averages."""
    return bool(_SUMMARY.fullmatch(cell.lower()))


def _only_numbers(row: list[str], key: int) -> bool:
    return all(is_missing(cell) or parse_rate(cell) for cell in row[key + 1 :])


def _beside_number(row: list[str], key: int) -> bool:
    return any(column != key and cell and parse_rate(cell) for column, cell in enumerate(row))


def _keyed(table: Table, column: int, is_key: Callable[[str], object], *, dated: bool) -> DataArea | None:
    """The data area on this column, if it keys at least half of the rows of numbers from its first on."""
    rows = table.rows
    starts = (index for index, row in enumerate(rows[:_SAMPLE]) if is_key(row[column]))
    start = next(starts, None)
    if start is None:
        return None
    # A series may begin with years of empty rows.
    numeric = (index for index in range(start, len(rows)) if _beside_number(rows[index], column))
    sample = [index for index, _ in zip(numeric, range(_SAMPLE), strict=False)]
    keyed = [index for index in sample if is_key(rows[index][column])]
    if not keyed or 2 * len(keyed) < len(sample) + (dated and len(keyed) == 1):
        return None
    first = keyed[0]
    while first and (is_key(rows[first - 1][column]) or _is_spoilt(rows[first - 1], column, dated)):
        first -= 1
    return DataArea(table, column, first, dated)


def _is_spoilt(row: list[str], key: int, dated: bool) -> bool:
    """Whether this is a row of data with a bad key, which must be reported and not taken for a header."""
    if dated:
        return row[key][:1].isdecimal() and _beside_number(row, key)
    return _beside_number(row, key) and not maturity_unit([row[key]])


def _dated(table: Table) -> DataArea | None:
    areas = []
    for column in range(min(len(table.rows[0]), 500)):
        area = _keyed(table, column, is_date, dated=True)
        if area and not _holds_maturities(area):
            areas.append(area)
    return max(areas, key=lambda f: bool(DATE_NAMES & {*map(plain, f.headers[f.key])}), default=None)


def _holds_maturities(area: DataArea) -> bool:
    """Whether "maturity" above the dates names them, and not the row of maturities beside it."""
    if not maturity_unit(area.headers[area.key][-1:], loose=False):
        return False
    labels = [texts[-1] for column, texts in enumerate(area.headers) if texts and column != area.key]
    return 2 * sum(bool(parse_rate(label) or parse_tenor(label)) for label in labels) <= len(labels)


def _by_maturity(table: Table) -> DataArea | None:
    def is_key(cell: str) -> object:
        return pillars_in(cell) or parse_rate(cell) or is_date(cell)

    ranked = []
    for column in range(min(len(table.rows[0]), 100)):
        cells = [row[column] for row in table.rows[:_SAMPLE]]
        header = next((row for row, cell in enumerate(cells) if maturity_unit([cell])), None)
        if spelt := _keyed(table, column, pillars_in if header is None else is_key, dated=False):
            count = len({pillars_in(cell) for cell in cells[spelt.first :]} - {()})
            if count or (header is not None and header < spelt.first):
                ranked.append(((count > 1, header is not None, count), spelt))
    return max(ranked, key=lambda entry: entry[0])[1] if ranked else None


def _by_number(table: Table) -> DataArea | None:
    """Two columns of bare numbers: years, then rates."""
    if len(table.rows[0]) != 2:
        return None
    return _keyed(table, 0, parse_rate, dated=False)
