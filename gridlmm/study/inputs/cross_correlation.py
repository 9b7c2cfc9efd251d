"""The correlation of the currencies' first factors and exchange rates, from keys, a file and the histories."""

import datetime
import logging
import re
from collections.abc import Mapping
from contextlib import suppress
from itertools import combinations

import numpy as np

from gridlmm.arrays import Floats
from gridlmm.errors import InputError
from gridlmm.messages import quietly
from gridlmm.products.context import Context
from gridlmm.readers.fx_file import pair_in
from gridlmm.readers.matrix_file import read_labelled_correlation
from gridlmm.settings import Settings
from gridlmm.store.models import SavedModel
from gridlmm.study.inputs.files import InputFiles
from gridlmm.study.inputs.foreign_markets import ForeignCurrency
from gridlmm.study.inputs.histories import history_window, read_rate_history, window_start
from gridlmm.tables.date_text import setting_date

log = logging.getLogger(__name__)

Series = Mapping[datetime.date, float]
Pairs = dict[frozenset[str], float]

_WEEK = 5  # dates to a change, as markets close at different hours
_FEWEST_DATES = 60
_LEVEL_YEARS = (0.9, 10.1)


def driver_names(context: Context) -> list[str]:
    """A code is that curve's first factor, and USDEUR the price of a dollar in euros."""
    home = str(context.currency)
    return [home, *(name for code in context.foreign for name in (code, code + home))]


def since_start(series: Series, own: Settings, point: Settings) -> Series:
    text = own.market.history_start or point.market.history_start
    if window := history_window(text):
        start = window_start(window, max(series, default=datetime.date.max))
    else:
        start = setting_date(text, "market.history_start", point.files.date_order) or datetime.date.min
    return {date: value for date, value in series.items() if date >= start}


def cross_correlation(
    point: Settings,
    context: Context,
    foreign: Mapping[str, ForeignCurrency],
    inputs: InputFiles,
    saved: SavedModel | None,
) -> Floats:
    """A key beats the file, that the histories, and those a saved model.

    Two currencies that nothing relates are independent but for their ties to the reporting currency's first factor.
    """
    names, home = driver_names(context), str(context.currency)
    pairs: Pairs = {}
    if saved and saved.cross_correlation is not None:
        pairs = _pairs(
            [home, *(name for code in saved.foreign for name in (code, code + home))], saved.cross_correlation
        )
    pairs |= _from_histories(point, context, foreign, inputs)
    if point.correlation.cross_file:
        pairs |= _from_file(point, names, inputs)
    for code, own in foreign.items():
        keys = {
            (code + home, home): own.fx.domestic_correlation,
            (code + home, code): own.fx.foreign_correlation,
            (code, home): own.fx.rates_correlation,
        }
        pairs |= {frozenset(pair): value for pair, value in keys.items() if value is not None}
        pairs = dict.fromkeys(map(frozenset, keys), 0.0) | pairs
    matrix, unrelated = np.eye(len(names)), []
    for (row, one), (column, other) in combinations(enumerate(names), 2):
        matrix[row, column] = matrix[column, row] = pairs.get(
            frozenset((one, other)), matrix[0, row] * matrix[0, column]
        )
        unrelated += [f"{one} and {other}"] * (frozenset((one, other)) not in pairs and len(one) == len(other) == 6)
    if unrelated:
        log.warning(
            "Nothing says how %s move together, so they are nearly independent. Set correlation.cross_file, or give "
            "each currency an fx.history.",
            unrelated[0],
        )
    _require_consistent(names, matrix)
    return matrix


def _require_consistent(names: list[str], matrix: Floats) -> None:
    """It names the fewest motions that cannot have their correlations, where that is three."""
    if np.linalg.eigvalsh(matrix)[0] > -1e-10:
        return
    threes = (list(three) for three in combinations(range(len(names)), 3))
    places = next((three for three in threes if np.linalg.det(matrix[np.ix_(three, three)]) < -1e-10), None)
    shown = ", ".join(f"{names[i]} with {names[j]} {matrix[i, j]:.3g}" for i, j in combinations(places or (), 2))
    raise InputError(
        f"No market can have these correlations together: {shown or 'their matrix has a negative eigenvalue'}. "
        "Mend the fx correlation keys or correlation.cross_file, or take all from one source."
    )


def _pairs(names: list[str], matrix: Floats) -> Pairs:
    return {frozenset((one, other)): matrix[i, j] for (i, one), (j, other) in combinations(enumerate(names), 2)}


def _from_file(point: Settings, names: list[str], inputs: InputFiles) -> Pairs:
    file, home = point.correlation.cross_file, names[0]
    labels, matrix = inputs.read(read_labelled_correlation, file, "correlation.cross_file", point.files, None)
    labels, signs = [re.sub(r"^(IR|FX)\W+", "", label.strip().upper()) for label in labels], np.ones(len(labels))
    for place, label in enumerate(labels):
        if pair := pair_in(label):
            labels[place], signs[place] = ("".join(pair[::-1]), -1) if pair[0] == home else ("".join(pair), 1)
    if missing := [name for name in names if labels.count(name) != 1]:
        raise InputError(
            f"correlation.cross_file: {file} needs one row for {missing[0]}. It needs {', '.join(names)}: a code for "
            "a curve's first factor, and a pair for an exchange rate."
        )
    return _pairs(labels, matrix * signs * signs[:, None])


def _from_histories(
    point: Settings, context: Context, foreign: Mapping[str, ForeignCurrency], inputs: InputFiles
) -> Pairs:
    """Of weekly changes, where a currency has an `fx.history`. A curve's first factor is taken to be its level."""
    home, series = str(context.currency), dict[str, Series]()
    for code, own in foreign.items():
        if prices := context.foreign[code].history:
            series[code + home] = since_start({date: np.log(price) for date, price in prices.items()}, own.point, point)
            series[code] = since_start(
                _levels(own.point, context.foreign[code].context, inputs.of_currency(code)), own.point, point
            )
    if series:
        series = {home: _levels(point, context, inputs)} | series
    pairs: Pairs = {}
    for (one, first), (other, second) in combinations(series.items(), 2):
        if len(dates := sorted(first.keys() & second.keys())) >= _FEWEST_DATES:
            levels = np.array([[first[date], second[date]] for date in dates])
            changes = levels[_WEEK:] - levels[:-_WEEK]
            if changes.std(axis=0).all():
                pairs[frozenset((one, other))] = rho = float(np.corrcoef(changes.T)[0, 1])
                log.info("%s and %s have a correlation of %.2f from %s to %s.", one, other, rho, dates[0], dates[-1])
    if lacking := [name for name in series if not any(name in pair for pair in pairs)]:
        log.info(
            "The histories give no correlation for %s: that takes %d shared dates.", ", ".join(lacking), _FEWEST_DATES
        )
    return pairs


def _levels(point: Settings, context: Context, inputs: InputFiles) -> Series:
    """The mean zero rate from one to ten years, if there is a history of rates."""
    history = None
    with quietly(), suppress(*[InputError] * (not point.market.history)):
        history = read_rate_history(point, context.clock, inputs)
    if history is None:
        return {}
    rates = -np.log(history.discount_factors) / history.times
    usual = np.isfinite(rates).mean(axis=0) > 0.9
    middle = usual & (history.times > _LEVEL_YEARS[0]) & (history.times < _LEVEL_YEARS[1])
    if not (chosen := middle if middle.any() else usual).any():
        return {}
    levels = rates[:, chosen].mean(axis=1)
    return dict(zip(history.dates[np.isfinite(levels)].tolist(), levels[np.isfinite(levels)].tolist(), strict=True))
