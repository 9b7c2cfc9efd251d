"""Small moves of a path's curve along the model's factors, from which its sensitivities follow."""

from typing import Any

import numpy as np

from gridlmm.arrays import Floats
from gridlmm.model.kernel import BUMPED, CEILING, OVERNIGHT, Block, Dynamics, deflate, power
from gridlmm.simd.compile import inline, routine
from gridlmm.simd.lanes import Lanes, load, store

BUMP_YEARS = 1e-3  # the bumps are as large as the factors' moves in this time


def bump_directions(factors: int) -> Floats:
    """Moves of the Brownian motion, shape (factors + 1, factors): the corners of a regular simplex.

    Their mean is zero and their covariance is that of `BUMP_YEARS`. So the variance of a value's changes over them
    gives its deltas' sum of squares, and the mean gives its gammas' sum.
    """
    angles = np.pi * np.outer(np.arange(factors + 1) + 0.5, np.arange(1, factors + 1)) / (factors + 1)
    return np.asarray(np.sqrt(2 * BUMP_YEARS) * np.cos(angles))


@inline
def _bumped(dynamics: Dynamics, shifted: Lanes, shock: float) -> Lanes:
    """To second order, in which the volatility's own change gives the move its skew."""
    if dynamics.alpha == 0.0:
        return shifted + shock
    relative = shock + 0.0 * shifted if dynamics.alpha == 1.0 else shock * power(shifted, dynamics.alpha - 1.0)
    return min(max(shifted * (1.0 + relative * (1.0 + 0.5 * dynamics.alpha * relative)), 0.0), CEILING)


@routine
def bump(dynamics: Dynamics, step: Any, bumped_step: Any, direction: Floats, overnight: Lanes, block: Block) -> Lanes:
    """As `deflate`, after a move. `bumped_step` is `step` on the side BUMPED.

    The caller must put the `overnight` rate back afterwards.
    """
    for i in range(step.period, len(dynamics.accruals)):
        shock = 0.0
        for factor in range(len(direction)):
            shock += dynamics.loadings[step.period, i, factor] * direction[factor]
        store(block.forwards, (BUMPED, i), _bumped(dynamics, load(block.forwards, (step.side, i)), shock))
        if i == step.period:
            store(block.scalars, OVERNIGHT, _bumped(dynamics, overnight, shock * step.near))
    return deflate(dynamics, bumped_step, block)
