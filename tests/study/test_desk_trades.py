"""The trades that desks hold, through whole studies."""

import csv

import numpy as np
import openpyxl
import pytest

import gridlmm
from gridlmm.errors import InputError
from gridlmm.formulas import black
from jobs.desk import Desk
from tests.valuation.identities import martingale_errors

BOOK = {
    "fra": "type=fra start=6M end=1Y rate=3% side=payer",
    "bond": "type=bond rate=4% final_notional=0",
    "floater": "type=bond index=ESTR spread=0.5% lookback=5 frequency=3M",
    "fee": "type=cashflow end=9M",
    "collar": "type=collar rate=4% floor_rate=2.5%",
    "overnight collar": "type=collar rate=4% floor_rate=2.5% index=ESTR lookback=5 observation_shift=yes frequency=6M",
    "basis": "type=swap pay_index=ESTR pay_spread=10bp receive_index=EURIBOR6M lockout=2",
    "average": "type=ois rate=3% side=payer averaging=simple",
    "steps": "type=swap rates=2%|3%|4% side=receiver roll=imm",
    "swaption": "type=swaption start=1Y rate=3% side=payer index=ESTR",
    "par yield": "type=swaption start=1Y rate=3.5% side=receiver settlement=par_yield",
    "bermudan": "type=bermudan start=1Y rate=3% side=payer index=ESTR lookback=5 notice_days=10",
    "cancellable": "type=cancellable_swap rate=3.5% side=payer cancel_by=them notice_days=0",
    "ratchet": "type=ratchet_cap rate=3% spread=0.1%",
}
BROKEN = ("basis", "collar", "bermudan", "cancellable", "ratchet")


@pytest.fixture
def desk_book(write, tmp_path):
    """Each trade in a netting set of its own and in one of them all, and some again with a break."""
    trades = {name: dict(cell.split("=") for cell in cells.split()) for name, cells in BOOK.items()}
    trades |= {f"broken {name}": trades[name] | {"break_date": "2025-11-13"} for name in BROKEN}
    rows = [
        {"id": name + suffix, "netting_set": "all" if suffix else name, "notional": 1e6, "end": "3Y"} | cells
        for name, cells in trades.items()
        for suffix in ("", " again")
    ]
    with (tmp_path / "book.csv").open("w", newline="") as file:
        writer = csv.DictWriter(file, list({name: None for row in rows for name in row}))
        writer.writeheader()
        writer.writerows(rows)
    curve, euribor = (write(f"{n}.csv", f"maturity,continuous\n1Y,{n}%\n5Y,{n + 0.4}%") for n in (3, 3.3))
    return (
        f"portfolio.file={tmp_path / 'book.csv'} market.curve={curve} +market.index_curves.EURIBOR6M={euribor} "
        "market.calendar=EUR market.date=2024-06-28 valuation.training_paths=4096"
    )


@pytest.mark.slow
def test_every_type_is_a_martingale_with_its_flows(study, desk_book):
    found = study(f"{desk_book} simulation.paths=4096 output.cubes=value").isel(simulation=0).load()
    assert (abs(found.martingale_z) < 4).all()
    value, discount = found.value.values.astype(float), found.discount.values.astype(float)
    gains = value * discount + np.cumsum(found.cashflow.values * discount, axis=2)
    noise = gains.std(axis=1) / 4096**0.5 + found.value_stderr.values[:, :1] + found.value_stderr.values + 1
    assert (abs(gains.mean(axis=1) - value[:, 0, :1]) < 4 * np.nan_to_num(noise, nan=np.inf)).all()
    for name in ("value", "cashflow"):
        whole, parts = found[name].sel(netting_set="all"), found[name].drop_sel(netting_set="all").sum("netting_set")
        np.testing.assert_allclose(whole, parts, atol=2)


