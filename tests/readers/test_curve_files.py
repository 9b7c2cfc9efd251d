import datetime
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

from gridlmm.errors import InputError
from gridlmm.market import read_curve

TIMES, RATES = np.array([0.5, 1, 5]), np.array([-0.001, 0.015, 0.02125])
HISTORY = "date,6M,1Y,5Y|2024-01-15,-0.1,1.5,2.125|2024-01-12,1,1,1|2024-01-16,,,"


@pytest.mark.parametrize(
    "text",
    [
        "maturity,continuous|6M,-0.1|1Y,1.5|5Y,2.125",
        "Tenor;Zero rate (continuous, %)|5 years;2,125|12 months;1,5|6 months;-0,1|0;0,3",
        "t,continuous|0.5,-0.001|1,0.015|5,0.02125|Source: a bank, 2024",
        "maturity (months),continuous|6,-10bp|12,150 bp|60,2.125%",
        "Continuously compounded rates|As of,2024-01-15||term,days,rate|6M,182,-0.1|1Y,365,1.5|5Y,1826,2.125",
        "tenor,date,continuous|6M,2024-07-15,-0.1|1Y,2025-01-15,1.5|5Y,2029-01-15,2.125",
        "maturity  continuous|6 months  -0.1|1Y 1.5|5Y   2.125",
        ",maturity,continuous|0,6M,-0.1|1,1Y,1.5|2,5Y,2.125|3,1Y,1.5",
        "Continuous zero rates|6M,1Y,5Y|-0.1,1.5,2.125",
        "maturity,0.5,1,5|continuous,-0.1,1.5,2.125",
    ],
)
def test_layouts_of_one_curve(write, text):
    curve = read_curve(write(text))
    assert_allclose(curve.times, TIMES)
    assert_allclose(curve.discount_factors, np.exp(-RATES * TIMES), rtol=1e-15)
    assert curve.date is None


@pytest.mark.parametrize(
    "text",
    [
        HISTORY,
        "date,0.5,1,5|45306,-0.1,1.5,2.125|45303,1,1,1",
        "Date;Y5;Y1;M6|12.01.24;1;1;1|15.01.24;2,125;1,5;-0,1|Average;1,6;1,3;0,5",
        "maturity,2024-01-12,2024-01-15|6M,1,-0.1|1Y,1,1.5|5Y,1,2.125",
        "Rates|tenor,2024-01-15|6M,-0.1|1Y,1.5|5Y,2.125",
        "date,6M vs 3M,1Y vs 3M,5Y vs 3M|2024-01-15,-0.1,1.5,2.125",
        "value,maturity,date|1,1,1/12/2024|-0.1,0.5,1/15/2024|1.5,1,1/15/2024|2.125,5,1/15/2024",
        "date,tenor,rate|2024-01-15,6M,-0.1|2024-01-15,1Y,1.5|2024-01-15,5Y,2.125",
    ],
)
def test_layouts_of_a_history(write, text):
    curve = read_curve(write(text), quote="continuous")
    assert curve.date == datetime.date(2024, 1, 15)
    assert_allclose(curve.discount_factors, np.exp(-RATES * TIMES), rtol=1e-15)


@pytest.mark.parametrize(
    ("header", "values", "expected"),
    [
        ("simple", (2, 3), (1 / 1.01, 1 / 1.06)),
        ("Annual", (2, 3), (1.02**-0.5, 1.03**-2)),
        ("forward", (2, 3), (1 / 1.01, 1 / 1.01 / 1.045)),
        ("Par yield (semi-annual)", (4, 4), (1 / 1.02, 1.02**-4)),
        ("discount", (1.001, 0.95), (1.001, 0.95)),
        ("Discount factor (%)", (99, 95), (0.99, 0.95)),
    ],
)
def test_a_header_states_the_quote(write, header, values, expected):
    curve = read_curve(write(f"maturity,{header}|6M,{values[0]}|2Y,{values[1]}"))
    assert_allclose(curve.discount_factors, expected, rtol=1e-14)


def test_units(write):
    def rate(header, cell, **options):
        return -np.log(read_curve(write(f"maturity,{header}|1Y,{cell}"), quote="continuous", **options).discount(1))

    assert_allclose([rate("r", 0.25), rate("r", 0.26), rate("r", -0.3)], [0.25, 0.0026, -0.003])
    assert_allclose([rate("r (%)", 0.1), rate("r", 0.1, unit="percent"), rate("r", "0.1%", unit="decimal")], 0.001)
    assert_allclose(rate("rate_bp", 10), 0.001)


def test_maturities_in_days_or_as_dates(write):
    assert_allclose(read_curve(write("tenor,simple|30D,1|90D,1")).times, np.array([30, 90]) / 365)
    assert_allclose(read_curve(write("tenor,simple|21D,1|63D,1")).times, [1 / 12, 0.25])
    curve = read_curve(write("date,discount|2024-01-15,1|2025-01-14,0.97|2026-01-14,0.94"), calendar="TARGET")
    assert (curve.date, curve.times.tolist()) == (datetime.date(2024, 1, 15), [1, 2])


