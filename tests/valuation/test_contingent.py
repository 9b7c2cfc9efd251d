import datetime
from dataclasses import replace

import numpy as np
import pytest

from gridlmm.market import Clock, Curve, default_curve
from gridlmm.valuation.portfolio import Portfolio
from jobs.desk import Desk
from tests.valuation.identities import martingale_errors

PRODUCTS = {
    "ratchet_cap": {"start": "6M", "spread": 0.001},
    "sticky_cap": {"rate": 0.02, "spread": 0.001},
    "momentum_cap": {"rate": 0.02, "spread": 0.0005, "step": 0.001},
    "flexi_cap": {"rate": 0.022, "limit": 3},
    "chooser_cap": {"rate": 0.022, "limit": 3},
    "ratchet_floater": {"spread": 0.001, "coupon_spread": 0.001, "step": 0.0002},
    "swaption": {"start": "9M", "rate": "par", "side": "receiver", "frequency": "6M", "float_frequency": "3M"},
    "bermudan": {"start": "6M", "rate": "par", "side": "payer", "spread": 0.001},
    "bond_option": {"start": "1Y", "rate": 0.03, "strike": 1.0, "side": "call"},
}
TARGET = Clock("TARGET", datetime.date(2024, 6, 28))
MODELS = {
    "default": {},
    "dated": {"clock": TARGET, "measure": "terminal", "discount_curve": Curve.from_rates([1.0], [0.01])},
    "cev": {"alpha": 0.5, "level": 0.045, "shift": 0.01, "step_days": 5},
    "normal": {"alpha": 0, "level": 0.015},  # a tenth of the rates turn negative
}


def book(desk, notional=1e4):
    return [
        desk.trade(kind, "2Y", notional, id=kind, **{"frequency": "3M", **terms}) for kind, terms in PRODUCTS.items()
    ]


@pytest.mark.parametrize("options", MODELS.values(), ids=MODELS)
def test_every_product_is_a_martingale_and_agrees_with_nested_values(options):
    desk = Desk(2.25, **options)
    trades, nodes = book(desk), np.array([0, 40, 125, 250, 255, 400])
    fits = desk.fits(trades)
    days = np.union1d(
        np.arange(0, 515, 7), np.concatenate([nodes, *(np.r_[t.days, t.floating.flows.pay] for t in trades)])
    )
    cubes = Portfolio(desk.evolver, [[trade] for trade in trades], fits, days).values(0, 8192)
    # In the first days the paths have hardly spread, and the error is the regression's own: under 1% of the price.
    assert abs(martingale_errors(cubes, cubes.value[:, 0, 0], model_error=0.0025)).max() < 4
    assert not cubes.value[:, -1].any()
    for trade, fast in zip(trades, cubes.value[:, np.searchsorted(days, nodes), :32], strict=True):
        slow = desk.nested_values(fits[trade.id], nodes, 32, 2048)
        assert np.sqrt(np.mean((fast - slow) ** 2)) < 0.03 * np.sqrt(np.mean(slow**2)), trade.id


def test_a_short_position_is_the_long_one_negated():
    desk, days = Desk(2), np.arange(0, 505, 9)
    long, short = (desk.values(book(desk, notional), 64, days, training_paths=1024) for notional in (1e4, -1e4))
    np.testing.assert_array_equal(long.value, -short.value)
    np.testing.assert_array_equal(long.cashflow, -short.cashflow)


def test_flows_follow_each_paths_own_fixings():
    desk = Desk(2)
    trades, days = book(desk), np.arange(0, 505, 63)
    flows = dict(zip(PRODUCTS, desk.values(trades, 64, days, regress=False).cashflow[:, 1:] / 2500, strict=True))
    forwards = desk.evolver.shifted_forwards(days[:-1], desk.evolver.paths(0, 64))
    for path in range(64):
        fixings, expected = np.diagonal(forwards[:, :, path]), {kind: [] for kind in list(PRODUCTS)[:6]}
        sticky = momentum = 0.02
        used, coupon = 0, (fixings[0] + 0.001) / 4
        for n, fixing in enumerate(fixings):
            expected["ratchet_cap"].append(max(fixing - fixings[n - 1] - 0.001, 0) if n > 1 else 0)
            expected["sticky_cap"].append(max(fixing - sticky, 0))
            sticky = min(fixing, sticky) + 0.001
            momentum += 0.001 if n and fixing - fixings[n - 1] > 0.0005 else 0
            expected["momentum_cap"].append(max(fixing - momentum, 0))
            used += fixing > 0.022
            expected["flexi_cap"].append(max(fixing - 0.022, 0) if used <= 3 else 0)
            coupon += min(max((fixing + 0.001) / 4 - coupon, 0), 0.0002)
            expected["ratchet_floater"].append(fixing + 0.001 - 4 * coupon)
        picked = flows["chooser_cap"][:, path] > 0
        assert picked.sum() <= 3
        expected["chooser_cap"] = (fixings - 0.022) * picked
        for kind, rates in expected.items():
            np.testing.assert_allclose(flows[kind][:, path], rates, atol=1e-8, err_msg=kind)