@pytest.mark.parametrize(
    "keys",
    [
        "",
        "simulation.step_days=63 risk.totals=reported csa.initial_margin=dynamic simulation.paths=1024",
        "simulation.step_days=126 csa=none valuation.method=nested valuation.inner_paths=16 "
        "valuation.audit=4 valuation.audit_paths=64",
    ],
    ids=["daily", "coarse", "nested"],
)
def test_a_break_pays_the_value_and_ends_the_exposure(study, desk_book, keys):
    found = study(f"{desk_book} simulation.paths=64 {keys}").isel(simulation=0).load()
    prefix = "valuation_" if "valuation_value" in found else ""
    value, cashflow, times = found[f"{prefix}value"], found[f"{prefix}cashflow"], found[f"{prefix}time"].values
    (day,) = np.flatnonzero(np.isclose(times, 503 / 365))
    for name in BROKEN:
        (whole, broken), (paid, settled) = (
            cube.sel(netting_set=[name, f"broken {name}"]).values for cube in (value, cashflow)
        )
        np.testing.assert_allclose(broken[:, :day], whole[:, :day], atol=0.1)
        np.testing.assert_allclose(settled[:, : day + 1].sum(1), paid[:, : day + 1].sum(1) + whole[:, day], atol=0.1)
        assert not broken[:, day:].any()
        assert not settled[:, day + 1 :].any()


def test_an_fra_is_settled_at_its_start():
    desk, terms = Desk(2), {"start": "1Y", "rate": 0.02, "side": "payer"}
    trades = [desk.trade("fra", "18M", **terms), desk.trade("swap", "18M", id="swap", frequency="6M", **terms)]
    cubes = desk.values(trades, 1024)
    np.testing.assert_allclose(cubes.value[0, :252], cubes.value[1, :252], atol=1e-4)
    np.testing.assert_allclose(cubes.cashflow[0, 252], cubes.value[1, 252], atol=1e-4)
    assert not cubes.value[0, 252:].any()
    assert (abs(martingale_errors(cubes, cubes.value[:, 0, 0])) < 4).all()


def test_a_collar_at_one_strike_is_a_swap():
    desk = Desk(3)
    trades = [
        desk.trade("collar", "3Y", rate=0.03, floor_rate=0.03),
        desk.trade("swap", "3Y", id="swap", rate=0.03, side="payer"),
    ]
    collar, swap = desk.values(trades, 64).value
    np.testing.assert_allclose(collar, swap, atol=1e-2)


def test_cashflows_add_up_to_the_prices(study, desk_book, tmp_path):
    prices = study(f"task=price {desk_book} simulation.paths=32").price_analytic.squeeze().to_series().dropna()
    path = gridlmm.run(["task=cashflows", f"output.path={tmp_path}/flows.csv", *desk_book.split()])
    with path.open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert len(prices) > 20
    for name, price in prices.items():
        assert sum(float(row["present_value"] or 0) for row in rows if row["trade"] == name) == pytest.approx(
            price, abs=1e-4
        )
    (fra,) = (row for row in rows if row["trade"] == "fra")
    dates = [fra[name] for name in ("fixing_date", "accrual_start", "accrual_end", "payment_date")]
    assert dates == ["2024-12-24", "2024-12-30", "2025-06-30", "2024-12-30"]
    assert (fra["index"], fra["currency"], float(fra["accrual"])) == ("6M", "EUR", 182 / 360)
    exercises = [row["fixing_date"] for row in rows if (row["trade"], row["leg"]) == ("bermudan", "exercise")]
    assert exercises == ["2025-06-16", "2026-06-15"]


def test_cashflows_of_a_sweep_go_to_a_workbook_and_replace_nothing(tmp_path):
    keys = ["task=cashflows", "model.tenor=3M,1Y", "market.calendar=none", f"output.path={tmp_path}/flows.xlsx"]
    header, *rows = openpyxl.load_workbook(gridlmm.run(keys))["cashflows"].values
    assert (header[:2], len(rows)) == (("model.tenor", "trade"), 48)
    assert sum(row[header.index("present_value")] for row in rows) == pytest.approx(0, abs=1e-6)
    with pytest.raises(InputError, match="exists"):
        gridlmm.run(keys)
    with pytest.raises(InputError, match=r"should end in \.csv or \.xlsx"):
        gridlmm.run(["task=cashflows", f"output.path={tmp_path}/flows.zarr"])


