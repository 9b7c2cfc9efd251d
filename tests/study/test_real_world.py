"""model.measure=real_world: where the paths go, and that the values on them stay risk-neutral."""

import numpy as np
import pytest
import xarray as xr

import gridlmm
from gridlmm import InputError, report
from jobs.validation.histories import write_history

REAL = "model.measure=real_world"
COARSE = "simulation.step_days=63 simulation.sampler=antithetic csa=none"
NORMAL = "model.alpha=0 volatility.quote=normal volatility.level=0.008"
HEADER = "id,type,notional,start,end,frequency,rate,side,netting_set"


@pytest.fixture
def steep(write):
    """Zero rates rise by 20 bp a year, so a forward rate rises by 40."""
    rows = "\n".join(f"{years}Y,{2 + 0.2 * years:.2f}%" for years in np.arange(1, 61) / 4)
    return write("steep.csv", f"maturity,continuous\n{rows}")


def mean_zero_rates(found):
    years = found.rate_tenor.str[:-1].astype(float)
    return (np.log1p(found.rate * years) / years).mean("scenario").squeeze("simulation")


@pytest.mark.parametrize("model", [NORMAL, "volatility.level=0.25", "model.alpha=0.5 simulation.sampler=sobol"])
def test_flat_rates_stay_where_risk_neutral_ones_follow_the_forwards(study, steep, model):
    keys = f"market.curve={steep} {model} simulation.step_days=63 csa=none output.rates=[1Y,5Y] simulation.paths=16384"
    real, neutral = (mean_zero_rates(study(f"{keys} model.measure={measure}")) for measure in ("real_world", "spot"))
    assert np.abs(real - real[:, 0]).max() < 6e-4
    assert (neutral[:, -1] - neutral[:, 0] > 0.011).all()


def test_one_factor_moves_every_value_by_a_known_drift(study, steep, write):
    """On the same draws, parallel normal rates differ from risk-neutral ones by the forwards' 40 bp a year."""
    book = write("bond.csv", "type,notional,end\nzcb,1e8,4Y")
    keys = f"market.curve={steep} market.quote=continuous {NORMAL} model.factors=1 portfolio.file={book} {COARSE}"
    found = study(f"{keys} model.measure=spot,real_world simulation.paths=64").sel(time=1.0)
    shifts = np.log(found.value[1] / found.value[0]) / 3
    assert shifts.values == pytest.approx(0.004, abs=4e-4)


def test_history_carries_each_rate_s_trend_on(study, tmp_path, caplog):
    rates = np.tile(0.02 + 0.005 * np.arange(523)[:, None] / 261, 8)
    keys = f"{write_history(tmp_path / 'rising.csv', rates)} {NORMAL} {REAL} model.drift=history {COARSE}"
    means = mean_zero_rates(study(f"{keys} output.rates=[2Y]"))[0]
    assert means.values == pytest.approx(0.03 + 0.005 * means.time.values, abs=2e-4)
    assert "carries that on for 3 years, longer than it was seen" in caplog.text


@pytest.mark.slow
def test_options_keep_their_risk_neutral_values(study, steep, write):
    rows = ["a,cap,1e8,1Y,3Y,3M,3%,long,A", "b,floor,1e8,1Y,3Y,3M,3%,short,A", "c,swap,1e8,1Y,3Y,3M,3%,receiver,A"]
    book = write("book.csv", "\n".join([HEADER, *rows, "d,bermudan,1e8,1Y,4Y,6M,3%,receiver,B"]))
    keys = f"market.curve={steep} {NORMAL} portfolio.file={book} {COARSE} simulation.paths=512 valuation.audit=24"
    found = study(f"{keys} model.measure=spot,real_world")
    assert np.abs(found.value.sel(netting_set="A")).max() < 10
    neutral, real = found.value.sel(netting_set="B", time=0, scenario=0).values
    assert real == pytest.approx(neutral, rel=1e-6)
    errors = (found.audit_value - found.audit_nested).sel(netting_set="B")
    assert np.sqrt((errors[1] ** 2).mean()) < 0.05 * real


