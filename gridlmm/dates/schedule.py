"""A leg's periods: when each fixes, accrues and pays, in business days from today."""

import datetime
from typing import NamedTuple

import numpy as np

from gridlmm.arrays import Bools, Floats, Ints
from gridlmm.dates.calendars import BusinessDays, business_days
from gridlmm.dates.clock import DAYS_A_YEAR, Clock
from gridlmm.dates.conventions import ICMA
from gridlmm.dates.day_counts import year_fractions
from gridlmm.dates.indexes import Index, Observation
from gridlmm.dates.serials import add_tenor, almanac, next_imm_month, third_wednesday, to_date, whole_months
from gridlmm.dates.tenors import Tenor
from gridlmm.errors import InputError

When = Tenor | datetime.date

_ROUNDING_DAYS = 3  # by which a period on real dates may miss its tenor, where a year has 252 days


class Rules(NamedTuple):
    """A leg's conventions. `index_day_count` is None for a fixed leg. Lags are in business days."""

    frequency: Tenor
    day_count: str
    index_day_count: str | None = None
    overnight: bool = False
    business_day: str = "modified_following"
    fixing_lag: int = 0
    payment_lag: int = 0
    stub: str = "short_front"
    end_of_month: bool = False
    imm: bool = False
    rate_index: Index | None = None
    fixing_days: BusinessDays | None = None  # the index's, where they are not the study's
    observation: Observation = Observation()


class Schedule(NamedTuple):
    """n periods. A rate is set on `fixing` for the business days from `start` to `end`.

    `bounds` (n + 1,) are the days of the accrual dates, and `dates` their serials, where there are any.
    With a calendar, `fixing_dates` are serials too: an index may fix on a day that the study lacks.
    """

    fixing: Ints
    start: Ints
    end: Ints
    pay: Ints
    accrual: Floats
    index_accrual: Floats
    bounds: Ints
    dates: Ints | None
    fixing_dates: Ints | None = None


def schedule(clock: Clock, start: When, end: When, rules: Rules) -> Schedule:
    """Every period from `start` to `end`.

    A trade that starts a tenor from today cannot have fixed earlier: where its lag would put a fixing in the
    past, it fixes today.
    """
    is_new = isinstance(start, Tenor) and start.count >= 0
    if clock.has_calendar:
        serials = accrual_dates(clock, start, end, rules)
        if rules.day_count == ICMA:
            accrual = _in_periods(clock, start, end, rules, serials) * rules.frequency.years
        else:
            accrual = year_fractions(rules.day_count, serials[:-1], serials[1:])
        return _on_calendar(clock, serials, accrual, rules, is_new)
    if isinstance(start, Tenor) and isinstance(end, Tenor):
        bounds, dates = _exact_days(start, end, rules), None
    else:
        dates = _rolled_dates(clock, start, end, rules, None)
        bounds = clock.day_numbers[dates]
        bounds[0], bounds[-1] = clock.day(start), clock.day(end)
        bounds, distinct = np.unique(bounds, return_index=True)
        dates = dates[distinct]
    _require_period(bounds, start, end)
    first, last = bounds[:-1], bounds[1:]
    fixing, accrual = first - rules.fixing_lag, (last - first) / float(DAYS_A_YEAR)
    if is_new:
        fixing = np.maximum(fixing, 0)
    return Schedule(fixing, first, last, last + rules.payment_lag, accrual, accrual, bounds, dates)


def given_schedule(clock: Clock, dates: Ints, paid_on: Ints, rules: Rules, *, is_new: bool) -> Schedule:
    """Periods between these serials, which may have been made on another calendar than the clock's."""
    years = np.diff(dates) / 365.25
    if rules.day_count == ICMA:
        regular = np.abs(years - rules.frequency.years) < 0.02
        if not regular.all():
            raise InputError(f"has a stub under {ICMA} on dates of its own, which is not supported.")
        accrual = np.full(len(years), rules.frequency.years)
    else:
        accrual = year_fractions(rules.day_count, dates[:-1], dates[1:])
    periods = _on_calendar(clock, dates, accrual, rules._replace(business_day="unadjusted", payment_lag=0), is_new)
    pay = clock.day_numbers[paid_on]
    return periods._replace(pay=pay, end=np.minimum(periods.end, np.maximum(pay, periods.start + 1)))


