"""Publishers' own files, and files with made-up rates in the layouts of other publishers."""

import datetime

import numpy as np
import pytest
from numpy.testing import assert_allclose

from gridlmm.errors import InputError
from gridlmm.market import (
    Curve,
    Layout,
    ReadOptions,
    forward_changes,
    read_caps,
    read_curve,
    read_fixings,
    read_fx_history,
    read_history,
    read_swaptions,
)
from gridlmm.tables.read_options import Reading
from tests.readers.workbooks import workbook

NORGES = "norgesbank_govt_zerocoupon.csv"


def percent(curve, years, quote):
    """The quote that the curve implies, by the textbook formula."""
    if quote == "continuous":
        return -100 * np.log(curve.discount(years)) / years
    coupons = curve.discount(np.arange(1, 2 * years + 1) / 2)
    return 200 * (1 - coupons[-1]) / coupons.sum()


@pytest.mark.parametrize(
    ("file", "key", "quote", "date", "rates"),
    [
        (NORGES, "continuous", "continuous", "2019-08-15", (1.208, 0.992, 1.03)),
        ("ust_par_2023.csv", "auto", "par", "2023-06-30", (5.40, 4.13, 3.81)),
        ("ust_par_2024_2025_excel_resaved.csv", "auto", "par", "2025-07-16", (4.08, 3.99, 4.46)),
        ("fed_h15_treasury_cmt.csv", "auto", "par", "2016-10-27", (0.68, 1.33, 1.85)),
        ("fed_gsw_feds200628_head.csv", "continuous", "continuous", "1961-06-14", (2.9825, 3.6987)),
        ("ecb_sdw_aaa_spot_wide.csv", "auto", "continuous", "2019-08-15", (-0.84631, -0.89329, -0.65604)),
        ("mof_jgbcme_all.csv", "auto", "par", "2019-08-15", (-0.243, -0.326, -0.238)),
    ],
)
def test_published_histories(market_folder, file, key, quote, date, rates):
    history = read_history(market_folder / file, quote=key)
    factors = history.discount_factors[history.dates == np.datetime64(date)][0]
    curve = Curve(history.times[np.isfinite(factors)], factors[np.isfinite(factors)])
    implied = [percent(curve, years, quote) for years in (1, 5, 10)[: len(rates)]]
    assert_allclose(implied, rates, atol=5e-6)  # the ECB's are given to five places
    for horizon in (1, 3, 10, 30):
        # In January 1988 Japan's forward from 9Y to 10Y was -2.8%.
        moves = forward_changes(history, shift=0.035 if file.startswith("mof") else 0.02, horizon=horizon)
        volatilities = moves.changes.std(axis=0) * np.sqrt(252)
        assert len(volatilities) >= 5
        assert moves.ends[-1] >= min(horizon, history.times[-1])
        assert ((volatilities > 0.03) & (volatilities < 0.5)).all()


def test_norges_bank_volatilities(market_folder):
    with pytest.raises(InputError, match=r"market\.quote"):
        read_curve(market_folder / NORGES)
    history = read_history(market_folder / NORGES, quote="continuous")
    with pytest.raises(InputError, match=r"on 22 days(?s:.*)model\.shift=0\.01 "):
        forward_changes(history, shift=0, horizon=10)
    covariance = np.cov(forward_changes(history, shift=0.01, horizon=10).changes.T)
    volatilities = np.sqrt(252 * np.diag(covariance))
    assert (volatilities.min().round(2), volatilities.max().round(2)) == (0.22, 0.38)
    explained = np.cumsum(np.linalg.eigvalsh(covariance)[::-1]) / np.trace(covariance)
    assert_allclose(explained[:4], [0.728, 0.875, 0.940, 0.975], atol=5e-4)  # as pandas and NumPy alone give


def test_the_feds_several_kinds_of_rate(market_folder):
    path = market_folder / "fed_gsw_feds200628_head.csv"
    with pytest.raises(InputError, match=r"several kinds(?s:.*)market\.quote.*market\.series"):
        read_curve(path)
    assert percent(read_curve(path, series="SVENY", date="1961-06-14"), 5, "continuous") == pytest.approx(3.6987)
    assert percent(read_curve(path, quote="par", date="1961-06-14"), 5, "par") == pytest.approx(3.7169)


