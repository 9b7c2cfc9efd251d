import pytest
from numpy.testing import assert_allclose

from gridlmm.errors import InputError
from gridlmm.market import read_history


def test_only_dates_from_start_to_end_are_read(write):
    path = write("date,1Y,2Y|2024-01-18,9,9|2024-01-17,3,|2024-01-16,-,-|2024-01-15,2,|2024-01-12,1,1")
    history = read_history(path, quote="simple", start="2024-01-13", end="2024-01-17")
    assert history.dates.astype(str).tolist() == ["2024-01-15", "2024-01-17"]
    assert_allclose(history.discount_factors, [[1 / 1.02], [1 / 1.03]])
    with pytest.raises(InputError, match="runs from 2024-01-12 to 2024-01-18"):
        read_history(path, quote="simple", end="2016-01-04")
    with pytest.raises(InputError, match=r"not a history. Set market\.history"):
        read_history(write("maturity,simple|1Y,1"))


def test_a_line_about_the_currency_above_the_header_names_no_markets(write, caplog):
    file = write("Currency:,EUR,EUR\ndate,1Y,5Y\n2024-01-02,3.1,2.5\n2024-01-03,3.2,2.6")
    assert len(read_history(file, quote="continuous", unit="percent").dates) == 2
    assert "read as one" not in caplog.text
