"""When the holder exercises: by Longstaff and Schwartz's regression, or by Andersen's barrier."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from gridlmm.arrays import Bools, Floats, Ints
from gridlmm.model.draws import Stream
from gridlmm.products.contingent import SwapOption
from gridlmm.valuation.least_squares import solve_ridge
from gridlmm.valuation.underlying import Resets, Rule, Underlying, opening_position, plan_itinerary, reward_at

ExerciseMethod = Literal["longstaff_schwartz", "andersen"]
_TERMS = 9


@dataclass(frozen=True, eq=False)
class Barrier:
    """Exercise where the intrinsic value, in currency on the day, is above `levels[event, rights]`."""

    levels: Floats

    def exercises(self, event: int, row: int, resets: Resets, reward: Floats, rights: Ints) -> Bools:
        return np.asarray(reward > self.levels[event][rights] * resets.deflator[row])

    def fit(self, event: int, resets: Resets, reward: Floats, waiting: Floats, hedge: Floats) -> None:
        """The best barrier on these paths, found exactly by trying each of their values."""
        intrinsic = reward / resets.deflator[event]
        order = np.argsort(-intrinsic)[: np.count_nonzero(reward > 0)]
        cuts = np.concatenate([intrinsic[order], [0.0]])
        for rights, advantage in enumerate(waiting, start=1):
            gained = np.concatenate([[0.0], np.cumsum((hedge - advantage)[order])])
            self.levels[event, rights] = cuts[gained.argmax()]


@dataclass(frozen=True, eq=False)
class LeastSquares:
    """Exercise where the advantage of waiting, as fitted on paths in the money, is not positive.

    The regressors are bounded, so the few paths with very high rates cannot bend the fit near the boundary.
    """

    shift: float
    sizes: Floats  # (events,): the median reward over the annuity
    coefficients: Floats  # (events, rights + 1, terms)

    def _variables(self, event: int, row: int, resets: Resets, reward: Floats) -> tuple[Floats, Floats, Floats]:
        """A scale for values, the moneyness in [0, 1), and the slope of the curve in (-1, 1)."""
        annuity, reward = resets.annuity_left[row], np.maximum(reward, 0)
        scale = reward + self.sizes[event] * annuity
        first, rest = resets.floating[row] / resets.annuity[row], resets.floating_left[row] / annuity
        return scale, reward / scale, (first - rest) / (np.abs(first + rest + 2 * self.shift) + 1e-4)

    def exercises(self, event: int, row: int, resets: Resets, reward: Floats, rights: Ints) -> Bools:
        if not self.coefficients[event].any():
            return np.ones(len(reward), bool)
        _, m, q = self._variables(event, row, resets, reward)
        c = self.coefficients[event, 1] if self.coefficients.shape[1] == 2 else self.coefficients[event].T[:, rights]
        level = c[0] + m * (c[1] + m * (c[2] + m * c[3]))
        return np.asarray(level + q * (c[4] + m * (c[5] + m * c[6]) + q * (c[7] + m * c[8])) <= 0)

    def fit(self, event: int, resets: Resets, reward: Floats, waiting: Floats, hedge: Floats) -> None:
        paying = reward > 0
        if not paying.any():
            return
        self.sizes[event] = np.median((reward / resets.annuity_left[event])[paying])
        scale, m, q = (part[paying] for part in self._variables(event, event, resets, reward))
        control = hedge[paying] / scale
        terms = [m**0, m, m**2, m**3, q, q * m, q * m**2, q**2, q**2 * m, control, control * m]
        design, targets = np.stack(terms), waiting[:, paying] / scale
        self.coefficients[event, 1:] = solve_ridge(design @ design.T, design @ targets.T)[:_TERMS].T


def fit_rule(underlying: Underlying, method: ExerciseMethod, paths: int) -> Rule | None:
    """Work back from the last event, on paths that no price or exposure uses."""
    trade, evolver, events = underlying.trade, underlying.evolver, underlying.events
    if not trade.rights:
        return None
    if events == 1:
        return Barrier(np.zeros((1, trade.rights + 1)))
    rule: Barrier | LeastSquares = Barrier(np.zeros((events, trade.rights + 1)))
    if method == "longstaff_schwartz":
        coefficients = np.zeros((events, trade.rights + 1, _TERMS))
        rule = LeastSquares(evolver.model.shift, np.ones(events), coefficients)
    resets = plan_itinerary(underlying, evolver)(evolver.paths(0, paths, Stream.EXERCISE))
    width = resets.annuity.shape[1]
    state, rewards = opening_position(trade, width).state, []
    for event in range(events):
        reward, state = reward_at(trade, event, event, resets, state)
        rewards.append(reward)

    values = np.zeros((trade.rights + 1, width))  # realised from here on, by the number of rights
    hedge = np.zeros(width)  # the gain on the swap until exercise: its mean is zero, its noise the option's
    for event in reversed(range(events)):
        reward = rewards[event]
        if event < events - 1:
            if isinstance(trade, SwapOption):
                hedge += rewards[event + 1] - reward + trade.sign * resets.swap[event]
            rule.fit(event, resets, reward, np.diff(values, axis=0) - reward, hedge)
        for rights in range(trade.rights, 0, -1):
            # With a right for every event that is left, nothing is gained by waiting.
            if rights >= events - event:
                (rule.levels if isinstance(rule, Barrier) else rule.coefficients)[event, rights] = 0
            taken = rule.exercises(event, event, resets, reward, np.full(width, rights)) & (reward > 0)
            values[rights] = np.where(taken, reward + values[rights - 1], values[rights])
        hedge[taken] = 0
    return rule
