"""The deposit, FRA, swap or bond behind a par quote, on exact tenors or on a market's real dates."""

import datetime

import numpy as np

from gridlmm.arrays import Floats
from gridlmm.curves.pillars import Pillar
from gridlmm.curves.rates import Instrument, par_bond
from gridlmm.dates.calendars import business_days
from gridlmm.dates.clock import Clock
from gridlmm.dates.schedule import Rules, schedule
from gridlmm.dates.serials import add_tenor, to_date
from gridlmm.dates.tenors import Tenor

_ONE_PERIOD = Tenor(200, "Y")


class ParInstruments:
    """Makes the instrument behind each par quote. Government `bonds` start today and pay equal coupons."""

    def __init__(self, clock: Clock, coupons: int | None, *, bonds: bool) -> None:
        self.clock, self.coupons, self.bonds = clock, coupons, bonds
        self.market = clock.conventions
        self.real_swaps = clock.has_calendar and not bonds

    def __str__(self) -> str:
        if self.real_swaps:
            market = self.market
            return f"swaps from spot with fixed legs {self._rules(None).frequency} {market.fixed_day_count}"
        return f"coupons every {12 // (self.coupons or 1)}M"

    def fixed_leg(self, pillar: Pillar) -> Instrument:
        clock, end = self.clock, pillar.end
        one_period = pillar.instrument in ("deposit", "fra") or pillar.start is not None
        if self.real_swaps:
            short = isinstance(end, Tenor) and end.years < self.market.float_frequency.years
            if one_period or (short and pillar.instrument is None):
                return self._leg(pillar, Rules(_ONE_PERIOD, self.market.float_day_count))
            return self._leg(pillar, self._rules(pillar.instrument))
        start, last = clock.time(pillar.start) if pillar.start else 0.0, clock.time(end)
        bond = par_bond(end.years if isinstance(end, Tenor) else last, self.coupons or 1)
        if one_period or (len(bond.pay) == 1 and bond.pay[0] < 1 / (self.coupons or 1)):
            return Instrument(start, np.array([last]), np.array([last - start]))
        if clock.has_calendar and isinstance(end, Tenor):
            return bond._replace(pay=np.array([*(clock.time(Tenor(t, "Y")) for t in bond.pay[:-1]), last]))
        return bond

    def floating_times(self, pillar: Pillar) -> Floats:
        """The start and the payment times of the floating side."""
        leg = self.fixed_leg(pillar)
        frequency = self.market.float_frequency
        if pillar.instrument in (None, "swap") and leg.accruals.sum() > 1.1 * frequency.years:
            if self.real_swaps:
                leg = self._leg(pillar, Rules(frequency, self.market.float_day_count))
            else:
                leg = par_bond(leg.pay[-1], round(1 / frequency.years))
        return np.append(leg.start, leg.pay)

    def _rules(self, instrument: str | None) -> Rules:
        market = self.market
        if instrument == "ois":
            frequency, day_count = market.overnight_frequency, market.overnight_day_count
        else:
            frequency, day_count = market.fixed_frequency, market.fixed_day_count
        return Rules(Tenor(12 // self.coupons, "M") if self.coupons else frequency, day_count)

    def _leg(self, pillar: Pillar, rules: Rules) -> Instrument:
        clock, start, end = self.clock, pillar.start, pillar.end
        spot = clock.serial(Tenor(self.market.fixing_lag, "D"))
        if isinstance(end, datetime.date):
            first, last = spot, clock.serial(end)
        elif end.unit == "D":  # overnight, tom-next and spot-next count from today
            first, last = clock.serial(start or Tenor(0, "D")), clock.serial(end)
        elif start:  # an FRA runs for its index's tenor from its adjusted start
            first = int(business_days(clock.calendar).adjusted[self.market.business_day][add_tenor(spot, start)])
            last = add_tenor(first, Tenor(end.count - start.count, "M"))
        else:
            first, last = spot, add_tenor(spot, end)
        begin = Tenor(0, "D") if first == clock.today_serial else to_date(first)
        periods = schedule(clock, begin, to_date(last), rules._replace(business_day=self.market.business_day))
        times = clock.times(periods.bounds)
        return Instrument(float(times[0]), times[1:], periods.accrual)
