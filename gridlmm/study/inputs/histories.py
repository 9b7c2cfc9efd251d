"""A point's history of curves, and the part of it that a fit may see."""

import datetime
import logging

import numpy as np

from gridlmm import calibration, market
from gridlmm.errors import InputError
from gridlmm.market import Clock, History, Tenor, parse_tenor
from gridlmm.settings import Settings
from gridlmm.study.inputs.files import InputFiles
from gridlmm.study.inputs.todays_market import tenor_of

log = logging.getLogger(__name__)

A_WEEK = np.timedelta64(7, "D")  # by which a history may fall short of its window


def follows_a_trend(point: Settings) -> bool:
    return point.model.measure == "real_world" and point.model.drift == "history"


def uses_history(point: Settings) -> bool:
    return follows_a_trend(point) or calibration.needs_history(point.volatility, point.correlation)


def history_window(text: str | None) -> Tenor | None:
    """The length that `market.history_start` gives, unless it is a date."""
    is_tenor = text and text[-1].isalpha() and parse_tenor(text)
    return tenor_of("market.history_start", str(text).lstrip("-")) if is_tenor else None


def window_start(window: Tenor | None, end: datetime.date) -> datetime.date:
    return end - datetime.timedelta(round(365.25 * window.years)) if window else datetime.date.min


def read_rate_history(point: Settings, clock: Clock, inputs: InputFiles) -> History:
    given, window = point.market, history_window(point.market.history_start)
    history = history_until(point, clock.today if given.curve else given.date, inputs)
    end = history.dates[-1].item()
    if window and history.dates[0] > np.datetime64(window_start(window, end)) + A_WEEK:
        message = f"The history starts on {history.dates[0]}, and so is shorter than market.history_start={window}."
        inputs.say_once(log.warning, message)
    return history.between(window_start(window, end), end)


def history_until(point: Settings, end: str | datetime.date | None, inputs: InputFiles) -> History:
    """Before any window is cut from it."""
    given = point.market
    if not (path := given.history or given.curve):
        user = "task=backtest" if point.task == "backtest" else "The volatility, correlation or drift"
        raise InputError(f"{user} needs a rate history: set market.history, or market.curve to one.")
    return inputs.read(
        market.read_history,
        path,
        "market.history" if given.history else "market.curve",
        point.files,
        given.sheet,
        quote=given.quote,
        unit=given.unit,
        end=end,
        start=None if history_window(given.history_start) else given.history_start,
        par_frequency=given.par_frequency,
        series=given.series,
    )
