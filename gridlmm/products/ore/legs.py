"""ORE's LegData. Its dates are made by QuantLib, as ORE makes them."""

import datetime
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

from gridlmm.dates.calendars import quantlib_calendar
from gridlmm.dates.conventions import BUSINESS_DAY_RULES, spellings, squash
from gridlmm.dates.index_names import read_index_name
from gridlmm.dates.tenors import Tenor
from gridlmm.errors import InputError
from gridlmm.libraries import on_first_use
from gridlmm.products.ore.values import as_date, as_number, choice, flag, number, tenor
from gridlmm.products.terms import LegTerms, Periods
from gridlmm.tables.xml_tree import Element

ql = on_first_use("QuantLib")

_CONVENTIONS = {word: name.title().replace("_", "") for word, name in spellings(BUSINESS_DAY_RULES).items()}
_RULES = {"forward": "Forward", "backward": "Backward", "thirdwednesday": "ThirdWednesday"}
_DAY_COUNTS = {"t360": "30/360", "a365": "ACT/365F", "a365f": "ACT/365F", "actactisda": "ACT/ACT"}
_US_SETTLEMENT = ("us", "usd", "usa", "usset", "ussettlement")  # which gridlmm's own names take for SOFR's calendar
_MOST_PERIODS = 30_000


class Reset(NamedTuple):
    currency: str
    amount: float
    fixing_lag: int


class OreLeg(NamedTuple):
    """`exchange` is as the column of that name."""

    terms: LegTerms
    periods: Periods
    is_paid: bool
    exchange: str
    reset: Reset | None


def _calendar(text: str) -> Any:
    first, _, others = text.replace("+", ",").partition(",")
    name = squash(first)
    if name in ("nullcalendar", "null", ""):
        own = ql.NullCalendar()
    else:
        own = ql.UnitedStates(ql.UnitedStates.Settlement) if name in _US_SETTLEMENT else quantlib_calendar(first)
    return ql.JointCalendar(own, _calendar(others)) if others else own


def _day(text: str) -> Any:
    return ql.Date.from_date(as_date(text)) if text else ql.Date()


def _convention(element: Element, path: str, default: str) -> Any:
    return getattr(ql, choice(element, path, _CONVENTIONS, default))


