"""When an option on a swap can be exercised, and into which periods."""

from typing import Literal, NamedTuple

import numpy as np

from gridlmm.arrays import Ints
from gridlmm.dates.schedule import When, payment_day
from gridlmm.dates.tenors import Tenor
from gridlmm.errors import InputError
from gridlmm.products.legs import ScheduledLeg
from gridlmm.products.terms import Terms

Starts = Literal["first", "all", "later"]  # of the periods with which both legs begin


class Exercises(NamedTuple):
    """From today on. Exercise on each of `days` enters the floating periods from number `entries` on."""

    days: Ints
    entries: Ints


def exercises(terms: Terms, floating: ScheduledLeg, fixed: ScheduledLeg, starts: Starts) -> Exercises:
    """On `exercise_dates`, or else before those `starts`. Either way, `notice_days` earlier."""
    floating_starts, fixed_starts = floating.periods.bounds[:-1], fixed.periods.bounds[:-1]
    notice = terms.extras.get("notice_days")
    if dates := terms.extras.get("exercise_dates"):
        if starts == "first" and len(dates) > 1:
            raise InputError(f"has {len(dates)} exercise_dates, and a swaption has one. Book it as a bermudan.")
        days = np.array([_day(when, floating) for when in dates])
        days, dates = days[live := np.flatnonzero(days - (notice or 0) >= 0)], [dates[number] for number in live]
        entries = np.array([_entry(terms, *pair, floating, fixed) for pair in zip(dates, days, strict=True)], np.int64)
        # Of two dates that give the same periods, nothing is lost by waiting for the later.
        order = np.lexsort((-days, entries))
        kept = order[np.unique(entries[order], return_index=True)[1]]
        days, entries = days[kept] - (notice or 0), entries[kept]
    else:
        entries = np.flatnonzero(np.isin(floating_starts, fixed_starts))
        entries = {"first": entries[:1], "all": entries, "later": entries[1:]}[starts]
        days = _usual_days(terms, floating)[entries] if notice is None else floating_starts[entries] - notice
        days, entries = days[days >= 0], entries[days >= 0]
    if not len(entries):
        return Exercises(days, entries)
    # Where nothing accrues until the next exercise date, waiting for that one loses nothing.
    useful = np.logical_or.reduceat(floating.notional != 0, entries)
    useful[0] |= not useful.any()
    return Exercises(days[useful], entries[useful])


def _usual_days(terms: Terms, floating: ScheduledLeg) -> Ints:
    """When a swap from each period's start would be dealt: on a term rate's fixing day, or the spot lag before."""
    if not floating.rules.overnight:
        return floating.periods.fixing
    assert floating.rules.rate_index is not None
    days = floating.periods.bounds[:-1] - floating.context.clock.conventions_of(floating.rules.rate_index).spot_lag
    return np.maximum(days, 0) if isinstance(terms.start, Tenor) and terms.start.count >= 0 else days


def _day(when: When, leg: ScheduledLeg) -> int:
    """A date is adjusted as the periods' are, so that it meets the one which it names."""
    return payment_day(leg.context.clock, when, leg.rules._replace(payment_lag=0))


def _entry(terms: Terms, when: When, day: int, floating: ScheduledLeg, fixed: ScheduledLeg) -> int:
    """The first floating period that starts on or after the day."""
    floating_starts, fixed_starts = floating.periods.bounds[:-1], fixed.periods.bounds[:-1]
    entry, fixed_entry = (int(starts.searchsorted(day)) for starts in (floating_starts, fixed_starts))
    if entry == len(floating_starts) and fixed_entry == len(fixed_starts):
        raise InputError(f"has no period that starts on or after its exercise date {when}.")
    if floating_starts[entry:][:1].tolist() != fixed_starts[fixed_entry:][:1].tolist():
        raise InputError(
            f"has legs whose next periods after its exercise date {when} start on different days. Give a date on which "
            "both start, and any notice before it in notice_days."
        )
    if entry and 2 * day < floating_starts[entry - 1] + floating_starts[entry]:
        floating.context.note(
            "exercise date",
            f"{terms.label}: the exercise date {when} is early in a period, and gives only the periods "
            "after that one. Others may be too.",
        )
    return entry
