"""Small tables with one header row and one column of row labels, such as volatility surfaces and loadings."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from gridlmm.readers.data_area import is_summary
from gridlmm.tables.cells import is_missing, parse_rate, words
from gridlmm.tables.table import Table

_UNIT = re.compile(r"[(\[].*[)\]]|(?:in )?(?:%|percent|pct|bps?|decimal|years|months)|-|", re.IGNORECASE)


@dataclass(frozen=True)
class LabelledTable:
    """The `rows` of data, labelled in column `key`, below a `header` and perhaps a row of `units`."""

    table: Table
    key: int
    header: list[str]
    units: list[str]
    rows: list[int]
    titles: tuple[str, ...]
    skipped: int

    def cells(self, column: int) -> list[str]:
        return [self.table.rows[row][column] for row in self.rows]

    def is_numeric(self, column: int) -> bool:
        return any(map(parse_rate, self.cells(column)))

    def size(self, columns: Sequence[int]) -> float:
        """The median size of these columns' numbers, as written."""
        numbers = [parse_rate(cell) for column in columns for cell in self.cells(column)]
        return float(np.median([abs(number.value) for number in numbers if number and number.value] or [1]))

    def place(self, row: int, column: int) -> str:
        return self.table.place(row, column, self.header[column])


def find_labelled_table(
    table: Table,
    names: Sequence[set[str]],
    is_key: Callable[[str], object],
    is_spelt: Callable[[str], object],
    titles: tuple[str, ...] = (),
) -> LabelledTable | None:
    """Key on the column headed by one of `names` (best first), else on the one most often `is_spelt`."""
    rows, width = table.rows, len(table.rows[0])

    def has_number(row: int, key: int) -> bool:
        return any(parse_rate(cell) for column, cell in enumerate(rows[row]) if column != key)

    def is_data(row: int, key: int) -> bool:
        return bool(is_key(rows[row][key])) and has_number(row, key)

    headed = (
        (top, key)
        for known in names
        for top in reversed(range(min(len(rows) - 1, 100)))
        for key, cell in enumerate(rows[top])
        if known.intersection(words(cell))
        and len(words(cell)) <= 4
        and sum(map(bool, rows[top])) > 1
        and not any(is_data(row, key) for row in range(top + 1))
        and any(is_data(row, key) for row in range(top + 1, min(top + 4, len(rows))))
        and not all(map(_UNIT.fullmatch, rows[top]))
    )
    top, key = next(headed, (-1, -1))
    if key < 0:
        key = max(range(width), key=lambda column: sum(bool(is_spelt(row[column])) for row in rows[:200]))
        first = next((row for row in range(len(rows)) if is_data(row, key)), None)
        if first is None:
            return None
        top = first - 1
        while top >= 0 and (all(map(_UNIT.fullmatch, rows[top])) or _is_spoilt(rows[top][key], has_number(top, key))):
            top -= 1
    header = rows[top] if top >= 0 else [""] * width
    units = rows[top + 1] if all(map(_UNIT.fullmatch, rows[top + 1])) else [""] * width
    body = [
        row
        for row in range(top + 1, len(rows))
        if rows[row] not in (header, units)
        and not any(map(is_summary, rows[row]))
        and (has_number(row, key) or (is_key(rows[row][key]) and not is_missing(rows[row][key])))
    ]
    above = tuple(" ".join(filter(None, row)) for row in rows[: max(top, 0)])
    return LabelledTable(table, key, header, units, body, titles + above, len(rows) - len(body) - (top >= 0))


def _is_spoilt(label: str, has_number: bool) -> bool:
    """Whether this is a row of data with a bad label, which must be reported and not taken for the header."""
    return has_number and label[:1].isdecimal()