@pytest.mark.slow
def test_index_curves_can_be_swept_saved_and_margined_again(study, launch, write):
    low, high = (write(f"{rate}.csv", f"maturity,rate\n5Y,{rate}") for rate in (3.2, 3.5))
    book = write("book.csv", "type,notional,end,rate,side,index\nswap,1e6,2Y,3%,payer,EURIBOR3M")
    common = f"portfolio.file={book} simulation.paths=1024"
    market = f"market.curve={write('estr.csv', 'maturity,rate' + chr(10) + '5Y,3')} market.quote=continuous"
    path = launch(f"{common} {market} +market.index_curves.EURIBOR3M={low},{high}")
    values = gridlmm.open_study(path).value.isel(time=0, scenario=0).values.ravel()
    expected = [
        1e6 * (np.expm1(rate / 4) - 0.0075) * np.exp(-0.0075 * np.arange(1, 9)).sum() for rate in (0.032, 0.035)
    ]
    np.testing.assert_allclose(values, expected, rtol=1e-6)
    saved = study(f"{common} volatility=saved volatility.file={path} volatility.index=1")
    assert saved.value.isel(time=0, scenario=0).values.item() == values[1]
    again = study(f"task=margin source={path} csa.initial_margin=dynamic")
    fresh = study(f"{common} {market} +market.index_curves.EURIBOR3M={low},{high} csa.initial_margin=dynamic")
    np.testing.assert_array_equal(again.cva, fresh.cva)


def test_overnight_caps_are_calibrated_under_either_convention(study, write, caplog):
    book = write("book.csv", "type,notional,end,rate,frequency\nois_cap,1e8,1Y,4%,3M")
    quotes = write("quotes.csv", "maturity,SOFR cap normal vol (bp)\n1Y,100\n2Y,100\n3Y,100")
    curve = write("curve.csv", "maturity,continuous\n10Y,4%")
    keys = (
        f"task=price portfolio.file={book} market.curve={curve} volatility=caps volatility.file={quotes} model.alpha=0"
    )
    found = study(f"{keys} volatility.overnight_variance=end,decay simulation.step_days=5").load()
    assert "overnight_variance" not in caplog.text
    np.testing.assert_allclose(found.price_analytic.values.ravel(), [308_040, 256_236], rtol=3e-4)
    assert (abs(found.price - found.price_analytic) < 4 * found.price_stderr).all()
    study(f"{keys} simulation.paths=32")
    assert "volatility.overnight_variance is end or decay" in caplog.text


@pytest.mark.parametrize("index", ["ESTR", "EURIBOR6M", "term"])
def test_a_quoted_swaption_is_repriced_on_its_own_index(study, write, index):
    book = write(
        "book.csv",
        f"type,notional,start,end,rate,side,index\nswaption,1,2Y,7Y,par,payer,{index}\nswap,1,2Y,7Y,0,payer,{index}\nswap,1,2Y,7Y,1%,payer,{index}",
    )
    quotes = write("quotes.csv", "expiry,tenor,black_vol\n1Y,6Y,0.31\n2Y,5Y,0.3\n4Y,3Y,0.28")
    curve, euribor = (write(f"{n}.csv", f"maturity,continuous\n10Y,{n}%") for n in (2, 3))
    found = study(
        f"task=price portfolio.file={book} market.curve={curve} +market.index_curves.EURIBOR6M={euribor} "
        "simulation.paths=32 market.calendar=EUR market.date=2024-06-12 volatility=coterminal "
        f"volatility.file={quotes} volatility.underlying={index}"
    )
    option, floating, lower = found.price_analytic.values.ravel()
    assert option == pytest.approx(
        black(floating / (floating - lower) / 100, floating / (floating - lower) / 100, 0.3 * 2**0.5)
        * 100
        * (floating - lower),
        rel=5e-3,
    )


