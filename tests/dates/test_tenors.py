import datetime

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridlmm.errors import InputError
from gridlmm.market import Tenor, parse_tenor
from gridlmm.tables.cells import parse_number
from gridlmm.tables.date_text import parse_date, settle_order

QUICK = settings(derandomize=True, max_examples=100, deadline=None, database=None)


@pytest.mark.parametrize(
    ("text", "spelt", "days"),
    [
        ("3M", "3M", 63), ("1.5 Mo", "1.5M", 32), ("10 Yr", "10Y", 2520), ("7Y1M", "85M", 1785),
        (" 12 months ", "12M", 252), ("ON", "1D", 1), ("0.25", "0.25Y", 63), ("0", "0Y", 0), ("2w", "2W", 10),
        ("-6M", "-6M", -126), ("P1Y6M", "18M", 378), ("5-year", "5Y", 1260), ("2 år", "2Y", 504),
    ],
)  # fmt: skip
def test_tenor_spellings(text, spelt, days):
    assert (str(parse_tenor(text)), parse_tenor(text).days) == (spelt, days)


@pytest.mark.parametrize("text", ["", "M", "5Y5Y", "3X", "2024-01-31", "1 May", "nan", "inf", "5%", "p"])
def test_what_is_no_tenor(text):
    assert parse_tenor(text) is None


@QUICK
@given(st.integers(-999, 999), st.sampled_from("DWMY"))
def test_a_tenor_reads_back(count, unit):
    assert parse_tenor(str(Tenor(count, unit))) == Tenor(count, unit)


@QUICK
@given(
    st.dates(datetime.date(1981, 1, 1), datetime.date(2079, 1, 1)),
    st.sampled_from(
        ["%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d.%m.%Y", "%d/%m/%y", "%d-%b-%y", "%d%b%Y", "%B %d, %Y",
         "%a, %d %b %Y", "%Y-%m-%dT00:00:00Z", "%d/%m/%Y 12:00 AM"]
    ),
)  # fmt: skip
def test_date_spellings(date, pattern):
    assert parse_date(date.strftime(pattern)) == date


def test_serials_and_eras():
    assert parse_date("45322") == datetime.date(2024, 1, 31)
    assert parse_date("H31.4.26") == datetime.date(2019, 4, 26)
    assert parse_date("2023-02-29") is None


def test_day_or_month_first():
    assert settle_order(["01/02/2024", "01/13/2024"], "auto", "f") == "mdy"
    assert settle_order(["01/02/2024", "13/01/2024"], "mdy", "f") == "dmy"
    assert settle_order(["01/02/2024"], "mdy", "f") == "mdy"
    with pytest.raises(InputError, match=r"files\.date_order"):
        settle_order(["01/02/2024"], "auto", "f")
    with pytest.raises(InputError, match="one way"):
        settle_order(["13/01/2024", "01/13/2024"], "auto", "f")


@QUICK
@given(st.integers(-(10**13), 10**13), st.sampled_from([",.", " .", "'.", ".,", " ,"]))
def test_grouped_numbers_read_back(cents, marks):
    text = f"{cents / 100:,.2f}".translate(str.maketrans(",.", marks))
    assert parse_number(text, marks[1]).value == cents / 100


@pytest.mark.parametrize("text", ["1,00", "1,2345", "--1", "(-1)", "1e999", "1.2.3", "ca. 5", "#REF!", "1 2"])
def test_what_is_no_number(text):
    assert parse_number(text, ".") is None
