import datetime

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridlmm.errors import InputError
from gridlmm.tables.date_text import parse_date, settle_order

QUICK = settings(derandomize=True, max_examples=100, deadline=None, database=None)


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