@pytest.mark.parametrize("clock", [Clock(), TARGET], ids=["exact", "dated"])
@pytest.mark.parametrize("kind", ["swaption", "bermudan"])
def test_after_exercise_a_physical_option_is_its_swap_and_a_cash_one_is_nothing(kind, clock):
    desk = Desk(2.25, clock=clock)
    terms = {"start": "6M", "rate": 0.024, "side": "payer", "frequency": "6M", "float_frequency": "3M"}
    physical, cash = (desk.trade(kind, "2Y", id=how, settlement=how, **terms) for how in ("physical", "cash"))
    cubes = desk.values([physical, cash, desk.trade("swap", "2Y", **terms)], 256, training_paths=2048)
    exercised = (cubes.cashflow[1] > 0).any(axis=0)
    assert 50 < exercised.sum() < 200
    assert (cubes.cashflow[1] != 0).sum(axis=0).max() == 1
    for path in range(256):
        day = cubes.cashflow[1, :, path].argmax() if exercised[path] else physical.days[-1]
        assert not cubes.value[1, day:, path].any()
        # Until the swap starts, two days on, the full swap still has the previous period's flows.
        np.testing.assert_allclose(
            cubes.value[0, day + 2 :, path], exercised[path] * cubes.value[2, day + 2 :, path], atol=1e-3
        )
        np.testing.assert_allclose(
            cubes.cashflow[0, day + 3 :, path], exercised[path] * cubes.cashflow[2, day + 3 :, path], atol=1e-3
        )
        assert cubes.value[0, day, path] == pytest.approx(cubes.cashflow[1, day, path], abs=1e-3)
        assert not cubes.cashflow[0, : day + 3, path].any()


@pytest.mark.parametrize("terms", [{"type": "swap", "side": "payer"}, {"type": "cap"}], ids=["swap", "cap"])
def test_nested_values_converge_to_the_closed_form_as_one_over_root_n(terms):
    desk, days = Desk(3), np.array([0, 100, 252, 400, 756])
    trade = desk.trade(end="3Y", rate=0.025, **terms)
    exact = desk.values([trade], 512, days).value[0]
    fitted = desk.fit(desk.simulated(trade), regress=False)
    errors = [
        np.sqrt(np.mean((desk.nested_values(fitted, days, 512, inner) - exact) ** 2)) for inner in (16, 256, 4096)
    ]
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.2)
    assert errors[1] / errors[2] == pytest.approx(4, rel=0.2)


def test_more_inner_paths_than_fit_in_a_batch():
    desk, days = Desk(1), np.array([0, 100])
    cap = desk.trade("cap", "1Y", rate=0.02)
    fitted = desk.fit(desk.simulated(cap), regress=False)
    found = desk.nested_values(fitted, days, 32, 100_001)
    np.testing.assert_allclose(found, desk.values([cap], 32, days).value[0], atol=0.15)


@pytest.mark.parametrize(
    "terms",
    [
        {"type": "bermudan", "start": "1Y", "rate": "par", "side": "payer"},
        {"type": "sticky_cap", "start": "6M", "spread": 0.0025},
    ],
    ids=["bermudan", "sticky cap"],
)
@pytest.mark.slow
def test_regression_exposure_over_ten_years_matches_nested(terms):
    desk, paths = Desk(10, curve=default_curve(), level=0.306), 512
    fitted = desk.fit(desk.trade(end="10Y", **terms))
    closes = np.arange(131, 2500, 313)
    days = np.sort(np.r_[0, closes, closes - 10])
    fast = desk.regression_values(fitted, days, paths)
    slow = desk.nested_values(fitted, days, paths, 1024)
    epe, pfe = (
        [measure(np.maximum(v, 0)) for v in (fast, slow)]
        for measure in (lambda e: e.mean(axis=1), lambda e: np.quantile(e, 0.99, axis=1))
    )
    assert abs(epe[0] - epe[1]).max() < 0.02 * epe[1].max()
    assert abs(pfe[0] - pfe[1]).max() < 0.05 * pfe[1].max()
    collateralised = [np.maximum(v[2::2] - v[1::2], 0).mean() for v in (fast, slow)]
    assert collateralised[0] == pytest.approx(collateralised[1], rel=0.1)


