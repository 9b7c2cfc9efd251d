"""One step of the model for a block of paths. Valuation kernels call `restart`, `advance` and `deflate`."""

from typing import Any, NamedTuple

from gridlmm.arrays import Floats, Singles
from gridlmm.model.draws import Paths, philox
from gridlmm.model.route import Route
from gridlmm.simd.compile import inline, routine
from gridlmm.simd.lanes import (
    LANES,
    Lanes,
    as_signed,
    full,
    lane_numbers,
    load,
    load_narrow,
    low_half,
    narrow,
    store,
    where,
    widen,
)
from gridlmm.simd.narrow import expm1, normal_quantile
from gridlmm.simd.special import exp, log

LOG_EULER, PREDICTOR_CORRECTOR, EULER = range(3)

CEILING = 100.0  # a shifted forward is held here, so that an exploding path stays finite
_LEAST_BOND = 1e-140  # so that on such a path no ratio of two bonds is 0 / 0
EXPLODED = 10.0  # a path counts as exploded once a shifted forward is above this on a tenor date

GROUP = 4  # factors to one call of the generator, and to one pass over the forwards

# Rows of Block.forwards
_REGULAR, _SIDE, _PREDICTED = range(3)
# Rows of Block.scalars
ROLLED, OVERNIGHT, COMPOUNDED, SHOCK, PEAK = range(5)
SCALARS = 5


class Dynamics(NamedTuple):
    accruals: Floats
    loadings: Floats  # as the model's, with loadings[p, p] for the forward that is accruing
    grouped_loadings: Singles  # the same as (periods, groups, forwards, 4), padded with zeros
    half_variances: Floats  # (N, N): half the squared length of each row of loadings
    shift: float
    alpha: float
    scheme: int
    terminal: bool
    last_bond: float


class Block(NamedTuple):
    """The state of 32 paths. Every array's last axis is the lanes."""

    forwards: Floats  # (3, N): L + shift
    weights: Floats  # (N,): each forward's part in the drift
    increments: Singles  # (2, N): the same, and its shock
    motion: Singles  # (slots, factors in whole groups): the Brownian motion since the period began
    sums: Floats  # (factors,): the Brownian increment plus the drift's running sum
    bonds: Floats  # (N + 1,): P(t, T_i) over the numeraire
    scalars: Floats


@inline
def growth(dynamics: Dynamics, i: int, shifted: Lanes) -> Lanes:
    """1 + accrual L."""
    return (1.0 - dynamics.accruals[i] * dynamics.shift) + dynamics.accruals[i] * shifted


