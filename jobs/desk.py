"""Models and trades built without Hydra or a cluster, for benchmarks, validation and tests."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gridlmm.arrays import Floats, Ints
from gridlmm.calibration import Setup, calibrate
from gridlmm.market import Clock, Curve
from gridlmm.model.evolver import Evolver
from gridlmm.model.timeline import Timeline
from gridlmm.products import Context, Terms, Trade, resolve
from gridlmm.products.contingent import Contingent
from gridlmm.products.path_dependent import without_closed_form
from gridlmm.settings import Volatility
from gridlmm.study.inputs.todays_market import tenor_of
from gridlmm.valuation.contingent import Fitted, inner_evolver
from gridlmm.valuation.pass_kernel import Cubes
from gridlmm.valuation.portfolio import Portfolio, pricing_portfolio
from gridlmm.valuation.training import fit_trades

FLAT = Curve.from_rates([1.0], [0.03])
SLOPED = Curve.from_rates([1.0, 3.0, 10.0, 30.0], [0.02, 0.025, 0.035, 0.037])


class Desk:
    """A model to `years`, with a constant volatility `level` or with `loadings`. Other options go to `Evolver`."""

    def __init__(
        self,
        years: float,
        *,
        curve: Curve = SLOPED,
        tenor: str = "3M",
        level: float = 0.25,
        loadings: Floats | None = None,
        factors: int = 4,
        shift: float = 0.0,
        alpha: float = 1.0,
        clock: Clock | None = None,
        discount_curve: Curve | None = None,
        **evolution: Any,
    ) -> None:
        clock = clock or Clock()
        self.context = Context(clock, curve, discount_curve, tenor=tenor_of("tenor", tenor))
        tenor_days = clock.tenor_days(self.context.tenor, round(years * 252))
        volatility = Volatility(level=level) if loadings is None else Volatility(method="loadings", file="given")
        self.model = calibrate(Setup(curve, clock, tenor_days, factors, shift, alpha), volatility, loadings).model
        timeline = Timeline.from_market(clock, curve, tenor_days, discount_curve=discount_curve)
        self.evolver = Evolver(self.model, timeline, **evolution)

    def trade(self, type: str, end: Any, notional: float = 1e4, **columns: Any) -> Any:
        standard = {name: columns.pop(name) for name in list(columns) if name in Terms.__dataclass_fields__}
        return resolve([Terms(type=type, end=end, notional=notional, extras=columns, **standard)], self.context)[0]

    def simulated(self, trade: Trade) -> Any:
        return without_closed_form(trade, self.evolver.timeline.times)

    def fit(self, trade: Contingent, **options: Any) -> Fitted:
        return self.fits([trade], **options)[trade.id]

    def fits(self, trades: Sequence[Trade], **options: Any) -> dict[str, Fitted]:
        defaults: dict[str, Any] = {"exercise": "longstaff_schwartz", "training_paths": 16384, "regress": True}
        contingent = [trade for trade in trades if isinstance(trade, Contingent)]
        return {fit.trade.id: fit for fit in fit_trades(contingent, inner_evolver(self.evolver), **defaults | options)}

    def values(self, trades: Sequence[Trade], paths: int, days: Ints | None = None, **options: Any) -> Cubes:
        """One column to a trade, daily unless `days` are given."""
        days = np.arange(max(trade.last_day for trade in trades) + 1) if days is None else days
        columns = [[trade] for trade in trades]
        return Portfolio(self.evolver, columns, self.fits(trades, **options), days).values(0, paths)

    def regression_values(self, fitted: Fitted, days: Ints, paths: int) -> np.ndarray:
        return Portfolio(self.evolver, [[fitted.trade]], {fitted.trade.id: fitted}, days).values(0, paths).value[0]

    def nested_values(self, fitted: Fitted, days: Ints, paths: int, inner_paths: int) -> np.ndarray:
        name, undecided = fitted.trade.id, fitted.nested(self.evolver, days, 0, paths, inner_paths).mean(axis=0)
        portfolio = Portfolio(self.evolver, [[fitted.trade]], {name: fitted}, days, nested=True)
        return portfolio.values(0, paths, {name: undecided}).value[0]

    def prices(self, trades: Sequence[Trade], paths: int, **options: Any) -> tuple[Floats, Floats]:
        """Means, and their standard errors for independent paths."""
        portfolio = pricing_portfolio(self.evolver, trades, self.fits(trades, regress=False, **options))
        payoffs = portfolio.payoffs(0, paths).gains
        return payoffs.mean(axis=1), payoffs.std(axis=1) / np.sqrt(paths)
