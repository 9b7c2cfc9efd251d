import numpy as np
import pandas as pd
import pytest

from gridlmm.calibration import Setup, calibrate, needs_history, reach, read_data
from gridlmm.calibration.checks import rate_volatilities
from gridlmm.dates.clock import Clock
from gridlmm.errors import InputError
from gridlmm.market import ReadOptions, Tenor, read_curve, read_history
from gridlmm.settings import Correlation, Volatility
from tests.calibration.cases import RISING, norms, setup

OPTIONS = ReadOptions(key="volatility.file")


def run(curve, file, months=6, shift=0.0, clock=None, **keys):
    clock, tenor, volatility = clock or Clock(), Tenor(months, "M"), Volatility(file=str(file), **keys)
    data = read_data(volatility, OPTIONS)
    days = clock.tenor_days(tenor, reach(volatility, data, clock, tenor))
    return calibrate(Setup(curve, clock, days, shift=shift), volatility, data)


@pytest.mark.parametrize(("header", "size"), [("expiry", 7), ("maturity", 6)])
def test_the_header_tells_caplets_from_caps(tmp_path, header, size):
    file = tmp_path / "quotes.csv"
    file.write_text(f"{header},volatility\n1Y,20%\n2Y,22%\n3Y,21%\n")
    result = run(RISING, file, method="abcd", quote="black")
    assert result.model.size == size
    assert result.fit.model == pytest.approx([0.2, 0.22, 0.21])


def test_an_unclear_header_asks_for_the_instrument(tmp_path):
    file = tmp_path / "quotes.csv"
    file.write_text("tenor,volatility\n1Y,20%\n2Y,22%\n")
    with pytest.raises(InputError, match=r"volatility\.instrument"):
        run(RISING, file, method="abcd", quote="black")
    assert run(RISING, file, method="abcd", quote="black", instrument="caps").model.size == 4


def test_what_each_method_reads():
    assert read_data(Volatility(method="exponential"), OPTIONS) is None
    with pytest.raises(InputError, match=r"set volatility\.file"):
        read_data(Volatility(method="loadings"), OPTIONS)
    with pytest.raises(InputError, match=r"does not use volatility\.file"):
        read_data(Volatility(file="caps.csv"), OPTIONS)
    assert needs_history(Volatility(method="historical"), Correlation())
    assert needs_history(Volatility(), Correlation(source="fitted_beta"))
    assert not needs_history(Volatility(), Correlation())


@pytest.fixture(scope="module")
def eur_2012(market_folder):
    return read_curve(market_folder / "eur_2012-11-14_curve_quotes.csv")


@pytest.fixture(scope="module")
def eur_2016(market_folder):
    return read_curve(market_folder / "eur_2016-09-30_swap_rates.csv")


@pytest.mark.parametrize("months", [3, 6])
def test_eur_2012_caps_are_stripped_exactly(market_folder, eur_2012, months):
    result = run(eur_2012, market_folder / "eur_2012-11-14_cap_black.csv", months, method="caps")
    assert len(result.fit.labels) == 16
    assert result.fit.rms < 1e-9
    assert norms(result.model)[0, 1:].min() > 0.2


def test_eur_2012_caps_have_a_falling_skew(market_folder, eur_2012):
    result = run(eur_2012, market_folder / "eur_2012-11-14_cap_black.csv", method="caps", fit_alpha=True)
    assert len(result.fit.labels) == 192
    assert 0.3 < result.model.alpha < 0.9


@pytest.mark.parametrize("shift", [0.0, 0.02])
@pytest.mark.slow
def test_eur_2012_swaptions(market_folder, eur_2012, shift, caplog):
    fit = run(eur_2012, market_folder / "eur_2012-11-14_swaption_black.csv", 6, shift, method="swaptions").fit
    assert len(fit.labels) == 280
    # The 1M to 6M expiries share the model's first period, so they cannot all be fitted.
    assert np.sqrt(np.mean((fit.model - fit.market)[fit.expiry >= 1] ** 2)) < 0.01  # one volatility point
    assert ("a larger model.shift" in caplog.text) == (shift == 0)


