"""A panel's quotes to discount factors, on exact tenors or on a market's real dates and conventions."""

import datetime
from collections.abc import Sequence

import numpy as np

from gridlmm.arrays import Floats
from gridlmm.curves.curve import Curve
from gridlmm.curves.rates import Instrument, bootstrap, discount_factors_from, par_bond
from gridlmm.dates.calendars import business_days
from gridlmm.dates.clock import Clock
from gridlmm.dates.schedule import Rules, schedule
from gridlmm.dates.serials import add_tenor, to_date
from gridlmm.dates.tenors import Tenor, parse_tenor
from gridlmm.errors import InputError
from gridlmm.readers.labels import Pillar
from gridlmm.readers.quoted_rates import Panel
from gridlmm.tables.cells import plain
from gridlmm.tables.table import Problems

_FREQUENCIES = {
    "annual": 1, "annually": 1, "yearly": 1, "semiannual": 2, "semiannually": 2, "semi": 2, "quarterly": 4,
    "monthly": 12, "1": 1, "2": 2, "3": 3, "4": 4, "6": 6, "12": 12,
}  # fmt: skip
_ONE_PERIOD = Tenor(200, "Y")


def discount_factors(
    panel: Panel, clock: Clock, par_frequency: str | int, discount_curve: Curve | None = None
) -> tuple[Floats, Floats, str]:
    """Return the pillars' times (m,), their discount factors (d, m), and a note of the conventions used.

    With a `discount_curve`, one date's swaps are at par when their flows are discounted on that curve.
    """
    coupons = _coupons(par_frequency)
    instruments, note = [], ""
    if panel.quote == "par":
        maker = _Maker(clock, coupons or panel.coupons, bonds=panel.bonds)
        instruments = [maker.fixed_leg(pillar) for pillar in panel.pillars]
        times = np.array([instrument.pay[-1] for instrument in instruments])
        note = f", {maker} ({'by' if coupons else 'to change, set'} market.par_frequency)"
    else:
        times = np.array([clock.time(pillar.end) for pillar in panel.pillars])
    for column in np.flatnonzero(np.diff(times, prepend=0) <= 0):
        before = panel.pillars[column - 1] if column else "the valuation date"
        raise InputError(f"{panel.name}: the maturity {panel.pillars[column]} must end after {before}. Remove one.")

    if panel.quote != "par":
        factors = discount_factors_from(times, panel.rates, panel.quote)
    elif discount_curve is None or maker.bonds:
        factors = bootstrap(instruments, panel.rates)
    else:
        floating = [maker.floating_times(pillar) for pillar in panel.pillars]
        factors = _bootstrap_projection(instruments, floating, panel.rates[0], discount_curve)[None]
    _check(panel, times, factors)
    return times, factors, note


def _coupons(par_frequency: str | int) -> int | None:
    text = str(par_frequency).strip()
    if text.lower() == "auto":
        return None
    tenor = parse_tenor(text) if text[-1:].isalpha() else None
    count = _FREQUENCIES.get(f"{1 / tenor.years:g}" if tenor and tenor.years else "" if "." in text else plain(text))
    if count is None:
        raise InputError(
            f"market.par_frequency={text} is unknown. Use auto, annual, semiannual, quarterly, monthly, "
            "a tenor such as 6M, or the number of coupons in a year."
        )
    return count


class _Maker:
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


def _bootstrap_projection(
    fixed: Sequence[Instrument], floating: Sequence[Floats], rates: Floats, discount: Curve
) -> Floats:
    """Move the rates given to the one-curve bootstrap until the two-curve par rates are the quoted ones."""
    ends = np.array([leg.pay[-1] for leg in fixed])
    annuities = np.array([leg.accruals @ discount.discount(leg.pay) for leg in fixed])
    weights = [np.diff(times) * discount.discount(times[1:]) for times in floating]
    moved = rates
    for _ in range(100):
        factors: Floats = bootstrap(fixed, moved[None])[0]
        if not np.isfinite(factors).all():
            return factors
        curve = Curve(ends, factors)
        miss = rates - np.array([curve.forwards(t) @ w for t, w in zip(floating, weights, strict=True)]) / annuities
        if np.abs(miss).max() < 1e-12:
            return factors
        moved = moved + miss
    raise InputError("market.curve's swaps cannot be repriced on market.discount_curve: the curves lie too far apart.")


def _check(panel: Panel, times: Floats, factors: Floats) -> None:
    """Refuse quotes that give no discount factor, or one that no market has seen."""
    zero_rates = -np.log(factors) / times
    bad = np.isfinite(panel.rates) & ~((zero_rates > -0.1) & (zero_rates < 1.51))
    problems = Problems(panel.name)
    for row, column in np.argwhere(bad)[:1000]:
        where = f"{panel.pillars[column]}" + ("" if panel.dates is None else f" on {panel.dates[row]}")
        if panel.quote == "forward" and np.isnan(panel.rates[row, :column]).any():
            problems.add(where, "a forward before this one is missing, so it cannot be discounted. Add that one.")
        elif np.isfinite(zero_rates[row, column]) or not bad[row, :column].any():
            problems.add(
                where,
                f"{panel.rates[row, column]:g} as {panel.quote} gives no usable discount factor. "
                "Check it, the rates before it, market.quote and market.unit.",
            )
    problems.raise_any()
