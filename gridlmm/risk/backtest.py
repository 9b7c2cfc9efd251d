"""Where outcomes fell in their forecasts, and whether chance explains it.

Forecasts that overlap share some of the same moves, so their ranks are not independent. Each statistic is set against
its simulated distribution under a true model with the same overlap: here that of a Brownian motion's increments.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy

from gridlmm.arrays import Floats, Ints

ZONES = ("green", "yellow", "red")
SIGNIFICANCE = 0.05

_YELLOW, _RED = 0.95, 0.9999  # Basel's, on the chance of at most so many exceedances
_RARE = 0.005  # of so many or more. With a handful of origins, "at most" is near 1 for any count
_ROUNDING, _HALF_A_CENT = 1e-6, 0.005
_TESTED_HISTORIES = 9999
_FEWEST_HISTORIES, _MOST_HISTORIES, _DRAWS = 20_000, 200_000, 20_000_000
_DRAWS_AT_ONCE = 2_000_000


class Ranked(NamedTuple):
    rank: Floats  # the share of the forecast below the outcome
    bands: Floats  # its quantiles, along a last axis
    is_certain: np.ndarray  # the whole forecast is the outcome, as once the trades have matured


def ranked(forecast: np.ndarray, outcome: Floats, from_top: Sequence[int], toss: float) -> Ranked:
    """`forecast` has the paths last, and its bands are so many `from_top`.

    `toss`, uniform on [0, 1], places an outcome among its equals, such as the zeros of an exposure.
    """
    paths, ordered, outcome = forecast.shape[-1], np.sort(forecast), outcome[..., None]
    margin = _ROUNDING * np.abs(outcome) + _HALF_A_CENT
    below, up_to = (ordered < outcome - margin).sum(axis=-1), (ordered <= outcome + margin).sum(axis=-1)
    bands = ordered[..., np.negative(from_top)].astype(np.float64)
    rank = np.where(np.isnan(outcome[..., 0]), np.nan, (below + toss * (up_to - below)) / paths)
    return Ranked(rank, bands, up_to - below == paths)


def exceeds(outcome: Floats, quantile: Floats) -> np.ndarray:
    return np.asarray(outcome - quantile > _ROUNDING * np.abs(outcome) + _HALF_A_CENT)


def independent_forecasts(origins: Ints, span: int) -> float:
    """How many spans the forecasts cover, with what they share counted once."""
    return float(np.minimum(np.diff(origins), span).sum() / span + 1)


def uniformity(ranks: Floats, origins: Ints, span: int, paths: int) -> float:
    """The p-value of Anderson and Darling's statistic. Each rank rests on `span` days from its day in `origins`."""
    chance = _statistics_by_chance(_pattern(origins, span), span, paths)
    return float((1 + (chance >= _anderson_darling(ranks, paths)).sum()) / (1 + len(chance)))


def zones(counts: Ints, levels: tuple[float, ...], origins: Ints, span: int) -> Floats:
    """Basel's traffic light for the exceedances of each level, as places in `ZONES`."""
    if np.diff(origins).min(initial=span) >= span:
        at_most, fewer = (
            scipy.stats.binom.cdf(each, len(origins), 1 - np.array(levels)) for each in (counts, counts - 1)
        )
    else:
        chance = _counts_by_chance(_pattern(origins, span), span, levels)
        at_most, fewer = (chance <= counts).mean(axis=0), (chance < counts).mean(axis=0)
    return np.select([(at_most >= _RED) & (fewer > 1 - _RARE), (at_most >= _YELLOW) & (counts > 0)], [2.0, 1.0], 0.0)


def _anderson_darling(ranks: Floats, paths: int) -> Floats:
    """Along the last axis. A forecast of so many paths can place nothing further out than half a path."""
    count, ordered = ranks.shape[-1], np.sort(ranks).clip(0.5 / paths, 1 - 0.5 / paths)
    logs = np.log(ordered) + np.log1p(-ordered[..., ::-1])
    return np.asarray(-count - logs @ (2 * np.arange(count) + 1) / count)


def _pattern(origins: Ints, span: int) -> tuple[int, ...]:
    """All that matters of the origins: how far each is from the one before, up to a whole span."""
    return (0, *np.cumsum(np.minimum(np.diff(origins), span)).tolist())


def _normal_scores(origins: tuple[int, ...], span: int, histories: int) -> Iterator[Floats]:
    """Of the ranks, over so many histories in which the model is true, in blocks of shape (histories, origins)."""
    knots, places = np.unique([origins, np.add(origins, span)], return_inverse=True)
    (starts, ends), stdevs = places.reshape(2, -1), np.sqrt(np.diff(knots, prepend=0) / span)
    random, step = np.random.default_rng(0), max(_DRAWS_AT_ONCE // len(knots), 1)
    for first in range(0, histories, step):
        motion = np.cumsum(random.standard_normal((min(step, histories - first), len(knots))) * stdevs, axis=1)
        yield motion[:, ends] - motion[:, starts]


@lru_cache(maxsize=64)
def _statistics_by_chance(origins: tuple[int, ...], span: int, paths: int) -> Floats:
    blocks = _normal_scores(origins, span, _TESTED_HISTORIES)
    return np.concatenate([_anderson_darling(scipy.special.ndtr(scores), paths) for scores in blocks])


@lru_cache(maxsize=32)
def _counts_by_chance(origins: tuple[int, ...], span: int, levels: tuple[float, ...]) -> Ints:
    histories, bounds = np.clip(_DRAWS // len(origins), _FEWEST_HISTORIES, _MOST_HISTORIES), scipy.special.ndtri(levels)
    blocks = _normal_scores(origins, span, int(histories))
    return np.concatenate([np.transpose([(scores > bound).sum(axis=1) for bound in bounds]) for scores in blocks])
