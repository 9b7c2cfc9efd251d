"""Stationary loadings from a table."""

import logging

import numpy as np

from gridlmm.arrays import Floats
from gridlmm.calibration.checks import pair_correlations
from gridlmm.calibration.correlation import factors, source_of
from gridlmm.calibration.factors import Places, mixed, reduce, unit_rows
from gridlmm.calibration.setup import Calibration, Setup
from gridlmm.errors import InputError

log = logging.getLogger(__name__)


def loadings_model(setup: Setup, table: Floats) -> Calibration:
    """Row j of `table` (rows, factors) drives a forward j whole periods behind the next one to reset.

    The last row extends onward. With more columns than factors, or with a correlation source of its own,
    each forward keeps its whole volatility and only the directions change.
    """
    table = np.asarray(table, dtype=np.float64)
    if table.ndim != 2 or table.size == 0 or not np.isfinite(table).all():
        raise InputError("Loadings must be a full table, with a row to a period and a column to a factor.")
    rows = np.minimum(setup.periods_left, len(table) - 1)
    volatilities, directions = np.linalg.norm(table, axis=1)[rows], unit_rows(table)[rows]
    columns = table.shape[1]
    if source_of(setup, "own") != "own":
        log.info("Loadings: the file gives the volatilities, and the correlation keys their directions")
        shape = factors(setup)
    elif columns > setup.width:
        log.info("Loadings: the file's %d factors are reduced to %d", columns, setup.width)
        shape = reduce(setup, mixed(np.arange(float(len(table))), unit_rows(table)), Places.by_periods(setup))
    else:
        if columns < setup.factors:
            log.info("Loadings: using the file's %d factors, not model.factors=%d", columns, setup.factors)
        own = pair_correlations(setup.tenor_times, directions[0, 1:] @ directions[0, 1:].T)
        return Calibration(setup.model(volatilities, directions), correlations=np.array([own, own]))
    return shape.calibration(setup, volatilities, {})
