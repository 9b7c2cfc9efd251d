"""The model means the same on any book and with any shift or alpha, and the run says where it does not hold."""

import re

import numpy as np
import pytest
import xarray as xr

import gridlmm
from gridlmm.formulas import bachelier, black

COLUMNS = "netting_set,type,notional,start,end,frequency,rate,side"
SHORT = f"""{COLUMNS}
curve,swap,1e8,0,5Y,3M,par,payer
curve,swap,2.35e8,0,2Y,3M,par,receiver
options,bermudan,1e8,1Y,4Y,1Y,par,payer
options,cap,1e8,3M,2Y,3M,4%,
tiny,ois,1e8,0,4M,4M,4%,payer"""
SWAPTIONS = "expiry,1Y,2Y,5Y\n1Y,0.009,0.0092,0.009\n2Y,0.0091,0.009,0.0088\n4Y,0.0088,0.0087,0.0085"
FEW = "simulation.paths=256 simulation.step_days=63 valuation.training_paths=256 output.cubes=none"


@pytest.fixture
def flat(write):
    return lambda rate: (
        f"market.curve={write(f'flat{rate}.csv', f'maturity,continuous{chr(10)}1Y,{rate}%{chr(10)}50Y,{rate}%')}"
    )


@pytest.fixture
def book(write):
    return lambda *rows: f"portfolio.file={write('book.csv', chr(10).join([COLUMNS, *rows]))}"


@pytest.fixture
def history(write):
    random, years = np.random.default_rng(1), [1, 2, 5, 10, 20, 30]
    rates = 4 * np.exp(np.cumsum(0.01 * (random.normal(size=(200, 1)) + 0.1 * random.normal(size=(200, 6))), axis=0))
    dates = np.busday_offset("2023-01-02", np.arange(200))
    rows = [",".join([str(date), *(f"{x:.5f}%" for x in row)]) for date, row in zip(dates, rates, strict=True)]
    return write("history.csv", "\n".join(["date," + ",".join(f"{year}Y" for year in years), *rows]))


@pytest.mark.parametrize(
    "keys",
    [
        "",
        "model.alpha=0 market.calendar=TARGET market.date=2024-06-28",
        "volatility=historical market.history={history} market.quote=continuous",
        "correlation.source=history market.history={history} market.quote=continuous",
        "volatility=loadings volatility.file={loadings} model.factors=2",
        "volatility=caps volatility.file={caps} volatility.form=buckets",
        "volatility=abcd volatility.file={caps}",
        "volatility=swaptions volatility.file={swaptions} model.shift=0.02",
        "volatility=coterminal volatility.file={swaptions}",
    ],
)
def test_a_forty_year_trade_elsewhere_changes_no_path(study, write, flat, history, keys):
    files = {
        "history": history,
        "loadings": write("loadings.csv", "period,a,b,c\n0,0.2,0.1,0.03\n1,0.2,0,-0.05\n2,0.15,-0.08,0.02"),
        "caps": write("caps.csv", "maturity,black_vol\n1Y,0.2\n3Y,0.24\n7Y,0.22"),
        "swaptions": write("swaptions.csv", SWAPTIONS),
    }
    alone, beside = (
        study(f"portfolio.file={write('book.csv', text)} {flat(4)} {keys.format(**files)} {FEW} csa=none").load()
        for text in (SHORT, f"{SHORT}\nzzz,swap,1000,0,40Y,1Y,par,payer")
    )
    for name in ("epe", "ene", "cva", "eepe", "peak_pfe"):
        np.testing.assert_allclose(beside[name].reindex_like(alone[name]), alone[name], rtol=1e-5, atol=1, err_msg=name)


