import numpy as np
import pytest
import xarray as xr

import gridlmm
from gridlmm.formulas import black, implied_bachelier, implied_black
from gridlmm.market import default_curve, read_curve

SMILE = """
    expiry,0.005,0.01,0.02,0.04
    1Y,0.40,0.32,0.27,0.24
    2Y,0.42,0.33,0.28,0.25
    3Y,0.41,0.33,0.28,0.25
"""


def test_value_at_risk_is_that_of_the_discounted_payoff_net_of_its_price(study):
    cubes, priced = study("simulation.paths=2000").load(), study("task=price simulation.paths=2000").load()
    payoffs = (cubes.cashflow.astype(float) * cubes.discount).sum("time").values[0]
    losses = np.sort(payoffs.mean() - payoffs)
    assert (priced.price[0], priced.price_stderr[0]) == pytest.approx(
        (payoffs.mean(), payoffs.std(ddof=1) / 2000**0.5), abs=0.01
    )
    np.testing.assert_allclose(priced.value_at_risk[0], losses[[1899, 1979]], rtol=1e-6)
    np.testing.assert_allclose(priced.expected_shortfall[0], [losses[1900:].mean(), losses[1980:].mean()], rtol=1e-6)
    assert priced.price_analytic[0] == pytest.approx(0, abs=1e-6)


def test_the_long_step_prices_distant_trades_as_short_steps_do(study, write):
    trades = write(
        "trades.csv",
        """
        type,notional,start,end,rate,side
        swaption,1e4,5Y,8Y,par,payer
        bermudan,1e4,5Y,8Y,par,receiver
        cap,1e4,5Y,8Y,0.025,
        """,
    )
    found = study(
        f"task=price portfolio.file={trades} simulation.long_step=false,true "
        "simulation.paths=50000 simulation.step_days=63 model.measure=spot,terminal"
    ).load()
    assert (abs(found.price[1] - found.price[0]) < 4 * np.hypot(*found.price_stderr)).all()
    np.testing.assert_array_equal(*found.price_analytic)


def test_the_upper_bound_is_stored_for_bermudans_long_and_short(study, write):
    trades = write(
        "b.csv",
        "type,notional,start,end,rate,side\nbermudan,1e4,1Y,3Y,par,payer\nbermudan,-1e4,1Y,3Y,par,payer\nswap,1,0,1Y,0,payer",
    )
    found = study(f"task=price portfolio.file={trades} valuation.upper_bound=true simulation.step_days=63").load()
    assert 0 < found.duality_gap[0] < 0.01 * found.price[0]
    np.testing.assert_array_equal(
        found.price_upper, [found.price[0] + found.duality_gap[0], -found.price_upper[0], np.nan]
    )


def test_a_saved_model_gives_the_study_that_calibrating_again_would(launch, study, write):
    curve = write("curve.csv", "maturity,continuous\n1Y,0.01\n5Y,0.02")
    quotes = write("caplets.csv", "expiry,volatility\n1Y,0.3\n2Y,0.32\n4Y,0.31")
    fit = f"market.curve={curve} volatility=caplets volatility.file={quotes} model.shift=0.01 model.tenor=6M"
    saved = launch(f"task=calibrate {fit}")
    stored = gridlmm.open_study(saved)
    np.testing.assert_allclose(stored.model_volatility, [[0.3, 0.32, 0.31]])
    direct = study(f"{fit} simulation.paths=100").load()
    xr.testing.assert_equal(study(f"volatility=saved volatility.file={saved} simulation.paths=100").load(), direct)
    long = write("long.csv", "type,notional,end\nzero_bond,1,9Y")
    for extra, message in {
        "model.shift=0": "differs from the saved",
        "market.date=2020-01-02": "needs a market.curve",
        f"portfolio.file={long}": "model.horizon=9Y",
    }.items():
        with pytest.raises(gridlmm.InputError, match=message):
            launch(f"volatility=saved volatility.file={saved} {extra}")


