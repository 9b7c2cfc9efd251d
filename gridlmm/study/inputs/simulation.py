"""One simulation: a model's paths and a book, shared by the points that differ only in their terms."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from gridlmm.arrays import Floats, Ints
from gridlmm.model.cross_currency import CrossCurrency, Economy, FxVolatility
from gridlmm.model.evolver import Evolver
from gridlmm.products import Trade, Vanilla
from gridlmm.products.contingent import Contingent
from gridlmm.products.converted import Converted, FxOption
from gridlmm.products.path_dependent import without_closed_form
from gridlmm.settings import Valuation
from gridlmm.store.reading import Reader
from gridlmm.study.inputs.outline import Outline
from gridlmm.valuation.contingent import Fitted, value_stderr
from gridlmm.valuation.currency_portfolio import CurrencyPortfolio
from gridlmm.valuation.exercise import Rule
from gridlmm.valuation.formula_prices import value_today
from gridlmm.valuation.fx_options import option_today
from gridlmm.valuation.portfolio import Portfolio
from gridlmm.valuation.regression import Segment
from gridlmm.valuation.training import fit_trades

Fits = Mapping[str, tuple[Rule | None, list[Segment]]]


@dataclass(frozen=True, eq=False)
class Simulation:
    """`evolver` and `inner` are the reporting currency's. Days are its own too, but for a contingent trade's.

    Attributes:
        regress: false where nothing needs a regression.
        rate_days: the length of each rate to store.
        currencies: the whole model, where there are several.
        missed: the corrections to FX options' variances.
    """

    outline: Outline
    evolver: Evolver
    inner: Evolver
    trades: Sequence[Trade]
    valuation: Valuation
    regress: bool
    rate_days: tuple[int, ...]
    currencies: CrossCurrency | None = None
    missed: Mapping[FxOption, float] = field(default_factory=dict)

    @cached_property
    def _abroad(self) -> dict[str, tuple[str, Trade]]:
        """The currency and the one part of each trade that is wholly in another."""
        whole = (trade for trade in self.trades if isinstance(trade, Converted) and len(trade.parts) == 1)
        return {trade.id: next(iter(trade.parts.items())) for trade in whole}

    @cached_property
    def contingent(self) -> list[Contingent]:
        """Each in its own currency, and on that currency's days."""
        return [trade for trade in map(self.unconverted, self.trades) if isinstance(trade, Contingent)]

    def unconverted(self, trade: Trade) -> Trade:
        """A trade that is wholly in another currency, as it is there. Any other, as it is."""
        return self._abroad[trade.id][1] if trade.id in self._abroad else trade

    @cached_property
    def members(self) -> list[list[Trade]]:
        """The trades of each netting set."""
        members: dict[str, list[Trade]] = {name: [] for name in self.outline.netting_sets}
        for trade in self.trades:
            members[trade.netting_set].append(trade)
        return list(members.values())

    @property
    def nested(self) -> bool:
        return self.valuation.method == "nested" and bool(self.contingent)

    @property
    def regressed(self) -> list[Contingent]:
        """The trades whose values rest on a regression."""
        return self.contingent if self.regress and not self.nested else []

    def economy_of(self, trade: Trade) -> Economy:
        """That of a trade in one currency."""
        if self.currencies and trade.id in self._abroad:
            return self.currencies.economies[self._abroad[trade.id][0]]
        return Economy(self.evolver, self.inner, self.outline.clock, 1.0, FxVolatility.flat(0))

    def _by_economy(self, trades: Sequence[Contingent]) -> list[list[Contingent]]:
        found: dict[Evolver, list[Contingent]] = {}
        for trade in trades:
            found.setdefault(self.economy_of(trade).inner, []).append(trade)
        return sorted(found.values(), key=lambda own: self.economy_of(own[0]).inner.currency)

    def own_days(self, trade: Trade, days: Ints) -> Ints:
        return self.economy_of(trade).clock.latest_days(self.outline.clock, days)

    def fit(self, trades: Sequence[Contingent]) -> list[Fitted]:
        options, fits = self.valuation, list[Fitted]()
        for own in self._by_economy(trades):
            inner = self.economy_of(own[0]).inner
            fits += fit_trades(
                own, inner, exercise=options.exercise, training_paths=options.training_paths, regress=self.regress
            )
        return fits

    def fitted(self, fits: Fits) -> dict[str, Fitted]:
        known = (trade for trade in self.contingent if trade.id in fits)
        return {trade.id: Fitted(trade, self.economy_of(trade).inner, *fits[trade.id]) for trade in known}

    def nested_values(self, fitted: Fitted, days: Ints, first: int, count: int, inner_paths: int) -> Floats:
        """As `Fitted.nested`, in the trade's own currency."""
        own, rows = np.unique(self.own_days(fitted.trade, days), return_inverse=True)
        return fitted.nested(self.economy_of(fitted.trade).evolver, own, first, count, inner_paths)[:, rows]

    def value_stderr(self, fits: Sequence[Fitted], days: Ints) -> Floats:
        """What their regressions leave in the mean value of these trades. Each currency has its own training paths."""
        by_id, squares = {fitted.trade.id: fitted for fitted in fits}, np.zeros(len(days))
        for own in self._by_economy([fitted.trade for fitted in fits]):
            stderr = value_stderr([by_id[trade.id] for trade in own], self.own_days(own[0], days))
            squares += (self.economy_of(own[0]).spot * stderr) ** 2
        return np.sqrt(squares)

    def portfolio(
        self, columns: Sequence[Sequence[Trade]], fits: Mapping[str, Fitted], days: Ints, *, nested: bool = False
    ) -> Portfolio | CurrencyPortfolio:
        if self.currencies:
            return CurrencyPortfolio(self.currencies, columns, fits, days, missed=self.missed, nested=nested)
        return Portfolio(self.evolver, columns, fits, days, nested=nested)

    def value_today(self, trade: Trade) -> float:
        """By formula, and NaN where there is none. The fitting evolver keeps the model's own periods."""
        if not (isinstance(trade, Converted) and self.currencies):
            return value_today(trade, self.inner)
        given, spots = self.currencies.given, self.outline.spots or {}
        value = sum(spots[code] * value_today(part, given[code].inner) for code, part in trade.parts.items())
        for code, other, flows, _ in trade.resets:
            value += spots[other] * value_today(Vanilla("", "", flows), given[code].inner)
        return value + (
            option_today(self.currencies, trade.option, self.missed.get(trade.option, 0.0)) if trade.option else 0.0
        )

    def without_closed_forms(self) -> "Simulation":
        """With each trade in one currency restated as a payoff, where it can be."""

        def restated(trade: Trade) -> Trade:
            times = self.economy_of(trade).evolver.timeline.times
            if not isinstance(trade, Converted) or trade.id not in self._abroad:
                return without_closed_form(trade, times)
            code, part = self._abroad[trade.id]
            return replace(trade, parts={code: without_closed_form(part, times)})

        return replace(self, trades=[restated(trade) for trade in self.trades])


def with_seed(simulation: Simulation, seed: int) -> Simulation:
    """Much cheaper than building it again, and it shares the book's arrays."""
    evolver, inner = replace(simulation.evolver, seed=seed), replace(simulation.inner, seed=seed)
    currencies = simulation.currencies and simulation.currencies.with_home(evolver, inner)
    return replace(simulation, evolver=evolver, inner=inner, currencies=currencies)


@dataclass(frozen=True, eq=False)
class StoredSimulation:
    """One simulation of a finished store. The `places` are on that store's axes.

    Attributes:
        parameter: the first of the store's points that uses it.
        days, places: the days that have values, and where they are in time.
        prefix: of the names of the cubes to read, and of their time axis.
        value_stderr: by netting set, on the outline's `steps`.
        later_days: those after the last payment that have exchange rates.
        strays: how many paths exploded, and how many were absorbed.
        martingales: each netting set's error and z-score. Release 1 stored none, nor the absorbed paths.
    """

    outline: Outline
    reader: Reader
    index: int
    parameter: int
    set_places: Ints
    days: Ints
    places: Ints
    prefix: str
    strays: Floats
    martingales: Floats
    value_stderr: Floats | None
    later_days: Ints
