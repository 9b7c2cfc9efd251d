"""The variance that the quotes ask of each underlying, and volatility levels that give it exactly."""

import logging
from dataclasses import dataclass
from typing import Literal

import numpy as np

from gridlmm.arrays import Floats, Ints
from gridlmm.calibration.comparison import Compared, Solution, compare
from gridlmm.calibration.correlation import factors
from gridlmm.calibration.factors import Factors
from gridlmm.calibration.instruments import caplet_options
from gridlmm.calibration.quoted_options import QuotedOptions
from gridlmm.calibration.setup import Calibration, Setup
from gridlmm.calibration.smile import at_strike, caplets_at
from gridlmm.calibration.stripping import strip
from gridlmm.calibration.underlyings import Variance
from gridlmm.curves.quotes import VolatilityQuotes
from gridlmm.dates.tenors import Tenor
from gridlmm.errors import InputError

log = logging.getLogger(__name__)

# At the money, one strike for all, or one to each of the model's forwards.
Strike = float | Floats | None


@dataclass(frozen=True, eq=False)
class Targets:
    """`variances` (n,) of the model's coefficient at which it reprices `options`, one to an underlying."""

    setup: Setup
    options: QuotedOptions
    factors: Factors
    variance: Variance
    variances: Floats

    def label(self, underlying: int) -> str:
        """The first quote that holds an option on it."""
        return self.options.labels[int(np.argmax(self.options.members[:, underlying]))]

    def result(self, volatilities: Floats, parameters: dict[str, float]) -> Calibration:
        return compare(self.setup, Solution(volatilities, self.factors, parameters), [Compared(self.options)])


def pick(setup: Setup, options: QuotedOptions, strike: Strike) -> QuotedOptions:
    if strike is None or np.ndim(strike) == 0:
        return at_strike(options, None if strike is None else float(strike))
    return caplets_at(setup, options, np.asarray(strike, dtype=np.float64))


def caplet_targets(setup: Setup, quotes: VolatilityQuotes, strike: Strike, tenor: Tenor | None) -> Targets:
    return targets(setup, pick(setup, caplet_options(setup, quotes, tenor), strike))


def targets(setup: Setup, options: QuotedOptions, shape: Factors | None = None) -> Targets:
    """`options` has one quote to an instrument. Caps are stripped."""
    prices, model = options.prices(setup.alpha), options.model(setup.alpha)
    if (prices == 0).any():
        label = options.labels[int(np.argmin(prices))]
        raise InputError(f"The quote {label} is too far from the money to have a time value. Check its strike.")
    if options.caps:
        volatilities, skipped = strip(options, model)
        if skipped:
            label, reason = next(iter(skipped.items()))
            raise InputError(
                f"The cap {label} {reason}. Check that quote, or fit by least squares with "
                "volatility=caps volatility.form=buckets."
            )
    else:
        volatilities = model.flat_volatilities(prices)
    shape = shape or factors(setup)
    variance = Variance(setup, options.rates, shape.directions)
    return Targets(setup, options, shape, variance, volatilities**2 * options.rates.model_time)


def nearest_dates(setup: Setup, days: Ints) -> Ints:
    """The index of the tenor date nearest to each day."""
    return np.asarray(np.abs(setup.tenor_days - days[:, None]).argmin(axis=1))


def recover(goal: Targets, shape: Floats, by: Literal["periods_left", "last", "first"], remedy: str) -> Floats:
    """Scale `shape` (N, N) by one level to each underlying, so that each gets its variance exactly.

    Each level is the positive root of a quadratic, given the levels found before it. It applies `by`:
        periods_left: to the times to reset that no earlier underlying reaches (the stationary bootstrap);
        last: to the forwards up to the underlying's last, after those of the one before;
        first: to the forwards from its first, up to those of the next; solved from the last backward.
    Of underlyings that would share a level, the one nearest to the tenor dates is recovered.
    """
    setup, rates = goal.setup, goal.options.rates
    days = rates.start if by == "first" else rates.end
    dates = nearest_dates(setup, days)
    ends = np.clip(dates - (by != "first"), 1, setup.size - 1)
    misses = np.abs(setup.tenor_days[ends + (by != "first")] - days)
    order = np.lexsort((misses, ends))
    edges, first = np.unique(ends[order], return_index=True)
    chosen = order[first]
    if (shared := np.count_nonzero(rates.start > 0) - len(chosen)) > 0:
        log.info("%d quotes share a model period with another, and are not fitted", shared)

    place = setup.periods_left + 1 if by == "periods_left" else setup.cells[1]
    if by == "first":
        chosen, buckets = chosen[::-1], len(edges) - np.maximum(np.searchsorted(edges, place, "right"), 1)
    else:
        buckets = np.minimum(np.searchsorted(edges, place), len(edges) - 1)

    # One sweep is exact on the tenor dates. A quote between them also depends a little on later levels.
    levels = np.zeros(len(chosen))
    for sweep in range(100):
        for bucket, underlying in enumerate(chosen):
            own = buckets == bucket if sweep else buckets >= bucket
            levels[bucket] = _root(goal, underlying, shape * own, shape * levels[buckets] * ~own, remedy)
        volatilities = shape * levels[buckets]
        errors = np.abs(goal.variance(volatilities) / goal.variances - 1)[chosen]
        if errors.max() < 1e-10:
            return np.asarray(volatilities)
    label = goal.label(chosen[np.argmax(errors)])
    raise InputError(f"The quote {label} lies between tenor dates and cannot be recovered exactly. {remedy}")


def _root(goal: Targets, underlying: int, own: Floats, others: Floats, remedy: str) -> float:
    """The larger k for which the volatilities k own + others give the underlying its variance."""
    rows = slice(underlying, underlying + 1)
    x, y = goal.variance.loadings(own, rows).ravel(), goal.variance.loadings(others, rows).ravel()
    a, b, target = float(x @ x), float(x @ y), float(goal.variances[underlying])
    floor = float(y @ y) - (b * b / a if b < 0 else 0.0)
    if a == 0 or target < floor * (1 - 1e-10):
        raise InputError(
            f"The quote {goal.label(underlying)} would need a negative variance: with the quotes fitted "
            f"before it, its volatility is at least {np.sqrt(floor / target) - 1:.2%} too high. {remedy}"
        )
    return max(float(np.sqrt(max(b * b + a * (target - float(y @ y)), 0.0)) - b) / a, 0.0)