def test_eur_volatilities(market_folder):
    for file, quote, count, five_by_five in (
        ("eur_2012-11-14_swaption_black.csv", "black", 280, 0.313),
        ("eur_2016-09-30_swaption_normal.csv", "normal", 196, 0.00604),
    ):
        quotes = read_swaptions(market_folder / file)
        assert (quotes.quote, len(quotes.labels)) == (quote, count)
        assert quotes.volatilities[quotes.labels.index("5Yx5Y")] == five_by_five
    caps = read_caps(market_folder / "eur_2012-11-14_cap_black.csv")
    assert (caps.quote, len(caps.labels), caps.strikes[0], caps.volatilities[0]) == (
        "black",
        192,
        0.0025,
        1.3378,
    )


BUNDESBANK = "BBSIS.D.I.ZST.ZI.EUR.S1311.B.A604.R{}.R.A.A._Z._Z.A"
SDMX = 'YC.B.U2.EUR.4F.G_N_A.SV_C_YM.{0},B,{0},{1},{2},A,"Yield curve; AAA, {0}",4,PCPA,0'
LAYOUTS = {
    "Bank of Canada": (
        "Date, ZC050YR, ZC1000YR,|2024-01-12, na, na,|2024-01-15, 0.0010, 0.0020,",
        "auto",
        "continuous",
    ),
    "Bundesbank": (
        '"";{0};{0}_FLAGS;{1};{1}_FLAGS|"";Zinsstrukturkurve / 0,5 Jahre;;Zinsstrukturkurve / 10,0 Jahre;|'
        "Dezimalstellen;2;;2;|Einheit;Prozent;;Prozent;|Stand vom;16.01.2024 11:02:01 Uhr;;16.01.2024;|"
        "2024-01-14;.;Kein Wert vorhanden;.;Kein Wert vorhanden|2024-01-15;0,10;;0,20;|"
        '"";Allgemein: geschätzte Werte'.format(BUNDESBANK.format("005X"), BUNDESBANK.format("10XX")),
        "auto",
        "annual",
    ),
    "ECB": (
        "KEY,FREQ,DATA_TYPE_FM,TIME_PERIOD,OBS_VALUE,OBS_STATUS,TITLE,DECIMALS,UNIT,UNIT_MULT|"
        + "|".join(
            SDMX.format(code, date, value)
            for code, value in (("BETA0", 3), ("IF_10Y", 1), ("PY_10Y", 1), ("SR_10Y", 0.2), ("SR_6M", 0.1))
            for date in ("2024-01-12", "2024-01-15")
        ),
        "continuous",
        "continuous",
    ),
    "SNB": (
        '"CubeId";"rendoblid"|"PublishingDate";"2024-02-01 14:30"||"Date";"D0";"Value"|"2024-01-12";"0.5J";|'
        '"2024-01-15";"0.5J";"0.1"|"2024-01-15";"10J0";"0.2"|"2024-01-15";"E";"0.9"',
        "continuous",
        "continuous",
    ),
    "Riksbank": (
        "Datum;Grupp;Serie;Värde|2024-01-12;Statsskuldväxlar;SE TB 6 Month;0,3|"
        "2024-01-15;Statsskuldväxlar;SE TB 6 Month;0,1|2024-01-15;Statsobligationer;SE GVB 10 Year;0,2",
        "par",
        "par",
    ),
    "RBA": (
        "F17 ZERO-COUPON INTEREST RATES|"
        "Title,Zero-coupon yield \u2013 0 yrs,Zero-coupon yield \u2013 0.5 yrs,"
        "Zero-coupon yield \u2013 10 yrs|Frequency,Daily,Daily,Daily|Units,Per cent per annum,"
        "Per cent per annum,Per cent per annum||Publication date,02-Feb-2024,02-Feb-2024,02-Feb-2024|"
        "Series ID,FZCY0D,FZCY50D,FZCY1000D|15-Jan-2024,0.05,0.1,0.2",
        "annual",
        "annual",
    ),
    "FRED": ("observation_date,DGS6MO,DGS10|2024-01-12,.,.|2024-01-15,0.1,0.2", "auto", "semi-annual"),
    "Japan": ("国債金利情報,,(単位 : %)|基準日,0.5年,10年|R6.1.15,0.1,0.2", "auto", "semi-annual"),
}


