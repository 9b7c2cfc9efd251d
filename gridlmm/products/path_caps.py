"""Caps whose strike, or whose number of caplets, depends on the path."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from gridlmm.arrays import Floats
from gridlmm.products.context import Context
from gridlmm.products.flows import fixed_rate
from gridlmm.products.path_dependent import Payoff, Period, State, payoff_trade
from gridlmm.products.registry import Column, register
from gridlmm.products.terms import Terms
from gridlmm.products.trade import Trade


@dataclass(frozen=True)
class Ratchet(Payoff):
    """The strike is the previous fixing plus the spread; if `sticky`, the previous capped fixing."""

    first_strike: float | None
    spread: float
    sticky: bool
    never_negative = True

    @property
    def looks_back(self) -> bool:  # type: ignore[override]
        return self.first_strike is None

    def start(self) -> tuple[float]:
        return (self.first_strike or 0.0,)

    def pay(self, period: Period, fixing: Floats, state: State) -> tuple[Floats, State]:
        capped = np.minimum(fixing, state[0])
        previous = capped if self.sticky and period.number >= 0 else fixing
        return fixing - capped, (previous + self.spread,)

    def strikes(self, period: Period, state: State, ahead: float) -> Sequence[Floats]:
        return (state[0], state[0] + ahead * self.spread) if self.sticky else (state[0],)


@dataclass(frozen=True)
class Momentum(Payoff):
    """A fixing more than `spread` above the previous one raises the strike by `step`, its own included."""

    first_strike: float
    spread: float
    step: float
    never_negative = True

    def start(self) -> tuple[float, float]:
        return self.first_strike, 0.0

    def pay(self, period: Period, fixing: Floats, state: State) -> tuple[Floats, State]:
        strike, previous = state
        if period.number > 0:
            strike = strike + self.step * (fixing > previous + self.spread)
        return np.maximum(fixing - strike, 0), (strike, fixing)

    def strikes(self, period: Period, state: State, ahead: float) -> Sequence[Floats]:
        return state[0], state[0] + 0.5 * (ahead + 1) * self.step


@dataclass(frozen=True)
class Flexi(Payoff):
    """Only the first `limit` caplets that end in the money are paid."""

    strike: float
    limit: int
    never_negative = True

    def start(self) -> tuple[float]:
        return (self.limit,)

    def pay(self, period: Period, fixing: Floats, state: State) -> tuple[Floats, State]:
        used = (fixing > self.strike) & (state[0] > 0)
        return (fixing - self.strike) * used, (state[0] - used,)

    def strikes(self, period: Period, state: State, ahead: float) -> Sequence[float]:
        return (self.strike,)

    def caplets_left(self, state: State) -> Floats:
        return state[0]


@dataclass(frozen=True)
class Caplets(Payoff):
    strike: float
    never_negative = True

    def pay(self, period: Period, fixing: Floats, state: State) -> tuple[Floats, State]:
        return np.maximum(fixing - self.strike, 0), state

    def strikes(self, period: Period, state: State, ahead: float) -> Sequence[float]:
        return (self.strike,)


def ratchet_cap(terms: Terms, context: Context) -> Trade:
    first_strike = None if terms.rate is None else fixed_rate(terms, context)
    return payoff_trade(terms, context, Ratchet(first_strike, terms.spread, terms.type == "sticky_cap"))


def momentum_cap(terms: Terms, context: Context) -> Trade:
    payoff = Momentum(fixed_rate(terms, context), terms.spread, float(terms.extras["step"]))
    return payoff_trade(terms, context, payoff)


def flexi_cap(terms: Terms, context: Context) -> Trade:
    return payoff_trade(terms, context, Flexi(fixed_rate(terms, context), int(terms.extras["limit"])))


def chooser_cap(terms: Terms, context: Context) -> Trade:
    if context.clock.day(terms.start) < 0:
        context.note(
            "chooser",
            f"{terms.label} has begun, so `limit` counts the picks that remain. A picked caplet that has fixed "
            "and is unpaid is not included: book it as a cap of one period.",
        )
    payoff = Caplets(fixed_rate(terms, context))
    return payoff_trade(terms, context, payoff, rights=int(terms.extras["limit"]))


_cap = partial(register, legs="floating", amortising=True)
_LIMIT = {"limit": Column("whole", required=True, minimum=0)}
_cap("ratchet_cap", ratchet_cap, synonyms=["ratchet"], rate="optional", spread=True)
_cap("sticky_cap", ratchet_cap, synonyms=["sticky"], rate="optional", spread=True)
_cap("momentum_cap", momentum_cap, spread=True, columns={"step": Column("spread", required=True, minimum=0)})
_cap("flexi_cap", flexi_cap, synonyms=["flexi", "auto cap"], columns=_LIMIT)
_cap("chooser_cap", chooser_cap, synonyms=["chooser"], columns=_LIMIT)
