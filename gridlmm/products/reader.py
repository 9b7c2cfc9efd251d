"""The trades file."""

import logging
import os
import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import combinations
from typing import Any

from gridlmm.dates.conventions import spellings, squash
from gridlmm.dates.tenors import Tenor
from gridlmm.errors import InputError, listed
from gridlmm.products.checks import checked
from gridlmm.products.ore.trades import read_portfolio
from gridlmm.products.registry import Column, Product, all_products, find_product
from gridlmm.products.resolving import MAX_TRADES
from gridlmm.products.terms import DEFAULT_SWAP, TODAY, LegTerms, Terms
from gridlmm.readers.record_columns import Schema
from gridlmm.readers.records import Record, Records, records_in
from gridlmm.tables.cells import parse_number, plain, words
from gridlmm.tables.read_options import ReadOptions
from gridlmm.tables.table import FilePath, read_table
from gridlmm.tables.xml_tree import read_xml

log = logging.getLogger(__name__)

COLUMNS: Mapping[str, Sequence[str]] = {
    "id": ["trade id", "trade", "deal", "deal id", "trade ref", "reference", "ref", "name", "trade no",
           "trade number", "deal number", "trade name"],
    "type": ["trade type", "product", "product type", "instrument", "instrument type", "deal type"],
    "notional": ["nominal", "principal", "notional amount", "nominal amount", "amount", "face value"],
    "start": ["start date", "effective", "effective date"],
    "end": ["end date", "maturity", "maturity date", "termination", "termination date"],
    "frequency": ["freq", "fixed frequency", "fixed freq", "payment frequency", "fixed leg frequency"],
    "rate": ["fixed rate", "coupon", "coupon rate", "strike rate", "swap rate"],
    "side": ["direction", "pay/receive", "pay/rec", "payer/receiver", "buy/sell", "long/short", "position"],
    "netting_set": ["netting", "netting set id", "netting id", "netting group"],
    "counterparty": ["cpty"],
    "spread": ["float spread", "floating spread", "margin"],
    "float_frequency": ["floating frequency", "float freq", "floating freq", "float leg frequency",
                        "floating leg frequency", "index tenor"],
    "index": ["float index", "floating index", "rate index", "reference rate", "floating rate index"],
    "day_count": ["fixed day count", "day count convention", "day count basis", "day counter", "dcc",
                  "fixed dcc"],
    "float_day_count": ["floating day count", "float dcc", "floating dcc"],
    "business_day": ["business day rule", "business day convention", "bdc"],
    "fixing_lag": ["fixing days", "reset lag"],
    "payment_lag": ["pay lag", "payment delay", "pay delay"],
    "stub": ["stub type"],
    "end_of_month": ["eom"],
    "final_notional": ["end notional", "final nominal", "residual notional"],
    "notionals": ["notional schedule", "amortisation schedule", "amortization schedule"],
    "currency": ["ccy", "curr"],
    "roll": ["roll convention"],
    "break_date": ["break", "mandatory break"],
    "lookback": ["lookback days"],
    "lockout": ["lockout days", "rate cutoff"],
    "observation_shift": ["obs shift"],
    "averaging": ["averaging method"],
}  # fmt: skip
_LEG_WORDS = {"pay": ["pay", "pay leg"], "receive": ["receive", "rec", "receive leg", "rec leg"]}
_LEG_FIELDS = {
    "currency": ["ccy"], "notional": [], "rate": ["fixed rate"], "index": [], "spread": [], "frequency": ["freq"],
    "day_count": ["dcc"],
}  # fmt: skip
_LEG_COLUMNS = {
    f"{leg}_{name}": [f"{word} {spelling}" for word in words for spelling in (name, *synonyms)]
    for leg, words in _LEG_WORDS.items()
    for name, synonyms in _LEG_FIELDS.items()
}