@pytest.mark.parametrize("publisher", LAYOUTS)
def test_other_publishers_layouts(write, publisher):
    text, key, quote = LAYOUTS[publisher]
    path = write(text, encoding="cp932" if publisher == "Japan" else "utf-8")
    layout = Layout(unit="percent", ignore=("E",)) if publisher == "SNB" else Layout()
    curve = read_curve(path, quote=key, options=ReadOptions(layout=layout))
    kind, coupons = ("par", 2) if quote == "semi-annual" else (quote, 1)
    expected = Curve.from_rates([0.5, 10], [0.001, 0.002], kind, par_frequency=coupons)
    assert (curve.date, curve.times.tolist()) == (datetime.date(2024, 1, 15), [0.5, 10])
    assert_allclose(curve.discount_factors, expected.discount_factors, rtol=1e-14)


def test_the_bank_of_englands_workbook(tmp_path):
    def sheet(title, *maturities):
        days = [[datetime.datetime(2024, 1, 12)], [datetime.datetime(2024, 1, 15), 0.1, 0.2]]
        return [[None, title], [], ["Maturity"], *maturities, ["#VALUE!"], *days]

    sheets = {
        "info": [["Yield curve data"]],
        "2. fwd curve": sheet("UK instantaneous nominal forward curve", ["years:", 0.5, 1]),
        "3. spot, short end": sheet("UK nominal spot curve, short end", ["months:", 6, 12], ["years:", 0.5, 1]),
        "4. spot curve": sheet("UK nominal spot curve", ["years:", 0.5, 1]),
    }
    path = workbook(tmp_path / "curves.xlsx", sheets)
    with pytest.raises(InputError, match=r"market\.sheet"):
        read_curve(path, options=ReadOptions(key="market.curve"))
    for name in ("4. spot curve", "3. spot, short end"):
        assert_allclose(read_curve(path, options=ReadOptions(sheet=name)).discount_factors, np.exp([-0.0005, -0.002]))
    with pytest.raises(InputError, match="Instantaneous"):
        read_curve(path, options=ReadOptions(sheet="2. fwd curve"))


def test_one_file_to_a_tenor(write, tmp_path):
    write("DATE,DGS10|2024-01-12,4|2024-01-15,4.1", "fred/a.csv")
    write("DATE,DGS3MO|2024-01-15,0.1|2024-01-16,.", "fred/b.csv")
    history = read_history(tmp_path / "fred")
    assert (history.times.tolist(), np.isnan(history.discount_factors).tolist()) == (
        [0.25, 10],
        [[1, 0], [0, 0]],
    )
    for tenor, rate in (("1y", 1), ("2y", 0.2)):
        write(f"date,close|2024-01-15,{rate}", f"own/rates_{tenor}.csv")
    assert_allclose(read_curve(f"{tmp_path}/own/*.csv", quote="simple").discount_factors, [1 / 1.01, 1 / 1.004])


@pytest.mark.parametrize(
    ("file", "index", "rates"),
    [
        ("nyfed_rates.csv", "SOFR", {"2026-03-31": 3.68}),
        ("fred_sofr.csv", "SOFR", {"2019-09-17": 5.25, "2024-03-19": 5.31}),
        ("ecb_estr.csv", "ESTR", {"2019-10-01": -0.549, "2023-12-29": 3.882}),
    ],
)
def test_published_fixings(market_folder, file, index, rates):
    (series,) = (own for named, own in read_fixings(market_folder / file).series.items() if named.family == index)
    assert {date: 100 * series[datetime.date.fromisoformat(date)] for date in rates} == pytest.approx(rates)


def test_the_ecbs_exchange_rates(market_folder):
    rates = read_fx_history(market_folder / "ecb_fx_reference.csv")
    assert (rates["USD"][datetime.date(1999, 1, 4)], rates["GBP"][datetime.date(2024, 3, 19)]) == (1.1789, 0.85445)


def test_usd_quotes(market_folder):
    curve, cube = (market_folder / f"usd_2024-03-19_{name}.csv" for name in ("sofr_quotes", "swaption_cube"))
    readings = Reading(), Reading()
    read_curve(curve, options=ReadOptions(reading=readings[0]))
    read_swaptions(cube, options=ReadOptions(reading=readings[1]))
    quotes = {str(row[0]): row[1] for reading in readings for row in reading.rows}
    assert quotes["10Y"] == pytest.approx(3.92, abs=0.005)
    assert (quotes["5Yx5Y"], quotes["5Yx5Y at ATM+100bp"]) == pytest.approx((100.9, 109.5), abs=0.05)
