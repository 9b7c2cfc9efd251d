"""One series of a market file, and the numbers in its cells."""

import datetime
import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridlmm.arrays import Floats
from gridlmm.curves.history import Dates
from gridlmm.curves.pillars import Pillar
from gridlmm.dates.tenors import Tenor
from gridlmm.errors import InputError, listed
from gridlmm.readers.labels import kind_of
from gridlmm.readers.publishers import Publisher, series_code
from gridlmm.readers.units import SCALES, other_unit_in, unit_in
from gridlmm.tables.cells import is_missing, parse_rate, plain
from gridlmm.tables.read_options import MAX_CELLS, ReadOptions
from gridlmm.tables.table import Problems, Table

logger = logging.getLogger(__name__)

_SENTINELS = (-999.0, -999.99, -9999.0)
_LOWEST_DECIMAL, _HIGH_DECIMAL = -0.03, 0.1  # no rate has been below the one, and few are above the other


@dataclass(frozen=True, eq=False)
class RateSeries:
    """The cells of one `column` in some `rows`, one to each of `dates` where the file has dates.

    `headers` are the texts above the column, `tags` those beside it in these rows, `titles` the file's own.
    """

    table: Table
    rows: Sequence[int]
    column: int
    dates: Dates | None
    pillar: Pillar | None
    headers: tuple[str, ...]
    tags: tuple[str, ...]
    titles: tuple[str, ...]
    publisher: Publisher | None

    @property
    def texts(self) -> tuple[str, ...]:
        return self.tags + self.headers

    @property
    def label(self) -> str:
        texts = self.tags[:3] + self.headers[-1:]
        return " / ".join(text[:60] for text in texts) or f"column {self.table.columns[self.column]}"

    @cached_property
    def source(self) -> Publisher | None:
        return next((code[0] for code in map(series_code, self.texts) if code), self.publisher)

    @cached_property
    def kind(self) -> str | None:
        """The kind of rate: by the series' code, else by its labels, else by the titles or the publisher."""
        if self.source and self.source is not self.publisher and self.source.kind != "zero":
            return self.source.kind
        own = kind_of(self.texts)
        if own not in (None, "zero"):
            return own
        # Titles that tell of several kinds, as a legend does, say nothing of this series.
        titled = {kind_of([title]) for title in self.titles} - {None}
        stated = titled - {"zero"} or titled
        general = self.source.kind if self.source else None
        if len(stated) == 1 and not (general and stated == {"zero"}):
            general = stated.pop()
        return general if own is None or general in ("simple", "annual", "continuous") else own

    @cached_property
    def unit(self) -> str | None:
        for texts in (self.texts, self.titles):
            if len(units := {unit_in(text) for text in texts} - {None}) == 1:
                return units.pop()
        return self.source.unit if self.source else None

    @property
    def coupons(self) -> int | None:
        """How many a par rate pays in a year, if its labels or its publisher say."""
        if any("semiannual" in plain(text) for text in self.texts + self.titles):
            return 2
        return self.source.coupons if self.source else None

    def place(self, position: int) -> str:
        return self.table.place(self.rows[position], self.column, self.headers[-1] if self.headers else "")

    def cell(self, position: int) -> str:
        return self.table.rows[self.rows[position]][self.column]

    def numbers(self, problems: Problems) -> tuple[Floats, Floats]:
        """The values as written, NaN where missing, and the scale of each one's % or bp sign, else NaN."""
        values = []
        scales = np.full(len(self.rows), np.nan)
        rows, column = self.table.rows, self.column
        for position, row in enumerate(self.rows):
            cell = rows[row][column]
            try:
                value = float(cell) if cell else math.nan
                if math.isinf(value) or "_" in cell:
                    raise ValueError(cell)
            except ValueError:
                number = None if is_missing(cell) else parse_rate(cell)
                value = number.value if number else math.nan
                if number and number.unit:
                    scales[position] = SCALES[number.unit]
                elif not number and not is_missing(cell):
                    self.problem(problems, position, "is not a number. Correct it, or leave the cell empty.")
            values.append(value)
        array = np.array(values, dtype=np.float64)
        return np.where(np.isin(array, _SENTINELS), np.nan, array), scales

    def problem(self, problems: Problems, position: int, message: str) -> None:
        """In a dated file it is about its first and last date, and stops only a run that uses those."""
        file = "" if problems.name == self.table.name else f"{self.table.name}, "
        day = None if self.dates is None else self.dates[position].item()
        problems.add(file + self.place(position), f"{self.cell(position)[:40]!r} {message}", day and (day, day))


