"""Market files to one block of quoted rates: the series that is meant, its quote, its unit."""

import datetime
import logging
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gridlmm.arrays import Floats, Ints
from gridlmm.curves.history import Dates
from gridlmm.curves.pillars import Future, Pillar
from gridlmm.curves.rates import QUOTES
from gridlmm.dates.index_names import index_in
from gridlmm.dates.indexes import Index
from gridlmm.dates.tenors import Tenor
from gridlmm.errors import InputError
from gridlmm.readers.futures import split_futures
from gridlmm.readers.labels import MAX_YEARS, instrument_in, is_no_rate, names_a_rate
from gridlmm.readers.series import RateSeries, columns_of, decimal_values, labels_of, merge
from gridlmm.readers.tidy import tidy, warn_of_several_markets
from gridlmm.readers.wide_or_long import find_series, name_maturities
from gridlmm.tables.cells import parse_rate, plain
from gridlmm.tables.read_options import ReadOptions
from gridlmm.tables.table import FilePath, Problems, input_files, read_table

logger = logging.getLogger(__name__)

_OPEN_KINDS = {"zero": ("simple", "annual", "continuous"), "forwards": ("forward",)}


class UnstatedQuote(InputError):
    """The file leaves open which kind of rate it holds."""


@dataclass(frozen=True, eq=False)
class QuotedRates:
    """Decimal `rates` (d, m) for `pillars` on `dates`: oldest first, or None for one row. NaN is missing.

    `coupons` is the number in a year, where the file or its publisher tells; `bonds` marks a publisher's
    bond yields, as against swap rates; and `summary` is what was understood. `problems` are those of single dates.
    """

    name: str
    dates: Dates | None
    pillars: list[Pillar]
    rates: Floats
    quote: str
    coupons: int | None
    bonds: bool
    summary: str
    problems: Problems
    index: Index | None = None
    futures: Sequence[Future] = ()

    @property
    def maturities(self) -> str:
        maturities = self.pillars and f"{len(self.pillars)} maturities from {self.pillars[0]} to {self.pillars[-1]}"
        return " and ".join(filter(None, [maturities or "", f"{len(self.futures)} futures" * bool(self.futures)]))

    def require_sound(self, first: datetime.date | None, last: datetime.date | None) -> None:
        """Raise the problems of the dates that are used."""
        self.problems.raise_any(lambda span: (last is None or span[0] <= last) and (first is None or span[1] >= first))

    def select(self, rows: Ints) -> "QuotedRates":
        """These rows, without the pillars that they never quote. A forward's period needs the one before."""
        quoted = np.flatnonzero(np.isfinite(self.rates[rows]).any(axis=0))
        columns = np.arange(quoted[-1] + 1) if self.quote == "forward" else quoted
        return replace(
            self,
            dates=None if self.dates is None else self.dates[rows],
            pillars=[self.pillars[column] for column in columns],
            rates=self.rates[np.ix_(rows, columns)],
        )


