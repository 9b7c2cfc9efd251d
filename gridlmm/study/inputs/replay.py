"""A point's study as it would have been made on each past date, and the curves that then followed."""

import datetime
import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from operator import attrgetter

import numpy as np

from gridlmm.arrays import Floats, Ints
from gridlmm.curves.history import Dates
from gridlmm.errors import InputError, listed
from gridlmm.market import Clock, History
from gridlmm.messages import gathered_in
from gridlmm.products import Context, Terms, resolve
from gridlmm.settings import Settings
from gridlmm.store.models import SavedModel
from gridlmm.study.inputs.building import build_simulation
from gridlmm.study.inputs.files import InputFiles
from gridlmm.study.inputs.histories import (
    A_WEEK,
    follows_a_trend,
    history_until,
    history_window,
    uses_history,
    window_start,
)
from gridlmm.study.inputs.models import FitData, calibrated, fit_data, saved_for_the_book
from gridlmm.study.inputs.real_world import in_the_real_world
from gridlmm.study.inputs.saved_models import saved_model
from gridlmm.study.inputs.simulation import Simulation, with_seed
from gridlmm.study.inputs.stress import Move, moved_model
from gridlmm.study.inputs.today import Today, read_book
from gridlmm.study.inputs.todays_market import tenor_of
from gridlmm.tables.date_text import setting_date
from gridlmm.valuation.realised import RealisedCurves, has_realised_values

log = logging.getLogger(__name__)

_FEWEST_PAST_DAYS = 126  # to fit on, without a window
_LONGEST_PAUSE = 8  # weekdays from one curve to the next, which covers Golden Week
_STRETCH, _MOST_HOLIDAYS = 20, 10  # rows, and the weekdays that so many can skip and still be daily
_OF_ONE_DAY = ("market.discount_curve", "market.index_curves", "market.fixings", "currencies")


@dataclass(frozen=True, eq=False)
class Replay:
    """`origins` are rows of the `history`, each with its `data`. `horizons` are business days, by their names."""

    point: Settings
    book: Sequence[Terms]
    history: History
    origins: Ints
    horizons: Mapping[str, int]
    data: Mapping[int, FitData]
    saved: SavedModel | None

    def date(self, origin: int) -> datetime.date:
        date: datetime.date = self.history.dates[origin].item()
        return date

    def study_at(self, origin: int, seed: int) -> tuple[SavedModel, Simulation]:
        """It sees no later row. Each origin has draws of its own, so that their errors do not add up."""
        point, date, saved = self.point, self.date(origin), self.saved
        past = self.history.between(window_start(history_window(point.market.history_start), date), date)
        calendar = saved.clock.calendar if saved and point.market.calendar == "none" else point.market.calendar
        tenor = tenor_of("model.tenor", saved.tenor if saved else point.model.tenor)
        context = Context(Clock(calendar, date), past.curve(-1), tenor=tenor, currency=point.market.currency)
        today = Today(context, resolve(self.book, context), saved, self.book, {})
        if without := [trade.id for trade in today.trades if not has_realised_values(trade)]:
            raise InputError(
                f"A history of curves does not say what trade(s) {listed(without)} came to be worth. task=backtest "
                "takes linear trades, caps, floors, and European options that are not settled by the par yield."
            )
        if saved:
            saved = saved_for_the_book(point, today)
        else:
            saved = calibrated(point, today, self.data[origin]._replace(history=past), netted=True, checks=False)
        stress = {"": Move(volatility=point.stress.volatility)}
        simulation = build_simulation(point, today, saved, revalues=True, stress=stress, holdings=False)
        if point.model.measure == "real_world":
            histories, last_day = {"": past} if follows_a_trend(point) else {}, max(self.horizons.values())
            simulation = in_the_real_world(simulation, moved_model(saved, stress), histories, last_day)
        return saved, with_seed(simulation, seed << 32 | date.toordinal())

    def curves_after(self, origin: int, clock: Clock, last_days: Sequence[int]) -> list[RealisedCurves]:
        """To the longest horizon, for netting sets that end on `last_days`.

        Each keeps to those of the origin's maturities that it needs, as one more or less would pass for a move.
        """
        times = clock.times(np.arange(max(*last_days, *self.horizons.values()) + 2))
        quoted = np.flatnonzero(np.isfinite(self.history.discount_factors[origin]))
        counts = (np.searchsorted(self.history.times[quoted], times[list(last_days)] - 1e-9) + 1).tolist()
        curves = {count: self._curves_on(quoted[:count], origin, clock, times) for count in set(counts)}
        return [curves[count] for count in counts]

    def _curves_on(self, columns: Ints, origin: int, clock: Clock, times: Floats) -> RealisedCurves:
        """A day is not seen if it lacks any of these maturities, or lies beyond the history's end or a gap in it."""
        days, dates = np.arange(max(self.horizons.values()) + 1), self.history.dates[origin:]
        complete = np.isfinite(self.history.discount_factors[origin:, columns]).all(axis=1)
        wanted = clock.dates(days) if clock.has_calendar else np.r_[dates, dates[-1] + 1 + days][days]
        assert wanted is not None
        rows = np.flatnonzero(complete)[np.searchsorted(dates[complete], wanted, "right") - 1]
        unbroken = np.logical_and.accumulate(np.busday_count(dates[np.r_[0, rows[:-1]]], wanted) <= _LONGEST_PAUSE)
        logs = np.log(self.history.factors_from(origin + rows, columns))
        return RealisedCurves(self.history.times[columns], logs, times, unbroken & (dates[rows] == wanted))


