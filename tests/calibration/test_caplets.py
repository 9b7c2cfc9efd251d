import datetime

import numpy as np
import pytest
import QuantLib as ql
from scipy.integrate import quad
from scipy.optimize import brentq

from gridlmm.calibration import (
    Setup,
    as_caps,
    calibrate,
    exponential_model,
    fit_abcd,
    fit_caplets,
    fit_caps,
    fit_exponential,
    loadings_model,
    reach,
)
from gridlmm.dates.clock import Clock
from gridlmm.errors import InputError
from gridlmm.market import Curve, Tenor
from gridlmm.settings import Volatility
from tests.calibration.cases import RISING, caplet_prices, flat_prices, norms, quotes, setup

RESETS = np.arange(1, 20) / 2
HUMP = 0.18 + 0.06 * np.sqrt(RESETS) * np.exp(-RESETS / 3)


def test_the_essays_bootstrap_and_cap():
    forwards = np.array([112, 118, 123, 127, 132, 137, 145, 154, 163, 174]) / 1e4
    volatilities = np.array([2366, 2487, 2573, 2564, 2476, 2376, 2252, 2246, 2223]) / 1e4
    curve = Curve.from_rates(RESETS[:10], forwards, "forward")
    model = fit_caplets(setup(5, curve=curve), quotes(RESETS[:9], volatilities)).model
    expected = [23.66, 26.02, 27.37, 25.37, 20.87, 17.94, 12.76, 22.04, 20.30]
    assert 100 * norms(model)[0, 1:] == pytest.approx(expected, abs=0.005)
    caplets = [6058.88, 9415.56, 12124.80, 14807.67, 17123.77, 20420.86, 23975.40, 27876.56, 32492.46]
    assert 1e7 * caplet_prices(model, 0.011) == pytest.approx(caplets, abs=0.005)
    assert 1e7 * caplet_prices(model, 0.011).sum() == pytest.approx(164_295.96, abs=0.005)


def test_hull_and_whites_bootstrap():
    result = fit_caplets(setup(4, 12), quotes([1, 2, 3], [0.20, 0.22, 0.21]))
    assert list(result.parameters.values()) == pytest.approx([0.20, 0.2383, 0.1884], abs=5e-5)


@pytest.mark.parametrize("fit", [fit_caplets, fit_abcd])
@pytest.mark.parametrize(("quote", "scale"), [("black", 1), ("shifted_black", 0.7), ("normal", 0.03)])
@pytest.mark.parametrize(("shift", "alpha"), [(0, 1), (0.02, 0.5), (0.01, 1.5)])
def test_any_quote_is_repriced_under_any_skew(fit, quote, scale, shift, alpha):
    flat = setup(curve=Curve.from_rates([10], [0.03]), shift=shift, alpha=alpha)
    result = fit(flat, quotes(RESETS, scale * HUMP, strikes=0.035, quote=quote))
    market = flat_prices(result.model, 0.035, np.append(0, scale * HUMP), quote)
    assert caplet_prices(result.model, 0.035) == pytest.approx(market, rel=1e-9)
    assert result.fit.rms < 1e-10


def test_uneven_tenor_dates_and_sparse_quotes(caplog):
    days = np.array([0, 21, 63, 126, 252, 504, 756, 1260, 1512])
    model = fit_caplets(Setup(RISING, Clock(), days), quotes(["3M", 1, 3], [0.2, 0.21, 0.22])).model
    variances = np.diag(model.covariance(6))[[2, 4, 6]]
    assert np.sqrt(variances / [0.25, 1, 3]) == pytest.approx([0.2, 0.21, 0.22])
    assert "extends onward" in caplog.text


def test_expiries_between_tenor_dates():
    result = fit_caplets(setup(3), quotes(["1M", "6M", "14M", "22M"], [0.3, 0.2, 0.21, 0.22]))
    assert result.fit.model[1:] == pytest.approx([0.2, 0.21, 0.22])
    # The 1M caplet mixes forwards 0 and 1, both at forward 1's volatility and in its direction.
    mix = result.model.forwards[:2] @ [5 / 6, 1 / 6]
    assert result.fit.model[0] == pytest.approx(0.2 * mix / result.fit.strike[0], rel=1e-3)


