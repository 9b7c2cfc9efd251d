"""Stated 95% intervals hold the truth about 95% of the time."""

import numpy as np
import pytest

import gridlmm

pytestmark = pytest.mark.slow

SEEDS = 150
# A share of 95% over 150 seeds has a standard deviation of 1.8%.
LOWEST, HIGHEST = 0.88, 0.995


def coverage(estimate, stderr, truth):
    return float((abs(estimate - truth) <= 1.96 * stderr).mean())


@pytest.mark.parametrize("sampler", ["pseudo", "antithetic", "sobol"])
def test_exposure_intervals(study, write, sampler):
    trades = write("swap.csv", "type,notional,end,rate,side\nswap,1e8,1Y,par,payer")
    common = (
        f"portfolio.file={trades} simulation.step_days=63 csa.threshold=2e4,inf risk.levels=[0.95] output.cubes=none"
    )
    truth = study(f"{common} simulation.paths=2000000 seed=0").isel(time=[1, 2, 3]).load()
    found = study(f"{common} simulation.paths=4096 simulation.sampler={sampler} seed=range(1,{SEEDS + 1})")
    found = found.isel(time=[1, 2, 3]).load()
    for name in ("epe", "pfe", "es", "cva"):
        assert LOWEST < coverage(found[name], found[f"{name}_stderr"], truth[name]) < HIGHEST, name
    points = {"csa_threshold": np.inf}, {"csa_threshold": 2e4}
    paired, exact = gridlmm.difference(found, *points), gridlmm.difference(truth, *points)
    for name in ("epe", "cva"):
        assert LOWEST < coverage(paired[name], paired[f"{name}_stderr"], exact[name]) < HIGHEST, name


def test_price_intervals_and_the_gain_from_each_sampler(study, write):
    trades = write("trades.csv", "type,notional,end,rate\ncap,1e6,2Y,0.008\nzero_bond,1e6,2Y,")
    found = study(
        f"task=price portfolio.file={trades} simulation.paths=2048 simulation.step_days=63 "
        f"simulation.sampler=pseudo,antithetic,sobol seed=range({SEEDS})"
    ).load()
    for sampler in found.simulation_sampler.values:
        each = found.sel(simulation_sampler=sampler)
        assert LOWEST < coverage(each.price, each.price_stderr, each.price_analytic) < HIGHEST, sampler
    spread = found.price.std("seed")
    assert (spread[1] < 0.9 * spread[0]).all()
    assert (spread[2] < 0.5 * spread[0]).all()
