import datetime
import pickle
import subprocess
import sys

import numpy as np
import pytest
import QuantLib as ql

from gridlmm.dates.calendars import calendar_names, quantlib_calendar
from gridlmm.dates.clock import Clock
from gridlmm.dates.indexes import OVERNIGHT
from gridlmm.dates.tenors import parse_tenor as tenor
from gridlmm.errors import InputError
from tests.products.dated_book import DAY_COUNTS

TODAY = datetime.date(2024, 6, 28)


def test_tenors_are_exact_without_a_calendar():
    clock = Clock()
    assert clock.day(tenor("3M")) == 63
    assert clock.time(tenor("0.1")) == 0.1
    assert clock.times(np.array([0, 63, 252])).tolist() == [0, 0.25, 1]
    assert clock.dates(np.arange(3)) is None
    assert clock.tenor_days(tenor("3M"), 189).tolist() == [0, 63, 126, 189]
    assert clock.tenor_days(tenor("3M"), 190)[-1] == 252
    assert clock.tenor_days(tenor("1Y"), 5).tolist() == [0, 252, 504]


def test_dates_without_a_calendar_count_by_years():
    clock = Clock(today=TODAY)
    assert clock.day(datetime.date(2028, 6, 28)) == 4 * 252
    assert [clock.day(TODAY + datetime.timedelta(k)) for k in (-1, 0, 1)] == [-1, 0, 1]
    with pytest.raises(InputError, match=r"market\.date"):
        Clock().day(TODAY)


def test_the_default_book_does_not_import_quantlib():
    code = (
        "import sys; from gridlmm.market import default_curve; from gridlmm.dates.clock import Clock;"
        "from gridlmm.products import Context, read_trades, resolve;"
        "resolve(read_trades(None), Context(Clock(), default_curve())); print('QuantLib' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"


@pytest.mark.parametrize("name", ["TARGET", "US", "Israel", "Russia.MOEX", "EUR+UK"])
def test_days_are_quantlibs_business_days(name):
    today = datetime.date(2024, 6, 26)
    clock, calendar, now = Clock(name, today), quantlib_calendar(name), ql.Date.from_date(today)
    days = np.arange(-500, 3000, 37)
    expected = [calendar.advance(now, int(day), ql.Days).to_date() for day in days]
    assert clock.dates(days).tolist() == expected
    assert [clock.day(date) for date in expected] == days.tolist()
    assert clock.times(days).tolist() == [(date - today).days / 365 for date in expected]
    for text in ["2D", "1W", "1M", "18M", "30Y"]:
        rule = ql.ModifiedFollowing
        date = calendar.advance(now, ql.Period(text), rule).to_date()
        assert clock.time(tenor(text)) == (date - today).days / 365


def test_a_holiday_is_still_day_zero():
    clock = Clock("TARGET", datetime.date(2024, 3, 29))  # Good Friday
    assert clock.dates(np.arange(-1, 2)).astype(str).tolist() == ["2024-03-28", "2024-03-29", "2024-04-02"]
    assert clock.day(tenor("0")) == clock.day(clock.today) == 0
    assert clock.day(datetime.date(2024, 3, 30)) == 1


def test_the_last_weekend_is_in_the_past():
    assert Clock("TARGET", datetime.date(2024, 7, 1)).day(datetime.date(2024, 6, 30)) == -1


@pytest.mark.parametrize(
    ("text", "name", "currency"),
    [
        ("eur", "TARGET", "EUR"),
        ("Target", "TARGET", "EUR"),
        ("united states", "UnitedStates.SOFR", "USD"),
        ("UnitedStates/GovernmentBond", "UnitedStates.GovernmentBond", "USD"),
        ("GBP", "UnitedKingdom", "GBP"),
        ("nok", "Norway", "NOK"),
        ("JAPAN", "Japan", "JPY"),
        ("germany.eurex", "Germany.Eurex", "EUR"),
        ("Botswana", "Botswana", None),
    ],
)
def test_spellings(text, name, currency):
    clock = pickle.loads(pickle.dumps(Clock(text, TODAY)))
    assert clock == Clock(name, TODAY)
    assert (clock.calendar, clock.conventions.currency) == (name, currency)


def test_every_name_gives_a_calendar():
    names = set(calendar_names().values())
    assert len(names) > 80
    for name in names:
        assert quantlib_calendar(name).businessDaysBetween(ql.Date(1, 1, 2019), ql.Date(1, 1, 2020)) > 220


@pytest.mark.parametrize(
    ("name", "term", "overnight"),
    [
        ("EUR", ql.Euribor6M(), ql.Estr()),
        ("USD", ql.USDLibor(ql.Period("3M")), ql.Sofr()),
        ("GBP", ql.GBPLibor(ql.Period("6M")), ql.Sonia()),
        ("JPY", ql.Tibor(ql.Period("6M")), ql.Tonar()),
        ("CHF", ql.CHFLibor(ql.Period("6M")), ql.Saron()),
        ("CAD", ql.Cdor(ql.Period("3M")), ql.Corra()),
        ("AUD", ql.Bbsw6M(), ql.Aonia()),
        ("NZD", ql.Bkbm3M(), ql.Nzocr()),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_index_conventions_are_quantlibs(name, term, overnight):
    clock = Clock(name, TODAY)
    market = clock.conventions
    assert DAY_COUNTS[market.day_count] == term.dayCounter()
    assert market.fixing_lag == term.fixingDays()
    assert DAY_COUNTS[clock.conventions_of(OVERNIGHT).day_count] == overnight.dayCounter()


def test_mistakes_are_explained():
    with pytest.raises(InputError, match="Did you mean Norway"):
        Clock("Norwey", TODAY)
    with pytest.raises(InputError, match=r"Set market\.date"):
        Clock("TARGET")
    with pytest.raises(InputError, match="outside the years"):
        Clock("TARGET", TODAY).day(tenor("200Y"))
    with pytest.raises(InputError, match=r"model\.tenor"):
        Clock().tenor_days(tenor("0"), 10)
