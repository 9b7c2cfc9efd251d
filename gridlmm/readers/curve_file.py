"""Today's curve from a curve file, or from one date of a history."""

import dataclasses
import datetime
import logging

import numpy as np

from gridlmm.curves.curve import Curve, default_curve
from gridlmm.dates.clock import Clock
from gridlmm.dates.index_names import read_index_name
from gridlmm.dates.indexes import TERM
from gridlmm.dates.tenors import Tenor
from gridlmm.errors import InputError, listed
from gridlmm.readers.discount_factors import discount_factors
from gridlmm.readers.quoted_rates import QuotedRates, read_quoted_rates
from gridlmm.tables.date_text import setting_date
from gridlmm.tables.read_options import DEFAULT_OPTIONS, ReadOptions
from gridlmm.tables.table import FilePath

logger = logging.getLogger(__name__)


def read_curve(
    path: FilePath | None,
    *,
    quote: str = "auto",
    unit: str = "auto",
    date: str | datetime.date | None = None,
    calendar: str = "none",
    par_frequency: str | int = "auto",
    series: str | None = None,
    discount_curve: Curve | None = None,
    index: str | None = None,
    futures_volatility: float | None = None,
    options: ReadOptions = DEFAULT_OPTIONS,
) -> Curve:
    """Read a curve, or take `date` (by default the latest) from a history. None is the default curve.

    With a real `calendar` the pillars lie on real dates, and par quotes follow the conventions of their
    `index`: by default the one that the file names, or else the market's term rate.
    Swap quotes are at par when discounted on `discount_curve`, if given, else on the curve itself.
    """
    today = setting_date(date, "market.date", options.date_order)
    stated = read_index_name(index).index if index else None
    if path is None:
        return dataclasses.replace(_default(today, calendar), index=stated)
    quotes = read_quoted_rates(path, quote=quote, unit=unit, series=series, options=options, today=today)
    if stated and quotes.index and not stated.could_be(quotes.index):
        logger.warning("%s seems to be a curve of %s, but is read as one of %s.", quotes.name, quotes.index, stated)
    quotes = dataclasses.replace(quotes, index=stated or quotes.index)
    row = 0
    if quotes.dates is not None:
        latest = quotes.dates[np.isfinite(quotes.rates).any(axis=1)][-1].item()
        quotes.require_sound(today or latest, today)
        row = _row_of(quotes, today)
        today = quotes.dates[row].item()
    _warn_of_missing(quotes, row)
    quotes = quotes.select(np.array([row]))
    quotes, today = _from_today(quotes, today)

    clock = Clock(calendar, today)
    times, factors, labels, convention, _ = discount_factors(
        quotes, clock, par_frequency, discount_curve, futures_volatility
    )
    logger.info(
        "Curve %s: %s%s, %s%s",
        quotes.name,
        f"{today}, " if today else "",
        quotes.maturities,
        quotes.summary,
        convention,
    )
    on_term_swaps = quotes.quote == "par" and clock.has_calendar and not quotes.bonds
    curve = Curve(times, factors[0], today, quotes.index or (TERM if on_term_swaps else None))
    options.note(date=today, index=curve.index, conventions=convention.lstrip(", "))
    quoted = dict(zip(map(str, quotes.pillars), quotes.rates[0], strict=True)) | {
        str(each): each.rate for each in quotes.futures
    }
    scale = 1 if quotes.quote == "discount" else 100
    options.show(
        ("maturity", "quote" + " (%)" * (scale > 1), "years", "discount factor", "continuous zero rate (%)"),
        [
            (label, scale * quoted[label], time, factor, -100 * np.log(factor) / time)
            for label, time, factor in zip(labels, times, factors[0], strict=True)
        ],
    )
    _warn_of_kinks(quotes.name, labels, curve)
    return curve


def _default(today: datetime.date | None, calendar: str) -> Curve:
    curve = default_curve()
    clock = Clock(calendar, today or curve.date)
    if not clock.has_calendar:
        return dataclasses.replace(curve, date=clock.today)
    rates = (1 / curve.discount_factors - 1) / curve.times
    times = [clock.time(Tenor(years, "Y")) for years in curve.times]
    return Curve.from_rates(times, rates, "simple", date=clock.today)


def _row_of(quotes: QuotedRates, today: datetime.date | None) -> int:
    assert quotes.dates is not None
    rows = np.flatnonzero(np.isfinite(quotes.rates).any(axis=1))
    if today is None:
        return int(rows[-1])
    dates = quotes.dates[rows]
    after = int(np.searchsorted(dates, np.datetime64(today)))
    if after == len(rows) or dates[after].item() != today:
        nearest = [str(date) for date in dates[max(after - 1, 0) : after + 1]]
        raise InputError(
            f"{quotes.name} has no rates on market.date={today}. The nearest "
            f"{'dates with rates are' if len(nearest) > 1 else 'date with rates is'} {' and '.join(nearest)}."
        )
    return int(rows[after])


def _warn_of_missing(quotes: QuotedRates, row: int) -> None:
    recent = np.isfinite(quotes.rates[max(row - 5, 0) : row + 1]).any(axis=0) | (quotes.dates is None)
    missing = [quotes.pillars[column] for column in np.flatnonzero(recent & np.isnan(quotes.rates[row]))]
    if missing:
        when = "" if quotes.dates is None else f" on {quotes.dates[row]}"
        logger.warning("%s has no rate for %s%s. The curve rests on the others.", quotes.name, listed(missing), when)


def _from_today(quotes: QuotedRates, today: datetime.date | None) -> tuple[QuotedRates, datetime.date | None]:
    """Where maturities are dates: find the valuation date, and leave out a pillar that lies on it."""
    ends = [pillar.end for pillar in quotes.pillars if isinstance(pillar.end, datetime.date)]
    if not ends:
        return quotes, today
    if today is None and quotes.quote == "discount" and quotes.rates[0, 0] == 1:
        today = ends[0]
    if today is None:
        raise InputError(f"{quotes.name} gives maturities as dates. Set market.date to the day that they count from.")
    if quotes.pillars[0].end == today and len(quotes.pillars) > 1:
        quotes = dataclasses.replace(quotes, pillars=quotes.pillars[1:], rates=quotes.rates[:, 1:])
    return quotes, today


def _warn_of_kinks(name: str, labels: list[str], curve: Curve) -> None:
    """A mistyped rate shows as a forward far from both of its neighbours."""
    forwards = -np.diff(np.log(curve.discount_factors), prepend=0) / np.diff(curve.times, prepend=0)
    jumps = np.abs(np.diff(forwards))
    if jumps.size and jumps.max() > 0.05:
        at = int(jumps.argmax())
        logger.warning(
            "%s: the forward rate jumps from %.2f%% to %.2f%% at %s. Check the rates there.",
            name,
            100 * forwards[at],
            100 * forwards[at + 1],
            labels[at],
        )
