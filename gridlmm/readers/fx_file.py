"""Histories of exchange rates, and the volatilities of options on them."""

import datetime
import re
from collections.abc import Mapping

import numpy as np

from gridlmm.arrays import Floats
from gridlmm.curves.fixings import ByDate
from gridlmm.dates.clock import Clock
from gridlmm.dates.tenors import Tenor
from gridlmm.errors import InputError
from gridlmm.readers.record_columns import Schema
from gridlmm.readers.records import records_in
from gridlmm.readers.tidy import tidy
from gridlmm.readers.wide_or_long import find_series
from gridlmm.tables.read_options import DEFAULT_OPTIONS, ReadOptions
from gridlmm.tables.table import FilePath, Problems, read_table


def read_fx_history(path: FilePath, *, options: ReadOptions = DEFAULT_OPTIONS) -> dict[str, ByDate]:
    """Read dates with a column to each currency or pair, or the long form. Rates are as written, by label and date."""
    table = tidy(read_table(path, options), options)
    problems, found = Problems(table.name), dict[str, ByDate]()
    for series in find_series(table, options, problems, dated=True)[0]:
        assert series.dates is not None
        rates = series.numbers(problems)[0]
        for position in np.flatnonzero(rates <= 0).tolist():
            series.problem(problems, position, "is no exchange rate: it should be above 0.")
        known = np.flatnonzero(rates > 0)
        found[series.tags[0] if series.tags else series.label] = dict(
            sorted(zip(series.dates[known].tolist(), rates[known].tolist(), strict=True))
        )
    problems.raise_any(bool)
    if not found:
        raise InputError(f"{options.key}: {table.name} needs a date column and a column to each currency.")
    options.show(
        ("series", "from", "to", "latest"),
        ([name, min(each), max(each), each[max(each)]] for name, each in found.items() if each),
    )
    return found


_NO_SPOT = r"\d|forward|fwd|vol|point|swap|change|return|\b(?:bid|ask|open|high|low)\b"


def pair_in(label: str) -> tuple[str, str] | None:
    """The base and the quote currency of a label such as EURUSD or EUR/USD, which is the price of a euro in dollars."""
    match = re.search(r"(?<![A-Z])([A-Z]{3})[/_. -]?([A-Z]{3})(?![A-Z])", label.upper())
    return (match[1], match[2]) if match else None


def prices_of(series: Mapping[str, ByDate], code: str, home: str) -> dict[datetime.date, float] | None:
    """The price of one `code` in `home` by date, directly or through a third currency. None if nothing says which way.

    Columns that are headed by a code alone are taken as units to the euro only in the ECB's own layout.
    """
    pairs: dict[tuple[str, str], ByDate] = {}
    for label, rates in series.items():
        pair = None if re.search(_NO_SPOT, label.lower()) else pair_in(label)
        if pair and pairs.setdefault(pair, rates) is not rates and {code, home} & set(pair):
            raise InputError(f"fx.history has several columns for {''.join(pair)}, as {label}. Keep the spot's alone.")
    bare = {label.strip().upper(): rates for label, rates in series.items()}
    if {"USD", "JPY", "GBP"} <= bare.keys() and "EUR" not in bare and min(bare["JPY"].values(), default=0) > 50:
        pairs |= {("EUR", name): rates for name, rates in bare.items() if len(name) == 3}
    pairs |= {
        pair[::-1]: {date: 1 / rate for date, rate in rates.items()}
        for pair, rates in pairs.items()
        if pair[::-1] not in pairs
    }
    if (code, home) in pairs:
        return dict(pairs[code, home])
    for third in (quote for base, quote in pairs if base == code and (quote, home) in pairs):
        onward = pairs[third, home]
        return {date: rate * onward[date] for date, rate in pairs[code, third].items() if date in onward}
    return None


_QUOTE_COLUMNS = {
    "expiry": ["tenor", "maturity", "term", "expiry date", "option tenor"],
    "volatility": ["vol", "atm", "atm vol", "atm volatility", "implied vol", "implied volatility", "mid"],
    "pair": ["currency pair", "ccy pair", "currency", "ccy"],
}
_SMILE = r"\d*(?:d|delta)?(?:rr|bf|fly|riskreversal|butterfly|strangle|call|put)\d*(?:d|delta)?|bid|ask"


def _years_to(expiry: Tenor | datetime.date, clock: Clock) -> float:
    """On a business day, as an option's own expiry is."""
    return float(clock.times(np.array(clock.day(expiry)))) if clock.has_calendar else clock.time(expiry)


def read_fx_quotes(
    path: FilePath, *, pair: tuple[str, str], clock: Clock, options: ReadOptions = DEFAULT_OPTIONS
) -> tuple[Floats, Floats]:
    """Read at-the-money Black volatilities as years and decimals. A `pair` column picks these currencies' rows."""
    records = records_in(read_table(path, options), Schema(_QUOTE_COLUMNS, ["expiry", "volatility"], _SMILE), options)
    quotes, has_units = dict[float, float](), []
    for record in records:
        named = record.text("pair")
        if named and set(pair_in(named) or (named.upper(), pair[1])) != set(pair):
            continue
        expiry, volatility = record.when("expiry"), record.number("volatility")
        if expiry is None or volatility is None or volatility <= 0 or (years := _years_to(expiry, clock)) <= 0:
            record.problem("volatility", "needs an expiry after today, and a volatility above 0.")
        elif quotes.setdefault(years, volatility) != volatility:
            record.problem("expiry", f"{expiry} has two volatilities. Keep one day's, of one pair.")
        has_units.append(records.states_unit("volatility") or "%" in record.raw("volatility"))
    records.raise_problems()
    if not quotes:
        raise InputError(f"{records.name} has no quote for {''.join(pair)}.")
    expiries, volatilities = np.array(sorted(quotes.items())).T
    if not any(has_units) and volatilities.min() > 1:
        volatilities /= 100
    if volatilities.max() > 1:
        raise InputError(f"{records.name} mixes decimals and percentages. Head the column 'volatility (%)'.")
    options.show(("expiry (years)", "volatility"), zip(expiries, (f"{each:.2%}" for each in volatilities), strict=True))
    return expiries, volatilities
