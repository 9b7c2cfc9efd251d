import hashlib

import numpy as np
import pytest
import xarray as xr

import gridlmm

SMALL = "simulation.paths=500"
BOOK = "type,notional,end,rate,side,netting_set\nswap,1e8,1Y,par,payer,north\nswap,1e8,1Y,par,payer,south"


def test_payments_cause_spikes_unless_nobody_pays(study):
    found = study("simulation.paths=2000 csa.flows=both_pay,none_pay output.cubes=none").load()
    spikes = found.epe.isel(time=slice(252, 262)).mean("time") / found.epe.isel(time=slice(240, 250)).mean("time")
    assert spikes[0] > 1.5
    assert 0.8 < spikes[1] < 1.05
    assert found.epe.count("time").values.tolist() == [767, 767]
    assert found.epe[1, 760] > 0 == found.epe[1, -1]


def test_a_threshold_trades_exposure_for_fewer_calls(study):
    found = study(f"{SMALL} csa.mta=0,5e4,2e5 output.cubes=none").load()
    assert found.margin_calls[0, -1] == pytest.approx(757, abs=1)
    assert (found.margin_calls.isel(time=-1).diff("csa_mta") < 0).all()
    assert (found.cva.diff("csa_mta") > 0).all()


def test_calls_are_not_guessed_from_coarse_dates(study):
    found = study(f"{SMALL} csa.threshold=1e5 csa.count_calls=true simulation.step_days=1,63 risk.totals=reported")
    assert found.margin_calls[1, -1].values == pytest.approx(found.margin_calls[0, -1].values, rel=0.01)
    exact, reported = study(f"{SMALL} csa.threshold=1e5 simulation.step_days=63").margin_calls, "risk.totals=reported"
    np.testing.assert_array_equal(exact, found.margin_calls[1].sel(time=exact.time))
    assert study(f"{SMALL} csa.threshold=1e5 simulation.step_days=63 {reported}").margin_calls.isnull().all()


@pytest.mark.parametrize("step", [1, 21])
def test_dynamic_initial_margin_is_exceeded_once_in_a_hundred(study, step):
    found = study(
        f"simulation.paths=20000 csa.initial_margin=none,dynamic csa.flows=none_pay simulation.step_days={step} "
        "output.cubes=none"
    ).load()
    without, margined = (found.sel(csa_initial_margin=kind) for kind in ("none", "dynamic"))
    assert margined.im_exceedance.sel(time=slice(0.1, 2.7)).mean() == pytest.approx(0.01, abs=0.001)
    assert margined.cva < 0.03 * without.cva
    # About 2.3 standard deviations of the move whose positive part is EPE, and more for the rates' skew.
    ratio = (margined.initial_margin / without.epe).sel(time=1.5) * 0.3989
    assert 2.3 < ratio < 2.8


def test_initial_margin_is_conditional_on_the_path(study):
    found = study("simulation.paths=20000 csa.initial_margin=dynamic csa.flows=none_pay").isel(simulation=0)
    value, exposure = found.value.isel(time=360).values, found.exposure.isel(time=slice(370, 375)).values
    low, high = (np.mean(exposure[half] > 0) for half in (value < np.median(value), value > np.median(value)))
    assert (low, high) == pytest.approx((0.01, 0.01), abs=0.004)


def test_the_emir_preset(study):
    found = study(f"{SMALL} csa=emir,bilateral csa.mta=5e5 output.cubes=none").load()
    np.testing.assert_array_equal(found.epe[0], found.epe[1])
    assert study(f"{SMALL} csa=emir csa.im_threshold=0 output.cubes=none").cva < 0.7 * found.cva[0]


def test_terms_by_netting_set_and_empty_cells_follow_the_sweep(study, write):
    terms = write("csa.csv", "Netting Set;Threshold;MTA;Own threshold\nnorth;;1000;inf\nsouth;20000;;")
    common = f"{SMALL} portfolio.file={write('book.csv', BOOK)}"
    found = study(f"{common} csa.file={terms} csa.threshold=0,1e4").load()
    value = found.value.isel(simulation=0, netting_set=0)
    for threshold in (0, 1e4):
        north, south = found.exposure.sel(csa_threshold=threshold)
        np.testing.assert_array_equal(
            north, gridlmm.exposure(value, threshold=threshold, mta=1e3, own_threshold=np.inf)
        )
        np.testing.assert_array_equal(south, gridlmm.exposure(value, threshold=2e4))


