import subprocess
import sys

import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.special import ive
from scipy.stats import ncx2

from gridlmm.errors import InputError
from gridlmm.formulas import bachelier, black, cev, implied_bachelier, implied_black, implied_cev, skew
from gridlmm.formulas.implied import Diffusion

STRIKES = np.array([0.001, 0.02, 0.03, 0.031, 0.08])


@pytest.mark.parametrize(("call", "kind"), [(True, ql.Option.Call), (False, ql.Option.Put)])
@pytest.mark.parametrize("stdev", [0.0, 0.05, 0.4, 3.0])
def test_black_and_bachelier_match_quantlib(call, kind, stdev):
    for shift in (0.0, 0.02):
        expected = [ql.blackFormula(kind, strike, 0.03, stdev, 1.0, shift) for strike in STRIKES]
        assert black(0.03, STRIKES, stdev, shift=shift, call=call) == pytest.approx(expected, abs=1e-15)
    expected = [ql.bachelierBlackFormula(kind, strike, -0.01, stdev / 20) for strike in STRIKES]
    assert bachelier(-0.01, STRIKES, stdev / 20, call=call) == pytest.approx(expected, abs=1e-15)


@pytest.mark.parametrize(
    ("alpha", "expected"),
    [(0.5, [0.02158946, 0.00886433, 0.00279845]), (1.5, [0.02068500, 0.00886433, 0.00411181])],
)
def test_cev_reference_calls(alpha, expected):
    stdev = 0.2 * 0.05 ** (1 - alpha) * np.sqrt(5)
    assert cev(0.05, [0.03, 0.05, 0.07], stdev, alpha) == pytest.approx(expected, abs=5e-9)


@pytest.mark.parametrize("alpha", [0.1, 0.5, 0.9, 0.99, 1.01, 1.5, 2.5])
@pytest.mark.parametrize("relative", [0.1, 0.19, 0.21, 1.0, 5.0])
def test_cev_matches_the_chi_square_formula_far_out_of_the_money(alpha, relative):
    power = 1 - alpha
    moves = np.array([-8, -3, -0.3, -0.01, 0, 0.03, 1, 5, 8])
    base = 1 + power * relative * moves
    strikes = base[base > 0] ** (1 / power)
    a, b, c = (strikes**power / (power * relative)) ** 2, 1 / power, (power * relative) ** -2
    first, second = (ncx2(b + 2, c), ncx2(b, a)) if alpha < 1 else (ncx2(-b, a), ncx2(2 - b, c))
    x, y = (a, c) if alpha < 1 else (c, a)
    calls, puts = first.sf(x) - strikes * second.cdf(y), strikes * second.sf(y) - first.cdf(x)
    prices = cev(1.0, strikes, relative, alpha, call=strikes >= 1)
    assert prices == pytest.approx(np.where(strikes >= 1, calls, puts), rel=1e-7, abs=0)


@pytest.mark.parametrize(("alpha", "relative"), [(0.99, 0.02), (1.01, 0.02), (0.5, 3e-4), (0.9999, 5.0)])
def test_cev_matches_the_integrated_density_where_the_chi_square_loses_digits(alpha, relative):
    power, strike = 1 - alpha, np.exp(8 * relative)
    level = strike**power

    def density(variance):
        gap = np.expm1(power * np.log(strike)) / power
        return np.exp(-(gap**2) / (2 * variance)) * ive(0.5 / abs(power), level / (power**2 * variance)) / variance

    integral = quad(density, relative**2 / 3, relative**2, epsabs=0, epsrel=1e-11)[0]
    expected = np.sqrt(strike) * integral / (2 * abs(power))
    assert cev(1.0, strike, relative, alpha) == pytest.approx(expected, rel=1e-8, abs=0)


@pytest.mark.parametrize("alpha", [1 - 1e-12, 1 + 1e-9])
def test_cev_tends_to_black(alpha):
    stdev = np.array([[0.1], [1.0], [5.0]])
    assert cev(0.03, STRIKES, stdev, alpha) == pytest.approx(black(0.03, STRIKES, stdev), rel=1e-6, abs=0)


