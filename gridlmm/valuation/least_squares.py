"""Least squares that survives constant, empty and collinear regressors."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import numpy as np
from threadpoolctl import threadpool_limits

from gridlmm.arrays import Floats

_limit, _users, _counting = ExitStack(), list[None](), threading.Lock()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """A threaded matrix product may round differently on another number of cores.

    The limit is the whole process's, so it is lifted only when the last thread that wants it is done.
    """
    with _counting:
        if not _users:
            _limit.enter_context(threadpool_limits(1, "blas"))
        _users.append(None)
    try:
        yield
    finally:
        with _counting:
            _users.pop()
            if not _users:
                _limit.close()


def solve_ridge(gram: Floats, moments: Floats, penalty: Floats | float = 1e-9) -> Floats:
    """Solve (X X' + penalty diag(X X')) b = X y, given `gram` = X X' and `moments` = X y."""
    scale = np.sqrt(np.diag(gram))
    scale = np.where(scale > 0, scale, np.inf)
    system = gram / scale / scale[:, None]
    system.flat[:: len(gram) + 1] += penalty
    return np.asarray((np.linalg.solve(system, (moments.T / scale).T).T / scale).T)
