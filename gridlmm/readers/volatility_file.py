"""Caplet, cap and swaption volatility files: a matrix, or one quote to a row."""

import logging
import math
import re
from dataclasses import replace
from typing import cast

import numpy as np

from gridlmm.curves.quotes import Quote, VolatilityQuotes
from gridlmm.dates.index_names import index_in
from gridlmm.dates.tenors import parse_tenor
from gridlmm.errors import InputError, listed
from gridlmm.readers.data_area import turn
from gridlmm.readers.labelled_table import LabelledTable, find_labelled_table
from gridlmm.readers.tidy import on_one_date, tidy, warn_of_several_markets, with_labels
from gridlmm.readers.units import SCALES, unit_in
from gridlmm.readers.volatility_columns import EXPIRY, MATURITY, PAIR, TENOR, VOLATILITY, VolatilityColumns, spelt
from gridlmm.readers.volatility_quote import quote_in, settle
from gridlmm.readers.volatility_shift import without_shifts
from gridlmm.tables.cells import is_missing, parse_rate, words
from gridlmm.tables.read_options import DEFAULT_OPTIONS, ReadOptions
from gridlmm.tables.table import FilePath, Table, read_table

logger = logging.getLogger(__name__)


def read_caplets(
    path: FilePath, *, quote: str = "auto", unit: str = "auto", options: ReadOptions = DEFAULT_OPTIONS
) -> VolatilityQuotes:
    """Read `expiry,volatility`, with or without a strike column, or a matrix of expiry by strike."""
    return _read(path, "caplet", quote, unit, options)


def read_caps(
    path: FilePath, *, quote: str = "auto", unit: str = "auto", options: ReadOptions = DEFAULT_OPTIONS
) -> VolatilityQuotes:
    """Read flat volatilities: a matrix of maturity by strike, one at-the-money column, or the long form."""
    return _read(path, "cap", quote, unit, options)


def read_swaptions(
    path: FilePath, *, quote: str = "auto", unit: str = "auto", options: ReadOptions = DEFAULT_OPTIONS
) -> VolatilityQuotes:
    """Read a matrix of expiry by tenor, or `expiry,tenor,volatility` with or without a strike column."""
    return _read(path, "swaption", quote, unit, options)