def test_a_sweep_calibrates_once_for_each_model(study, write, caplog, launch):
    caplog.set_level("INFO", "gridlmm")
    common = (
        f"volatility=caplets volatility.file={write('smile.csv', SMILE)} simulation.paths=32 simulation.step_days=252"
    )
    path = launch(f"{common} model.factors=1,2 seed=1,2 model.measure=spot,terminal csa.mta=0,1")
    assert caplog.text.count("Fitted") == 2
    with pytest.raises(gridlmm.InputError, match=r"volatility\.index"):
        launch(f"volatility=saved volatility.file={path}")
    assert study(f"volatility=saved volatility.file={path} volatility.index=1 simulation.paths=32").sizes["factor"] == 2


def test_path_dependent_strikes_pick_their_volatility_from_the_smile(study, write):
    trades = write("cap.csv", "type,notional,start,end,frequency,rate,spread\nratchet_cap,1e4,1Y,4Y,1Y,2%,0.01")
    found = study(
        f"task=calibrate portfolio.file={trades} model.tenor=1Y volatility=caplets volatility.strike=trade "
        f"volatility.file={write('smile.csv', SMILE)}"
    ).load()
    # A ratchet's mean strike is the previous forward plus the spread, give or take its small drift.
    expected = [0.02, *(default_curve().forwards(np.arange(1.0, 4.0)) + 0.01)]
    np.testing.assert_allclose(found.quote_strike[0], expected, atol=3e-4)
    assert found.model_volatility[0, 0] == pytest.approx(0.27)
    assert (abs(found.model_volatility[0, 1:] - 0.285) < 0.01).all()


@pytest.mark.parametrize(
    ("curve", "quotes", "shift", "tolerance"),
    [
        ("eur_2016-09-30_swap_rates.csv", "eur_2016-09-30_swaption_normal.csv", 0.03, 1e-4),
        ("eur_2012-11-14_curve_quotes.csv", "eur_2012-11-14_swaption_black.csv", 0.02, 0.005),
    ],
)
@pytest.mark.slow
def test_monte_carlo_reprices_fitted_swaptions(study, write, market_folder, curve, quotes, shift, tolerance):
    sample = [(2, 5), (5, 5), (5, 10), (10, 10)]
    rows = [f"swaption,1,{start}Y,{start + length}Y,1Y,6M,par,payer" for start, length in sample]
    trades = write("trades.csv", "\n".join(["type,notional,start,end,frequency,float_frequency,rate,side", *rows]))
    found = study(
        f"task=price portfolio.file={trades} market.curve={market_folder / curve} model.tenor=6M model.shift={shift} "
        f"volatility=swaptions volatility.file={market_folder / quotes} simulation.step_days=63 "
        "simulation.sampler=sobol simulation.paths=32768"
    ).load()
    for (start, length), price in zip(sample, found.price.values, strict=True):
        bonds = read_curve(market_folder / curve).discount(np.arange(start, start + length + 1.0))
        annuity = bonds[1:].sum()
        rate = (bonds[0] - bonds[-1]) / annuity
        implied = (implied_bachelier if "normal" in quotes else implied_black)(price / annuity, rate, rate, start)
        fitted = found.model_volatility.where((found.quote_expiry == start) & (found.quote_tenor == length)).sum()
        assert implied == pytest.approx(fitted.item(), abs=tolerance)


def test_monte_carlo_reprices_fitted_caps(study, write, market_folder):
    curve = market_folder / "eur_2012-11-14_curve_quotes.csv"
    found = study(
        f"task=price portfolio.file={write('cap.csv', 'type,notional,start,end,rate' + chr(10) + 'cap,1,6M,10Y,2%')} "
        f"market.curve={curve} model.tenor=6M volatility=caps volatility.strike=0.02 simulation.step_days=21 "
        f"volatility.file={market_folder / 'eur_2012-11-14_cap_black.csv'} simulation.paths=50000"
    ).load()
    times, curve = np.arange(1, 21) / 2, read_curve(curve)
    market = 0.5 * curve.discount(times[1:]) @ black(curve.forwards(times), 0.02, 0.372 * np.sqrt(times[:-1]))
    assert found.price_analytic[0] == pytest.approx(market, rel=1e-6)
    assert found.price[0] == pytest.approx(market, abs=4 * found.price_stderr.item())
