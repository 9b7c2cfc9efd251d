import warnings

import numpy as np
import pytest
import xarray as xr
import yaml

import gridlmm

# From an independent NumPy model on 2,000,000 paths: EPE, its standard error, discounted EPE, ENE, PFE and ES at 99%
REFERENCE = {
    0.25: (97_738, 106, 97_466, 165_382, 778_621, 932_883),
    1.0: (213_081, 202, 211_145, 181_002, 1_541_780, 1_889_578),
    1.5: (259_470, 217, 256_032, 134_019, 1_740_013, 2_149_570),
    2.5: (123_769, 115, 120_523, 57_358, 908_458, 1_161_399),
}
SMALL = "simulation.paths=1000"


def test_matches_the_reference_table(study):
    found = (
        study("csa=none correlation.reduction=each_period simulation.paths=200000 output.cubes=none")
        .sel(level=0.99, time=list(REFERENCE))
        .load()
    )
    epe, epe_stderr, discounted, ene, pfe, es = np.array(list(REFERENCE.values())).T
    combined = np.hypot(found.epe_stderr.values, epe_stderr)
    # Negative exposure is bounded, so it varies less than positive; theirs has a tenth of our variance.
    for name, expected, stderr in [
        ("epe", epe, combined),
        ("discounted_epe", discounted, combined),
        ("ene", ene, combined),
        ("pfe", pfe, found.pfe_stderr.values * 1.1**0.5),
        ("es", es, found.es_stderr.values * 1.1**0.5),
    ]:
        assert (abs(found[name].values - expected) < 4 * stderr).all(), name


@pytest.mark.parametrize("measure", ["spot", "terminal"])
def test_the_stored_cubes_obey_the_martingale_identity_on_every_date(study, measure):
    found = study(f"model.measure={measure}")
    value, cashflow, discount = (found[name].values[0].astype(float) for name in ("value", "cashflow", "discount"))
    gains = value * discount + np.cumsum(cashflow * discount, axis=1)
    assert (abs(gains.mean(axis=0)) <= 4 * gains.std(axis=0) / 100 + 1e-6).all()
    assert discount[:, 756].mean() == pytest.approx(0.974849, abs=4 * discount[:, 756].std() / 100 + 1e-6)


def test_the_store_is_as_the_contract_says(launch):
    path = launch(f"{SMALL} csa.threshold=0,5e5,inf model.factors=1,4 seed=0,2")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        store = xr.open_zarr(path).load()
    assert {entry.name for entry in path.iterdir()} == {"zarr.json", *store.variables}
    assert store.value.dims == store.cashflow.dims == ("simulation", "netting_set", "scenario", "time")
    assert (store.exposure.shape, store.exposure.dtype) == ((12, 1, 1000, 767), np.float32)
    assert store.pfe.dims == ("parameter", "netting_set", "level", "time")
    assert store.csa_threshold.values.tolist() == [0] * 4 + [5e5] * 4 + [np.inf] * 4
    assert store.simulation_index.values.tolist() == [0, 1, 2, 3] * 3
    np.testing.assert_array_equal(store.time, np.arange(767) / 252)
    assert all({"long_name", "units"} <= variable.attrs.keys() for variable in store.data_vars.values())
    assert (store.format_version, store.complete, store.versions["gridlmm"]) == (2, True, gridlmm.__version__)
    assert yaml.safe_load(store.config)["csa"]["threshold"] == [0, 5e5, np.inf]


