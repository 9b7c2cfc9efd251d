"""A file's quoted rates to discount factors, on exact tenors or on a market's real dates and conventions."""

import logging
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gridlmm.arrays import Floats
from gridlmm.curves.curve import Curve
from gridlmm.curves.par_instruments import ParInstruments
from gridlmm.curves.par_legs import ParLegs, bootstrap_legs
from gridlmm.curves.rates import Instrument, bootstrap, discount_factors_from
from gridlmm.dates.clock import Clock
from gridlmm.dates.tenors import parse_tenor
from gridlmm.errors import InputError, listed
from gridlmm.readers.quoted_rates import QuotedRates
from gridlmm.tables.cells import plain
from gridlmm.tables.table import Problems

logger = logging.getLogger(__name__)

_FREQUENCIES = {
    "annual": 1, "annually": 1, "yearly": 1, "semiannual": 2, "semiannually": 2, "semi": 2, "quarterly": 4,
    "monthly": 12, "1": 1, "2": 2, "3": 3, "4": 4, "6": 6, "12": 12,
}  # fmt: skip


class Bootstrapped(NamedTuple):
    times: Floats  # (m,)
    factors: Floats  # (d, m)
    labels: list[str]  # of the quote behind each time
    note: str  # of the conventions used
    bonds: Sequence[Instrument]  # if the quotes are par rates on those


def discount_factors(
    quotes: QuotedRates,
    clock: Clock,
    par_frequency: str | int,
    discount_curve: Curve | None = None,
    futures_volatility: float | None = None,
) -> Bootstrapped:
    """With a `discount_curve`, one date's swaps are at par when their flows are discounted on that curve."""
    coupons, labels, rates = _coupons(par_frequency), [str(pillar) for pillar in quotes.pillars], quotes.rates
    maker = ParInstruments(clock, coupons or quotes.coupons, bonds=quotes.bonds, index=quotes.index)
    bonds: list[Instrument] = []
    if quotes.futures and not maker.real_swaps:
        raise InputError(f"{quotes.name} has futures, which need real dates. Set market.calendar.")
    if quotes.quote != "par":
        times = _rising([clock.time(pillar.end) for pillar in quotes.pillars], labels, quotes.name)
        factors = discount_factors_from(times, rates, quotes.quote)
    elif maker.bonds or not (maker.real_swaps or discount_curve):
        bonds = [maker.bond(pillar) for pillar in quotes.pillars]
        times, factors = _rising([bond.pay[-1] for bond in bonds], labels, quotes.name), bootstrap(bonds, rates)
    else:
        quoted = [
            *zip(map(maker.legs, quotes.pillars), rates[0], labels, strict=True),
            *_futures(quotes, maker, futures_volatility),
        ]
        instruments, values, labels = map(list, zip(*sorted(quoted, key=lambda each: each[0].last), strict=True))
        times, rates = _rising([each.last for each in instruments], labels, quotes.name), np.array([values])
        factors = bootstrap_legs(instruments, rates[0], discount_curve)[None]
    _check(quotes, rates, labels, times, factors)
    note = f", {maker} ({'by' if coupons else 'to change the fixed leg, set'} market.par_frequency)"
    return Bootstrapped(times, factors, labels, note * (quotes.quote == "par"), bonds)


def _rising(times: Sequence[float], labels: Sequence[str], name: str) -> Floats:
    for column in np.flatnonzero(np.diff(times, prepend=0) <= 0).tolist():
        before = labels[column - 1] if column else "the valuation date"
        raise InputError(f"{name}: the maturity {labels[column]} must end after {before}. Remove one.")
    return np.array(times)


def _futures(quotes: QuotedRates, maker: ParInstruments, volatility: float | None) -> list[tuple[ParLegs, float, str]]:
    """Each with its forward rate: its own less the file's adjustment, or else less Ho and Lee's at `volatility`.

    For a period of length a from time t, that is sigma^2 / 2 times t^2 + 2 t a for a term rate, 2 a^2 / 3 more for a
    compounded one, and t^2 + t a + a^2 / 3 for an average.
    """
    found, begun, adjustments, periods = [], [], [], []
    for future in quotes.futures:
        legs = maker.future(future)
        start, length = legs.start[0], legs.end[-1] - legs.start[0]
        if start < 0:
            begun.append(future)
            continue
        squared = start**2 + 2 * start * length + 2 / 3 * length**2 * maker.index.overnight
        if len(legs.start) > 1:
            squared = start**2 + start * length + length**2 / 3
        adjustments.append(
            future.convexity if future.convexity is not None else volatility and volatility**2 * squared / 2
        )
        found.append((legs, future.rate - (adjustments[-1] or 0), str(future)))
        periods.append(
            f"{future.year}-{future.month:02} for {round(12 * length)}M less {1e4 * (adjustments[-1] or 0):.2f} bp"
        )
    if begun:
        logger.warning("%s: left out, as their periods have begun: %s.", quotes.name, listed(begun))
    if not found and not quotes.pillars:
        raise InputError(f"{quotes.name} has no future that starts on or after the valuation date.")
    if None in adjustments:
        logger.warning(
            "%s: futures are taken as forward rates, with no convexity adjustment. Give one in a column convexity_bp, "
            "or set market.futures_volatility to a normal volatility such as 0.01.",
            quotes.name,
        )
    if periods:
        logger.info("%s: futures' rates, less convexity: %s", quotes.name, listed(periods, 40))
    return found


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


def _check(quotes: QuotedRates, rates: Floats, labels: Sequence[str], times: Floats, factors: Floats) -> None:
    """Refuse quotes that give no discount factor, or one that no market has seen."""
    zero_rates = -np.log(factors) / times
    bad = np.isfinite(rates) & ~((zero_rates > -0.1) & (zero_rates < 1.51))
    problems = Problems(quotes.name)
    for row, column in np.argwhere(bad)[:1000]:
        where = labels[column] + ("" if quotes.dates is None else f" on {quotes.dates[row]}")
        if quotes.quote == "forward" and np.isnan(rates[row, :column]).any():
            problems.add(where, "a forward before this one is missing, so it cannot be discounted. Add that one.")
        elif np.isfinite(zero_rates[row, column]) or not bad[row, :column].any():
            problems.add(
                where,
                f"{rates[row, column]:g} as {quotes.quote} gives no usable discount factor. "
                "Check it, the rates before it, and the file's quote and unit.",
            )
    problems.raise_any()
