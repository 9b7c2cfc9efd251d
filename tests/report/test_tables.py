"""The terminal's table, the exports and the limit, against the store as xarray reads it."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr

import gridlmm
from gridlmm.report import plot_sweep, summary_table
from gridlmm.report.summary import summarise
from gridlmm.store.folder import Folder
from gridlmm.store.reading import Reader
from tests.report.pages import NAMES

COARSE = "simulation.paths=256 simulation.step_days=21 output.cubes=none"


def terminal(store):
    return summarise(Reader(Folder.at(store)))


@pytest.fixture
def export(stores, tmp_path):
    def export(name, suffix, *overrides):
        return gridlmm.run(["task=report", f"source={stores(name)}", f"output.path={tmp_path}/t.{suffix}", *overrides])

    return export


@pytest.mark.parametrize(("suffix", "read"), [("csv", pd.read_csv), ("XLSX", pd.read_excel)])
def test_an_export_has_the_stores_figures(export, stores, opened, suffix, read):
    table, store = read(export("grid", suffix)), xr.open_zarr(stores("grid")).squeeze("netting_set")
    expected = {
        "csa.threshold": store.csa_threshold,
        "peak_epe": store.epe_high.max("time"),
        "peak_pfe_0.95": store.peak_pfe.sel(level=0.95),
        "cva_stderr": store.cva_stderr,
        "margin_calls": store.margin_calls.isel(time=-1),
    }
    for name, values in expected.items():
        np.testing.assert_allclose(table[name].astype(float), values, rtol=1e-14)
    pd.testing.assert_frame_equal(table, summary_table(opened("grid")), check_dtype=False)


def test_prices_and_fits_export_too(opened):
    prices, fitted = opened("prices"), opened("fitted")
    np.testing.assert_array_equal(summary_table(prices).price_upper, prices.price_upper.values.ravel())
    np.testing.assert_allclose(summary_table(fitted).market_volatility, [0.0040, 0.0044, 0.0047, 0.0045] * 2)
    assert summary_table(opened("unfitted")).factors.tolist() == [4]


def test_padding_makes_no_rows(opened):
    table = summary_table(opened("padded"))
    assert table.netting_set.value_counts().to_dict() == {"Bank": 4, "Fund": 4, "default": 4}
    assert len(summary_table(opened("ragged"))) == 9 + 7


def test_names_do_not_run_as_formulas_in_csv(export):
    names = set(pd.read_csv(export("names", "csv")).netting_set)
    assert {"'=1+1", "'@SUM(A1)", "三菱 Å", "red\\x1b[31m"} <= names
    assert not any(name.startswith(("=", "+", "-", "@")) for name in names)


def test_names_are_text_cells_in_xlsx(export):
    cells = openpyxl.load_workbook(export("names", "xlsx")).active["A"][1:]
    assert {cell.data_type for cell in cells} == {"s"}
    assert {cell.value for cell in cells} == {name.replace("\x1b", "\\x1b") for name in NAMES}


def test_names_cannot_drive_the_terminal(launch, write):
    trades = write("t.csv", "id,type,notional,end\nred\x1b[31m,zero_bond,100,1Y")
    text = terminal(launch(f"task=price portfolio.file={trades} simulation.paths=32"))
    assert "red\\x1b[31m" in text
    assert "\x1b" not in text


def test_the_terminal_has_the_largest_netting_sets_and_the_totals_of_all(launch, write):
    rows = "\n".join(f"swap,{1 + 7 * n % 30}e6,1Y,par,payer,set{n}" for n in range(30))
    book = write("book.csv", f"type,notional,end,rate,side,netting_set\n{rows}")
    store = launch(f"portfolio.file={book} simulation.paths=64 output.cubes=none csa=none,bilateral")
    lines, study = [line.split() for line in terminal(store).splitlines()], gridlmm.open_study(store)
    for kind in ("none", "bilateral"):
        *largest, total = (line for line in lines if line[:1] == [kind])
        assert [line[1] for line in largest] == [f"set{n}" for n in sorted(range(30), key=lambda n: -(7 * n % 30))[:19]]
        assert total[1:3] == ["total", "-"]
        assert float(total[-2].replace(",", "")) == pytest.approx(study.cva.sel(csa=kind).sum(), abs=0.5)
    assert "... and 11 more netting sets" in terminal(store)


def test_the_terminal_is_brief(stores):
    assert "... and 960 more points" in terminal(stores("thousand"))
    assert "Parameters" not in terminal(stores("grid"))
    assert "RMS error over 4 normal volatilities" in terminal(stores("fitted"))


@pytest.mark.parametrize(
    ("overrides", "level", "limit"), [((), 0.99, 1e6), (("risk.limit=4e5", "risk.levels=[0.95]"), 0.95, 4e5)]
)
def test_the_verdict_matches_a_search_in_xarray(export, stores, overrides, level, limit):
    table, store = pd.read_csv(export("thousand", "csv", *overrides)), xr.open_zarr(stores("thousand"))
    under = (store.peak_pfe.sel(level=level) <= limit).all("netting_set").values
    collateral = np.where(under, store.mean_collateral.sum("netting_set"), np.inf)
    assert 0 < under.sum() < 1000
    np.testing.assert_array_equal(table.limit != "over", under)
    np.testing.assert_array_equal(table.limit == "under, least collateral", collateral == collateral.min())


def test_one_netting_set_over_the_limit_fails_the_point(opened):
    study = opened("names")
    peaks = np.sort(study.peak_pfe.sel(level=0.99).values)
    assert set(summary_table(study, limit=peaks[-2]).limit) == {"over"}
    assert set(summary_table(study, limit=peaks[-1]).limit) == {"under, least collateral"}


def test_a_tie_marks_every_point_and_names_the_safest(launch):
    # The margin period moves exposure, and with only an independent amount it cannot move collateral.
    store = launch(
        f"csa.threshold=inf csa.independent_amount=1e5 csa.flows=we_pay csa.mpor_days=40,0 risk.limit=1e8 {COARSE}"
    )
    table = summary_table(gridlmm.open_study(store))
    assert table.limit.tolist() == ["under, least collateral"] * 2
    assert table["peak_pfe_0.99"][1] < table["peak_pfe_0.99"][0]
    assert "Least collateral: csa.mpor_days=0, with 100,000 held" in terminal(store)
    assert "Of 2 points that tie" in terminal(store)


def test_each_swept_limit_has_its_own_answer(launch):
    store = launch(f"risk.limit=1,1e8,null csa.threshold=0,5e5 {COARSE}")
    words = summary_table(gridlmm.open_study(store)).limit.tolist()
    assert words == ["over", "over", "under", "under, least collateral", "", ""]
    assert "Under the limit of 1 on peak PFE 99%: 0 of 2 points.\nNearest: risk.limit=1, csa.threshold=0" in terminal(
        store
    )


def test_a_close_call_and_a_swept_seed_are_pointed_out(stores, opened, tmp_path, capsys):
    peak = float(opened("grid").peak_pfe.sel(level=0.99, csa_threshold=0).min())
    for limit in (peak + 1, 1e8):
        gridlmm.run(["task=report", f"source={stores('grid')}", f"risk.limit={limit}", "dry_run=true"])
        text = capsys.readouterr().out
        assert ("within two standard errors" in text, "differ in seed" in text) == (limit < 1e8, limit == 1e8)


def test_a_point_s_peaks_are_all_its_worst_counterparty_s(launch, write):
    rows = (f"swap,1e8,{years}Y,par,payer,set {years},Alder" for years in (1, 2))
    book = write("book.csv", "\n".join(["type,notional,end,rate,side,netting_set,counterparty", *rows]))
    study = gridlmm.open_study(launch(f"portfolio.file={book} simulation.paths=256 csa.threshold=0,inf"))
    (line,) = plot_sweep(study, ["csa.threshold"], ["peak_epe"]).axes[0].lines
    assert line.get_ydata() == pytest.approx(study.counterparty_peak_epe.values.ravel())


def test_the_checks_say_that_they_come_before_a_stress(launch, caplog):
    with caplog.at_level("INFO"):
        launch("simulation.paths=32 stress.volatility=1,2")
    assert "bp a year before the stress;" in caplog.text
