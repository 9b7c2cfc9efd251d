"""A curve's instruments on their own index's conventions, against QuantLib's helpers."""

import datetime
import logging

import numpy as np
import pytest
import QuantLib as ql

from gridlmm.errors import InputError
from gridlmm.market import Clock, Curve, read_curve
from gridlmm.products import Context, Terms, par_rate

RATES = {"1W": 5.31, "1M": 5.3, "3M": 5.2, "6M": 5.0, "1Y": 4.7, "18M": 4.4, "2Y": 4.2, "5Y": 3.8, "30Y": 3.4}
OVERNIGHT = {"SOFR": ("USD", ql.Sofr, 2, 2), "SONIA": ("GBP", ql.Sonia, 0, 0), "ESTR": ("EUR", ql.Estr, 2, 1)}


@pytest.fixture(autouse=True)
def _restore_quantlibs_date():
    with ql.SavedSettings():
        yield


def on(date):
    ql.Settings.instance().evaluationDate = today = ql.DateParser.parseISO(date)
    return today


def assert_same(curve, today, helpers):
    theirs = ql.PiecewiseLogLinearDiscount(today, helpers, ql.Actual365Fixed())
    np.testing.assert_allclose(curve.times, theirs.times()[1:], rtol=1e-14)
    np.testing.assert_allclose(curve.discount_factors, [theirs.discount(time) for time in curve.times], rtol=1e-10)


@pytest.mark.parametrize("date", ["2024-06-12", "2025-02-28", "2025-02-26", "2024-08-28", "2024-08-30", "2024-06-29"])
@pytest.mark.parametrize("name", OVERNIGHT)
@pytest.mark.parametrize("discount_rate", [None, 0.03])
def test_overnight_swaps(write, name, date, discount_rate):
    (calendar, index, spot_lag, payment_lag), today = OVERNIGHT[name], on(date)
    file = write("quotes.csv", "\n".join([f"tenor,{name} par (%)", *(f"{t},{rate}" for t, rate in RATES.items())]))
    discount = discount_rate and Curve.from_rates([1], [discount_rate])
    flat = [ql.FlatForward(today, discount_rate, ql.Actual365Fixed())] if discount else []
    helpers = [
        ql.OISRateHelper(
            spot_lag, ql.Period(tenor), rate / 100, index(), ql.YieldTermStructureHandle(*flat), paymentLag=payment_lag
        )
        for tenor, rate in RATES.items()
    ]
    assert_same(read_curve(file, date=date, calendar=calendar, discount_curve=discount), today, helpers)


@pytest.mark.parametrize("date", ["2024-06-12", "2025-02-26", "2024-08-28"])
@pytest.mark.parametrize("months", [3, 6])
def test_a_term_indexs_swaps_deposits_and_futures(write, date, months):
    today, index = on(date), ql.Euribor(ql.Period(months, ql.Months))
    text = """
        instrument,tenor,quote,convexity (bp)
        deposit,1M,0.036,
        fra,2x8,0.0355,
        future,Dec25,96.6,1.5
        future,ERH6,96.7,2
        swap,3Y,0.031,
        swap,10Y,0.029,
    """
    discount = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.02, ql.Actual365Fixed()))
    fixed = ql.TARGET(), ql.Annual, ql.ModifiedFollowing, ql.Thirty360(ql.Thirty360.BondBasis)
    rest = ql.QuoteHandle(), ql.Period(0, ql.Days), discount, 2, ql.Pillar.LastRelevantDate, ql.Date(), True
    helpers = [
        ql.DepositRateHelper(0.036, ql.Euribor1M()),
        ql.FraRateHelper(0.0355, 2, ql.Euribor6M()),
        ql.FuturesRateHelper(96.6, ql.Date(17, 12, 2025), ql.Euribor3M(), 1.5e-4),
        ql.FuturesRateHelper(96.7, ql.Date(18, 3, 2026), ql.Euribor3M(), 2e-4),
        *(
            ql.SwapRateHelper(rate, ql.Period(tenor), *fixed, index, *rest)
            for tenor, rate in (("3Y", 0.031), ("10Y", 0.029))
        ),
    ]
    options = {"index": f"EURIBOR{months}M", "discount_curve": Curve.from_rates([1], [0.02])}
    assert_same(read_curve(write("quotes.csv", text), date=date, calendar="EUR", **options), today, helpers)


