import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

import gridlmm
from gridlmm.market import default_curve

SMALL = "simulation.paths=300"
BOOK = """
    id,type,notional,start,end,rate,side,spread,netting_set
    a,swap,1e8,0,2Y,par,payer,,north
    b,swap,7e7,1M,14M,0.007,receiver,,north
    c,cap,3e7,0,1Y,0.007,,,north
    d,floor,-5e7,2M,17M,0.008,,,south
    e,ois,5e7,0,1Y,0.008,payer,,south
    f,sticky_cap,5e7,0,1Y,0.008,,0.001,south
"""


def test_the_python_example_of_the_contract(study):
    found = study(f"{SMALL} csa.threshold=5e5,0 seed=1,2")
    assert found.pfe.dims == ("csa_threshold", "seed", "level", "time")
    assert found.csa_threshold.values.tolist() == [5e5, 0]
    assert len(found.pfe.sel(level=0.99, seed=1).plot.line(x="time", ax=Figure().subplots())) == 2
    profiles = gridlmm.profiles(gridlmm.exposure(found.value, threshold=2e5, mpor_days=5), levels=[0.975])
    assert profiles.pfe.dims == ("simulation", "level", "time")


@pytest.mark.parametrize("step", [1, 21])
def test_a_point_of_a_sweep_is_the_run_on_its_own(study, step):
    common = f"{SMALL} simulation.step_days={step}"
    swept = study(f"{common} csa.mpor_days=5,10 csa.mta=0,5e4 csa.flows=both_pay,we_pay seed=3,4")
    for flows in ("both_pay", "we_pay"):
        alone = study(f"{common} csa.mpor_days=5 csa.flows={flows} seed=4")
        point = swept.sel(csa_mpor_days=5, csa_mta=0, csa_flows=flows, seed=4, time=alone.time)
        for name in ("exposure", "epe", "pfe", "es", "cva", "eepe", "dva"):
            np.testing.assert_array_equal(point[name], alone[name])


def test_points_that_differ_in_paths_dates_and_netting_sets_are_padded(study, write):
    other = write("other.csv", "type,notional,end,netting_set\nzero_bond,100,1Y,bank")
    found = study(f"simulation.paths=40,100 simulation.step_days=63,50 portfolio.file=null,{other} risk.levels=[0.9]")
    assert found.netting_set.values.tolist() == ["bank", "default"]
    point = found.sel(simulation_paths=40, simulation_step_days=50, portfolio_file=str(other)).load()
    assert point.exposure.sel(netting_set="default").isnull().all()
    bank = point.exposure.sel(netting_set="bank").dropna("time", how="all").dropna("scenario")
    assert bank.shape == (40, 8)
    np.testing.assert_allclose(bank.time * 252, [0, 50, 100, 150, 200, 250, 252, 262])
    assert point.epe.sel(netting_set="bank").count() == 8


def test_groups_lists_and_ranges_can_be_swept(study):
    found = study(
        f"{SMALL} csa=none,bilateral,one_way csa.threshold=2e5 risk.levels=[0.9],[0.9,0.99] output.cubes=value"
    ).load()
    assert found.sizes["simulation"] == 1
    assert found.pfe.sel(risk_levels="[0.9]", level=0.99).isnull().all()
    found = found.isel(risk_levels=0, simulation=0)
    np.testing.assert_allclose(found.epe.sel(csa="none"), np.maximum(found.value, 0).astype(float).mean("scenario"))
    np.testing.assert_array_equal(found.ene.sel(csa="one_way") >= found.ene.sel(csa="none"), True)
    assert not found.collateral_posted.sel(csa="one_way").any()
    ranged = study(f"{SMALL} correlation.beta=range(0.1,0.4,0.1) simulation.step_days=252")
    assert ranged.correlation_beta.values.tolist() == [0.1, 0.2, 0.3]


def test_many_points_are_cut_into_groups_without_changing_any(study):
    many = study("simulation.paths=64 csa.threshold=range(0,120) output.cubes=none").load()
    few = study("simulation.paths=64 csa.threshold=0,77,119 output.cubes=none").load()
    xr.testing.assert_equal(many.sel(csa_threshold=[0, 77, 119]), few)


