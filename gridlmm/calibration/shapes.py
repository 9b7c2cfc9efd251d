"""Fit a parametric function of the time to reset to the quotes' variances."""

from collections.abc import Callable, Sequence

import numpy as np
import scipy

from gridlmm.arrays import Floats
from gridlmm.calibration.setup import Setup
from gridlmm.calibration.targets import Targets

# From parameters (k,) and times to reset, to volatilities and their derivatives (k, ...).
Shape = Callable[[Floats, Floats], tuple[Floats, Floats]]

# A pull towards the starting point, which settles the parameters that the quotes leave free.
PULL = 1e-5


class OnPeriods:
    """A shape's root mean square over each period, so that integrated variances are the shape's own."""

    def __init__(self, setup: Setup, shape: Shape):
        period, forward = setup.cells
        times = setup.tenor_times
        # A complex number holds each cell's pair of times, for np.unique.
        spans = (times[forward] - times[period + 1] + 1j * np.diff(times)[period]).round(12)
        spans, places = np.unique(spans, return_inverse=True)
        nodes, weights = np.polynomial.legendre.leggauss(5)
        self.shape, self.places, self.weights = shape, places.reshape(period.shape), weights / 2
        self.times = spans.real[:, None] + spans.imag[:, None] * (nodes + 1) / 2

    def __call__(self, parameters: Floats) -> tuple[Floats, Floats]:
        """Volatilities (N, N) and their derivatives (k, N, N)."""
        values, slopes = self.shape(parameters, self.times)
        roots = np.sqrt(values**2 @ self.weights)
        return roots[self.places], ((values * slopes) @ self.weights / np.maximum(roots, 1e-300))[:, self.places]


def fit_shape(goal: Targets, shape: OnPeriods, starts: Sequence[Floats], pull: float = PULL) -> Floats:
    """The parameters with the least squared relative errors in volatility.

    Levenberg-Marquardt runs from every start and BFGS from the first, and the best result is kept.
    """

    def errors(x: Floats) -> Floats:
        variances = np.maximum(goal.variance(shape(x)[0]), 1e-300)
        return np.append(0.5 * np.log(variances / goal.variances), pull * (x - starts[0]))

    def slopes(x: Floats) -> Floats:
        volatilities, changes = shape(x)
        variances = np.maximum(goal.variance(volatilities), 1e-300)
        relative = goal.variance.slopes(volatilities, list(changes)) * (0.5 / variances)[:, None]
        return np.vstack([relative, pull * np.eye(len(x))])

    def cost(x: Floats) -> tuple[float, Floats]:
        residuals = errors(x)
        return float(residuals @ residuals), 2 * residuals @ slopes(x)

    found = [scipy.optimize.least_squares(errors, start, slopes, method="lm", max_nfev=60).x for start in starts]
    found.append(scipy.optimize.minimize(cost, starts[0], jac=True, method="BFGS", options={"maxiter": 60}).x)
    return np.asarray(min(found, key=lambda x: float((errors(x) ** 2).sum())))


def typical_volatility(goal: Targets) -> float:
    return float(np.sqrt(np.median(goal.variances / goal.options.rates.model_time)))
