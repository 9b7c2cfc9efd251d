import numpy as np
import pytest
from numpy.testing import assert_allclose

from gridlmm.errors import InputError
from gridlmm.market import read_caplets, read_caps, read_swaptions


@pytest.mark.parametrize(
    ("header", "cell", "keys", "quote", "value"),
    [
        ("volatility", "0.2366", {}, "black", 0.2366),
        ("volatility", "23.66", {}, "black", 0.2366),
        ("volatility", "85%", {}, "black", 0.85),
        ("volatility", "0.85%", {}, "normal", 0.0085),
        ("volatility", "0.0085", {}, "normal", 0.0085),
        ("volatility", "85bp", {}, "normal", 0.0085),
        ("vol (bp)", "30", {}, "normal", 0.003),
        ("Normal vol", "85", {}, "normal", 0.0085),
        ("normal_vol", "0.85", {}, "normal", 0.0085),
        ("Log-normal vol", "85", {}, "black", 0.85),
        ("black", "1.81", {}, "black", 1.81),
        ("shifted lognormal", "20", {}, "shifted_black", 0.2),
        ("volatility", "85", {"quote": "normal"}, "normal", 0.0085),
        ("volatility", "85", {"unit": "percent"}, "black", 0.85),
        ("black_vol", "0.2", {"quote": "shifted_black"}, "shifted_black", 0.2),
        ("volatility", "1.5", {"quote": "black", "unit": "percent"}, "black", 0.015),
    ],
)
def test_quote_and_unit(write, header, cell, keys, quote, value):
    quotes = read_caplets(write(f"expiry,{header}|1Y,{cell}|0.5,{cell}"), **keys)
    assert (quotes.quote, quotes.labels, quotes.tenors) == (quote, ("0.5Y", "1Y"), None)
    assert_allclose(quotes.volatilities, value)
    assert np.isnan(quotes.strikes).all()


@pytest.mark.parametrize(
    "text",
    [
        "maturity,ATM,0.01,0.025|1Y,0.3,0.4,0.2|2Y,0.31,0.41,0.21",
        "Caps|Tenor;1;2,5;ATM;ATM strike|2Y;41;21;31;1,7|1Y;40;20;30;1,5|Source: a broker",
        ",ATM,1%,2.5%|1Y,30,40,20|2Y,31,41,21",
        "strike,1Y,2Y|ATM,30%,31%|1.00,40%,41%|2.50,20%,21%",
        "start,end,ATM,1%,2.5%|0,1Y,30,40,20|0,2Y,31,41,21",
        "maturity,strike,vol|1Y,ATM,.3|1Y,1%,.4|1Y,2.5%,.2|2Y,,.31|2Y,1%,.41|2Y,2.5%,.21",
    ],
)
def test_cap_layouts(write, text):
    quotes = read_caps(write(text))
    assert quotes.labels == ("1Y", "1Y at 1%", "1Y at 2.5%", "2Y", "2Y at 1%", "2Y at 2.5%")
    assert_allclose(quotes.strikes, [np.nan, 0.01, 0.025] * 2)
    assert_allclose(quotes.volatilities, [0.3, 0.4, 0.2, 0.31, 0.41, 0.21])


@pytest.mark.parametrize(
    "text",
    [
        "expiry,1Y,5Y|6M,30,20|2Y,31,-",
        ",1Y,5Y|6M,30,20|2Y,31,",
        "Option \\ Swap,1,5|0.5,30,20|2,31,",
        "tenor\\expiry,6M,2Y|1Y,30,31|5Y,20,",
        "tenor,6M,2Y|1Y,30,31|5Y,20,",
        "swap tenor,option tenor,vol|5Y,6M,20|1Y,6M,30|1Y,2Y,31",
        "expiry (months),tenor,vol,date|6,1,.3,2024-01-15|6,5,.2,2024-01-15|24,1,.31,2024-01-15",
        "swaption,vol|6Mx1Y,30|6M x 5Y,20|2Y1Y,31",
    ],
)
def test_swaption_layouts(write, text):
    quotes = read_swaptions(write(text))
    years = [(expiry.years, tenor.years) for expiry, tenor in zip(quotes.expiries, quotes.tenors, strict=True)]
    assert years == [(0.5, 1), (0.5, 5), (2, 1)]
    assert_allclose(quotes.volatilities, [0.3, 0.2, 0.31])


def test_the_quote_picks_one_of_two_columns(write):
    path = write("expiry,black,normal|1Y,20,60")
    assert read_caplets(path, quote="normal").volatilities.tolist() == [0.006]
    with pytest.raises(InputError, match=r"volatility\.quote"):
        read_caplets(path)
    with pytest.raises(InputError, match="states normal"):
        read_caplets(write("expiry,normal|1Y,60"), quote="black")