def _read(path: FilePath, product: str, quote: str, unit: str, options: ReadOptions) -> VolatilityQuotes:
    if quote not in ("auto", "black", "shifted_black", "normal") or unit not in ("auto", *SCALES):
        raise InputError(
            "volatility.quote is auto, black, shifted_black or normal, and volatility.unit is auto, decimal, "
            f"percent or bp, not {quote} and {unit}."
        )
    unit = options.layout.unit or unit
    table = with_labels(tidy(read_table(path, options), options), options)
    table = _in_long_form(on_one_date(table, options))
    surface = VolatilityColumns(_find(table, product, options), product, quote, options)
    name, problems = surface.labelled.table.name, surface.problems
    warn_of_several_markets(table, range(len(table.rows)), options)
    _require_volatilities(" ".join([*surface.labelled.titles, *surface.texts]), name, options)
    entries = surface.entries()
    stated = quote_in(surface.texts) or quote_in(surface.labelled.titles)
    shifts = None if "normal" in (stated, quote) else surface.shifts(entries)
    if shifts is not None and shifts.any():
        stated, quote = "shifted_black", "auto"
        logger.info("%s is quoted for a shift of %s", name, listed([f"{100 * each:g}%" for each in np.unique(shifts)]))
    if quote != "auto" and stated and (quote == "normal") != (stated == "normal"):
        raise InputError(f"{name} states {stated} volatilities, but volatility.quote={quote}. Set it to auto.")

    signs = {entry.value.unit for entry in entries}
    given = (
        unit
        if unit != "auto"
        else unit_in(without_shifts(surface.texts))
        or unit_in(without_shifts(map(_before_strikes, surface.labelled.titles)))
    )
    if len(signs) > 1 and None in signs and not given:
        raise InputError(f"{name}: only some volatilities have a % or bp sign. Sign all, or set volatility.unit.")
    known = min(filter(None, signs), default=given)
    written = [
        e.value.value * (SCALES[known] / SCALES[e.value.unit or given or known] if known else 1) for e in entries
    ]
    wanted = stated if quote == "auto" else cast(Quote, quote)
    found, scale = settle(float(np.median(written)), wanted, known, name, surface.labelled.table.stem)
    values = np.array(written) / SCALES[scale]
    usual = np.median(values)
    _doubt_size(float(usual), found, name, shifted=shifts is not None, by_keys="auto" not in (quote, unit))
    strikes, relative = surface.strikes(entries)

    quotes: dict[tuple[float, float, float], int] = {}
    for index, (entry, value, strike) in enumerate(zip(entries, values, strikes, strict=True)):
        key = (
            entry.expiry.years,
            entry.tenor.years if entry.tenor else 0,
            -math.inf if math.isnan(strike) else strike,
        )
        if not usual / 25 < value < min(25 * usual, 0.2 if found == "normal" else 10):
            problems.add(
                entry.place,
                f"this is a {found} volatility of {value:.2%}. Correct it, or set volatility.unit.",
            )
        elif values[first := quotes.setdefault(key, index)] != value:
            problems.add(entry.place, f"this quote differs from the same one in {entries[first].place}. Keep one.")
    problems.raise_any()

    order = [quotes[key] for key in sorted(quotes)]
    kept = [entries[index] for index in order]
    labels = [
        f"{e.expiry}"
        + (f"x{e.tenor}" if e.tenor else "")
        + ("" if math.isnan(k) else f" at ATM{1e4 * k:+g}bp" if relative else f" at {100 * k:g}%")
        for e, k in zip(kept, strikes[order], strict=True)
    ]
    logger.info(
        "Volatilities %s: %d %s quotes from %s to %s, %s (%s), unit %s (%s), %d rows skipped",
        *(name, len(kept), product, labels[0], labels[-1], found, "as stated" if wanted else "by size"),
        *(scale, "as stated" if known else "by size", surface.labelled.skipped),
    )
    if not wanted and not known and scale == "percent" and not quote_in([surface.labelled.table.stem]):
        logger.warning(
            "%s is read as Black in percent. If it is normal in bp, set %s=normal.",
            name,
            "volatility.caps_quote" if options.key == "volatility.caps_file" else "volatility.quote",
        )
    options.note(
        quote=f"{found} ({'as stated' if wanted else 'by size'})",
        unit=f"{scale} ({'as stated' if known else 'by size'})",
    )
    shown, factor = ("bp", 1e4) if found == "normal" else ("%", 100)
    options.show(("quote", f"volatility ({shown})"), zip(labels, factor * values[order], strict=True))
    tenors = tuple(entry.tenor for entry in kept if entry.tenor) if product == "swaption" else None
    return VolatilityQuotes(
        expiries=tuple(entry.expiry for entry in kept),
        tenors=tenors,
        strikes=strikes[order],
        volatilities=values[order],
        quote=found,
        labels=tuple(labels),
        shifts=None if shifts is None else shifts[order],
        relative=relative,
        index=index_in([*surface.texts, *surface.labelled.titles]) or index_in([surface.labelled.table.stem]),
    )


def _before_strikes(title: str) -> str:
    """What a title says of the strikes is not about the volatilities."""
    return re.split(r"strike|offset|relative|moneyness|atmf? ?[-+\u00b1]", title, flags=re.IGNORECASE)[0]


def _doubt_size(usual: float, quote: Quote, name: str, *, shifted: bool, by_keys: bool) -> None:
    low, high = (2e-4, 0.05) if quote == "normal" else (0.02 if quote == "black" and not shifted else 0.005, 3)
    if not low <= usual <= high:
        text = f"{name}: {quote} volatilities of about {usual:.2%} are unlike any market's."
        if not by_keys:
            raise InputError(f"{text} Set volatility.quote and volatility.unit to say what they are.")
        logger.warning("%s Check volatility.quote and volatility.unit.", text)


