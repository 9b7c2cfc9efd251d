"""A pricing job: each trade's discounted payoff on every path."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gridlmm.arrays import Floats
from gridlmm.products.contingent import SwapOption
from gridlmm.products.converted import Converted
from gridlmm.products.trade import Trade
from gridlmm.risk.estimates import Estimate, PriceEstimates
from gridlmm.risk.measures import PRICE_MEASURES, evaluate
from gridlmm.risk.tails import BracketMissed, Quantile
from gridlmm.risk.tally import Tally
from gridlmm.store import checkpoints
from gridlmm.store.layout import Record
from gridlmm.store.seals import Seals
from gridlmm.study.inputs.simulation import Fits, Simulation
from gridlmm.study.work.job import PathJob
from gridlmm.study.work.sources import count_strays
from gridlmm.valuation.contingent import Fitted
from gridlmm.valuation.currency_portfolio import CurrencyPortfolio
from gridlmm.valuation.duality import duality_gaps
from gridlmm.valuation.formula_prices import is_european
from gridlmm.valuation.portfolio import Portfolio, pricing_portfolio

TRADES_TO_A_GROUP = 256
DUAL_PATHS = 256  # outer paths to a unit of work


@dataclass(frozen=True, eq=False, kw_only=True)
class PricingJob(PathJob):
    """`levels` has the risk levels of each parameter that shares this simulation."""

    simulation: Simulation
    levels: Mapping[int, Sequence[float]]

    @property
    def parameters(self) -> list[list[int]]:
        return [list(self.levels)] * -(-len(self.simulation.trades) // TRADES_TO_A_GROUP)

    @property
    def _all_levels(self) -> list[float]:
        return sorted({level for levels in self.levels.values() for level in levels})

    def rows(self, group: int) -> range:
        return range(len(self.simulation.trades))[group * TRADES_TO_A_GROUP :][:TRADES_TO_A_GROUP]

    def _formulas(self, group: int) -> Floats:
        return np.array([self.simulation.value_today(self.simulation.trades[row]) for row in self.rows(group)])

    def tallies(self, group: int, caution: float) -> list[Tally]:
        outline = self.outline
        return [
            Tally([Quantile(level, outline.paths, outline.independent, caution) for level in self._all_levels]),
            Tally([]),
        ]

    def _portfolios(
        self, trades: Sequence[Trade], fits: Mapping[str, Fitted]
    ) -> list[tuple[list[int], Portfolio | CurrencyPortfolio]]:
        """Each with its trades' places. The last simulates every currency that any trade is in."""
        simulation, found = self.simulation, list[tuple[list[int], Portfolio | CurrencyPortfolio]]()
        abroad = {row: trade for row, trade in enumerate(trades) if isinstance(trade, Converted)}
        if at_home := [row for row in range(len(trades)) if row not in abroad]:
            found.append((at_home, pricing_portfolio(simulation.evolver, [trades[row] for row in at_home], fits)))
        if abroad:
            days = np.unique(np.concatenate([[0], *(trade.event_days for trade in abroad.values())]))
            columns = [[replace(trade, break_day=None)] for trade in abroad.values()]
            found.append((list(abroad), simulation.portfolio(columns, fits, days, nested=True)))
        return found

    def accumulate(
        self, group: int, paths: range, fits: Mapping[str, Fitted], tallies: list[Tally], *, write: bool
    ) -> Seals:
        trades, centres = (
            [self.simulation.trades[row] for row in self.rows(group)],
            np.nan_to_num(self._formulas(group)),
        )
        portfolios = self._portfolios(trades, fits)
        for first, count in self.pieces(paths):
            gains = np.empty((len(trades), count))
            for rows, portfolio in portfolios:
                cubes = portfolio.payoffs(first, count)
                gains[rows] = cubes.gains[:, :count]
            # Centred, so that a bond's small spread keeps its digits beside its large price.
            gains -= centres[:, None]
            tallies[0].add_mean("gain", gains, count)
            tallies[0].add_values((0.0 - gains).astype(np.float32))
            count_strays(tallies[1], cubes, count)
        return {}

    def records(self, group: int, tallies: list[Tally], fits: Mapping[str, Fitted]) -> list[Record]:
        try:
            tails = tallies[0].estimates()
        except BracketMissed:
            tallies = self.tallies(group, np.inf)
            self.accumulate(group, range(self.outline.paths), fits, tallies, write=False)
            tails = tallies[0].estimates()
        trades = [self.simulation.trades[row] for row in self.rows(group)]
        gain, stderr = tallies[0].mean_and_stderr("gain", self.outline.paths, independent=self.outline.independent)
        formulas, (gap, gap_stderr), records = self._formulas(group), self._gaps(group), []
        for parameter, levels in self.levels.items():
            own = np.searchsorted(self._all_levels, levels)
            found = PriceEstimates(
                formulas=formulas,
                gain=gain,
                stderr=stderr,
                loss_tails=Estimate(*(part[own] for part in tails)),
                positions=np.array([getattr(self.simulation.unconverted(trade), "position", 1.0) for trade in trades]),
                duality_gap=gap,
                duality_gap_stderr=gap_stderr,
            )
            places = {
                "parameter": np.array(parameter),
                "trade": self.axes.places("trade", [trade.id for trade in trades]),
                "level": self.axes.places("level", levels),
            }
            records.append(evaluate(PRICE_MEASURES, {"upper_bound"}, found) | places)
        return records

    def duals(self, group: int) -> list[tuple[int, int]]:
        """The Bermudan's row and the first outer path of each unit for an upper bound."""
        options = self.simulation.valuation
        trades = {row: self.simulation.unconverted(self.simulation.trades[row]) for row in self.rows(group)}
        rows = [row for row, trade in trades.items() if isinstance(trade, SwapOption) and not is_european(trade)]
        firsts = range(0, options.upper_bound_paths * options.upper_bound, DUAL_PATHS)
        return [(row, first) for row in rows for first in firsts]

    def dual_name(self, row: int, first: int) -> str:
        return f"bound-{self.index}-{row}-{first}"

    def bound(self, row: int, first: int, *fits: Fits) -> None:
        options = self.simulation.valuation
        count = min(DUAL_PATHS, options.upper_bound_paths - first)
        trade = self.simulation.trades[row]
        gaps = duality_gaps(self.fitted(fits)[trade.id], first, count, options.inner_paths)
        gaps *= self.simulation.economy_of(trade).spot
        checkpoints.save(self.layout.folder, self.dual_name(row, first), [{"gaps": gaps}])

    def _gaps(self, group: int) -> tuple[Floats, Floats]:
        """Each trade's duality gap and its standard error, or NaN."""
        samples: dict[int, list[Floats]] = {}
        for row, first in self.duals(group):
            samples.setdefault(row, []).append(
                next(checkpoints.load(self.layout.folder, self.dual_name(row, first)))["gaps"]
            )
        gap, stderr = np.full((2, len(self.rows(group))), np.nan)
        for row, parts in samples.items():
            gaps, place = np.concatenate(parts), row % TRADES_TO_A_GROUP
            gap[place], stderr[place] = gaps.mean(), gaps.std(ddof=1) / np.sqrt(len(gaps))
        return gap, stderr
