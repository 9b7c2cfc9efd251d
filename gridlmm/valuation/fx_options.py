"""A European FX option on each path: Black's formula on the values of its two amounts."""

from typing import NamedTuple

import numpy as np
import scipy

from gridlmm.arrays import Floats, Ints, Singles
from gridlmm.formulas.vanilla import black
from gridlmm.model.cross_currency import CrossCurrency
from gridlmm.model.fx_variance import forward_variance, missed_variances
from gridlmm.products.converted import Amount, FxOption
from gridlmm.simd.compile import inline, kernel
from gridlmm.simd.lanes import LANES, Lanes, load, sqrt, store
from gridlmm.simd.special import black_time_value, log

_WORTH_SIMULATING = 0.01  # the curves' share of an option's variance
_TINY = 1e-30

# By row, what is left until the expiry
TERMS = np.dtype(
    [("parts", np.float64, (3, 3)), ("missed", np.float64), ("log_bonds", np.float64, 2), ("slopes", np.float64, 2)]
)


def _pair(option: FxOption) -> tuple[str, str]:
    return option.received.currency, option.paid.currency


def amount_today(model: CrossCurrency, amount: Amount) -> float:
    economy = model.given[amount.currency]
    timeline = economy.evolver.timeline
    return float(amount.size * economy.spot * timeline.bonds[amount.day] * timeline.spreads[amount.day])


def corrections(model: CrossCurrency, options: set[FxOption]) -> dict[FxOption, float]:
    """For each option, the variance that holding the forwards at today's would miss."""
    by_pair: dict[tuple[str, str], list[FxOption]] = {}
    for option in sorted(options):
        variance = forward_variance(model, _pair(option), model.timeline.times[option.expiry])
        if variance.of_rates[0] > _WORTH_SIMULATING * variance.total > 0:
            by_pair.setdefault(_pair(option), []).append(option)
    found: dict[FxOption, float] = {}
    for pair, own in by_pair.items():
        strikes = [amount_today(model, each.paid) / amount_today(model, each.received) for each in own]
        missed = missed_variances(model, pair, np.array([each.expiry for each in own]), np.array(strikes))
        found |= dict(zip(own, missed.tolist(), strict=True))
    return found


def option_terms(model: CrossCurrency, option: FxOption, missed: float, days: Ints) -> np.ndarray:
    """On each of these days up to the expiry.

    A curve's part of the volatility follows the level of its rates, as (1 + alpha (R - R_0) / (L_0 + shift)), where R
    is the path's yield to the expiry and R_0 today's forward for it. `missed` runs off with the curves' part.
    """
    days = days[days <= option.expiry]
    times, expiry = model.timeline.times[days], model.timeline.times[option.expiry]
    variance, terms = forward_variance(model, _pair(option), expiry), np.zeros(len(days), TERMS)
    for row, column in np.ndindex(3, 3):
        terms["parts"][:, row, column] = np.interp(times, variance.times, variance.parts[:, row, column])
    terms["missed"] = missed and missed * np.interp(times, variance.times, variance.of_rates / variance.of_rates[0])
    for side, amount in enumerate((option.received, option.paid)):
        evolver, own = (
            model.given[amount.currency].evolver,
            np.minimum(model.own_days(amount.currency, days), amount.day),
        )
        timeline, curve = evolver.timeline, evolver.model
        growth = np.log(timeline.bonds[own] / timeline.bonds[amount.day])
        terms["log_bonds"][:, side] = np.log(timeline.spreads[amount.day] / timeline.spreads[own]) - growth
        level = growth + curve.shift * (timeline.times[amount.day] - timeline.times[own])
        terms["slopes"][:, side] = np.where(level > 0, curve.alpha / np.where(level > 0, level, 1), 0)
    return terms


@inline
def _level(bond: Lanes, log_forward: float, slope: float) -> Lanes:
    return min(max(1.0 + slope * (log_forward - log(max(bond, _TINY))), 0.0), 10.0)


class OptionLegs(NamedTuple):
    """For the received and the paid amount: a unit's value in its own currency, and that currency's price."""

    received: Singles
    paid: Singles
    received_fx: Singles
    paid_fx: Singles
    sizes: tuple[float, float]


@kernel
def _run_black(terms: np.ndarray, legs: OptionLegs, values: Singles, stdevs: Singles) -> None:
    for row in range(len(terms)):
        own, parts = terms[row], terms[row].parts
        for first in range(0, values.shape[1], LANES):
            received, paid = load(legs.received, (row, first)), load(legs.paid, (row, first))
            a, b = _level(received, own.log_bonds[0], own.slopes[0]), _level(paid, own.log_bonds[1], own.slopes[1])
            variance = a * (a * parts[1, 1] + 2 * parts[0, 1] + b * (2 * parts[1, 2])) + b * (
                b * parts[2, 2] + 2 * parts[0, 2]
            )
            stdev = sqrt(max(variance + (parts[0, 0] + own.missed), _TINY))
            received = max(received * load(legs.received_fx, (row, first)) * legs.sizes[0], _TINY)
            paid = max(paid * load(legs.paid_fx, (row, first)) * legs.sizes[1], _TINY)
            time_value = black_time_value(received, paid, log(received / paid), max(stdev, 1e-9))
            store(values, (row, first), max(received - paid, 0.0) + time_value)
            store(stdevs, (row, first), stdev)


def holders_values(terms: np.ndarray, legs: OptionLegs) -> tuple[Singles, Singles]:
    """And the standard deviation that is left, both of shape (rows of `terms`, paths)."""
    values, stdevs = (np.empty((len(terms), legs.paid.shape[1]), np.float32) for _ in range(2))
    _run_black(terms, legs, values, stdevs)
    return values, stdevs


def greeks(legs: OptionLegs, stdevs: Singles) -> tuple[Floats, Floats, Floats]:
    """The units of each amount's bond that hedge it, and half its second derivative in the log of the forward."""
    rows = len(stdevs)
    received = np.maximum(legs.received[:rows] * legs.received_fx[:rows] * legs.sizes[0], _TINY, dtype=np.float64)
    paid = np.maximum(legs.paid[:rows] * legs.paid_fx[:rows] * legs.sizes[1], _TINY, dtype=np.float64)
    upper = np.log(received / paid) / stdevs + stdevs / 2
    gamma = received * np.exp(-(upper.clip(-30, 30) ** 2) / 2) / (2 * np.sqrt(2 * np.pi) * stdevs)
    return legs.sizes[0] * scipy.special.ndtr(upper), -legs.sizes[1] * scipy.special.ndtr(upper - stdevs), gamma


def option_today(model: CrossCurrency, option: FxOption, missed: float) -> float:
    received, paid = amount_today(model, option.received), amount_today(model, option.paid)
    variance = forward_variance(model, _pair(option), model.timeline.times[option.expiry]).total + missed
    return float(option.position * black(received, paid, np.sqrt(max(variance, _TINY))))
