"""A market table to its series, whether it is wide or long, dated or not, upright or transposed."""

import datetime
import logging
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gridlmm.curves.pillars import Pillar
from gridlmm.dates.tenors import UNITS, Tenor, Unit, parse_tenor
from gridlmm.errors import InputError, listed
from gridlmm.readers.data_area import DataArea, find_data_area, is_summary
from gridlmm.readers.labels import (
    instrument_in,
    is_code,
    kind_of,
    label_pillars,
    maturity_unit,
    names_a_rate,
    pillars_in,
)
from gridlmm.readers.publishers import file_source
from gridlmm.readers.series import RateSeries
from gridlmm.tables.cells import is_missing, is_remark, parse_rate, plain, words
from gridlmm.tables.date_text import is_date, parse_date, settle_order
from gridlmm.tables.read_options import ReadOptions
from gridlmm.tables.table import Problems, Table

logger = logging.getLogger(__name__)

_NO_RATES = {
    "decimals",
    "mult",
    "multiplier",
    "id",
    "no",
    "nr",
    "row",
    "unnamed",
    "count",
    "year",
    "month",
    "day",
}
_REMARKS = {"status", "conf", "flag", "flags", "comment", "comments", "note", "notes", "freq", "frequency"}
_UNIX_EPOCH = datetime.date(1970, 1, 1).toordinal()


def find_series(
    table: Table, options: ReadOptions, problems: Problems, *, dated: bool = False
) -> tuple[list[RateSeries], int]:
    """Return the table's series, and the count of titles and footers. `dated` ones must have dates.

    `problems` gets those that matter only on some dates.
    """
    keys = (options.advice(role, "NAME") for role in ("date" if dated else "maturity", "value"))
    stated = f"Or name its columns: {' '.join(keys)}"
    area = find_data_area(table)
    if dated and not (area and area.dated):
        raise InputError(f"{options.key}: {table.name} needs a date column and a column of rates. {stated}")
    if area is None:
        raise InputError(
            f"{options.key}: {table.name} has no rates by maturity or by date. It needs a maturity column "
            f"(3M, 1Y, 0.25) and a rate column, or a date column and a column to each maturity. {stated}"
        )
    return _ColumnRoles(area, options).series(dated, problems)


