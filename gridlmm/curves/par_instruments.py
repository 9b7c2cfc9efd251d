"""The deposit, FRA, future, swap or bond behind a par quote, on exact tenors or on its index's real dates."""

import datetime
from dataclasses import replace

import numpy as np

from gridlmm.arrays import Floats, Ints
from gridlmm.curves.par_legs import ParLegs
from gridlmm.curves.pillars import Future, Pillar
from gridlmm.curves.rates import Instrument, par_bond
from gridlmm.dates.calendars import business_days
from gridlmm.dates.clock import Clock
from gridlmm.dates.day_counts import BASIS
from gridlmm.dates.indexes import OVERNIGHT, TERM, Index
from gridlmm.dates.schedule import Rules, Schedule, rolled, schedule
from gridlmm.dates.serials import almanac, third_wednesday, to_date, to_serial
from gridlmm.dates.tenors import Tenor
from gridlmm.errors import InputError

_ONE_PERIOD = Tenor(200, "Y")


class ParInstruments:
    """Makes the instrument behind each par quote. Government `bonds` start today and pay equal coupons.

    `index` is the curve's. A quote that is marked as an OIS is on an overnight rate, whatever that is.
    """

    def __init__(self, clock: Clock, coupons: int | None, *, bonds: bool, index: Index | None) -> None:
        self.clock, self.coupons, self.bonds, self.index = clock, coupons, bonds, index or TERM
        self.real_swaps = clock.has_calendar and not bonds
        self._used: dict[Index, None] = {}

    def __str__(self) -> str:
        if not self.real_swaps:
            return f"coupons every {12 // (self.coupons or 1)}M"
        notes = []
        for index in self._used:
            usual = self.clock.conventions_of(index)
            usual = replace(usual, fixed_frequency=self._fixed_frequency(usual.fixed_frequency))
            month_ends = ", rolling on month ends" * usual.quotes_roll_on_month_ends
            notes.append(f"{index} instruments with spot lag {usual.spot_lag}, {usual}{month_ends}")
        return " and ".join(notes)

    def bond(self, pillar: Pillar) -> Instrument:
        """On exact tenors, or a government's."""
        clock, end = self.clock, pillar.end
        start, last = clock.time(pillar.start) if pillar.start else 0.0, clock.time(end)
        bond = par_bond(end.years if isinstance(end, Tenor) else last, self.coupons or 1)
        if _is_one_period(pillar) or (len(bond.pay) == 1 and bond.pay[0] < 1 / (self.coupons or 1)):
            return Instrument(start, np.array([last]), np.array([last - start]))
        if clock.has_calendar and isinstance(end, Tenor):
            return bond._replace(pay=np.array([*(clock.time(Tenor(t, "Y")) for t in bond.pay[:-1]), last]))
        return bond

    def legs(self, pillar: Pillar) -> ParLegs:
        index = self.index if self.index.overnight or pillar.instrument != "ois" else OVERNIGHT
        self._used[index] = None
        if self.real_swaps:
            return self._real_legs(pillar, index)
        fixed, years = self.bond(pillar), (index.tenor or self.clock.conventions.float_frequency).years
        times = np.append(fixed.start, fixed.pay)
        if not index.overnight and not _is_one_period(pillar) and fixed.accruals.sum() > 1.1 * years:
            times = np.append(0.0, par_bond(fixed.pay[-1], round(1 / years)).pay)
        return ParLegs(times[:-1], times[1:], times[1:], fixed.pay, fixed.accruals)

    def _fixed_frequency(self, usual: Tenor) -> Tenor:
        return Tenor(12 // self.coupons, "M") if self.coupons else usual

    def _real_legs(self, pillar: Pillar, index: Index) -> ParLegs:
        usual, end = self.clock.conventions_of(index), pillar.end
        years = end.years if isinstance(end, Tenor) else self.clock.time(end)
        short = not index.overnight and pillar.instrument is None and years < usual.float_frequency.years
        if _is_one_period(pillar) or (short and isinstance(end, Tenor)):
            spot_lag = usual.spot_lag if index.overnight else usual.fixing_lag
            fixed = floating = self._schedule(pillar, index, spot_lag, Rules(_ONE_PERIOD, usual.day_count))
        else:
            frequency = self._fixed_frequency(usual.fixed_frequency)
            if index.overnight and years <= 1 and not self.coupons:
                frequency = _ONE_PERIOD
            rules = Rules(frequency, usual.fixed_day_count, payment_lag=usual.payment_lag)
            fixed = floating = self._schedule(pillar, index, usual.spot_lag, rules)
            if not index.overnight:
                floating = self._schedule(pillar, index, usual.spot_lag, Rules(usual.float_frequency, usual.day_count))
        times = self.clock.times
        return ParLegs(times(floating.start), times(floating.end), times(floating.pay), times(fixed.pay), fixed.accrual)

    def _schedule(self, pillar: Pillar, index: Index, spot_lag: int, rules: Rules) -> Schedule:
        clock, start, end = self.clock, pillar.start, pillar.end
        calendar, month_ends = business_days(clock.calendar), clock.conventions_of(index).quotes_roll_on_month_ends
        first = int(calendar.later(np.array(clock.today_serial), spot_lag))
        if isinstance(end, datetime.date):
            last = clock.serial(end)
        elif end.unit == "D":  # overnight, tom-next and spot-next count from today
            first, last = clock.serial(start or Tenor(0, "D")), clock.serial(end)
        else:
            if start:  # an FRA runs for its index's tenor from its adjusted start
                first, end = (
                    rolled(first, start, calendar, month_ends=month_ends)[1],
                    Tenor(end.count - start.count, "M"),
                )
            last = rolled(first, end, calendar, month_ends=month_ends)[0]
        on_month_end = almanac().month[calendar.later(np.array(first), 1)] != almanac().month[first]
        rules = rules._replace(end_of_month=bool(month_ends and on_month_end))
        if isinstance(end, Tenor) and end.unit in "DW":
            rules = rules._replace(business_day="following")
        return schedule(clock, Tenor(0, "D") if first == clock.today_serial else to_date(first), to_date(last), rules)

    def future(self, contract: Future) -> ParLegs:
        """Between IMM dates, or for a term rate's tenor. An overnight rate's one month is a calendar average."""
        clock, usual = self.clock, self.clock.conventions_of(self.index)
        self._used[self.index] = None
        calendar = usual.fixing_days or business_days(clock.calendar)
        month = int(almanac().month[to_serial(datetime.date(contract.year, contract.month, 1))])
        months = contract.months or (1 if self.index.family == "FEDFUNDS" else 3)
        if self.index.overnight and not contract.months and months == 3 and contract.month % 3:
            raise InputError(f"Is {contract} for one month or for three? Write future 1M or future 3M.")
        first, last = third_wednesday(np.array([month, month + months])).tolist()
        shares: Floats | float = 1.0
        if not self.index.overnight:
            first = int(business_days(clock.calendar).adjusted["following"][first])
            last = rolled(first, Tenor(months, "M"), business_days(clock.calendar), month_ends=False)[1]
        dates: Ints = np.array([first, last])
        if self.index.overnight and months == 1:
            first, last = almanac().first[[month, month + 1]].tolist()
            dates = calendar.serials[calendar.rank[first + 1] - 1 : calendar.rank[last] + 1]
            shares = np.diff(np.clip(dates, first, last)) / np.diff(dates)
        times, accrual = (dates - clock.today_serial) / 365, np.array([(last - first) / BASIS[usual.day_count]])
        return ParLegs(times[:-1], times[1:], np.full(len(times) - 1, times[-1]), times[-1:], accrual, shares)


def _is_one_period(pillar: Pillar) -> bool:
    return pillar.instrument in ("deposit", "fra") or pillar.start is not None
