"""When the holder exercises: by Longstaff and Schwartz's regression, or by Andersen's barrier."""

from typing import Any, Literal, NamedTuple

import numpy as np

from gridlmm.arrays import Bools, Floats, Ints
from gridlmm.products.contingent import Contingent, SwapOption
from gridlmm.valuation.least_squares import solve_ridge
from gridlmm.valuation.underlying import Resets, Underlying, opening_state, reward_at
from gridlmm.valuation.waiting import TERMS, advantage_of_waiting, curve_slope, slope_shift, waiting_terms

ExerciseMethod = Literal["longstaff_schwartz", "andersen"]


class Rule(NamedTuple):
    """Exercise where the intrinsic value is above a barrier, and waiting is fitted to have no advantage.

    Each method fits one of the two and leaves the other at zero.
    """

    shift: float
    barriers: Floats  # (events, rights + 1), in currency on the day
    sizes: Floats  # (events,): the median reward over the annuity
    coefficients: Floats  # (events, rights + 1, terms)

    def exercises(self, event: int, row: int, resets: Resets, reward: Floats, rights: Ints) -> Bools:
        """Whether a holder with these rights takes `reward`, at `event`, which is `row` of `resets`."""
        held: Any = 1 if self.barriers.shape[1] == 2 else rights
        taken: Bools = reward > self.barriers[event][held] * resets.deflator[row]
        if self.coefficients[event].any():
            _, moneyness, slope = self.variables(event, row, resets, reward)
            taken &= advantage_of_waiting(self.coefficients[event].T[:, held], moneyness, slope) <= 0
        return taken

    def variables(self, event: int, row: int, resets: Resets, reward: Floats) -> tuple[Floats, Floats, Floats]:
        """A scale for values, the moneyness in [0, 1), and the slope of the curve."""
        annuity, reward = resets.annuity_left[row], np.maximum(reward, 0)
        scale = reward + self.sizes[event] * annuity
        first, rest = resets.floating[row] / resets.annuity[row], resets.floating_left[row] / annuity
        return scale, reward / scale, curve_slope(first, rest, self.shift)


def _fit_barrier(rule: Rule, event: int, resets: Resets, reward: Floats, waiting: Floats, hedge: Floats) -> None:
    """The best barrier on these paths, found exactly by trying each of their values."""
    intrinsic = reward / resets.deflator[event]
    order = np.argsort(-intrinsic)[: np.count_nonzero(reward > 0)]
    cuts = np.concatenate([intrinsic[order], [0.0]])
    for rights, advantage in enumerate(waiting, start=1):
        gained = np.concatenate([[0.0], np.cumsum((hedge - advantage)[order])])
        rule.barriers[event, rights] = cuts[gained.argmax()]


def _fit_waiting(rule: Rule, event: int, resets: Resets, reward: Floats, waiting: Floats, hedge: Floats) -> None:
    """On the paths in the money. The hedge is a regressor that only takes up noise."""
    paying = reward > 0
    if paying.any():
        rule.sizes[event] = np.median((reward / resets.annuity_left[event])[paying])
        scale, moneyness, slope = (part[paying] for part in rule.variables(event, event, resets, reward))
        terms = waiting_terms(moneyness, slope)
        design = np.stack([*terms, hedge[paying] / scale, hedge[paying] / scale * moneyness])
        fitted = solve_ridge(design @ design.T, design @ (waiting[:, paying] / scale).T)
        rule.coefficients[event, 1 : len(waiting) + 1] = fitted[:TERMS].T


def has_choices(trade: Contingent) -> bool:
    """Whether its rule needs a fit. With one event, or no rights left, there is nothing to wait for."""
    return bool(trade.rights) and len(trade.days) > 1


def fit_rule(underlying: Underlying, method: ExerciseMethod, resets: Resets | None) -> Rule | None:
    """Work back from the last event, on paths that no price or exposure uses. It needs them if it `has_choices`."""
    trade, events = underlying.trade, underlying.events
    if trade.rights is None:
        return None
    shape = events, trade.rights + 1
    rule = Rule(slope_shift(underlying.evolver.model), np.zeros(shape), np.ones(events), np.zeros((*shape, TERMS)))
    if resets is None:
        return rule
    width = resets.annuity.shape[1]
    state, rewards = opening_state(trade, width).state, []
    for event in range(events):
        reward, state = reward_at(trade, event, event, resets, state)
        rewards.append(reward)

    fit = _fit_barrier if method == "andersen" else _fit_waiting
    values = np.zeros((trade.rights + 1, width))  # realised from here on, by the number of rights
    hedge = np.zeros(width)  # the gain on the swap until exercise: its mean is zero, its noise the option's
    for event in reversed(range(events)):
        reward, later = rewards[event], events - event - 1
        if later:
            if isinstance(trade, SwapOption):
                hedge += rewards[event + 1] - reward + trade.sign * resets.swap[event]
            # With more rights than later events, nothing is gained by waiting.
            fit(rule, event, resets, reward, np.diff(values[: later + 1], axis=0) - reward, hedge)
        for rights in range(trade.rights, 0, -1):
            taken = rule.exercises(event, event, resets, reward, np.full(1, rights))
            values[rights] = np.where(taken, reward + values[rights - 1], values[rights])
        hedge[taken] = 0
    return rule
