import numpy as np
import pytest
import xarray as xr

import gridlmm

BOOK = """
    id,type,notional,start,end,rate,side,spread,netting_set
    hedge,swap,5e5,0,2Y,par,receiver,,callable
    option,bermudan,1e6,6M,2Y,par,payer,,callable
    sticky,sticky_cap,-1e6,0,18M,0.007,,0.0005,caps
    floor,floor,1e6,0,1Y,0.008,,,caps
"""
COARSE = "simulation.step_days=42 valuation.training_paths=4096"


def test_nested_and_regression_studies_agree_path_by_path(study, write, caplog):
    caplog.set_level("INFO", "gridlmm")
    found = study(
        f"portfolio.file={write('book.csv', BOOK)} valuation.method=auto,regression,nested simulation.paths=200 "
        f"valuation.inner_paths=1024 {COARSE}"
    ).load()
    assert "inner paths" in caplog.text
    auto, regression, nested = found.value
    for other in (regression, nested):
        assert ((other - auto).std(["scenario", "time"]) < 0.03 * auto.std(["scenario", "time"])).all()
    np.testing.assert_allclose(found.cashflow[2], found.cashflow[0], atol=1e-3)
    assert found.epe_inner_bias.notnull().all("time").values.tolist() == [[False] * 2, [False] * 2, [True] * 2]


def test_a_nested_study_does_not_depend_on_how_it_is_cut(study, write):
    common = f"portfolio.file={write('book.csv', BOOK)} valuation.method=nested valuation.inner_paths=32 {COARSE}"
    one, other = (
        study(f"{common} simulation.paths=300 csa=emir csa.mta=0 csa.im_threshold=0 simulation.chunk={c}").load()
        for c in (64, 1000)
    )
    xr.testing.assert_equal(one, other)


def test_the_bias_from_inner_noise_is_estimated_and_reported(study, write, caplog):
    cap = write("cap.csv", "type,notional,end,rate\ncap,1e8,3Y,0.012")
    common = f"portfolio.file={cap} simulation.paths=4000 simulation.step_days=126 output.cubes=none"
    exact = study(common).load()
    assert "Inner noise" not in caplog.text
    noisy = study(f"{common} valuation.method=nested valuation.inner_paths=8").load()
    assert "Inner noise biases EPE" in caplog.text
    assert noisy.epe_inner_bias.sum() == pytest.approx((noisy.epe - exact.epe).sum(), rel=0.5)


def test_the_audit_compares_stored_values_with_nested_ones(study, write):
    found = study(f"portfolio.file={write('book.csv', BOOK)} simulation.paths=200 valuation.audit=40 {COARSE}")
    found = found.isel(simulation=0).load()
    stored = found.value.sel(scenario=found.audit_scenario.astype(int), time=found.audit_time)
    np.testing.assert_allclose(found.audit_value, stored, rtol=1e-6, atol=1e-3)
    errors = (found.audit_value - found.audit_nested).std("audit_node")
    assert ((errors > 0) & (errors < 0.02 * np.sqrt((stored**2).mean("audit_node")))).all()


def test_analytic_takes_europeans_and_refuses_what_has_no_formula(study, write):
    european = write("one.csv", "type,notional,start,end,rate,side\nswaption,1e6,1Y,3Y,par,payer")
    found = study(f"portfolio.file={european} valuation.method=analytic,auto simulation.paths=100 {COARSE}").load()
    assert abs(found.value[0] - found.value[1]).max() < 0.02 * found.value.std()
    with pytest.raises(gridlmm.InputError, match=r"no formula for trade\(s\) option, sticky"):
        study(f"portfolio.file={write('book.csv', BOOK)} valuation.method=analytic")
