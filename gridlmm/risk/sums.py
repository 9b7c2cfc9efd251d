"""Sums over paths that do not depend on how the paths were cut into chunks.

A sum is kept as a pair (rounded total, what rounding lost), which is exact to about 32 digits, so that every
order of adding rounds to the same double. The pair is the first axis.

This is Sum2 of Ogita, Rump and Oishi, "Accurate Sum and Dot Product". With u = 2^-53, the pair of n terms errs by
at most about (n u)^2 sum |x|, so two orders can differ only where the sum is that near a rounding boundary.
"""

from typing import Any

import numpy as np

from gridlmm.arrays import Floats
from gridlmm.simd.compile import inline, kernel
from gridlmm.simd.lanes import LANES, Lanes, full, load, padded, store

# A sum may add up this many neighbouring paths plainly first, so a chunk must start at a multiple of it.
PATHS_TO_A_PARTIAL_SUM = 8 * LANES


@inline
def add_term(total: Lanes, lost: Lanes, term: Lanes) -> tuple[Lanes, Lanes]:
    """Knuth's error-free sum, of lanes or of numbers.

    With s = fl(a + b) and t = fl(s - a), the rounding error a + b - s is exactly (a - (s - t)) + (b - t).
    """
    rounded = total + term
    taken = rounded - total
    return rounded, lost + ((total - (rounded - taken)) + (term - taken))


@inline
def accumulate(pairs: Floats, index: Any, term: float) -> None:
    """Add to the pair at `index`, a tuple."""
    pairs[0][index], pairs[1][index] = add_term(pairs[0][index], pairs[1][index], term)


@kernel
def _add_pairs(pairs: Floats, out: Floats) -> None:
    """Add `pairs` (2, sums, terms) into `out` (2, sums)."""
    for row in range(pairs.shape[1]):
        total, lost = out[0, row], out[1, row]
        for term in range(pairs.shape[2]):
            total, lost = add_term(total, lost + pairs[1, row, term], pairs[0, row, term])
        out[0, row], out[1, row] = total, lost


def add(first: Floats, second: Floats) -> Floats:
    out = first.copy()
    _add_pairs(np.ascontiguousarray(second).reshape(2, -1, 1), out.reshape(2, -1))
    return out


def fold(pairs: Floats) -> Floats:
    """Add up the lanes, which are the last axis."""
    out = np.zeros(pairs.shape[:-1])
    _add_pairs(np.ascontiguousarray(pairs).reshape(2, -1, pairs.shape[-1]), out.reshape(2, -1))
    return out


def rounded(pairs: Floats) -> Floats:
    return np.asarray(pairs[0] + pairs[1])


@kernel
def _sum_rows(terms: Floats, out: Floats) -> None:
    for row in range(len(terms)):
        total, lost = full(0.0), full(0.0)
        for first in range(0, terms.shape[1], LANES):
            total, lost = add_term(total, lost, load(terms, (row, first)))
        store(out, (0, row), total)
        store(out, (1, row), lost)


def by_lane(terms: np.ndarray, count: int | None = None) -> Floats:
    """Sum the first `count` along the last axis, lane by lane: shape (2, ..., 32)."""
    count, rows = terms.shape[-1] if count is None else count, int(np.prod(terms.shape[:-1]))
    blocks = np.zeros((rows, padded(count)))
    blocks[:, :count] = terms[..., :count].reshape(rows, count)
    out = np.empty((2, rows, LANES))
    _sum_rows(blocks, out)
    return out.reshape(2, *terms.shape[:-1], LANES)


def total(terms: np.ndarray, count: int | None = None) -> Floats:
    """Sum the first `count` along the last axis: shape (2, ...)."""
    return fold(by_lane(terms, count))


def lane_sizes(paths: int) -> Floats:
    return ((paths - np.arange(LANES) + LANES - 1) // LANES).astype(np.float64)


def batch_stderr(lane_totals: Floats, paths: int) -> Floats:
    """The standard error of a mean, from its totals by lane. Lanes are independent under every sampler."""
    sizes, batches = lane_sizes(paths), min(paths, LANES)
    if batches < 2:
        return np.full(lane_totals.shape[:-1], np.nan)
    mean = lane_totals.sum(axis=-1, keepdims=True) / paths
    spread = np.sqrt(((lane_totals - mean * sizes) ** 2).sum(axis=-1) * batches / (batches - 1)) / paths
    return np.where(spread > 1e-14 * np.abs(mean[..., 0]), spread, 0.0)


def path_stderr(sums: Floats, squares: Floats, paths: int) -> Floats:
    """The standard error of a mean over independent paths."""
    if paths < 2:
        return np.full(np.shape(sums), np.nan)
    spread = squares - sums**2 / paths
    return np.sqrt(np.where(spread > 1e-14 * squares, spread, 0.0) / (paths - 1) / paths)


def mean_and_stderr(lanes: Floats, squares: Floats, paths: int, *, independent: bool) -> tuple[Floats, Floats]:
    """From the pairs of a sum by lane, and of the sum of squares."""
    sums = rounded(fold(lanes))
    stderr = path_stderr(sums, rounded(squares), paths) if independent else batch_stderr(rounded(lanes), paths)
    return sums / paths, stderr
