"""Random draws that depend on (seed, path, day, factor) alone, never on how the work is cut."""

import copy
from enum import IntEnum
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import scipy

from gridlmm.arrays import Floats, Ints, Singles
from gridlmm.errors import InputError
from gridlmm.process_wide import passing_over
from gridlmm.simd.compile import inline
from gridlmm.simd.lanes import LANES, Words, full_words

_LOW = 0xFFFFFFFF
_SOBOL_DIMENSIONS = 21201

NO_LEAD = np.zeros((0, 0), np.float32)
RISK_NEUTRAL = np.zeros((0, 0))


class Stream(IntEnum):
    """Independent sources of paths under one seed."""

    OUTER = 0
    INNER = 1
    EXERCISE = 2
    REGRESSION = 3
    SMILE = 4
    DUAL = 5
    AUDIT = 6
    CROSS = 7
    DRIFT = 8


class Paths(NamedTuple):
    """Paths number `first` to `first + 32 blocks` from each of several origins, side by side."""

    key: tuple[int, int]
    first: int
    blocks: int
    origins: Ints  # a label for each origin's draws: 0 for today, else its outer path's number plus 1
    starts: Floats  # (origins, N) shifted forwards
    mirror: int  # the bit of a path's number that negates its draws; 0 for none
    sobol: Floats  # (periods x factors, paths) normals for whole periods, or no rows
    lead: Singles = NO_LEAD  # (a route's steps, paths): the first factor's motion within each period, if it is given
    prices_of_risk: Floats = RISK_NEUTRAL  # (periods, factors): the motion's drift a year, on real-world paths

    @property
    def width(self) -> int:
        return len(self.origins) * self.blocks * LANES


def stream_key(seed: int, stream: Stream, currency: str = "") -> tuple[int, int]:
    """A foreign `currency` has draws of its own, which depend on its code alone."""
    first, second = np.random.SeedSequence(seed, spawn_key=(int(stream), *currency.encode())).generate_state(2)
    return int(first), int(second)


@inline
def philox(path: Words, day: int, group: int, origin: int, key: tuple[int, int]) -> tuple[Words, Words, Words, Words]:
    """Philox4x32-10 of Salmon, Moraes, Dror and Shaw, "Parallel Random Numbers: As Easy as 1, 2, 3"."""
    a, b, c, d = path, full_words(day, path), full_words(group, path), full_words(origin, path)
    for turn in range(10):
        # In 64-bit words, high halves are left dirty between rounds: the multiply does not read them.
        first, second = a.product_halves(0xD2511F53), c.product_halves(0xCD9E8D57)
        a, b = second[0] ^ b ^ (key[0] + turn * 0x9E3779B9), second[1]
        c, d = first[0] ^ d ^ (key[1] + turn * 0xBB67AE85), first[1]
    return a & _LOW, b & _LOW, c & _LOW, d & _LOW


def require_sobol_dimensions(dimensions: int) -> None:
    if dimensions > _SOBOL_DIMENSIONS:
        raise InputError(
            f"simulation.sampler=sobol needs periods x factors = {dimensions} dimensions, and has "
            f"{_SOBOL_DIMENSIONS}. Lower model.factors, or use simulation.sampler=antithetic."
        )


@lru_cache(maxsize=1)
def _scrambled(seed: int, dimensions: int) -> list[Any]:
    """Scrambling takes far longer than drawing a piece's points."""
    return [scipy.stats.qmc.Sobol(dimensions, rng=np.random.default_rng([seed, lane])) for lane in range(LANES)]


def sobol_normals(seed: int, tenor_times: Floats, factors: int, first: int, blocks: int) -> Floats:
    """Each period's Brownian increment over its standard deviation, shape (periods x factors, 32 blocks).

    The 32 lanes are independent scramblings, so their spread gives a valid standard error.
    """
    periods = len(tenor_times) - 1
    points = np.empty((periods * factors, blocks, LANES))
    for lane, engine in enumerate(copy.deepcopy(_scrambled(seed, periods * factors))):
        if first:
            engine.fast_forward(first // LANES)
        with passing_over("The balance properties"):
            points[:, :, lane] = engine.random(blocks).T
    return bridged(points.reshape(periods, factors, -1), tenor_times)


def bridged(points: Floats, tenor_times: Floats) -> Floats:
    """The same from Sobol `points` (periods, factors, paths), whose most even dimensions make the largest moves."""
    (periods, factors, paths), normals = points.shape, iter(scipy.special.ndtri(points + 2.0**-31))
    motion = np.zeros((periods + 1, factors, paths))
    motion[-1] = np.sqrt(tenor_times[-1]) * next(normals)
    spans = [(0, periods)]
    for left, right in spans:
        if right - left > 1:
            middle = (left + right) // 2
            share, stdev = bridge(*tenor_times[[left, middle, right]])
            motion[middle] = (1 - share) * motion[left] + share * motion[right] + stdev * next(normals)
            spans += [(left, middle), (middle, right)]
    increments = np.diff(motion, axis=0) / np.sqrt(np.diff(tenor_times))[:, None, None]
    return np.asarray(increments.reshape(periods * factors, -1))


def bridge(left: float, middle: float, right: float) -> tuple[float, float]:
    """The weight of W(right) in the mean of W(middle) given both ends, and its standard deviation."""
    share = (middle - left) / (right - left)
    return share, (share * (right - middle)) ** 0.5
