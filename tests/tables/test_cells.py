import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridlmm.tables.cells import parse_number

QUICK = settings(derandomize=True, max_examples=100, deadline=None, database=None)


@QUICK
@given(st.integers(-(10**13), 10**13), st.sampled_from([",.", " .", "'.", ".,", " ,"]))
def test_grouped_numbers_read_back(cents, marks):
    text = f"{cents / 100:,.2f}".translate(str.maketrans(",.", marks))
    assert parse_number(text, marks[1]).value == cents / 100


@pytest.mark.parametrize("text", ["1,00", "1,2345", "--1", "(-1)", "1e999", "1.2.3", "ca. 5", "#REF!", "1 2"])
def test_what_is_no_number(text):
    assert parse_number(text, ".") is None