@pytest.mark.parametrize(
    ("options", "terms"),
    [
        ({}, {"rate": 0.24}),
        ({}, {"rate": -0.05}),
        ({"level": 0.0}, {"rate": 0.02}),
        ({"factors": 1}, {"rate": 0.02, "start": "0"}),
    ],
    ids=["never in the money", "always in the money", "no volatility", "exercise today"],
)
def test_regression_survives_degenerate_samples(options, terms):
    desk, days = Desk(2, **options), np.arange(0, 505, 7)
    fitted = desk.fit(desk.trade("bermudan", "2Y", **{"start": "6M", "side": "payer", **terms}), training_paths=4096)
    fast = desk.regression_values(fitted, days, 32)
    np.testing.assert_allclose(fast, desk.nested_values(fitted, days, 32, 1024), rtol=0.02, atol=1.0)


def test_a_seasoned_sticky_cap_carries_on_from_its_past_fixings():
    class Fixings:
        def rate(self, date, index):
            return {10: 0.010, 1: 0.030, 4: 0.025}.get(date.month)

    desk = Desk(1, clock=TARGET)
    desk.context = replace(desk.context, fixings=Fixings())
    trade = desk.trade("sticky_cap", "2025-01-15", start="2023-10-16", frequency="3M", rate=0.02, spread=0.001)
    assert trade.state == pytest.approx((0.013,))
    assert trade.known.payments.amount == pytest.approx([1e4 * 91 / 360 * (0.025 - 0.012)])


def test_exploded_paths_stay_finite():
    desk = Desk(60, level=0.6, tenor="6M", step_days=126)
    terms = {"rate": 0.03, "frequency": "2Y"}
    trades = [desk.trade("bermudan", "60Y", start="4Y", side="payer", **terms), desk.trade("cap", "60Y", **terms)]
    cubes = desk.values(trades, 256, np.arange(0, 60 * 252 + 1, 630), training_paths=1024)
    assert (cubes.peak > 10).mean() > 0.2
    assert np.isfinite([cubes.value, cubes.cashflow]).all()


def test_a_chooser_may_pick_the_caplet_that_has_fixed_today():
    class Fixings:
        def rate(self, date, index):
            return 0.05 if date == TARGET.today else None

    desk = Desk(1.25, clock=TARGET)
    desk.context = replace(desk.context, fixings=Fixings())
    terms = {"frequency": "3M", "rate": 0.001}
    trades = [desk.trade("chooser_cap", "1Y", id="chooser", limit=4, **terms), desk.trade("cap", "1Y", **terms)]
    chooser, cap = desk.prices(trades, 1024)[0]
    assert chooser == pytest.approx(cap, rel=1e-4)


def test_regression_values_do_not_jump_over_weekends():
    desk = Desk(2.25, clock=TARGET)
    trade = desk.trade("sticky_cap", "2Y", frequency="3M", rate=0.02, spread=0.001)
    cubes = desk.values([trade], 2048, np.arange(60), training_paths=4096)
    means = (cubes.value[0] * cubes.discount).mean(axis=1)
    assert abs(np.diff(means)).max() < 0.005 * means[0]


@pytest.mark.parametrize("kind", ["momentum_cap", "flexi_cap"])
def test_regressors_that_are_nearly_always_zero_cause_no_wild_values(kind):
    """Soon after today, the far caplets' rationing and the strike's options are zero on almost every path."""
    terms = {"spread": 0.001, "step": 0.001} if kind == "momentum_cap" else {"limit": 10}
    desk = Desk(10, curve=default_curve(), level=0.306, step_days=63)
    trade, days = desk.trade(kind, "10Y", rate=0.015, **terms), np.array([0, 3, 27, 62, 100])
    fitted = desk.fit(trade, training_paths=4096)
    (price,), (stderr,) = desk.prices([trade], 65536)
    values = desk.regression_values(fitted, days, 8192)
    assert values[0, 0] == pytest.approx(price, abs=4 * 4 * stderr)
    cap = desk.values([desk.trade("cap", "10Y", rate=0.015)], 8192, days).value[0]
    assert (values < cap).all()
    assert (values > 0).all()
