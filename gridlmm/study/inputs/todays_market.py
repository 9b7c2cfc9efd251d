"""Today's curves and fixings, as one point's settings describe them."""

import datetime
import logging
from collections.abc import Callable
from typing import Any

from gridlmm import market
from gridlmm.curves.fixings import Fixings
from gridlmm.dates.index_names import plain_index
from gridlmm.dates.indexes import Index
from gridlmm.errors import InputError
from gridlmm.market import Clock, Curve, Tenor, parse_tenor
from gridlmm.products import Context
from gridlmm.readers.quoted_rates import UnstatedQuote
from gridlmm.settings import Market, Settings
from gridlmm.store.models import SavedModel
from gridlmm.study.inputs.cross_checks import check_curves
from gridlmm.study.inputs.files import InputFiles
from gridlmm.study.inputs.saved_models import rolled_curve
from gridlmm.tables.date_text import setting_date

log = logging.getLogger(__name__)


def tenor_of(key: str, text: str) -> Tenor:
    tenor = parse_tenor(text)
    if tenor is None or not 0 < tenor.years <= 100:
        raise InputError(f"{key}={text} should be a tenor above 0 and up to 100 years, such as 3M or 5Y.")
    return tenor


def quoted_on(point: Settings, clock: Clock) -> datetime.date | None:
    """The day to take from dated files of quotes. The default curve's own says nothing of those."""
    return clock.today if point.market.curve or point.market.date else None


def todays_market(point: Settings, inputs: InputFiles, saved: SavedModel | None) -> Context:
    given = point.market
    calendar = saved.clock.calendar if saved and given.calendar == "none" else given.calendar
    date = given.date or (saved.clock.today if saved and not given.curve else None)
    for key, name in (("market.index", given.index), ("market.discount_index", given.discount_index)):
        if name:
            plain_index(name, key)

    def read(
        path: str | None,
        key: str,
        quote: str,
        index: str | None,
        date: object,
        discount: Curve | None = None,
        *,
        with_frequency: bool = False,
    ) -> Curve:
        options: dict[str, Any] = {"unit": given.unit, "calendar": calendar, "index": index}
        options |= {"par_frequency": given.par_frequency} if key == "market.curve" or with_frequency else {}
        options |= {"series": given.series} if key == "market.curve" and given.series else {}
        return inputs.read(
            market.read_curve,
            path,
            key,
            point.files,
            given.sheet,
            quote=quote,
            date=date,
            discount_curve=discount,
            futures_volatility=given.futures_volatility,
            **options,
        )

    if saved and not given.curve:
        if date and not saved.clock.today:
            raise InputError(
                f"market.date={date} needs a market.curve: the saved model's own has no date to roll from."
            )
        curve = rolled_curve(
            saved, saved.curve, setting_date(date, "market.date", point.files.date_order), "market.curve"
        )
    else:
        curve = read(given.curve, "market.curve", given.quote, given.index, date)
    discount_curve = None
    if given.discount_curve:
        arguments = (
            given.discount_curve,
            "market.discount_curve",
            given.discount_quote,
            given.discount_index,
            curve.date,
        )
        discount_curve = read(*arguments)
        if given.par_frequency != "auto" and not (discount_curve.index and discount_curve.index.overnight):
            discount_curve = read(*arguments, with_frequency=True)
    elif saved and saved.discount_curve:
        discount_curve = rolled_curve(saved, saved.discount_curve, curve.date, "market.discount_curve")
    if discount_curve and given.curve:
        # Quoted swaps are at par under both curves.
        curve = read(given.curve, "market.curve", given.quote, given.index, date, discount_curve)

    def read_index_curve(name: str, path: str) -> Curve:
        key, discount = f"market.index_curves.{name}", discount_curve or curve
        try:
            return read(path, key, "auto", name, curve.date, discount)
        except UnstatedQuote:
            return read(path, key, given.quote, name, curve.date, discount)

    index_curves = _index_curves(given, saved, curve, discount_curve, read_index_curve)
    fixings = given_fixings(point, inputs)
    tenor = tenor_of("model.tenor", saved.tenor if saved else point.model.tenor)
    context = Context(Clock(calendar, curve.date), curve, discount_curve, fixings, tenor, index_curves)
    check_curves(context)
    return context


def _index_curves(
    given: Market,
    saved: SavedModel | None,
    curve: Curve,
    discount_curve: Curve | None,
    read: Callable[[str, str], Curve],
) -> dict[Index, Curve]:
    """Those of the keys; then a discount curve that names its overnight index; then a saved model's other ones."""
    curves: dict[Index, Curve] = {}
    named = [plain_index(name, f"market.index_curves.{name}") for name in given.index_curves]
    for index, (name, path) in zip(named, given.index_curves.items(), strict=True):
        if named.count(index) > 1:
            raise InputError(f"market.index_curves has two curves for {index}. Keep one.")
        if path:
            curves[index] = read(name, path)
    if given.curve and curve.index and curve.index.family:
        if any(map(curve.index.could_be, curves)):
            curves.setdefault(curve.index, curve)  # so that a curve for its whole family does not stand in for it
        named.append(curve.index)
    if given.discount_curve and discount_curve and (own := discount_curve.index) and own.overnight:
        if not any(map(own.could_be, [*named, *filter(None, [curve.index])])):
            log.info("market.discount_curve is that of %s, and projects it too.", own)
            curves[own] = discount_curve
        named.append(own)
    for index, old in saved.index_curves.items() if saved else ():
        if saved and not any(map(index.could_be, named)):
            curves[index] = rolled_curve(saved, old, curve.date, "market.index_curves")
            if given.curve or given.discount_curve:
                log.warning("%s stays on the saved model's curve. market.index_curves gives it a new one.", index)
    return curves


def given_fixings(point: Settings, inputs: InputFiles) -> Fixings | None:
    given = point.market
    if not given.fixings:
        return None
    return inputs.read(market.read_fixings, given.fixings, "market.fixings", point.files, given.sheet, unit=given.unit)