def accrual_dates(clock: Clock, start: When, end: When, rules: Rules) -> Ints:
    """The adjusted serials that bound the periods, as in QuantLib's `Schedule`. It needs a calendar."""
    calendar = business_days(clock.calendar)
    dates = calendar.adjusted[rules.business_day][_rolled_dates(clock, start, end, rules, calendar)]
    if isinstance(start, Tenor) and start.count >= 0:
        today = clock.today_serial
        dates = np.maximum(dates, today)
        if start.count == 0 and not rules.imm:
            dates[0] = today
    # Adjustment can close a stub of a day or two, or a daily period.
    if len(dates) < 3 or dates[0] >= dates[1] or dates[-2] >= dates[-1] or rules.frequency.years < 0.08:
        dates = np.unique(dates)
    _require_period(dates, start, end)
    return dates


def is_stub(clock: Clock, start: When, end: When, rules: Rules, periods: Schedule) -> Bools:
    """Which of the schedule's periods are shorter or longer than the frequency."""
    if not clock.has_calendar:
        return np.asarray(np.abs(np.diff(periods.bounds) - rules.frequency.days) > _ROUNDING_DAYS)
    assert periods.dates is not None
    return np.abs(_in_periods(clock, start, end, rules, periods.dates) - 1) > 1e-9


def _in_periods(clock: Clock, start: When, end: When, rules: Rules, dates: Ints) -> Floats:
    """The time between `dates` in regular periods, each of which is shared evenly among its calendar days."""
    calendar = business_days(clock.calendar)
    regular = np.unique(
        calendar.adjusted[rules.business_day][_rolls(clock, start, end, rules, calendar, beyond=1).regular]
    )
    return np.diff(np.interp(dates, regular, np.arange(len(regular))))


def payment_day(clock: Clock, end: When, rules: Rules) -> int:
    """The day on which a period to `end` pays."""
    if not clock.has_calendar:
        return clock.day(end) + rules.payment_lag
    if isinstance(end, Tenor) and end.count == 0:
        return rules.payment_lag
    calendar = business_days(clock.calendar)
    date = calendar.adjusted[rules.business_day][clock.serial(end)]
    return int(clock.day_numbers[calendar.later(date, rules.payment_lag)])


def rolled(start: int, tenor: Tenor, calendar: BusinessDays, *, month_ends: bool) -> tuple[int, int]:
    """The end of a deposit or a quoted swap, as serials: unadjusted and adjusted."""
    end, table = add_tenor(start, tenor), almanac()
    if whole_months(tenor) is None:
        return end, int(calendar.adjusted["following"][end])
    if month_ends and _ends_month(start, calendar):
        end = int(table.last[table.month[end]])
    return end, int(calendar.adjusted["modified_following"][end])


def period_before(clock: Clock, start: When, frequency: Tenor) -> When:
    """The start of the period that ends at `start`."""
    if isinstance(start, Tenor):
        months, step = whole_months(start), whole_months(frequency)
        if months is not None and step is not None:
            return Tenor(months - step, "M")
        if not clock.has_calendar:
            return Tenor(start.days - frequency.days, "D")
    return to_date(add_tenor(clock.serial(start), Tenor(-frequency.count, frequency.unit)))


