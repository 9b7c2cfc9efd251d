"""Pick one volatility from each smile."""

import logging
from dataclasses import replace

import numpy as np

from gridlmm.arrays import Floats
from gridlmm.calibration.quoted_options import QuotedOptions
from gridlmm.calibration.setup import Setup
from gridlmm.calibration.stripping import strip
from gridlmm.calibration.underlyings import underlyings_on
from gridlmm.errors import InputError, listed

log = logging.getLogger(__name__)


def at_strike(options: QuotedOptions, strike: float | None) -> QuotedOptions:
    """One quote to each instrument: at `strike`, or else at the money.

    Volatility is linear between quoted strikes. Outside them the nearest quote is used, at its own strike.
    """
    last = options.last
    wanted = options.at_the_money if strike is None else np.full(len(last), strike)
    rows, strikes, volatilities, labels, outside = [], [], [], [], 0
    for instrument in np.unique(last):
        smile = np.flatnonzero(last == instrument)
        smile = smile[np.argsort(options.strikes[smile])]
        quoted = options.strikes[smile]
        chosen = float(np.clip(wanted[smile[0]], quoted[0], quoted[-1]))
        outside += abs(chosen - wanted[smile[0]]) > 1e-10
        nearest = smile[np.argmin(np.abs(quoted - chosen))]
        label = options.labels[nearest]
        if abs(options.strikes[nearest] - chosen) > 1e-10:
            label = f"{label.split()[0]} at {100 * chosen:.4g}% (interpolated)"
        rows.append(nearest)
        strikes.append(chosen)
        volatilities.append(np.interp(chosen, quoted, options.volatilities[smile]))
        labels.append(label)
    if outside:
        # Smiles that all miss the money are likelier to be distances from it.
        log.log(
            logging.INFO if strike is None and (outside < len(rows) or len(rows) == len(last)) else logging.WARNING,
            "volatility.strike lies outside the quoted strikes of %d instruments: fitting the nearest quote. Distances "
            "from the money are written as ATM+50bp.",
            outside,
        )
    picked = options.take(np.array(rows))
    return replace(
        picked, strikes=np.array(strikes), volatilities=np.array(volatilities), labels=tuple(labels), smiles=options
    )


def caplets_at(setup: Setup, options: QuotedOptions, strikes: Floats) -> QuotedOptions:
    """A caplet on each quoted forward of the model, at `strikes` (N,); NaN is at the money.

    Caps are first stripped strike by strike. Volatility is linear in strike, and total variance in expiry.
    """
    if strikes.shape != (setup.size,):
        raise InputError(f"strikes must have one entry to each of the model's {setup.size} forwards.")
    if np.ptp(options.quoted_shifts) or (options.caps and options.relative):
        raise InputError("A strike to each caplet needs quotes with one shift, and caps whose strikes are rates.")
    expiries, quoted, volatilities = _caplet_surface(options)
    days = setup.tenor_days.tolist()
    count = max(int(np.searchsorted(days, options.rates.end.max(), "right")) - 2, 1)
    periods = [(days[i], days[i + 1]) for i in range(1, count + 1)]
    rates = underlyings_on(setup, options.rates.index, caplets=True)(periods)
    wanted = np.where(np.isnan(strikes[1 : count + 1]), rates.rate, strikes[1 : count + 1])

    knots = np.unique(expiries)
    smiles = [np.flatnonzero(expiries == knot) for knot in knots]
    smiles = [smile[np.argsort(quoted[smile])] for smile in smiles]
    low, high = (np.interp(rates.quoted_time, knots, [quoted[smile[end]] for smile in smiles]) for end in (0, -1))
    chosen = np.clip(wanted, low, high)
    if outside := np.count_nonzero(np.abs(chosen - wanted) > 1e-10):
        log.warning("%d caplets' strikes lie outside the quoted ones: fitting the nearest quote.", outside)
    totals = np.array([np.interp(chosen, quoted[smile], volatilities[smile]) for smile in smiles]).T ** 2 * knots
    times = np.clip(rates.quoted_time, knots[0], knots[-1])
    picked = np.sqrt([np.interp(time, knots, total) / time for time, total in zip(times, totals, strict=True)])
    labels = tuple(f"{time:.4g}Y at {100 * strike:.4g}%" for time, strike in zip(rates.expiry, chosen, strict=True))
    members, shifts = np.eye(count, dtype=bool), np.full(count, options.quoted_shifts[0])
    return QuotedOptions(rates, members, chosen, picked, labels, options.quote, options.shift, shifts, smiles=options)


def _caplet_surface(options: QuotedOptions) -> tuple[Floats, Floats, Floats]:
    """Expiries, strikes and volatilities of caplets in long form."""
    if not options.caps:
        return options.rates.quoted_time[options.last], options.strikes, options.volatilities
    fixed = np.abs(options.strikes - options.at_the_money) > 1e-14
    if fixed.any():
        columns = [np.flatnonzero(options.strikes == strike) for strike in np.unique(options.strikes[fixed])]
    else:
        columns = [np.arange(len(fixed))]
    parts = []
    skipped: list[str] = []
    for rows in columns:
        caps = options.take(rows)
        stripped, problems = strip(caps, caps.market)
        skipped += problems
        known = np.isfinite(stripped)
        strikes = np.full(len(known), caps.strikes[0]) if fixed.any() else options.rates.rate
        parts.append(np.stack([options.rates.quoted_time, strikes, stripped])[:, known])
    expiries, strikes, volatilities = np.concatenate(parts, axis=1)
    if not len(expiries):
        raise InputError(f"No caplet volatility reprices the caps {listed(skipped)}. Check volatility.quote.")
    if skipped:
        log.warning("Left out caps that contradict shorter ones at their strike: %s", listed(skipped))
    return expiries, strikes, volatilities