def test_the_date(write):
    assert read_curve(write(HISTORY), quote="simple", date="20240112").discount(1) == pytest.approx(1 / 1.01)
    assert read_curve(write("maturity,simple|1Y,1"), date="2024-01-13").date == datetime.date(2024, 1, 13)
    with pytest.raises(InputError, match=r"market\.date=2024-01-13.*2024-01-12 and 2024-01-15"):
        read_curve(write(HISTORY), quote="simple", date="2024-01-13")


def test_several_series_need_a_key(write):
    path = write(
        "date,curve,tenor,rate|"
        + "|".join(f"2024-01-15,{c},{t},{r}" for c, r in (("EUR", 1), ("EUR2", 2)) for t in ("1Y", "2Y"))
    )
    with pytest.raises(InputError, match=r"EUR2.*\n.*market\.series"):
        read_curve(path, quote="simple")
    assert read_curve(path, quote="simple", series="eur").discount(1) == pytest.approx(1 / 1.01)
    with pytest.raises(InputError, match="in no series' name"):
        read_curve(path, quote="simple", series="usd")
    path = write("maturity,zero rate,discount factor|1Y,2,0.9")
    with pytest.raises(InputError, match="several kinds"):
        read_curve(path)
    assert_allclose([read_curve(path, quote=q).discount(1) for q in ("annual", "discount")], [1 / 1.02, 0.9])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("maturity,rate|1Y,1", r"market\.quote"),
        ("maturity,zero|1Y,1", "how they compound"),
        ("maturity,discount rate|1Y,1", r"market\.quote"),
        ("maturity,instantaneous forward|1Y,1", "cannot be used"),
        ("maturity,simple|1Y,1|12M,1.1|2Y,1", "row 3.*second value for 1Y.*row 2"),
        ("date,1Y par,2Y par|2024-01-15,1,2|2024-01-15,1,3", "second value for 2Y on 2024-01-15"),
        ("maturity,simple|1YY,1|2Y,1|3Y,1", "row 2, column maturity: '1YY'"),
        ("maturity,simple|1Y,1|,1|3Y,1", "row 3, column maturity"),
        ("maturity,simple|1Y,x|2Y,inf|3Y,1|4Y,1|5Y,1", "has 2 problems"),
        ("maturity,simple|1Y,1,25|2Y,1,5", "has no header"),
        ("maturity,simple|1Y,1%|2Y,0.2", "lacks the sign"),
        ("maturity,simple|1Y,1|2Y,250", "a rate of 250%"),
        ("maturity,simple|-1Y,1|2Y,1", "between 0 and"),
        ("maturity,simple|3,1|12,1|60,1|120,1", "look like months"),
        ("maturity,discount|1Y,0.98|2Y,-0.9", "no usable discount factor"),
        ("maturity,discount|3M,0.012|1Y,0.015", "no usable discount factor"),
        ("maturity,par|1Y,1|2Y,1|30Y,90", "30Y.*no usable discount factor"),
        ("maturity,forward|1Y,1|2Y,|3Y,1", "forward before this one is missing"),
        ("maturity,simple|2025-01-15,1|2026-01-15,1", r"Set market\.date"),
        ("date,1Y,2Y|2024-13-01,1,2|2024-01-15,1,2|2024-01-16,1,2", "row 2, column date"),
        ("date,1Y,2Y|01/02/2024,1,2|01/03/2024,1,2", r"files\.date_order"),
        ("date,par|2024-01-15,1|2024-01-16,1", "no rates by maturity"),
        ("instrument,tenor,rate|deposit,3M,1|option,6M,1", "not a deposit"),
        ("date,1Y,2Y|2024-01-15,1,2|date,2Y,1Y|2024-01-16,2,1", "row 3.*second header"),
        ("just,some|words,here", "no rates"),
    ],
)
def test_refusals(write, text, message):
    with pytest.raises(InputError, match=message):
        read_curve(write(text))


@pytest.mark.parametrize(
    ("text", "quote", "warning"),
    [
        ("maturity,simple|1Y,1|2Y,|3Y,1", "auto", "no rate for 2Y"),
        ("maturity,simple|1Y,1|2Y,11|3Y,1.2", "auto", "jumps"),
        ("maturity,simple|1Y,0.01|2Y,1.1|3Y,0.012", "auto", "because of one value"),
        ("Date,1 Mo,1 Yr|2024-01-15,0.05,0.04", "auto", "below 0.1%"),
        ("date,1Y,2Y,5Y|2024-01-15,1,3|2024-01-16,1,2,3", "simple", "the last, in row 2"),
        ("maturity,simple|1Y,1", "annual", "states simple"),
    ],
)
def test_warnings(write, caplog, text, quote, warning):
    read_curve(write(text), quote=quote)
    assert any(warning in record.message and record.levelname == "WARNING" for record in caplog.records)


def test_a_csv_curve_loads_no_heavy_library(write):
    script = (
        "import sys; from gridlmm.market import read_curve; read_curve(sys.argv[1], quote='par');"
        "print([m for m in ('pandas', 'scipy', 'QuantLib', 'openpyxl', 'pyarrow') if m in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", script, write(HISTORY)], text=True).strip() == "[]"