def read_quoted_rates(
    path: FilePath,
    *,
    quote: str,
    unit: str,
    series: str | None,
    options: ReadOptions,
    today: datetime.date | None = None,
) -> QuotedRates:
    """Read one file, or several that make up one history."""
    layout, shared = (
        options.layout,
        options.key not in ("market.discount_curve", "market.history") and "index_curves" not in options.key,
    )
    key = "market.discount_quote" if options.key == "market.discount_curve" else "market.quote"
    key = options.layout_key("quote") if "index_curves" in options.key and quote == "auto" else key
    quote, key = (layout.quote, options.layout_key("quote")) if layout.quote else (quote, key)
    series_key = "market.series" if shared and not layout.only else options.layout_key("only")
    if quote not in ("auto", *QUOTES):
        raise InputError(f"{key}={quote} is unknown. Use auto or one of {', '.join(QUOTES)}.")
    parts = list(layout.only) or ([] if series is None else [str(series)])
    sides = any(plain(part) in ("bid", "ask", "offer", "open", "high", "low") for part in parts)
    tables = [tidy(read_table(file, options), options, keep_sides=sides) for file in input_files(path, key=options.key)]
    name = tables[0].name if len(tables) == 1 else os.fspath(path)
    found, skipped, futures, problems = [], 0, list[Future](), Problems(name)
    if len(tables) == 1:
        tables[0], futures = split_futures(tables[0], today, options)
    of_futures = index_in(future.index or "" for future in futures)
    if futures and not any(parse_rate(cell) for row in tables[0].rows for cell in row):
        index = of_futures or index_in(cell for row in tables[0].rows for cell in row) or index_in([tables[0].stem])
        return QuotedRates(name, None, [], np.zeros((1, 0)), "par", None, False, "futures", problems, index, futures)
    for table in tables:
        own = Problems(table.name) if len(tables) > 1 else problems
        in_table, count = find_series(table, options, own)
        problems.found |= {f"{table.name}, {line}": about for line, about in own.found.items() if own is not problems}
        found += name_maturities(in_table)
        skipped += count
    _require_maturities(found, name, options)
    chosen = found
    for part in parts:
        chosen = _matching(chosen, name, part, series_key)
    chosen = _of_one_kind(
        _with_maturities(chosen, name, problems, options, picked=bool(parts)), name, quote, key, series_key
    )
    left = [each for each in found if each not in chosen]
    for table in {id(each.table): each.table for each in chosen}.values():
        warn_of_several_markets(table, (row for each in chosen if each.table is table for row in each.rows), options)
    chosen = _with_instruments(chosen, name, mixed=bool(futures))
    quote, why = ("par", "(with futures)") if futures else _settle_quote(chosen, name, quote, key)

    chosen = _with_lengths(chosen, problems, options, keep_starts=quote == "par")
    values, unit_found = decimal_values(chosen, unit, problems, options, discount=quote == "discount")
    pillars, dates, rates = merge(chosen, values, [s.pillar for s in chosen], problems, options, series_key)
    order = sorted(range(len(pillars)), key=lambda column: _length(pillars[column]))
    kept = [column for column in order if _length(pillars[column]) > 0]  # P(0, 0) = 1 needs no quote
    if not np.isfinite(rates[:, kept]).any():
        problems.raise_any(bool)
        raise InputError(f"{options.key}: {name} holds no rates for a maturity above 0.")
    options.note(
        columns_used=columns_of(chosen), left_out=left and labels_of(left), quote=f"{quote} {why}", unit=unit_found
    )
    coupons = {s.coupons for s in chosen}
    return QuotedRates(
        name,
        dates,
        [pillar for column in kept if (pillar := pillars[column])],
        rates[:, kept],
        quote,
        coupons.pop() if len(coupons) == 1 else None,
        all(s.source and s.source.coupons for s in chosen),
        f"quote {quote} {why}, unit {unit_found}, {skipped} title or footer rows skipped",
        problems,
        _index_of(chosen) or of_futures,
        futures,
    )


def _index_of(chosen: Sequence[RateSeries]) -> Index | None:
    """By the labels that its swaps share, else by the file's titles, else by its name. A deposit may be on any rate."""
    first = chosen[0]
    if first.source and first.source.coupons:
        return None
    swaps = [
        s for s in chosen if _instrument(s) not in ("deposit", "fra") and s.pillar and not s.pillar.start
    ] or chosen
    shared = set(swaps[0].texts).intersection(*(series.texts for series in swaps))
    # Where labels differ, their tenors are the rows' own.
    own = {index_in(series.texts, with_tenor=False) for series in swaps}
    index = (len(swaps) > 1 and index_in(shared)) or (own.pop() if len(own) == 1 else None)
    general = index_in(first.titles) or index_in([first.table.stem])
    return general if general and (not index or (not index.family and index.could_be(general))) else index


def _require_maturities(found: Sequence[RateSeries], name: str, options: ReadOptions) -> None:
    if len({s.dates is not None for s in found}) > 1:
        raise InputError(f"{name}: some of these files have dates and some have none. Name only one kind.")
    if not any(s.pillar for s in found):
        raise InputError(
            f"{name}: no rates by maturity were found. Head each column of rates with its maturity (3M, 1Y, 0.25), "
            "or put the maturity in the file's name, or name the column that has them: "
            f"{options.advice('maturity', 'NAME')}"
        )


