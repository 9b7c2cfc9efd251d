"""The least-squares search for a volatility surface, and for what the quotes say of the correlation."""

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy

from gridlmm.arrays import Floats
from gridlmm.calibration.comparison import Solution
from gridlmm.calibration.correlation import beta_and_floor, from_beta
from gridlmm.calibration.factors import Factors
from gridlmm.calibration.surfaces import SmoothSurface, Surface
from gridlmm.calibration.targets import Targets
from gridlmm.calibration.underlyings import Variance
from gridlmm.messages import quietly
from gridlmm.settings import Correlation

log = logging.getLogger(__name__)

_CORRELATION_BOUNDS = np.array([[1e-3, 0.0], [2.0, 0.99]])  # of beta and the floor
_CORRELATION_PULL = 0.01  # towards the given beta and floor, where the quotes leave them free
_BUMP = 1e-5
_FLOORS, _WORTHWHILE = (0.2, 0.4, 0.6, 0.8), 0.9  # and the share of the squared errors that a higher one must beat
# A swaption that expires after so many years, and is missed by more than this, gets more weight, up to a limit.
_FIRST_EXPIRY, _TOLERANCE, _MOST_WEIGHT, _REWEIGHINGS = 0.95, 0.007, 10.0, 3


class SurfaceSearch:
    """Over the surface's parameters, and then any beta and floor. Each search goes on from the last one's end.

    `goals` has the swaptions, and then any caps.
    """

    def __init__(
        self, goals: Sequence[Targets], caps_weight: float, surface: Surface, *, fits_correlation: bool
    ) -> None:
        self._goals, self._surface, self._setup, self._count = list(goals), surface, goals[0].setup, len(surface.start)
        self._weights, self._shape = np.ones(len(goals[0].variances)), goals[0].factors
        self._cap_shares = [caps_weight**0.5 * _caplet_shares(goal) for goal in goals[1:]]
        count, given = 2 * fits_correlation, self._setup.correlation
        low, high = _CORRELATION_BOUNDS[:, :count]
        self._given = np.clip(np.array(beta_and_floor(self._setup))[:count], low + 1e-3, high - 1e-3)
        self._bounds = np.r_[np.full(self._count, surface.lowest), low], np.r_[np.full(self._count, np.inf), high]
        self._x, self._converged = np.r_[surface.start, self._given], True
        self._flexible = isinstance(surface, SmoothSurface)
        unstated = given == Correlation(reduction=given.reduction) and self._setup.correlation_matrix is None
        self._floors = list(_FLOORS) if unstated and self._flexible and self._setup.width > 1 else []

    def solve(self, swaptions: Targets) -> Solution:
        self._goals[0] = swaptions
        with quietly():
            self._search()
            self._raise_floor(2 * _TOLERANCE)
            for _ in range(_REWEIGHINGS * self._flexible):
                misses = self._misses()
                weights = np.minimum(self._weights * np.maximum(1.2 * misses / _TOLERANCE, 1), _MOST_WEIGHT)
                if not ((misses > _TOLERANCE) & (weights > self._weights)).any():
                    break
                self._weights = weights
                self._search()
            self._raise_floor(1.2 * _TOLERANCE)
            own = self._x[: self._count]
            return Solution(self._surface(own), self._factors(self._x), self._surface.parameters(own))

    def warn(self) -> None:
        if not self._converged:
            log.warning("The fit to the swaptions stopped before it converged: raise volatility.smoothing.")
        if len(self._given):
            beta, floor = self._x[self._count :]
            if (1 - floor) * -np.expm1(-9 * beta) < 0.05:
                log.warning(
                    "The fitted correlation is almost perfect, which leaves curve trades almost no exposure. Swaptions "
                    "say little of it: add volatility.caps_file, or take it from a history."
                )
        elif floor := self._shape.parameters.get("floor"):
            log.info("The swaptions need more correlation than the default has: using correlation.floor=%g", floor)

    def _search(self) -> None:
        found = scipy.optimize.least_squares(self._errors, self._x, self._slopes, self._bounds, ftol=1e-4, max_nfev=60)
        self._x, self._converged = found.x, found.status != 0

    def _misses(self) -> Floats:
        """Shorter expiries share a few periods of the model, so no weight would fit them all."""
        misses = np.abs(self._errors(self._x)[: len(self._weights)]) / self._weights
        return np.asarray(misses * (self._goals[0].options.rates.expiry > _FIRST_EXPIRY))

    def _raise_floor(self, tolerance: float) -> None:
        """Under too little correlation, long swaps' early variance leaves none for the later swaptions on them."""
        while self._floors and self._misses().max() > tolerance:
            before, squares = (self._shape, self._x, self._converged), np.sum(self._errors(self._x) ** 2)
            shape = from_beta(self._setup, beta_and_floor(self._setup)[0], self._floors[0])
            self._shape = replace(shape, parameters={"floor": self._floors[0]})
            self._search()
            if np.sum(self._errors(self._x) ** 2) > _WORTHWHILE * squares:
                self._shape, self._x, self._converged = before
                return
            del self._floors[0]

    def _factors(self, x: Floats) -> Factors:
        if not len(self._given):
            return self._shape
        beta, floor = x[self._count :].tolist()
        return replace(from_beta(self._setup, beta, floor), parameters={"beta": beta, "floor": floor})

    def _parts(self, x: Floats) -> list[tuple[Targets, Variance, Floats]]:
        """Each goal, with what turns its rates' errors into the quotes' weighted ones."""
        directions, mixes = self._factors(x).directions, [np.diag(self._weights), *self._cap_shares]
        return [
            (goal, Variance(self._setup, goal.options.rates, directions), mix)
            for goal, mix in zip(self._goals, mixes, strict=True)
        ]

    def _errors(self, x: Floats) -> Floats:
        own, pull = x[: self._count], _CORRELATION_PULL * (x[self._count :] - self._given)
        volatilities = self._surface(own)
        misses = [0.5 * mix @ np.log(variance(volatilities) / goal.variances) for goal, variance, mix in self._parts(x)]
        return np.concatenate([*misses, self._surface.penalty @ own, pull])

    def _slopes(self, x: Floats) -> Floats:
        surface, volatilities = self._surface, self._surface(x[: self._count])
        rows = [
            0.5 * mix @ (surface.slopes(variance, volatilities) / variance(volatilities)[:, None])
            for _, variance, mix in self._parts(x)
        ]
        slopes = np.vstack([*rows, surface.penalty, np.zeros((len(self._given), self._count))])
        if not len(self._given):
            return slopes
        errors, bumps = self._errors(x), _BUMP * np.eye(len(x))[self._count :]
        return np.column_stack([slopes, *((self._errors(x + bump) - errors) / _BUMP for bump in bumps)])


def _caplet_shares(caps: Targets) -> Floats:
    """What a relative error in each caplet's volatility does to each cap's, shape (caps, caplets)."""
    stdevs = np.sqrt(caps.variances)
    vegas = caps.options.model(caps.setup.alpha).vegas(stdevs) * stdevs
    return np.asarray(vegas / vegas.sum(axis=1, keepdims=True))
