"""A model in every currency of a study, tied together by their exchange rates."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, Literal

import numpy as np

from gridlmm.arrays import Floats
from gridlmm.calibration.fx import fit_fx_volatility
from gridlmm.dates.clock import Clock
from gridlmm.errors import InputError
from gridlmm.model.cross_currency import RUN_OFF_DAYS, CrossCurrency, Economy, FxVolatility
from gridlmm.model.evolver import Evolver
from gridlmm.model.timeline import Timeline
from gridlmm.products import Context
from gridlmm.products.converted import Converted
from gridlmm.readers.fx_file import read_fx_quotes
from gridlmm.settings import Settings
from gridlmm.store.models import SavedCurrency, SavedModel
from gridlmm.study.inputs.cross_correlation import cross_correlation, since_start
from gridlmm.study.inputs.files import InputFiles
from gridlmm.study.inputs.foreign_markets import ForeignCurrency, about, foreign_currencies
from gridlmm.study.inputs.models import build_model
from gridlmm.study.inputs.today import Today
from gridlmm.study.inputs.todays_market import tenor_of
from gridlmm.valuation.contingent import inner_evolver
from gridlmm.valuation.least_squares import one_blas_thread

log = logging.getLogger(__name__)

_FEWEST_RETURNS = 20
_A_FEW_DAYS = 0.02  # years
_NO_FIT = np.zeros((3, 0))


def build_models(
    point: Settings, today: Today, inputs: InputFiles, *, alone: bool = False, netted: bool = False
) -> SavedModel:
    """As `build_model`, with the other currencies."""
    if not today.context.foreign:
        return build_model(point, today, inputs, alone=alone, netted=netted)
    key = today, point.model, point.volatility, point.correlation, *point.currencies.items(), alone
    with one_blas_thread():
        return inputs.once(key, partial(_in_every_currency, point, today, inputs, alone=alone, netted=netted))


def fx_quotes(code: str, own: ForeignCurrency, context: Context, inputs: InputFiles) -> tuple[Floats, Floats] | None:
    fx = own.fx
    if not fx.file:
        return None
    with about(code):
        if fx.volatility is not None:
            raise InputError("give either fx.volatility or fx.file, and not both.")
        joint = context.joint_clock([str(context.currency), code])
        arguments: dict[str, Any] = {"pair": (code, context.currency), "clock": joint}
        return inputs.of_currency(code).read(read_fx_quotes, fx.file, "fx.file", own.point.files, fx.sheet, **arguments)


def _in_every_currency(point: Settings, today: Today, inputs: InputFiles, *, alone: bool, netted: bool) -> SavedModel:
    """Every curve is simulated to the end of the book, and fitted as far as the FX quote that follows it."""
    context, foreign, quotes = today.context, foreign_currencies(point, inputs, today.saved), {}
    needed = float(context.clock.times(np.array(today.last_day)))
    if point.model.horizon:
        needed = max(needed, context.clock.time(tenor_of("model.horizon", point.model.horizon)))
    for code, own in foreign.items():
        if found := fx_quotes(code, own, context, inputs):
            count = (
                len(found[0])
                if alone and not point.model.horizon
                else int(np.searchsorted(found[0], needed - 1e-9)) + 1
            )
            quotes[code] = found[0][:count], found[1][:count]
    reach = _day_at(today, max([0.0, *(expiries[-1] for expiries, _ in quotes.values())]))
    reach = 0 if today.saved or point.model.horizon else reach
    home = build_model(
        point, inputs.once((today, reach), partial(replace, today, reach=reach)), inputs, alone=alone, netted=netted
    )
    reach = int(home.tenor_days[-1]) if alone else max(reach, today.last_day)

    currencies = {}
    for code, own in foreign.items():
        market = context.foreign[code]
        with about(code):
            own_today = _own_today(code, own, today, today.last_day if own.saved else reach, inputs)
            model = build_model(own.point, own_today, inputs.of_currency(code), alone=alone, netted=netted)
            volatility = FxVolatility.flat(0) if code in quotes else _unfitted_volatility(code, own, point, today)
        currencies[code] = SavedCurrency(model, market.spot, volatility, _NO_FIT)
    saved = replace(
        home, foreign=currencies, cross_correlation=cross_correlation(point, context, foreign, inputs, today.saved)
    )
    for code, (expiries, volatilities) in quotes.items():
        models = {str(home.currency): home} | {name: each.model for name, each in currencies.items()}
        evolvers = {name: evolver_of(each, each.tenor_days[-1]) for name, each in models.items()}
        sigma, fitted = fit_fx_volatility(tied(saved, evolvers, "auto", 0), code, expiries, volatilities)
        currencies[code] = replace(
            currencies[code], fx_volatility=sigma, fx_fit=np.array([expiries, volatilities, fitted])
        )
    return saved


def _day_at(today: Today, years: float) -> int:
    return int(np.searchsorted(today.context.clock.times(np.arange(int(years * 366) + 2)), years - 1e-9))


def _own_today(code: str, own: ForeignCurrency, today: Today, reach: int, inputs: InputFiles) -> Today:
    context = today.context.foreign[code].context
    parts = [trade.parts[code] for trade in today.trades if isinstance(trade, Converted) and code in trade.parts]
    own_reach = int(context.clock.next_days(today.context.clock, np.array(reach)))
    return inputs.once((today, code, reach), partial(Today, context, parts, own.saved, (), {}, own_reach))


def _unfitted_volatility(code: str, own: ForeignCurrency, point: Settings, today: Today) -> FxVolatility:
    if own.fx.volatility is not None:
        return FxVolatility.flat(own.fx.volatility)
    if history := today.context.foreign[code].history:
        prices = since_start(history, own.point, point)
        if len(prices) <= _FEWEST_RETURNS:
            raise InputError(f"fx.history has {len(prices)} dates, too few for a volatility. Set fx.volatility.")
        returns, years = np.diff(np.log(list(prices.values()))), (max(prices) - min(prices)).days / 365.25
        volatility = np.sqrt(returns @ returns / years)
        log.info("Its exchange rate's volatility is %.2f%%, from %s to %s.", 100 * volatility, min(prices), max(prices))
        return FxVolatility.flat(volatility)
    if today.saved and code in today.saved.foreign:
        return _saved_volatility(today.saved.foreign[code], today.saved.clock, today)
    raise InputError(f"the exchange rate needs a volatility. Set +currencies.{code}.fx.volatility, .file or .history.")


def _saved_volatility(saved: SavedCurrency, clock: Clock, today: Today) -> FxVolatility:
    """By time ahead, as a later date has other holidays."""
    (days, levels), expiries = saved.fx_volatility, saved.fx_fit[0]
    if len(expiries) and today.context.clock.times(np.array(today.last_day)) > expiries[-1] + _A_FEW_DAYS:
        log.warning(
            "The saved exchange rate was fitted to options of up to %.3g years, and the book is longer. Its last "
            "volatility is carried on. Give fx.file to fit it anew.",
            expiries[-1],
        )
    days, first = np.unique([_day_at(today, time) for time in clock.times(days)], return_index=True)
    return FxVolatility(days, levels[first])


def evolver_of(saved: SavedModel, horizon: int) -> Evolver:
    """As far as the tenor date at or after that day."""
    model, days = saved.calibration.model, saved.tenor_days
    size = min(max(int(np.searchsorted(days, horizon)), 2), model.size)
    timeline = Timeline.from_market(saved.clock, saved.curve, days[: size + 1], discount_curve=saved.discount_curve)
    return Evolver(model.truncated(size), timeline)


def run_off_rate(market: Context | SavedModel, clock: Clock, day: int) -> float:
    """Today's forward rate for discounting just after that day."""
    span = clock.times(np.array([day, day + 10]))
    return float(-np.diff(np.log((market.discount_curve or market.curve).discount(span)))[0] / np.diff(span)[0])


