import datetime

import numpy as np
import pytest
from scipy.special import ndtr

from gridlmm.formulas import black, cev
from gridlmm.market import Clock, Curve
from gridlmm.valuation.formula_prices import value_today
from jobs.desk import Desk
from tests.valuation.identities import martingale_errors

DISCOUNT = Curve.from_rates([1.0, 5.0], [0.005, 0.015])
MODELS = {
    "default": {},
    "terminal": {"measure": "terminal", "scheme": "predictor_corrector", "step_days": 21},
    "square root": {"alpha": 0.5, "level": 0.05, "shift": 0.01, "step_days": 5},
    "normal": {"alpha": 0, "level": 0.02, "step_days": 5},
    "alpha 1.5": {"alpha": 1.5, "level": 1.5, "step_days": 5},
    "two curves": {"discount_curve": DISCOUNT, "scheme": "euler"},
    "calendar": {"clock": Clock("TARGET", datetime.date(2024, 6, 28)), "sampler": "antithetic"},
}


def mixed_book(desk):
    """Fixings and payments both on and between the tenor dates."""
    return [
        desk.trade("swap", "18M", rate="par", side="payer"),
        desk.trade("swap", "19M", start="1M", frequency="6M", float_frequency="1M", rate=0.02, side="receiver"),
        desk.trade("cap", "18M", rate=0.024),
        desk.trade("floor", "19M", start="1M", rate=0.02, notional=-1e4),
        desk.trade("cap", "18M", frequency="6M", rate=0.022),
        desk.trade("zero_bond", "20M"),
        desk.trade("ois", "18M", rate=0.02, side="payer", frequency="1Y", payment_lag=2),
        desk.trade("ois_cap", "18M", rate=0.023),
        desk.trade("ois_floor", "20M", start="2M", frequency="6M", rate=0.023),
    ]


@pytest.mark.parametrize("options", MODELS.values(), ids=MODELS)
def test_discounted_value_plus_flows_is_a_martingale_on_every_day(options):
    desk = Desk(2, **options)
    trades = mixed_book(desk)
    cubes, today = desk.values(trades, 8192), [value_today(trade, desk.evolver) for trade in trades]
    np.testing.assert_allclose(cubes.value[:, 0, 0], today, rtol=1e-4 if "alpha" in options else 1e-6, atol=1e-9)
    assert abs(martingale_errors(cubes, today)).max() < 4
    assert not cubes.value[:, -1].any()


def test_no_value_jumps_at_a_fixing_or_payment():
    """A sharper test than the mean: with daily flows added back, each path moves only by its diffusion."""
    desk = Desk(2, level=1e-7, discount_curve=DISCOUNT)
    cubes = desk.values(mixed_book(desk), 32)
    gains = cubes.value * cubes.discount + np.cumsum(cubes.cashflow * cubes.discount, axis=1, dtype=float)
    assert abs(np.diff(gains, axis=1)).max() < 2e-3
    np.testing.assert_allclose(cubes.discount[:, 0], desk.context.discount(np.arange(len(cubes.discount))), rtol=1e-6)


