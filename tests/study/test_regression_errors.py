"""What the training paths leave in a value is small, and is in the error bars."""

import numpy as np
import xarray as xr

COLUMNS = "netting_set,type,notional,start,end,frequency,rate,side"
BOOK = f"""{COLUMNS}
european,swaption,1e8,3Y,6Y,1Y,6%,payer
bermudan,bermudan,1e8,1Y,4Y,1Y,4%,payer
sticky,sticky_cap,1e8,6M,2Y,6M,2%,
closed,swaption,1e8,1Y,3Y,1Y,par,payer
closed,swaption,-1e8,1Y,3Y,1Y,par,payer
swap,swap,1e8,0,2Y,1Y,par,payer"""


def test_the_stated_errors_are_the_spread_over_seeds(study, write):
    found = study(
        f"portfolio.file={write('book.csv', BOOK)} csa=none seed=range(1,13) simulation.paths=32 "
        "simulation.step_days=63 output.cubes=none correlation.reduction=each_period"
    ).load()
    today = found.isel(time=0).sel(netting_set=["european", "bermudan", "sticky"])
    ratios = today.epe.std("seed", ddof=1) / np.sqrt((today.epe_stderr**2).mean("seed"))
    assert 0.5 < ratios.min() < ratios.max() < 1.6  # 99% of samples of twelve
    # A plain Monte Carlo price is 6,744 (192).
    european = today.sel(netting_set="european")
    assert european.epe.std("seed") < 0.08 * 6744
    assert abs(european.epe.mean("seed") - 6744) < 2 * np.hypot(192, european.epe_stderr.mean("seed"))
    np.testing.assert_allclose(today.pfe_stderr.isel(level=0), today.epe_stderr, rtol=1e-6)
    assert not found.value_stderr.sel(netting_set=["closed", "swap"]).any()


def test_many_outer_paths_do_not_hide_few_training_paths(launch, study, write):
    book = write("book.csv", f"{COLUMNS}\nset,bermudan,1e8,6M,2Y,6M,1%,payer")
    common = f"portfolio.file={book} simulation.step_days=63 valuation.training_paths=256"
    found = study(
        f"{common} csa=none simulation.paths=16384 simulation.sampler=sobol seed=range(1,13) output.cubes=none"
    )
    assert 0.5 < found.cva.values.std(ddof=1) / np.sqrt((found.cva_stderr.values**2).mean()) < 1.6
    source = launch(f"{common} simulation.paths=64 csa=none")
    xr.testing.assert_equal(study(f"task=margin source={source}").load(), study(f"{common} simulation.paths=64").load())


def test_collateral_does_not_hide_the_errors_of_a_hedged_option(study, write):
    book = write("book.csv", f"{COLUMNS}\nset,bermudan,1e8,6M,2Y,6M,par,payer\nset,swap,5e7,6M,2Y,6M,par,receiver")
    found = study(
        f"portfolio.file={book} seed=range(1,13) simulation.paths=4096 simulation.step_days=10 "
        "valuation.training_paths=512 output.cubes=none"
    ).isel(time=[1, 2, 4, 10])
    ratios = found.epe.std("seed", ddof=1) / np.sqrt((found.epe_stderr**2).mean("seed"))
    assert 1 / 3 < ratios.min() < ratios.max() < 1.6
