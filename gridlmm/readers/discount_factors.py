"""A file's quoted rates to discount factors, on exact tenors or on a market's real dates and conventions."""

import numpy as np

from gridlmm.arrays import Floats
from gridlmm.curves.curve import Curve
from gridlmm.curves.par_instruments import ParInstruments
from gridlmm.curves.projection import bootstrap_projection
from gridlmm.curves.rates import bootstrap, discount_factors_from
from gridlmm.dates.clock import Clock
from gridlmm.dates.tenors import parse_tenor
from gridlmm.errors import InputError
from gridlmm.readers.quoted_rates import QuotedRates
from gridlmm.tables.cells import plain
from gridlmm.tables.table import Problems

_FREQUENCIES = {
    "annual": 1, "annually": 1, "yearly": 1, "semiannual": 2, "semiannually": 2, "semi": 2, "quarterly": 4,
    "monthly": 12, "1": 1, "2": 2, "3": 3, "4": 4, "6": 6, "12": 12,
}  # fmt: skip


def discount_factors(
    quotes: QuotedRates, clock: Clock, par_frequency: str | int, discount_curve: Curve | None = None
) -> tuple[Floats, Floats, str]:
    """Return the pillars' times (m,), their discount factors (d, m), and a note of the conventions used.

    With a `discount_curve`, one date's swaps are at par when their flows are discounted on that curve.
    """
    coupons = _coupons(par_frequency)
    instruments, note = [], ""
    if quotes.quote == "par":
        maker = ParInstruments(clock, coupons or quotes.coupons, bonds=quotes.bonds)
        instruments = [maker.fixed_leg(pillar) for pillar in quotes.pillars]
        times = np.array([instrument.pay[-1] for instrument in instruments])
        note = f", {maker} ({'by' if coupons else 'to change, set'} market.par_frequency)"
    else:
        times = np.array([clock.time(pillar.end) for pillar in quotes.pillars])
    for column in np.flatnonzero(np.diff(times, prepend=0) <= 0):
        before = quotes.pillars[column - 1] if column else "the valuation date"
        raise InputError(f"{quotes.name}: the maturity {quotes.pillars[column]} must end after {before}. Remove one.")

    if quotes.quote != "par":
        factors = discount_factors_from(times, quotes.rates, quotes.quote)
    elif discount_curve is None or maker.bonds:
        factors = bootstrap(instruments, quotes.rates)
    else:
        floating = [maker.floating_times(pillar) for pillar in quotes.pillars]
        factors = bootstrap_projection(instruments, floating, quotes.rates[0], discount_curve)[None]
    _check(quotes, times, factors)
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


def _check(quotes: QuotedRates, times: Floats, factors: Floats) -> None:
    """Refuse quotes that give no discount factor, or one that no market has seen."""
    zero_rates = -np.log(factors) / times
    bad = np.isfinite(quotes.rates) & ~((zero_rates > -0.1) & (zero_rates < 1.51))
    problems = Problems(quotes.name)
    for row, column in np.argwhere(bad)[:1000]:
        where = f"{quotes.pillars[column]}" + ("" if quotes.dates is None else f" on {quotes.dates[row]}")
        if quotes.quote == "forward" and np.isnan(quotes.rates[row, :column]).any():
            problems.add(where, "a forward before this one is missing, so it cannot be discounted. Add that one.")
        elif np.isfinite(zero_rates[row, column]) or not bad[row, :column].any():
            problems.add(
                where,
                f"{quotes.rates[row, column]:g} as {quotes.quote} gives no usable discount factor. "
                "Check it, the rates before it, market.quote and market.unit.",
            )
    problems.raise_any()
