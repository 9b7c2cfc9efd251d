"""Least squares that survives constant, empty and collinear regressors."""

import numpy as np

from gridlmm.arrays import Floats


def solve_ridge(gram: Floats, moments: Floats, penalty: Floats | float = 1e-9) -> Floats:
    """Solve (X X' + penalty diag(X X')) b = X y, given `gram` = X X' and `moments` = X y."""
    scale = np.sqrt(np.diag(gram))
    scale = np.where(scale > 0, scale, np.inf)
    system = gram / scale / scale[:, None] + np.eye(len(gram)) * penalty
    return np.asarray((np.linalg.solve(system, (moments.T / scale).T).T / scale).T)
