import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridlmm.market import Tenor, parse_tenor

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