def _with_maturities(
    found: list[RateSeries], name: str, problems: Problems, options: ReadOptions, *, picked: bool
) -> list[RateSeries]:
    """One that could be a rate and has no maturity is a problem of the dates on which it is quoted."""
    if not picked and (named := [s for s in found if s.pillar and any(map(names_a_rate, s.headers))]):
        # Beside a column that is called a rate, another one for the same rows is something else.
        taken = {(id(s.table), s.rows[0], s.pillar) for s in named}
        found = [s for s in found if s in named or (id(s.table), s.rows[0], s.pillar) not in taken]
    found = [s for s in found if not is_no_rate(s.headers[-1:])] if not options.layout.value and not picked else found
    if not (chosen := [s for s in found if s.pillar and s.kind != "other"]):
        raise InputError(
            f"{name}: {labels_of(found)} are not zero rates, par rates, simple forwards or discount factors. "
            "Instantaneous forwards and real yields cannot be used."
        )
    unread = [s for s in found if not s.pillar and s.kind != "other"]
    advice = options.advice(
        "ignore",
        [*options.layout.ignore, *dict.fromkeys((s.tags or s.headers or ("",))[0 if s.tags else -1] for s in unread)],
    )
    for series in unread:
        quoted = np.isfinite(series.numbers(Problems(name))[0])
        dates = [] if series.dates is None else series.dates[quoted].tolist()
        if quoted.any():
            message = f"names no maturity that is understood. Give it one, such as 5Y, or leave it out with {advice}"
            problems.add(series.label, message, (min(dates), max(dates)) if dates else None)
    return chosen


def _of_one_kind(chosen: list[RateSeries], name: str, quote: str, key: str, series_key: str) -> list[RateSeries]:
    kinds = {s.kind: s for s in reversed(chosen) if s.kind}
    if len(kinds) > 1 and not _lists_instruments(chosen):
        exact = [s for s in chosen if s.kind == quote]
        unnamed = [s for s in chosen if not s.kind and any(map(names_a_rate, s.headers))]
        chosen = exact or [s for s in chosen if quote in _OPEN_KINDS.get(s.kind or "", ())]
        chosen = chosen or (unnamed if quote != "auto" else [])
        if not chosen:
            raise UnstatedQuote(
                f"{name} holds several kinds of rate: "
                + ", ".join(f"{kind} (such as {example.label})" for kind, example in kinds.items())
                + f".\nSet {key} to the kind, or {series_key} to a part of the series' name."
            )
    return chosen


def _matching(found: list[RateSeries], name: str, part: str, key: str) -> list[RateSeries]:
    exact = [s for s in found if plain(part) in map(plain, s.texts)]
    matches = exact or [s for s in found if any(part.casefold() in text.casefold() for text in s.texts)]
    if matches:
        return matches
    places = [(s.pillar, s.table.name) for s in found]
    if len(set(places)) < len(places):
        raise InputError(f"{key}={part} is in no series' name in {name}. It has {labels_of(found)}.")
    # market.series serves the curve and the history, and may be meant for the other.
    logger.warning("%s=%s is in no name in %s. Its only curve is read.", key, part, name)
    return found


def _instrument(series: RateSeries) -> str | None:
    return (series.pillar and series.pillar.instrument) or instrument_in(series.tags or series.headers)


def _lists_instruments(chosen: Sequence[RateSeries]) -> bool:
    quoted = all(s.kind in (None, "par") or _instrument(s) in ("deposit", "fra") for s in chosen)
    return quoted and any(_instrument(s) in ("deposit", "fra", "future") for s in chosen)


