"""Today's curves and fixings, as one point's settings describe them."""

from gridlmm import market
from gridlmm.dates.index_names import plain_index, read_index_name
from gridlmm.dates.indexes import Index
from gridlmm.errors import InputError
from gridlmm.market import Clock, Curve, Tenor, parse_tenor
from gridlmm.products import Context
from gridlmm.readers.quoted_rates import UnstatedQuote
from gridlmm.settings import Settings
from gridlmm.store.models import SavedModel
from gridlmm.study.inputs.files import InputFiles
from gridlmm.study.inputs.saved_models import rolled_curve
from gridlmm.tables.date_text import setting_date


def tenor_of(key: str, text: str) -> Tenor:
    tenor = parse_tenor(text)
    if tenor is None or not 0 < tenor.years <= 100:
        raise InputError(f"{key}={text} should be a tenor above 0 and up to 100 years, such as 3M or 5Y.")
    return tenor


def todays_market(point: Settings, inputs: InputFiles, saved: SavedModel | None) -> Context:
    given = point.market
    calendar = saved.clock.calendar if saved and given.calendar == "none" else given.calendar
    date = given.date or (saved.clock.today if saved and not given.curve else None)
    for key, name in (("market.index", given.index), ("market.discount_index", given.discount_index)):
        if name:
            plain_index(name, key)

    def read(
        path: str | None, key: str, quote: str, index: str | None, date: object, discount: Curve | None = None
    ) -> Curve:
        options = {"unit": given.unit, "calendar": calendar, "par_frequency": given.par_frequency, "index": index}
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
        discount_curve = read(
            given.discount_curve, "market.discount_curve", given.discount_quote, given.discount_index, curve.date
        )
    elif saved and saved.discount_curve:
        discount_curve = rolled_curve(saved, saved.discount_curve, curve.date, "market.discount_curve")
    if discount_curve and given.curve:
        # Quoted swaps are at par under both curves.
        curve = read(given.curve, "market.curve", given.quote, given.index, date, discount_curve)

    index_curves: dict[Index, Curve] = {}
    for name, path in given.index_curves.items():
        key = f"market.index_curves.{name}"
        if (index := plain_index(name, key)) in index_curves:
            raise InputError(f"market.index_curves has two curves for {index}. Keep one.")
        if path:
            try:
                index_curves[index] = read(path, key, "auto", name, curve.date, discount_curve or curve)
            except UnstatedQuote:
                index_curves[index] = read(path, key, given.quote, name, curve.date, discount_curve or curve)
    named = [read_index_name(name).index for name in given.index_curves]
    for index, own in saved.index_curves.items() if saved else ():
        if saved and not any(map(index.could_be, named)):
            index_curves[index] = rolled_curve(saved, own, curve.date, "market.index_curves")

    fixings = None
    if given.fixings:
        fixings = inputs.read(
            market.read_fixings, given.fixings, "market.fixings", point.files, given.sheet, unit=given.unit
        )
    tenor = tenor_of("model.tenor", saved.tenor if saved else point.model.tenor)
    return Context(Clock(calendar, curve.date), curve, discount_curve, fixings, tenor, index_curves)