def test_the_default_volatility_prices_a_cap_alike_under_any_shift_and_alpha(study, flat, book):
    common = f"task=price {flat(4)} {book('set,cap,1e8,3M,10Y,3M,par,')} simulation.paths=32 simulation.step_days=63"
    sweep = "model.shift=0,0.02 model.alpha=1,0.5,0"
    forward, resets = 4 * np.expm1(0.01), np.arange(1, 40) / 4
    annuities = 0.25e8 * np.exp(-0.04 * (resets + 0.25))
    for keys, caplets in {
        "": black(forward, forward, 0.306 * resets**0.5),
        "volatility.level=0.2 volatility.quote=black": black(forward, forward, 0.2 * resets**0.5),
        "volatility.level=0.1 volatility.shift=0.03": black(forward, forward, 0.1 * resets**0.5, shift=0.03),
        "volatility.level=80 volatility.quote=normal volatility.unit=bp": bachelier(0, 0, 0.008 * resets**0.5),
    }.items():
        np.testing.assert_allclose(study(f"{common} {sweep} {keys}").price_analytic, annuities @ caplets, rtol=1e-6)


def test_negative_forwards_take_a_stated_normal_volatility(study, flat, caplog):
    found = study(f"task=calibrate {flat(-0.5)} model.alpha=0")
    assert found.rate_volatility[0, 0] == pytest.approx(0.306 * 0.005, rel=0.01)
    assert "take a normal one of 15 bp" in caplog.text


@pytest.mark.parametrize(
    "keys", ["", "volatility.level=0.3", "volatility=exponential volatility.level=0.35 volatility.kappa=0.01"]
)
def test_the_advice_on_exploding_paths_gives_sane_figures_at_the_same_volatility(study, flat, book, caplog, keys):
    common = f"{flat(4)} {book('set,swap,1e8,0,30Y,6M,par,payer')} csa=none {FEW} {keys}"
    wild = study(common)
    (advice,) = re.findall(r"paths exploded.* use (model\.alpha=0.*)", caplog.text)
    caplog.clear()
    tame = study(f"{common} {advice}")
    assert "WARNING" not in caplog.text
    assert tame.peak_pfe.max() < 1e8 < wild.peak_pfe.max()
    assert tame.rate_volatility[0, 1] == pytest.approx(float(wild.rate_volatility[0, 1]), rel=0.02)


@pytest.mark.parametrize(("step", "paths"), [(63, 16384), pytest.param(1, 2048, marks=pytest.mark.slow)])
def test_a_long_par_swap_simulates_to_zero_under_any_alpha(study, flat, book, caplog, step, paths):
    found = study(
        f"task=price {flat(1)} {book('set,swap,1e8,0,20Y,6M,par,payer')} model.tenor=6M model.alpha=0,0.1,0.5,1 "
        f"volatility.level=0.005 volatility.quote=normal model.shift=0.002 simulation.sampler=sobol "
        f"simulation.paths={paths} simulation.step_days={step}"
    )
    assert (abs(found.price) < 4 * found.price_stderr).all()
    assert (found.absorbed_paths.values > 0.1 * paths).tolist() == [False, True, True, False]
    assert "a forward is absorbed" in caplog.text


def test_cev_takes_no_long_step(study, flat, book, caplog):
    keys = f"task=price {flat(4)} {book('set,cap,1e8,10Y,11Y,3M,7%,')} model.alpha=0.5 simulation.step_days=63"
    found = study(f"{keys} simulation.long_step=true simulation.sampler=sobol simulation.paths=8192")
    assert abs(found.price - found.price_analytic) < 4 * found.price_stderr
    assert "simulation.long_step has no effect under CEV" in caplog.text


def test_normal_forwards_price_a_floor_below_zero_as_bachelier_does(study, flat, book):
    keys = f"{flat(-0.2)} {book('set,floor,1e8,3M,5Y,3M,-0.5%,')} model.alpha=0 volatility.level=0.007"
    resets = np.arange(1, 20) / 4
    floorlets = bachelier(4 * np.expm1(-0.0005), -0.005, 0.007 * resets**0.5, call=False)
    expected = 0.25e8 * np.exp(0.002 * (resets + 0.25)) @ floorlets
    found = study(
        f"{keys} csa=none simulation.step_days=63 simulation.sampler=sobol simulation.paths=4096 output.cubes=none"
    )
    assert found.epe[0] == pytest.approx(expected, rel=2e-6)
    assert abs(found.martingale_z) < 4


