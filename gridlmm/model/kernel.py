"""One step of the model for a block of paths. Valuation kernels call `restart`, `advance` and `deflate`."""

import math
from typing import Any, NamedTuple

from gridlmm.arrays import Floats, Singles
from gridlmm.model.absorption import ABSORBED, NEAR, OFFSET, VOLATILITY_LEFT, near_zero
from gridlmm.model.draws import Paths, philox
from gridlmm.model.route import Route
from gridlmm.simd.compile import inline, routine
from gridlmm.simd.lanes import (
    LANES,
    STRIP,
    Lanes,
    Narrow,
    any_lane,
    as_signed,
    bits_of,
    from_bits,
    full,
    lane_numbers,
    load,
    load_narrow,
    load_narrow_strip,
    load_strip,
    low_half,
    narrow,
    number_at,
    rows_of,
    store,
    strip_numbers,
    where,
)
from gridlmm.simd.narrow import SMALL, expm1_small, expm1_wide, quantile_at, tail_depth
from gridlmm.simd.special import exp, log

LOG_EULER, PREDICTOR_CORRECTOR, EULER = range(3)

CEILING = 100.0  # a shifted forward is held here, so that an exploding path stays finite
_MOST_LOST = 0.9  # of a deposit in one period. A normal forward is held there, so that bonds stay positive
_LEAST_BOND = 1e-140  # so that on such a path no ratio of two bonds is 0 / 0
EXPLODED = 10.0  # a path counts as exploded once a shifted forward is above this on a tenor date

GROUP = 4  # factors to one call of the generator, and to one pass over the forwards
_CALM = 0.5 * (SMALL / 3) ** 2  # above this half variance of a step, most blocks have a change that is not small

# Rows of Block.forwards
_REGULAR, _SIDE, _PREDICTED = range(3)
BUMPED = _PREDICTED  # which is free between steps
# Rows of Block.scalars
ROLLED, OVERNIGHT, COMPOUNDED, SHOCK, PEAK, LOWEST = range(6)
SCALARS = 6


class Dynamics(NamedTuple):
    accruals: Floats
    loadings: Floats  # as the model's, with loadings[p, p] for the forward that is accruing
    grouped_loadings: Singles  # the same as (periods, groups, forwards, 4), padded with zeros
    half_variances: Floats  # (N, N): half the squared length of each row of loadings
    growth_terms: Singles  # (N, 2): the slope and the intercept of `growth`
    near_zero: Floats  # as `near_zero_series` gives them
    shift: float
    alpha: float
    scheme: int
    terminal: bool
    last_bond: float


class Block(NamedTuple):
    """The state of 32 paths. Every array's last axis is the lanes."""

    forwards: Floats  # (3, N): L + shift
    weights: Floats  # (N,): each forward's part in the drift
    bent: Floats  # (N,): under CEV, (L + shift)^(1 - alpha) as the step begins
    increments: Singles  # (2, N or more): the weight, and its shock; the draws borrow it too
    motion: Singles  # (slots, factors in whole groups): the Brownian motion since the period began
    sums: Floats  # (factors,): the Brownian increment plus the drift's running sum
    bonds: Floats  # (N + 1,): P(t, T_i) over the numeraire
    scalars: Floats


@inline
def growth(dynamics: Dynamics, i: int, shifted: Lanes) -> Lanes:
    """1 + accrual L."""
    accrual = number_at(dynamics.accruals, i)
    return (1.0 - accrual * dynamics.shift) + accrual * shifted


@inline
def _strips(block: Block) -> range:
    """The first lane of each strip. A constant bound would have the compiler copy the loop's body for each."""
    return range(0, block.scalars.shape[1] if STRIP < LANES else LANES, STRIP)


@inline
def _paired(dynamics: Dynamics, reach: int) -> int:
    """`reach` rounded up to the whole pairs of forwards that `deflate` reads."""
    return min(reach + reach % 2, len(dynamics.accruals))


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
    store(block.scalars, LOWEST, CEILING)