@pytest.mark.parametrize("alpha", [1, 0.3, 0.999, 1.5])
def test_swap_and_cap_agree_with_plain_formulas_path_by_path(alpha):
    sigma, strike, shift = 0.4 * 0.03 ** (1 - alpha), 0.025, 0.005
    desk = Desk(3, level=sigma, alpha=alpha, shift=shift)
    trades = [desk.trade("swap", "3Y", rate=strike, side="payer"), desk.trade("cap", "3Y", rate=strike)]
    days = np.array([0, 252, 300, 503, 650])
    found = desk.values(trades, 256, days).value
    forwards = desk.evolver.shifted_forwards(np.arange(651), desk.evolver.paths(0, 256)) - shift
    for row, day in enumerate(days):
        period, time = day // 63, day / 252
        rates = np.array([forwards[63 * period, period], *forwards[day, period + 1 :]])
        _, near, far = desk.evolver.timeline.bond_weights(np.array(day))
        stub = far + near * (1 + forwards[day, period] / 4) if day % 63 else 1 + rates[0] / 4
        bonds = np.cumprod([1 / stub, *(1 / (1 + rates[1:] / 4))], axis=0)
        stdevs = sigma * np.sqrt(np.maximum(np.arange(period, 12) / 4 - time, 0))[:, None]
        np.testing.assert_allclose(found[0, row], 2500 * (bonds * (rates - strike)).sum(axis=0), rtol=1e-6, atol=1e-5)
        caplets = cev(np.maximum(rates, -shift), strike, stdevs, alpha, shift=shift)
        # Under CEV the kernel interpolates a table.
        np.testing.assert_allclose(
            found[1, row], 2500 * (bonds * caplets).sum(axis=0), rtol=1e-6, atol=1e-5 if alpha == 1 else 5e-3
        )


# Above alpha = 1 the terminal measure loses part of a forward's mean, as tests/model/test_evolver.py shows.
@pytest.mark.parametrize(
    ("measure", "alpha", "shift"),
    [(measure, *each) for measure in ("spot", "terminal") for each in ((1, 0), (1, 0.02), (0.5, 0))]
    + [("spot", 1.5, 0)],
)
def test_bonds_and_caplets_to_ten_years_match_their_closed_forms(measure, alpha, shift):
    sigma = 0.2 * (0.03 + shift) ** (1 - alpha)
    desk = Desk(10, level=sigma, alpha=alpha, shift=shift, measure=measure, step_days=21)
    years, model = np.array([1, 3, 5, 7, 9.75]), desk.model
    trades = [desk.trade("zero_bond", end, 1.0) for end in (*years, 10)]
    trades += [desk.trade("cap", start + 0.25, 4.0, start=start, rate=0.04) for start in years]
    index = (4 * years).astype(int)
    caplets = model.bonds[index + 1] * cev(model.forwards[index], 0.04, sigma * np.sqrt(years), alpha, shift=shift)
    prices, stderrs = desk.prices(trades, 32768)
    assert (abs(prices - np.r_[model.bonds[[*index, 40]], caplets]) <= 4 * stderrs + 1e-12).all()


def test_an_overnight_caplet_has_a_third_of_its_period_more_variance():
    desk = Desk(1, level=0.5)
    terms = {"start": "6M", "rate": 0.02}
    overnight, term = desk.trade("ois_cap", "9M", **terms), desk.trade("cap", "9M", **terms)
    expected = 2500 * desk.model.bonds[3] * black(desk.model.forwards[2], 0.02, 0.5 * np.sqrt(0.5 + 0.25 / 3))
    prices, stderrs = desk.prices([overnight, term], 65536)
    assert value_today(overnight, desk.evolver) == pytest.approx(expected, rel=1e-12)
    assert prices[0] == pytest.approx(expected, abs=4 * stderrs[0])
    assert prices[0] - prices[1] > 4 * stderrs[0]


def test_a_rate_between_tenor_dates_keeps_its_volatility():
    desk = Desk(2, factors=1, level=0.3)
    for start in (252, 273, 294):
        swap = desk.trade("swap", f"{start + 21}D", 12.0, start=f"{start}D", frequency="1M", rate=0.0, side="payer")
        fixings = desk.values([swap], 16384, np.array([0, start + 21])).cashflow[0, 1]
        assert np.log(fixings).std() == pytest.approx(0.3 * np.sqrt(start / 252), rel=4 / np.sqrt(2 * 16384))