@pytest.mark.slow
def test_a_sofr_book_on_real_quotes(study, write, market_folder):
    book = write(
        "book.csv",
        """
        id,type,notional,start,end,rate,side,index,netting_set
        seasoned,swap,1e8,2022-06-15,2032-06-15,3%,payer,SOFR,seasoned
        quoted,swap,1e8,2024-03-21,2034-03-21,3.92%,payer,SOFR,quoted
        european,swaption,1e8,5Y,10Y,par,payer,SOFR,european
        zero,ois,1e8,5Y,10Y,0,payer,SOFR,zero
        one,ois,1e8,5Y,10Y,1%,payer,SOFR,one
        bermudan,bermudan,1e8,5Y,10Y,par,payer,SOFR,bermudan
        """,
    )
    found = study(
        f"portfolio.file={book} market.curve={market_folder}/usd_2024-03-19_sofr_quotes.csv market.calendar=USD "
        f"market.date=2024-03-19 market.fixings={market_folder}/fred_sofr.csv volatility=swaptions model.alpha=0 "
        f"volatility.file={market_folder}/usd_2024-03-19_swaption_cube.csv simulation.step_days=21 "
        "simulation.paths=4096"
    )
    today = found.value.isel(simulation=0, scenario=0, time=0).to_series()
    assert abs(today["quoted"]) < 0.01
    annuity = 100 * (today["zero"] - today["one"])
    assert today["european"] == pytest.approx(annuity * 100.9e-4 * (5 / (2 * np.pi)) ** 0.5, rel=0.01)
    assert today["bermudan"] > today["european"]
    assert (abs(found.martingale_z) < 4).all()


@pytest.fixture
def two_curves(write):
    """Par quotes on ESTR and on an index with no name, and a function from keys and a swap's index to its par rate."""
    files = {
        name: write(f"{name}.csv", f"tenor,par\n1Y,{rate}\n5Y,{rate}")
        for name, rate in (("estr", 2), ("swaps", 2.5), ("up", 3.5))
    }

    def par_rate(keys, index):
        book = write(
            "book.csv", f"type,notional,start,end,rate,side,index\nswap,1,2024-06-14,2029-06-14,par,payer,{index}"
        )
        keys = f"task=cashflows portfolio.file={book} market.date=2024-06-12 market.calendar=EUR {keys}".format(**files)
        path = gridlmm.run([*keys.split(), f"output.path={book.parent}/flows.csv", "output.overwrite=true"])
        with path.open(encoding="utf-8-sig") as file:
            return float(list(csv.DictReader(file))[-1]["rate"])

    return files, par_rate


def test_each_quoted_swap_is_at_par_beside_other_curves(two_curves, caplog):
    _, par_rate = two_curves
    keys = "market.curve={swaps} market.discount_curve={estr}"
    assert (par_rate(keys, "ESTR"), par_rate(keys, "term")) == pytest.approx((0.02, 0.025))
    assert par_rate(f"{keys} market.par_frequency=6M", "ESTR") == pytest.approx(0.02)
    assert par_rate(f"{keys} market.index=EURIBOR6M +market.index_curves.EURIBOR={{up}}", "term") == pytest.approx(
        0.025
    )
    assert "with no basis" not in caplog.text
    par_rate("market.curve={swaps}", "ESTR")
    assert "that of a term rate, projects ESTR with no basis" in caplog.text


def test_a_saved_models_index_curve_yields_to_a_new_one(two_curves, launch, caplog):
    files, par_rate = two_curves
    market = "market.curve={estr} +market.index_curves.EURIBOR6M={swaps} market.calendar=EUR market.date=2024-06-12"
    saved = f"volatility=saved volatility.file={launch(f'task=calibrate model.horizon=7Y {market.format(**files)}')}"
    assert "The curve of EURIBOR 6M ends at 5" in caplog.text
    assert par_rate(saved, "EURIBOR6M") == pytest.approx(0.025)
    assert par_rate(f"{saved} market.curve={{up}} market.index=EURIBOR6M", "EURIBOR6M") == pytest.approx(0.035)
    launch(f"task=calibrate {saved} +market.index_curves.EURIBOR6M={files['up']}")
    assert "its fit no longer holds" in caplog.text


def test_payments_between_coarse_dates_do_not_fail_the_martingale_check(study, write):
    book = write("book.csv", "type,notional,end\nzero_bond,1e8,1M\ncashflow,1,1Y")
    found = study(f"portfolio.file={book} csa=none risk.totals=reported simulation.step_days=126 volatility.level=0.01")
    assert abs(found.martingale_z.values.item()) < 4
