"""A point's model: calibrated once for a whole sweep, or taken from a store."""

import datetime
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from gridlmm import calibration, market
from gridlmm.arrays import Floats, Ints
from gridlmm.calibration.checks import rate_volatilities
from gridlmm.calibration.data import with_shifts
from gridlmm.calibration.skew import least_shift
from gridlmm.dates.indexes import TERM
from gridlmm.errors import InputError
from gridlmm.market import Clock, Curve, History, Tenor, VolatilityQuotes
from gridlmm.messages import quietly
from gridlmm.model.timeline import Timeline
from gridlmm.products import Context, Coupons, Vanilla
from gridlmm.products.path_dependent import PathDependent
from gridlmm.settings import Settings
from gridlmm.store.models import SavedModel
from gridlmm.study.inputs.files import InputFiles
from gridlmm.study.inputs.histories import read_rate_history
from gridlmm.study.inputs.saved_models import on_todays_market
from gridlmm.study.inputs.today import Today
from gridlmm.study.inputs.todays_market import quoted_on, tenor_of
from gridlmm.valuation.least_squares import one_blas_thread
from gridlmm.valuation.smile import settle_strikes

MAX_FORWARDS = 1200
MAX_LOADINGS = 100_000_000  # of one model, which takes some 50 bytes for each while it is fitted
_CHECKED_HORIZON = Tenor(11, "Y")
_STEERED = np.array([0.25, 1, 2, 3, 5, 7, 10, 15, 20, 30])  # years


class FitData(NamedTuple):
    """What a calibration needs of the user's files, beside today's market."""

    quotes: VolatilityQuotes | Floats | None
    caps: VolatilityQuotes | None
    correlation: tuple[Floats | None, Floats] | None
    history: History | None = None


def days_to_cover(point: Settings, today: Today) -> int:
    """The last day whose bond the study needs: the last payment, or the end of a stored rate."""
    rates = [today.context.clock.day(tenor_of("output.rates", text)) for text in point.output.rates]
    return today.last_day + max(rates, default=0)


def build_model(
    point: Settings, today: Today, inputs: InputFiles, *, alone: bool = False, netted: bool = False
) -> SavedModel:
    """A model `alone` values no book. A `netted` one serves netting sets, which then share its horizon."""
    dynamics = point.model.model_copy(update={"measure": "spot", "drift": "flat", "scheme": "log_euler"})
    key = today, dynamics, point.volatility, point.correlation, _reaches_beyond_the_book(point)

    def fit() -> SavedModel:
        clock, wanted = today.context.clock, calibration.needs_history(point.volatility, point.correlation)
        data = fit_data(point, quoted_on(point, clock), inputs)
        data = data._replace(history=read_rate_history(point, clock, inputs) if wanted else None)
        return calibrated(point, today, data, alone=alone, netted=netted)

    if today.saved:
        return inputs.once(key, lambda: saved_for_the_book(point, today))
    with one_blas_thread():  # on a busy host, BLAS's threads wait for each other for seconds
        return inputs.once(key, fit)


def steered_maturities(curve: Curve) -> Floats:
    """Of the zero rates whose course `model.drift` sets."""
    return _STEERED[: max(np.count_nonzero(curve.last_time + 0.05 > _STEERED), 1)]


def _reaches_beyond_the_book(point: Settings) -> bool:
    """A drift is fitted to rates of all maturities on every date. Only the ladder's factors stay as a model grows."""
    fixed = point.model.horizon or point.correlation.reduction != "ladder"
    return point.model.measure == "real_world" and not fixed


def fit_data(point: Settings, today: datetime.date | None, inputs: InputFiles) -> FitData:
    """All but the history."""
    quotes, caps = volatility_data(point, inputs, today)
    return FitData(quotes, caps, given_correlation(point, inputs))


def given_correlation(point: Settings, inputs: InputFiles) -> tuple[Floats | None, Floats] | None:
    file, sheet = point.correlation.file, point.correlation.sheet
    return inputs.read(market.read_correlation, file, "correlation.file", point.files, sheet) if file else None


def saved_for_the_book(point: Settings, today: Today) -> SavedModel:
    assert today.saved is not None
    saved = on_todays_market(today.saved, today.context)
    if (needed := days_to_cover(point, today)) > saved.tenor_days[-1]:
        years = np.ceil(saved.clock.times(np.array(needed)))
        raise InputError(
            f"The saved model ends after {saved.calibration.model.tenor_times[-1]:.4g} years, before the book does. "
            f"Calibrate again with model.horizon={years:.0f}Y."
        )
    return saved


