"""The futures in a list of a curve's instruments. Their prices and contract months are unlike any other row's."""

import datetime
import re
from dataclasses import replace

from gridlmm.curves.pillars import Future
from gridlmm.dates.index_names import index_in
from gridlmm.dates.tenors import Tenor
from gridlmm.readers.labels import pillars_in
from gridlmm.readers.units import SCALES, unit_in
from gridlmm.tables.cells import is_missing, parse_rate, words
from gridlmm.tables.date_text import parse_date, settle_order
from gridlmm.tables.read_options import ReadOptions
from gridlmm.tables.table import Problems, Table

_MONTH_CODES = "fghjkmnquvxz"
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_CODE = re.compile(rf"(?P<root>[a-z][a-z\d]{{0,3}}?)? ?(?P<month>[{_MONTH_CODES}])(?P<year>\d\d?|20\d\d)(?: comdty)?")
_NAMED = re.compile(rf"(?P<month>{'|'.join(_MONTHS)})[a-z]*[ '-]?(?P<year>\d\d|20\d\d)")
_NUMBERED = re.compile(r"(?P<year>20\d\d)-(?P<month>0[1-9]|1[0-2])")
_ROOTS = {
    "sr1": ("SOFR", 1), "ser": ("SOFR", 1), "sr3": ("SOFR", 3), "sfr": ("SOFR", 3), "zq": ("FEDFUNDS", 1),
    "ff": ("FEDFUNDS", 1), "soa": ("SONIA", 1), "so3": ("SONIA", 3), "sfi": ("SONIA", 3), "er": ("EURIBOR", 3),
    "ed": ("USD LIBOR", 3),
}  # fmt: skip
_LOWEST_PRICE, _HIGHEST_PRICE = 50, 110
_LARGEST_CONVEXITY = 0.02


def split_futures(table: Table, today: datetime.date | None, options: ReadOptions) -> tuple[Table, list[Future]]:
    """The table without its futures and their column of convexity adjustments, and those futures."""
    rows = [row for row, cells in enumerate(table.rows[:1000]) if _is_future(cells)]
    if not rows:
        return table, []
    problems = Problems(table.name)
    header = next((cells for cells in reversed(table.rows[: rows[0]]) if not any(map(parse_rate, cells))), [])
    convexity = next((column for column, text in enumerate(header) if {"convexity", "cvx"} & {*words(text)}), None)
    order = settle_order({cell for row in rows for cell in table.rows[row]}, options.date_order, table.name)
    futures = []
    for row in rows:
        cells, place = table.rows[row], f"row {table.lines[row]}"
        others = [(column, cell) for column, cell in enumerate(cells) if column != convexity]
        prices = [number.value for _, cell in others if (number := parse_rate(cell)) and not number.unit]
        prices = [price for price in prices if _LOWEST_PRICE < price < _HIGHEST_PRICE]
        months = {month for column, cell in others if (month := _contract(cell, header[column:][:1], order, today))}
        if today is None:
            problems.add(place, "a future needs real dates. Set market.date and market.calendar.")
        elif len(prices) != 1:
            problems.add(place, "a future needs one price, such as 94.75.")
        elif len(months) != 1:
            problems.add(
                place, "a future needs one contract month: Sep24, 2024-09, SR3U4, or the day on which it starts."
            )
        else:
            adjustment = None if convexity is None else _convexity(cells[convexity], header[convexity], place, problems)
            index, length = _index_and_length(cells, order, place, problems)
            futures.append(Future(*months.pop(), length, 1 - prices[0] / 100, adjustment, index))
    problems.raise_any()
    kept = [row for row in range(len(table.rows)) if row not in rows]
    rest = [[cell * (column != convexity) for column, cell in enumerate(table.rows[row])] for row in kept]
    return replace(table, rows=rest, lines=[table.lines[row] for row in kept]), futures


def _is_future(cells: list[str]) -> bool:
    """A title or a header that speaks of futures has no number beside it."""
    named = any(
        "fut" in cell.lower() and len(words(cell)) < 7 and {"future", "futures", "fut"} & {*words(cell)}
        for cell in cells
    )
    return named and any(map(parse_rate, cells))


def _contract(cell: str, header: list[str], order: str, today: datetime.date | None) -> tuple[int, int] | None:
    """The year and month. A date counts only as a start: it could also be the last trading day, at either end."""
    text = cell.lower()
    if found := _NUMBERED.fullmatch(text):
        return int(found["year"]), int(found["month"])
    if (found := _NAMED.fullmatch(text) or _CODE.fullmatch(text)) and today:
        month = 1 + (_MONTHS.index(found["month"]) if len(found["month"]) > 1 else _MONTH_CODES.index(found["month"]))
        year = int(found["year"])
        if len(found["year"]) == 1:  # the first such year from last year on
            return today.year - 1 + (year - today.year + 1) % 10, month
        return 2000 + year % 100, month
    date = None if parse_rate(cell) else parse_date(cell, order)
    ends = {"end", "maturity", "expiry", "expiration", "last"}.intersection(words(" ".join(header)))
    if date and not ends and (date.day == 1 or (date.weekday() == 2 and 15 <= date.day <= 21)):
        return date.year, date.month
    return None


def _index_and_length(cells: list[str], order: str, place: str, problems: Problems) -> tuple[str | None, int | None]:
    """As far as the row's words, its code or its first day tell."""
    texts = [found["root"] or "" if (found := _CODE.fullmatch(cell.lower())) else cell.lower() for cell in cells]
    roots = [_ROOTS[word] for text in texts for word in text.split() if word in _ROOTS]
    lengths = {12 * pillar.end.years for text in texts for pillar in pillars_in(text) if isinstance(pillar.end, Tenor)}
    lengths |= {months for _, months in roots}
    lengths |= {1 for cell in cells if not parse_rate(cell) and (date := parse_date(cell, order)) and date.day == 1}
    if len(lengths) > 1 or lengths - {1, 3}:
        problems.add(place, "a future is for either 1M or 3M.")
    named = index_in(texts, with_tenor=False)
    return roots[0][0] if roots else str(named) if named else None, round(min(lengths)) if lengths else None


def _convexity(cell: str, header: str, place: str, problems: Problems) -> float | None:
    if is_missing(cell):
        return None
    number = parse_rate(cell)
    unit = number and (number.unit or unit_in(header))
    if number is None or (number.value and not unit):
        problems.add(place, f"the convexity adjustment {cell!r} needs a unit. Write 1.5bp, or head it convexity_bp.")
    elif not 0 <= (adjustment := number.value / SCALES[unit or "decimal"]) < _LARGEST_CONVEXITY:
        problems.add(
            place, f"the convexity adjustment {cell!r} is taken off the future's rate: give it from 0 to 200 bp."
        )
    else:
        return adjustment
    return None
