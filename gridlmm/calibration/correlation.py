"""Factor directions from beta, a file or the history."""

import logging
from dataclasses import replace
from functools import partial

import numpy as np
import scipy

from gridlmm.arrays import Floats
from gridlmm.calibration.covariance import Sample, sample
from gridlmm.calibration.factors import (
    Between,
    Factors,
    Places,
    interpolate_rows,
    mixed,
    principal_components,
    reduce,
    unit_rows,
    with_own_period,
)
from gridlmm.calibration.setup import Setup
from gridlmm.errors import InputError

log = logging.getLogger(__name__)

# How far a typed matrix may be from symmetry and from a unit diagonal.
_ROUNDING = 1e-3
_DEFAULT_BETA = 0.2


def beta_and_floor(setup: Setup) -> tuple[float, float]:
    given = setup.correlation
    return _DEFAULT_BETA if given.beta is None else given.beta, given.floor or 0.0


def source_of(setup: Setup, automatic: str = "beta") -> str:
    """`correlation.source`, with `auto` settled."""
    source = setup.correlation.source
    has_file = setup.correlation_matrix is not None or setup.correlation.file is not None
    if has_file and source not in ("auto", "file"):
        raise InputError(f"correlation.file is not used by correlation.source={source}. Remove one of them.")
    if has_file:
        return "file"
    return automatic if source == "auto" else source


def factors(setup: Setup, history: Sample | None = None, automatic: str = "beta") -> Factors:
    """The directions that `setup.correlation` asks for."""
    source = source_of(setup, automatic)
    beta, floor = beta_and_floor(setup)
    if source == "beta":
        return from_beta(setup, beta, floor)
    if source == "swaptions":
        raise InputError("correlation.source=swaptions needs volatility=swaptions.")
    if source == "file":
        return _from_file(setup)
    history = history or sample(setup)
    if source == "fitted_beta":
        beta = fit_beta(history.middles, history.correlation, floor)
        log.info("Correlation: beta %.4g fits %d daily changes best", beta, history.days)
        return replace(from_beta(setup, beta, floor), parameters={"beta": beta})
    places = Places.by_years(setup, 0.5)
    if source == "history":
        return reduce(setup, _between(history.correlation, history.middles), places)
    # Hull and White's equation 19, which is also the historical model's own shape.
    root, explained = principal_components(history.covariance, setup.width)
    log.info(
        "Variance explained by the factors of %d daily changes in %d forwards: %s",
        history.days,
        len(root),
        ", ".join(f"{share:.0%}" for share in explained[: min(len(root), 10)]),
    )
    directions, live = interpolate_rows(places.of(setup), history.middles, unit_rows(root)), places.of(setup)[0, 1:]
    whole = _between(history.correlation, history.middles)
    return Factors(with_own_period(unit_rows(directions)), explained, whole(live, live))


def _decaying(first: Floats, second: Floats, beta: float, floor: float) -> Floats:
    return np.asarray(floor + (1 - floor) * np.exp(-beta * np.abs(first[:, None] - second)))


def fit_beta(times: Floats, matrix: Floats, floor: float = 0.0) -> float:
    """The beta whose floor + (1 - floor) exp(-beta |t_i - t_j|) is closest to `matrix` in least squares."""
    if len(times) < 2:
        raise InputError("correlation.source=fitted_beta needs a history with at least two forwards.")

    def error(beta: float) -> float:
        return float(((_decaying(times, times, beta, floor) - matrix) ** 2).sum())

    # The error can have several minima, so bracket the best one first.
    grid = np.append(0.0, np.geomspace(1e-4, 100, 61))
    best = int(np.argmin([error(beta) for beta in grid]))
    bounds = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    return float(scipy.optimize.minimize_scalar(error, bounds=bounds, method="bounded", options={"xatol": 1e-10}).x)


def repair(matrix: Floats) -> Floats:
    """A valid correlation matrix: negative eigenvalues are set to 0, and the diagonal rescaled to 1."""
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not np.isfinite(matrix).all():
        raise InputError("correlation.file must hold a full square matrix.")
    for wrong, rule in (
        (np.diag(np.abs(np.diag(matrix) - 1)), "have 1 on its diagonal"),
        (np.abs(matrix) - 1, "lie between -1 and 1"),
        (np.abs(matrix - matrix.T), "be symmetric"),
    ):
        row, column = np.unravel_index(np.argmax(wrong), wrong.shape)
        if wrong[row, column] > _ROUNDING:
            raise InputError(
                f"The matrix in correlation.file must {rule}, but its row {row + 1}, column {column + 1} "
                f"is {matrix[row, column]:g}."
            )
    values, vectors = np.linalg.eigh((matrix + matrix.T) / 2)
    root = unit_rows(vectors * np.sqrt(np.maximum(values, 0.0)))
    repaired = root @ root.T
    if values[0] < -1e-10:
        log.warning(
            "The correlation matrix is not positive semi-definite (smallest eigenvalue %.3g). "
            "Repairing it moved an entry by up to %.3g.",
            values[0],
            np.abs(repaired - matrix).max(),
        )
    return repaired


def from_beta(setup: Setup, beta: float, floor: float) -> Factors:
    return reduce(setup, partial(_decaying, beta=beta, floor=floor), Places.by_years(setup, 0.0))


def _from_file(setup: Setup) -> Factors:
    if setup.correlation_matrix is None:
        raise InputError("correlation.source=file needs a matrix: set correlation.file.")
    times, matrix = setup.correlation_matrix
    matrix = repair(np.asarray(matrix, dtype=np.float64))
    if times is None:
        if len(matrix) < setup.size - 1:
            raise InputError(
                f"correlation.file has {len(matrix)} rows, but the model has {setup.size - 1} live forwards. "
                "Add rows, or label rows and columns with times to reset (1Y, 5Y, ...) to interpolate."
            )
        return reduce(setup, _between(matrix, np.arange(float(len(matrix)))), Places.by_periods(setup))
    order = np.argsort(times)
    if len(times) != len(matrix) or (np.diff(times[order]) == 0).any():
        raise InputError("correlation.file must label each row with a different time to reset.")
    places = Places.by_years(setup, 0.0)
    if places.exact.max() > times.max() + 1:
        log.warning("correlation.file ends at %.4g years: later forwards move as its last one.", times.max())
    return reduce(setup, _between(matrix[np.ix_(order, order)], times[order]), places)


def _between(matrix: Floats, knots: Floats) -> Between:
    return mixed(knots, principal_components(matrix, len(matrix))[0])
