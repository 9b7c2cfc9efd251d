"""Factor directions from beta, a file or the history."""

import logging
from dataclasses import replace

import numpy as np
import scipy

from gridlmm.arrays import Floats
from gridlmm.calibration.covariance import Sample, middles_ahead, sample
from gridlmm.calibration.factors import (
    Factors,
    interpolate_rows,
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
    if source == "beta":
        return _from_beta(setup, setup.correlation.beta)
    if source == "file":
        return _from_file(setup)
    history = history or sample(setup)
    if source == "fitted_beta":
        beta = fit_beta(history.middles, history.correlation)
        log.info("Correlation: beta %.4g fits %d daily changes best", beta, history.days)
        return replace(_from_beta(setup, beta), parameters={"beta": beta})
    if source == "history":
        return _from_matrix(setup, history.correlation, history.middles, middles_ahead(setup))
    # Hull and White's equation 19, which is also the historical model's own shape.
    root, explained = principal_components(history.covariance, setup.width)
    log.info(
        "Variance explained by the factors of %d daily changes in %d forwards: %s",
        history.days,
        len(root),
        ", ".join(f"{share:.0%}" for share in explained[: min(len(root), 10)]),
    )
    return Factors(with_own_period(unit_rows(history.on_model(setup, unit_rows(root)))), explained)


def fit_beta(times: Floats, matrix: Floats) -> float:
    """The beta whose exp(-beta |t_i - t_j|) is closest to `matrix` in least squares."""
    if len(times) < 2:
        raise InputError("correlation.source=fitted_beta needs a history with at least two forwards.")
    gaps = np.abs(times[:, None] - times)

    def error(beta: float) -> float:
        return float(((np.exp(-beta * gaps) - matrix) ** 2).sum())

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


def _from_beta(setup: Setup, beta: float) -> Factors:
    resets = setup.tenor_times[:-1]
    matrix = np.exp(-beta * np.abs(resets[:, None] - resets))
    return reduce(setup, lambda period: matrix[period + 1 :, period + 1 :])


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
        return _from_matrix(setup, matrix, np.arange(float(len(matrix))), setup.periods_left.astype(float))
    order = np.argsort(times)
    if len(times) != len(matrix) or (np.diff(times[order]) == 0).any():
        raise InputError("correlation.file must label each row with a different time to reset.")
    period, forward = setup.cells
    ahead = setup.tenor_times[forward] - setup.tenor_times[period]
    if ahead.max() > times.max() + 1:
        log.warning("correlation.file ends at %.4g years: later forwards move as its last one.", times.max())
    return _from_matrix(setup, matrix[np.ix_(order, order)], times[order], ahead)


def _from_matrix(setup: Setup, matrix: Floats, knots: Floats, places: Floats) -> Factors:
    """`matrix` is among forwards at `knots`; one in between is a mix of its two neighbours."""
    root, _ = principal_components(matrix, len(matrix))

    def among_live(period: int) -> Floats:
        rows = unit_rows(interpolate_rows(places[period, period + 1 :], knots, root))
        return rows @ rows.T

    return reduce(setup, among_live)
