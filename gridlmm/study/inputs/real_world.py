"""A simulation whose outer paths drift as `model.drift` says."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridlmm.arrays import Floats
from gridlmm.curves.curve import Curve
from gridlmm.curves.history import History
from gridlmm.dates.clock import DAYS_A_YEAR
from gridlmm.errors import InputError
from gridlmm.messages import prefixed
from gridlmm.model.evolver import Evolver
from gridlmm.model.real_world import Steered, steer
from gridlmm.store.models import SavedModel
from gridlmm.study.inputs.currency_models import evolver_of
from gridlmm.study.inputs.models import steered_maturities
from gridlmm.study.inputs.simulation import Simulation
from gridlmm.valuation.contingent import inner_evolver
from gridlmm.valuation.least_squares import one_blas_thread

log = logging.getLogger(__name__)

_SMALL_MISS, _LARGE_MISS, _LARGE_SHARE = 0.001, 0.005, 0.5  # the last is of a standard deviation
_FAR_FROM_TRAINING = 1.5  # standard deviations
_LEAST_SHARE_LEFT = 0.1  # of a rate above its floor, where a trend would take it all
_SHORTEST_TREND = 0.2  # years


class Trend(NamedTuple):
    """The mean change a year in each steered zero rate, over so many `years`."""

    slopes: Floats
    years: float


def trend_in(history: History, maturities: Floats) -> Trend:
    """Each rate's is from the first date that reaches its maturity to the last."""
    quoted = np.isfinite(history.discount_factors)
    longest, slopes, spans = np.where(quoted, history.times, 0).max(axis=1), [], []
    for maturity in np.minimum(maturities, longest[-DAYS_A_YEAR:].max()):
        ends = np.flatnonzero(longest >= maturity - 0.05)[[0, -1]]
        first, last = (-np.log(curve.discount(maturity)) / maturity for curve in map(history.curve, ends))
        spans.append(float(np.diff(history.dates[ends])[0] / np.timedelta64(1, "D")) / 365.25)
        if spans[-1] < _SHORTEST_TREND:
            raise InputError(
                f"model.drift=history has {365.25 * spans[-1]:.0f} days of the {maturity:g}-year rate, too few for a "
                "trend. Give a longer market.history, or use model.drift=flat."
            )
        slopes.append((last - first) / spans[-1])
    return Trend(np.array(slopes), min(spans))


def in_the_real_world(
    simulation: Simulation, saved: SavedModel, histories: Mapping[str, History], last_day: int
) -> Simulation:
    """As far as `last_day`. `histories` are by currency, with the reporting one under "", and none means no trend."""

    def drifting(evolver: Evolver, code: str, own: SavedModel) -> Evolver:
        day = int(own.clock.next_days(saved.clock, np.array(last_day)))
        with prefixed(f"{code}: " * bool(code)), one_blas_thread():
            found = _steered(own, evolver, histories.get(code), day)
            if simulation.regressed and np.nanmax(found.distances) > _FAR_FROM_TRAINING:
                log.warning(
                    "Real-world rates lie up to %.1f standard deviations from the risk-neutral paths that the options' "
                    "regressions are fitted on, so their values are in doubt. valuation.audit=200 measures the error, "
                    "and valuation.method=nested avoids it.",
                    np.nanmax(found.distances),
                )
        return replace(evolver, prices_of_risk=found.prices_of_risk[: evolver.model.size].copy())

    evolver, currencies = drifting(simulation.evolver, "", saved), simulation.currencies
    if currencies:
        given = {
            code: replace(each, evolver=drifting(each.evolver, code, saved.foreign[code].model))
            for code, each in currencies.given.items()
            if code in saved.foreign
        }
        currencies = replace(currencies, given={**currencies.given, **given}).with_home(evolver, simulation.inner)
    outline = replace(simulation.outline, is_real_world=True)
    return replace(simulation, outline=outline, evolver=evolver, currencies=currencies)


def _steered(saved: SavedModel, outer: Evolver, history: History | None, last_day: int) -> Steered:
    """On the whole of the saved model, and on draws of its own, so that neither the book nor the seed matters."""
    maturities, model = steered_maturities(saved.curve), saved.calibration.model
    periods = min(max(int(np.searchsorted(saved.tenor_days, last_day)), 1), model.size)
    years, today = model.tenor_times[periods], -np.log(saved.curve.discount(maturities)) / maturities
    slopes = np.zeros(len(maturities)) if history is None else _announced(trend_in(history, maturities), years)
    lowest = _LEAST_SHARE_LEFT * (today + model.shift) - model.shift if model.alpha else -np.inf
    if (today + slopes * years < lowest).any():
        log.warning("The trend would take rates through their floor, -model.shift, so it stops short of that.")
    whole = replace(evolver_of(saved, int(saved.tenor_days[-1])), scheme=outer.scheme)
    pilot = replace(
        inner_evolver(whole, int(saved.tenor_days[-1]) if model.alpha in (0, 1) else 21), sampler="antithetic"
    )
    found = steer(pilot, maturities, lambda time: np.maximum(today + slopes * time, lowest), periods)
    times = model.tenor_times[1 : periods + 1]
    text, is_large = _furthest(found.misses, found.stdevs, times, maturities)
    advice = " More model.factors can follow more of the curve." * is_large
    log.log(logging.WARNING if is_large else logging.INFO, "Real-world rates are expected to %s%s", text, advice)
    others = {"market.discount_curve": saved.discount_curve}
    others |= {
        f"The curve of {index}": own for index, own in saved.index_curves.items() if own is not saved.discount_curve
    }
    for name, curve in others.items():
        if curve is not None and curve is not saved.curve:
            drift = _roll_down(curve, times, maturities) - _roll_down(saved.curve, times, maturities)
            text, is_large = _furthest(found.misses + drift, found.stdevs, times, maturities)
            message = "%s keeps its forward spreads to market.curve, so its rates are expected to %s"
            log.log(logging.WARNING if is_large else logging.INFO, message, name, text)
    return found


def _roll_down(curve: Curve, times: Floats, maturities: Floats) -> Floats:
    """By time and maturity, how far the forward zero rate lies above today's."""
    forward = curve.discount(times[:, None] + maturities) / curve.discount(times)[:, None]
    return np.asarray(np.log(curve.discount(maturities) / forward) / maturities)


def _furthest(misses: Floats, stdevs: Floats, times: Floats, maturities: Floats) -> tuple[str, bool]:
    """The largest miss in words, and whether any is large: outright, or beside its rate's standard deviation."""
    period, place = np.unravel_index(np.nanargmax(np.abs(misses)), misses.shape)
    miss, bounds = misses[period, place], np.clip(_LARGE_SHARE * stdevs, _SMALL_MISS, _LARGE_MISS)
    text = (
        f"follow model.drift within {1e4 * abs(miss):.0f} bp. The furthest is the {maturities[place]:g}-year rate "
        f"after {times[period]:.3g} years, which is too {'high' if miss > 0 else 'low'}."
    )
    return text, bool((np.abs(misses) > bounds).any())


def _announced(trend: Trend, years: float) -> Floats:
    lowest, highest = 1e4 * trend.slopes.min(), 1e4 * trend.slopes.max()
    text = f"Over {trend.years:.3g} years of history, rates moved by {lowest:+.0f} to {highest:+.0f} bp a year."
    if years > trend.years:
        log.warning("%s model.drift=history carries that on for %.3g years, longer than it was seen.", text, years)
    else:
        log.info("%s", text)
    return trend.slopes
