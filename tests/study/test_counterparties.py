"""Credit curves by name, and totals over a counterparty's netting sets."""

import numpy as np
import pytest
import xarray as xr

import gridlmm

FEW = "simulation.paths=600 simulation.step_days=21"
BOOK = """type,notional,end,rate,side,netting_set,counterparty
swap,1e8,2Y,par,payer,Alder 1,Alder
swap,1e8,1Y,par,receiver,Alder 2,Alder
swap,5e7,1Y,par,receiver,Alder 2,
swap,1e8,1Y,3%,receiver,,Corp B"""


@pytest.fixture
def book(write):
    return f"portfolio.file={write('book.csv', BOOK)}"


@pytest.mark.parametrize(
    "keys", ["csa.mta=0,1e5", "csa=none,one_way simulation.sampler=antithetic risk.totals=reported"]
)
def test_pfe_is_that_of_the_summed_exposure(study, book, keys):
    found = study(f"{book} {FEW} {keys} simulation.chunk=256").load()
    assert found.netting_set_counterparty.values.tolist() == ["Alder", "Alder", "Corp B"]
    sets, total = found.sel(netting_set=["Alder 1", "Alder 2"]), found.sel(counterparty="Alder")
    expected = gridlmm.profiles(sets.exposure.sum("netting_set", skipna=False))
    np.testing.assert_array_equal(total.counterparty_pfe, expected.pfe)
    np.testing.assert_allclose(total.counterparty_es, expected.es, rtol=1e-9)
    np.testing.assert_allclose(total.counterparty_epe, expected.epe, rtol=1e-6)
    for name in ("cva", "dva", "eepe", "ead"):
        np.testing.assert_allclose(total[f"counterparty_{name}"], sets[name].sum("netting_set"), rtol=1e-12)
    assert (total.counterparty_cva_stderr < sets.cva_stderr.sum("netting_set")).all()
    for name in ("pfe", "peak_pfe", "peak_pfe_stderr", "cva_stderr"):
        lone = found.sel(netting_set="Corp B", counterparty="Corp B")
        np.testing.assert_array_equal(lone[f"counterparty_{name}"], lone[name])


def test_its_peak_is_that_of_every_day_however_the_work_is_cut(launch, study, book, monkeypatch):
    source = launch(f"{book} {FEW} csa.threshold=0,1e4")
    found = gridlmm.open_study(source).load()
    values = found.valuation_value.isel(simulation=0, netting_set=[0, 1]).rename(valuation_time="time")
    daily = gridlmm.profiles(gridlmm.exposure(values).sum("netting_set"))
    np.testing.assert_array_equal(found.counterparty_peak_pfe[0, 0], daily.pfe.max("time"))
    monkeypatch.setattr("gridlmm.study.planning.groups._MOST_GROUP_BYTES", 10**5)
    xr.testing.assert_equal(study(f"task=margin source={source} csa.threshold=0,1e4").load(), found)


def test_a_limit_is_on_the_counterparty(launch, write):
    rows = "type,notional,end,netting_set,cpty\nzero_bond,100,1Y,one,Alder\nzero_bond,100,1Y,two,Alder"
    source = launch(f"portfolio.file={write('bonds.csv', rows)} {FEW} csa=none risk.limit=150")
    page = gridlmm.run(["task=report", f"source={source}"]).read_text()
    assert "worst counterparty has a peak PFE 99% of 200, over the limit of 150" in page


def test_a_netting_set_has_one_counterparty(launch, write):
    with pytest.raises(gridlmm.InputError, match="Alder 2 cannot be Birch's"):
        launch(f"portfolio.file={write('book.csv', BOOK.replace('Alder 2,' + chr(10), 'Alder 2,Birch' + chr(10)))}")


def test_a_sets_own_spreads_come_before_its_counterpartys_and_a_name_has_its_recovery(study, book, write, caplog):
    rows = "name,maturity,spread,recovery\n,5Y,50bp,\nAlder,5Y,200bp,20%\nAlder 2,5Y,300bp,\nBirch,5Y,1%,"
    common = f"{book} {FEW} csa=none output.cubes=none credit.quote=basel"
    found = study(f"{common} credit.file={write('cds.csv', rows)}").cva.values
    assert "no netting set uses the spreads of Birch" in caplog.text
    assert "has no rows for Corp B" in caplog.text
    for place, (spread, recovery) in enumerate([(0.02, 0.2), (0.03, 0.4), (0.005, 0.4)]):
        flat = study(f"{common} credit.hazard={spread / (1 - recovery)} credit.recovery={recovery}")
        assert found[place] == pytest.approx(flat.cva.values[place], rel=1e-12)


@pytest.mark.parametrize(
    ("name", "near"),
    [("CORP B", True), ("Corp-B", True), ("Crop B", True), ("Corp B plc", True), ("alder", True), ("Corp C", False)],
)
def test_a_near_miss_is_refused_and_another_name_is_listed(book, write, caplog, name, near):
    spreads = write("cds.csv", f"netting_set,maturity,spread\n,5Y,50bp\n{name},5Y,500bp")
    arguments = [book, f"credit.file={spreads}", "dry_run=true"]
    if near:
        with pytest.raises(gridlmm.InputError, match=f"has spreads for {name}, and the book has"):
            gridlmm.run(arguments)
    else:
        gridlmm.run(arguments)
        assert f"no netting set uses the spreads of {name}" in caplog.text


def test_par_spreads_are_bootstrapped(study, write):
    spreads = write("cds.csv", "maturity,cds spread (bp)\n1Y,100\n3Y,250\n5Y,400\n7Y,470\n10Y,520")
    bond = write("bond.csv", "type,notional,end\nzero_bond,1e8,10Y")
    found = study(
        f"market.curve={write('flat.csv', 'maturity,continuous' + chr(10) + '1Y,4%' + chr(10) + '30Y,4%')} csa=none "
        f"portfolio.file={bond} credit.file={spreads} "
        "volatility.level=0.0001 simulation.paths=32 credit.quote=cds,basel output.cubes=none"
    )
    # QuantLib's bootstrap gives the first.
    np.testing.assert_allclose(found.cva, [25.43e6, 0.6e8 * np.exp(-0.4) * -np.expm1(-0.52 / 0.6)], rtol=5e-4)