def test_the_martingale_test_is_that_of_the_stored_flows(study, write, flat):
    rows = f"{SHORT}\nsticky,sticky_cap,1e8,6M,2Y,6M,4%,"
    keys = f"portfolio.file={write('book.csv', rows)} {flat(4)} simulation.paths=1000 valuation.training_paths=1024"
    found = study(keys).isel(simulation=0).load()
    errors = (found.cashflow.astype(float) * found.discount).sum("time") - found.value.isel(time=0)
    # A path-dependent coupon counts at its value on the fixing, which has the same mean.
    assert (abs(found.martingale_error - errors.mean("scenario")) < [0.1, 0.1, 1e-3 * errors[2].std(), 0.1]).all()
    stderr = np.hypot(errors.std("scenario", ddof=1) / 1000**0.5, found.value_stderr.isel(time=0))
    np.testing.assert_allclose(found.martingale_z, found.martingale_error / stderr, rtol=0.02)
    xr.testing.assert_allclose(
        study(f"{keys} output.cubes=none").martingale_error, found.martingale_error.drop_vars("simulation")
    )


def test_a_biased_run_fails_its_martingale_test_and_says_so(study, flat, book, caplog):
    caplog.set_level("INFO", "gridlmm")
    keys = f"{flat(10)} {book('set,zero_bond,1e8,,10Y,,,')} volatility.level=0.6 model.tenor=2Y output.cubes=none"
    found = study(
        f"{keys} simulation.step_days=21,504 risk.totals=reported simulation.sampler=sobol simulation.paths=16384"
    )
    assert (abs(found.martingale_z) > 5).values.tolist() == [False, True]
    assert re.search(r"martingale test fails in 1 case: .* set at simulation.step_days=504", caplog.text)
    assert caplog.text.count("Checks: ") == 1


def test_an_option_that_pays_on_no_path_fails_no_test(study, book, caplog):
    found = study(f"{book('set,cap,1e8,3M,2Y,3M,4%,')} {FEW} csa=none")
    assert found.martingale_error == pytest.approx(-float(found.epe[0]))
    assert "WARNING" not in caplog.text


def test_the_stated_volatilities_are_the_simulated_rates(study, flat, book, caplog):
    found = study(
        f"{flat(4)} {book('set,zero_bond,1,,1M,,,')} model.alpha=0 volatility.level=0.01 output.rates=[1Y] csa=none "
        "output.cubes=none"
    )
    simulated = float(found.rate.isel(time=5).std()) * (252 / 5) ** 0.5
    assert found.rate_volatility[0, 0] == pytest.approx(simulated, rel=4 / 20_000**0.5)
    assert np.isfinite(found.rate_volatility.sel(rate_years=10))
    assert found.correlation_asked.sel(forward_pair="1Y-5Y") == pytest.approx(np.exp(-0.8))
    assert "WARNING" not in caplog.text


@pytest.mark.parametrize(
    ("keys", "warning"),
    [
        ("model.alpha=0.3 volatility.level=0.3", r"Rates move by up to [\d,.]+ bp"),
        ("volatility.level=0.006", r"Rates move by up to 0\.\d bp"),
        ("model.horizon=30Y correlation.reduction=each_period model.factors=2", "or use correlation.reduction=ladder"),
    ],
)
def test_a_model_that_is_unlike_what_was_meant_is_warned_of(launch, caplog, keys, warning):
    launch(f"task=calibrate {keys}")
    assert re.search(warning, caplog.text)