def test_a_negative_forward_variance_names_the_quote_and_the_remedy():
    falling = quotes([1, 2, 3], [0.4, 0.2, 0.2])
    with pytest.raises(InputError, match=r"2Y.*negative variance.*volatility=abcd"):
        fit_caplets(setup(4, 12), falling)
    assert fit_abcd(setup(4, 12), falling).fit.rms < 1e-10


def implied_by(function):
    return [np.sqrt(quad(lambda tau: function(tau) ** 2, 0, reset)[0] / reset) for reset in RESETS]


def test_abcd_is_recovered():
    found = fit_abcd(setup(), quotes(RESETS, implied_by(lambda t: (0.03 + 0.2 * t) * np.exp(-0.7 * t) + 0.12)))
    assert list(found.parameters.values()) == pytest.approx([0.03, 0.2, 0.7, 0.12] + [1] * 19, rel=1e-4)


def test_exponential_is_recovered():
    found = fit_exponential(setup(), quotes(RESETS, implied_by(lambda t: 0.3 * np.exp(-0.15 * t))))
    assert found.parameters == pytest.approx({"gamma": 0.3, "kappa": 0.15})
    assert found.model.loadings == pytest.approx(exponential_model(setup(), 0.3, 0.15).model.loadings)


MATURITIES = [1, 2, 3, 4, 5, 7, 10]
# Hull and White's Table 4, by quarter.
LAMBDAS = np.repeat([0.0795, 0.13, 0.1274, 0.0795, 0.0756, 0.0756, 0.0756], [3, 4, 4, 4, 4, 8, 12])


def caps_of(model, strikes):
    def flat(maturity, strike):
        count = round(maturity / model.accruals[0]) - 1
        price = caplet_prices(model, strike)[:count].sum()
        return brentq(lambda x: flat_prices(model, strike, x)[:count].sum() - price, 0.01, 2, xtol=1e-14)

    pairs = [(maturity, strike) for maturity in MATURITIES for strike in strikes]
    maturities, levels = zip(*pairs, strict=True)
    return as_caps(quotes(maturities, [flat(*pair) for pair in pairs], strikes=levels))


@pytest.fixture(scope="module")
def skewed():
    model = loadings_model(setup(10, 3, alpha=0.716), LAMBDAS[:, None]).model
    return model, caps_of(model, [0.02, 0.025, 0.03, 0.04])


@pytest.mark.parametrize("method", ["caps", "abcd"])
def test_stripping_reprices_every_cap(skewed, method):
    truth, caps = skewed
    model = calibrate(setup(10, 3, alpha=0.716), Volatility(method=method, strike=0.025), caps).model
    ends = 4 * np.array(MATURITIES) - 2
    assert caplet_prices(model, 0.025).cumsum()[ends] == pytest.approx(caplet_prices(truth, 0.025).cumsum()[ends])


def test_buckets_and_alpha_are_recovered_together(skewed):
    truth, caps = skewed
    result = fit_caps(setup(10, 3), caps, form="buckets", fit_alpha=True)
    assert result.model.alpha == pytest.approx(0.716, abs=1e-4)
    assert norms(result.model) == pytest.approx(norms(truth), abs=1e-4)
    assert len(result.fit.labels) == 28


def test_the_smoothness_condition_binds_from_three_years():
    rising = quotes(MATURITIES, [0.2, 0.21, 0.22, 0.225, 0.235, 0.25, 0.27])
    assert fit_caps(setup(10, 3), rising, form="buckets", decreasing_after=np.inf).fit.rms < 1e-6
    lambdas = fit_caps(setup(10, 3), rising, form="buckets").parameters
    assert lambdas["lambda_10"] < lambdas["lambda_14"]
    assert (np.diff([lambdas[f"lambda_{j}"] for j in (14, 18, 26, 38)]) <= 1e-15).all()


def test_strikes_pick_each_caplets_volatility_from_a_smile():
    expiries, levels = (axis.ravel() for axis in np.meshgrid([0.5, 2, 5, 9.5], [0.01, 0.03, 0.06]))
    strikes = np.linspace(0.02, 0.05, 20)
    for method in ("abcd", "caps"):
        smile = quotes(expiries + 0.5 * (method == "caps"), 0.3 - 2 * levels, strikes=levels)
        model = calibrate(setup(), Volatility(method=method, strike="trade"), smile, strikes=strikes).model
        assert caplet_prices(model, strikes) == pytest.approx(flat_prices(model, strikes, 0.3 - 2 * strikes))


