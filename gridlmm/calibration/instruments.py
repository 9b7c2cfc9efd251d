"""Lay quotes out on the model's dates."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from gridlmm.calibration.quoted_options import QuotedOptions
from gridlmm.calibration.setup import Setup
from gridlmm.calibration.underlyings import Dates, Underlyings, underlyings_on
from gridlmm.curves.index_curves import own_curve
from gridlmm.curves.quotes import VolatilityQuotes
from gridlmm.dates.clock import Clock
from gridlmm.dates.indexes import TERM, Index
from gridlmm.dates.serials import whole_months
from gridlmm.dates.tenors import Tenor
from gridlmm.errors import InputError
from gridlmm.formulas.swaptions import Weights

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class CapQuotes(VolatilityQuotes):
    """Flat volatilities of caps, for the methods that take caplets or caps. `expiries` are maturities."""


def as_caps(quotes: VolatilityQuotes) -> CapQuotes:
    return CapQuotes(**vars(quotes))


def later(first: Tenor, second: Tenor, times: int = 1) -> Tenor:
    """first + times x second, in whole months where both allow it."""
    months, step = whole_months(first), whole_months(second)
    if months is not None and step is not None:
        return Tenor(months + times * step, "M")
    return Tenor(first.days + times * second.days, "D")


def end_days(clock: Clock, quotes: VolatilityQuotes) -> list[int]:
    """The day on which each swaption's swap ends."""
    if quotes.tenors is None:
        raise InputError("This method needs swaption quotes, by expiry and tenor, in volatility.file.")
    return [clock.day(later(*pair)) for pair in zip(quotes.expiries, quotes.tenors, strict=True)]


def quoted_index(setup: Setup, quotes: VolatilityQuotes) -> Index:
    """Their own if they have one, else the curve's, else the market's term rate."""
    index, usual = quotes.index or setup.curve.index or TERM, setup.clock.conventions
    completed = replace(
        index,
        currency=index.currency or usual.currency,
        tenor=None if index.overnight else index.tenor or usual.float_frequency,
    )
    has_curve = own_curve(setup.index_curves, completed) is not None
    index = completed if has_curve else index
    if not quotes.index and any(curve is not setup.discount_curve for curve in setup.index_curves.values()):
        log.warning("The quotes do not name their index, and are taken to be on %s. Set volatility.underlying.", index)
    if not has_curve and setup.curve.index and not index.could_be(setup.curve.index):
        log.warning(
            "The quotes are on %s, and take their forwards from market.curve, which is that of %s. Give their index a "
            "curve in market.index_curves.",
            *(index, setup.curve.index),
        )
    return index


def swaption_options(
    setup: Setup, quotes: VolatilityQuotes, fixed_frequency: Tenor | None, weights: Weights
) -> QuotedOptions:
    clock, quoted = setup.clock, quoted_index(setup, quotes)
    usual = clock.conventions_of(quoted)
    step = fixed_frequency or (usual.fixed_frequency if clock.has_calendar else Tenor(1, "Y"))
    log.info(
        "Swaptions are on %s (volatility.underlying), with a fixed leg of %s %s (volatility.fixed_frequency)",
        *(quoted if quoted != TERM else "the term rate", step, usual.fixed_day_count),
    )
    legs = []
    for index, end in enumerate(end_days(clock, quotes)):
        assert quotes.tenors is not None
        expiry, tenor = quotes.expiries[index], quotes.tenors[index]
        # Periods count back from the end, so that a stub comes first.
        count = int(np.ceil(tenor.years / step.years - 0.05))
        rolls = [clock.day(later(later(expiry, tenor), step, -back)) for back in range(1, count)]
        start = clock.day(expiry)
        legs.append([(start, *sorted({day for day in [*rolls, end] if day > start}))] if end > start else [])
    return lay_out(setup, quotes, legs, underlyings_on(setup, quoted, caplets=False, weights=weights))


