import numpy as np
import pytest
import QuantLib as ql
from numpy.testing import assert_allclose

from gridlmm.errors import InputError
from gridlmm.market import Curve, read_curve

QUOTES = (
    "instrument,tenor,rate|deposit,ON,-0.001|deposit,TN,-0.0011|deposit,SN,-0.0012|deposit,1W,0.0003|"
    "deposit,3M,0.002|deposit,6M,0.003|fra,1x7,0.0035|fra,4x10,0.004|swap,1Y,0.005|fra,8x14,0.006|"
    "swap,18M,0.007|swap,2Y,0.009|swap,5Y,0.015|swap,12Y,0.021|swap,30Y,0.024"
)


def test_the_default_curve():
    curve = read_curve(None)
    factors = curve.discount(np.arange(1, 13) / 4)
    assert factors[-1] == pytest.approx(0.974849, abs=5e-7)
    assert 4 * (1 - factors[-1]) / factors.sum() == pytest.approx(0.00849574, abs=5e-9)
    dated = read_curve(None, calendar="Norway")
    assert (str(dated.date), dated.times[0]) == ("2016-01-04", 91 / 365)


def test_instruments_on_exact_tenors(write):
    curve = read_curve(write(QUOTES))
    assert_allclose(curve.forwards(np.arange(4) / 252), [-0.001, -0.0011, -0.0012], atol=1e-12)
    assert_allclose([curve.forwards([0, 0.5])[0], curve.forwards([8 / 12, 14 / 12])[0]], [0.003, 0.006])
    assert (1 - curve.discount(1.5)) / (curve.discount([0.5, 1.5]) @ [0.5, 1]) == pytest.approx(0.007)
    assert (1 - curve.discount(30)) / curve.discount(np.arange(1, 31)).sum() == pytest.approx(0.024)


@pytest.mark.parametrize(("frequency", "coupons"), [("auto", 1), ("6M", 2), ("semi-annual", 2), (4, 4)])
def test_par_frequency(write, frequency, coupons):
    curve = read_curve(write("maturity,par|1M,4|1Y,4|10Y,4"), par_frequency=frequency)
    assert curve.discount(1 / 12) == pytest.approx(1 / (1 + 0.04 / 12))
    assert curve.discount(10) == pytest.approx((1 + 0.04 / coupons) ** (-10 * coupons), rel=2e-6)
    with pytest.raises(InputError, match=r"market\.par_frequency"):
        read_curve(write("maturity,par|1Y,4"), par_frequency="7M")


def quantlib_curve(text, today, discount):
    target, rule = ql.TARGET(), ql.ModifiedFollowing
    helpers = []
    for instrument, tenor, rate in (line.split(",") for line in text.split("|")[1:]):
        if instrument == "deposit":
            lag = {"ON": 0, "TN": 1}.get(tenor, 2)
            period = ql.Period("1D" if tenor.endswith("N") else tenor)
            rolling = ql.Following if tenor.endswith("N") else rule
            helpers.append(ql.DepositRateHelper(float(rate), period, lag, target, rolling, False, ql.Actual360()))
        elif instrument == "fra":
            start, end = map(int, tenor.split("x"))
            helpers.append(ql.FraRateHelper(float(rate), start, end, 2, target, rule, False, ql.Actual360()))
        else:
            fixed = (target, ql.Annual, rule, ql.Thirty360(ql.Thirty360.BondBasis))
            rest = (
                ql.Euribor6M(),
                ql.QuoteHandle(),
                ql.Period(0, ql.Days),
                discount,
                2,
                ql.Pillar.MaturityDate,
            )
            helpers.append(ql.SwapRateHelper(float(rate), ql.Period(tenor), *fixed, *rest))
    return ql.PiecewiseLogLinearDiscount(today, helpers, ql.Actual365Fixed())


@pytest.mark.parametrize("date", ["2012-11-14", "2016-09-30", "2024-03-22"])
@pytest.mark.parametrize("discount_rate", [None, 0.005])
def test_real_dates_match_quantlib(write, date, discount_rate):
    today = ql.DateParser.parseISO(date)
    discount, handle = None, ql.YieldTermStructureHandle()
    if discount_rate:
        discount = Curve.from_rates([1], [discount_rate])
        handle = ql.YieldTermStructureHandle(ql.FlatForward(today, discount_rate, ql.Actual365Fixed()))
    curve = read_curve(write(QUOTES), date=date, calendar="TARGET", discount_curve=discount)
    with ql.SavedSettings():
        ql.Settings.instance().evaluationDate = today
        theirs = quantlib_curve(QUOTES, today, handle)
        assert_allclose(curve.times, theirs.times()[1:], rtol=1e-14)
        assert_allclose(curve.discount_factors, [theirs.discount(time) for time in curve.times], rtol=1e-10)


def test_treasury_yields_are_bonds_at_par_on_real_dates(write):
    curve = read_curve(write("Date,3 Mo,1 Yr,2 Yr|06/14/2023,5,4.8,4.5"), calendar="US")
    assert curve.discount(92 / 365) == pytest.approx(1 / (1 + 0.05 * 92 / 365))
    coupons = curve.discount(np.array([183, 366, 551, 733]) / 365)  # the last two move to Mondays
    assert 0.0225 * coupons.sum() + coupons[-1] == pytest.approx(1, abs=1e-13)
