"""A market table brought to a plain form before it is read: one value to a quote, and one cell to a maturity."""

import datetime
import logging
import re
import statistics
from collections.abc import Iterable, Sequence
from dataclasses import replace
from decimal import Decimal

from gridlmm.dates.tenors import UNITS, parse_tenor
from gridlmm.errors import InputError, listed
from gridlmm.tables.cells import TypedNumber, is_missing, parse_rate, plain, words
from gridlmm.tables.date_text import is_date, parse_date, settle_order
from gridlmm.tables.read_options import ReadOptions
from gridlmm.tables.table import Table, first_full_row, require_one_column

logger = logging.getLogger(__name__)

DATE_NAMES = {
    "date", "dates", "timeperiod", "observationdate", "asof", "asofdate", "valuationdate", "curvedate", "fixingdate",
    "tradedate", "businessdate", "datum", "dato", "referencedate", "quotedate", "pricingdate", "cobdate", "closedate",
}  # fmt: skip
_TOP = 60  # rows among which a header is looked for
_BID, _ASK, _MID = {"bid"}, {"ask", "offer"}, {"mid"}
_MARKET_NAMES = {"currency", "ccy", "curve", "curvename", "curveid", "surface"}
_CLOSE = {"close", "last", "price", "settle", "settlement"}
_NOT_THE_CLOSE = {"open", "high", "low", "change", "chg", "volume", "adj", "previous", "prev"}


def tidy(table: Table, options: ReadOptions, *, keep_sides: bool = False) -> Table:
    """With `keep_sides`, bids and asks stay, for the caller to pick one."""
    table = _with_stated_columns(_with_units_joined(table), options)
    if options.layout.value:
        return table
    table = _without_side_notes(table)
    return table if keep_sides else _with_one_price(table, options)


def _with_stated_columns(table: Table, options: ReadOptions) -> Table:
    """The layout's columns under the names of their roles. With `value`, other numbers go, and other labels stay."""
    layout = options.layout
    roles = {role: name for role in ("date", "maturity", "tenor", "strike") if (name := getattr(layout, role))}
    if not roles and not layout.value:
        return table
    names = [*roles.values(), *layout.value]
    top = _stated_header(table, names, options)
    if top is None:
        table, top = replace(table, rows=[[""] * len(table.columns), *table.rows], lines=[0, *table.lines]), 0
    header, body = list(table.rows[top]), table.with_rows(range(top + 1, min(top + 200, len(table.rows))))
    places = [_place(table, header, name) for name in names]
    for role, place in zip(roles, places, strict=False):
        unit = next((word for word in words(header[place]) if len(word) > 2 and word in UNITS), "")
        header[place] = (
            header[place] if role == "strike" and "strike" in words(header[place]) else f"{role} {unit}".strip()
        )
    others = []
    for column in (column for column in range(len(header)) if column not in places):
        cells = [cell for cell in body.column(column) if not is_missing(cell)]
        dated = bool(cells) and all(map(is_date, cells))
        numeric, spelt = (
            2 * sum(bool(read(cell)) for cell in cells) > len(cells) for read in (parse_rate, parse_tenor)
        )
        keys_rows = column == 0 and "maturity" not in roles
        rival = (dated and "date" in roles) or (
            spelt and not numeric and "maturity" in roles and options.group == "market"
        )
        if not rival and not (layout.value and numeric and not dated and not keys_rows):
            others.append(column)
    for place in places[len(roles) :]:
        header[place] = header[place] or "value"
    table = replace(table, rows=[*table.rows[:top], header, *table.rows[top + 1 :]])
    options.note(stated_columns=listed([f"{name} as {role}" for role, name in roles.items()] + list(layout.value), 40))
    return table.with_columns(sorted([*places, *others]))


def _stated_header(table: Table, names: Sequence[str], options: ReadOptions) -> int | None:
    """The row that holds the names, or for columns by number the last one before the numbers begin."""
    if options.layout.header_row is not None:
        return 0 if options.layout.header_row else None
    wanted = {plain(name) for name in names}
    for least in (wanted, {name for name in wanted if not name.isdecimal()}):
        rows = (row for row, cells in enumerate(table.rows[:_TOP]) if least <= {*map(plain, cells)})
        if least and any(not name.isdecimal() for name in least) and (top := next(rows, None)) is not None:
            return top
    first = next(
        (
            row
            for row, cells in enumerate(table.rows)
            if sum(bool(parse_rate(c) or parse_tenor(c) or is_date(c)) for c in cells) > 1
            and any(map(parse_rate, cells))
        ),
        1,
    )
    return first - 1 if first else None