def decimal_values(
    chosen: Sequence[RateSeries], unit: str, problems: Problems, options: ReadOptions, *, discount: bool = False
) -> tuple[list[Floats], str]:
    """Each series as decimals, NaN where a cell has a problem, and how the unit was found.

    A cell's own sign comes first, then the layout's unit, then `unit` unless it is `auto`, then headers and publishers,
    then size.
    """
    own_key, name = options.layout_key("unit"), problems.name
    unit, key = (options.layout.unit, own_key) if options.layout.unit else (unit, "market.unit")
    if unit == "auto" and (other := next(filter(None, (other_unit_in(t) for s in chosen for t in s.headers)), None)):
        raise InputError(
            f"{name}: the unit {other!r} is not understood. If it is percent, decimal or bp, set {own_key}."
        )
    numbers = [series.numbers(problems) for series in chosen]
    problems.raise_any()
    bare = [np.isnan(scales) & (np.abs(values) > 0) for values, scales in numbers]
    unstated = [v[mask] for s, (v, _), mask in zip(chosen, numbers, bare, strict=True) if discount or not s.unit]
    written = np.concatenate([np.zeros(2), *unstated])
    sizes = np.sort(np.abs(written))
    in_percent = np.median(sizes[1:]) > 5 if discount else sizes[-1] > 0.25 or written.min() < _LOWEST_DECIMAL
    by_size = "percent" if in_percent else "decimal"
    signed = any(np.isfinite(scales).any() for _, scales in numbers)

    result, found = [], dict.fromkeys(["as signed"] * signed)
    for series, (values, scales), mask in zip(chosen, numbers, bare, strict=True):
        if discount:  # a key's unit and a title's % are about rates
            used, why = by_size, "by size"
        elif unit != "auto":
            used, why = unit, f"by {key.lstrip('+')}"
        else:
            used, why = (series.unit, "as stated") if series.unit else (by_size, "by size")
        if mask.any():
            found[f"{used} {why}"] = None
        decimals = values / np.where(np.isnan(scales), SCALES[used], scales)
        unsigned = mask & (signed and why == "by size" and not discount)
        for position in np.flatnonzero(unsigned).tolist():
            series.problem(problems, position, f"lacks the sign that other rates have. Add it, or set {own_key}.")
        too_large = ~unsigned & (np.abs(decimals) > 1.5) & (not discount)
        for position in np.flatnonzero(too_large).tolist():
            series.problem(
                problems, position, f"would be a rate of {decimals[position]:.0%}. Correct it, or set {own_key}."
            )
        result.append(np.where(unsigned | too_large, np.nan, decimals))
    problems.raise_any()

    if unit != "auto" and not discount and (others := {s.unit for s in chosen} - {None, unit}):
        logger.warning("%s states %s, but is read as %s=%s.", name, others.pop(), key, unit)
    if "percent as stated" in found and not any((np.abs(values) >= 0.001).any() for values in result):
        logger.warning("%s: read as percent, all rates are below 0.1%%. If decimal, set %s.", name, own_key)
    if not discount and "percent by size" in found and sizes[-2] <= 0.25 < sizes[-1] > 10 * sizes[-2] > 0:
        logger.warning(
            "%s is read as percent because of one value, %g. If the others are decimals, correct it.", name, sizes[-1]
        )
    if not discount and "decimal by size" in found and sizes[-1] > _HIGH_DECIMAL:
        logger.warning(
            "%s is read as decimals, with rates of up to %.0f%%. If it is in percent, add %s",
            name,
            100 * sizes[-1],
            options.advice("unit", "percent"),
        )
    return result, " and ".join(found) or "all zero"


def labels_of(found: Sequence[RateSeries]) -> str:
    return listed(list(dict.fromkeys(s.label for s in found)))


def columns_of(found: Sequence[RateSeries]) -> str:
    names = (s.headers[-1] if s.headers else f"column {s.table.columns[s.column]}" for s in found)
    return listed(list(dict.fromkeys(names)), 20)


def merge(
    chosen: Sequence[RateSeries],
    values: Sequence[Floats],
    pillars: Sequence[Pillar | None],
    problems: Problems,
    options: ReadOptions,
    key: str | None = None,
) -> tuple[list[Pillar | None], Dates | None, Floats]:
    """Lay the series' `values` out by date and pillar. Two values for one place must agree."""
    columns: dict[object, int] = {}
    distinct: list[Pillar | None] = []
    places = []
    for pillar in pillars:
        same: object = pillar
        if pillar and isinstance(pillar.end, Tenor):
            same = round(pillar.end.years, 4)
        if same not in columns:
            columns[same] = len(distinct)
            distinct.append(pillar)
        places.append(columns[same])
    own_dates = [np.zeros(len(s.rows), "datetime64[D]") if s.dates is None else s.dates for s in chosen]
    dates, rows = np.unique(np.concatenate(own_dates), return_inverse=True)
    if len(dates) * len(distinct) > MAX_CELLS:
        raise InputError(f"{problems.name} has more than {MAX_CELLS:,} pairs of date and maturity.")

    flat = np.concatenate(values)
    owner = np.repeat(np.arange(len(chosen)), [len(s.rows) for s in chosen])
    position = np.concatenate([np.arange(len(s.rows)) for s in chosen])
    quoted = np.flatnonzero(np.isfinite(flat))
    cells = (rows * len(distinct) + np.array(places)[owner])[quoted]
    filled, firsts, which = np.unique(cells, return_index=True, return_inverse=True)
    earlier = quoted[firsts][which]
    differs = np.abs(flat[quoted] - flat[earlier]) > 1e-12
    for one, two in np.c_[earlier, quoted][differs][:10_000]:
        first, second = chosen[owner[one]], chosen[owner[two]]
        day: datetime.date = dates[rows[one]].item()
        what = f"{pillars[owner[one]] or 'the rate'}" + ("" if first.dates is None else f" on {day}")
        where = first.place(position[one]) + ("" if first.table is second.table else f" of {first.table.name}")
        if key and first.label != second.label and len(chosen) > 1.5 * len(distinct):
            rivals = [s for s, place in zip(chosen, places, strict=True) if place == places[owner[one]]]
            raise InputError(
                f"{problems.name} holds several series for {what}: {labels_of(rivals)}."
                f"\nSet {key} to a part of the name of the one that is meant."
            )
        message = f"is a second value for {what}, after {first.cell(position[one])} in {where}. Keep one."
        if first.column != second.column and second.headers and first.headers[-1:] != second.headers[-1:]:
            ignored = options.advice("ignore", [*options.layout.ignore, second.headers[-1]])
            message += f" To leave this column out, add {ignored}"
        second.problem(problems, position[two], message)
    problems.raise_any()
    rates = np.full(len(dates) * len(distinct), np.nan)
    rates[filled] = flat[quoted[firsts]]
    rates[cells[differs]] = np.nan
    return distinct, None if chosen[0].dates is None else dates, rates.reshape(len(dates), -1)