@pytest.mark.slow
def test_there_is_no_xva_here_or_under_new_terms(launch, study, caplog):
    store = launch("model.measure=spot,real_world simulation.paths=256 funding.borrow_spread=0.01 risk.by_trade=true")
    for found in (gridlmm.open_study(store), study(f"task=margin source={store} csa.threshold=1e5")):
        neutral, real = (found.sel(model_measure=measure) for measure in ("spot", "real_world"))
        for name in ("cva", "dva", "fca", "xva", "cva_stderr", "cva_batch", "discounted_epe", "martingale_z"):
            assert neutral[name].notnull().all()
            assert real[name].isnull().all()
        assert (real.peak_pfe > 0).all()
        assert "cva" not in report.summary_table(real)
    launch(f"{REAL} simulation.paths=32 credit.hazard=0.02")
    assert "credit.hazard has no effect on real-world paths" in caplog.text


@pytest.mark.slow
def test_a_longer_netting_set_does_not_matter_and_can_be_added_later(launch, study, steep, write):
    short, long = "a,swap,1e8,0,2Y,6M,par,payer,A", "b,swap,1e8,0,6Y,6M,par,payer,B"
    files = [write(f"{n}.csv", "\n".join([HEADER, *rows])) for n, rows in enumerate([[short], [long], [short, long]])]
    keys = f"market.curve={steep} {REAL} simulation.paths=256 csa=none"
    source, both = launch(f"{keys} portfolio.file={files[0]}"), study(f"{keys} portfolio.file={files[2]}")
    alone = gridlmm.open_study(source)
    assert both.pfe.sel(netting_set="A", time=alone.time).values == pytest.approx(alone.pfe.values, rel=1e-4, abs=1)
    added = study(f"task=incremental source={source} portfolio.file={files[1]}")
    xr.testing.assert_allclose(added.peak_pfe, both.peak_pfe, rtol=1e-4)


@pytest.mark.slow
def test_each_currency_stays_flat_and_the_exchange_rate_earns_no_premium(study, steep, flat, write):
    book = write("usd.csv", "type,notional,end,currency\nzcb,1e8,5Y,USD")
    own = " ".join(
        f"+currencies.USD.{key}" for key in f"{NORMAL} market.curve={steep} fx.spot=1 fx.volatility=0.1".split()
    )
    tied = "+currencies.USD.fx.foreign_correlation=0.6 +currencies.USD.fx.domestic_correlation=0.5"
    keys = f"market.currency=EUR market.curve={steep} {NORMAL} {own} {tied} portfolio.file={book} {COARSE} {REAL}"
    found = study(keys).sel(time=3.0).squeeze()
    assert -np.log(found.value / found.fx / 1e8).mean() / 2 == pytest.approx(0.024, abs=5e-4)
    assert np.log(found.fx).mean() == pytest.approx(-0.5 * 0.1**2 * 3, abs=1e-3)


def test_a_drift_that_the_factors_cannot_give_is_warned_of(launch, steep, caplog):
    launch(f"market.curve={steep} {REAL} volatility.level=0 simulation.paths=32 {COARSE}")
    assert "follow model.drift within 120 bp" in caplog.text


@pytest.mark.parametrize("task", ["price", "sensitivities"])
def test_tasks_about_prices_refuse_it(launch, task):
    with pytest.raises(InputError, match="real-world paths do not give"):
        launch(f"task={task} {REAL}")


def test_a_spread_that_takes_another_curve_off_its_course_is_warned_of(launch, steep, flat, caplog):
    """The discount curve's forwards rise by 40 bp a year over those of a flat curve."""
    launch(f"market.curve={flat(3)} market.discount_curve={steep} {NORMAL} {REAL} simulation.paths=32 {COARSE}")
    (warning,) = (each.message for each in caplog.records if "keeps its forward spreads" in each.message)
    assert float(warning.split("within ")[1].split()[0]) == pytest.approx(120, abs=10)


def test_a_new_trade_cannot_change_the_drift_of_the_old_ones(launch, write):
    source = launch(f"{REAL} model.horizon=3Y simulation.paths=32")
    longer = write("new.csv", f"{HEADER}\nb,swap,1,0,5Y,6M,par,payer,B")
    with pytest.raises(InputError, match="on which its real-world drift depends"):
        launch(f"task=incremental source={source} portfolio.file={longer}")
