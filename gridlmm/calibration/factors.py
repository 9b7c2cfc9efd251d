"""Reduce a correlation or covariance matrix to a few factors."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np

from gridlmm.arrays import Floats
from gridlmm.calibration.checks import pair_correlations
from gridlmm.calibration.setup import LADDER, Calibration, Fit, Setup

log = logging.getLogger(__name__)

# Eigenvalues that differ by less than this share of the largest are equal.
_TIE = 1e-11

# From two lists of places, to the correlation of the forwards at the first with those at the second
Between = Callable[[Floats, Floats], Floats]


@dataclass(frozen=True, eq=False)
class Factors:
    """Unit `directions` (N, N, factors) by period and forward, and the cumulative variance `explained`.

    In its own period a forward has the direction of the next one. `asked` is the whole correlation of today's live
    forwards.
    """

    directions: Floats
    explained: Floats
    asked: Floats
    parameters: dict[str, float] = field(default_factory=dict)

    def calibration(
        self,
        setup: Setup,
        volatilities: Floats,
        parameters: dict[str, float],
        fit: Fit | None = None,
        smile: Fit | None = None,
    ) -> Calibration:
        live = self.directions[0, 1:]
        correlations = np.array([pair_correlations(setup.tenor_times, each) for each in (self.asked, live @ live.T)])
        model = setup.model(volatilities, self.directions)
        return Calibration(model, fit, parameters | self.parameters, self.explained, smile, correlations)


class Places(NamedTuple):
    """Where forward i lies in period p (N, N), on the axis that a correlation is given along.

    On the ladder the next forward to reset is always in one place, whatever the length of its period.
    """

    exact: Floats
    on_ladder: Floats
    rungs: Floats

    @classmethod
    def by_years(cls, setup: Setup, share: float) -> Self:
        """From the start of the period to this `share` of the forward's own."""
        (period, forward), times = setup.cells, setup.tenor_times
        nearest, exact = (1 + share) * times[1], times[forward] + share * np.diff(times)[forward] - times[period]
        return cls(exact, times[forward] - times[period + 1] + nearest, LADDER + nearest)

    @classmethod
    def by_periods(cls, setup: Setup) -> Self:
        left = setup.periods_left.astype(float)
        return cls(left, left, LADDER / setup.tenor_times[1])

    def of(self, setup: Setup) -> Floats:
        return self.on_ladder if setup.correlation.reduction == "ladder" else self.exact


def principal_components(matrix: Floats, count: int) -> tuple[Floats, Floats]:
    """The top eigenvectors times the roots of their eigenvalues (n, count), and the variance explained.

    Columns beyond the rank are zero. A column's first sizeable entry is positive, and equal eigenvalues get
    their smoothest eigenvectors first, so that the result does not depend on the LAPACK build.
    """
    size = len(matrix)
    values, vectors = np.linalg.eigh(matrix)
    values, vectors = values[::-1], vectors[:, ::-1]
    values = np.where(values > _TIE * values[0], values, 0.0)
    for tied in np.split(np.arange(size), np.flatnonzero(-np.diff(values) > _TIE * values[0]) + 1):
        if tied[0] >= count:
            break
        if len(tied) > 1 and values[tied[0]] > 0:
            places = np.sqrt(np.arange(1, size + 1) / size)
            smooth = vectors[:, tied].T @ np.exp(-np.abs(places[:, None] - places)) @ vectors[:, tied]
            vectors[:, tied] = vectors[:, tied] @ np.linalg.eigh(smooth)[1][:, ::-1]
    kept = vectors[:, :count]
    first = np.argmax(np.abs(kept) > 1e-3 * np.abs(kept).max(axis=0), axis=0)
    root = np.zeros((size, count))
    root[:, :size] = kept * np.sign(kept[first, np.arange(len(first))]) * np.sqrt(values[:count])
    return root, np.cumsum((root**2).sum(axis=0)) / max(values.sum(), 1e-300)


def unit_rows(root: Floats) -> Floats:
    """Rescale the last axis to length 1. A row that the factors miss follows the first factor."""
    lengths = np.linalg.norm(root, axis=-1, keepdims=True)
    missed = lengths <= 1e-9 * lengths.max()
    return np.where(missed, np.eye(1, root.shape[-1])[0], root / np.where(missed, 1.0, lengths))


def mixed(knots: Floats, root: Floats) -> Between:
    """The correlation `root` root' among forwards at `knots`. One in between is a mix of its two neighbours."""

    def between(first: Floats, second: Floats) -> Floats:
        rows, columns = (unit_rows(interpolate_rows(places, knots, root)) for places in (first, second))
        return rows @ columns.T

    return between


def reduce(setup: Setup, between: Between, places: Places) -> Factors:
    """Keep the top eigenvectors, on the forwards that `correlation.reduction` names."""
    size, live = setup.size, places.of(setup)[0, 1:]
    asked, directions = between(live, live), np.zeros((size, size, setup.width))
    if setup.correlation.reduction == "ladder":
        roots, explained = _on_ladder(setup.width, between, places)
        directions[:], root = unit_rows(roots), roots[0, 1:]
    else:
        root, explained = principal_components(asked, setup.width)
        directions[:, 1:] = unit_rows(root)
    if (np.linalg.norm(root, axis=1) < 1e-6).any():
        log.warning(
            "Some forwards load on none of the %d factors, and now follow the first. Raise model.factors.",
            setup.width,
        )
    for period in range(1, size - 1) if setup.correlation.reduction == "each_period" else ():
        live = places.exact[period, period + 1 :]
        directions[period, period + 1 :] = unit_rows(principal_components(between(live, live), setup.width)[0])
    return Factors(with_own_period(directions), explained, asked)


def _on_ladder(count: int, between: Between, places: Places) -> tuple[Floats, Floats]:
    """The principal components of a fixed ladder of forwards, each weighted by one over its time to reset.

    That gives every doubling of maturity the same say. A model's forward loads on a component by its covariance with
    it, so its loadings depend on no other forward of the model.
    """
    weights = (LADDER + LADDER[1]) ** -0.5
    root, explained = principal_components(weights[:, None] * between(places.rungs, places.rungs) * weights, count)
    variances = (root**2).sum(axis=0)
    distinct, cells = np.unique(np.minimum(places.on_ladder, places.rungs[-1]).round(10), return_inverse=True)
    rows = (between(distinct, places.rungs) * weights) @ (root / np.where(variances > 0, variances, 1))
    return rows[cells.reshape(places.on_ladder.shape)], explained


def with_own_period(directions: Floats) -> Floats:
    periods = np.arange(len(directions) - 1)
    directions[periods, periods] = directions[periods, periods + 1]
    directions[-1, -1] = directions[-2, -1]
    return directions


def interpolate_rows(places: Floats, knots: Floats, rows: Floats) -> Floats:
    """`rows` (k, m) at `places` (...), linear between `knots` and flat outside them. Shape (..., m)."""
    return np.stack([np.interp(places, knots, column) for column in rows.T], axis=-1)
