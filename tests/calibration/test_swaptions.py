import datetime

import numpy as np
import pytest

from gridlmm.calibration import Setup, calibrate, exponential_model, fit_coterminal, fit_swaptions, reach
from gridlmm.dates.clock import Clock
from gridlmm.errors import InputError
from gridlmm.market import Curve, Tenor
from gridlmm.settings import Volatility
from tests.calibration.cases import RISING, normal_swaptions, norms, quotes, setup

MATRIX = [(expiry, tenor) for expiry in (1, 2, 3, 5) for tenor in (1, 2, 3, 5)]
DIAGONAL = [(expiry, 10 - expiry) for expiry in range(1, 10)]


@pytest.mark.parametrize(("shift", "alpha"), [(0, 1), (0.02, 0.6)])
def test_a_matrix_from_a_known_model_is_recovered(shift, alpha):
    inputs = setup(shift=shift, alpha=alpha)
    truth = exponential_model(inputs, 0.25 * 0.05 ** (1 - alpha), 0.08).model
    result = fit_swaptions(inputs, normal_swaptions(truth, MATRIX), smoothing=0.01)
    assert result.fit.rms < 0.05e-4
    assert result.fit.model == pytest.approx(normal_swaptions(result.model, MATRIX).volatilities, rel=1e-9)
    unquoted = [(4, 4), (1.5, 6)]
    fitted, true = (normal_swaptions(model, unquoted).volatilities for model in (result.model, truth))
    assert fitted == pytest.approx(true, abs=0.5e-4)


def test_coterminal_quotes_are_recovered_exactly():
    inputs = setup(10, 3, shift=0.01)
    market = normal_swaptions(exponential_model(inputs, 0.25, 0.08).model, DIAGONAL)
    market.volatilities[::2] *= 1.01
    model = fit_coterminal(inputs, market).model
    assert normal_swaptions(model, DIAGONAL).volatilities == pytest.approx(market.volatilities, rel=1e-9)


def test_coterminal_finds_the_model_that_made_the_quotes():
    truth = exponential_model(setup(), 0.25, 0.08).model
    model = fit_coterminal(setup(), normal_swaptions(truth, DIAGONAL)).model
    assert norms(model) == pytest.approx(norms(truth), rel=0.01)


def test_the_common_end_follows_the_tenor_dates():
    expiries, tenors = np.array(MATRIX).T
    market = quotes(expiries, 0.2 - 0.002 * tenors, tenors=tenors)
    assert reach(Volatility(method="coterminal"), market, Clock(), Tenor(6, "M")) == 6 * 252
    assert reach(Volatility(method="swaptions"), market, Clock(), Tenor(6, "M")) == 10 * 252
    fit = fit_coterminal(setup(6), market).fit
    assert fit.labels == ("1Yx5Y", "2Yx4Y (interpolated)", "3Yx3Y", "5Yx1Y")
    assert fit.model == pytest.approx([0.19, 0.192, 0.194, 0.198])
    assert fit_coterminal(setup(12), market).fit.labels == ("5Yx5Y",)


def test_a_quadratic_without_a_root_names_the_quote_and_the_remedy():
    with pytest.raises(InputError, match=r"1Yx9Y.*volatility=swaptions"):
        fit_coterminal(setup(), quotes([1, 2, 3], [0.01, 0.2, 0.2], tenors=[9, 8, 7]))


def test_a_calendar_and_a_discount_curve_move_a_flat_fit_only_slightly():
    clock = Clock("TARGET", datetime.date(2024, 1, 31))
    market = quotes(["1M", 1, 2, 4], 0.2, tenors=[2, 4, 3, 1])
    volatility = Volatility(method="swaptions", fixed_frequency="6M")
    days = clock.tenor_days(Tenor(6, "M"), reach(volatility, market, clock, Tenor(6, "M")))
    inputs = Setup(RISING, clock, days, factors=1, discount_curve=Curve.from_rates([10], [0.02]))
    result = calibrate(inputs, volatility, market)
    assert result.model.size == 10
    assert result.fit.rms < 1e-3
    assert norms(result.model)[np.triu_indices(10, 1)] == pytest.approx(0.2, abs=0.005)
    exact = fit_coterminal(inputs, market).fit
    assert exact.labels == ("1Yx4Y", "2Yx3Y", "4Yx1Y")
    assert exact.rms < 1e-10
