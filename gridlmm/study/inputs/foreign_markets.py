"""Each other currency's settings, curves and spot."""

import datetime
import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridlmm.dates.calendars import calendar_currency, calendar_names
from gridlmm.dates.conventions import squash
from gridlmm.errors import InputError
from gridlmm.messages import prefixed
from gridlmm.products.context import Context, ForeignMarket
from gridlmm.readers.fx_file import prices_of, read_fx_history
from gridlmm.settings import Currency, Fx, Output, Settings, Volatility, validated
from gridlmm.store.models import SavedModel
from gridlmm.study.inputs.files import InputFiles
from gridlmm.study.inputs.saved_models import saved_model
from gridlmm.study.inputs.todays_market import todays_market

log = logging.getLogger(__name__)

_STALE_DAYS, _TOO_STALE_DAYS = 7, 31
_FAR_FROM_HISTORY = 0.05


class ForeignCurrency(NamedTuple):
    """`point` has its keys in place of the reporting currency's, and `saved` its model if that is not to be fitted."""

    point: Settings
    fx: Fx
    saved: SavedModel | None


@contextmanager
def about(code: str) -> Iterator[None]:
    """The readers and the fits name keys as if they were the reporting currency's."""
    try:
        with prefixed(f"{code}: "):
            yield
    except InputError as error:
        raise InputError(f"Under currencies.{code}: {error}") from None


def foreign_currencies(point: Settings, inputs: InputFiles, saved: SavedModel | None) -> dict[str, ForeignCurrency]:
    """Those of the keys and of a saved model, in the order of their codes."""
    kept, reporting = saved.foreign if saved else {}, reporting_currency(point, saved)
    if point.currencies and not reporting:
        raise InputError("currencies needs market.currency, the code of the reporting currency, such as EUR.")
    if reporting in point.currencies:
        raise InputError(f"currencies.{reporting} is the reporting currency, which the top-level keys describe.")
    if point.correlation.cross_file and not (point.currencies or kept):
        raise InputError("correlation.cross_file needs other currencies, under currencies.")
    found = {}
    for code in sorted({*point.currencies, *kept}):
        given = point.currencies.get(code) or Currency()
        with about(code):
            own = own_point(point, code, given)
            model = saved_model(
                own,
                inputs.of_currency(code),
                kept[code].model if code in kept and given.volatility == Volatility() else None,
            )
        found[code] = ForeignCurrency(own, given.fx, model)
    return found


def reporting_currency(point: Settings, saved: SavedModel | None) -> str | None:
    return point.market.currency or (saved.currency if saved else None)


def own_point(point: Settings, code: str, given: Currency) -> Settings:
    if given.market.currency not in (None, code) or given.correlation.cross_file:
        raise InputError("market.currency and correlation.cross_file belong at the top.")
    if "terminal" in (point.model.measure, given.model.measure):
        raise InputError("several currencies need model.measure=spot or real_world.")
    measure = {"measure": point.model.measure, "drift": point.model.drift}
    if given.model.measure not in ("spot", point.model.measure) or given.model.drift not in ("flat", point.model.drift):
        raise InputError("model.measure and model.drift belong at the top, and serve every currency.")
    layouts = {
        name.removeprefix(f"{code}_"): each for name, each in point.files.layout.items() if name.startswith(f"{code}_")
    }
    files = validated(type(point.files), dict(point.files) | {"layout": layouts})
    sections = {name: part for name, part in given if name != "fx"}
    sections["market"] = given.market.model_copy(update={"currency": code})
    sections["model"] = given.model.model_copy(update=measure)
    return point.model_copy(
        update=sections
        | {
            "files": files,
            "currencies": Settings().currencies,
            "output": Output(storage_options=point.output.storage_options),
        }
    )


def foreign_market(
    code: str, own: ForeignCurrency, home: Context, inputs: InputFiles, saved_spot: float | None
) -> ForeignMarket:
    """On the reporting currency's date. With real dates there, its calendar is by default its own currency's."""
    market, inputs = own.point.market, inputs.of_currency(code)
    with about(code):
        if not market.curve and not own.saved:
            raise InputError(f"market.curve is needed. Set +currencies.{code}.market.curve=FILE.")
        calendar = market.calendar if market.calendar != "none" or not own.saved else own.saved.clock.calendar
        if calendar == "none" and home.clock.has_calendar:
            if squash(code) not in calendar_names():
                raise InputError(f"no calendar is known for {code}. Set its market.calendar.")
            calendar = code
        elif calendar != "none" and not home.clock.has_calendar:
            raise InputError("a calendar needs one for the reporting currency too. Set market.calendar at the top.")
        date = market.date or (home.clock.today and home.clock.today.isoformat())
        market = market.model_copy(update={"calendar": calendar, "date": date})
        context = todays_market(own.point.model_copy(update={"market": market}), inputs, own.saved)
        if home.clock.today and context.clock.today != home.clock.today:
            raise InputError(f"market.date is {context.clock.today}, and the study's is {home.clock.today}.")
        if calendar_currency(context.clock.calendar) not in (None, code):
            log.warning("The calendar %s, and so the default conventions, are another currency's.", calendar)
        history = price_history(code, own, home, inputs)
        return ForeignMarket(replace(context, currency=code), _spot(code, own.fx, history, home, saved_spot), history)


def price_history(code: str, own: ForeignCurrency, home: Context, inputs: InputFiles) -> Mapping[datetime.date, float]:
    """The price of one unit, up to today."""
    if not own.fx.history:
        return {}
    series = inputs.read(read_fx_history, own.fx.history, "fx.history", own.point.files, own.fx.sheet)
    prices = prices_of(series, code, str(home.currency))
    if prices is None:
        raise InputError(
            f"fx.history has {', '.join(list(series)[:8])}, and nothing there says what one {code} costs in "
            f"{home.currency}. Head that column {code}{home.currency}, or {home.currency}{code} for the inverse."
        )
    prices = {date: price for date, price in sorted(prices.items()) if date <= (home.clock.today or date)}
    if not prices:
        raise InputError(f"fx.history has no rate for {code} up to {home.clock.today}.")
    return prices


def _spot(code: str, fx: Fx, history: Mapping[datetime.date, float], home: Context, saved: float | None) -> float:
    latest = max(history, default=None)
    age = (home.clock.today - latest).days if latest and home.clock.today else 0
    if fx.spot:
        if latest and age <= _TOO_STALE_DAYS and abs(np.log(fx.spot / history[latest])) > _FAR_FROM_HISTORY:
            log.warning(
                "fx.spot is %g, and fx.history has %g on %s. Is one upside down?", fx.spot, history[latest], latest
            )
        return fx.spot
    if latest and age <= _TOO_STALE_DAYS:
        level = logging.WARNING if age > _STALE_DAYS else logging.INFO
        log.log(level, "One %s costs %.6g %s, as on %s in fx.history.", code, history[latest], home.currency, latest)
        return history[latest]
    if saved and not latest:
        log.info("One %s costs %.6g %s, as when the model was saved.", code, saved, home.currency)
        return saved
    ended = f"fx.history ends on {latest}. " if latest else ""
    raise InputError(f"{ended}Set +currencies.{code}.fx.spot to what one {code} costs in {home.currency} today.")
