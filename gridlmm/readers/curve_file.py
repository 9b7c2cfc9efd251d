"""Today's curve from a curve file, or from one date of a history."""

import dataclasses
import datetime
import logging

import numpy as np

from gridlmm.curves.curve import Curve, default_curve
from gridlmm.curves.messages import listed
from gridlmm.dates.clock import Clock
from gridlmm.dates.tenors import Tenor
from gridlmm.errors import InputError
from gridlmm.readers.discount_factors import discount_factors
from gridlmm.readers.quoted_rates import Panel, read_panel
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
    options: ReadOptions = DEFAULT_OPTIONS,
) -> Curve:
    """Read a curve, or take `date` (by default the latest) from a history. None is the default curve.

    With a real `calendar` the pillars lie on real dates, and par quotes follow that market's conventions.
    Swap quotes are at par when discounted on `discount_curve`, if given, else on the curve itself.
    """
    today = setting_date(date, "market.date", options.date_order)
    if path is None:
        return _default(today, calendar)
    panel = read_panel(path, quote=quote, unit=unit, series=series, options=options)
    row = 0
    if panel.dates is not None:
        row = _row_of(panel, today)
        today = panel.dates[row].item()
    _warn_of_missing(panel, row)
    panel = panel.select(np.array([row]))
    panel, today = _from_today(panel, today)

    times, factors, convention = discount_factors(panel, Clock(calendar, today), par_frequency, discount_curve)
    logger.info(
        "Curve %s: %s%s, %s%s",
        panel.name,
        f"{today}, " if today else "",
        panel.maturities,
        panel.summary,
        convention,
    )
    curve = Curve(times, factors[0], today)
    _warn_of_kinks(panel, curve)
    return curve


def _default(today: datetime.date | None, calendar: str) -> Curve:
    curve = default_curve()
    clock = Clock(calendar, today or curve.date)
    if not clock.has_calendar:
        return dataclasses.replace(curve, date=clock.today)
    rates = (1 / curve.discount_factors - 1) / curve.times
    times = [clock.time(Tenor(years, "Y")) for years in curve.times]
    return Curve.from_rates(times, rates, "simple", date=clock.today)


def _row_of(panel: Panel, today: datetime.date | None) -> int:
    assert panel.dates is not None
    rows = np.flatnonzero(np.isfinite(panel.rates).any(axis=1))
    if today is None:
        return int(rows[-1])
    dates = panel.dates[rows]
    after = int(np.searchsorted(dates, np.datetime64(today)))
    if after == len(rows) or dates[after].item() != today:
        nearest = [str(date) for date in dates[max(after - 1, 0) : after + 1]]
        raise InputError(
            f"{panel.name} has no rates on market.date={today}. The nearest "
            f"{'dates with rates are' if len(nearest) > 1 else 'date with rates is'} {' and '.join(nearest)}."
        )
    return int(rows[after])


def _warn_of_missing(panel: Panel, row: int) -> None:
    recent = np.isfinite(panel.rates[max(row - 5, 0) : row + 1]).any(axis=0) | (panel.dates is None)
    missing = [panel.pillars[column] for column in np.flatnonzero(recent & np.isnan(panel.rates[row]))]
    if missing:
        when = "" if panel.dates is None else f" on {panel.dates[row]}"
        logger.warning("%s has no rate for %s%s. The curve rests on the others.", panel.name, listed(missing), when)


def _from_today(panel: Panel, today: datetime.date | None) -> tuple[Panel, datetime.date | None]:
    """Where maturities are dates: find the valuation date, and leave out a pillar that lies on it."""
    ends = [pillar.end for pillar in panel.pillars if isinstance(pillar.end, datetime.date)]
    if not ends:
        return panel, today
    if today is None and panel.quote == "discount" and panel.rates[0, 0] == 1:
        today = ends[0]
    if today is None:
        raise InputError(f"{panel.name} gives maturities as dates. Set market.date to the day that they count from.")
    if panel.pillars[0].end == today and len(panel.pillars) > 1:
        panel = dataclasses.replace(panel, pillars=panel.pillars[1:], rates=panel.rates[:, 1:])
    return panel, today


def _warn_of_kinks(panel: Panel, curve: Curve) -> None:
    """A mistyped rate shows as a forward far from both of its neighbours."""
    forwards = -np.diff(np.log(curve.discount_factors), prepend=0) / np.diff(curve.times, prepend=0)
    jumps = np.abs(np.diff(forwards))
    if jumps.size and jumps.max() > 0.05:
        at = int(jumps.argmax())
        logger.warning(
            "%s: the forward rate jumps from %.2f%% to %.2f%% at %s. Check the rates there.",
            panel.name,
            100 * forwards[at],
            100 * forwards[at + 1],
            panel.pillars[at],
        )