@dataclass
class _ColumnRoles:
    """The roles of a data area's columns. A series is one value column in the rows that share their labels."""

    area: DataArea
    options: ReadOptions

    def series(self, dated: bool, problems: Problems) -> tuple[list[RateSeries], int]:
        area, table = self.area, self.area.table
        rows, days = self._keyed_rows(problems)
        self._check_headed(rows, problems)
        self._warn_of_short(rows)
        tagged = self._tag_columns(rows, days)
        groups: dict[tuple[str, ...], list[int]] = defaultdict(list)
        for position, row in enumerate(rows):
            groups[tuple([table.rows[row][column] for column in tagged])].append(position)

        by_tag: dict[str, Pillar | None] = {}
        if self._maturity is not None:
            by_tag = self._tag_pillars(list(dict.fromkeys(tags[0] for tags in groups)))
        if days and not dated and len(set(days)) == len(by_tag) == len(rows) > 1:
            days = []  # each maturity has a date of its own, so these are the dates that the rates run to
        dates = np.array(days).astype("datetime64[D]") if days else None
        last = [texts[-1] for texts in area.headers if texts]
        publisher = file_source(area.titles, last)
        found = []
        for tags, positions in groups.items():
            own_rows = [rows[position] for position in positions]
            own_dates = None if dates is None else dates[positions]
            if self._maturity is not None and by_tag[tags[0]] is None:
                self._no_maturity(own_rows, problems)
            for column in self._values:
                pillar = self._across.get(column) if self._maturity is None else by_tag[tags[0]]
                labels = area.headers[column], tuple(filter(None, tags)), area.titles
                found.append(RateSeries(table, own_rows, column, own_dates, pillar, *labels, publisher))
        problems.raise_any()
        return found, len(table.rows) - area.first - len(rows) + len(area.titles)

    @cached_property
    def _numeric(self) -> list[int]:
        """The columns that hold numbers more often than text, or some numbers below the name of a rate."""
        found = []
        for column in range(len(self.area.headers)):
            cells = self._samples[column]
            numbers = sum(parse_rate(cell) is not None for cell in cells)
            dated = all(map(is_date, cells))
            usual = 2 * numbers >= len(cells) or any(map(names_a_rate, self.area.headers[column]))
            if column != self.area.key and numbers and usual and not dated:
                found.append(column)
        return found

    @cached_property
    def _samples(self) -> list[list[str]]:
        """For each column some of its filled cells, from all parts of the file."""
        samples = []
        for column in zip(*self.area.table.rows[self.area.first :], strict=True):
            cells = [cell for cell in dict.fromkeys(column) if not is_missing(cell)]
            samples.append(cells[:: len(cells) // 60 + 1])
        return samples

    @cached_property
    def _stated_unit(self) -> Unit | None:
        return UNITS.get(self.options.layout.maturity_unit or "")

    @cached_property
    def _across(self) -> dict[int, Pillar]:
        """The maturities of a wide table's columns. A header row that spells them out beats one of codes."""
        area = self.area
        columns = [column for column in range(len(area.headers)) if column != area.key]
        ranked = []
        for number, row in enumerate(area.header_rows):
            labels = [row[column] for column in columns]
            spelt = any(map(pillars_in, labels))
            unit = maturity_unit([row[area.key]], loose=False)
            if not unit and row is area.header_rows[-1] and (spelt or len(set(labels)) > 1):
                unit = maturity_unit([title for title in area.titles if len(title) < 30], loose=False) or "Y"
            pillars = zip(columns, label_pillars(labels, unit and (self._stated_unit or unit)), strict=True)
            found = {column: pillar for column, pillar in pillars if pillar and not self._is_remark(column)}
            count, in_words = len(set(found.values())), not all(is_code(row[column]) for column in found)
            if found and (spelt or unit is not None):
                ranked.append(((count > 1, in_words, count, number), found, row))
        if not ranked:
            return {}
        (best, pillars_found, header), *others = sorted(ranked, key=lambda each: each[0], reverse=True)
        for rank, found, row in others:
            for column in found.keys() & pillars_found.keys() if rank[:2] == best[:2] == (True, True) else ():
                one, other = found[column].end, pillars_found[column].end
                if (
                    isinstance(one, Tenor)
                    and isinstance(other, Tenor)
                    and not 0.9 <= (one.years + 0.01) / (other.years + 0.01) <= 1.1
                ):
                    line = str(area.table.lines[area.table.rows.index(area.header_rows[-1])])
                    raise InputError(
                        f"{area.table.name}: one column is headed both {row[column]!r} and {header[column]!r}. "
                        "Remove the wrong row, or read only the last header with "
                        f"{self.options.advice('header_row', line)}"
                    )
        return pillars_found

    def _is_remark(self, column: int) -> bool:
        named = any(_REMARKS.intersection(words(text)[-1:]) for text in self.area.headers[column])
        return named and column not in self._numeric

    @cached_property
    def _maturity(self) -> int | None:
        """The column that gives each row's maturity, where there is one."""
        area = self.area
        if not area.dated:
            return area.key
        if len(set(self._across.values())) > 1:
            return None
        ranks = {}
        for column, cells in enumerate(self._samples):
            unit = maturity_unit(area.headers[column], loose=False)
            count = len(set(label_pillars(cells, unit)) - {None})
            if column != area.key and (count or (unit and cells and all(map(is_date, cells)))):
                ranks[column] = (count > 1 or unit is not None, unit is not None, count)
        return max(ranks, key=ranks.__getitem__, default=None)

    @cached_property
    def _values(self) -> list[int]:
        """The columns of rates."""
        headers = self.area.headers
        across = self._across if self._maturity is None else {}
        columns = []
        for column in self._numeric:
            name = headers[column][-1] if headers[column] else ""
            no_rate = maturity_unit([name]) or ({*words(name)} <= _NO_RATES | {"unit"} and words(name))
            if column != self._maturity and (self.options.layout.value or not (no_rate or self._numbers_rows(column))):
                columns.append(column)
        observed = [column for column in columns if {"obsvalue", "value"} & {*map(plain, headers[column])}]
        if observed and not across:
            return observed
        return sorted({*columns, *(column for column in across if self._samples[column])})

    def _numbers_rows(self, column: int) -> bool:
        unheaded = column == 0 < self.area.first and self.area.headers[0] in ((), ("index",))
        return unheaded and all(cell.isdigit() for cell in self._samples[0])

    def _tag_columns(self, rows: list[int], days: list[int]) -> list[int]:
        """The columns whose text tells one series from another, with the maturity first."""
        repeats = len(set(days)) < len(rows)
        columns = [] if self._maturity is None else [self._maturity]
        for column, cells in enumerate(self._samples):
            if column in (self.area.key, self._maturity, *self._numeric, *self._values) or not cells:
                continue
            sparse = not self.area.dated and not all(self.area.table.rows[row][column] for row in rows)
            if (
                self._is_remark(column)
                or all(map(is_date, cells))
                or (sparse and not any(map(instrument_in, zip(cells))))
            ):
                continue
            if repeats or len({self.area.table.rows[row][column] for row in rows}) <= 20:
                columns.append(column)
        return columns

    def _tag_pillars(self, labels: list[str]) -> dict[str, Pillar | None]:
        assert self._maturity is not None
        headers = self.area.headers[self._maturity]
        unit = self._stated_unit or maturity_unit(headers)
        if (
            not unit
            and headers
            and not self.area.dated
            and any(map(parse_rate, labels))
            and not any(map(is_date, labels))
        ):
            raise InputError(
                f"{self.area.table.name}: the unit of the maturities under {headers[-1]!r} is not understood. "
                f"Say whether they are days, months or years: {self.options.advice('maturity_unit', 'years')}"
            )
        order = settle_order(labels, self.options.date_order, self.area.table.name)
        pillars = label_pillars(labels, unit or (None if self.area.dated else "Y"))
        # 10950 is a count of days under a header that says so, and otherwise an Excel date.
        dates = [None if unit == "D" else parse_date(label, order) for label in labels]
        return {label: Pillar(d) if d else p for label, p, d in zip(labels, pillars, dates, strict=True)}

    def _no_maturity(self, rows: list[int], problems: Problems) -> None:
        """Among maturities an unreadable one is a mistake. Among names it is just another series."""
        area, column = self.area, self._maturity
        assert column is not None
        cell = area.table.rows[rows[0]][column]
        if not area.dated or (maturity_unit(area.headers[column]) and not re.match(r"\D{3}", cell)):
            for row in filter(self._has_rate, rows):
                problems.add(area.place(row, column), f"{cell[:40]!r} is not a maturity like 3M, 1Y or 0.25.")

    def _has_rate(self, row: int) -> bool:
        return any(parse_rate(self.area.table.rows[row][column]) for column in self._values)

    def _keyed_rows(self, problems: Problems) -> tuple[list[int], list[int]]:
        """The rows of data, and in a dated table their days since 1970. Footers are left out."""
        area, table = self.area, self.area.table
        cells = table.column(area.key, area.first)
        known: dict[str, datetime.date | None] = {}
        if area.dated:
            order = settle_order(set(cells), self.options.date_order, table.name)
            last_year = datetime.date.today().year + 5
            known = {cell: parse_date(cell, order, last_year=last_year) for cell in set(cells)}
        rows, days = [], []
        for row, cell in enumerate(cells, area.first):
            if date := known.get(cell):
                rows.append(row)
                days.append(date.toordinal() - _UNIX_EPOCH)
            elif table.rows[row] in area.header_rows or _is_footer(table.rows[row]):
                continue
            elif area.dated and sum(bool(parse_tenor(text)) for text in table.rows[row] if text[-1:].isalpha()) > 1:
                problems.add(
                    area.place(row, area.key),
                    "a second header differs from the first. Split the file here.",
                )
            elif area.dated and self._has_rate(row):
                # Where the dates run one way, it lies between its neighbours.
                later = next((known[each] for each in cells[row - area.first :] if known[each]), None)
                around = [each for each in (days and datetime.date.fromordinal(days[-1] + _UNIX_EPOCH), later) if each]
                about = (min(around), max(around)) if len(around) == 2 else None
                problems.add(area.place(row, area.key), f"{cell[:40]!r} is not a date like 2024-01-31.", about)
            elif not area.dated and (self._has_rate(row) or _is_maturity(cell)):
                rows.append(row)
        return rows, days

    def _warn_of_short(self, rows: list[int]) -> None:
        """A row with fewer cells than most was cut off, or has lost one from its middle."""
        table = self.area.table
        short = [table.lines[row] for row in rows if table.lines[row] in table.short and self._has_rate(row)]
        if short and 2 * len(short) <= len(rows) and not table.transposed:
            logger.warning("%s: cells are missing, and taken to be the last, in row %s.", table.name, listed(short))

    def _check_headed(self, rows: list[int], problems: Problems) -> None:
        """A number beyond the headers means that the row has slipped, as at an unquoted decimal comma."""
        area = self.area
        headed = [column for column, texts in enumerate(area.headers) if texts and column != area.key]
        for column in range(max(headed, default=len(area.headers)) + 1, len(area.headers)):
            for row in rows:
                if column != area.key and parse_rate(cell := area.table.rows[row][column]):
                    message = f"{cell!r} has no header. Quote any cell that holds the separator."
                    problems.add(area.place(row, column), message)


def _is_footer(row: list[str]) -> bool:
    return any(map(is_summary, row)) or is_remark(next(filter(None, row), ""))


def _is_maturity(cell: str) -> bool:
    return len(cell) < 25 and bool(pillars_in(cell) or parse_rate(cell) or is_date(cell))


def name_maturities(found: Sequence[RateSeries]) -> list[RateSeries]:
    """Give maturities to a file whose columns name none: from its title or name, or from its own dates."""
    if not found or any(series.pillar for series in found):
        return list(found)
    first = found[0]
    if first.dates is not None and any(kind_of(series.texts) == "discount" for series in found):
        return [
            replace(series, rows=[row], dates=None, pillar=Pillar(date))
            for series in found
            for row, date in zip(series.rows, np.asarray(series.dates).tolist(), strict=True)
        ]
    for text in (*first.titles, first.table.stem):
        if len(pillars := pillars_in(text)) == 1:
            return [replace(series, pillar=pillars[0], tags=(*series.tags, text)) for series in found]
    return list(found)