def tied(
    saved: SavedModel, evolvers: Mapping[str, Evolver], inner_step_days: int | Literal["auto"], last_day: int
) -> CrossCurrency:
    """`evolvers` has each currency's, the reporting one's first. `last_day` is the book's."""
    assert saved.cross_correlation is not None
    code, clock, days = str(saved.currency), saved.clock, evolvers[str(saved.currency)].timeline.tenor_days
    further = clock.tenor_days(tenor_of("model.tenor", saved.tenor), int(days[-1]) + RUN_OFF_DAYS)
    days = np.r_[saved.tenor_days, further[further > saved.tenor_days[-1]]]
    days = days[: np.searchsorted(days, further[-1]) + 1]
    timeline = Timeline.from_market(clock, saved.curve, days)
    economies, signs = {}, list[float]()
    for name, own in {code: SavedCurrency(saved, 1.0, FxVolatility.flat(0), _NO_FIT), **saved.foreign}.items():
        evolver = evolvers[name]
        economies[name] = Economy(
            *(evolver, inner_evolver(evolver, inner_step_days), own.model.clock),
            spot=own.spot,
            fx_volatility=own.fx_volatility,
            carry=run_off_rate(saved, clock, last_day) - run_off_rate(own.model, clock, last_day),
        )
        signs += [-1.0 if evolver.model.loadings[0, 1:, 0].sum() < 0 else 1.0, 1.0][: 1 + (name != code)]
    return CrossCurrency(economies, timeline, saved.cross_correlation * np.outer(signs, signs))