def test_overnight_futures(write, caplog):
    today = on("2024-03-19")
    text = """
        instrument,contract,price
        future,SR1H4,94.67
        future,SR1J4,94.68
        future 1M,2024-06,94.8
        future,SR3U4,95.1
        future,2024-12-18,95.4
    """
    helpers = [
        ql.SofrFutureRateHelper(price, month, 2024, frequency)
        for price, month, frequency in (
            (94.68, 4, ql.Monthly),
            (94.8, 6, ql.Monthly),
            (95.1, 9, ql.Quarterly),
            (95.4, 12, ql.Quarterly),
        )
    ]
    curve = read_curve(write("sofr.csv", text), date="2024-03-19", calendar="USD")
    assert "have begun: the future of 2024-03" in caplog.text
    assert "no convexity adjustment" in caplog.text
    theirs = ql.PiecewiseLogLinearDiscount(today, helpers, ql.Actual365Fixed())
    np.testing.assert_allclose(
        curve.discount(theirs.times()), [theirs.discount(time) for time in theirs.times()], rtol=1e-7
    )


def test_a_futures_convexity_is_ho_and_lees(write):
    file = write("euribor.csv", "instrument,contract,price\nfuture,Dec 2028,96.5")
    curve = read_curve(file, date="2024-06-12", calendar="EUR", futures_volatility=0.01)
    start, end = (np.array(["2028-12-20", "2029-03-20"], "datetime64[D]") - np.datetime64("2024-06-12")).astype(
        int
    ) / 365
    adjustment = 0.035 - curve.forwards([start, end])[0] * 360 / 365
    assert adjustment == pytest.approx(ql.HullWhite.convexityBias(96.5, start, end, 0.01, 1e-6), rel=0.01)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("future,Sep24,5.2,", "one price"),
        ("future,3M,94.8,", "one contract month"),
        ("future,2024-09-16,94.8,", "one contract month"),
        ("future,Sep24,94.8,0.5", "needs a unit"),
        ("future,Sep24,94.8,-1bp", "taken off"),
    ],
)
def test_a_future_that_is_unclear_is_refused(write, rows, message):
    with pytest.raises(InputError, match=message):
        read_curve(
            write("a.csv", f"instrument,tenor,rate,convexity\nswap,5Y,4,\n{rows}"), date="2024-06-12", calendar="USD"
        )


@pytest.mark.parametrize(
    ("calendar", "date", "header", "index", "swap"),
    [
        ("USD", "2024-06-12", "SOFR OIS (%)", None, {"start": "2024-06-14", "end": "2029-06-14", "index": "SOFR"}),
        ("USD", "2024-06-12", "rate", "SOFR", {"start": "2024-06-14", "end": "2029-06-14", "index": "SOFR"}),
        ("USD", "2024-06-12", "OIS", None, {"start": "2024-06-14", "end": "2029-06-14", "index": "overnight"}),
        ("USD", "2024-06-12", "rate", None, {"start": "2024-06-14", "end": "2029-06-14"}),
        (
            "GBP",
            "2025-02-28",
            "SONIA",
            None,
            {"start": "2025-02-28", "end": "2030-02-28", "index": "SONIA", "end_of_month": True},
        ),
        ("GBP", "2025-02-28", "SONIA", None, {"end": "5Y", "index": "SONIA", "end_of_month": True}),
        ("CAD", "2024-06-12", "CORRA", None, {"start": "2024-06-13", "end": "2029-06-13", "index": "CORRA"}),
    ],
)
def test_a_quoted_swap_is_at_par(write, caplog, calendar, date, header, index, swap):
    file = write("quotes.csv", "\n".join([f"tenor,{header}", *(f"{t},{rate}" for t, rate in RATES.items())]))
    with caplog.at_level(logging.INFO):
        curve = read_curve(file, quote="par", date=date, calendar=calendar, index=index)
    context = Context(Clock(calendar, datetime.date.fromisoformat(date)), curve)
    assert par_rate(Terms(type="swap", notional=1, **swap), context) == pytest.approx(0.038, abs=1e-12)
    assert f"{swap.get('index', 'term')} instruments with spot lag" in caplog.text


@pytest.mark.parametrize(
    "row",
    ["Fed funds future,Oct24", "One-Month SOFR future,Oct24", "SR1 future,Oct24", "future,2024-10-01", "future,ZQV4"],
)
def test_a_one_month_future_is_its_calendar_month(write, row):
    curve = read_curve(write("sofr.csv", f"instrument,contract,price\n{row},95.1"), date="2024-06-12", calendar="USD")
    assert curve.last_time * 365 == pytest.approx((datetime.date(2024, 11, 1) - datetime.date(2024, 6, 12)).days)


def test_an_overnight_future_between_quarters_must_give_its_length(write):
    with pytest.raises(InputError, match="one month or for three"):
        read_curve(write("sofr.csv", "instrument,contract,price\nfuture,Oct24,95.1"), date="2024-06-12", calendar="USD")
