"""The historical covariance of forwards, and where the model's forwards lie on it."""

from dataclasses import dataclass

import numpy as np

from gridlmm.arrays import Floats
from gridlmm.calibration.factors import interpolate_rows
from gridlmm.calibration.setup import Setup
from gridlmm.curves.changes import forward_changes
from gridlmm.dates.clock import DAYS_A_YEAR
from gridlmm.errors import InputError


@dataclass(frozen=True, eq=False)
class Sample:
    """The annual `covariance` (k, k) of log changes in shifted forwards whose periods centre on `middles`."""

    middles: Floats
    covariance: Floats
    days: int

    @property
    def volatilities(self) -> Floats:
        return np.sqrt(np.diag(self.covariance))

    @property
    def correlation(self) -> Floats:
        return self.covariance / np.outer(self.volatilities, self.volatilities)

    def on_model(self, setup: Setup, rows: Floats) -> Floats:
        """`rows` (k, m) for each period and forward, (N, N, m), by distance from the period's start."""
        return interpolate_rows(middles_ahead(setup), self.middles, rows)


def middles_ahead(setup: Setup) -> Floats:
    """Years from the start of period p to the middle of forward i's accrual, shape (N, N)."""
    period, forward = setup.cells
    times = setup.tenor_times
    return (times[forward] + times[forward + 1]) / 2 - times[period]


def sample(setup: Setup) -> Sample:
    if setup.history is None:
        raise InputError("This volatility or correlation needs a history of rates: set market.history.")
    moves = forward_changes(setup.history, shift=setup.shift, horizon=float(setup.tenor_times[-1]))
    days = len(moves.changes)
    if days < 2:
        raise InputError(f"market.history gives {days} daily changes, too few for a covariance.")
    covariance = DAYS_A_YEAR * np.atleast_2d(np.cov(moves.changes, rowvar=False))
    still = int(np.argmin(np.diag(covariance)))
    if not covariance[still, still] > 1e-20:
        raise InputError(
            f"In market.history the forward from {moves.starts[still]:.4g} to {moves.ends[still]:.4g} years "
            "never moves, so it has no volatility or correlation. Use a longer history."
        )
    return Sample((moves.starts + moves.ends) / 2, covariance, days)