def _place(table: Table, header: Sequence[str], name: str) -> int:
    if (place := table.find_column(header, name)) is not None:
        return place
    raise InputError(
        f"{table.name} has no column {name}, which its layout names. It has {listed([*filter(None, header)], 20)}."
    )


def _with_units_joined(table: Table) -> Table:
    """`18,MO` as `18 MO`."""
    sample = table.rows[:200]
    for column in range(min(len(table.columns), 100)):
        filled = [row[column].lower() for row in sample if row[column]]
        if 2 * sum(cell in UNITS for cell in filled) <= len(filled):
            continue
        rows = [row for row in sample if row[column].lower() in UNITS]
        header = next((row for row in reversed(sample[: sample.index(rows[0])]) if row[column]), None)
        for beside in (column - 1, column + 1):
            whole = 0 <= beside < len(table.columns) and all(
                re.fullmatch(r"\d+(?:\.[05]0*)?", row[beside]) for row in rows
            )
            named = header and {"unit", "units", "uom", "period", "type"} & {*words(header[column])}
            if whole and (named or (not header and len({row[column] for row in rows}) > 1)):
                joined = [
                    [
                        f"{cell} {row[column]}" if place == beside and row[column].lower() in UNITS else cell
                        for place, cell in enumerate(row)
                    ]
                    for row in table.rows
                ]
                return replace(table, rows=joined).with_columns(
                    [each for each in range(len(table.columns)) if each != column]
                )
    return table


def _without_side_notes(table: Table) -> Table:
    """A block of text beyond an empty column is about the sheet, and not about the rows that it happens to lie in."""
    gaps = [place for place in range(2, len(table.columns)) if table.columns[place] > table.columns[place - 1] + 1]
    for gap in gaps if len(table.rows) < 500 else ():
        cells = [cell for row in table.rows for cell in row[gap:] if cell]
        beside = sum(any(row[gap:]) for row in table.rows if any(map(parse_rate, row[:gap])))
        data = sum(any(map(parse_rate, row[:gap])) for row in table.rows)
        if data > 1 and beside < data and 3 * sum(parse_rate(cell) is not None for cell in cells) < len(cells):
            kept = table.with_columns(range(gap))
            return kept.with_rows([row for row, texts in enumerate(kept.rows) if any(texts)])
    return table


def _with_one_price(table: Table, options: ReadOptions) -> Table:
    """The mid of a bid and an ask, or a day's close."""
    for top, header in enumerate(table.rows[:_TOP]):
        names = [set(words(cell)) if len(cell) < 60 else set() for cell in header]
        bids, asks, mids, closes = (
            [c for c, own in enumerate(names) if own & side] for side in (_BID, _ASK, _MID, _CLOSE)
        )
        bids, asks, others = (
            [c for c in bids if c not in asks],
            [c for c in asks if c not in bids],
            [c for c, own in enumerate(names) if own & _NOT_THE_CLOSE],
        )
        closes, dropped = [column for column in closes if column not in (*others, *bids, *asks)], []
        if (mids or closes) and (bids or asks or any(names[column] & {"open", "high", "low"} for column in others)):
            dropped = [*bids, *asks, *others, *(column for column in closes if mids and column not in mids)]
        elif bids and len(bids) == len(asks):
            table, dropped = _with_mids(table, top, bids, asks), asks
            logger.info("%s: bids and asks are read as their mid", table.name)
            options.note(prices="the mid of bid and ask")
        if dropped:
            options.note(prices_left_out=listed([header[column] for column in dropped]) * (dropped != asks))
            # A maturity may head only the first of its prices.
            rows = [_carried(row, dropped) if number < top else row for number, row in enumerate(table.rows)]
            return replace(table, rows=rows).with_columns(
                [column for column in range(len(header)) if column not in dropped]
            )
    return table


def _carried(row: list[str], dropped: Sequence[int]) -> list[str]:
    row = list(row)
    for column in range(1, len(row)):
        row[column] = row[column] or (row[column - 1] if column - 1 in dropped else "")
    return row


def _with_mids(table: Table, top: int, bids: Sequence[int], asks: Sequence[int]) -> Table:
    rows = [list(row) for row in table.rows]
    for bid, ask in zip(bids, asks, strict=True):
        rows[top][bid] = re.sub("bid", "mid", rows[top][bid], flags=re.IGNORECASE)
        pairs = [(row, parse_rate(row[bid]), parse_rate(row[ask])) for row in rows[top + 1 :]]
        gaps = [abs(high.value - low.value) for _, low, high in pairs if low and high]
        usual = statistics.median_low(gaps) if len(gaps) > 1 else 0
        for row, low, high in pairs:
            if not low or not high:
                row[bid] = row[ask] if low else row[bid]  # half a quote is none, and a bad ask is reported
            elif low.unit != high.unit or abs(high.value - low.value) > max(
                5 * usual, abs(low.value) / 2, abs(high.value) / 2
            ):
                row[bid] = f"{row[bid]} bid, {row[ask]} asked"  # vendors write 0 for no quote
            else:
                mid = (Decimal(repr(low.value)) + Decimal(repr(high.value))) / 2
                row[bid] = TypedNumber(f"{mid:f}{({'percent': '%', 'bp': 'bp'}).get(low.unit or '', '')}")
    return replace(table, rows=rows)