@inline
def draw_motion(draw: Any, period: int, paths: Paths, number: int, block: Block) -> None:
    slot, left, right, share, factors = draw.slot, draw.left, draw.right, draw.share, len(block.sums)
    motion, words = rows_of(block.motion, LANES), rows_of(block.increments[0], LANES)
    if right == 0 and len(paths.sobol) > 0:
        for f in range(factors):
            store(motion, (slot, f), draw.stdev * load(paths.sobol, (period * factors + f, number * LANES)))
        return
    origin, own = divmod(number, paths.blocks) if len(paths.origins) > 1 else (0, number)
    path, label = paths.first + own * LANES, paths.origins[origin]
    mirrored = as_signed((low_half(lane_numbers()) + path) & paths.mirror)
    stdev = draw.stdev - mirrored * (2.0 * draw.stdev / max(paths.mirror, 1))
    for first in range(0, factors, GROUP):
        for lane in _strips(block):
            counter = (strip_numbers() + (path + lane)) & ~paths.mirror
            a, b, c, d = philox(counter, draw.day, first // GROUP, label, paths.key)
            store(words, (first, lane), from_bits(low_half(a)))
            store(words, (first + 1, lane), from_bits(low_half(b)))
            store(words, (first + 2, lane), from_bits(low_half(c)))
            store(words, (first + 3, lane), from_bits(low_half(d)))
    # The quantile in two passes: whole, its chain is too long for the CPU to overlap one factor with the next.
    for f in range(factors):
        store(motion, (slot, f), tail_depth(bits_of(load_narrow(words, f))))
    for f in range(factors):
        normal = quantile_at(bits_of(load_narrow(words, f)), load_narrow(motion, (slot, f)))
        start = load_narrow(motion, (left, f))
        store(motion, (slot, f), start + share * (load_narrow(motion, (right, f)) - start) + stdev * normal)


@inline
def _add_drift(draw: Any, prices_of_risk: Floats, block: Block) -> None:
    """To the draw of a whole period. The bridge then spreads it evenly over the days."""
    for f in range(len(block.sums)):
        store(
            block.motion, (draw.slot, f), load_narrow(block.motion, (draw.slot, f)) + prices_of_risk[f] * draw.stdev**2
        )


@inline
def _open_period(dynamics: Dynamics, step: Any, block: Block) -> None:
    """Roll the numeraire into the rate that has just fixed, and start a new overnight rate from it."""
    scalars, forwards, period = rows_of(block.scalars, LANES), rows_of(block.forwards, LANES), step.period
    ended = growth(dynamics, period - 1, load(scalars, OVERNIGHT))
    store(scalars, COMPOUNDED, min(load(scalars, COMPOUNDED) * ended, 1 / _LEAST_BOND))
    store(scalars, OVERNIGHT, load(forwards, (_REGULAR, period)))
    store(scalars, ROLLED, max(load(scalars, ROLLED) / growth(dynamics, period, load(scalars, OVERNIGHT)), _LEAST_BOND))
    peak = load(scalars, PEAK)
    for i in range(period, len(dynamics.accruals)):
        peak = max(peak, load(forwards, (_REGULAR, i)))
    store(scalars, PEAK, peak)
    if dynamics.alpha > 0.0 and (dynamics.alpha < 1.0 or dynamics.scheme == EULER):
        lowest = load(scalars, LOWEST)
        for i in range(period, len(dynamics.accruals)):
            lowest = min(lowest, load(forwards, (_REGULAR, i)))
        store(scalars, LOWEST, lowest)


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
def power(x: Lanes, exponent: float) -> Lanes:
    return where(x > 0.0, exp(log(x) * exponent), 0.0)


@inline
def _held(dynamics: Dynamics, i: int, x: Lanes) -> Lanes:
    return min(max(x, dynamics.shift - _MOST_LOST / number_at(dynamics.accruals, i)), CEILING)


@inline
def _bent(dynamics: Dynamics, x: Lanes) -> Lanes:
    """x^(1 - alpha), which only CEV needs."""
    return x if dynamics.alpha in (0.0, 1.0) else power(x, 1.0 - dynamics.alpha)


@routine
def _local(dynamics: Dynamics, x: Lanes, y: Lanes, half_variance: float) -> Lanes:
    """x^alpha, as it acts over a step in which x may be absorbed. `y` is x `_bent`, here and below."""
    if dynamics.alpha == 0.0:
        return full(1.0)
    local = where(x > 0.0, x / y, 0.0)
    if dynamics.near_zero.shape[1]:
        ratio = where(x > 0.0, (1.0 - dynamics.alpha) * math.sqrt(2.0 * half_variance) / y, 0.0)
        if any_lane(ratio > NEAR):
            return where(ratio > NEAR, local * near_zero(dynamics.near_zero[VOLATILITY_LEFT], ratio), local)
    return local


@inline
def _diffuse_cev(dynamics: Dynamics, x: Lanes, y: Lanes, shock: Lanes, half_variance: float) -> Lanes:
    """Hull and White step y, whose volatility does not depend on x. Near zero every scheme does."""
    alpha, bend = dynamics.alpha, 1.0 - dynamics.alpha
    stdev, offset, ratio = bend * math.sqrt(2.0 * half_variance), bend * alpha * half_variance / y, full(0.0)
    if dynamics.near_zero.shape[1]:
        ratio = where(x > 0.0, stdev / y, 0.0)
        if any_lane(ratio > NEAR):
            offset = where(ratio > NEAR, stdev * near_zero(dynamics.near_zero[OFFSET], ratio), offset)
    stepped = y + bend * shock - offset
    moved = where(stepped > 0.0, power(stepped, 1.0 / bend), CEILING if alpha > 1.0 else 0.0)
    if dynamics.scheme == EULER:
        moved = where(ratio > NEAR, moved, max(x + shock * (x / y), 0.0))
    return where((x > 0.0) & (ratio < ABSORBED), moved, 0.0)


@routine
def _diffuse(dynamics: Dynamics, i: int, x: Lanes, y: Lanes, shock: Lanes, half_variance: float) -> Lanes:
    """Move a shifted forward by any scheme. Zero absorbs, unless forwards are normal."""
    if dynamics.alpha == 0.0:
        return _held(dynamics, i, x + shock)
    if dynamics.alpha != 1.0:
        return min(_diffuse_cev(dynamics, x, y, shock, half_variance), CEILING)
    return min(max(x + shock * x, 0.0) if dynamics.scheme == EULER else x * exp(shock - half_variance), CEILING)


@inline
def _moved(motion: Singles, step: Any, f: int, lane: int) -> Narrow:
    """A strip of one factor's Brownian increment."""
    return load_narrow_strip(motion, (step.slot, f, lane)) - load_narrow_strip(motion, (step.base_slot, f, lane))


@inline
def _fill_shocks(dynamics: Dynamics, step: Any, reach: int, f: int, block: Block) -> None:
    """Add four factors' part to each forward's shock, by strips: a block's sums would fill every AVX2 register."""
    weights, shocks = rows_of(block.increments[0], LANES), rows_of(block.increments[1], LANES)
    rows, motion = rows_of(dynamics.grouped_loadings[step.period, f // GROUP], GROUP), rows_of(block.motion, LANES)
    for lane in _strips(block):
        # The Brownian increment plus the drift's running sum, for each of the four
        a, b = _moved(motion, step, f, lane), _moved(motion, step, f + 1, lane)
        c, d = _moved(motion, step, f + 2, lane), _moved(motion, step, f + 3, lane)
        for i in range(step.period, reach):
            p, q = number_at(rows, (i, 0)), number_at(rows, (i, 1))
            r, s = number_at(rows, (i, 2)), number_at(rows, (i, 3))
            weight = load_narrow_strip(weights, (i, lane))
            a, b, c, d = a + weight * p, b + weight * q, c + weight * r, d + weight * s
            shock = a * p + b * q + c * r + d * s
            store(shocks, (i, lane), shock + load_narrow_strip(shocks, (i, lane)) if f else shock)


@inline
def _fill_changes(dynamics: Dynamics, step: Any, reach: int, block: Block) -> None:
    """Put each forward's relative change in its weight's place. Both loops give a small change the same bits."""
    changes, shocks = rows_of(block.increments[0], LANES), rows_of(block.increments[1], LANES)
    period, span, half_variances = step.period, step.span, dynamics.half_variances[step.period]
    if number_at(half_variances, (period + reach) // 2) * span < _CALM:
        # Large changes are rare here, so they are looked for once, after a loop without branches.
        top = from_bits(low_half(strip_numbers() & 0))
        for i in range(period, reach):
            for lane in range(0, LANES, STRIP):
                exponent = load_narrow_strip(shocks, (i, lane)) - number_at(half_variances, i) * span
                store(changes, (i, lane), expm1_small(exponent))
                top = max(exponent * exponent, top)  # in this order, one path's NaN hides nothing
        if not any_lane(top > SMALL**2):
            return
    for i in range(period, reach):
        store(changes, i, expm1_wide(load_narrow(shocks, i) - number_at(half_variances, i) * span))


@inline
def _step_spot(dynamics: Dynamics, step: Any, block: Block) -> Lanes:
    """Lognormal or normal forwards: single-precision increments to double-precision forwards, four factors at a time.

    It gives the shock to the accruing forward. Short loops beat one long one, whose turns the CPU cannot overlap.
    """
    period, reach, side, span = step.period, _paired(dynamics, step.reach), step.side, step.span
    forwards, terms = rows_of(block.forwards, LANES), rows_of(dynamics.growth_terms, 2)
    weights = changes = rows_of(block.increments[0], LANES)
    store(weights, period, 0.0)
    if dynamics.alpha == 0.0:
        for i in range(period + 1, reach):
            interest = narrow(load(forwards, (_REGULAR, i))) * number_at(terms, (i, 0))
            store(weights, i, number_at(terms, (i, 0)) * span / (interest + number_at(terms, (i, 1))))
    else:
        for i in range(period + 1, reach):
            interest = narrow(load(forwards, (_REGULAR, i))) * number_at(terms, (i, 0))
            store(weights, i, interest * span / (interest + number_at(terms, (i, 1))))
    for f in range(0, len(block.sums), GROUP):
        _fill_shocks(dynamics, step, reach, f, block)
    if dynamics.alpha == 0.0:
        shocks = rows_of(block.increments[1], LANES)
        for i in range(period, reach):
            store(forwards, (side, i), _held(dynamics, i, load(forwards, (_REGULAR, i)) + load(shocks, i)))
    else:
        _fill_changes(dynamics, step, reach, block)
        for i in range(period, reach):
            x = load(forwards, (_REGULAR, i))
            store(forwards, (side, i), min(x + x * load(changes, i), CEILING))
    return load(block.increments, (1, period))


@routine
def _step_any(dynamics: Dynamics, step: Any, block: Block) -> Lanes:
    """Any measure, scheme and alpha. It gives the shock to the accruing forward."""
    period, span = step.period, step.span
    # Under the terminal measure a forward's drift depends on all the later ones.
    reach = len(dynamics.accruals) if dynamics.terminal else _paired(dynamics, step.reach)
    passes = 2 if dynamics.scheme == PREDICTOR_CORRECTOR else 1
    accruing = full(0.0)
    store(block.weights, period, 0.0)
    for i in range(period, reach):
        store(block.bent, i, _bent(dynamics, load(block.forwards, (_REGULAR, i))))
    for turn in range(passes):
        source = _PREDICTED if turn else _REGULAR
        for f in range(len(block.sums)):
            store(block.sums, f, load(block.motion, (step.slot, f)) - load(block.motion, (step.base_slot, f)))
        for i in range(period + 1, reach):
            x = load(block.forwards, (source, i))
            y = _bent(dynamics, x) if turn else load(block.bent, i)
            local = x if dynamics.alpha == 1.0 else _local(dynamics, x, y, dynamics.half_variances[period, i] * span)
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
            x = _diffuse(dynamics, i, load(block.forwards, (_REGULAR, i)), load(block.bent, i), shock, half_variance)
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
        draw_motion(route.draws[draw], step.period, paths, number, block)
        if len(paths.prices_of_risk) and route.draws[draw].right == 0:
            _add_drift(route.draws[draw], paths.prices_of_risk[step.period], block)
    if len(paths.lead):
        store(block.motion, (step.slot, 0), load_narrow(paths.lead, (index, number * LANES)))
    if dynamics.scheme == LOG_EULER and dynamics.alpha in (0.0, 1.0) and not dynamics.terminal:
        shock = _step_spot(dynamics, step, block)
    else:
        shock = _step_any(dynamics, step, block)
    if step.night > 0.0:
        # Lyashenko and Mercurio: the compounded rate's volatility decays linearly through its period.
        tonight = (shock - load(block.scalars, SHOCK)) * step.decay
        half_variance = dynamics.half_variances[step.period, step.period] * step.night * step.decay**2
        overnight = load(block.scalars, OVERNIGHT)
        overnight = _diffuse(dynamics, step.period, overnight, _bent(dynamics, overnight), tonight, half_variance)
        store(block.scalars, OVERNIGHT, overnight)
        store(block.scalars, SHOCK, shock if step.side else full(0.0))


@inline
def _fill_bonds(dynamics: Dynamics, step: Any, block: Block) -> None:
    """The bonds after the accruing period's. Dividing is what takes the time, so two forwards share a division.

    The pairs are always (0, 1), (2, 3), ... and evolved whole, so no rounding depends on how far a step looks.
    """
    forwards, bonds = rows_of(block.forwards[step.side], LANES), rows_of(block.bonds, LANES)
    first, last = step.period + 1, _paired(dynamics, step.needs)
    for lane in _strips(block):
        bond = load_strip(bonds, (first, lane))
        if first % 2 and first < last:
            bond *= 1.0 / growth(dynamics, first, load_strip(forwards, (first, lane)))
            store(bonds, (first + 1, lane), max(bond, _LEAST_BOND))
        for i in range(first + first % 2, last - 1, 2):
            second = growth(dynamics, i + 1, load_strip(forwards, (i + 1, lane)))
            bond *= 1.0 / (growth(dynamics, i, load_strip(forwards, (i, lane))) * second)
            store(bonds, (i + 1, lane), max(bond * second, _LEAST_BOND))
            store(bonds, (i + 2, lane), max(bond, _LEAST_BOND))
        if last % 2 and first < last:
            bond *= 1.0 / growth(dynamics, last - 1, load_strip(forwards, (last - 1, lane)))
            store(bonds, (last, lane), max(bond, _LEAST_BOND))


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
    _fill_bonds(dynamics, step, block)
    return deflator


@inline
def overnight_account(dynamics: Dynamics, step: Any, block: Block) -> Lanes:
    """One unit compounded overnight since today, over the numeraire. Call `deflate` first."""
    current = growth(dynamics, step.period, load(block.scalars, OVERNIGHT))
    return load(block.bonds, step.period + 1) * load(block.scalars, COMPOUNDED) * current