def test_every_figure_can_be_recomputed_from_the_store(study):
    terms = {"threshold": 2e5, "mta": 3e4, "own_mta": 1e4, "remargin_days": 3, "mpor_days": 7}
    keys = " ".join(f"csa.{name}={value}" for name, value in terms.items())
    found = study(f"simulation.paths=2500 {keys} credit.hazard=0.05 risk.levels=[0.5,0.975]").isel(simulation=0).load()
    exposure = gridlmm.exposure(found.value, **terms)
    np.testing.assert_array_equal(exposure, found.exposure)
    profiles = gridlmm.profiles(exposure, [0.5, 0.975])
    np.testing.assert_array_equal(profiles.pfe, found.pfe)
    np.testing.assert_array_equal(found.pfe[1], np.sort(exposure, axis=0)[2437])
    np.testing.assert_allclose(profiles.es, found.es, rtol=1e-12)
    exposure = exposure.values.astype(float)
    np.testing.assert_allclose(found.epe, exposure.mean(axis=0), rtol=1e-12)
    np.testing.assert_allclose(found.epe_stderr, exposure.std(axis=0, ddof=1) / 50, rtol=1e-9, atol=1e-12)
    discounted = exposure * found.discount.values
    np.testing.assert_allclose(found.discounted_epe, discounted.mean(axis=0), rtol=1e-12)
    losses = 0.6 * np.trapezoid(discounted, 1 - np.exp(-0.05 * found.time.values))
    assert (found.cva, found.cva_stderr) == pytest.approx((losses.mean(), losses.std(ddof=1) / 50), rel=1e-9)
    effective = np.maximum.accumulate(found.epe.values)
    np.testing.assert_array_equal(found.effective_ee, effective)
    assert (found.eepe, found.ead) == pytest.approx((effective[1:253].mean(), 1.4 * effective[1:253].mean()))
    np.testing.assert_array_equal(found.peak_pfe, found.pfe.max("time"))


@pytest.mark.parametrize("sampler", ["pseudo", "antithetic", "sobol"])
def test_no_result_depends_on_the_chunk(study, write, sampler):
    trades = write(
        "trades.csv",
        """
        type,notional,start,end,rate,side,limit
        swap,1e6,0,1Y,par,payer,
        floor,1e6,1M,10M,0.008,,
        bermudan,1e6,3M,1Y,par,receiver,
        flexi_cap,-1e6,0,1Y,0.006,,2
        """,
    )
    common = f"portfolio.file={trades} simulation.sampler={sampler} csa.mta=100 valuation.training_paths=512"
    whole, *cut = (study(f"{common} simulation.paths=1500 simulation.chunk={c}").load() for c in (5000, 30, 700))
    for other in cut:
        xr.testing.assert_equal(other, whole)
    first = study(f"{common} {SMALL}")
    for name in ("value", "cashflow", "discount", "exposure"):
        np.testing.assert_array_equal(first[name], whole[name].isel(scenario=slice(1000)))


def test_no_result_depends_on_the_number_of_workers(tmp_path):
    stores = [
        gridlmm.run([SMALL, f"cluster.workers={n}", "cluster.dashboard=127.0.0.1:0", f"output.path={tmp_path}/{n}"])
        for n in (1, 3)
    ]
    xr.testing.assert_equal(*(gridlmm.open_study(store).load() for store in stores))


def test_profiles_are_the_same_without_cubes(study):
    every, values, none = (study(f"{SMALL} output.cubes={cubes}").load() for cubes in ("all", "value", "none"))
    assert set(every) - set(values) == {"exposure"}
    assert set(values) - set(none) == {"value", "cashflow", "discount"}
    xr.testing.assert_equal(none, every[list(none)])


def test_a_missed_bracket_costs_a_second_pass_and_no_accuracy(study, monkeypatch):
    expected = study("simulation.paths=3000 simulation.chunk=256").load()
    monkeypatch.setattr("gridlmm.study.work.stages.CAUTION", 1e-6)
    xr.testing.assert_equal(study("simulation.paths=3000 simulation.chunk=256").load(), expected)


def test_one_path_has_no_standard_error(study):
    found = study("simulation.paths=1 csa=none").load()
    np.testing.assert_array_equal(found.pfe[0], found.exposure[0])
    assert found.epe_stderr.isnull().all()


def test_the_real_norwegian_sweep(launch, market_folder):
    path = launch(
        f"market.curve={market_folder}/norgesbank_govt_zerocoupon.csv market.quote=continuous volatility=historical "
        f"model.shift=0.01 csa.threshold=0,5e5,inf model.factors=1,4 seed=1,2 {SMALL}"
    )
    store = xr.open_zarr(path)
    assert (store.sizes["parameter"], store.sizes["simulation"], store.sizes["calibration"]) == (12, 4, 2)
    assert [len(digest) for digest in store.inputs.values()] == [64]
    assert (gridlmm.open_study(path).cva.diff("csa_threshold") > 0).all()
