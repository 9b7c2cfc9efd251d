"""A file of curves by date to a history."""

import datetime
import logging

import numpy as np

from gridlmm.curves.history import History, ParQuotes
from gridlmm.dates.clock import Clock
from gridlmm.dates.tenors import Tenor
from gridlmm.errors import InputError
from gridlmm.readers.discount_factors import discount_factors
from gridlmm.readers.quoted_rates import read_quoted_rates
from gridlmm.tables.date_text import setting_date
from gridlmm.tables.read_options import DEFAULT_OPTIONS, ReadOptions
from gridlmm.tables.table import FilePath

logger = logging.getLogger(__name__)


def read_history(
    path: FilePath,
    *,
    quote: str = "auto",
    unit: str = "auto",
    end: str | datetime.date | None = None,
    start: str | datetime.date | None = None,
    par_frequency: str | int = "auto",
    series: str | None = None,
    options: ReadOptions = DEFAULT_OPTIONS,
) -> History:
    """Read the dates from `start` to `end`, both included, that have any rate. Maturities are exact tenors.

    `path` is a file, a folder, a glob, or several of these joined by `+`.
    """
    first = setting_date(start, "market.history_start", options.date_order)
    last = setting_date(end, "market.date", options.date_order)
    quotes = read_quoted_rates(path, quote=quote, unit=unit, series=series, options=options)
    if quotes.dates is None or not all(isinstance(pillar.end, Tenor) for pillar in quotes.pillars):
        raise InputError(
            f"{options.key}: {quotes.name} is one curve, not a history. Set market.history to a file with a "
            "date column and a column to each maturity, or with date, maturity and value columns."
        )
    quotes.require_sound(first, last)
    quoted = np.isfinite(quotes.rates).any(axis=1)
    inside = (quotes.dates >= np.datetime64(first or datetime.date.min)) & (
        quotes.dates <= np.datetime64(last or datetime.date.max)
    )
    rows = np.flatnonzero(quoted & inside)
    if not rows.size:
        raise InputError(
            f"{quotes.name} runs from {quotes.dates[quoted][0]} to {quotes.dates[quoted][-1]}, and has no "
            f"rates from market.history_start ({first or 'unset'}) to market.date ({last or 'latest'})."
        )
    used = quotes.select(rows)
    times, factors, _, convention, bonds = discount_factors(used, Clock(), par_frequency)
    dates = quotes.dates[rows]
    logger.info(
        "History %s: %s dates from %s to %s, %s, %s%s, %d dates without rates",
        quotes.name,
        f"{len(dates):,}",
        dates[0],
        dates[-1],
        used.maturities,
        quotes.summary,
        convention,
        (inside & ~quoted).sum(),
    )
    options.note(dates=f"{len(dates):,} from {dates[0]} to {dates[-1]}")
    scale = 1 if used.quote == "discount" else 100
    options.show(
        ("maturity", f"on {dates[0]}", f"on {dates[-1]}"),
        zip(used.pillars, *(scale * used.rates[[0, -1]]), strict=True),
    )
    return History(dates, times, factors, ParQuotes(bonds, used.rates) if bonds else None)