def replay_of(point: Settings, inputs: InputFiles) -> Replay:
    _require_one_history(point)
    history = history_until(point, point.market.date, inputs).trading_days()
    horizons = {text: _business_days("backtest.horizons", text) for text in point.backtest.horizons}
    if len(set(horizons.values())) < len(horizons):
        raise InputError(f"backtest.horizons names one length twice, in {', '.join(horizons)}.")
    origins, saved = _origins(point, history, min(horizons.values())), saved_model(point, inputs)
    if point.market.calendar == "none":
        _require_daily_rows(history.dates[origins[0] :])
    if (start := _start(point)) and history.dates[origins[0]] > np.datetime64(start) + A_WEEK:
        message = f"The first origin that the history allows is {history.dates[origins[0]]}, after backtest.start."
        inputs.say_once(log.warning, message)
    if saved and (saved.foreign or saved.discount_curve or saved.index_curves):
        raise InputError("task=backtest follows one curve through its history, and the saved model has several.")
    if saved:
        _warn_of_hindsight("volatility.file", point, inputs)
    book, data = _undated_book(point, inputs), {} if saved else _data_by_origin(point, history, origins, inputs)
    valuation = point.valuation.model_copy(update={"method": "analytic"})
    point = point.model_copy(update={"valuation": valuation, "output": type(point.output)(cubes="none")})
    return Replay(point, book, history, origins, dict(sorted(horizons.items(), key=lambda each: each[1])), data, saved)


def _require_one_history(point: Settings) -> None:
    for key in _OF_ONE_DAY:
        if attrgetter(key)(point):
            raise InputError(f"task=backtest takes each origin's market from one history of curves. Leave out {key}.")
    if point.stress.rates or point.stress.file:
        raise InputError(
            "task=backtest starts from the rates that there were. Of the stresses it takes stress.volatility."
        )
    if point.market.history and point.market.curve not in (None, point.market.history):
        raise InputError("task=backtest takes each origin's curve from market.history. Leave out market.curve.")


def _business_days(key: str, text: str) -> int:
    days = tenor_of(key, text).days
    if not text[-1].isalpha() or days < 1:
        raise InputError(f"{key}={text} should be a business day or more, with its unit, as in 10D, 2W or 3M.")
    return days


def _start(point: Settings) -> datetime.date | None:
    return setting_date(point.backtest.start, "backtest.start", point.files.date_order)


