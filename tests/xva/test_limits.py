import numpy as np
import pytest

import gridlmm
from gridlmm import report

BOOK = """type,notional,end,rate,side,netting_set,counterparty
swap,1e8,2Y,par,payer,north,Alder
swap,1e8,1Y,par,payer,south,Alder
swap,1e8,2Y,par,receiver,west,Birch"""
LIMITS = "name,tenor,limit\nAlder,6M,900k\nAlder,1Y,2m\nAlder,,400k\nsouth,,1e5"
KEYS = "simulation.paths=500 model.alpha=0"


def test_usage_is_the_highest_daily_ratio_whatever_is_reported(launch, study, write):
    keys = f"{KEYS} portfolio.file={write('book.csv', BOOK)}"
    limits, source = f"risk.limit_file={write('limits.csv', LIMITS)} risk.limit=5e5", launch(keys)
    daily, times = gridlmm.open_study(source), gridlmm.open_study(source).time.values
    ratios = (
        daily.counterparty_pfe
        / np.array([np.select([times <= 0.5, times <= 1], [9e5, 2e6], 4e5), 5e5 + 0 * times])[:, None]
    )
    for found in (study(f"task=margin source={source} {limits}"), study(f"{keys} {limits} simulation.step_days=63")):
        np.testing.assert_allclose(found.counterparty_limit_usage, ratios.max("time"), rtol=1e-3)
        np.testing.assert_allclose(found.counterparty_limit_usage_time, ratios.idxmax("time"))
        np.testing.assert_allclose(found.limit_usage[1], daily.peak_pfe[1] / 1e5, rtol=1e-3)
        assert found.limit_usage[[0, 2]].isnull().all()


def test_the_verdict_follows_the_tenors(launch, write):
    limits = write("limits.csv", "tenor,limit\n6M,4.5e5\n5Y,1e7")
    store = launch(f"{KEYS} csa.threshold=0,5e5 risk.limit_file={limits}")
    assert report.summary_table(gridlmm.open_study(store)).limit.tolist() == ["under, least collateral", "over"]
    assert (
        "Under every limit of risk.limit_file on PFE 99%: 1 of 2 points."
        in gridlmm.run(["task=report", f"source={store}"]).read_text()
    )


@pytest.mark.slow
def test_the_cheapest_point_is_not_the_one_with_least_collateral(launch, tmp_path):
    store = launch(f"{KEYS} csa.threshold=0,3e5,inf risk.limit=1e6 funding.borrow_spread=0.01 capital.cost=0.1")
    assert report.summary_table(gridlmm.open_study(store)).limit.tolist() == [
        "under",
        "under, least collateral",
        "over",
    ]
    page = gridlmm.run(["task=report", f"source={store}", "risk.objective=xva"]).read_text()
    assert "Least XVA: csa.threshold=0," in page
    assert "<h2>XVA</h2>" in page


@pytest.mark.parametrize(
    ("key", "text", "words"),
    [
        ("risk.limit_file", "name,limit\ndefualt,1e6", "the book has default"),
        ("risk.limit_file", "tenor,limit\n1Y,1e6\n12M,2e6", "stand once"),
        ("risk.limit_file", "tenor,limit\n1Y,-1", "0 or more"),
        ("risk.limit_file", "tenor,limit (USD)\n1Y,1e6", "USD is not a currency of the study"),
        ("capital.file", "name,cva_risk_weight\ndefault,5", "not a weight"),
        ("capital.file", "name,risk_weight,rating\ndefault,1,AA", r"'rating' is unknown\.$"),
        ("stress.file", "maturity,shift\n1Y,1", "unit of a shift"),
        ("stress.file", "maturity,shift\n1Y,10bp\n12M,20bp", "stand once"),
        ("stress.file", "maturity,shift,currency\n1Y,10bp,USD", "no shifts for"),
    ],
)
def test_bad_files_are_refused(launch, write, key, text, words):
    with pytest.raises(gridlmm.InputError, match=words):
        launch(f"{key}={write('file.csv', text)}")


def test_a_cva_weight_without_its_percent_sign_is_refused_as_a_key_too(launch):
    with pytest.raises(gridlmm.InputError, match=r"capital\.cva_risk_weight"):
        launch("capital.cva_risk_weight=0.5")
