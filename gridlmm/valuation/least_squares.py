"""Least squares that survives constant, empty and collinear regressors."""

from collections.abc import Iterator

import numpy as np
from threadpoolctl import OpenBLASController, threadpool_limits

from gridlmm.arrays import Floats
from gridlmm.process_wide import shared_by_threads


@shared_by_threads
def one_blas_thread() -> Iterator[None]:
    """A threaded matrix product may round differently on another number of cores."""
    # From threadpoolctl 3.8 only the thread that set a limit may lift it, unless it lets go.
    let_go = getattr(OpenBLASController, "clear_controlling_thread", lambda: None)
    with threadpool_limits(1, "blas"):
        let_go()
        yield


def solve_ridge(gram: Floats, moments: Floats, penalty: Floats | float = 1e-9) -> Floats:
    """Solve (X X' + penalty diag(X X')) b = X y, given `gram` = X X' and `moments` = X y."""
    scale = np.sqrt(np.diag(gram))
    scale = np.where(scale > 0, scale, np.inf)
    system = gram / scale / scale[:, None]
    system.flat[:: len(gram) + 1] += penalty
    return np.asarray((np.linalg.solve(system, (moments.T / scale).T).T / scale).T)
