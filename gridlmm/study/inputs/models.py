"""A point's model: calibrated once for a whole sweep, or taken from a store."""

import logging
from dataclasses import replace

import numpy as np

from gridlmm import calibration, market
from gridlmm.arrays import Floats, Ints
from gridlmm.errors import InputError
from gridlmm.market import Clock, History, Tenor
from gridlmm.model.timeline import Timeline
from gridlmm.products import Context
from gridlmm.products.path_dependent import PathDependent
from gridlmm.settings import Settings
from gridlmm.store.models import SavedModel
from gridlmm.study.inputs.files import InputFiles
from gridlmm.study.inputs.today import Today, tenor_of
from gridlmm.valuation.least_squares import one_blas_thread
from gridlmm.valuation.smile import settle_strikes

log = logging.getLogger(__name__)

MAX_FORWARDS = 1200


def days_to_cover(point: Settings, today: Today) -> int:
    """The last day whose bond the study needs: the last payment, or the end of a stored rate."""
    rates = [today.context.clock.day(tenor_of("output.rates", text)) for text in point.output.rates]
    return today.last_day + max(rates, default=0)


def build_model(
    point: Settings, today: Today, inputs: InputFiles, *, alone: bool = False, netted: bool = False
) -> SavedModel:
    """A model `alone` values no book. A `netted` one serves netting sets, which then share its horizon."""
    dynamics = point.model.model_copy(update={"measure": "spot", "scheme": "log_euler"})
    key = today, dynamics, point.volatility, point.correlation
    if today.saved:
        return inputs.once(key, lambda: _on_todays_curve(point, today))
    with one_blas_thread():  # on a busy host, BLAS's threads wait for each other for seconds
        return inputs.once(key, lambda: _calibrate(point, today, inputs, alone=alone, netted=netted))


def _on_todays_curve(point: Settings, today: Today) -> SavedModel:
    saved, context = today.saved, today.context
    assert saved is not None
    model = saved.calibration.model
    if (needed := days_to_cover(point, today)) > saved.tenor_days[-1]:
        years = np.ceil(context.clock.times(np.array(needed)))
        raise InputError(
            f"The saved model ends after {model.tenor_times[-1]:.4g} years, before the book does. "
            f"Calibrate again with model.horizon={years:.0f}Y."
        )
    if not np.array_equal(context.clock.times(saved.tenor_days), model.tenor_times):
        raise InputError(
            f"The saved model's tenor dates are those of market.calendar={saved.clock.calendar} "
            f"on {saved.clock.today}. Use that calendar and date, or calibrate again."
        )
    forwards = context.curve.forwards(model.tenor_times)
    moved = not np.allclose(forwards, model.forwards, rtol=0, atol=1e-12)
    if moved:
        log.warning("The curve is not the one that the saved model was fitted on, so its fit no longer holds.")
    updated = replace(
        saved.calibration,
        model=replace(model, forwards=forwards),
        fit=None if moved else saved.calibration.fit,
    )
    return replace(
        saved,
        calibration=updated,
        clock=context.clock,
        curve=context.curve,
        discount_curve=context.discount_curve,
    )


def _calibrate(point: Settings, today: Today, inputs: InputFiles, *, alone: bool, netted: bool) -> SavedModel:
    context, volatility, dynamics = today.context, point.volatility, point.model
    options = inputs.options("volatility.file", point.files, volatility.sheet)
    how = (
        volatility.method,
        volatility.file,
        volatility.quote,
        volatility.unit,
        volatility.instrument,
        options,
    )
    data = inputs.once(how, lambda: calibration.read_data(volatility, options))
    inputs.note(volatility.file, "volatility.file")

    reach = calibration.reach(volatility, data, context.clock, context.tenor)
    # A calibration on its own is not stretched to the default book.
    bookless = alone and not point.portfolio.file and (reach or dynamics.horizon or dynamics.dates)
    needed = 0 if bookless else days_to_cover(point, today)
    horizon = max(reach, needed)
    if dynamics.horizon:
        horizon = context.clock.day(tenor_of("model.horizon", dynamics.horizon))
        if horizon < needed:
            years = np.ceil(context.clock.times(np.array(needed)))
            raise InputError(
                f"model.horizon={dynamics.horizon} ends before the book does. Set it to {years:.0f}Y or more."
            )
    tenor_days = _tenor_days(context.clock, context.tenor, dynamics.dates, horizon)
    last_time = float(context.clock.times(np.array(horizon)))
    for key, curve in {
        "market.curve": context.curve,
        "market.discount_curve": context.discount_curve,
    }.items():
        if curve and last_time > curve.last_time + 0.05:
            context.note(
                key,
                f"{key} ends at {curve.last_time:.4g} years. Its last forward is held flat to {last_time:.4g}.",
            )

    if netted and not dynamics.horizon and needed > reach and dynamics.factors > 1 and volatility.method != "loadings":
        _note_shared_horizon(point, today, last_time)
    _warn_of_zigzags(context, tenor_days)

    matrix = None
    if point.correlation.file:
        file, sheet = point.correlation.file, point.correlation.sheet
        matrix = inputs.read(market.read_correlation, file, "correlation.file", point.files, sheet)
    history = _history(point, today, inputs) if calibration.needs_history(volatility, point.correlation) else None
    setup = calibration.Setup(
        *(context.curve, context.clock, tenor_days, dynamics.factors, dynamics.shift, dynamics.alpha),
        *(point.correlation, history, matrix, context.discount_curve),
    )

    def calibrate(strikes: Floats | None) -> calibration.Calibration:
        return calibration.calibrate(setup, volatility, data, strikes=strikes)

    strikes = None
    if volatility.strike == "trade":
        caps = [trade for trade in today.trades if isinstance(trade, PathDependent)]
        if len(caps) != 1:
            raise InputError(f"volatility.strike=trade needs a book with one path-dependent cap. It has {len(caps)}.")
        timeline = Timeline.from_market(context.clock, context.curve, tenor_days, discount_curve=context.discount_curve)
        strikes = settle_strikes(caps[0], timeline, lambda strikes: calibrate(strikes).model)
    return SavedModel(
        calibrate(strikes), context.clock, dynamics.tenor, tenor_days, context.curve, context.discount_curve
    )


def _note_shared_horizon(point: Settings, today: Today, years: float) -> None:
    ends: dict[str, int] = {}
    for trade in today.trades:
        ends[trade.netting_set] = max(ends.get(trade.netting_set, 0), trade.last_day)
    if point.output.rates or max(ends.values()) - min(ends.values()) > 63:
        cause = "output.rates" if point.output.rates else "the longest netting set"
        message = (
            f"The factors are chosen over the {years:.3g} years that {cause} needs, which changes the correlations "
            "in shorter trades. Set model.horizon to compare them with other runs."
        )
        today.context.note("horizon", message, logging.WARNING if point.output.rates else logging.INFO)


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


def _history(point: Settings, today: Today, inputs: InputFiles) -> History:
    given = point.market
    path = given.history or given.curve
    if path is None:
        raise InputError(
            "The volatility or correlation needs a rate history: set market.history, or market.curve to one."
        )
    end = today.context.clock.today if given.curve else given.date
    return inputs.read(
        market.read_history,
        path,
        "market.history" if given.history else "market.curve",
        point.files,
        given.sheet,
        quote=given.quote,
        unit=given.unit,
        end=end,
        start=given.history_start,
        par_frequency=given.par_frequency,
        series=given.series,
    )
