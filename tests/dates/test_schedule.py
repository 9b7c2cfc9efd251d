import datetime

import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given, settings
from hypothesis import strategies as st

from gridlmm.dates.calendars import quantlib_calendar
from gridlmm.dates.clock import Clock
from gridlmm.dates.day_counts import year_fractions
from gridlmm.dates.schedule import Rules, accrual_dates, payment_day, schedule
from gridlmm.dates.serials import to_date, to_serial
from gridlmm.dates.tenors import parse_tenor as tenor
from gridlmm.errors import InputError
from tests.products.dated_book import DAY_COUNTS, RULES, quantlib_schedule

TODAY = datetime.date(2024, 6, 28)
STUBS = ["short_front", "long_front", "short_back", "long_back"]
seeded = settings(derandomize=True, deadline=None, database=None, max_examples=200)

any_date = st.dates(datetime.date(1999, 1, 1), datetime.date(2060, 1, 1))
# Month ends are where conventions differ.
dates = any_date | st.builds(lambda d, k: d.replace(day=1) - datetime.timedelta(k), any_date, st.integers(1, 4))


@st.composite
def legs(draw):
    start = draw(dates)
    months = ql.Date.from_date(start) + ql.Period(draw(st.integers(1, 60)), ql.Months)
    end = months + draw(st.just(0) | st.integers(-4, 4) | st.integers(0, 90))
    rules = Rules(
        tenor(draw(st.sampled_from(["1M", "3M", "6M", "1Y", "2W", "28D"]))),
        draw(st.sampled_from(list(DAY_COUNTS))),
        "ACT/360",
        business_day=draw(st.sampled_from(list(RULES))),
        fixing_lag=draw(st.integers(0, 2)),
        payment_lag=draw(st.integers(0, 2)),
        stub=draw(st.sampled_from(STUBS)),
        end_of_month=draw(st.booleans()),
    )
    return Clock(draw(st.sampled_from(["TARGET", "UK", "Japan"])), TODAY), start, end.to_date(), rules


@seeded
@given(legs())
def test_accrual_dates_are_quantlibs(leg):
    clock, start, end, rules = leg
    expected = quantlib_schedule(
        quantlib_calendar(clock.calendar),
        ql.Date.from_date(start),
        ql.Date.from_date(end),
        ql.Period(str(rules.frequency)),
        RULES[rules.business_day],
        rules.stub,
        rules.end_of_month and rules.frequency.unit in "MY",
    )
    assert accrual_dates(clock, start, end, rules).tolist() == [date.serialNumber() for date in expected]


@seeded
@given(legs())
def test_index_and_payment_days_are_ordered_business_days(leg):
    clock, start, end, rules = leg
    periods = schedule(clock, start, end, rules)
    assert (periods.start - periods.fixing == rules.fixing_lag).all()
    assert (periods.start < periods.end).all()
    assert (periods.end <= periods.pay).all()
    calendar = quantlib_calendar(clock.calendar)
    paid = calendar.advance(ql.Date(int(periods.dates[-1])), rules.payment_lag, ql.Days).to_date()
    assert payment_day(clock, end, rules) == clock.day(paid)
    assert periods.pay[-1] == max(clock.day(paid), periods.end[-1])
    elapsed = np.diff(clock.times(np.array([periods.start, periods.end])), axis=0)[0]
    np.testing.assert_allclose(periods.index_accrual * 360, elapsed * 365, rtol=1e-9)


