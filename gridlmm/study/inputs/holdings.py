"""What is known of a netting set's trades beside their values. A store keeps it, so it serves without the book."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from gridlmm.arrays import Floats
from gridlmm.model.evolver import Evolver
from gridlmm.products import Context
from gridlmm.products.positions import FX, NO_RULE, POSITION, Position
from gridlmm.risk.capital import effective_maturity
from gridlmm.risk.saccr import AddOn, Positions, add_ons
from gridlmm.study.inputs.maturities import FlowSizes

_UNKNOWN = Position(NO_RULE, "", "", 0.0, 0.0, 0.0, 0.0, 0.0, is_notional=False)


@dataclass(frozen=True, eq=False)
class Holdings:
    trades: list[str]
    positions: Positions
    sizes: FlowSizes
    _today: dict[float, tuple[AddOn, float]] = field(default_factory=dict, init=False)

    @classmethod
    def unknown(cls, maturity: int, last_day: int) -> Self:
        """For a store that has none."""
        return cls([], np.array([_UNKNOWN], POSITION), FlowSizes([maturity, last_day], [np.inf, 0.0], 1e-9, np.inf))

    @property
    def is_known(self) -> bool:
        return "" not in self.without_rule

    @property
    def without_rule(self) -> list[str]:
        """The trades that SA-CCR does not cover."""
        return list(dict.fromkeys(self.positions["trade"][self.positions["kind"] == NO_RULE]))

    def today(self, shift: float) -> tuple[AddOn, float]:
        """The add-on and the effective maturity."""
        if shift not in self._today:
            now = np.zeros(1)
            self._today[shift] = add_ons(self.positions, now, shift), float(effective_maturity(self.positions, now)[0])
        return self._today[shift]

    def joined(self, other: Self) -> Self:
        positions = np.concatenate([self.positions, other.positions])
        return type(self)(self.trades + other.trades, positions, self.sizes.joined(other.sizes))


def as_json(holdings: Sequence[Holdings]) -> str:
    return json.dumps(
        [
            {
                "trades": each.trades,
                "positions": {name: each.positions[name].tolist() for name in Position._fields},
                "sizes": each.sizes._asdict(),
            }
            for each in holdings
        ]
    )


def from_json(text: str) -> list[Holdings]:
    found = []
    for each in json.loads(text):
        positions = np.zeros(len(each["positions"]["kind"]), POSITION)
        for name, column in each["positions"].items():
            positions[name] = column
        found.append(Holdings(each["trades"], positions, FlowSizes(**each["sizes"])))
    return found


def normal_volatilities(evolver: Evolver) -> tuple[Floats, Floats]:
    """Each forward's fixing time, and its root mean square normal volatility until then."""
    model, fixings = evolver.model, evolver.model.tenor_times[1:-1]
    variances = model.accruals @ np.triu((model.loadings**2).sum(axis=2), 1)
    return fixings, np.sqrt(variances[1:] / fixings) * ((model.forwards + model.shift) ** model.alpha)[1:]


def with_outlook(
    rows: Sequence[Position],
    market: Context,
    rate_volatilities: Mapping[str, tuple[Floats, Floats]],
    fx_volatility: Callable[[str, float], float],
) -> Positions:
    """With what their projection needs: each currency's forward prices, and how far options' forwards move."""
    positions = np.array(rows, POSITION)
    for code in set(positions["currency"]):
        own = positions["currency"] == code
        start, end = positions["start"][own], np.maximum(positions["end"][own], 1e-6)
        positions["deviation"][own] = np.interp((start + end) / 2, *rate_volatilities[code])
        if code:
            abroad, at_home = (each.discount_curve or each.curve for each in (market.foreign[code].context, market))
            positions["spot"][own] = market.foreign[code].spot
            positions["carry"][own] = np.log(abroad.discount(end) / at_home.discount(end)) / end
    for place in np.flatnonzero((positions["kind"] == FX) & (positions["option"] != 0)):
        each = positions[place]
        each["deviation"] = each["forward"] * fx_volatility(each["hedging_set"], each["expiry"])
    return positions