@pytest.mark.parametrize(
    ("step", "terms"), [(1, "csa.mta=1e3 csa.flows=they_pay"), (50, "csa.flows=none_pay model.alpha=0.9")]
)
def test_a_netting_set_depends_neither_on_the_others_nor_on_the_order_of_rows(study, write, step, terms):
    header, *rows = (line.strip() for line in BOOK.strip().splitlines())
    books = {"all": rows, "reversed": rows[::-1], "south": rows[3:]}
    common = f"{SMALL} model.horizon=2Y simulation.step_days={step} valuation.training_paths=512 {terms}"
    every, backwards, south = (
        study(f"{common} portfolio.file={write(name + '.csv', chr(10).join([header, *book]))}", squeeze=False).load()
        for name, book in books.items()
    )
    xr.testing.assert_equal(every, backwards)
    for name in ("value", "cashflow", "exposure", "pfe", "cva", "eepe", "dva", "mean_collateral"):
        xr.testing.assert_equal(every[name].sel(south[name].indexes), south[name])


def test_monthly_and_daily_runs_agree_on_their_shared_dates(study):
    found = study("simulation.paths=2000 simulation.step_days=1,21 csa.mta=0,5e4 output.cubes=none").load()
    daily, monthly = (found.sel(simulation_step_days=step).isel(time=slice(None, None, 21)) for step in (1, 21))
    # They follow the same Brownian paths, so they differ by far less than the Monte Carlo error.
    assert (abs(daily.epe - monthly.epe) <= 0.5 * daily.epe_stderr + 1e-6).all()


def test_trades_shares_add_up_and_netting_is_a_benefit(study, write):
    found = study(
        f"{SMALL} portfolio.file={write('book.csv', BOOK)} risk.by_trade=true valuation.training_paths=512 "
        "csa=none,bilateral csa.mta=0,2e4 csa.flows=both_pay,we_pay csa.independent_amount=0,1e3 output.cubes=value"
    ).load()
    shares = found[["trade_epe", "trade_cva"]].groupby("trade_netting_set").sum(skipna=False)
    shares = shares.rename(trade_netting_set="netting_set")
    np.testing.assert_allclose(shares.trade_epe.transpose(*found.epe.dims), found.epe, rtol=1e-4, atol=0.1)
    np.testing.assert_allclose(shares.trade_cva.transpose(*found.cva.dims), found.cva, rtol=1e-4)
    plain = found.sel(csa="none", csa_mta=0, csa_flows="both_pay", csa_independent_amount=0).dropna(
        "time", subset=["epe"]
    )
    np.testing.assert_allclose(plain.gross_epe - plain.netting_benefit, plain.epe, atol=1e-6)
    assert (plain.netting_benefit >= -0.1).all()
    assert (plain.netting_benefit.max("time") > 1e4).all()
    assert plain.trade_cva.sel(trade="d") < 0 < plain.trade_cva.sel(trade="f")


def test_simulated_rates_start_on_the_curve_and_reprice_bonds(study):
    found = (
        study("simulation.paths=4000 output.rates=[1Y,5Y] simulation.step_days=252 csa=none").isel(simulation=0).load()
    )
    np.testing.assert_allclose(found.rate.isel(time=0, scenario=0), [0.0082, 0.0113], rtol=1e-6)
    bond = (found.discount / (1 + 5 * found.rate.sel(rate_tenor="5Y"))).sel(time=3.0).astype(float)
    assert bond.mean() == pytest.approx(1 / (1 + 8 * 0.0155), abs=4 * bond.std().item() / 4000**0.5)


def test_exploded_paths_are_counted_and_reported(study, write, caplog):
    trades = write("long.csv", "type,notional,end,rate,side\nswap,1e6,20Y,par,payer")
    found = study(f"{SMALL} portfolio.file={trades} volatility.level=0.1,1 simulation.step_days=252").load()
    assert found.exploded_paths[0] == 0 < found.exploded_paths[1]
    assert np.isfinite(found.epe).all()
    assert "exploded" in caplog.text


def test_uneven_tenor_dates_reprice_the_curve(study):
    found = study(
        "simulation.paths=4000 model.dates=[1M,6M,1Y,2Y] model.tenor=1Y simulation.step_days=21 csa=none"
    ).load()
    np.testing.assert_allclose(found.tenor_time[0], [0, 1 / 12, 0.5, 1, 2, 3])
    discount = found.discount[0].astype(float)
    errors = discount.mean("scenario") - default_curve().discount(found.time.values)
    assert (abs(errors) <= 4 * discount.std("scenario") / 4000**0.5 + 1e-7).all()