def _require_volatilities(text: str, name: str, options: ReadOptions) -> None:
    """Brokers lay out other things just as they do yearly volatilities."""
    for pattern, what in (
        (r"bps? ?(?:/|per |a )day", "volatilities for a day. Multiply them by the root of 252"),
        (r"(?:spread|add-?on)s? (?:to|over) (?:the )?atm vol|skew as", "a skew. Add the at-the-money volatility"),
        (r"^(?!.*vol).*\b(?:premi(?:um|a)|prices?\b)", "prices. Give their implied volatilities"),
    ):
        if re.search(pattern, text.lower()[:2000]):
            raise InputError(
                f"{name} says that it holds {what}. If that is not so, read it from its header on, with "
                f"{options.layout_key('header_row')}=ROW"
            )


def _in_long_form(table: Table) -> Table:
    """One row of quotes under their labels, as one date of a history leaves it, turned into a list."""
    blank: list[str] = []
    *above, header, row = [blank, blank, *table.rows]
    if (
        len(header) > 1
        and all(spelt(cell) or PAIR.fullmatch(cell) for cell in header)
        and all(parse_rate(c) or is_missing(c) for c in row)
    ):
        turned = table.with_rows([len(above) - 2, len(above) - 1]).transpose()
        titles = [[" ".join(filter(None, cells)), ""] for cells in above[2:]]
        return replace(turned, rows=[*titles, *turned.rows], lines=[0] * len(titles) + list(turned.lines))
    return table


def _find(table: Table, product: str, options: ReadOptions) -> LabelledTable:
    """The table's data, turned where need be so that expiries run down."""

    def is_key(cell: str) -> object:
        return parse_tenor(cell) or PAIR.fullmatch(cell)

    def search(table: Table, titles: tuple[str, ...] = ()) -> LabelledTable | None:
        names = [{"maturity", "end"}] * (product == "cap") + [EXPIRY, MATURITY, TENOR]
        return find_labelled_table(table, names, is_key, lambda cell: spelt(cell) or PAIR.fullmatch(cell), titles)

    across = max(sum(bool(spelt(cell)) for cell in row) for row in table.rows)
    down = max(sum(bool(spelt(cell)) for cell in column) for column in zip(*table.rows, strict=True))
    labelled = search(*turn(table)) if product != "swaption" and across > max(down, 1) else search(table)
    if (
        labelled
        and VOLATILITY.intersection(words(labelled.header[labelled.key]))
        and not spelt(labelled.cells(labelled.key)[0])
    ):
        labelled = None  # the expiries are missing, and volatilities must not stand in for them
    if labelled is None:
        shape = "expiry by tenor, or expiry,tenor,volatility" if product == "swaption" else "expiry,volatility"
        shape = "maturity by strike, or maturity,volatility" if product == "cap" else shape
        raise InputError(
            f"{table.name} has no {product} volatilities. It needs {shape}, with tenors like 6M or 5Y. Or name its "
            f"columns: {options.advice('maturity', 'NAME')} {options.advice('value', 'NAME')}"
        )
    heads = [tenor for cell in labelled.header if (tenor := parse_tenor(cell))]
    others = [cell for column, cell in enumerate(labelled.header) if column != labelled.key]
    by_strike = any(TENOR.intersection(words(cell)) for cell in others) or PAIR.fullmatch(
        labelled.cells(labelled.key)[0]
    )
    if product != "swaption" or len(heads) < 2 or by_strike:
        return labelled
    corner = [word for word in words(labelled.header[labelled.key]) if word in EXPIRY | TENOR]
    if options.layout.maturity or (corner and corner[0] in EXPIRY):
        return labelled
    # Options are quoted for months, and swaps seldom are.
    sides = [tenor for row in labelled.rows if (tenor := parse_tenor(table.rows[row][labelled.key]))]
    months_across, months_down = (any(tenor.years < 1 for tenor in tenors) for tenors in (heads, sides))
    if EXPIRY.intersection(corner) or (months_across and not months_down):
        logger.info("%s: expiries run across, and swap tenors down", table.name)
        return search(*turn(table)) or labelled
    if corner and not months_down:
        raise InputError(
            f"{table.name}: it is not clear whether rows are expiries or swap tenors. "
            rf"Head the first column expiry\tenor if they are expiries, or add {options.advice('maturity', '1')}. "
            r"Else head it tenor\expiry."
        )
    return labelled
