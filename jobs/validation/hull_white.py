"""python -m jobs.validation.hull_white

Tables 1 to 3 of Hull and White, "Forward Rate Volatilities, Swap Rate Volatilities, and the Implementation of the
LIBOR Market Model". They do not state their curves, so these are ours: zero rates rise in a straight line from 0.8
to 1.2 times their average over years 1 to 10, and volatility by time to reset is (0.1 + 0.12 t) exp(-0.6 t) + 0.13,
scaled so that the caplets of those years have the given average. Three factors, one log-Euler step to a period.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from gridlmm import InputError
from gridlmm.formulas import implied_black
from gridlmm.market import Curve
from gridlmm.products import Trade
from gridlmm.risk import sums
from gridlmm.valuation.formula_prices import value_today
from gridlmm.valuation.portfolio import discounted_payoffs
from jobs.desk import Desk

PATHS = 400_000
YEARS = np.arange(1.0, 11.0)


def build(rate: float, volatility: float, years: int, per_year: int, alpha: float = 1.0, step_days: int = 252) -> Desk:
    curve = Curve.from_rates(YEARS, rate * np.linspace(0.8, 1.2, 10), "annual")
    to_reset = (np.arange(10 * per_year) + 0.5) / per_year
    hump = (0.1 + 0.12 * to_reset) * np.exp(-0.6 * to_reset) + 0.13
    caplets = np.sqrt(np.cumsum(hump**2) / np.arange(1, len(hump) + 1))[per_year - 1 :: per_year]
    # A level, a twist and a bow with 87%, 10% and 3% of the variance
    angles = np.pi * to_reset / 10
    shapes = np.array([np.full(len(hump), 0.87**0.5), 0.2**0.5 * np.cos(angles), 0.06**0.5 * np.cos(2 * angles)])
    loadings = shapes / np.linalg.norm(shapes, axis=0) * hump * volatility / caplets.mean() * rate ** (1 - alpha)
    options = {
        "tenor": f"{12 // per_year}M",
        "factors": 3,
        "alpha": alpha,
        "sampler": "antithetic",
        "step_days": step_days,
    }
    return Desk(years, curve=curve, loadings=loadings.T, **options)


def error(desk: Desk, trade: Trade, start: int, payments: np.ndarray, moneyness: float = 1.0) -> str:
    """The formula's Black volatility less the simulation's, in points, with its standard error."""
    bonds = desk.context.curve.discount(np.r_[start, payments])
    annuity = bonds[1:] @ np.diff(np.r_[start, payments])
    rate, payoffs = (
        (bonds[0] - bonds[-1]) / annuity,
        discounted_payoffs(desk.evolver, [trade], desk.fits([trade], regress=False), 0, PATHS)[0][0],
    )
    stderr = sums.batch_stderr(sums.rounded(sums.by_lane(payoffs)), PATHS)
    prices = np.array([value_today(trade, desk.evolver), payoffs.mean(), payoffs.mean() - stderr]) / annuity
    try:
        formula, simulated, lower = 100 * implied_black(prices, rate, rate * moneyness, start, call=moneyness >= 1)
    except InputError:
        return "no volatility"
    return f"{formula - simulated:.2f} ({simulated - lower:.2f})"


def caplet(rate: float, volatility: float, step_days: int = 252) -> str:
    desk = build(rate, volatility, 6, 1, step_days=step_days)
    return error(desk, desk.trade("cap", 6, 1.0, start=5, rate="par"), 5, np.array([6.0]))


def swaption(rate: float, volatility: float) -> str:
    desk = build(rate, volatility, 10, 1)
    return error(desk, desk.trade("swaption", 10, 1.0, start=5, rate="par", side="payer"), 5, YEARS[5:])


def skewed(alpha: float, moneyness: float) -> str:
    """The option that is out of the money, since that has the same volatility and less noise."""
    desk, payments = build(0.05, 0.2, 6, 4, alpha), np.arange(3.5, 6.1, 0.5)
    bonds = desk.context.curve.discount(np.r_[3, payments])
    terms = {
        "rate": moneyness * 2 * (bonds[0] - bonds[-1]) / bonds[1:].sum(),
        "side": "payer" if moneyness >= 1 else "receiver",
    }
    return error(desk, desk.trade("swaption", 6, 1.0, start=3, frequency="6M", **terms), 3, payments, moneyness)


def table(
    corner: str, rows: Sequence[float], columns: Sequence[float], cell: Callable[[float, float], str], form: str
) -> None:
    print(f"\n| {corner} | {' | '.join(f'{column:.0%}' for column in columns)} |\n|{'---|' * (len(columns) + 1)}")
    for row in rows:
        print(f"| {row:{form}} | {' | '.join(cell(row, column) for column in columns)} |", flush=True)


if __name__ == "__main__":
    rates, volatilities = (0.01, 0.05, 0.1, 0.2, 0.5), (0.1, 0.2, 0.5, 1.0)
    table("5-year caplet: rate, by volatility", rates, volatilities, caplet, ".0%")
    table("the same, in weekly steps", rates, volatilities, partial(caplet, step_days=5), ".0%")
    table("5x5 swaption: rate, by volatility", rates, volatilities, swaption, ".0%")
    table("3x3 swaption: alpha, by strike", (0.1, 0.25, 0.5, 0.75, 1, 1.5), (0.6, 0.8, 1, 1.2, 1.4), skewed, "g")
