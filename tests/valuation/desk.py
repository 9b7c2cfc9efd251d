"""Models and trades built without Hydra or a cluster."""

import numpy as np

from gridlmm.calibration import Setup, calibrate
from gridlmm.market.clock import Clock
from gridlmm.market.curve import Curve
from gridlmm.market.tenors import parse_tenor
from gridlmm.model.evolver import Evolver
from gridlmm.model.timeline import Timeline
from gridlmm.products import Context, Terms, resolve
from gridlmm.products.contingent import Contingent
from gridlmm.settings import Correlation, Volatility
from gridlmm.valuation.contingent import fit_trade, inner_evolver
from gridlmm.valuation.portfolio import Portfolio, discounted_payoffs

SLOPED = Curve.from_rates(np.array([1.0, 3.0, 10.0, 30.0]), np.array([0.02, 0.025, 0.035, 0.037]))


class Desk:
    def __init__(
        self,
        years,
        *,
        curve=SLOPED,
        tenor="3M",
        level=0.25,
        factors=4,
        shift=0.0,
        alpha=1.0,
        loadings=None,
        reduction="each_period",
        clock=None,
        discount_curve=None,
        **evolution,
    ):
        clock = clock or Clock()
        tenor_days = clock.tenor_days(parse_tenor(tenor), round(years * 252))
        setup = Setup(curve, clock, tenor_days, factors, shift, alpha, Correlation(reduction=reduction))
        volatility = Volatility(level=level) if loadings is None else Volatility(method="loadings", file="given")
        self.model = calibrate(setup, volatility, loadings).model
        timeline = Timeline.from_market(clock, curve, tenor_days, discount_curve=discount_curve)
        self.evolver = Evolver(self.model, timeline, **evolution)
        self.context = Context(clock, curve, discount_curve, tenor=parse_tenor(tenor))

    def trade(self, type, end, notional=1e4, id="1", **terms):
        standard = {name: terms.pop(name) for name in list(terms) if name in Terms.__dataclass_fields__}
        return resolve([Terms(id=id, type=type, end=end, notional=notional, extras=terms, **standard)], self.context)[0]

    def fit(self, trade, *, exercise="longstaff_schwartz", training_paths=16384, regress=True):
        inner = inner_evolver(self.evolver)
        return fit_trade(trade, inner, exercise=exercise, training_paths=training_paths, regress=regress)

    def fits(self, trades, **options):
        return {trade.id: self.fit(trade, **options) for trade in trades if isinstance(trade, Contingent)}

    def values(self, trades, paths, days=None, **options):
        """One column to a trade."""
        days = np.arange(max(trade.last_day for trade in trades) + 1) if days is None else days
        columns = [[trade] for trade in trades]
        return Portfolio(self.evolver, columns, self.fits(trades, **options), days).values(0, paths)

    def nested_values(self, fitted, days, paths, inner_paths):
        undecided = fitted.nested(self.evolver, days, 0, paths, inner_paths).mean(axis=0)
        name = fitted.trade.id
        portfolio = Portfolio(self.evolver, [[fitted.trade]], {name: fitted}, days, nested=True)
        return portfolio.values(0, paths, {name: undecided}).value[0]

    def prices(self, trades, paths, **options):
        """Means and standard errors."""
        fits = self.fits(trades, regress=False, **options)
        payoffs, _ = discounted_payoffs(self.evolver, trades, fits, 0, paths)
        return payoffs.mean(axis=1), payoffs.std(axis=1) / np.sqrt(paths)


def martingale_errors(cubes, today, model_error=0.0):
    """Discounted value plus discounted past flows, less today's value, in standard errors (columns, days).

    `model_error` is the standard error of an approximate valuation, as a share of today's value.
    """
    discount = cubes.discount.astype(float)
    gains = cubes.value * discount + np.cumsum(cubes.cashflow * discount, axis=1)
    rounding = 1e-6 * abs(gains).max(axis=(1, 2))[:, None] + model_error * np.abs(today)[:, None]
    return (gains.mean(axis=2) - np.asarray(today)[:, None]) / (gains.std(axis=2) / gains.shape[2] ** 0.5 + rounding)