def fixing_date(clock: Clock, periods: Schedule, row: int, lag: int) -> datetime.date:
    """The date of a period's fixing. Without a calendar, every weekday counts as a business day."""
    day = int(periods.fixing[row])
    if periods.fixing_dates is not None:
        return to_date(periods.fixing_dates[row])
    if day == 0:
        return to_date(clock.today_serial)
    if periods.dates is not None:
        start = to_date(periods.dates[row])
    else:
        first = int(periods.start[row])
        start = to_date(clock.serial(Tenor(first, "D") if first % 21 else Tenor(first // 21, "M")))
    return datetime.date.fromisoformat(str(np.busday_offset(start, -lag, roll="modifiedfollowing")))


def _require_period(bounds: Ints, start: When, end: When) -> None:
    if len(bounds) < 2 or bounds[0] >= bounds[-1]:
        raise InputError(f"end ({end}) should be at least one business day after start ({start}).")


def _with_stub(first: int, last: int, rolls: Ints, stub: str) -> Ints:
    """Join the ends to `rolls`, which rise, include the end that they count from, and may pass the other."""
    inner = rolls[rolls.searchsorted(first + 1) : rolls.searchsorted(last)]
    if stub == "long_front" and first not in rolls:
        inner = inner[1:]
    elif stub == "long_back" and last not in rolls:
        inner = inner[:-1]
    bounds = np.empty(len(inner) + 2, np.int64)
    bounds[0], bounds[1:-1], bounds[-1] = first, inner, last
    return bounds


def _steps(seed: int, length: int, step: int, backward: bool) -> Ints:
    if backward:
        return np.arange(seed - length // step * step, seed + 1, step, dtype=np.int64)
    return np.arange(seed, seed + length + 1, step, dtype=np.int64)


def _exact_days(start: Tenor, end: Tenor, rules: Rules) -> Ints:
    offsets = np.arange(int((end.years - start.years) / rules.frequency.years) + 2) * rules.frequency.years
    times = end.years - offsets[::-1] if rules.stub.endswith("front") else start.years + offsets
    rolls = (np.sign(times) * np.floor(np.abs(times) * DAYS_A_YEAR + 0.5 + 1e-9)).astype(np.int64)
    return _with_stub(start.days, end.days, np.unique(rolls), rules.stub)


class _Rolls(NamedTuple):
    """Unadjusted serials. `rolls` place the stub, and `regular` are the dates that they stand for."""

    first: int
    last: int
    rolls: Ints
    regular: Ints


def _rolled_dates(clock: Clock, start: When, end: When, rules: Rules, calendar: BusinessDays | None) -> Ints:
    first, last, rolls, regular = _rolls(clock, start, end, rules, calendar)
    dates = _with_stub(first, last, rolls, rules.stub)
    if regular is not rolls:
        dates[1:-1] = regular[rolls.searchsorted(dates[1:-1])]
    return dates


def _rolls(
    clock: Clock, start: When, end: When, rules: Rules, calendar: BusinessDays | None, beyond: int = 0
) -> _Rolls:
    """From one end to the other, and `beyond` periods further."""
    first, last = clock.serial(start), clock.serial(end)
    if first >= last:
        raise InputError(f"end ({end}) should be after start ({start}).")
    backward, step = rules.stub.endswith("front"), whole_months(rules.frequency)
    if step is None:
        if rules.frequency.unit in "MY" or rules.frequency.count % 1 or rules.imm:
            whole = "whole months" if rules.imm else "whole days, weeks or months"
            raise InputError(f"On real dates a frequency is {whole}, not {rules.frequency}.")
        step = round(rules.frequency.count) * (7 if rules.frequency.unit == "W" else 1)
        rolls = _steps(last if backward else first, last - first + beyond * step, step, backward)
        return _Rolls(first, last, rolls, rolls)
    if rules.imm:
        return _imm_rolls(*_imm_ends(start, end, first, last), step, backward, beyond)

    table, (seed, origin) = almanac(), (last, end) if backward else (first, start)
    # A tenor from the 31st that lands on 28 February still rolls on the 31st.
    anchor = clock.today_serial if _in_months(origin) else seed
    months = _months(seed, first, last, step, backward, beyond)
    to_month_end = rules.end_of_month and calendar is not None and _ends_month(anchor, calendar)
    day = 31 if to_month_end and table.last[table.month[anchor]] == anchor else table.day[anchor]
    rolls = np.minimum(table.first[months] + (day - 1), table.last[months])
    if not to_month_end:
        return _Rolls(first, last, rolls, rolls)
    regular = table.last[months]
    if _in_months(origin):
        first, last = (
            int(table.last[table.month[serial]]) if _in_months(when) and serial != anchor else serial
            for when, serial in ((start, first), (end, last))
        )
        rolls = regular = np.where(table.month[anchor] == months, anchor, regular)
    else:
        rolls[-1 if backward else 0] = regular[-1 if backward else 0] = seed
    return _Rolls(first, last, rolls, regular)


def _in_months(when: When) -> bool:
    return isinstance(when, Tenor) and whole_months(when) is not None


def _months(seed: int, first: int, last: int, step: int, backward: bool, beyond: int) -> Ints:
    month = almanac().month
    months = _steps(int(month[seed]), int(month[last] - month[first]) + beyond * step, step, backward)
    return np.clip(months, month[0] + 1, month[-1] - 1) if beyond else months


def _imm_ends(start: When, end: When, first: int, last: int) -> tuple[int, int]:
    """A tenor goes on to the next quarterly IMM date, and a trade between two tenors keeps its length."""
    month = almanac().month
    length = month[last] - month[first]
    if isinstance(start, Tenor):
        first = int(third_wednesday(next_imm_month(first)))
    if isinstance(end, Tenor):
        last = int(third_wednesday(month[first] + length if isinstance(start, Tenor) else next_imm_month(last)))
    if first >= last:
        raise InputError(f"end ({end}) should be after the first IMM date, {to_date(first)}.")
    return first, last


def _imm_rolls(first: int, last: int, step: int, backward: bool, beyond: int) -> _Rolls:
    """Third Wednesdays, in the months of an end that is one. A start or an end within a week stands for it."""
    month = almanac().month
    on_imm = [serial == third_wednesday(month[serial]) for serial in (first, last)]
    backward = on_imm[1] if on_imm[0] != on_imm[1] else backward
    months = _months(last if backward else first, first, last, step, backward, beyond)
    rolls = third_wednesday(months)
    rolls = np.where(abs(rolls - first) < 7, first, np.where(abs(rolls - last) < 7, last, rolls))
    return _Rolls(first, last, rolls, rolls)


def _ends_month(serial: int, calendar: BusinessDays) -> bool:
    month = almanac().month
    return bool(month[calendar.adjusted["following"][serial + 1]] != month[serial])


def _on_calendar(clock: Clock, dates: Ints, accrual: Floats, rules: Rules, is_new: bool) -> Schedule:
    calendar, days = business_days(clock.calendar), clock.day_numbers
    serials, rank = calendar.serials, calendar.rank[dates]
    start_rank, end_rank = rank[:-1], rank[1:]
    on_holidays = rules.business_day == "unadjusted" or is_new
    if on_holidays:
        if rules.index_day_count and not rules.overnight and rules.fixing_lag == 0:
            # A rate is known when its period starts, so a start on a holiday takes the fixing before it.
            start_rank = calendar.rank[dates[:-1] + 1] - 1
        start = serials[start_rank]
        if is_new:
            today = clock.today_serial
            start = np.where(dates[:-1] == today, today, np.maximum(start, today))
        end_rank = np.maximum(end_rank, calendar.rank[start + 1]) if rules.index_day_count else end_rank
        end = serials[end_rank]
    else:
        start, end = dates[:-1], dates[1:]
    first, last = days[start], days[end]
    pay = np.maximum(days[calendar.later(dates[1:], rules.payment_lag)], last) if rules.payment_lag else last
    fixed_on = serials[start_rank - rules.fixing_lag] if rules.fixing_lag else start
    if rules.fixing_days and not rules.overnight:
        own = rules.fixing_days
        fixed_on = (
            own.serials[own.rank[dates[:-1]] - rules.fixing_lag]
            if rules.fixing_lag
            else own.adjusted["preceding"][start]
        )
    if is_new:
        fixed_on = np.maximum(fixed_on, clock.today_serial)
    fixing = np.minimum(days[fixed_on], first)
    index_accrual = accrual
    if rules.index_day_count and (on_holidays or rules.index_day_count != rules.day_count):
        index_accrual = year_fractions(rules.index_day_count, start, end)
    return Schedule(fixing, first, last, pay, accrual, index_accrual, days[dates], dates, fixed_on)