def calibrated(
    point: Settings, today: Today, given: FitData, *, alone: bool = False, netted: bool = False, checks: bool = True
) -> SavedModel:
    """Without `checks`, a short model is not fitted a second time to show its longer rates."""
    context, volatility, dynamics = today.context, point.volatility, point.model
    data, caps, matrix, history = given
    reach = calibration.reach(volatility, data, context.clock, context.tenor)
    if caps:
        reach = max(reach, *map(context.clock.day, caps.expiries))
    # A calibration on its own is not stretched to the default book.
    bookless = alone and not point.portfolio.file and (reach or dynamics.horizon or dynamics.dates)
    needed = today.reach if bookless else days_to_cover(point, today)
    horizon = _horizon(point, context, max(reach, needed), needed)
    tenor_days = _tenor_days(context.clock, context.tenor, dynamics.dates, horizon)
    _warn_of_zigzags(context, tenor_days)
    used_years = float(context.clock.times(tenor_days[-1]))
    if _reaches_beyond_the_book(point):
        beyond = context.clock.day(Tenor(float(steered_maturities(context.curve)[-1]) + 0.25, "Y"))
        horizon = max(horizon, int(tenor_days[tenor_days >= needed][0]) + beyond + context.tenor.days)
        tenor_days = _tenor_days(context.clock, context.tenor, dynamics.dates, horizon)
    if (
        netted
        and not dynamics.horizon
        and needed > reach
        and point.correlation.reduction != "ladder"
        and dynamics.factors > 1
    ):
        _note_shared_horizon(point, today)

    shift = dynamics.shift
    if volatility.fit_shift:
        # The search needs a model to start from, and quotes without a shift of their own keep the given one.
        shift = max(shift, least_shift(context.curve.forwards(context.clock.times(tenor_days))))
        data = with_shifts(data, dynamics.shift) if isinstance(data, VolatilityQuotes) else data
        caps = caps and with_shifts(caps, dynamics.shift)
    setup = calibration.Setup(
        *(context.curve, context.clock, tenor_days, dynamics.factors, shift, dynamics.alpha),
        *(point.correlation, history, matrix, context.discount_curve),
        index_curves=context.index_curves,
        used_years=used_years,
    )
    _require_few_loadings(setup)
    _warn_of_unmarked_quotes(point, today, data, caps)
    end_day = None if dynamics.horizon or (dynamics.dates and bookless) else reach
    calibrate = partial(calibration.calibrate, volatility=volatility, data=data, caps=caps, end_day=end_day)
    strikes = None
    if volatility.strike == "trade":
        own = [trade for trade in today.trades if isinstance(trade, PathDependent)]
        if len(own) != 1:
            raise InputError(f"volatility.strike=trade needs a book with one path-dependent cap. It has {len(own)}.")
        timeline = Timeline.from_market(context.clock, context.curve, tenor_days, discount_curve=context.discount_curve)
        with quietly():
            strikes = settle_strikes(own[0], timeline, lambda strikes: calibrate(setup, strikes=strikes).model)
    result = checked = calibrate(setup, strikes=strikes)
    longest = context.clock.day(_CHECKED_HORIZON)
    if checks and not reach and horizon < longest and point.correlation.reduction == "ladder":
        # The same model goes on beyond a short book, which shows its longer rates too.
        with quietly(), suppress(InputError):
            checked = calibrate(
                replace(setup, tenor_days=_tenor_days(context.clock, context.tenor, dynamics.dates, longest))
            )
    return SavedModel(
        calibration=replace(result, correlations=checked.correlations),
        clock=context.clock,
        tenor=dynamics.tenor,
        tenor_days=tenor_days,
        curve=context.curve,
        discount_curve=context.discount_curve,
        rate_volatilities=rate_volatilities(checked.model),
        index_curves=context.index_curves,
        currency=context.currency,
    )


def _require_few_loadings(setup: calibration.Setup) -> None:
    if (count := setup.size**2 * setup.width) > MAX_LOADINGS:
        raise InputError(
            f"{setup.size:,} forwards with {setup.width} factors would have {count:,} loadings; the limit is "
            f"{MAX_LOADINGS:,}. Set model.factors={MAX_LOADINGS // setup.size**2} or fewer, or lengthen model.tenor."
        )


