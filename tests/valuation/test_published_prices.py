"""Prices from the literature, and from an independent NumPy model with a million or more paths."""

import numpy as np
import pytest

from gridlmm.market import Curve
from gridlmm.model.draws import Stream
from gridlmm.valuation.duality import duality_gaps
from gridlmm.valuation.formula_prices import value_today
from gridlmm.valuation.portfolio import pricing_portfolio
from gridlmm.valuation.underlying import Underlying, event_observer
from gridlmm.valuation.walk import walk_from_today
from jobs.desk import Desk

pytestmark = pytest.mark.slow

# "Implementation of the LIBOR market model" (2018), Table 2
ESSAY_FORWARDS = np.array([1.12, 1.18, 1.23, 1.27, 1.32, 1.37, 1.45, 1.54, 1.63, 1.74]) / 100
ESSAY_CAPLETS = np.array([23.66, 24.87, 25.73, 25.64, 24.76, 23.76, 22.52, 22.46, 22.23]) / 100

# Hull, "Options, Futures, and Other Derivatives"
HULL_LOADINGS = {
    1: [[15.50, 20.64, 17.21, 17.22, 15.25, 14.15, 12.98, 13.81, 13.60, 13.40]],
    2: [
        [14.10, 19.52, 16.78, 17.11, 15.25, 14.06, 12.65, 13.06, 12.36, 11.63],
        [-6.45, -6.70, -3.84, -1.96, 0.00, 1.61, 2.89, 4.48, 5.65, 6.65],
    ],
}
HULL_CAPLETS = {
    ("ratchet_cap", 1): [0.196, 0.207, 0.201, 0.194, 0.187, 0.180, 0.172, 0.167, 0.160, 0.153],
    ("ratchet_cap", 2): [0.194, 0.207, 0.205, 0.198, 0.193, 0.189, 0.180, 0.174, 0.168, 0.162],
    ("sticky_cap", 1): [0.196, 0.336, 0.412, 0.458, 0.484, 0.498, 0.502, 0.501, 0.497, 0.488],
    ("sticky_cap", 2): [0.194, 0.334, 0.413, 0.462, 0.492, 0.512, 0.520, 0.523, 0.523, 0.519],
}


def hull_desk(factors):
    loadings = np.array(HULL_LOADINGS[factors]).T / 100
    flat = Curve.from_rates([1.0], [0.05])
    return Desk(11, curve=flat, tenor="1Y", factors=factors, loadings=loadings, step_days=63)


@pytest.mark.parametrize(("kind", "factors"), HULL_CAPLETS)
def test_hulls_ratchet_and_sticky_caplets(kind, factors):
    desk, paths = hull_desk(factors), 131072
    trade = desk.trade(kind, "11Y", 100, start="1Y", spread=0.0025)
    resets = event_observer(Underlying(trade, desk.evolver), desk.evolver)(desk.evolver.paths(0, paths, Stream.OUTER))
    before_start, *caplets = np.mean(walk_from_today(trade, None, resets)[0], axis=1)
    assert before_start == 0
    assert caplets == pytest.approx(HULL_CAPLETS[kind, factors], abs=0.008)


@pytest.mark.parametrize(("factors", "printed"), [(1, 3.43), (2, 3.58)])
def test_hulls_flexi_cap_and_its_order_among_caps(factors, printed):
    desk, terms = hull_desk(factors), {"start": "1Y", "rate": 0.05}
    limited = [desk.trade(kind, "11Y", 100, id=kind, limit=5, **terms) for kind in ("flexi_cap", "chooser_cap")]
    unlimited = desk.trade("chooser_cap", "11Y", 100, id="all", limit=10, **terms)
    (flexi, chooser, every, cap), _ = desk.prices([*limited, unlimited, desk.trade("cap", "11Y", 100, **terms)], 262144)
    assert flexi == pytest.approx(printed, abs=0.03)
    assert flexi < chooser < cap
    assert every == pytest.approx(cap, rel=2e-3)


