import datetime

import pytest
from numpy.testing import assert_allclose

from gridlmm.errors import InputError
from gridlmm.market import Tenor, read_credit_spreads, read_fixings

DAY = datetime.date(2024, 1, 15)
INDEXES = (None, Tenor(3, "M"), Tenor(1, "Y"))


@pytest.mark.parametrize(
    ("text", "rates"),
    [
        ("date,rate|2024-01-15,4", (0.04, 0.04, 0.04)),
        ("date,fixing|2024-01-15,0.04|2024-01-16,0.05", (0.04, 0.04, 0.04)),
        ("date,3M|2024-01-15,4", (None, 0.04, None)),
        ("date,€STR|2024-01-15,4", (0.04, None, None)),
        ("date,ON,EURIBOR3M,Euribor 12 months|15.01.2024,3,4,5", (0.03, 0.04, 0.05)),
        ("date,index,rate|2024-01-15,NOWA,3|2024-01-15,NIBOR 3M,4|2024-01-16,NIBOR 1Y,5", (0.03, 0.04, None)),
        ("date,tenor,rate|2024-01-15,3M,4|2024-01-16,1Y,5", (None, 0.04, None)),
        ("date,tenor,rate|2024-01-15,SOFR,3|2024-01-15,3M,4", (0.03, 0.04, None)),
        (
            "Effective Date,Rate Type,Rate (%),1st Percentile (%),Volume ($Billions),30-Day Average SOFR,"
            "90-Day Average SOFR,SOFR Index|01/15/2024,SOFR,0.05,0.01,1700,,,|"
            "01/15/2024,SOFRAI,,,,0.1,0.2,1.1",
            (0.0005, None, None),
        ),
    ],
)
def test_fixings(write, text, rates):
    fixings = read_fixings(write(text))
    assert tuple(fixings.rate(DAY, index) for index in INDEXES) == rates
    assert fixings.rate(datetime.date(2024, 1, 12), None) is None


@pytest.mark.parametrize(
    "text",
    [
        "maturity,spread|5Y,0.012|1Y,0.008",
        "Tenor;CDS spread|1Y;80|5Y;120",
        "maturity,spread|1,0.8|5,1.2",
        "maturity,spread_bp,comment|1Y,80,|5Y,1.2%,stale",
    ],
)
def test_credit_spreads(write, text):
    assert_allclose(read_credit_spreads(write(text))[None], [[1, 5], [0.008, 0.012]])


def test_credit_spreads_by_netting_set(write):
    curves = read_credit_spreads(write("netting_set,maturity,spread|A,1Y,8bp|,2Y,9bp"))
    assert_allclose([curves["A"], curves[None]], [[[1], [0.0008]], [[2], [0.0009]]])


@pytest.mark.parametrize(
    ("read", "text", "message"),
    [
        (read_fixings, "date,a,b|2024-01-15,1,2", "which index"),
        (read_fixings, "date,SOFR,USD-SOFR|2024-01-15,1,2", "second value"),
        (read_fixings, "date,rate|2024-01-15,1|2024-01-15,2", "second value"),
        (read_fixings, "maturity,rate|1Y,1", "date column"),
        (read_credit_spreads, "maturity,spread|1Y,8", "not clear"),
        (read_credit_spreads, "maturity,spread|1Y,-80|2Y,inf|3Y,90", "has 2 problems"),
        (read_credit_spreads, "maturity,spread|1Y,80|12M,90", "another spread"),
        (read_credit_spreads, "maturity,spread|1Y,|0,90", "has 2 problems"),
        (read_credit_spreads, "maturity,spread,netting_set|1Y,80,a|2Y,90,A", "one way"),
    ],
)
def test_refusals(write, read, text, message):
    with pytest.raises(InputError, match=message):
        read(write(text))