@pytest.mark.parametrize(
    ("others", "key", "idle"),
    [
        ("volatility=historical market.history={history} market.quote=continuous", "correlation.beta=0.1,0.5", True),
        ("", "volatility.kappa=0.1,0.2", True),
        ("volatility=exponential", "volatility.kappa=0.1,0.2", False),
        ("volatility=caps volatility.file={caps}", "volatility.smoothing=0.05,0.5", True),
        ("volatility=loadings volatility.file={loadings}", "correlation.beta=0.01,1", True),
        ("volatility=loadings volatility.file={loadings} correlation.source=beta", "correlation.beta=0.01,1", False),
        ("model.factors=1", "correlation.floor=0,0.5", True),
        ("", "correlation.floor=0,0.5", False),
        ("model.alpha=0", "model.shift=0,0.01", True),
        ("", "volatility.quote=auto,normal", True),
        ("volatility.level=0.001", "volatility.quote=auto,normal", False),
    ],
)
def test_a_models_key_is_warned_of_exactly_where_it_has_no_effect(study, write, history, caplog, others, key, idle):
    files = {
        "history": history,
        "loadings": write("loadings.csv", "period,factor1\n0,0.2\n1,0.2"),
        "caps": write("caps.csv", "maturity,black_vol\n1Y,0.2\n3Y,0.24"),
    }
    first, second = study(f"task=calibrate {others.format(**files)} {key}").loadings.values
    assert (np.allclose(first, second), f"{key.partition('=')[0]} has no effect" in caplog.text) == (idle, idle)


def test_a_saved_model_keeps_its_discount_curve(launch, study, flat, book):
    curves = f"{flat(4)} {flat(3).replace('market.', 'market.discount_')}"
    saved = launch(f"task=calibrate {curves} model.horizon=10Y")
    swap = f"task=price {book('set,swap,1e8,0,10Y,6M,2%,payer')} simulation.step_days=63 simulation.paths=32"
    expected = 1e8 * (np.expm1(0.02) - 0.01) * np.exp(-0.015 * np.arange(1, 21)).sum()
    for keys in ("", flat(4)):
        assert study(f"{swap} volatility=saved volatility.file={saved} {keys}").price_analytic == pytest.approx(
            expected
        )


@pytest.mark.parametrize("dates", ["", "model.dates=[1M,3M,1Y]"])
def test_a_saved_model_rolls_to_a_later_date(launch, study, write, book, caplog, dates):
    curve = f"market.curve={write('curve.csv', 'maturity,continuous' + chr(10) + '1Y,2%' + chr(10) + '9Y,4%')}"
    common = f"market.calendar=TARGET volatility=exponential model.horizon=6Y {dates}"
    saved = f"volatility=saved volatility.file={launch(f'task=calibrate {curve} {common} market.date=2024-01-31')}"
    cap = f"task=price {book('set,cap,1e8,3M,5Y,3M,3%,')} market.date=2024-06-28 simulation.paths=32"
    rolled, fresh = (study(f"{cap} {curve} {keys}") for keys in (saved, common))
    np.testing.assert_array_equal(rolled.tenor_time, fresh.tenor_time)
    assert rolled.price_analytic == pytest.approx(float(fresh.price_analytic[0]), rel=1e-3)
    assert "its fit no longer holds" in caplog.text
    bonds = book("set,zero_bond,1,,2027-06-28,,,", "set,zero_bond,1,,2024-06-28,,,")
    far, near = study(f"task=price {saved} {bonds} simulation.paths=32").price_analytic.values
    later = study(
        f"task=price {saved} {book('set,zero_bond,1,,2027-06-28,,,')} market.date=2024-06-28 simulation.paths=32"
    )
    assert later.price_analytic == pytest.approx(far / near, rel=1e-12)
    with pytest.raises(gridlmm.InputError, match="cannot be rolled back"):
        launch(f"{saved} market.date=2023-06-28")