@pytest.mark.parametrize(
    ("read", "text", "message"),
    [
        (read_caplets, "expiry,volatility|1Y,65|2Y,70", "black in percent or normal in bp"),
        (read_caplets, "expiry,volatility|1Y,0.95", "black in decimal or normal in percent"),
        (read_caplets, "expiry,black|1Y,0.006", "no usual size"),
        (read_caplets, "expiry,volatility|1Y,20|2Y,0.22|3Y,21", "row 3.*0.22%"),
        (read_caplets, "expiry,volatility|1Y,20%|2Y,0.22", "only some"),
        (read_caplets, "expiry,volatility|1Y,20|12M,21", "differs"),
        (read_caplets, "expiry,volatility|1YY,20|2Y,-21|3Y,x|4Y,20", "has 3 problems"),
        (read_caplets, "expiry,volatility|1Y,20,5|2Y,21,5", "header"),
        (read_caplets, "expiry,1Y,5Y|1Y,20,21|2Y,20,21", "like swaptions"),
        (read_caplets, "expiry,tenor,vol|1Y,1Y,20|1Y,5Y,21", "differs"),
        (read_caps, "maturity,ATM,1%,2%|1Y,1.5,30,31", "atm_strike"),
        (read_swaptions, "expiry,tenor,-1%,0%,+1%|1Y,2Y,0.009,0.01,0.011", "distances from the money"),
        (read_caps, "maturity,ATM,1%|,0.5,0.6|,0.4,0.5", "no cap volatilities"),
        (read_swaptions, "expiry,volatility|1Y,20", "no swap tenors"),
        (read_swaptions, "expiry,1Y,5YY|1Y,20,21", "5YY"),
        (read_swaptions, "tenor,1Y,5Y|1Y,20,21|2Y,20,21", "not clear whether"),
    ],
)
def test_refusals(write, read, text, message):
    with pytest.raises(InputError, match=message):
        read(write(text))


@pytest.mark.parametrize(
    "text",
    [
        "expiry,tenor,strike_offset_bp,normal_vol_bp|1Y,5Y,-50,90|1Y,5Y,0,91|1Y,5Y,100,95",
        "expiry,tenor,offset,normal_vol_bp|1Y,5Y,-0.005,90|1Y,5Y,0,91|1Y,5Y,0.01,95",
        "expiry,tenor,strike,normal_vol_bp|1Y,5Y,ATM-50bp,90|1Y,5Y,ATM,91|1Y,5Y,ATM + 1%,95",
        "Normal volatilities in bp|expiry,tenor,ATM-50,ATM,ATM+100|1Y,5Y,90,91,95",
        "Normal bp volatilities at strikes relative to ATM|expiry,tenor,-0.005,0,0.01|1Y,5Y,90,91,95",
        "Normal volatilities in bp by strike offset|expiry,tenor,-50,0,100|1Y,5Y,90,91,95",
    ],
)
def test_strikes_as_distances_from_the_money(write, text):
    found = read_swaptions(write(text))
    assert found.relative
    assert found.labels == ("1Yx5Y", "1Yx5Y at ATM-50bp", "1Yx5Y at ATM+100bp")
    assert found.volatilities == pytest.approx([0.0091, 0.009, 0.0095])


@pytest.mark.parametrize(
    ("title", "shift"),
    [
        ("Shifted Black volatilities; shift 3%", 0.03),
        ("EUR caps with a displacement of 150bp", 0.015),
        ("2% shifted lognormal volatilities", 0.02),
        ("Shifted Black (3%)", 0.03),
        ("Shift,0.01", 0.01),
        ("Shifted Black 2016-09-30", None),
        ("Shifted Black 6M", None),
        ("Shifted lognormal 2016", None),
    ],
)
def test_a_shift_in_the_title(write, title, shift):
    found = read_caps(write(f"{title}|maturity,volatility|1Y,15%|2Y,16%"))
    assert found.quote == "shifted_black"
    assert found.shifts is None if shift is None else found.shifts == pytest.approx(shift)


@pytest.mark.parametrize(
    "text",
    ["Shift (%): 3|maturity,vol|1Y,0.15", "maturity,vol_shift_3pct|1Y,0.15", "maturity,vol|1Y,0.15|2Y,0.15|shift 3%"],
)
def test_a_shift_is_found_anywhere_and_lends_the_volatilities_no_unit(write, text):
    found = read_caps(write(text))
    assert (found.quote, found.volatilities[0], found.shifts[0]) == ("shifted_black", 0.15, 0.03)