def test_cev_at_tiny_stdev_is_normal_with_the_local_volatility():
    local = 1e-7 * 0.04
    strikes = 0.04 + local * np.array([0, 1, 4])
    assert cev(0.04, strikes, local / 0.04**0.3, 0.3) == pytest.approx(bachelier(0.04, strikes, local), rel=1e-5, abs=0)


@pytest.mark.parametrize("alpha", [0.4, 1.0, 1.6])
def test_degenerate_options_are_worth_their_intrinsic_value(alpha):
    forward, strike = np.array([0.03, 0.03, 0.03, -0.01, -0.01]), np.array([0.02, -0.01, -0.05, 0.02, -0.01])
    stdev = np.array([0, 0.3, 0.3, 0.3, 0.3])
    for call, sign in ((True, 1), (False, -1)):
        price = cev(forward, strike, stdev, alpha, shift=0.01, call=call)
        assert (price == np.maximum(sign * (forward - strike), 0)).all()
        assert (implied_cev(price, forward, strike, 2.0, alpha, shift=0.01, call=call) == 0).all()


@pytest.mark.parametrize("alpha", [0.0, 0.3, 0.98, 1.0, 1.7])
def test_vega_is_the_slope_of_the_price(alpha):
    diffusion, forward = Diffusion(alpha, 0.01), np.array(0.03)
    stdev = np.array([[0.1], [0.9]]) * 0.04 ** (1 - alpha)
    up, down = (diffusion.time_value(forward, STRIKES, stdev * (1 + step)) for step in (1e-6, -1e-6))
    assert diffusion.vega(forward, STRIKES, stdev) == pytest.approx((up - down) / (2e-6 * stdev), rel=1e-5)


@settings(derandomize=True, deadline=None, max_examples=150)
@given(st.floats(0.05, 2.0), st.floats(1e-3, 1.0), st.floats(0.01, 10), st.floats(-4, 4))
def test_implied_volatilities_invert_the_prices(alpha, volatility, expiry, moves):
    stdev = volatility * np.sqrt(expiry)
    strike = 0.04 * np.exp(moves * min(stdev, 0.5)) - 0.01
    options = {"shift": 0.01, "call": strike >= 0.03}
    price = black(0.03, strike, stdev, **options)
    assert implied_black(price, 0.03, strike, expiry, **options) == pytest.approx(volatility, rel=1e-8)
    scale = 0.04 ** (1 - alpha)
    price = cev(0.03, strike, stdev * scale, alpha, **options)
    assert implied_cev(price, 0.03, strike, expiry, alpha, **options) == pytest.approx(volatility * scale)
    price = bachelier(0.03, strike, stdev * 0.04, call=strike >= 0.03)
    assert implied_bachelier(price, 0.03, strike, expiry, call=strike >= 0.03) == pytest.approx(volatility * 0.04)


@pytest.mark.parametrize("price", [0.009, 0.03, np.nan])
def test_an_impossible_price_is_refused(price):
    with pytest.raises(InputError, match=r"between 0\.01 and 0\.03"):
        implied_black(price, 0.03, 0.02, 1.0)


def test_bad_arguments_are_refused():
    with pytest.raises(InputError, match="negative"):
        black(0.03, 0.03, -0.1)
    with pytest.raises(InputError, match="finite"):
        bachelier(np.nan, 0.03, 0.1)
    with pytest.raises(InputError, match="alpha"):
        cev(0.03, 0.03, 0.1, 0.0)


def test_hull_and_white_five_by_five_skew():
    volatilities = skew(0.1758, 0.0747, np.array([4, 5, 6, 7.47, 9, 10, 11]) / 100, 5.0, 0.716)
    expected = [19.187, 18.602, 18.133, 17.58, 17.119, 16.861, 16.631]
    assert 100 * volatilities == pytest.approx(expected, abs=5e-4)


def test_importing_does_not_load_scipys_special_functions():
    code = "import sys, gridlmm.formulas; sys.exit('scipy.special' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