def _require_daily_rows(dates: Dates) -> None:
    """Without a calendar each row counts as a business day, so weekly ones would stretch the horizons."""
    skipped = np.busday_count(dates[:-1], dates[1:]) - 1
    skipped = np.r_[np.zeros(_STRETCH), np.cumsum(np.where(skipped < _LONGEST_PAUSE, skipped.clip(0), 0))]
    if len(sparse := np.flatnonzero(skipped[_STRETCH:] - skipped[:-_STRETCH] > _MOST_HOLIDAYS)):
        raise InputError(
            f"From about {dates[sparse[0]]} to {dates[sparse[-1]]}, the history lacks a date on many weekdays. "
            "Leave that out with backtest.start or market.date, or set market.calendar to count the days by."
        )


def _origins(point: Settings, history: History, shortest: int) -> Ints:
    """Counted from the first date, or from `backtest.start`, so that later dates move none of them."""
    dates, every = history.dates, _business_days("backtest.every", point.backtest.every)
    if len(dates) > 1 and (step := np.median(np.busday_count(dates[:-1], dates[1:]))) > 1:
        raise InputError(f"The history has a date every {step:g} weekdays. task=backtest needs one each day.")
    start = _start(point)
    rows = np.arange(np.searchsorted(dates, np.datetime64(start)) if start else 0, len(dates) - shortest, every)
    window, needs = history_window(point.market.history_start), ""
    if uses_history(point) and window:
        firsts = np.array([window_start(window, date) for date in dates[rows].tolist()], "datetime64[D]")
        rows, needs = rows[firsts + A_WEEK >= dates[0]], f"{window} before it to fit on, and "
    elif uses_history(point):
        rows, needs = rows[rows >= _FEWEST_PAST_DAYS], f"{_FEWEST_PAST_DAYS} days before it to fit on, and "
    if not len(rows):
        raise InputError(
            f"The history, from {dates[0]} to {dates[-1]}, has no origin{f' from {start} on' * bool(start)}. "
            f"One needs {needs}{shortest} days after it for the shortest of backtest.horizons."
        )
    return rows


def _undated_book(point: Settings, inputs: InputFiles) -> list[Terms]:
    def is_dated(terms: Terms) -> bool:
        legs = [each for each in (terms, terms.pay, terms.receive) if each]
        extras = [part for each in terms.extras.values() for part in (each if isinstance(each, tuple) else [each])]
        whens = terms.start, terms.end, terms.break_date, *extras
        return any(each.periods for each in legs) or any(isinstance(when, datetime.date) for when in whens)

    book = read_book(point, inputs)
    if dated := [terms.id for terms in book if is_dated(terms)]:
        raise InputError(
            f"task=backtest strikes the book afresh at each origin, and trade(s) {listed(dated)} have dates. Give "
            "them tenors, such as start=0D and end=5Y, and rate=par for a trade at the market."
        )
    return book


def _data_by_origin(point: Settings, history: History, origins: Ints, inputs: InputFiles) -> dict[int, FitData]:
    """Read here, as the workers need not see the user's files. A dated file gives each origin its latest quotes."""
    dates = dict(zip(origins.tolist(), history.dates[origins].tolist(), strict=True))
    first = min(dates.values())
    alone = InputFiles(inputs.given)  # whose readings are this point's own
    try:
        data, has_dates = fit_data(point, first, alone), False
    except InputError as error:
        raise InputError(str(error).replace("Set market.date,", "Set backtest.start,")) from None
    quoted = {key: reading.facts.get("date", "never") for key, reading in alone.readings.items()}
    inputs.hashes |= alone.hashes
    for key in ("volatility.file", "volatility.caps_file", "correlation.file"):
        if attrgetter(key)(point) and quoted[key] <= str(first):
            has_dates = True
        elif attrgetter(key)(point):
            _warn_of_hindsight(key, point, inputs)
    with gathered_in(warnings := list[str]()):
        found = {origin: fit_data(point, date, inputs) if has_dates else data for origin, date in dates.items()}
    if len(warnings) > 1:
        log.warning("The origins' quotes drew %d warnings. The last is: %s", len(warnings), warnings[-1])
    return found


def _warn_of_hindsight(key: str, point: Settings, inputs: InputFiles) -> None:
    message = f"{key}={attrgetter(key)(point)} serves every origin. If it was made later, the back-test flatters it."
    inputs.say_once(log.warning, message)