# Above these, a number with no unit is more likely percent or basis points than a decimal.
_LARGEST = {"rate": 0.25, "spread": 0.05}
_BY_TYPE = ("side", "index", "spread", "rate")  # a default may suit only some of a book's types
_PAR = {"par", "atm", "atmf", "at par", "at the money", "at-the-money"}
_MONTHS = spellings({
    "1": ["M", "monthly"],
    "3": ["Q", "quarterly", "quarter", "qtr", "qtrly"],
    "6": ["S", "SA", "H", "semi", "semi-annual", "semi-annually", "half-yearly"],
    "12": ["A", "Y", "annual", "annually", "yearly", "PA"],
})  # fmt: skip
_FREQUENCIES = {word: Tenor(int(months), "M") for word, months in _MONTHS.items() if not word.isdigit()}
_FREQUENCIES |= {"weekly": Tenor(1, "W"), "daily": Tenor(1, "D")}
_YES_NO = spellings({"yes": ["y", "true", "1", "eom"], "no": ["n", "false", "0"]})
_TRADE_DATE = "(?:trade|deal|booking|execution)(?:date|dt)"
_IDLE = (
    rf"{_TRADE_DATE}|(?:trade|execution)(?:time|timestamp|zone)|(?:trading)?(?:book|desk|portfolio|trader|strategy)"
    r"(?:id|name|code)?|(?:mtm|npv|pv|marktomarket|marketvalue|presentvalue|dv01|pv01|pnl)(?:[a-z]{3})?|broker|"
    r"sales(?:person)?|uti|usi|lei|idscheme|lastupdated|sourcesystem"
)
_OPTIONS = ReadOptions(key="portfolio.file")


def read_trades(
    path: FilePath | None,
    *,
    columns: Mapping[str, str | None] | None = None,
    defaults: Mapping[str, str | None] | None = None,
    ignore_columns: Sequence[str] = (),
    options: ReadOptions = _OPTIONS,
) -> list[Terms]:
    """Read and check a trades file, or a portfolio in ORE's XML.

    None is a 3-year quarterly payer swap at par on 100 million.

    `columns` maps our columns to the file's headers, and `defaults` fills missing columns and empty cells.
    """
    if path is None:
        return [DEFAULT_SWAP]
    if root := read_xml(path, options):
        if columns or defaults or ignore_columns:
            raise InputError(f"{os.fspath(path)} is ORE's XML, which has no columns to map, fill or ignore.")
        book = read_portfolio(root, os.fspath(path))
        _log_book(book, os.fspath(path))
        return book
    # A cap's rate is often headed strike, whether or not a type has a column of that name.
    known = {**COLUMNS, **_LEG_COLUMNS, "strike": ()}
    for product in all_products():
        for name, column in product.columns.items():
            known[name] = (*known.get(name, ()), *column.synonyms)
    schema = Schema(known, ("type", "end"), _IDLE, {"type": "swap"}, columns or {}, defaults or {}, ignore_columns)
    records = records_in(read_table(path, options), schema, options)
    if len(records) > MAX_TRADES:
        raise InputError(f"{records.name} has {len(records):,} trades; the limit is {MAX_TRADES:,}.")
    if not {"notional", "notionals", "pay_notional", "receive_notional"} & set(records.columns):
        raise InputError(
            f"{records.name}: the column notional is missing. Name it with +portfolio.columns.notional=HEADER, or "
            "give every trade one with +portfolio.defaults.notional=VALUE."
        )

    reader, book, rows = _RowReader(records, options), [], dict[str, int]()
    for position, record in enumerate(records, 1):
        name = record.text("id") or (f"row {record.line}" if "id" in records.columns else str(position))
        if rows.setdefault(name, record.line) != record.line:
            record.problem("id", f"{name} is also the id in row {rows[name]}.")
        if terms := reader.terms(record, name):
            book.append(terms)
    records.raise_problems()

    for name, trades in reader.unfit.items():
        log.warning("portfolio.defaults.%s does not fit trade(s) %s, and is left out there.", name, listed(trades))
    sets = _log_book(book, records.name)
    if {"netting_set", "counterparty"} & set(records.columns) and "default" in sets and len(sets) > 1:
        log.warning("%s: %d trade(s) are in the netting set 'default'.", records.name, sets["default"])
    if len({name.casefold() for name in sets}) < len(sets):
        log.warning("%s: netting sets whose names differ only in letter case stay apart.", records.name)
    _warn_of_tenors(book, records, ignore_columns)
    return book