@seeded
@given(dates, dates)
def test_day_counts_are_quantlibs(one, other):
    start, end = sorted([one, other])
    for name, counter in DAY_COUNTS.items():
        ours = year_fractions(name, np.array([to_serial(start)]), np.array([to_serial(end)]))
        expected = counter.yearFraction(ql.Date.from_date(start), ql.Date.from_date(end))
        assert ours[0] == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize(
    ("stub", "bounds"),
    [
        ("short_front", [0, 21, 84, 147, 210]),
        ("long_front", [0, 84, 147, 210]),
        ("short_back", [0, 63, 126, 189, 210]),
        ("long_back", [0, 63, 126, 210]),
    ],
)
def test_exact_stubs(stub, bounds):
    rules = Rules(tenor("3M"), "exact", stub=stub)
    periods = schedule(Clock(), tenor("0"), tenor("10M"), rules)
    assert periods.bounds.tolist() == bounds
    assert periods.accrual.tolist() == (np.diff(bounds) / 252).tolist()
    assert schedule(Clock(), tenor("6M"), tenor("18M"), rules).accrual.tolist() == [0.25] * 4


def test_a_frequency_that_is_no_whole_day_does_not_drift():
    periods = schedule(Clock(), tenor("0"), tenor("1Y"), Rules(tenor("0.1"), "exact"))
    assert periods.bounds.tolist() == [round(25.2 * k) for k in range(11)]


def test_dates_without_a_calendar_leave_no_stray_stub():
    start, end = datetime.date(2024, 9, 15), datetime.date(2034, 9, 15)
    periods = schedule(Clock(today=TODAY), start, end, Rules(tenor("3M"), "exact"))
    assert len(periods.pay) == 40
    assert periods.pay[-1] == round((end - TODAY).days / 365.25 * 252)
    assert np.abs(periods.accrual - 0.25).max() < 0.01


@pytest.mark.parametrize("stub", STUBS)
def test_tenors_from_a_month_end_leave_no_stray_stub(stub):
    clock = Clock("TARGET", datetime.date(2023, 8, 31))
    for start, end in [("6M", "2Y"), ("0", "18M")]:
        periods = schedule(clock, tenor(start), tenor(end), Rules(tenor("3M"), "30/360", stub=stub))
        assert len(periods.pay) == 6
        assert set(periods.pay) <= set(clock.tenor_days(tenor("3M"), 600))


@pytest.mark.parametrize("today", [TODAY, datetime.date(2024, 8, 31)], ids=["business day", "Saturday"])
@pytest.mark.parametrize("lag", [0, 2])
def test_a_trade_from_today_fixes_today(today, lag):
    rules = Rules(tenor("6M"), "ACT/360", "ACT/360", fixing_lag=lag)
    periods = schedule(Clock("TARGET", today), tenor("0"), tenor("1Y"), rules)
    assert (periods.fixing[0], periods.start[0]) == (0, 0)
    assert periods.fixing[1] == periods.start[1] - lag
    assert periods.accrual.tolist() == periods.index_accrual.tolist()


def test_a_dated_trade_from_today_has_fixed():
    rules = Rules(tenor("6M"), "ACT/360", "ACT/360", fixing_lag=2)
    assert schedule(Clock("TARGET", TODAY), TODAY, tenor("1Y"), rules).fixing[0] == -2


def test_a_weekend_is_no_period():
    saturday, sunday = datetime.date(2025, 3, 8), datetime.date(2025, 3, 9)
    with pytest.raises(InputError, match="at least one business day after"):
        schedule(Clock("TARGET", TODAY), saturday, sunday, Rules(tenor("3M"), "ACT/360"))


def test_imm_dates_leave_a_stub_unless_the_start_is_within_a_week_of_one():
    def rolls(start, end):
        dates = accrual_dates(Clock("TARGET", TODAY), start, end, Rules(tenor("3M"), "ACT/360", imm=True))
        return [to_date(serial).isoformat()[5:] for serial in dates]

    end = datetime.date(2025, 3, 19)
    assert rolls(datetime.date(2024, 9, 3), end) == ["09-03", "09-18", "12-18", "03-19"]
    assert rolls(datetime.date(2024, 9, 16), end) == ["09-16", "12-18", "03-19"]
    assert rolls(tenor("0"), tenor("6M")) == ["09-18", "12-18", "03-19"]
