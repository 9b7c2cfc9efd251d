"""One step of the model for a block of paths. Valuation kernels call `restart`, `advance` and `deflate`."""

from typing import Any, NamedTuple

from gridlmm.arrays import Floats
from gridlmm.model.draws import Paths, philox
from gridlmm.model.route import Route
from gridlmm.simd.compile import inline, routine
from gridlmm.simd.lanes import LANES, Lanes, from_bits, full, lane_numbers, load, store, where
from gridlmm.simd.special import exp, exp_near_zero, log, normal_quantile

LOG_EULER, PREDICTOR_CORRECTOR, EULER = range(3)

CEILING = 100.0  # a shifted forward is held here, so that an exploding path stays finite
_LEAST_BOND = 1e-140  # so that on such a path no ratio of two bonds is 0 / 0
EXPLODED = 10.0  # a path counts as exploded once a shifted forward is above this on a tenor date

# Rows of Block.forwards and Block.ratios
_REGULAR, _SIDE, _PREDICTED = range(3)
# Rows of Block.scalars
ROLLED, OVERNIGHT, COMPOUNDED, SHOCK, PEAK = range(5)
SCALARS = 5


class Dynamics(NamedTuple):
    accruals: Floats
    loadings: Floats  # as the model's, with loadings[p, p] for the forward that is accruing
    half_variances: Floats  # (N, N): half the squared length of each row of loadings
    shift: float
    alpha: float
    scheme: int
    terminal: bool
    last_bond: float


class Block(NamedTuple):
    """The state of 32 paths. Every array's last axis is the lanes."""

    forwards: Floats  # (3, N): L + shift
    ratios: Floats  # (3, N): 1 / (1 + accrual L), which serves both the drift and the bonds
    weights: Floats  # (N,): each forward's part in the drift
    motion: Floats  # (slots, factors): the Brownian motion since the period began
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
        shifted = full(paths.starts[number // paths.blocks, i])
        store(block.forwards, (_REGULAR, i), shifted)
        store(block.ratios, (_REGULAR, i), 1.0 / growth(dynamics, i, shifted))
    period = route.steps[0].period
    store(block.scalars, ROLLED, load(block.ratios, (_REGULAR, period)))
    store(block.scalars, OVERNIGHT, load(block.forwards, (_REGULAR, period)))
    store(block.scalars, COMPOUNDED, 1.0)
    store(block.scalars, SHOCK, 0.0)
    store(block.scalars, PEAK, 0.0)


@inline
def _draw(draw: Any, period: int, paths: Paths, number: int, motion: Floats) -> None:
    factors = motion.shape[1]
    if draw.right == 0 and len(paths.sobol) > 0:
        for f in range(factors):
            store(motion, (draw.slot, f), draw.stdev * load(paths.sobol, (period * factors + f, number * LANES)))
        return
    path = lane_numbers() + (paths.first + number % paths.blocks * LANES)
    stdev = where(from_bits((path & paths.mirror) << 52) > 0.0, -draw.stdev, draw.stdev)
    for first in range(0, factors, 4):
        words = philox(path & ~paths.mirror, draw.day, first // 4, paths.origins[number // paths.blocks], paths.key)
        for f in range(first, min(first + 4, factors)):
            left = load(motion, (draw.left, f))
            mean = left + draw.share * (load(motion, (draw.right, f)) - left)
            store(motion, (draw.slot, f), mean + stdev * normal_quantile(words[0]))
            words = (words[1], words[2], words[3], words[0])


@inline
def _open_period(dynamics: Dynamics, step: Any, block: Block) -> None:
    """Roll the numeraire into the rate that has just fixed, and start a new overnight rate from it."""
    scalars, period = block.scalars, step.period
    ended = growth(dynamics, period - 1, load(scalars, OVERNIGHT))
    store(scalars, COMPOUNDED, min(load(scalars, COMPOUNDED) * ended, 1 / _LEAST_BOND))
    store(scalars, OVERNIGHT, load(block.forwards, (_REGULAR, period)))
    store(scalars, ROLLED, max(load(scalars, ROLLED) * load(block.ratios, (_REGULAR, period)), _LEAST_BOND))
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
def _start_sums(step: Any, block: Block) -> None:
    for f in range(len(block.sums)):
        store(block.sums, f, load(block.motion, (step.slot, f)) - load(block.motion, (step.base_slot, f)))


@inline
def _step_lognormal_spot(dynamics: Dynamics, step: Any, block: Block) -> Lanes:
    """The default dynamics in one pass. It gives the shock to the accruing forward."""
    period, span = step.period, step.span
    _start_sums(step, block)
    accruing = _shock(dynamics.loadings[period, period], full(0.0), block.sums)
    for i in range(period, step.reach):
        x = load(block.forwards, (_REGULAR, i))
        shock = accruing
        if i > period:
            weight = x * load(block.ratios, (_REGULAR, i)) * (dynamics.accruals[i] * span)
            shock = _shock(dynamics.loadings[period, i], weight, block.sums)
        x = min(x * exp_near_zero(shock - dynamics.half_variances[period, i] * span), CEILING)
        store(block.forwards, (step.side, i), x)
        store(block.ratios, (step.side, i), 1.0 / growth(dynamics, i, x))
    return accruing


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
        _start_sums(step, block)
        for i in range(period + 1, reach):
            x = load(block.forwards, (source, i))
            local = x if dynamics.alpha == 1.0 else _power(x, dynamics.alpha)
            weight = local * load(block.ratios, (source, i)) * (dynamics.accruals[i] * span)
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
            store(block.ratios, (target, i), 1.0 / growth(dynamics, i, x))
    return accruing


@routine
def advance(dynamics: Dynamics, route: Route, index: int, paths: Paths, number: int, block: Block) -> None:
    """Take step `index`. The forwards of its day are then in `block.forwards[step.side]`."""
    if index == 0:
        return
    step = route.steps[index]
    if step.opens_period:
        _open_period(dynamics, step, block)
    for draw in range(step.first_draw, step.last_draw):
        _draw(route.draws[draw], step.period, paths, number, block.motion)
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
    """Fill `block.bonds` from the step's period to its reach, and give one over the numeraire."""
    period = step.period
    bond = load(block.scalars, ROLLED)
    if dynamics.terminal:
        to_last = full(1.0)
        for i in range(period + 1, len(dynamics.accruals)):
            to_last *= load(block.ratios, (step.side, i))
        bond = dynamics.last_bond / max(to_last, _LEAST_BOND)
    begun = bond * growth(dynamics, period, load(block.forwards, (step.side, period)))
    store(block.bonds, period, begun)
    store(block.bonds, period + 1, bond)
    deflator = step.near * begun + step.far * bond
    for i in range(period + 1, step.reach):
        bond *= load(block.ratios, (step.side, i))
        store(block.bonds, i + 1, max(bond, _LEAST_BOND))
    return deflator


@inline
def overnight_account(dynamics: Dynamics, step: Any, block: Block) -> Lanes:
    """One unit compounded overnight since today, over the numeraire. Call `deflate` first."""
    current = growth(dynamics, step.period, load(block.scalars, OVERNIGHT))
    return load(block.bonds, step.period + 1) * load(block.scalars, COMPOUNDED) * current