def volatility_data(
    point: Settings, inputs: InputFiles, today: datetime.date | None
) -> tuple[VolatilityQuotes | Floats | None, VolatilityQuotes | None]:
    """What `volatility.file` and `volatility.caps_file` hold."""
    given = point.volatility
    options = inputs.options("volatility.file", point.files, given.sheet, today)
    how = (
        given.method,
        given.file,
        given.quote,
        given.unit,
        given.shift,
        given.instrument,
        bool(given.caps_file),
        options,
    )
    data = inputs.once(how, lambda: calibration.read_data(given, options))
    caps_options = inputs.options("volatility.caps_file", point.files, given.caps_sheet, today)
    caps_how = given.method, given.caps_file, given.caps_quote, given.caps_unit, given.shift, caps_options
    caps = inputs.once(caps_how, lambda: calibration.read_extra_caps(given, caps_options))
    inputs.note(given.file, "volatility.file")
    inputs.note(given.caps_file, "volatility.caps_file")
    return data, caps


def _horizon(point: Settings, context: Context, automatic: int, needed: int) -> int:
    given = point.model.horizon
    horizon = context.clock.day(tenor_of("model.horizon", given)) if given else automatic
    if horizon < needed:
        years = np.ceil(context.clock.times(np.array(needed)))
        raise InputError(f"model.horizon={given} ends before the book does. Set it to {years:.0f}Y or more.")
    note_short_curves(context, horizon)
    return horizon


def note_short_curves(context: Context, last_day: int) -> None:
    last_time = float(context.clock.times(np.array(last_day)))
    curves = {"market.curve": context.curve, "market.discount_curve": context.discount_curve}
    curves |= {
        f"The curve of {index}": own for index, own in context.index_curves.items() if own not in curves.values()
    }
    for key, curve in curves.items():
        if curve and last_time > curve.last_time + 0.05:
            context.note(
                key, f"{key} ends at {curve.last_time:.4g} years. Its last forward is held flat to {last_time:.4g}."
            )


def _warn_of_unmarked_quotes(point: Settings, today: Today, data: object, caps: VolatilityQuotes | None) -> None:
    """Overnight caps are quoted otherwise than those on a term rate, and a file may not say which it holds."""
    quotes = caps or (data if isinstance(data, VolatilityQuotes) and data.tenors is None else None)
    if (
        quotes
        and point.volatility.underlying == point.volatility.overnight_variance == "auto"
        and (quotes.index or today.context.curve.index or TERM) == TERM
    ):
        coupons = Coupons.join([trade.cashflows.coupons for trade in today.trades if isinstance(trade, Vanilla)])
        if (coupons.is_option & coupons.overnight).any():
            today.context.note(
                "unmarked quotes",
                "The book has caps or floors on an overnight rate, and the quotes are taken to be on a term rate. Set "
                "volatility.underlying to overnight or term.",
            )


def _note_shared_horizon(point: Settings, today: Today) -> None:
    ends: dict[str, int] = {}
    for trade in today.trades:
        ends[trade.netting_set] = max(ends.get(trade.netting_set, 0), trade.last_day)
    if point.output.rates or max(ends.values()) - min(ends.values()) > 63:
        today.context.note(
            "horizon",
            f"Under correlation.reduction={point.correlation.reduction}, the factors are chosen over the years that "
            f"{'output.rates' if point.output.rates else 'the longest netting set'} needs, which changes the "
            "correlations in shorter trades. Use correlation.reduction=ladder, or set model.horizon.",
        )


def _warn_of_zigzags(context: Context, tenor_days: Ints) -> None:
    moves = np.diff(context.curve.forwards(context.clock.times(tenor_days)))
    turns = (moves[1:] * moves[:-1] < 0) & (np.minimum(np.abs(moves[1:]), np.abs(moves[:-1])) > 0.0015)
    if (turns[2:] & turns[1:-1] & turns[:-2]).any():
        context.note(
            "zigzag",
            "The model's forwards zigzag by over 15 bp, as when a curve mixes quotes on several indexes. "
            "Check the curve, or set model.tenor to the index of its swaps.",
        )


def _tenor_days(clock: Clock, tenor: Tenor, dates: tuple[str, ...], horizon: int) -> Ints:
    """Multiples of the tenor; or the given dates, and after them those multiples."""
    days = clock.tenor_days(tenor, horizon)
    if dates:
        given = np.unique([0, *(clock.day(tenor_of("model.dates", date)) for date in dates)])
        days = np.r_[given, days[days > given[-1]] if horizon > given[-1] else []].astype(np.int64)
    if len(days) - 1 > MAX_FORWARDS:
        raise InputError(
            f"The model would have {len(days) - 1:,} forwards; the limit is {MAX_FORWARDS:,}. Lengthen model.tenor."
        )
    return days
