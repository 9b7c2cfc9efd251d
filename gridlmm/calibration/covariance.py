"""The historical covariance of forwards, and where the model's forwards lie on it."""

from dataclasses import dataclass

import numpy as np

from gridlmm.arrays import Floats
from gridlmm.calibration.factors import Places, interpolate_rows
from gridlmm.calibration.setup import LADDER_YEARS, Setup
from gridlmm.curves.changes import changes_within, warn_if_short
from gridlmm.dates.clock import DAYS_A_YEAR
from gridlmm.errors import InputError


@dataclass(frozen=True, eq=False)
class Sample:
    """The annual `covariance` (k, k) of changes in the forwards whose periods centre on `middles`.

    Those are log changes in shifted forwards, or plain changes for a normal model. Times `levels`, they are
    changes in rates. The forwards run from 0 to each of `ends` in turn.
    """

    middles: Floats
    covariance: Floats
    days: int
    ends: Floats
    levels: Floats

    @property
    def volatilities(self) -> Floats:
        return np.sqrt(np.diag(self.covariance))

    @property
    def correlation(self) -> Floats:
        return self.covariance / np.outer(self.volatilities, self.volatilities)

    def on_model(self, setup: Setup, rows: Floats) -> Floats:
        """`rows` (k, m) for each period and forward, (N, N, m), by distance from the period's start."""
        return interpolate_rows(Places.by_years(setup, 0.5).exact, self.middles, rows)


def sample(setup: Setup) -> Sample:
    if setup.history is None:
        raise InputError("This volatility or correlation needs a history of rates: set market.history.")
    accrual, end = setup.tenor_times[[1, -1]].tolist()
    horizon = LADDER_YEARS if setup.correlation.reduction == "ladder" else end
    moves = changes_within(setup.history, shift=setup.shift, horizon=horizon, accrual=accrual, normal=not setup.alpha)
    warn_if_short(moves, min(end, horizon, setup.used_years))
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
    levels = moves.levels if setup.alpha and moves.levels is not None else np.ones(len(covariance))
    return Sample((moves.starts + moves.ends) / 2, covariance, days, moves.ends, levels)
