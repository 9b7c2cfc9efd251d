"""Caplet volatilities from a smile, for a cap whose strikes depend on the path."""

from collections.abc import Callable

import numpy as np

from gridlmm.arrays import Floats
from gridlmm.errors import InputError
from gridlmm.model.draws import Stream
from gridlmm.model.evolver import Evolver
from gridlmm.model.lmm import Model
from gridlmm.model.timeline import Timeline
from gridlmm.products.path_dependent import PathDependent
from gridlmm.valuation.contingent import inner_evolver
from gridlmm.valuation.underlying import Underlying, event_observer
from gridlmm.valuation.walk import walk_from_today

_PATHS = 4096
_TOLERANCE = 1e-6
_ROUNDS = 30


def mean_strikes(trade: PathDependent, evolver: Evolver) -> Floats:
    """Each model forward's strike, averaged over paths. NaN where the trade has no caplet on it."""
    resets = event_observer(Underlying(trade, evolver), evolver)(evolver.paths(0, _PATHS, Stream.SMILE))
    _, positions = walk_from_today(trade, None, resets)
    strikes, coupons, timeline = np.full(evolver.model.size, np.nan), trade.floating.flows, evolver.timeline
    for event, position in enumerate(positions[:-1]):
        period = trade.period(event)
        if period.number >= 0 and len(guesses := trade.payoff.strikes(period, position.state, 0)):
            first, last = timeline.period(np.array([coupons.start[event] + 1, coupons.end[event]]))
            strikes[first : last + 1] = np.mean(guesses[0])
    return strikes


def settle_strikes(trade: PathDependent, timeline: Timeline, calibrate: Callable[[Floats], Model]) -> Floats:
    """Calibrate at some strikes, simulate the trade's mean strikes, and repeat until the two agree.

    It starts at the money. Every round uses the same draws, whatever the study's seed.
    """
    strikes = np.full(len(timeline.tenor_days) - 1, np.nan)
    for _ in range(_ROUNDS):
        implied = mean_strikes(trade, inner_evolver(Evolver(calibrate(strikes), timeline)))
        if np.allclose(implied, strikes, rtol=0, atol=_TOLERANCE, equal_nan=True):
            return strikes
        strikes = implied
    raise InputError(
        f"The strikes of trade {trade.id} did not settle in {_ROUNDS} rounds. Set volatility.strike to a number."
    )