@routine
def restart(dynamics: Dynamics, route: Route, paths: Paths, number: int, block: Block) -> None:
    """Put block `number` at its origin."""
    for i in range(len(dynamics.accruals)):
        store(block.forwards, (_REGULAR, i), paths.starts[number // paths.blocks, i])
    period = route.steps[0].period
    store(block.scalars, ROLLED, 1.0 / growth(dynamics, period, load(block.forwards, (_REGULAR, period))))
    store(block.scalars, OVERNIGHT, load(block.forwards, (_REGULAR, period)))
    store(block.scalars, COMPOUNDED, 1.0)
    store(block.scalars, SHOCK, 0.0)
    store(block.scalars, PEAK, 0.0)


@inline
def _draw(draw: Any, period: int, paths: Paths, number: int, factors: int, motion: Singles) -> None:
    slot, left, right, share = draw.slot, draw.left, draw.right, draw.share
    if right == 0 and len(paths.sobol) > 0:
        for f in range(factors):
            store(motion, (slot, f), draw.stdev * load(paths.sobol, (period * factors + f, number * LANES)))
        return
    origin, own = divmod(number, paths.blocks) if len(paths.origins) > 1 else (0, number)
    path = lane_numbers() + (paths.first + own * LANES)
    stdev = draw.stdev - as_signed(low_half(path & paths.mirror)) * (2.0 * draw.stdev / max(paths.mirror, 1))
    for first in range(0, factors, GROUP):
        words = philox(path & ~paths.mirror, draw.day, first // GROUP, paths.origins[origin], paths.key)
        for f in range(GROUP):
            if first + f < factors:
                start = load_narrow(motion, (left, first + f))
                mean = start + share * (load_narrow(motion, (right, first + f)) - start)
                store(motion, (slot, first + f), mean + stdev * normal_quantile(words[0]))
            words = (words[1], words[2], words[3], words[0])


@inline
def _open_period(dynamics: Dynamics, step: Any, block: Block) -> None:
    """Roll the numeraire into the rate that has just fixed, and start a new overnight rate from it."""
    scalars, period = block.scalars, step.period
    ended = growth(dynamics, period - 1, load(scalars, OVERNIGHT))
    store(scalars, COMPOUNDED, min(load(scalars, COMPOUNDED) * ended, 1 / _LEAST_BOND))
    store(scalars, OVERNIGHT, load(block.forwards, (_REGULAR, period)))
    store(scalars, ROLLED, max(load(scalars, ROLLED) / growth(dynamics, period, load(scalars, OVERNIGHT)), _LEAST_BOND))
    peak = load(scalars, PEAK)
    for i in range(period, len(dynamics.accruals)):
        peak = max(peak, load(block.forwards, (_REGULAR, i)))
    store(scalars, PEAK, peak)


@inline
def _shock(loadings: Floats, weight: Lanes, sums: Floats) -> Lanes:
    """Add one forward to the drift's running sums, and give its loadings . (dW + drift dt)."""
    shock = full(0.0)
    for f in range(len(sums)):
        total = load(sums, f) + weight * loadings[f]
        store(sums, f, total)
        shock += total * loadings[f]
    return shock


@routine
def _power(x: Lanes, exponent: float) -> Lanes:
    return where(x > 0.0, exp(log(x) * exponent), 0.0)


@routine
def _diffuse(dynamics: Dynamics, x: Lanes, shock: Lanes, half_variance: float) -> Lanes:
    """Move a shifted forward by any scheme. Zero absorbs."""
    alpha = dynamics.alpha
    if dynamics.scheme == EULER:
        moved = max(x + shock * (x if alpha == 1.0 else _power(x, alpha)), 0.0)
    elif alpha == 1.0:
        moved = x * exp(shock - half_variance)
    else:
        # Hull and White step x^(1 - alpha), whose volatility does not depend on x.
        y = _power(x, 1.0 - alpha)
        y += (1.0 - alpha) * (shock - alpha * half_variance / y)
        moved = where(y > 0.0, _power(y, 1.0 / (1.0 - alpha)), CEILING if alpha > 1.0 else 0.0)
        moved = where(x > 0.0, moved, 0.0)
    return min(moved, CEILING)


@inline
def _step_lognormal_spot(dynamics: Dynamics, step: Any, block: Block) -> Lanes:
    """The default dynamics: single-precision increments to double-precision forwards, four factors at a time.

    It gives the shock to the accruing forward.
    """
    period, reach, side, span = step.period, step.reach, step.side, step.span
    weights, shocks, now, base = (
        block.increments[0],
        block.increments[1],
        block.motion[step.slot],
        block.motion[step.base_slot],
    )
    for i in range(period, reach):
        interest = narrow(load(block.forwards, (_REGULAR, i))) * dynamics.accruals[i]
        store(weights, i, interest * (span * (i > period)) / (interest + (1.0 - dynamics.accruals[i] * dynamics.shift)))
    for f in range(0, len(now), GROUP):
        # The Brownian increment plus the drift's running sum, for each of the four
        a, b = load_narrow(now, f) - load_narrow(base, f), load_narrow(now, f + 1) - load_narrow(base, f + 1)
        c, d = load_narrow(now, f + 2) - load_narrow(base, f + 2), load_narrow(now, f + 3) - load_narrow(base, f + 3)
        for i in range(period, reach):
            row, weight = dynamics.grouped_loadings[period, f // GROUP, i], load_narrow(weights, i)
            a, b, c, d = a + weight * row[0], b + weight * row[1], c + weight * row[2], d + weight * row[3]
            shock = a * row[0] + b * row[1] + c * row[2] + d * row[3]
            store(shocks, i, shock + load_narrow(shocks, i) if f else shock)
    for i in range(period, reach):
        x = load(block.forwards, (_REGULAR, i))
        change = widen(expm1(load_narrow(shocks, i) - dynamics.half_variances[period, i] * span))
        store(block.forwards, (side, i), min(x + x * change, CEILING))
    return load(shocks, period)


@routine
def _step_any(dynamics: Dynamics, step: Any, block: Block) -> Lanes:
    """Any measure, scheme and alpha. It gives the shock to the accruing forward."""
    period, span = step.period, step.span
    # Under the terminal measure a forward's drift depends on all the later ones.
    reach = len(dynamics.accruals) if dynamics.terminal else step.reach
    passes = 2 if dynamics.scheme == PREDICTOR_CORRECTOR else 1
    accruing = full(0.0)
    store(block.weights, period, 0.0)
    for turn in range(passes):
        source = _PREDICTED if turn else _REGULAR
        for f in range(len(block.sums)):
            store(block.sums, f, load(block.motion, (step.slot, f)) - load(block.motion, (step.base_slot, f)))
        for i in range(period + 1, reach):
            x = load(block.forwards, (source, i))
            local = x if dynamics.alpha == 1.0 else _power(x, dynamics.alpha)
            weight = local * (dynamics.accruals[i] * span) / growth(dynamics, i, x)
            if turn:
                weight = 0.5 * (weight + load(block.weights, i))
            store(block.weights, i, weight)
            if dynamics.terminal:
                _shock(dynamics.loadings[period, i], 0.0 - weight, block.sums)
        target = step.side if turn == passes - 1 else _PREDICTED
        for i in range(period, reach):
            shock = _shock(dynamics.loadings[period, i], load(block.weights, i), block.sums)
            if i == period:
                accruing = shock
            half_variance = dynamics.half_variances[period, i] * span
            x = _diffuse(dynamics, load(block.forwards, (_REGULAR, i)), shock, half_variance)
            store(block.forwards, (target, i), x)
    return accruing


@inline
def advance(dynamics: Dynamics, route: Route, index: int, paths: Paths, number: int, block: Block) -> None:
    """Take step `index`. The forwards of its day are then in `block.forwards[step.side]`."""
    if index == 0:
        return
    step = route.steps[index]
    if step.opens_period:
        _open_period(dynamics, step, block)
    for draw in range(step.first_draw, step.last_draw):
        _draw(route.draws[draw], step.period, paths, number, len(block.sums), block.motion)
    if dynamics.scheme == LOG_EULER and dynamics.alpha == 1.0 and not dynamics.terminal:
        shock = _step_lognormal_spot(dynamics, step, block)
    else:
        shock = _step_any(dynamics, step, block)
    if step.night > 0.0:
        # Lyashenko and Mercurio: the compounded rate's volatility decays linearly through its period.
        tonight = (shock - load(block.scalars, SHOCK)) * step.decay
        half_variance = dynamics.half_variances[step.period, step.period] * step.night * step.decay**2
        overnight = _diffuse(dynamics, load(block.scalars, OVERNIGHT), tonight, half_variance)
        store(block.scalars, OVERNIGHT, overnight)
        store(block.scalars, SHOCK, shock if step.side else full(0.0))


@inline
def deflate(dynamics: Dynamics, step: Any, block: Block) -> Lanes:
    """Fill `block.bonds` as far as the step needs, and give one over the numeraire."""
    period = step.period
    bond = load(block.scalars, ROLLED)
    if dynamics.terminal:
        bond = full(dynamics.last_bond)
        for i in range(period + 1, len(dynamics.accruals)):
            bond *= growth(dynamics, i, load(block.forwards, (step.side, i)))
        bond = min(bond, 1 / _LEAST_BOND)
    begun = bond * growth(dynamics, period, load(block.forwards, (step.side, period)))
    store(block.bonds, period, begun)
    store(block.bonds, period + 1, bond)
    deflator = step.near * begun + step.far * bond
    for i in range(period + 1, step.needs):
        bond *= 1.0 / growth(dynamics, i, load(block.forwards, (step.side, i)))
        store(block.bonds, i + 1, max(bond, _LEAST_BOND))
    return deflator


@inline
def overnight_account(dynamics: Dynamics, step: Any, block: Block) -> Lanes:
    """One unit compounded overnight since today, over the numeraire. Call `deflate` first."""
    current = growth(dynamics, step.period, load(block.scalars, OVERNIGHT))
    return load(block.bonds, step.period + 1) * load(block.scalars, COMPOUNDED) * current
