"""Reduce a correlation or covariance matrix to a few factors."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from gridlmm.arrays import Floats
from gridlmm.calibration.setup import Setup

log = logging.getLogger(__name__)

# Eigenvalues that differ by less than this share of the largest are equal.
_TIE = 1e-11


@dataclass(frozen=True, eq=False)
class Factors:
    """Unit `directions` (N, N, factors) by period and forward, and the cumulative variance `explained`.

    In its own period a forward has the direction of the next one.
    """

    directions: Floats
    explained: Floats
    parameters: dict[str, float] = field(default_factory=dict)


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


def reduce(setup: Setup, correlation: Callable[[int], Floats]) -> Factors:
    """Keep the top eigenvectors of `correlation(p)`, the matrix among the forwards live in period p."""
    size = setup.size
    root, explained = principal_components(correlation(0), setup.width)
    if (np.linalg.norm(root, axis=1) < 1e-6).any():
        log.warning(
            "Some forwards load on none of the %d factors, and now follow the first. Raise model.factors.",
            setup.width,
        )
    directions = np.zeros((size, size, setup.width))
    directions[:, 1:] = unit_rows(root)
    if setup.correlation.reduction == "each_period":
        for period in range(1, size - 1):
            root, _ = principal_components(correlation(period), setup.width)
            directions[period, period + 1 :] = unit_rows(root)
    return Factors(with_own_period(directions), explained)


def with_own_period(directions: Floats) -> Floats:
    periods = np.arange(len(directions) - 1)
    directions[periods, periods] = directions[periods, periods + 1]
    directions[-1, -1] = directions[-2, -1]
    return directions


def interpolate_rows(places: Floats, knots: Floats, rows: Floats) -> Floats:
    """`rows` (k, m) at `places` (...), linear between `knots` and flat outside them. Shape (..., m)."""
    return np.stack([np.interp(places, knots, column) for column in rows.T], axis=-1)
