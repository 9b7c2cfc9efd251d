import numpy as np
import pytest
import QuantLib as ql
from scipy.stats import norm

from gridlmm.errors import InputError
from gridlmm.formulas import (
    black,
    bond_option,
    bond_volatility,
    forward_swap,
    swaption_volatility,
    zero_bond_option,
)

TIMES = np.arange(25) / 4
FORWARDS = 0.03 + 0.002 * np.arange(24)


def bonds(forwards):
    return np.append(1, np.cumprod(1 / (1 + forwards / 4)))


def slopes(function):
    return np.array([function(FORWARDS + bump) - function(FORWARDS - bump) for bump in 1e-6 * np.eye(24)]) / 2e-6


@pytest.mark.parametrize("step", [1, 2, 4])
def test_hull_white_weights_are_the_derivative_of_the_swap_rate(step):
    def rate(forwards):
        prices = bonds(forwards)
        return (prices[12] - prices[24]) / (prices[12 + step :: step].sum() * step / 4)

    swap = forward_swap(TIMES, FORWARDS, TIMES[12::step])
    assert swap.rate == pytest.approx(rate(FORWARDS), rel=1e-13)
    assert swap.weights == pytest.approx(slopes(rate), abs=1e-9)
    assert not swap.weights[:12].any()


def test_weights_between_tenor_dates_and_with_a_discount_curve():
    fixed = np.array([1.1, 2.1, 3.1])
    floating = np.concatenate([[1.1], TIMES[5:13], [3.1]])

    def today(times):
        return np.exp(np.interp(times, TIMES, np.log(bonds(FORWARDS))))

    def bond(times, forwards):
        period = np.floor(times * 4).astype(int)
        near = (TIMES[period + 1] - times) * 4
        far = (today(times) - near * bonds(FORWARDS)[period]) / bonds(FORWARDS)[period + 1]
        return near * bonds(forwards)[period] + far * bonds(forwards)[period + 1]

    def rate(forwards):
        leg = -np.diff(bond(floating, forwards)) @ np.exp(0.01 * floating[1:])
        return leg / (bond(fixed[1:], forwards) @ np.exp(0.01 * fixed[1:]))

    swap = forward_swap(TIMES, FORWARDS, fixed, discount=lambda times: today(times) * np.exp(0.01 * times))
    assert swap.rate == pytest.approx(rate(FORWARDS), rel=1e-13)
    assert swap.weights == pytest.approx(slopes(rate), abs=1e-9)


def test_rebonato_weights_are_shares_of_the_annuity():
    swap = forward_swap(TIMES, FORWARDS, TIMES[12::2], weights="rebonato")
    assert swap.weights[12:] == pytest.approx(bonds(FORWARDS)[13:] / 4 / swap.annuity)
    assert swap.weights @ FORWARDS == pytest.approx(swap.rate)


@pytest.mark.parametrize("weights", ["hull_white", "rebonato"])
@pytest.mark.parametrize(
    ("start", "end", "volatility", "simulated"),
    [(1, 4, 0.2, 122.1), (2, 5, 0.2, 162.4), (5, 10, 0.15, 253.7)],
)
def test_andersens_european_swaptions(weights, start, end, volatility, simulated):
    times, forwards = np.arange(21) / 2, np.full(20, 0.06)
    fixed = times[2 * start : 2 * end + 1]
    covariance = np.full((20, 20), volatility**2 * start)
    sigma = swaption_volatility(times, forwards, covariance, fixed, weights=weights)
    annuity = forward_swap(times, forwards, fixed).annuity
    low, high = 1e4 * annuity * black(0.06, 0.06, (sigma + np.array([-1e-3, 1e-3])) * np.sqrt(start))
    assert low < simulated < high  # Hull and White's bound of 0.1 volatility points


def test_a_one_period_swaption_is_a_caplet_under_any_skew():
    covariance = np.full((24, 24), 0.07**2 * 2)
    sigma = swaption_volatility(TIMES, FORWARDS, covariance, [2, 2.25], shift=0.01, alpha=0.5)
    assert sigma == pytest.approx(0.07)


def test_a_swap_beyond_the_tenor_dates_is_refused():
    with pytest.raises(InputError, match="within the tenor dates"):
        forward_swap(TIMES, FORWARDS, [5, 6, 7])


def test_zero_bond_option_matches_miltersen_sandmann_and_sondermann():
    bond, strike, stdev = 1 / 1.025, np.array([0.97, 0.975, 0.98]), 0.3
    e = np.log((1 - strike) * bond / (strike * (1 - bond))) / stdev + stdev / 2
    call = (1 - strike) * bond * norm.cdf(e) - strike * (1 - bond) * norm.cdf(e - stdev)
    assert zero_bond_option(0.05, 0.5, strike, stdev) == pytest.approx(call)
    assert zero_bond_option(0.05, 0.5, strike, stdev, call=False) == pytest.approx(call - bond + strike)


def test_coupon_bond_option_is_black_on_the_forward_price():
    expected = ql.blackFormula(ql.Option.Put, 1.01, 0.05 * 0.96 + 1.05 * 0.92, 0.04)
    assert bond_option([0.05, 1.05], [0.96, 0.92], 1.01, 0.04, call=False) == pytest.approx(expected)


def test_an_option_on_a_par_bond_is_a_receiver_swaption():
    covariance = 0.1**2 * 2 * np.exp(-0.1 * np.abs(TIMES[:-1, None] - TIMES[:-1]))
    fixed = TIMES[8::4]
    swap = forward_swap(TIMES, FORWARDS, fixed)
    amounts = swap.rate + (fixed[1:] == 6)
    prices = bonds(FORWARDS)
    stdev = bond_volatility(TIMES, FORWARDS, covariance, 2.0, fixed[1:], amounts) * np.sqrt(2)
    option = prices[8] * bond_option(amounts, prices[12::4] / prices[8], 1.0, stdev)
    stdev = swaption_volatility(TIMES, FORWARDS, covariance, fixed) * np.sqrt(2)
    # The two differ in which quantity is lognormal, by stdev^2 / 24 at the money.
    assert option == pytest.approx(swap.annuity * black(swap.rate, swap.rate, stdev), rel=stdev**2 / 20)


@pytest.mark.parametrize("forward", [-0.01, 0.0, 0.03])
def test_a_zero_bonds_call_less_its_put_is_the_forward_even_under_the_floor(forward):
    call, put = (zero_bond_option(forward, 0.5, 0.99, 0.2, call=flag) for flag in (True, False))
    assert call - put == pytest.approx(1 / (1 + 0.5 * forward) - 0.99, abs=1e-14)