def _with_instruments(chosen: list[RateSeries], name: str, *, mixed: bool) -> list[RateSeries]:
    """Mark each pillar of a list of deposits, FRAs and swaps with its instrument. With futures, a list is `mixed`."""
    mixed = mixed or _lists_instruments(chosen)
    problems = Problems(name)
    marked = []
    for series in chosen:
        assert series.pillar is not None
        instrument, start = _instrument(series), series.pillar.start
        instrument = instrument or ("deposit" if mixed and start else None)
        if mixed and instrument in (None, "future"):
            problems.add(
                series.place(0), f"{series.label} is not a deposit, an FRA (3x9), a priced future, a swap or an OIS."
            )
        elif instrument == "fra" and start and start.years >= _length(series.pillar):
            problems.add(series.place(0), f"{series.label} should end after it starts, like 3x9.")
        if mixed or (instrument == "ois" and series.kind in (None, "par")):
            series = replace(series, pillar=replace(series.pillar, instrument=instrument))
        marked.append(series)
    problems.raise_any()
    return marked


def _settle_quote(chosen: Sequence[RateSeries], name: str, quote: str, key: str) -> tuple[str, str]:
    if _lists_instruments(chosen):
        if quote not in ("auto", "par"):
            logger.warning("%s lists deposits, FRAs or swaps, so %s=%s is not used for it.", name, key, quote)
        return "par", "(deposits, FRAs and swaps)"
    stated = next((s for s in chosen if s.kind), None)
    kind = stated.kind if stated else None
    if quote != "auto":
        if kind and kind != quote and quote not in _OPEN_KINDS.get(kind, ()):
            logger.warning("%s states %s rates, but is read as %s=%s.", name, kind, key, quote)
        return quote, f"by {key}"
    if stated and kind in QUOTES and all(s.kind == kind for s in chosen):
        by_publisher = stated.source and stated.source.kind == kind
        return kind, f"({stated.source.name})" if stated.source and by_publisher else "as stated"
    if kind == "zero":
        raise UnstatedQuote(
            f"{name} holds zero rates, but does not say how they compound. Set {key} to continuous, annual or simple."
        )
    raise UnstatedQuote(
        f"{name} does not say how its rates are quoted. Set {key} to simple, annual or continuous "
        "(zero rates), par, forward or discount."
    )


def _length(pillar: Pillar | None) -> float:
    """Years, or a date's number: enough to order pillars of one sort."""
    assert pillar is not None
    return pillar.end.years if isinstance(pillar.end, Tenor) else pillar.end.toordinal()


def _with_lengths(
    chosen: list[RateSeries], problems: Problems, options: ReadOptions, *, keep_starts: bool
) -> list[RateSeries]:
    """Check the maturities' lengths, and read 30D, 90D or 180D as the calendar days that they are.

    Without `keep_starts`, a rate for tomorrow or the day after counts from today, as a zero rate must.
    """
    tenors = [s.pillar.end for s in chosen if s.pillar and isinstance(s.pillar.end, Tenor)]
    years = {tenor.count for tenor in tenors if tenor.unit == "Y"}
    months = len(years) > 2 and max(years) > 60 and all(count % 6 == 0 for count in years if count > 12)
    if not options.layout.maturity_unit and (months or max(years, default=0) > 2 * MAX_YEARS):
        unit = "months" if months and max(years) <= 720 else "days"
        raise InputError(
            f"{problems.name}: maturities up to {max(years):g} look like {unit}, but bare numbers are years. "
            f"If they are {unit}, add {options.advice('maturity_unit', unit)}"
        )
    calendar_days = any(tenor.unit == "D" and tenor.count > 5 and tenor.count % 21 for tenor in tenors)
    if calendar_days:
        logger.info("%s: maturities in days are read as calendar days, 365 to a year", problems.name)
    checked = []
    for series in chosen:
        pillar = series.pillar
        if pillar and isinstance(tenor := pillar.end, Tenor):
            if calendar_days and tenor.unit == "D" and pillar.start is None:
                tenor = Tenor(tenor.count / 365, "Y")
            series = replace(series, pillar=replace(pillar, end=tenor, start=pillar.start if keep_starts else None))
            if not 0 <= tenor.years <= MAX_YEARS:
                problems.add(series.place(0), f"the maturity {tenor} should lie between 0 and {MAX_YEARS}Y.")
        checked.append(series)
    return checked
