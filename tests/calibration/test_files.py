import numpy as np
import pytest

from gridlmm.calibration import Setup, calibrate, needs_history, reach, read_data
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
def test_eur_2012_swaptions(market_folder, eur_2012, shift, caplog):
    fit = run(eur_2012, market_folder / "eur_2012-11-14_swaption_black.csv", 6, shift, method="swaptions").fit
    assert len(fit.labels) == 280
    # The 1M to 6M expiries share the model's first period, so they cannot all be fitted.
    assert np.sqrt(np.mean((fit.model - fit.market)[fit.expiry >= 1] ** 2)) < 0.01  # one volatility point
    assert ("a larger model.shift" in caplog.text) == (shift == 0)


@pytest.mark.parametrize(("months", "shift"), [(3, 0.02), (6, 0.03)])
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