def test_caps_on_a_longer_rate_than_the_models():
    result = fit_caps(setup(5, 3, factors=1), quotes([1, 3, 5], 0.2), tenor=Tenor(6, "M"))
    assert result.fit.rms < 1e-10
    assert result.fit.tenor == pytest.approx(0.5)
    # Compounding two quarters adds about delta L / 2 to the volatility.
    assert norms(result.model)[0, 1:] == pytest.approx(0.2 * (1 - result.model.forwards[1:] / 8), rel=1e-3)


def test_caps_on_a_shorter_rate_than_the_models():
    assert fit_caps(setup(5), quotes([1, 3, 5], [0.3, 0.25, 0.22]), tenor=Tenor(3, "M")).fit.rms < 1e-6


def test_a_normal_quote_follows_the_markets_day_count():
    clock = Clock("TARGET", datetime.date(2024, 6, 14))
    caplets, volatility = quotes([1, 2], 0.008, strikes=0.03, quote="normal"), Volatility(method="caplets")
    days = clock.tenor_days(Tenor(6, "M"), reach(volatility, caplets, clock, Tenor(6, "M")))
    model = calibrate(Setup(RISING, clock, days), volatility, caplets).model
    accrual, forward = model.accruals[4] * 365 / 360, model.forwards[4] * 360 / 365
    market = ql.bachelierBlackFormula(ql.Option.Call, 0.03, forward, 0.008 * np.sqrt(model.tenor_times[4]))
    assert caplet_prices(model, 0.03 * 365 / 360)[-1] == pytest.approx(market * accrual * model.bonds[5])


def test_quotes_beyond_the_tenor_dates_are_left_out():
    assert fit_caps(setup(4), quotes(MATURITIES, 0.2)).fit.labels == ("1Y", "2Y", "3Y", "4Y")


NEGATIVE = Curve.from_rates([10], [-0.003])


@pytest.mark.parametrize(
    ("inputs", "keys", "data", "message"),
    [
        ({"curve": NEGATIVE, "shift": 0.01}, {}, quotes([1], 0.2), "volatility.quote=shifted_black"),
        ({"curve": NEGATIVE, "shift": 0.005}, {}, quotes([5], 0.01, quote="normal"), "5Y.*Raise model.shift"),
        ({}, {}, quotes([1], 0.01, strikes=-0.01, quote="normal"), "Raise model.shift"),
        ({}, {}, quotes([20], 0.2), "model.horizon"),
        ({}, {}, quotes([0], 0.2), "fixes after today"),
        ({}, {}, quotes([1, 2], [0.2, 0.0]), "2Y should be above 0"),
        ({}, {}, quotes([1], 0.2, tenors=[5]), "volatility=swaptions"),
        ({}, {"strike": 2}, quotes([1], 0.2), "is a decimal"),
        ({}, {"caplet_tenor": "soon"}, quotes([1], 0.2), "volatility.caplet_tenor"),
        ({}, {"fit_alpha": True}, quotes([1], 0.2), "several strikes"),
        ({}, {"method": "constant", "fit_shift": True}, None, "needs quotes by strike"),
        ({}, {"method": "caps", "fit_alpha": True}, quotes([1, 2], 0.2), "several strikes"),
        ({}, {"method": "caps"}, quotes([5, 6], [0.6, 0.1]), "cap 6Y.*form=buckets"),
        ({}, {"method": "caps"}, None, "set volatility.file"),
        ({}, {"method": "constant"}, quotes([1], 0.2), "does not use volatility.file"),
        ({}, {"method": "constant", "strike": "trade"}, None, "by strike"),
        ({}, {"method": "exponential", "kappa": -3}, None, "volatility.kappa"),
    ],
)
def test_mistakes_say_what_to_change(inputs, keys, data, message):
    with pytest.raises(InputError, match=message):
        calibrate(setup(**inputs), Volatility(**{"method": "caplets", **keys}), data)
