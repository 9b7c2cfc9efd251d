"""Several currencies beside everything else that a study can do."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gridlmm
from gridlmm.errors import InputError
from gridlmm.store import checkpoints

FEW = "simulation.paths=256 simulation.step_days=21"
TIED = "+currencies.USD.fx.foreign_correlation=-0.5 +currencies.USD.fx.rates_correlation=0.4"
BOOK = """
    id,type,currency,notional,start,end,rate,side,netting_set,pay_currency,pay_notional,receive_currency,receive_notional
    euros,swap,EUR,1e7,,2Y,2%,payer,home,,,,
    dollars,swap,USD,1e7,,2Y,3.5%,receiver,abroad,,,,
    cap,cap,USD,1e7,,2Y,3.5%,,abroad,,,,
    forward,fx_forward,,,,18M,,,abroad,EUR,8e5,USD,1e6
    option,fx_option,,,,1Y,,,abroad,USD,1e6,EUR,8e5
"""


@pytest.fixture
def book(market, write):
    return f"{market} {TIED} {FEW} portfolio.file={write('book.csv', BOOK)}"


@pytest.fixture
def pounds(flat):
    keys = f"market.curve={flat(3)} fx.spot=1.2 fx.volatility=0.1 fx.rates_correlation=0.5"
    return " ".join(f"+currencies.GBP.{key}" for key in keys.split())


def test_chunks_change_no_bit(study, book):
    one, two = (study(f"{book} simulation.paths=512 simulation.chunk={size}") for size in (256, 512))
    xr.testing.assert_equal(one[["value", "exposure", "cva", "pfe"]], two[["value", "exposure", "cva", "pfe"]])


def test_a_further_currency_leaves_the_reporting_one_and_unrelated_ones_their_paths(study, book, pounds, write):
    two, three = study(book), study(f"{book} {pounds}")
    xr.testing.assert_equal(two.value, three.value)
    euros = write("euros.csv", "\n".join(BOOK.splitlines()[:3]))
    curve = next(key for key in book.split() if key.startswith("market.curve"))
    alone = study(f"{curve} {FEW} portfolio.file={euros}")
    assert alone.value.squeeze().values == pytest.approx(two.value.sel(netting_set="home").squeeze().values, abs=1)


def test_totals_do_not_depend_on_the_reported_dates(study, book):
    terms = "csa.threshold=2e4 csa.mta=5e3 csa.collateral_currency=USD simulation.paths=1024"
    daily, monthly = (study(f"{book} {terms} simulation.step_days={days}") for days in (1, 21))
    assert monthly.cva.values == pytest.approx(daily.cva.values, rel=0.01)


def test_a_sweep_over_the_new_keys_equals_its_points(study, book):
    swept = study(
        f"-m {book.replace('volatility=0.12', 'volatility=0.06,0.12')} csa.currency=EUR,USD csa.threshold=5e4"
    )
    alone = study(f"{book} csa.currency=USD csa.threshold=5e4")
    point = swept.cva.sel(currencies_USD_fx_volatility=0.12, csa_currency="USD")
    assert point.values == pytest.approx(alone.cva.values, rel=1e-6)
    assert swept.sizes["simulation"] == 2


@pytest.mark.parametrize("terms", ["csa.threshold=3e4 csa.currency=USD", "csa.collateral_currency=USD"])
def test_margining_stored_values_equals_a_new_run(launch, study, book, terms):
    daily = f"{book} simulation.step_days=1"
    again, new = study(f"task=margin source={launch(daily)} {terms}"), study(f"{daily} {terms}")
    assert again.epe.values == pytest.approx(new.epe.values, rel=1e-4, abs=0.1)
    assert again.cva.units == "EUR"


def test_collateral_in_another_currency_moves_in_the_margin_period(study, market, write):
    """A euro bond that is secured in dollars leaves a put on the dollar, over ten days."""
    bond = write("bond.csv", "type,notional,end\nzero_bond,1e6,1Y")
    still = "volatility.level=1e-7 +currencies.USD.volatility.level=1e-7 csa.mpor_days=10 csa.mta=0 csa.threshold=0"
    found = study(f"{market} {still} portfolio.file={bond} simulation.paths=8192 csa.collateral_currency=USD")
    epe = found.epe.squeeze().sel(time=slice(0.2, 0.9)).mean()
    assert epe == pytest.approx(1e6 * np.exp(-0.02 * 0.45) * 0.12 * np.sqrt(10 / 252 / (2 * np.pi)), rel=0.1)


def test_a_threshold_in_dollars_is_worth_what_the_dollar_is(study, market, write):
    bond = write("bond.csv", "type,currency,notional,end\nzero_bond,USD,1e6,2Y")
    terms = "csa.mpor_days=0 csa.mta=0 csa.threshold=1e5 csa.currency=USD"
    found = study(f"{market} {FEW} portfolio.file={bond} {terms}").squeeze().sel(time=1)
    assert found.exposure.values == pytest.approx(1e5 * found.fx.values.ravel(), rel=1e-4)


def test_a_saved_model_gives_the_same_study(launch, study, book, write):
    file = write("fx.csv", "expiry,vol\n1Y,10%\n2Y,11%")
    fitted = book.replace("fx.volatility=0.12", f"fx.file={file}")
    saved = launch(f"task=calibrate {fitted.replace(FEW, '')}")
    again = study(f"volatility=saved volatility.file={saved} {FEW} {book.split()[-1]}")
    assert again.value.values == pytest.approx(study(fitted).value.values, rel=1e-5, abs=1)


def test_a_stopped_run_resumes_to_the_same_figures(study, book, client, tmp_path, monkeypatch):
    book = f"{book} simulation.paths=1024 simulation.chunk=256"
    overrides, saves = [*book.split(), f"output.path={tmp_path}/stopped.zarr"], iter(range(2))

    def save(*arguments, save=checkpoints.save):
        if next(saves, None) is None:
            raise InputError("stopped")
        save(*arguments)

    monkeypatch.setattr(checkpoints, "save", save)
    with pytest.raises(InputError, match="stopped"):
        gridlmm.run(overrides, client=client)
    monkeypatch.undo()
    resumed = gridlmm.open_study(gridlmm.run([*overrides, "resume=true"], client=client))
    xr.testing.assert_equal(resumed.epe, study(book).epe)


def test_exploding_rates_leave_a_foreign_bond_its_price(study, market, write):
    bond = write("bond.csv", "type,currency,notional,end\nzero_bond,USD,1e6,30Y")
    common = f"{market} portfolio.file={bond} volatility.level=0.6 simulation.paths=4096 simulation.step_days=63"
    found = study(f"{common} task=price")
    assert abs(found.price - found.price_analytic) < 3.5 * found.price_stderr
    found = study(f"{common} risk.totals=reported")
    assert np.isfinite(found[["cva", "epe", "pfe", "fx"]].map(np.sum).to_array()).all()


def test_a_report_gives_each_currencys_model(launch, book):
    page = launch(f"{book} output.report=true risk.by_trade=true").with_suffix(".html").read_text("utf-8")
    assert "USD: Spot 0.8, with a volatility of 12.00%" in page


def test_trades_shares_add_up(study, book):
    found = study(f"{book} csa=none risk.by_trade=true")
    assert float(found.trade_cva.sum()) == pytest.approx(float(found.cva.sum()), rel=1e-4)


@pytest.mark.parametrize("method", ["valuation.method=regression valuation.audit=4", "valuation.method=nested"])
def test_a_foreign_bermudan_is_worth_what_it_is_at_home(study, market, flat, write, method):
    file = write("bermudan.csv", "type,currency,notional,start,end,rate,side\nbermudan,USD,1e7,1Y,3Y,3.5%,payer")
    common = (
        f"portfolio.file={file} {method} csa=none simulation.paths=2048 simulation.step_days=63 risk.totals=reported"
    )
    common += " valuation.inner_paths=32"
    abroad, home = study(f"{market} {TIED} {common}"), study(f"market.currency=USD market.curve={flat(3.5)} {common}")
    noise = np.hypot(abroad.cva_stderr, 0.8 * home.cva_stderr)
    assert abs(abroad.cva - 0.8 * home.cva) < 3.5 * noise


def test_dynamic_initial_margin_covers_the_exchange_rate(study, market, write):
    bond = write("bond.csv", "type,currency,notional,end\nzero_bond,USD,1e6,1Y")
    still = "volatility.level=1e-7 +currencies.USD.volatility.level=1e-7"
    found = study(f"{market} {still} portfolio.file={bond} simulation.paths=4096 csa.initial_margin=dynamic")
    margin, stdev = float(found.initial_margin.sel(time=slice(0.1, 0.9)).mean()), 0.12 * np.sqrt(10 / 252)
    assert margin == pytest.approx(0.8e6 * np.exp(-0.025) * np.expm1(2.326 * stdev - stdev**2 / 2), rel=0.03)


def test_listed_flows_are_in_their_own_currencies_and_sum_to_the_price(study, market, five_trades, tmp_path):
    common = f"{market} portfolio.file={five_trades}"
    flows = pd.read_csv(gridlmm.run(f"task=cashflows {common} output.path={tmp_path}/flows.csv".split()))
    prices = study(f"task=price {common} {FEW}").price_analytic.to_series()
    assert set(flows.currency) == {"EUR", "USD"}
    sums = flows.groupby("trade").present_value.sum()
    assert sums.values == pytest.approx(prices[sums.index].values, abs=0.1)


def test_inspect_shows_each_currency(book, capsys):
    assert "USD" in str(gridlmm.run(f"task=inspect {book}".split())) + capsys.readouterr().out


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("cap,cap,USD", "cap,cap,JPY", r"cap.*JPY.*currencies\.JPY"),
        ("EUR,8e5,USD,1e6", "EUR,8e5,CHF,1e6", "forward.*CHF"),
        ("+currencies.USD.fx.spot=0.8", "", r"fx\.spot to what one USD costs in EUR"),
        ("+currencies.USD.fx.volatility=0.12", "", "needs a volatility"),
        ("market.currency=EUR", "", "needs market.currency"),
        (FEW, "+currencies.USD.fx.domestic_correlation=0.9", "No market can have these correlations"),
        (FEW, "csa.collateral_currency=CHF", "CHF"),
        (FEW, "model.measure=terminal", "spot"),
    ],
)
def test_what_is_missing_is_named(launch, book, write, old, new, message):
    write("book.csv", BOOK.replace(old, new))
    with pytest.raises(InputError, match=message):
        launch(book.replace(old, new))


def test_a_spot_that_is_upside_down_is_told(launch, book, caplog):
    launch(f"{book.replace('spot=0.8', 'spot=1.25')} dry_run=true")
    assert "upside down" in caplog.text


def test_the_ecbs_and_the_treasurys_histories_run_a_book(study, market_folder, five_trades, caplog):
    caplog.set_level("INFO")
    keys = f"market.curve={market_folder}/ust_par_2023.csv fx.history={market_folder}/ecb_fx_reference.csv"
    foreign = " ".join(f"+currencies.USD.{key}" for key in f"{keys} volatility.method=historical model.alpha=0".split())
    home = f"market.currency=EUR market.curve={market_folder}/ecb_sdw_aaa_spot_wide.csv market.calendar=TARGET"
    dates = "market.date=2023-03-31 market.history_start=2022-04-01 volatility=historical model.alpha=0"
    found = study(f"{home} {dates} {foreign} portfolio.file={five_trades} csa=none {FEW} simulation.paths=2048")
    assert found.fx.isel(time=0).values == pytest.approx(1 / 1.0875)
    assert 0.07 < np.log(found.fx.sel(time=1, method="nearest")).std() < 0.12
    assert "EUR and USD have a correlation of" in caplog.text
    assert abs(found.martingale_z).max() < 3.5