def caplet_options(setup: Setup, quotes: VolatilityQuotes, tenor: Tenor | None) -> QuotedOptions:
    """Caplets, or caps, on `tenor`, else on their index's, else on the model's own periods.

    A cap on a term rate omits its first period. One on an overnight rate has it, and is by default quarterly.
    """
    if quotes.tenors is not None:
        raise InputError("volatility.file holds swaptions. Use volatility=swaptions or coterminal.")
    clock, grid, index = setup.clock, setup.tenor_days, quoted_index(setup, quotes)
    tenor = tenor or (Tenor(3, "M") if index.overnight else index.tenor)
    days = [clock.day(expiry) for expiry in quotes.expiries]
    legs: list[list[Dates]] = []
    if isinstance(quotes, CapQuotes):
        resets = grid if tenor is None else clock.tenor_days(tenor, max(days))
        legs = [
            list(pairwise([*resets[((resets > 0) | index.overnight) & (resets < day)].tolist(), day])) for day in days
        ]
    elif tenor is None:
        periods = np.clip(np.searchsorted(grid, days, "right") - 1, 0, setup.size - 1)
        legs = [[(day, day + int(grid[p + 1] - grid[p]))] for day, p in zip(days, periods, strict=True)]
    else:
        legs = [[(clock.day(expiry), clock.day(later(expiry, tenor)))] for expiry in quotes.expiries]
    options = lay_out(setup, quotes, legs, underlyings_on(setup, index, caplets=True), in_arrears=index.overnight)
    if index.overnight:
        log.log(
            logging.WARNING if setup.overnight_variance == "auto" else logging.INFO,
            "The quotes are on %s, compounded in arrears. Their variance is taken to %s: "
            "volatility.overnight_variance is end or decay.",
            *(
                index,
                "decay through each period" if setup.overnight_variance == "decay" else "run to each period's end",
            ),
        )
    log.info(
        "%s are taken to be on %s",
        "Caps" if options.caps else "Caplets",
        f"the {tenor} rate" if tenor else "the model's forwards; volatility.caplet_tenor changes that",
    )
    return options


def lay_out(
    setup: Setup,
    quotes: VolatilityQuotes,
    legs: Sequence[Sequence[Dates]],
    rates_of: Callable[[Sequence[Dates]], Underlyings],
    *,
    in_arrears: bool = False,
) -> QuotedOptions:
    """The quotes that lie within the tenor dates, in order of expiry. `legs` lists each one's swaps."""
    volatilities, labels = np.asarray(quotes.volatilities, dtype=np.float64), quotes.labels
    wrong = np.flatnonzero(~(np.isfinite(volatilities) & (volatilities > 0)))
    if wrong.size:
        raise InputError(f"The quote {labels[wrong[0]]} should be above 0, not {volatilities[wrong[0]]:g}.")
    horizon = float(setup.tenor_times[-1])
    unfixed = [row for row, swaps in enumerate(legs) if swaps and (swaps[0][0] > 0 or in_arrears)]
    rows = [row for row in unfixed if legs[row][-1][-1] <= setup.tenor_days[-1]]
    if len(unfixed) < len(legs):
        log.info("Left out %d quotes whose rate has fixed already", len(legs) - len(unfixed))
    if not unfixed:
        raise InputError(
            "No quote in volatility.file is on a rate that fixes after today. A cap omits its first period."
        )
    if not rows:
        raise InputError(f"No quote ends within the model's {horizon:.4g} years. Raise model.horizon.")
    if len(rows) < len(unfixed):
        log.info("Left out %d quotes that end beyond the model's %.4g years", len(unfixed) - len(rows), horizon)

    rows.sort(key=lambda row: (legs[row][-1][0], legs[row][-1][-1]))
    swaps = sorted({swap for row in rows for swap in legs[row]})
    places = {swap: place for place, swap in enumerate(swaps)}
    members = np.zeros((len(rows), len(swaps)), dtype=bool)
    for place, row in enumerate(rows):
        members[place, [places[swap] for swap in legs[row]]] = True
    options = QuotedOptions(
        rates_of(swaps),
        members,
        np.asarray(quotes.strikes, dtype=np.float64)[rows],
        volatilities[rows],
        tuple(labels[row] for row in rows),
        quotes.quote,
        setup.shift,
        np.full(len(rows), setup.shift) if quotes.shifts is None else np.asarray(quotes.shifts, np.float64)[rows],
        caps=isinstance(quotes, CapQuotes),
        relative=quotes.relative,
    )
    _warn_of_extrapolation(setup, options, len(rows) == len(unfixed))
    forwards = options.at_the_money
    strikes = options.strikes + forwards * quotes.relative
    return replace(options, strikes=np.where(np.isnan(strikes), forwards, strikes))


def _warn_of_extrapolation(setup: Setup, options: QuotedOptions, all_kept: bool) -> None:
    end = float((options.rates.expiry + options.rates.length).max())
    if options.rates.end.max() <= setup.tenor_days[-2]:
        # Where later quotes were left out, the gap is the horizon's doing and at most one quote wide.
        log.log(
            logging.WARNING if all_kept else logging.INFO,
            "The fitted quotes end at %.4g years and the model at %.4g: the last volatility extends onward.",
            end,
            setup.tenor_times[-1],
        )
    if end > setup.curve.last_time + 0.1:
        log.warning(
            "The quotes reach %.4g years and the curve only %.4g: its last forward extends onward. "
            "model.horizon leaves such quotes out.",
            end,
            setup.curve.last_time,
        )