@pytest.mark.parametrize(
    ("factors", "expected", "their_stderrs"),
    [(4, [81128, 22963, -19483, -56478], [59, 56, 48, 46]), (9, [81190, 22927, -20235, -59535], [57, 54, 47, 45])],
)
def test_the_ratchet_floater(study, write, factors, expected, their_stderrs):
    rows = [f"f{step},ratchet_floater,1e7,6M,5Y,0.0015,0.0015,{step}" for step in (0.0001, 0.0005, 0.001, 0.002)]
    trades = write("trades.csv", "\n".join(["id,type,notional,start,end,spread,coupon_spread,step", *rows]))
    found = study(f"{essay(write)} portfolio.file={trades} model.factors={factors} simulation.paths=400000")
    assert (abs(found.price.values - expected) < 4 * np.hypot(found.price_stderr.values, their_stderrs)).all()
    assert found.price_analytic.isnull().all()


def essay(write):
    curve = write(
        "curve.csv", "\n".join(["maturity,forward", *(f"{(n + 1) / 2},{f}" for n, f in enumerate(ESSAY_FORWARDS))])
    )
    quotes = write(
        "caplets.csv", "\n".join(["expiry,volatility", *(f"{(n + 1) / 2},{v}" for n, v in enumerate(ESSAY_CAPLETS))])
    )
    return (
        f"task=price market.curve={curve} volatility=caplets volatility.file={quotes} model.tenor=6M "
        "correlation.reduction=once simulation.step_days=63"
    )


def test_the_essays_cap(study, write):
    trades = write("trades.csv", "type,notional,start,end,rate\ncap,1e7,6M,5Y,1.1%")
    found = study(f"{essay(write)} portfolio.file={trades} simulation.paths=100000 model.measure=spot,terminal").load()
    np.testing.assert_allclose(found.price_analytic, 164295.96, atol=0.005)
    assert (abs(found.price - 164295.96) < 4 * found.price_stderr).all()


# The cases of Andersen, "A Simple Approach to the Pricing of Bermudan Swaptions in the Multifactor LIBOR Market Model"
@pytest.mark.parametrize("exercise", ["longstaff_schwartz", "andersen"])
@pytest.mark.parametrize(
    ("start", "end", "volatility", "expected", "their_stderrs"),
    [
        (1, 4, 0.2, [122.1, 158.0], [0.2, 0.1]),
        (2, 5, 0.2, [162.4, 188.6], [0.2, 0.2]),
        (5, 10, 0.15, [253.7, 284.1], [0.3, 0.3]),
    ],
)
def test_european_and_bermudan_swaptions(exercise, start, end, volatility, expected, their_stderrs):
    flat = Curve.from_rates([1.0], [2 * np.log(1.03)])
    desk = Desk(end, curve=flat, tenor="6M", level=volatility, factors=1, step_days=126, scheme="predictor_corrector")
    terms = {"start": start, "rate": 0.06}
    trades = [desk.trade(kind, end, id=kind, side="payer", **terms) for kind in ("swaption", "bermudan")]
    prices, stderrs = desk.prices([*trades, desk.trade("cap", end, **terms)], 262144, exercise=exercise)
    assert (abs(prices[:2] - expected) < 4 * np.hypot(stderrs[:2], their_stderrs)).all()
    assert value_today(trades[0], desk.evolver) == pytest.approx(expected[0], abs=4 * their_stderrs[0])
    assert prices[0] < prices[1] < prices[2]
    gaps = duality_gaps(desk.fit(trades[1], exercise=exercise, regress=False), 0, 1024, 256)
    assert 0 < gaps.mean() + 4 * gaps.std() / 32 < 0.01 * prices[1]


def test_the_upper_bound_exposes_a_poor_rule():
    flat = Curve.from_rates([1.0], [2 * np.log(1.03)])
    desk = Desk(4, curve=flat, tenor="6M", level=0.2, factors=1, step_days=126)
    fitted = desk.fit(desk.trade("bermudan", 4, start=1, rate=0.06, side="payer"), exercise="andersen", regress=False)
    fitted.rule.barriers[:] = 0  # exercise as soon as it pays anything
    payoffs = pricing_portfolio(desk.evolver, [fitted.trade], {fitted.trade.id: fitted}).payoffs(0, 65536).gains
    lower, gaps = payoffs.mean(), duality_gaps(fitted, 0, 2048, 256)
    assert lower < 152
    assert 158 - 4 * np.hypot(0.8, gaps.std() / 45) < lower + gaps.mean() < 165
