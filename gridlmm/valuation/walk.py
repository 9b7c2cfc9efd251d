"""Paths carried through a contingent trade's events."""

from collections.abc import Iterator
from typing import NamedTuple

from gridlmm.arrays import Floats
from gridlmm.products.contingent import Contingent
from gridlmm.valuation.exercise import Rule
from gridlmm.valuation.underlying import PathState, Resets, opening_state, reward_at


class Outcome(NamedTuple):
    gain: Floats  # what the event gives the holder, over the numeraire
    after: PathState


def walk(trade: Contingent, rule: Rule | None, resets: Resets, first: int, position: PathState) -> Iterator[Outcome]:
    """Through the events from `first` on."""
    for row, event in enumerate(range(first, len(trade.days))):
        gain, state = reward_at(trade, event, row, resets, position.state)
        rights = position.rights
        if rule is not None and rights is not None:
            taken = rule.exercises(event, row, resets, gain, rights) & (rights > 0)
            gain, rights = gain * taken, rights - taken
        position = PathState(state, rights)
        yield Outcome(gain, position)


def walk_from_today(trade: Contingent, rule: Rule | None, resets: Resets) -> tuple[list[Floats], list[PathState]]:
    """Each event's gain, and the position before each event and after the last."""
    opening = opening_state(trade, resets.annuity.shape[1])
    outcomes = list(walk(trade, rule, resets, 0, opening))
    return [outcome.gain for outcome in outcomes], [opening, *(outcome.after for outcome in outcomes)]
