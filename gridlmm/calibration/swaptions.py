"""Fit a smooth volatility surface, in calendar time and time to reset, to a matrix of swaptions."""

import logging

import numpy as np
import scipy

from gridlmm.arrays import Floats
from gridlmm.calibration.factors import interpolate_rows
from gridlmm.calibration.instruments import swaption_options
from gridlmm.calibration.setup import Calibration, Setup
from gridlmm.calibration.shapes import typical_volatility
from gridlmm.calibration.smile import at_strike
from gridlmm.calibration.targets import targets
from gridlmm.curves.quotes import VolatilityQuotes
from gridlmm.dates.tenors import Tenor
from gridlmm.formulas.swaptions import Weights

log = logging.getLogger(__name__)

_KNOTS = np.array([0, 0.5, 1, 2, 3, 5, 7, 10, 15, 20, 25, 30, 40, 50, 60])
# The weight of slope in time to reset against that of curvature. It only has to keep the fit well posed.
_SLOPE = 0.2


def fit_swaptions(
    setup: Setup,
    quotes: VolatilityQuotes,
    *,
    strike: float | None = None,
    fixed_frequency: Tenor | None = None,
    weights: Weights = "hull_white",
    smoothing: float = 0.05,
) -> Calibration:
    """Least squares in the swaptions' relative volatility errors, with the correlation held fixed.

    ln volatility is bilinear between knots in calendar time and in time to reset. Its changes from knot to
    knot in calendar time, and its second differences in time to reset, count as errors times `smoothing`.
    """
    goal = targets(setup, at_strike(swaption_options(setup, quotes, fixed_frequency, weights), strike))
    rates, times = goal.options.rates, setup.tenor_times
    period, forward = setup.cells
    dates = np.insert(_knots(rates.expiry.max()), 1, 0.25)  # short expiries are quoted densely
    gaps = _knots((rates.expiry + rates.length).max())
    by_date = interpolate_rows(times[:-1], dates, np.eye(len(dates)))
    by_gap = interpolate_rows(times[forward] - times[period + 1], gaps, np.eye(len(gaps)))
    products = ((by_date[period[p], :, None] * by_gap[p, :, None, :]) for p in range(goal.variance.periods))
    bases = [scipy.sparse.csr_array(basis.reshape(setup.size, -1).T) for basis in products]
    date_steps, gap_steps = np.diff(np.eye(len(dates)), axis=0), np.diff(np.eye(len(gaps)), axis=0)
    penalty = smoothing * np.vstack(
        [
            np.kron(date_steps, np.eye(len(gaps))),
            np.kron(np.eye(len(dates)), np.vstack([np.diff(gap_steps, axis=0), _SLOPE * gap_steps])),
        ]
    )
    level = typical_volatility(goal)

    def surface(x: Floats) -> Floats:
        knots = by_date @ x.reshape(len(dates), len(gaps))
        return np.asarray(level * np.exp(np.einsum("pig,pig->pi", knots[period], by_gap)))

    def errors(x: Floats) -> Floats:
        return np.append(0.5 * np.log(goal.variance(surface(x)) / goal.variances), penalty @ x)

    def slopes(x: Floats) -> Floats:
        volatilities = surface(x)
        relative = 0.5 * goal.variance.log_slopes(volatilities, bases) / goal.variance(volatilities)[:, None]
        return np.vstack([relative, penalty])

    found = scipy.optimize.least_squares(errors, np.zeros(penalty.shape[1]), slopes, ftol=1e-5, max_nfev=30)
    if found.status == 0:
        log.warning("The fit to the swaptions stopped before it converged: raise volatility.smoothing.")
    volatilities = surface(found.x)
    live = volatilities[np.triu_indices(setup.size, 1)]
    return goal.result(volatilities, {"lowest": float(live.min()), "highest": float(live.max())})


def _knots(last: float) -> Floats:
    """The knots up to the first that about reaches `last` years."""
    return _KNOTS[: max(int(np.searchsorted(_KNOTS, 0.95 * last)), 1) + 1]
