"""How much a Bermudan's exercise rule leaves on the table, by Andersen and Broadie's upper bound."""

import numpy as np

from gridlmm.arrays import Floats
from gridlmm.model.draws import Stream
from gridlmm.products.contingent import SwapOption
from gridlmm.valuation.contingent import Fitted
from gridlmm.valuation.underlying import event_observer, opening_state


def duality_gaps(fitted: Fitted, first: int, count: int, inner_paths: int) -> Floats:
    """One sample to a path of the upper bound less the rule's value, for the holder.

    The martingale is that of the rule's own value. Inner noise can only raise the mean, so the bound holds.
    """
    trade, evolver = fitted.trade, fitted.inner
    assert isinstance(trade, SwapOption)
    assert fitted.rule is not None
    paths = evolver.paths(first, count, Stream.DUAL)
    resets = event_observer(fitted.underlying, evolver)(paths)
    forwards = evolver.shifted_forwards(trade.days, paths)
    position = opening_state(trade, paths.width)
    assert position.rights is not None
    gaps, surplus = np.zeros((2, count))
    for event, day in enumerate(trade.days[:-1].tolist()):
        reward = trade.sign * resets.swap_left[event]
        # Out of the money, no best rule exercises, and the martingale's increments cancel.
        paying = np.flatnonzero(reward[:count] > 0)
        stops = fitted.rule.exercises(event, event, resets, reward, position.rights)[paying]
        node = first + paying, forwards[event][:, paying].T, position.take(paying)
        waiting = fitted.revaluation(day)(*node, inner_paths, Stream.DUAL).mean(axis=0)
        excess = reward[paying] - waiting * resets.deflator[event, paying]
        gaps[paying] = np.maximum(gaps[paying], np.where(stops, 0, excess) - surplus[paying])
        surplus[paying] += np.where(stops, excess, 0)
    return np.maximum(gaps, -surplus)