def _schedule(data: Element) -> tuple[list[Any], Any, Tenor]:
    """Its adjusted dates, its calendar and its tenor."""
    rules, listed = data.one("ScheduleData/Rules"), data.one("ScheduleData/Dates")
    if (rules is None) == (listed is None):
        raise InputError("needs either one Rules or one Dates in each ScheduleData.")
    if listed:
        calendar, convention = _calendar(listed.get("Calendar", "")), _convention(listed, "Convention", "U")
        dates = sorted({calendar.adjust(_day(each.text), convention) for each in listed.all("Dates/Date")})
        gaps = sorted(end - start for start, end in pairwise(dates))
        if not gaps:
            raise InputError("needs two dates or more in its ScheduleData.")
        usual = Tenor(max(round(gaps[len(gaps) // 2] * 12 / 365.25), 1), "M")
        return dates, calendar, tenor(listed, "Tenor") if listed.one("Tenor") else usual
    assert rules is not None
    calendar, step, convention = _calendar(rules.get("Calendar")), tenor(rules, "Tenor"), rules.get("Convention", "MF")
    start, end = _day(rules.get("StartDate")), _day(rules.get("EndDate"))
    if not step.count or (end - start) / 365.25 / step.years > _MOST_PERIODS:
        raise InputError(f"has the Tenor {step}, which gives no schedule that is supported.")
    try:
        schedule = ql.Schedule(
            *(start, end, ql.Period(f"{int(step.count)}{step.unit}"), calendar),
            *(_convention(rules, "Convention", "MF"), _convention(rules, "TermConvention", convention)),
            *(getattr(ql.DateGeneration, choice(rules, "Rule", _RULES, "Forward")), flag(rules, "EndOfMonth")),
            *(_day(rules.get("FirstDate", "")), _day(rules.get("LastDate", ""))),
        )
    except RuntimeError as error:
        raise InputError(f"has a schedule that cannot be made: {error}.") from None
    return list(schedule), calendar, step


def by_period(data: Element, path: str, dates: tuple[datetime.date, ...]) -> tuple[float, ...]:
    """Values go period by period and the last stays, unless each later one has a startDate. None gives none."""
    entries = data.all(path)
    values, starts = (
        [as_number(each.text, each.tag) for each in entries],
        [each.attributes.get("startDate") for each in entries],
    )
    if not any(starts):
        if len(values) >= len(dates):
            raise InputError(f"lists {len(values)} in {path}, for {len(dates) - 1} periods.")
        return tuple(values + values[-1:] * (len(dates) - 1 - len(values)))
    if not all(starts[1:]) or (later := [as_date(str(each)) for each in starts[1:]]) != sorted(later):
        raise InputError(f"needs a rising startDate on each {path} after the first.")
    return tuple(values[sum(start <= date for start in later)] for date in dates[:-1])


def read_leg(data: Element) -> OreLeg:
    dates, calendar, frequency = _schedule(data)
    paying, convention = data.get("PaymentCalendar", ""), _convention(data, "PaymentConvention", "F")
    calendar, lag = _calendar(paying) if paying else calendar, data.get("PaymentLag", "0").upper().removesuffix("D")
    lag_days = _whole(as_number(lag, "PaymentLag"), "PaymentLag")
    paid_on = tuple(calendar.advance(date, lag_days, ql.Days, convention).to_date() for date in dates[1:])
    bounds, day_count = tuple(date.to_date() for date in dates), data.get("DayCounter")
    notionals, reset = by_period(data, "Notionals/Notional", bounds), _reset(data)
    if not (notionals or reset) or min(notionals, default=0) < 0:
        raise InputError("needs a Notional of 0 or more on each leg.")
    terms = LegTerms(
        currency=data.get("Currency"),
        notional=notionals[0] if notionals else None,
        frequency=frequency,
        day_count=_DAY_COUNTS.get(squash(day_count), day_count),
    )
    if choice(data, "LegType", {"fixed": True, "floating": False}):
        if not (rates := by_period(data, "FixedLegData/Rates/Rate", bounds)):
            raise InputError("needs a Rate on its fixed leg.")
        terms = replace(terms, rate=rates[0])
    else:
        rates = by_period(data, "FloatingLegData/Spreads/Spread", bounds) or (0.0,) * len(paid_on)
        terms = _floating(data, replace(terms, spread=rates[0]), bounds)
    if max(map(abs, rates)) >= 1:
        raise InputError(f"has a rate of {max(rates, key=abs):.0%}. ORE's rates are decimals.")
    periods = Periods(
        dates=bounds,
        paid_on=paid_on,
        notionals=None if reset else notionals,
        rates=rates,
        exchanged_on=tuple(calendar.adjust(date, convention).to_date() for date in dates),
    )
    if reset and (name := data.get("Notionals/FXReset/FixingCalendar", "")):
        fixed_on = (_calendar(name).advance(date, -reset.fixing_lag, ql.Days).to_date() for date in dates[:-1])
        periods = replace(periods, fx_fixed_on=tuple(fixed_on))
    return OreLeg(
        replace(terms, periods=periods), periods, flag(data, "Payer", None), _exchange(data, notionals), reset
    )


def _whole(value: float, name: str) -> int:
    if value not in range(31):
        raise InputError(f"has {name} {value:g}, which should be a whole number of days up to 30.")
    return int(value)


def _floating(data: Element, terms: LegTerms, bounds: tuple[datetime.date, ...]) -> LegTerms:
    index = data.get("FloatingLegData/Index")
    overnight, lag = read_index_name(index).index.overnight, data.get("FloatingLegData/FixingDays", "")
    if flag(data, "FloatingLegData/IsInArrears", str(overnight)) != overnight:
        raise InputError(f"sets {index} {'in advance' if overnight else 'in arrears'}, which is not supported.")
    if set(by_period(data, "FloatingLegData/Gearings/Gearing", bounds)) - {1.0}:
        raise InputError("has a Gearing other than 1, which is not supported.")
    for name in ("IsAveraged", "NakedOption", "HasSubPeriods", "IncludeSpread"):
        if flag(data, f"FloatingLegData/{name}"):
            raise InputError(f"has {name}, which is not supported.")
    days = _whole(as_number(lag, "FixingDays"), "FixingDays") if lag else None
    if overnight and days:
        raise InputError(f"has FixingDays on {index}, which is not supported.")
    return replace(terms, index=index, fixing_lag=None if overnight else days)


def _exchange(data: Element, notionals: tuple[float, ...]) -> str:
    first, last, between = (
        flag(data, f"Notionals/Exchanges/Notional{name}Exchange") for name in ("Initial", "Final", "Amortizing")
    )
    if (first and not last) or (len(set(notionals)) > 1 and between != last):
        raise InputError("exchanges only some of its notional, which is not supported.")
    return "both" if first else "final" if last else "none"


def _reset(data: Element) -> Reset | None:
    if (reset := data.one("Notionals/FXReset")) is None:
        return None
    reset.pass_over("FXIndex")
    lag = _whole(number(reset, "FixingDays", "0"), "FixingDays")
    return Reset(reset.get("ForeignCurrency"), number(reset, "ForeignAmount"), lag)
