"""The variance left in a rate that is a ratio of bond portfolios, with its weights frozen at today's curve.

That is exact for a model forward and for an overnight rate over one model period. For other rates it is Hull
and White's approximation.
"""

import numpy as np

from gridlmm.arrays import Floats, Ints
from gridlmm.model.evolver import Evolver


def _loadings_of_growth(evolver: Evolver) -> Floats:
    """Today's volatility of each log(1 + accrual L), per unit of loading."""
    model = evolver.model
    local = (model.forwards + model.shift) ** model.alpha
    return np.asarray(model.accruals * local / (1 + model.accruals * model.forwards))


def _left_after(evolver: Evolver, exposures: Floats, expiry: int, days: Ints) -> Floats:
    """The variance from each of `days` to `expiry`, of a rate with these exposures to the loadings."""
    timeline = evolver.timeline
    used = np.flatnonzero(exposures)
    rates = ((exposures[used] @ evolver.dynamics.loadings[:, used]) ** 2).sum(axis=1)
    tenor_times = evolver.model.tenor_times
    total = np.concatenate([[0.0], np.cumsum(rates * evolver.model.accruals)])
    until = np.interp(timeline.times[np.minimum(days, expiry)], tenor_times, total)
    return np.asarray(np.interp(timeline.times[expiry], tenor_times, total) - until)


def swap_rate_variance(evolver: Evolver, legs: Floats, expiry: int, days: Ints) -> Floats:
    """For the rate floating / annuity against the strike fixed / annuity, in the model's CEV units.

    `legs` has those three as weights on the tenor bonds. A strike that moves with the curve adds to the variance.
    """
    model = evolver.model
    floating, annuity, fixed = legs
    level = annuity @ model.bonds
    rate, strike = floating @ model.bonds / level, fixed @ model.bonds / level
    values = (floating - fixed - (rate - strike) * annuity) * model.bonds / level
    # A forward's growth discounts every bond beyond it.
    exposures = -np.cumsum(values[::-1])[::-1][1:] * _loadings_of_growth(evolver)
    exposures[: np.flatnonzero(values).min(initial=model.size)] = 0
    scale = max(float(rate) + model.shift, 1e-8) ** model.alpha
    return _left_after(evolver, exposures / scale, expiry, days)


def coupon_shift(evolver: Evolver, start: Ints, end: Ints) -> Floats:
    """The displacement of the simple rates between these days: minus their value with every forward at -shift.

    Within a model period the curve keeps today's slope, so only a model forward has the model's own shift.
    """
    model, timeline = evolver.model, evolver.timeline
    lowest = np.r_[1.0, np.cumprod(1 / (1 - model.accruals * model.shift))]
    first, last = (near * lowest[p] + far * lowest[p + 1] for p, near, far in map(timeline.bond_weights, (start, end)))
    return np.asarray((1 - first / last) / (timeline.times[end] - timeline.times[start]))


def _elapsed(evolver: Evolver, times: Floats) -> Floats:
    """The share of each period that lies before each of these times."""
    return np.clip((times[..., None] - evolver.model.tenor_times[:-1]) / evolver.model.accruals, 0, 1)


def coupon_exposures(evolver: Evolver, start: Ints, end: Ints) -> tuple[Floats, Floats]:
    """Two factors of each simple rate's exposure to each forward's loadings: the share that it spans, and its size."""
    model, timeline, times = evolver.model, evolver.timeline, evolver.timeline.times
    years, gross = times[end] - times[start], timeline.bonds[start] / timeline.bonds[end]
    scale = gross / years / np.maximum((gross - 1) / years + coupon_shift(evolver, start, end), 1e-8) ** model.alpha
    # A bond inside a period depends on that period's forward by its share in the later of the two tenor bonds.
    spanned = _elapsed(evolver, times[end]) - _elapsed(evolver, times[start])
    for days, sign in ((start, -1), (end, 1)):
        period, near, _ = timeline.bond_weights(days)
        share = sign * near * (1 - timeline.bonds[timeline.tenor_days[period]] / timeline.bonds[days])
        spanned[np.arange(len(days)), period] += share
    return spanned, _loadings_of_growth(evolver) * scale[:, None]


def coupon_variance(evolver: Evolver, fixing: int, start: int, end: int, overnight: bool, days: Ints) -> Floats:
    """For the simple rate from `start` to `end`. An overnight rate goes on diffusing until `end`."""
    timeline, times = evolver.timeline, evolver.timeline.times
    (spanned,), (growth,) = coupon_exposures(evolver, np.array([start]), np.array([end]))
    variance = _left_after(evolver, spanned * growth, fixing, days)
    if overnight:
        before_start, before_end = _elapsed(evolver, times[[start, end]])
        used = np.flatnonzero(before_end - before_start)
        loadings = evolver.dynamics.loadings[:, used][timeline.period(np.arange(start + 1, end + 1))]
        exposures = ((before_end - _elapsed(evolver, times[start : end + 1])) * growth)[:, used, None]
        evening, morning = (exposures[:-1] * loadings).sum(axis=1), (exposures[1:] * loadings).sum(axis=1)
        nights = (evening**2 + evening * morning + morning**2).sum(axis=1) / 3 * np.diff(times[start : end + 1])
        left = np.concatenate([np.cumsum(nights[::-1])[::-1], [0.0]])
        variance += left[np.clip(days, start, end) - start]
    return variance