@pytest.mark.parametrize(("months", "shift"), [(3, 0.02), (6, 0.03)])
@pytest.mark.slow
def test_eur_2016_swaptions_fit_within_three_basis_points(market_folder, eur_2016, months, shift):
    result = run(eur_2016, market_folder / "eur_2016-09-30_swaption_normal.csv", months, shift, method="swaptions")
    fit = result.fit
    aimed = (fit.expiry >= 1) & (fit.expiry + fit.tenor <= 30)
    assert np.sqrt(np.mean((fit.model - fit.market)[aimed] ** 2)) < 3e-4
    assert len(fit.labels) == 196
    assert norms(result.model).max() < 0.6


def test_eur_2016_coterminal(market_folder, eur_2016):
    fit = run(eur_2016, market_folder / "eur_2016-09-30_swaption_normal.csv", shift=0.02, method="coterminal").fit
    assert fit.rms < 1e-12
    assert fit.expiry + fit.tenor == pytest.approx(11)


def test_norges_bank_history(market_folder):
    history = read_history(market_folder / "norgesbank_govt_zerocoupon.csv", quote="continuous")
    result = calibrate(setup(10, 3, shift=0.01, history=history), Volatility(method="historical"), None)
    # The reference gives whole percents.
    assert result.explained == pytest.approx([0.73, 0.88, 0.94, 0.98], abs=0.01)
    volatilities = norms(result.model)[0, 1:]
    assert (volatilities.min(), volatilities.max()) == pytest.approx((0.22, 0.38), abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("curve", "quotes", "keys"),
    [
        ("eur_2016-09-30_swap_rates", "eur_2016-09-30_swaption_normal", "model.shift=0.01"),
        ("eur_2016-09-30_swap_rates", "eur_2016-09-30_swaption_normal", "model.shift=0.02 model.alpha=0.3"),
        ("eur_2016-09-30_swap_rates", "eur_2016-09-30_swaption_normal", "model.alpha=0"),
        ("usd_2024-03-19_sofr_quotes", "usd_2024-03-19_swaption_cube", "volatility.fit_shift=true"),
    ],
)
def test_swaptions_simulate_to_within_one_and_a_half_percent_of_their_quotes(study, market_folder, curve, quotes, keys):
    files = f"market.curve={market_folder / curve}.csv volatility.file={market_folder / quotes}.csv"
    found = study(f"task=calibrate volatility=swaptions {files} {keys}").isel(calibration=0).load()
    core = (found.quote_expiry >= 1) & (found.quote_expiry <= 20) & (found.quote_expiry + found.quote_tenor <= 40)
    assert abs(found.quote_price_error[core]).max() < 0.015
    if "fit_shift" in keys:
        near = (abs(found.smile_strike - found.smile_forward) < 0.01001) & (found.smile_expiry >= 1)
        assert ((found.smile_model_volatility - found.smile_market_volatility)[near] ** 2).mean() < 2.5e-4**2


@pytest.mark.parametrize("alpha", [1, 0])
def test_the_long_rates_are_as_volatile_as_the_treasurys(market_folder, alpha):
    file = market_folder / "ust_par_2024_2025_excel_resaved.csv"
    yields = pd.read_csv(file)[["10 Yr", "30 Yr"]].to_numpy() / 100
    annual = (1 + yields / 2) ** 2 - 1
    inputs = setup(30, 3, read_curve(file), alpha=alpha, history=read_history(file))
    found = rate_volatilities(calibrate(inputs, Volatility(method="historical"), None).model)[2:]
    assert found == pytest.approx(np.diff(annual, axis=0).std(axis=0) * 252**0.5, rel=0.1)


def test_eur_2012_caps_report_their_other_strikes(market_folder, eur_2012, caplog):
    def errors(shift):
        smile = run(eur_2012, market_folder / "eur_2012-11-14_cap_black.csv", 3, shift, method="caps").smile
        return smile.price_error[[smile.labels.index(label) for label in ("10Y at 4%", "10Y at 0.5%")]]

    assert errors(0) == pytest.approx([0.44, -0.36], abs=0.1)
    assert "other strikes" in caplog.text
    assert abs(errors(0.02)).max() < 0.1