def test_all_bad_rows_of_a_csa_file_are_named(launch, write):
    terms = write("csa.csv", "netting_set,threshold,flow_days\nnorth,-5,\nsouth,,20\neast,0,")
    with pytest.raises(gridlmm.InputError) as raised:
        launch(f"portfolio.file={write('book.csv', BOOK)} csa.file={terms}")
    for fault in ("row 2 (north): threshold=-5", "row 3 (south): flow_days"):
        assert fault in str(raised.value)
    misspelt = write("misspelt.csv", "netting_set,threshold\nnorth,5\nsuoth,0")
    with pytest.raises(gridlmm.InputError, match=r"row 3: no trade is in the netting set suoth\. The book has south"):
        launch(f"portfolio.file={write('book.csv', BOOK)} csa.file={misspelt}")


def test_credit_spreads_and_hazard_rates_agree(study, write):
    common = f"{SMALL} csa=none output.cubes=none"
    flat = study(f"{common} credit.hazard=0.02 credit.own_hazard=0.05 credit.own_recovery=0.76").load()
    spreads = write("spreads.csv", "maturity,spread\n1Y,120bp\n2Y,120bp")
    quoted = study(
        f"{common} credit.quote=basel credit.file={spreads} credit.own_file={spreads} credit.own_recovery=0.76"
    ).load()
    assert (quoted.cva, quoted.dva) == pytest.approx((flat.cva.item(), flat.dva.item()), rel=1e-12)
    with pytest.raises(gridlmm.InputError, match="at 2 years implies a negative probability"):
        study(f"credit.file={write('bad.csv', 'maturity,spread' + chr(10) + '1Y,5%' + chr(10) + '2Y,1%')}")


def test_a_zero_bonds_cva_is_its_price_times_the_expected_loss(study, write):
    bond = write("bond.csv", "type,notional,end\nzero_bond,1e6,3Y")
    found = study(f"portfolio.file={bond} simulation.paths=4000 csa=none credit.hazard=0.05 output.cubes=none").load()
    # The trapezoid rule gives the last day half its weight, because the bond has been paid by its end.
    expected = 974_849 * 0.6 * (1 - np.exp(-0.05 * (3 - 0.5 / 252)))
    assert found.cva == pytest.approx(expected, abs=4 * found.cva_stderr.item())


def fingerprint(path):
    return {file: hashlib.sha256(file.read_bytes()).digest() for file in path.rglob("*") if file.is_file()}


@pytest.mark.parametrize(
    ("simulation", "terms"),
    [
        ("seed=1,2 csa=none", "csa.mta=0,1e4 csa.flows=both_pay,we_pay credit.hazard=0.03"),
        ("simulation.sampler=sobol market.calendar=Norway", "csa=emir csa.im_threshold=0 risk.levels=[0.9]"),
        ("simulation.step_days=21,30", "csa.mpor_days=5,7 csa.flows=none_pay"),
    ],
)
def test_new_terms_on_a_stored_study_give_what_a_fresh_run_would(launch, study, write, simulation, terms):
    common = f"{SMALL} portfolio.file={write('book.csv', BOOK)}"
    source = launch(f"{common} {simulation} output.cubes=value")
    before = fingerprint(source)
    again = study(f"task=margin source={source} {terms}").load()
    kept = " ".join(key for key in simulation.split() if not key.startswith("csa"))
    xr.testing.assert_equal(again, study(f"{common} {kept} {terms}").load())
    assert fingerprint(source) == before


@pytest.mark.parametrize(
    ("source", "terms", "message"),
    [
        ("simulation.step_days=21 risk.totals=reported", "csa.mpor_days=5", "cannot represent their margin period"),
        ("output.cubes=none", "", "holds no values"),
        ("", "model.factors=2", "cannot change model.factors"),
        ("", "seed=1,2", "cannot change seed"),
    ],
)
def test_what_a_stored_study_cannot_answer_is_refused(launch, source, terms, message):
    path = launch(f"simulation.paths=32 {source}")
    with pytest.raises(gridlmm.InputError, match=message):
        launch(f"task=margin source={path} {terms}")


def test_paths_on_which_an_option_has_lapsed_do_not_dilute_initial_margin(study, write):
    trades = write("swaption.csv", "type,notional,start,end,rate,side\nswaption,1e8,1Y,3Y,1.2%,payer")
    found = study(
        f"portfolio.file={trades} csa.initial_margin=dynamic csa.flows=none_pay simulation.paths=20000 "
        "simulation.step_days=42"
    ).isel(simulation=0, time=slice(7, 15))
    live = found.value.values != 0
    assert 0.05 < live.mean() < 0.2
    assert (found.exposure.values[live] > 0).mean() == pytest.approx(0.01, abs=0.005)