def test_a_swaps_discounted_epe_at_a_reset_is_the_swaption_on_what_remains():
    desk = Desk(3)
    swap = desk.trade("swap", "3Y", rate=0.027, side="payer")
    swaption = desk.trade("swaption", "3Y", start="1Y", rate=0.027, side="payer")
    cubes = desk.values([swap], 16384, np.array([0, 252]))
    discounted = np.maximum(cubes.value[0, 1], 0) * cubes.discount[1].astype(float)
    assert discounted.mean() == pytest.approx(desk.prices([swaption], 16384)[0][0], rel=1e-6)
    assert discounted.mean() == pytest.approx(value_today(swaption, desk.evolver), abs=4 * discounted.std() / 128)


def test_a_cap_struck_below_the_shift_is_a_swap_and_the_floor_is_worthless():
    desk = Desk(1, shift=0.01)
    trades = [desk.trade(kind, "1Y", rate=-0.02) for kind in ("cap", "floor")]
    cap, floor, swap = desk.values([*trades, desk.trade("swap", "1Y", rate=-0.02, side="payer")], 64).value
    np.testing.assert_allclose(cap, swap, rtol=1e-6)
    assert not floor.any()


@pytest.mark.parametrize("side", ["call", "put"])
def test_an_option_on_a_one_period_zero_bond_is_a_caplet(side):
    desk = Desk(2, discount_curve=None)
    strike = 1 / (1 + 0.025 / 4)
    option = desk.trade("bond_option", "15M", start="1Y", side=side, strike=strike)
    d = np.log(desk.model.forwards[4] / 0.025) / 0.25 + np.array([0.125, -0.125])
    sign = 1 if side == "put" else -1
    caplet = sign * (desk.model.forwards[4] * ndtr(sign * d[0]) - 0.025 * ndtr(sign * d[1]))
    expected = 2500 * strike * desk.model.bonds[5] * caplet
    (price,), (stderr,) = desk.prices([option], 65536)
    assert price == pytest.approx(expected, abs=4 * stderr)
    assert value_today(option, desk.evolver) == pytest.approx(expected, rel=2e-3)


@pytest.mark.parametrize(("coupon", "strike"), [(0.0, 0.87), (0.05, 1.05), ("par", 1.0)])
def test_bond_options_obey_parity_and_their_formula(coupon, strike):
    desk = Desk(6, discount_curve=DISCOUNT, step_days=63, sampler="sobol")
    terms = {"start": "2Y", "frequency": "1Y", "rate": coupon, "strike": strike}
    call, put = (desk.trade("bond_option", "6Y", id=side, side=side, **terms) for side in ("call", "put"))
    discounts = DISCOUNT.discount(np.arange(2.0, 7.0))
    bond = discounts[0] if coupon == "par" else coupon * discounts[1:].sum() + discounts[-1]
    prices, stderrs = desk.prices([call, put], 32768)
    assert prices[0] - prices[1] == pytest.approx(1e4 * (bond - strike * discounts[0]), abs=stderrs.sum())
    assert [value_today(each, desk.evolver) for each in (call, put)] == pytest.approx(prices, abs=1.5)


@pytest.mark.parametrize("alpha", [1, 0.5])
def test_floorlets_shorter_than_a_model_period_on_a_steep_curve(alpha):
    """Their rates are the model's forward plus today's slope, so they can fall below a zero strike."""
    curve = Curve.from_rates(np.arange(1, 13) / 4, np.linspace(0.001, 0.02, 12))
    desk = Desk(3, curve=curve, tenor="1Y", level=0.6 * 0.02 ** (1 - alpha), alpha=alpha, step_days=5)
    floors = [desk.trade("floor", "3Y", id=str(rate), frequency="3M", rate=rate) for rate in (0.0, 0.003, 0.02)]
    prices, stderrs = desk.prices(floors, 65536)
    assert (prices > 0).all()
    assert (abs([value_today(floor, desk.evolver) for floor in floors] - prices) < 4 * stderrs).all()
    np.testing.assert_allclose(desk.values(floors, 32, np.array([0])).value[:, 0, 0], prices, atol=4 * stderrs.max())
