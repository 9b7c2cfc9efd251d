"""The market prices of risk at which constant-maturity rates are expected to follow a given course.

Real-world paths have dW + theta dt in place of dW, with theta constant over each period. That is an equivalent
measure, so every value on a path is still the risk-neutral one.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gridlmm.arrays import Floats
from gridlmm.model.draws import Stream
from gridlmm.model.evolver import Evolver
from gridlmm.model.lmm import Model
from gridlmm.model.pausing import NOT_PAUSED, Paused

_PILOT_PATHS = 4096
_ROUNDS, _CLOSE_ENOUGH = 4, 1e-5
_WEAKEST_FACTOR = 0.02  # of the strongest. A weaker one would need a huge price to move the rates at all


class Steered(NamedTuple):
    """All are by period. The last three are by maturity as well, at the period's end, and NaN beyond the model's reach.

    Attributes:
        misses: the expected rate less its target.
        stdevs: of the rate.
        distances: from the expected rate to today's forward for it, in the rate's standard deviations.
    """

    prices_of_risk: Floats
    misses: Floats
    stdevs: Floats
    distances: Floats


def zero_rate_weights(model: Model, period: int, maturities: Floats) -> Floats:
    """Each continuous zero rate on that tenor date, as weights on the later log(1 + accrual L)."""
    edges = model.tenor_times[period:] - model.tenor_times[period]
    return np.asarray(np.diff(np.minimum(edges, maturities[:, None])) / model.accruals[period:] / maturities[:, None])


def steer(pilot: Evolver, maturities: Floats, targets: Callable[[float], Floats], periods: int) -> Steered:
    """Fit theta by least squares, period after period. `targets` gives the zero rates that are wanted at a time.

    The expected rates are those of the `pilot`'s own paths, so they hold any convexity and absorption.
    """
    model, days = pilot.model, pilot.timeline.tenor_days.tolist()
    prices = np.zeros((model.size, model.factors))
    misses, stdevs, distances = np.full((3, periods, len(maturities)), np.nan)
    paths, start = pilot.paths(0, _PILOT_PATHS, Stream.DRIFT)._replace(prices_of_risk=prices), NOT_PAUSED
    for period in range(min(periods, model.size - 1)):
        later, time = period + 1, model.tenor_times[period + 1]
        # A calendar's tenor dates fall a few days from whole years.
        own = (maturities < model.tenor_times[-1] - time + 0.02) | (maturities == maturities[0])
        weights = zero_rate_weights(model, later, maturities[own])
        weights /= (weights @ model.accruals[later:])[:, None]
        prices[period] = prices[max(period - 1, 0)]
        for turn in range(_ROUNDS):
            end = pilot.paused_on(days[later], paths, since=days[period], start=start)
            logs, slopes = _growths(model, later, end)
            rates = weights @ logs
            gaps = targets(time)[own] - rates.mean(axis=1)
            response = weights * slopes @ model.loadings[period, later:] * model.accruals[period]
            # From all of theta, so that it keeps nothing along a factor that has become too weak.
            better = np.linalg.lstsq(response, gaps + response @ prices[period], rcond=_WEAKEST_FACTOR)[0]
            if turn == _ROUNDS - 1 or np.abs(response @ (better - prices[period])).max() < _CLOSE_ENOUGH:
                break
            prices[period] = better
        forwards = weights @ np.log1p(model.accruals * model.forwards)[later:]
        misses[period, own], stdevs[period, own], start = -gaps, np.maximum(rates.std(axis=1), 1e-6), end
        distances[period, own] = np.abs(rates.mean(axis=1) - forwards) / stdevs[period, own]
    return Steered(prices, misses, stdevs, distances)


def _growths(model: Model, first: int, paths: Paused) -> tuple[Floats, Floats]:
    """From forward `first` on: log(1 + accrual L) on each path, and its mean answer to a unit of shock."""
    shifted, accruals = paths.forwards[:, first:].swapaxes(0, 1).reshape(model.size - first, -1), model.accruals[first:]
    growth = 1 + accruals[:, None] * (shifted - model.shift)
    return np.log(growth), accruals * (shifted**model.alpha / growth).mean(axis=1)