def with_labels(table: Table, options: ReadOptions) -> Table:
    """Of the rows below the header, those that hold each of the layout's `only` in some cell."""
    if not (wanted := {label.casefold() for label in options.layout.only}):
        return table
    top = first_full_row(table)
    rows = [row for row in range(top + 1, len(table.rows)) if wanted <= {cell.casefold() for cell in table.rows[row]}]
    if not rows:
        raise InputError(
            f"{table.name} has no row with {' and '.join(options.layout.only)} ({options.layout_key('only')})."
        )
    for label in wanted:
        columns = {column for row in rows for column, cell in enumerate(table.rows[row]) if cell.casefold() == label}
        require_one_column(table, label, columns, options.layout_key("only"))
    return table.with_rows([*range(top + 1), *rows])


def warn_of_several_markets(table: Table, rows: Iterable[int], options: ReadOptions) -> None:
    """Quotes of two curves or currencies make one set unnoticed where their maturities differ."""
    rows = list(rows)
    for top, header in enumerate(table.rows[:_TOP]):
        for column in (column for column, cell in enumerate(header) if plain(cell) in _MARKET_NAMES):
            labels = list(dict.fromkeys(filter(None, (table.rows[row][column] for row in rows if row > top))))
            # A line such as "Currency: EUR" above the header heads no column.
            is_preamble = any(row[column] for row in table.rows[top + 1 : min(rows, default=0)])
            if len(labels) > 1 and not is_preamble:
                advice = options.advice("only", [*options.layout.only, labels[0]])
                logger.warning("%s: %s are read as one. To keep one, add %s", table.name, listed(labels), advice)


def on_one_date(table: Table, options: ReadOptions) -> Table:
    """A file of volatilities or spreads without its dates: the rows, or the column, of the latest one up to today."""
    for top, header in enumerate(table.rows[:_TOP]):
        down = [
            c
            for c, cell in enumerate(header)
            if plain(cell) in DATE_NAMES - {"fixingdate"} and sum(map(bool, header)) > 1
        ]
        if down and any(map(is_date, cells := table.column(down[0], top + 1))) and not any(map(is_date, header)):
            dates = _dates(cells, table, options)
            chosen = _latest([date for date in dates if date], table.name, options)
            rows = [row for row, date in enumerate(dates, top + 1) if date == chosen or not cells[row - top - 1]]
            table = table.with_rows([*range(top + 1), *rows]).with_columns(
                [c for c in range(len(header)) if c != down[0]]
            )
            break
        across = [column for column, cell in enumerate(header) if column and not parse_rate(cell) and is_date(cell)]
        if len(across) > 1 and top + 1 < len(table.rows) and parse_rate(table.rows[top + 1][across[-1]]):
            dates = _dates([header[column] for column in across], table, options)
            kept = across[dates.index(_latest([date for date in dates if date], table.name, options))]
            header = [options.group if column == kept else cell for column, cell in enumerate(header)]
            table = replace(table, rows=[*table.rows[:top], header, *table.rows[top + 1 :]])
            table = table.with_columns(
                [column for column in range(len(header)) if column == kept or column not in across]
            )
            break
    return table


def _dates(cells: Sequence[str], table: Table, options: ReadOptions) -> list[datetime.date | None]:
    order = settle_order(set(cells), options.date_order, table.name)
    known = {cell: parse_date(cell, order) for cell in set(cells)}
    return [known[cell] for cell in cells]


def _latest(dates: Sequence[datetime.date], name: str, options: ReadOptions) -> datetime.date:
    today = options.today
    chosen = max((date for date in dates if today is None or date <= today), default=min(dates))
    if today and chosen > today and len(set(dates)) > 1:
        raise InputError(
            f"{name} begins on {chosen}, after the valuation date, {today}. Set market.date, or give earlier quotes."
        )
    if today and chosen != today:
        logger.warning("%s has no quotes of the valuation date, %s. Those of %s are used.", name, today, chosen)
    logger.info("%s: the quotes of %s are used", name, chosen)
    options.note(date=chosen)
    return chosen