def _log_book(book: Sequence[Terms], name: str) -> Counter[str]:
    """It gives the number of trades in each netting set."""
    sets = Counter(terms.netting_set for terms in book)
    types = ", ".join(f"{count:,} {kind}" for kind, count in Counter(terms.type for terms in book).items())
    log.info("%s: %s in %d netting set(s).", name, types, len(sets))
    return sets


def _warn_of_tenors(book: Sequence[Terms], records: Records, ignore_columns: Sequence[str]) -> None:
    """A tenor counts from the valuation date, where some headers suggest another day."""
    header = records.headers.get("end", "")
    later = [terms.id for terms in book if isinstance(terms.end, Tenor) and terms.start != TODAY]
    if later and {"tenor", "term", "length", "life"} & {*words(header)}:
        log.warning("%s: %s counts from today, and not from the start of %s.", records.name, header, listed(later))
    dealt = [name for name in records.left_out if re.fullmatch(_TRADE_DATE, plain(name)) and name not in ignore_columns]
    if dealt and (undated := [terms.id for terms in book if isinstance(terms.start, Tenor)]):
        log.warning(
            "%s: trades with no start date (%s) count from the valuation date, and not from their %s.",
            *(records.name, listed(undated), dealt[0]),
        )


class _RowReader:
    """Turns cells into values. Whether the values make a trade is for `checked` to say."""

    def __init__(self, records: Records, options: ReadOptions) -> None:
        self.records, self.options = records, options
        readers: dict[str, Callable[[Record, str], Any]] = {
            "notional": Record.number,
            "final_notional": Record.number,
            "notionals": self.amounts,
            "start": Record.when,
            "end": Record.when,
            "frequency": self.frequency,
            "float_frequency": self.frequency,
            "rate": self.rate,
            "spread": partial(self.decimal, kind="spread"),
            "fixing_lag": self.lag,
            "payment_lag": self.lag,
            "end_of_month": self.yes_no,
            "break_date": Record.when,
            "lookback": self.lag,
            "lockout": self.lag,
            "observation_shift": self.shift,
        }
        readers |= {name: read for name in _LEG_COLUMNS if (read := readers.get(name.partition("_")[2]))}
        known = COLUMNS.keys() | _LEG_COLUMNS.keys()
        self.standard = [(name, readers.get(name)) for name in records.columns if name in known]
        self.has_legs = any(name in _LEG_COLUMNS for name in records.columns)
        self.seen: dict[tuple[str, str, type], Any] = {}
        self.unfit: dict[str, list[str]] = {}  # by column, the trades that its default does not fit
        self.own = [name for name in records.columns if name not in known]
        self.shared = {name for product in all_products() for name in product.columns} & known

    def terms(self, record: Record, name: str) -> Terms | None:
        values: dict[str, Any] = {}
        unreadable = set()
        product = find_product(record.text("type") or "")
        # A type's own column comes before a standard one of that name.
        taken = self.shared.intersection(product.columns) if product and self.shared else set()
        for column, read in self.standard:
            if product and record.is_default(column) and _is_needless(column, product, record):
                continue
            if column not in taken and (cell := record.text(column)) is not None:
                # A book repeats its dates and amounts. A workbook's numbers differ from text by their type.
                key = (column, cell, type(cell))
                value = self.seen.get(key) if read else str(cell)
                if read and (value is None or column == "notionals"):
                    value = self.seen[key] = read(record, column)
                if value is None:
                    unreadable.add(column)
                else:
                    values[column] = value
        if "notionals" in values:
            values.setdefault("notional", values["notionals"][0])
        if self.has_legs:
            _gather_legs(values, unreadable)
        extras = self.extras(record, product, [*self.own, *taken], values, unreadable) if product else {}
        # Stand-ins let the rest of a bad row be checked too. Their own faults are not reported.
        for column, stand_in in (("type", ""), ("notional", 0.0), ("end", TODAY)):
            if column not in values:
                if column not in unreadable:
                    record.problem(column, f"is empty. Every trade needs its {column}.")
                values[column] = stand_in
                unreadable |= {column, "notionals", "final_notional"} if column == "notional" else {column}
        if "start" in unreadable:
            unreadable.add("end")
        values["id"] = str(name)
        if "counterparty" in values and "netting_set" not in values:
            values["netting_set"] = values.pop("counterparty")
        terms, problems = checked(Terms(**values, extras=extras, origin=f"{self.records.name}, row {record.line}"))
        defaulted = [column for column in _BY_TYPE if problems and column in values and record.is_default(column)]
        for unfit in (chosen for size in range(len(defaulted)) for chosen in combinations(defaulted, size + 1)):
            own = {column: value for column, value in values.items() if column not in unfit}
            without, faults = checked(Terms(**own, extras=extras, origin=terms.origin))
            if not faults:
                terms, problems = without, faults
                for column in unfit:
                    self.unfit.setdefault(column, []).append(terms.id)
                break
        for column, message in problems:
            if column not in unreadable:
                record.problem(column, message)
        return None if problems or unreadable else terms

    def extras(
        self, record: Record, product: Product, names: Sequence[str], values: dict[str, Any], unreadable: set[str]
    ) -> dict[str, Any]:
        extras: dict[str, Any] = {}
        for name in names:
            if (cell := record.text(name)) is None:
                continue
            column = product.columns.get(name)
            if column is None and record.is_default(name):
                continue
            if column is None and name == "strike" and "rate" not in product.unused:
                strike = self.rate(record, name)
                if strike is None:
                    unreadable.add("rate")
                elif strike and values.setdefault("rate", strike) != strike:
                    record.problem(name, f"differs from rate, and for the type {product.name} they are one thing.")
                elif not strike:
                    values.setdefault("rate", strike)
            elif column is None:
                number = parse_number(cell.replace(",", "."), ".")
                extras[name] = 0.0 if number and number.value == 0 else str(cell)
            elif (value := self.own_value(record, name, column)) is None:
                unreadable |= {name, "rate"} if column.kind == "rates" else {name}
            else:
                extras[name] = value
        return extras

    def own_value(self, record: Record, name: str, column: Column) -> Any:
        if column.kind == "word":
            return str(record.text(name))
        if column.kind in ("rates", "spreads", "dates"):
            read = Record.when if column.kind == "dates" else partial(self.decimal, kind=column.kind[:-1])
            entries = tuple(read(part, name) for part in record.parts(name))
            signs = {
                part.raw(name)[-1].isdigit() for part, entry in zip(record.parts(name), entries, strict=True) if entry
            }
            if column.kind != "dates" and len(signs) > 1:
                record.problem(name, "has a % or bp sign on only some entries. Give each its sign.")
                return None
            return None if None in entries else entries
        if name == "notice_days":
            return self.lag(record, name)
        return self.decimal(record, name, column.kind) if column.kind in _LARGEST else record.number(name)

    def rate(self, record: Record, column: str) -> float | str | None:
        if len(record.parts(column)) > 1:
            record.problem(column, "holds a list. Rates that step go in the column rates.")
            return None
        return "par" if (record.text(column) or "").lower() in _PAR else self.decimal(record, column, "rate")

    def decimal(self, record: Record, column: str, kind: str) -> float | None:
        value, cell = record.number(column), record.text(column) or ""
        if value is None or not _LARGEST[kind] < abs(value) < float("inf"):
            return value
        if self.records.states_unit(column) or re.search(r"[%\uff05a-df-z]", cell.lower()):
            return value
        record.problem(
            column,
            f"{cell} would be {100 * value:g}%. Write {cell}% or {cell}bp, or head the column '{column} (%)' "
            f"or '{column} (bp)'. If {100 * value:g}% is meant, write that.",
        )
        return None

    def frequency(self, record: Record, column: str) -> Tenor | None:
        cell = record.text(column) or ""
        if not cell[0].isdigit() and (named := _FREQUENCIES.get(squash(cell))):
            return named
        tenor = record.tenor(column)
        if tenor and tenor.unit == "Y" and tenor.count >= 2 and cell[-1].isdigit():
            record.problem(column, f"{cell} could be years, months or payments a year. Write a tenor, like 6M.")
            return None
        return tenor

    def lag(self, record: Record, column: str) -> float | None:
        days = re.fullmatch(r"(?:t\s*[+-]\s*)?(\d{1,3})\s*(?:b?d|days?)?", (record.text(column) or "").lower())
        return int(days[1]) if days else record.number(column)

    def shift(self, record: Record, column: str) -> float | bool | None:
        """Yes or no, or the days."""
        return (self.lag if (record.text(column) or "")[0].isdigit() else self.yes_no)(record, column)

    def yes_no(self, record: Record, column: str) -> bool | None:
        answer = _YES_NO.get(squash(record.text(column) or ""))
        if answer is None:
            record.problem(column, f"{record.text(column)!r} should be yes or no.")
        return None if answer is None else answer == "yes"

    def amounts(self, record: Record, column: str) -> tuple[float, ...] | None:
        cell = (record.text(column) or "").strip("[]; |")
        parts = re.split(r"[;|/]" if re.search(r"[;|/]", cell) else r",?\s+", cell)
        multiple = self.records.multiple(column)
        if all(part.removeprefix("-").isdecimal() for part in parts):
            return tuple(float(part) * multiple for part in parts)
        readings = set()
        for mark in {"point": ".", "comma": ","}.get(self.options.decimal, ".,"):
            numbers = [parse_number(part.strip(), mark) for part in parts]
            if all(number and not number.unit for number in numbers):
                readings.add(tuple(each.value * (1 if each.abbreviated else multiple) for each in numbers if each))
        if len(readings) > 1 and (first := record.number("notional")):
            readings = {reading for reading in readings if abs(reading[0]) == abs(first)} or readings
        if len(readings) == 1:
            return readings.pop()
        advice = "is ambiguous. Set files.decimal" if readings else "should be amounts separated by | or ;"
        record.problem(column, f"{cell[:60]!r} {advice}.")
        return None


def _is_needless(column: str, product: Product, record: Record) -> bool:
    struck = column == "rate" and record.text("strike") and "strike" not in product.columns
    return bool(struck or column in product.unused)


def _gather_legs(values: dict[str, Any], unreadable: set[str]) -> None:
    """Put the `pay_` and `receive_` cells together. Alone, a pay frequency is how often the trade pays."""
    legs = {
        leg: {name: values.pop(f"{leg}_{name}") for name in _LEG_FIELDS if f"{leg}_{name}" in values}
        for leg in _LEG_WORDS
    }
    if not legs["receive"] and legs["pay"].keys() == {"frequency"} and "frequency" not in values:
        values["frequency"] = legs["pay"]["frequency"]
    elif any(legs.values()) or unreadable.intersection(_LEG_COLUMNS):
        values |= {leg: LegTerms(**cells) for leg, cells in legs.items()}
        if "notional" not in values and (own := [cells["notional"] for cells in legs.values() if "notional" in cells]):
            values["notional"] = abs(own[0])
