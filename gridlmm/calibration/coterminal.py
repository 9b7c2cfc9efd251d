"""Recover swaptions that share one end exactly, as a Bermudan swaption needs."""

import logging
from collections import Counter
from dataclasses import replace

import numpy as np

from gridlmm.calibration.abcd import ScaledShape, scaled_abcd
from gridlmm.calibration.comparison import Solution
from gridlmm.calibration.correction import fit_corrected
from gridlmm.calibration.instruments import end_days, later, swaption_options
from gridlmm.calibration.setup import Calibration, Setup
from gridlmm.calibration.shapes import PULL
from gridlmm.calibration.smile import at_strike
from gridlmm.calibration.targets import Targets, targets
from gridlmm.curves.quotes import VolatilityQuotes
from gridlmm.dates.clock import Clock
from gridlmm.dates.tenors import Tenor
from gridlmm.errors import InputError
from gridlmm.formulas.swaptions import Weights

log = logging.getLogger(__name__)

# A swaption's k_i moves only its forwards before the next expiry. Where they are a smaller share of the swap
# than this, the error of interpolating a quote would swamp them.
_SHARE = 0.095
# A few quotes barely settle four parameters. If the best shape leaves a quadratic without a root, or one
# volatility over _TAME times another, flatter shapes are tried.
_PULLS = (PULL, 0.03, 0.3, 3.0)
_TAME = 4.0


def fit_coterminal(
    setup: Setup,
    quotes: VolatilityQuotes,
    *,
    strike: float | None = None,
    fixed_frequency: Tenor | None = None,
    weights: Weights = "hull_white",
    end_day: int | None = None,
    correct: bool = True,
) -> Calibration:
    """Fit an abcd shape to the co-terminal swaptions, then solve a quadratic for each k_i, last one first.

    They end on `end_day`, by default the last tenor date, if the quotes reach it, and else at the latest date that
    they do. `correct` is as for `fit_swaptions`.
    """
    diagonal = _diagonal(setup, quotes, end_day or int(setup.tenor_days[-1]))
    goal = targets(setup, at_strike(swaption_options(setup, diagonal, fixed_frequency, weights), strike))
    rates, shapes = goal.options.rates, []
    log.info(
        "%d co-terminal swaptions end at %.4g years (model.horizon)", len(rates.end), rates.expiry[0] + rates.length[0]
    )

    def solve(goal: Targets) -> Solution:
        shapes.append(_tamest_shape(goal))
        return Solution(shapes[-1].volatilities, goal.factors, shapes[-1].parameters)

    result = fit_corrected(goal, solve, correct=correct)
    shapes[-1].warn_of_scales()
    return result


def _tamest_shape(goal: Targets) -> ScaledShape:
    quoted = int(np.searchsorted(goal.setup.tenor_days, goal.options.rates.end.max()))

    def spread(fit: ScaledShape) -> float:
        volatilities = fit.volatilities[:quoted, :quoted]
        return float(volatilities.max() / max(volatilities.min(), 1e-300))

    fits: list[ScaledShape] = []
    for pull in _PULLS:
        try:
            fits.append(scaled_abcd(goal, "first", "volatility=swaptions fits by least squares.", pull))
        except InputError:
            if pull == _PULLS[-1] and not fits:
                raise
        if fits and spread(fits[-1]) < _TAME:
            break
    return min(fits, key=spread)


def fullest_end(clock: Clock, quotes: VolatilityQuotes) -> int:
    """The latest of the days on which most quotes end."""
    counts = Counter(end_days(clock, quotes))
    return max(counts, key=lambda day: (counts[day], day))


def _diagonal(setup: Setup, quotes: VolatilityQuotes, last: int) -> VolatilityQuotes:
    ends = end_days(setup.clock, quotes)
    for end in [last, *sorted({day for day in ends if day < last}, reverse=True)]:
        if found := _ending_on(setup, quotes, ends, end):
            rows, tenors, volatilities, labels = zip(*found, strict=True)
            return replace(
                quotes,
                expiries=tuple(quotes.expiries[row] for row in rows),
                tenors=tenors,
                strikes=quotes.strikes[list(rows)],
                volatilities=np.array(volatilities),
                labels=labels,
                shifts=None if quotes.shifts is None else quotes.shifts[list(rows)],
            )
    raise InputError(f"No quote ends within the model's {setup.tenor_times[-1]:.4g} years. Raise model.horizon.")


def _ending_on(
    setup: Setup, quotes: VolatilityQuotes, ends: list[int], end: int
) -> list[tuple[int, Tenor, float, str]]:
    """The quotes that end on this day, each after its row. An expiry on a tenor date may interpolate in tenor."""
    assert quotes.tenors is not None
    series: dict[tuple[int, str], list[int]] = {}
    for row in np.argsort(ends).tolist():
        series.setdefault((setup.clock.day(quotes.expiries[row]), repr(quotes.strikes[row])), []).append(row)
    found = []
    following = previous = end
    for (start, _), rows in sorted(series.items(), reverse=True):
        following = previous if start < previous else following
        days = [ends[row] for row in rows]
        expiry, after = quotes.expiries[rows[0]], int(np.searchsorted(days, end))
        volatility = float(np.interp(end, days, quotes.volatilities[rows]))
        if end in days:
            row = rows[days.index(end)]
            found.append((row, quotes.tenors[row], volatility, quotes.labels[row]))
        elif days[0] < end < days[-1] and start in setup.tenor_days and following - start >= _SHARE * (end - start):
            if quotes.shifts is not None and np.ptp(quotes.shifts[rows[after - 1 : after + 1]]):
                continue  # volatilities for two shifts do not mix
            tenor, strike = _tenor_to(setup.clock, expiry, end), "".join(quotes.labels[rows[0]].partition(" at ")[1:])
            found.append((rows[after], tenor, volatility, f"{expiry}x{tenor.years:.4g}Y{strike} (interpolated)"))
        else:
            continue
        previous = start
    return found


def _tenor_to(clock: Clock, expiry: Tenor, end: int) -> Tenor:
    months = Tenor(round(12 * (float(clock.times(np.array(end))) - expiry.years)), "M")
    return months if clock.day(later(expiry, months)) == end else Tenor(end - expiry.days, "D")
